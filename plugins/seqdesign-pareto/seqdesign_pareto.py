"""The trade-off among two or three outputs, as a seqdesign goal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
from botorch.models.model import Model
from botorch.utils.multi_objective import is_non_dominated
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from matplotlib.axes import Axes
from torch import Tensor

import seqdesign as sd
from seqdesign.criteria import marginals
from seqdesign.goals import Answer, Evidence, Plan, Target, explore_while
from seqdesign.report import Section, convergence_section

_SIGNS = {"max": 1, "min": -1}
# With no reference, it lies this share of the front's extent beyond the front's worst values.
_MARGIN = 0.1
_HINTS, _HINT_SPREAD = 256, 0.05
_TRUE_POINTS = 2**14


@dataclass(frozen=True, repr=False, eq=False)
class ParetoEstimate(Answer):
    """The runs that no other run beats in every output.

    Attributes:
        front: Their inputs and outputs. With noise, the outputs are predicted means.
        hypervolume: The volume, in the outputs' units, between the front and ``reference``.
        summary: The answer in a sentence.
    """

    front: pd.DataFrame
    hypervolume: float
    reference: dict[str, float]
    summary: str


@dataclass(frozen=True)
class ParetoError:
    """The front's true hypervolume, and the share of a dense sample's that it lacks."""

    hypervolume: float
    shortfall: float


@dataclass(frozen=True)
class Pareto(sd.Goal[ParetoEstimate, ParetoError]):
    """Find the trade-off among two or three outputs.

    Args:
        outputs: For each, ``"min"`` or ``"max"``.
        reference: For any of them, the worst value that is of interest. By default it is a little
            beyond the worst on the front so far.
    """

    kind: ClassVar[str] = "pareto"
    measure: ClassVar[str] = "shortfall"

    outputs: Mapping[str, str]
    reference: Mapping[str, float] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        ways = (f"{'low' if way == 'min' else 'high'} {name}" for name, way in self.outputs.items())
        return f"Find the trade-off between {' and '.join(ways)}."

    def __post_init__(self) -> None:
        is_listed = isinstance(self.outputs, Mapping) and len(self.outputs) in (2, 3)
        if not is_listed or any(way not in ("min", "max") for way in self.outputs.values()):
            raise sd.InputError(
                'outputs must map two or three outputs to "min" or "max", as '
                f'{{"cost": "min", "life": "max"}}, not {self.outputs!r}.'
            )
        if not isinstance(self.reference, Mapping) or not all(
            name in self.outputs and isinstance(value, int | float) and np.isfinite(value)
            for name, value in self.reference.items()
        ):
            raise sd.InputError(
                f"reference must map some of {list(self.outputs)} to numbers, not "
                f"{self.reference!r}."
            )

    def plan(self, space: sd.Space, noisy: bool) -> Plan:
        return Plan(
            HypervolumeEI,
            # A transform would change which part of the front has the most volume.
            {name: Target(may_transform=False) for name in self.outputs},
            {
                "objectives": lambda e: [
                    (e.emulators[name].model, _SIGNS[way]) for name, way in self.outputs.items()
                ],
                "front": lambda e: self._on_model_scale(e, self._front(e)[1]),
                "ref_point": lambda e: self._on_model_scale(e, self._corner(e)[None])[0],
            },
            essential=["objectives"],
            hints=self._beside_the_front,
            rules=[explore_while(self._is_lost)],
        )

    def estimate(self, evidence: Evidence) -> ParetoEstimate:
        (points, gains), corner = self._front(evidence), self._corner(evidence)
        values = dict(zip(self.outputs, (gains * self._signs).T, strict=True))
        front = evidence.space.table(points).assign(**values)
        spans = ", ".join(f"{n} from {v.min():.4g} to {v.max():.4g}" for n, v in values.items())
        volume = _hypervolume(gains, corner)
        summary = (
            f"The front has {len(front)} of the {len(evidence.y)} runs, with {spans}. Its "
            f"hypervolume is {volume:.5g}."
        )
        return ParetoEstimate(
            front.sort_values(evidence.output, ignore_index=True),
            volume,
            dict(zip(self.outputs, (corner * self._signs).tolist(), strict=True)),
            " ".join([summary, *self.caveats(evidence)]),
        )

    def caveats(self, evidence: Evidence) -> list[str]:
        if _hypervolume(self._front(evidence)[1], self._corner(evidence)):
            return []
        return ["No run is better than the reference in every output yet."]

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        return {"hypervolume": _hypervolume(self._front(evidence)[1], self._corner(evidence))}

    def score(self, evidence: Evidence, truth: Mapping[str, Any]) -> ParetoError:
        found, corner = self._front(evidence)[0], self._corner(evidence)
        sample = np.vstack([found, evidence.space.domain.sample(_TRUE_POINTS, evidence.rng())])
        gains = self._gains({name: f(sample) for name, f in truth.items()})
        volume, most = _hypervolume(gains[: len(found)], corner), _hypervolume(gains, corner)
        return ParetoError(volume, 1 - volume / most if most else 0.0)

    def sections(self, study: Any) -> list[Section]:
        plots = [partial(self._draw, pair) for pair in combinations(self.outputs, 2)]
        progress = "The volume between the front and the reference. Give a reference to hold it."
        return [
            Section("Trade-off", "No run beats one of the front in every output.", plots),
            convergence_section(progress),
        ]

    @property
    def _signs(self) -> np.ndarray:
        return np.array([_SIGNS[way] for way in self.outputs.values()])

    def _gains(self, outputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """``m x outputs`` values, signed so that more is better."""
        return np.column_stack([outputs[name] for name in self.outputs]) * self._signs

    def _front(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
        """Its points on the unit cube, and their gains."""
        points, outputs = evidence.eligible()
        gains = self._gains(outputs)
        is_best = is_non_dominated(torch.tensor(gains, device="cpu")).numpy()
        return points[is_best], gains[is_best]

    def _corner(self, evidence: Evidence) -> np.ndarray:
        """The reference, as gains."""
        front, every = self._front(evidence)[1], self._gains(evidence.outputs)
        extent = np.ptp(front if len(front) > 1 else every, axis=0)
        given = np.array([self.reference.get(name, np.nan) for name in self.outputs]) * self._signs
        return np.where(np.isnan(given), front.min(axis=0) - _MARGIN * extent, given)

    def _is_lost(self, evidence: Evidence) -> bool:
        """Whether no run is better than the reference in every output."""
        return not (self._front(evidence)[1] > self._corner(evidence)).all(axis=1).any()

    def _on_model_scale(self, evidence: Evidence, gains: np.ndarray) -> Tensor:
        values = zip(self.outputs, (gains * self._signs).T, strict=True)
        scaled = {name: evidence.emulators[name].scale.to_model(v) for name, v in values}
        return evidence.emulator.tensor(self._gains(scaled))

    def _beside_the_front(self, evidence: Evidence) -> np.ndarray:
        rng = evidence.step_rng()
        points = rng.choice(self._front(evidence)[0], _HINTS)
        return evidence.space.domain.snap(rng.normal(points, _HINT_SPREAD))

    def _draw(self, pair: Sequence[str], study: Any, ax: Axes) -> Axes:
        front, outputs = study.estimate().front, study.evidence.outputs
        x, y = pair
        ax.scatter(outputs[x], outputs[y], s=16, color="darkgrey", label="runs")
        ax.scatter(front[x], front[y], s=30, color="orangered", label="front")
        better = {"min": "less is better", "max": "more is better"}
        ax.set_xlabel(f"{x} ({better[self.outputs[x]]})", parse_math=False)
        ax.set_ylabel(f"{y} ({better[self.outputs[y]]})", parse_math=False)
        ax.legend(frameon=False)
        return ax


class HypervolumeEI(AnalyticAcquisitionFunction):
    """BoTorch's expected hypervolume improvement (Yang et al., 2019), on a model of each output.

    Args:
        objectives: ``(model, sign)`` for each output. The sign is 1 if more is better, else -1.
        front: ``k x outputs`` signed values that have been reached.
        ref_point: The signed reference.
    """

    takes_batches = False

    def __init__(
        self,
        model: Model,
        objectives: Sequence[tuple[Model, int]],
        front: Tensor,
        ref_point: Tensor,
    ) -> None:
        super().__init__(model)
        self.improvement = ExpectedHypervolumeImprovement(
            _Signed(objectives), ref_point.tolist(), FastNondominatedPartitioning(ref_point, front)
        )

    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        return self.improvement(X).clamp_min(0)


class _Signed(Model):
    """Independent outputs as one model, with just the two moments that the criterion reads."""

    def __init__(self, objectives: Sequence[tuple[Model, int]]) -> None:
        super().__init__()
        self._objectives = objectives

    @property
    def num_outputs(self) -> int:
        return len(self._objectives)

    def posterior(self, X: Tensor, **options: Any) -> SimpleNamespace:
        moments = [(sign, *marginals(model, X)) for model, sign in self._objectives]
        mean = torch.stack([sign * mean for sign, mean, _ in moments], dim=-1)
        variance = torch.stack([deviation.square() for _, _, deviation in moments], dim=-1)
        return SimpleNamespace(mean=mean.unsqueeze(-2), variance=variance.unsqueeze(-2))


def _hypervolume(gains: np.ndarray, corner: np.ndarray) -> float:
    reference, values = (
        torch.tensor(v, dtype=torch.float64, device="cpu") for v in (corner, gains)
    )
    return FastNondominatedPartitioning(reference, values).compute_hypervolume().item()
