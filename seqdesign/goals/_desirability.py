"""Which inputs give the best compromise among several outputs?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from seqdesign._errors import InputError, finite_number
from seqdesign.analysis import least, nearby
from seqdesign.criteria import desirability
from seqdesign.goals._answer import in_words, on_a_bound, point_by_name
from seqdesign.goals._built_in import BuiltIn
from seqdesign.goals._goal import Truth
from seqdesign.goals._optimum import OptimumError, OptimumEstimate
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Space

_HINTS = 128
_RIVALS = 250
_DRAWS = 500


@dataclass(frozen=True)
class Desirability(BuiltIn[OptimumEstimate, OptimumError]):
    """Find where several outputs are together most desirable.

    Each output's desirability runs in a straight line from 0 at its worst value to 1 at its best.
    The overall desirability is their geometric mean, so one unacceptable output makes it 0.

    Args:
        outputs: For each output, ``(worst, best)`` in either order of size, or
            ``(low, best, high)`` for one that should hit a target.

    Example:
        >>> Desirability({"yield": (80, 97), "cost": (30, 10), "pH": (6, 7, 8)})
    """

    kind = "desirability"
    is_verified = True
    measure = "regret"
    _stored = ("outputs",)

    outputs: Mapping[str, Sequence[float]]

    def __post_init__(self) -> None:
        if not isinstance(self.outputs, Mapping) or not self.outputs:
            raise InputError('outputs must map names to ramps, as {"yield": (80, 97)}.')
        ramps = {name: _ramp(name, given) for name, given in self.outputs.items()}
        object.__setattr__(self, "outputs", ramps)

    def plan(self, space: Space, noisy: bool) -> Plan:
        arguments: dict[str, Supplier] = {
            "best_f": lambda e: max(self._best(e)[1], 0.0),
            "ramps": lambda e: [
                (e.emulators[name].model, e.emulators[name].scale.to_model(ramp).tolist())
                for name, ramp in self.outputs.items()
            ],
        }
        # The ramps are straight in the outputs' own units.
        outputs: dict[str | None, Target] = dict.fromkeys(self.outputs, Target(may_transform=False))
        return Plan("desirability-ei", outputs, arguments, ["ramps"], hints=self._hints)

    def caveats(self, evidence: Evidence) -> list[str]:
        if self._best(evidence)[1] <= 0:
            return ["No run has made every output acceptable yet: further runs look for one."]
        return []

    def _hints(self, evidence: Evidence) -> np.ndarray:
        best = self._best(evidence)[0][None]
        return nearby(best, _HINTS, evidence.space.domain, evidence.step_rng())

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        return {"best": max(self._best(evidence)[1], 0.0)}

    def estimate(self, evidence: Evidence) -> OptimumEstimate:
        (best, value), domain, rng = self._best(evidence), evidence.space.domain, evidence.rng()
        pool = np.vstack(
            [best, nearby(best[None], _RIVALS, domain, rng), domain.sample(_RIVALS, rng)]
        )
        draws = {
            name: emulator.scale.from_model(emulator.draws(pool, _DRAWS, rng))
            for name, emulator in evidence.emulators.items()
        }
        ends = np.quantile(self._overall(draws).max(axis=1).clip(0), [0.025, 0.975]).tolist()
        value, point = max(value, 0.0), point_by_name(evidence.space, best)
        low, high = min(value, *ends), max(value, *ends)
        summary = " ".join(self.caveats(evidence)) or (
            f"The desirability is greatest, {value:.4g}, at {in_words(point, evidence.space)} "
            f"(95% interval for the maximum: {low:.4g} to {high:.4g}), judging from "
            f"{len(evidence.y)} runs."
        )
        caveats = on_a_bound(evidence.space, best)
        return OptimumEstimate(
            "desirability", value, (low, high), point, value > 0, summary, caveats
        )

    def score(self, evidence: Evidence, truth: Truth) -> OptimumError:
        def loss(points: np.ndarray) -> np.ndarray:
            return -self._overall({name: f(points) for name, f in truth.items()})

        found = self._best(evidence)[0][None]
        _, best = least(loss, evidence.space.domain, found, np.random.default_rng(0))
        return OptimumError(max(-best, 0), max(-best, 0) - max(-loss(found).item(), 0))

    def _best(self, evidence: Evidence) -> tuple[np.ndarray, float]:
        points, outputs = evidence.eligible()
        overall = self._overall(outputs)
        return points[overall.argmax()], float(overall.max())

    def _overall(self, outputs: Mapping[str, np.ndarray]) -> np.ndarray:
        values = [torch.tensor(outputs[name], device="cpu") for name in self.outputs]
        return desirability(values, list(self.outputs.values())).numpy()


def _ramp(name: str, given: Any) -> tuple[float, ...]:
    if isinstance(given, tuple | list):
        ramp = tuple(finite_number(f'Each value for "{name}"', value) for value in given)
        if (len(ramp) == 2 and ramp[0] != ramp[1]) or (
            len(ramp) == 3 and ramp[0] < ramp[1] < ramp[2]
        ):
            return ramp
    raise InputError(
        f'The desirability of "{name}" must be two different values, (worst, best), or three '
        f"increasing ones, (low, best, high); not {given!r}."
    )
