"""What a study knows at one moment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from seqdesign.quantities._crashes import Crashes
from seqdesign.quantities._curves import CurveEmulator
from seqdesign.quantities._quantity import Quantity
from seqdesign.selection import MOST_DENSE, Note
from seqdesign.space import Space

T = TypeVar("T")
_EXTREMES = 100


class View(Protocol):
    """A way from the inputs of runs to fewer inputs, which a goal asks about."""

    def quantities(
        self, quantities: Mapping[str, Quantity], evidence: "Evidence"
    ) -> dict[str, Quantity]:
        """Quantities on the inputs of ``evidence``, as quantities on the fewer ones."""

    def evidence(self, evidence: "Evidence") -> "Evidence":
        """The evidence on the fewer inputs. Its ``outputs`` are mostly predictions."""

    def projected(self, points: np.ndarray) -> np.ndarray:
        """Points of runs, without the inputs that the view leaves out."""

    def usual(self, points: np.ndarray) -> np.ndarray:
        """The view's points as those of runs, with typical values for the other inputs."""


@dataclass(frozen=True)
class Evidence:
    """The finished runs and the models fitted to them.

    Attributes:
        X: The runs' inputs, on the unit cube.
        outputs: The runs' outputs by name, in the user's units. The goal's main output is first.
        emulators: A model of each of those outputs.
        is_eligible: Whether each run may be an answer: it is in the space, and gave every output.
            The others only inform the models, which fill in their missing ``outputs``.
        failed: The points that have given no result. Neither they nor outliers are in ``X``.
        suspects: The points of runs with odd results, which need a run beside them as a check.
        notes: What was found in the results, such as a floor.
        curves: The model of each curve that the goal is about. Among ``outputs`` and ``emulators``
            its mean stands for it, as ``mean(volts)``, with a variance in step with the whole's.
        selectors: The input that selects a fidelity, if there is one.
        views: With fidelities or an environment, the ways to the evidence that a goal is given.
        has_noise: Whether the study is noisy, and does not just have results with standard errors.
        parent: For evidence that a view has given, what it was a view of.
        is_final: Whether it is fitted in full, for an answer, and not only to choose a run.
        fallback: If the fit failed numerically, which earlier one stands in for it, and why.
    """

    space: Space
    X: np.ndarray
    outputs: Mapping[str, np.ndarray]
    emulators: Mapping[str, Quantity]
    seed: int
    is_eligible: np.ndarray
    failed: np.ndarray
    suspects: np.ndarray
    notes: Sequence[Note]
    curves: Mapping[str, CurveEmulator]
    selectors: Sequence[str]
    views: Sequence[View]
    parent: "Evidence | None" = None
    is_final: bool = False
    fallback: str = ""
    has_noise: bool = False

    @property
    def output(self) -> str:
        """The name of the goal's main output."""
        return next(iter(self.outputs))

    @property
    def y(self) -> np.ndarray:
        """The runs' values of the main output."""
        return self.outputs[self.output]

    @property
    def emulator(self) -> Quantity:
        """The model of the main output."""
        return self.emulators[self.output]

    @property
    def noisy(self) -> bool:
        """Whether runs at one point differ, be it by noise or by their environment."""
        return self.space.has_environment or any(each.noisy for each in self.emulators.values())

    def rng(self) -> np.random.Generator:
        """A generator with the same seed on every call, so that an estimate repeats."""
        return np.random.default_rng(self.seed)

    def step_rng(self) -> np.random.Generator:
        """A generator whose seed changes with each run, so that no gap in a sample lasts."""
        return np.random.default_rng([self.seed, len(self.y)])

    def once(self, method: Callable[["Evidence"], T]) -> T:
        """``method(self)``, worked out once for these runs and the goal whose method it is."""
        found: dict[Any, Any] = vars(self).setdefault("_found", {})
        if method not in found:
            found[method] = method(self)
        return found[method]

    def predicted(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each output's prediction at unit points, in the user's units."""
        return {name: quantity(points) for name, quantity in self.emulators.items()}

    def eligible(self) -> tuple[np.ndarray, Mapping[str, np.ndarray]]:
        """The points among which to look for a best one, and their outputs.

        With noise the outputs are predictions. So they are if no run may be an answer, at the
        allowed points nearest to the runs.
        """
        if (rows := self.is_eligible).any() and not self.noisy:
            return self.X[rows], {name: y[rows] for name, y in self.outputs.items()}
        return self.eligible_points, self.predicted(self.eligible_points)

    @cached_property
    def eligible_points(self) -> np.ndarray:
        """The distinct points of `eligible`. :meta private:"""
        points = self.X[self.is_eligible]
        points = np.unique(points if len(points) else self.space.domain.snap(self.X), axis=0)
        if self.noisy and len(points) > MOST_DENSE and len(self.emulators) == 1:
            order = np.argsort(self.emulator.coarse.mean(points), kind="stable")
            ends = np.union1d(order[: MOST_DENSE // 6], order[-MOST_DENSE // 6 :])
            return points[ends]  # Only the extremes can win.
        return points

    def some_points(self) -> np.ndarray:
        """`X`, or of very many runs an even share and the extremes. :meta private:"""
        if len(self.X) <= MOST_DENSE:
            return self.X
        order = np.argsort(self.y, kind="stable")
        spaced = order[np.linspace(0, len(order) - 1, MOST_DENSE // 2).astype(int)]
        return self.X[np.unique([*order[:_EXTREMES], *spaced, *order[-_EXTREMES:]])]

    def curve_of(self, output: str) -> str | None:
        """The curve that this output stands for, if it does. :meta private:"""
        return next((name for name in self.curves if mean_of(name) == output), None)

    @cached_property
    def modelled(self) -> "Evidence":
        """The evidence without the quantities that are known exactly. :meta private:"""
        kept = {name: each for name, each in self.emulators.items() if not each.is_exact}
        outputs = {name: y for name, y in self.outputs.items() if name in kept}
        return self if kept == self.emulators else replace(self, outputs=outputs, emulators=kept)

    @cached_property
    def viewed(self) -> "Evidence":
        """The evidence through the first of `views`. :meta private:"""
        return replace(self.views[0].evidence(self), views=self.views[1:], parent=self)

    @property
    def asked(self) -> "Evidence":
        """The goal's view: the top fidelity, with the environment averaged out. :meta private:"""
        return self.viewed.asked if self.views else self

    @property
    def at_top(self) -> "Evidence":
        """The evidence at the highest fidelity. :meta private:"""
        return self.viewed if self.selectors else self

    @property
    def whole(self) -> "Evidence":
        """The evidence of the runs themselves, of which this may be a view. :meta private:"""
        return self.parent.whole if self.parent else self

    def usual(self, points: np.ndarray) -> np.ndarray:
        """A view's points as those of runs, with typical values for the rest. :meta private:"""
        return self.parent.usual(self.parent.views[0].usual(points)) if self.parent else points

    @cached_property
    def crashes(self) -> Crashes:
        """The classifier of the points that have failed, and those that have not. :meta private:"""
        return Crashes(self.X, self.failed, self.space.domain, self.emulator.device)

    def may_fail(self, points: np.ndarray) -> np.ndarray:
        """Whether unit points lie where runs give no result."""
        if not len(self.failed):
            return np.zeros(len(points), dtype=bool)
        return self.whole.crashes.are_possible(self.usual(points))

    def believing(self, points: np.ndarray, streams: np.ndarray | None = None) -> "Evidence":
        """The evidence once runs at ``points`` have come out as predicted. :meta private:"""
        if not len(points):
            return self
        emulators = {name: each.believing(points, streams) for name, each in self.emulators.items()}
        for each in emulators.values():
            if each.alone and (is_top := points[:, self.space.axis(*self.selectors)] == 1).any():
                top = self.views[0].projected(points[is_top])
                each.alone = each.alone.believing(top, None if streams is None else streams[is_top])
        return replace(
            self,
            X=np.vstack([self.X, points]),
            outputs={n: np.append(y, self.emulators[n](points)) for n, y in self.outputs.items()},
            emulators=emulators,
            is_eligible=np.pad(self.is_eligible, (0, len(points)), constant_values=True),
        )


def mean_of(curve: str) -> str:
    """The name of the output that stands for a curve."""
    return f"mean({curve})"
