"""What a study knows at one moment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from seqdesign.models import Side
from seqdesign.quantities._crashes import crash_region
from seqdesign.quantities._curves import CurveEmulator
from seqdesign.quantities._emulator import Emulator
from seqdesign.selection import MOST_DENSE, Note, OutputScale
from seqdesign.space import Space, digits_for

T = TypeVar("T")

_EXTREMES = 100


class Lens(Protocol):
    """A way from the runs to what a goal asks about, which has fewer inputs."""

    def view(self, evidence: "Evidence") -> "Evidence":
        """The evidence on the goal's inputs."""

    def emulator(self, emulator: Emulator) -> Emulator:
        """An output's emulator on the goal's inputs."""

    def usual(self, points: np.ndarray) -> np.ndarray:
        """Points on the goal's inputs as those of runs, with typical values for the rest."""


@dataclass(frozen=True)
class Evidence:
    """The finished runs and the models fitted to them.

    Attributes:
        X: The runs' inputs, on the unit cube.
        outputs: The runs' outputs by name, in the user's units. The goal's main output is first.
        emulators: A model of each of those outputs.
        chosen: For a past step, the point that was then picked.
        selectors: As in the goal's `Plan`.
        failed: The points that have given no result. Neither they nor glitches are in ``X``.
        suspects: The points of odd results, which need a run beside them to show if they are real.
        notes: What was found in the results, such as a floor.
        is_eligible: Whether each run may be an answer: it is in the space, and gave every output.
            The others only inform the models, which fill in their missing ``outputs``.
        lenses: With fidelities or an environment, the ways to the evidence that a goal is given.
        behind: For such a view, the evidence that it is of, and its lens. Its ``outputs`` are
            mostly predictions.
        curves: The model of each curve that the goal is about. Among ``outputs`` and ``emulators``
            its mean stands for it, as ``mean(volts)``, with a variance in step with the whole's.
        fallback: If the fit failed numerically, which earlier one stands in for it, and why.
    """

    space: Space
    X: np.ndarray
    outputs: Mapping[str, np.ndarray]
    emulators: Mapping[str, Emulator]
    seed: int
    noisy: bool
    chosen: np.ndarray | None = None
    selectors: Sequence[str] = ()
    failed: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    suspects: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    notes: Sequence[Note] = ()
    is_eligible: np.ndarray | None = None
    lenses: Sequence[Lens] = ()
    behind: tuple["Evidence", Lens] | None = None
    curves: Mapping[str, CurveEmulator] = field(default_factory=dict)
    fallback: str = ""
    _memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def output(self) -> str:
        """The name of the goal's main output."""
        return next(iter(self.outputs))

    @property
    def y(self) -> np.ndarray:
        """The runs' values of the main output."""
        return self.outputs[self.output]

    @property
    def emulator(self) -> Emulator:
        """The model of the main output."""
        return self.emulators[self.output]

    def curve_of(self, output: str) -> str | None:
        """The curve that this output stands for, if it does. :meta private:"""
        return next((name for name in self.curves if mean_of(name) == output), None)

    @property
    def asked(self) -> "Evidence":
        """The goal's view: the top fidelity, with the environment averaged out. :meta private:"""
        return self._view.asked if self.lenses else self

    @property
    def at_top(self) -> "Evidence":
        """The evidence at the highest fidelity. :meta private:"""
        return self._view if self.lenses and self.selectors else self

    @property
    def whole(self) -> "Evidence":
        """The evidence of the runs themselves, of which this may be a view. :meta private:"""
        return self.behind[0].whole if self.behind else self

    @cached_property
    def _view(self) -> "Evidence":
        lens, *others = self.lenses
        return replace(lens.view(self), lenses=others, behind=(self, lens))

    def usual(self, points: np.ndarray) -> np.ndarray:
        """A view's points as those of runs, with typical values for the rest. :meta private:"""
        return self.behind[0].usual(self.behind[1].usual(points)) if self.behind else points

    @cached_property
    def modelled(self) -> "Evidence":
        """The evidence without the quantities that are known exactly. :meta private:"""
        kept = {name: e for name, e in self.emulators.items() if not e.is_exact}
        if len(kept) == len(self.emulators):
            return self
        return replace(
            self, outputs={n: y for n, y in self.outputs.items() if n in kept}, emulators=kept
        )

    def rng(self) -> np.random.Generator:
        """A generator with the same seed on every call, so that an estimate repeats."""
        return np.random.default_rng(self.seed)

    def step_rng(self) -> np.random.Generator:
        """A generator whose seed changes with each run, so that no gap in a sample lasts."""
        return np.random.default_rng([self.seed, len(self.y)])

    @property
    def subject(self) -> str:
        """What a sentence about the main output starts with."""
        is_plain = self.emulator.is_exact or not self.noisy
        return self.output if is_plain else f"The {self.emulator.statistic} of {self.output}"

    def shown(self, value: float, fewest: int = 4) -> str:
        """A value of the main output, with the digits that its range calls for. :meta private:"""
        return f"{value:.{digits_for(self.y, fewest)}g}"

    def once(self, compute: Callable[["Evidence"], T], label: str = "") -> T:
        """``compute(self)``, worked out once for each function or method, and ``label``."""
        key = getattr(compute, "__func__", compute), label
        if key not in self._memo:
            self._memo[key] = compute(self)
        return self._memo[key]

    def predicted(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each output's prediction at unit points, in the user's units."""
        return {name: e.median(points) for name, e in self.emulators.items()}

    def some_points(self) -> np.ndarray:
        """`X`, or of very many runs an even share and the extremes. :meta private:"""
        if len(self.X) <= MOST_DENSE:
            return self.X
        order = np.argsort(self.y, kind="stable")
        spaced = order[np.linspace(0, len(order) - 1, MOST_DENSE // 2).astype(int)]
        return self.X[np.unique([*order[:_EXTREMES], *spaced, *order[-_EXTREMES:]])]

    def eligible(self) -> tuple[np.ndarray, Mapping[str, np.ndarray]]:
        """The points among which to look for a best one, and their outputs.

        With noise the outputs are predictions. So they are if no run may be an answer, at the
        allowed points nearest to the runs.
        """
        return self.once(Evidence._eligible)

    def _eligible(self) -> tuple[np.ndarray, Mapping[str, np.ndarray]]:
        rows = slice(None) if self.is_eligible is None else self.is_eligible
        if len(self.X[rows]) and not self.noisy:
            return self.X[rows], {name: y[rows] for name, y in self.outputs.items()}
        points = self.X[rows] if len(self.X[rows]) else self.space.domain.snap(self.X)
        points = np.unique(points, axis=0)
        if len(points) > MOST_DENSE and len(self.emulators) == 1:  # Only the extremes can win.
            order = np.argsort(self.emulator.coarse.mean(points), kind="stable")
            points = points[np.union1d(order[: MOST_DENSE // 6], order[-MOST_DENSE // 6 :])]
        return points, self.predicted(points)

    @property
    def is_complete(self) -> bool:
        """Whether every point of the space has been run, so none is guessed. :meta private:"""
        size = self.space.domain.size
        return (
            not self.behind
            and size <= len(self.X)
            and size <= len(np.unique(self.eligible()[0], axis=0))
        )

    @property
    def has_eligible(self) -> bool:
        """Whether any run may be an answer. :meta private:"""
        return self.is_eligible is None or bool(self.is_eligible.any())

    def may_fail(self, points: np.ndarray) -> np.ndarray:
        """Whether unit points lie where runs give no result."""
        if not len(self.failed):
            return np.zeros(len(points), dtype=bool)
        if self.behind:
            return self.behind[0].may_fail(self.behind[1].usual(points))
        return self._crash_region(points)

    @cached_property
    def crashes(self) -> Emulator:
        """The emulator of a latent value that is above zero where runs fail, as some must have.

        :meta private:
        """
        if self.behind:
            return self.behind[1].emulator(self.behind[0].crashes)
        points, has_failed = self._tried()
        side = Side(self.emulator.tensor(points), has_failed, self.space.domain.categories)
        return Emulator(side, OutputScale(), self.emulator.device)

    @cached_property
    def _crash_region(self) -> Callable[[np.ndarray], np.ndarray]:
        return crash_region(*self._tried(), self.emulator.device)

    def _tried(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct points, and whether each has failed. A believed one may be in both."""
        worked = np.unique(self.X, axis=0)
        worked = worked[~(worked[:, None] == self.failed).all(axis=2).any(axis=1)]
        has_failed = np.repeat([False, True], [len(worked), len(self.failed)])
        return np.vstack([worked, self.failed]), has_failed

    def believing(self, points: np.ndarray, streams: np.ndarray | None = None) -> "Evidence":
        """The evidence once runs at ``points`` have come out as predicted. :meta private:"""
        if not len(points):
            return self
        predicted = self.predicted(points)
        is_eligible = self.is_eligible
        if is_eligible is not None:
            is_eligible = np.pad(is_eligible, (0, len(points)), constant_values=True)
        emulators = {name: e.believing(points, streams) for name, e in self.emulators.items()}
        for name, emulator in emulators.items():
            if emulator.alone is None:
                continue
            column = self.space.axis(self.selectors[0])
            if (is_top := points[:, column] == 1).any():
                top = np.delete(points[is_top], column, axis=1)
                alone = emulator.alone.believing(top, None if streams is None else streams[is_top])
                emulators[name] = replace(emulator, alone=alone)
        return replace(
            self,
            is_eligible=is_eligible,
            X=np.vstack([self.X, points]),
            outputs={name: np.append(y, predicted[name]) for name, y in self.outputs.items()},
            emulators=emulators,
        )


def mean_of(curve: str) -> str:
    """The name of the output that stands for a curve."""
    return f"mean({curve})"


class AsAsked(Sequence[Evidence]):
    """Past steps, each as `Evidence.asked`."""

    def __init__(self, steps: Sequence[Evidence]) -> None:
        self._steps = steps

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, index: int) -> Evidence:  # type: ignore[override]
        return self._steps[index].asked
