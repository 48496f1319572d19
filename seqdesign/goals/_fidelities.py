"""An input that selects among versions of a simulator, each with its cost."""

from collections.abc import Sequence

import numpy as np

from seqdesign._errors import InputError, unknown
from seqdesign.quantities import Evidence, TopFidelity
from seqdesign.search import farthest
from seqdesign.space import Fidelity, Integer, Space, shown

# So many runs of each version show its offset, its factor, and roughly what those leave.
FEWEST_FINE = 3


class Fidelities:
    """The input of ``space`` with this ``name``, and the ``costs`` of its values in order.

    Attributes:
        last: The version that matters, in words.
    """

    def __init__(self, space: Space, name: str, costs: Sequence[float]) -> None:
        if space.dim < 2:
            raise InputError("The space needs an input besides the fidelity.")
        kind, self._domain = space.inputs[name], space.domain
        value = kind.values[-1] if isinstance(kind, Fidelity) else kind.high
        self.name, self.costs, self.column = name, list(costs), space.axis(name)
        self.top, self.last = (
            TopFidelity(space.holding(name, value), self.column),
            f"{name} = {shown(value, 9)}",
        )

    @classmethod
    def of(
        cls, space: Space, name: str | None, costs: Sequence[float] | None
    ) -> "Fidelities | None":
        """The space's `Fidelity`, or else a whole-number input that a goal names as one."""
        for own in space.of_kind(Fidelity):
            if name is not None:
                raise InputError(f'"{own}" is a Fidelity, so leave out fidelity and costs.')
            return cls(space, own, space.inputs[own].costs)
        if name is None or costs is None:
            return None
        if name not in space.names:
            raise InputError(f"fidelity: {unknown('input', name, space.names)}")
        kind = space.inputs[name]
        if not isinstance(kind, Integer) or kind.high - kind.low + 1 != len(costs):
            raise InputError(
                f'The fidelity "{name}" must be an Integer input with as many values as there are '
                f"costs, {len(costs)}."
            )
        return cls(space, name, list(map(float, costs)))

    def costs_at(self, points: np.ndarray) -> np.ndarray:
        """The cost of a run at each unit point."""
        level = np.nan_to_num(points[:, self.column], nan=1) * (len(self.costs) - 1)
        return np.array(self.costs).take(level.round().astype(int), mode="clip")

    def each(self, points: np.ndarray) -> np.ndarray:
        """``levels x m x d``: the same points at each fidelity."""
        found = np.tile(points, (len(self.costs), 1, 1))
        found[..., self.column] = np.linspace(0, 1, len(found))[:, None]
        return found

    def dealt(self, points: np.ndarray) -> np.ndarray:
        """Points that lack a fidelity, with one each, so that all take a like share of the cost.

        The dearer ones are spread as widely as can be, and come last.
        """
        shares, levels = 1 / np.array(self.costs), len(self.costs)
        counts = np.full(
            levels, min(FEWEST_FINE, max(len(points) // (levels + 1), len(points) >= levels))
        )
        for _ in range(len(points) - counts.sum()):
            counts[(shares / (counts + 0.5)).argmax()] += 1
        rows = [int(np.square(points - points.mean(axis=0)).sum(axis=1).argmin())]
        for _ in range(len(points) - counts[0] - 1):
            rest = np.delete(np.arange(len(points)), rows)
            rows.append(
                rest[(points[rest] == farthest(points[rest], points[rows])).all(1).argmax()]
            )
        order = [*np.delete(np.arange(len(points)), rows), *rows[::-1]]
        dealt = np.linspace(0, 1, levels).repeat(counts)
        return self._domain.snap(np.insert(points[order], self.column, dealt, axis=1))

    def caveats(self, evidence: Evidence) -> list[str]:
        """One if too few runs of the last version tie the others to it."""
        count = len(np.unique(evidence.X[self.top.is_top(evidence.X)], axis=0))
        if count >= FEWEST_FINE:
            return []
        return [
            f"Of the points run, {count or 'none'} {'have' if count > 1 else 'has'} {self.last}, "
            "so how that version differs from the others is a guess. It needs at least "
            f"{FEWEST_FINE}."
        ]
