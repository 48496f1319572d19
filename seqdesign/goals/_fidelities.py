"""An input that selects among versions of a simulator, each with its cost."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from seqdesign._errors import InputError, positive_number, unknown
from seqdesign.goals._plan import Plan
from seqdesign.space import Integer, Space


class Fidelities:
    """The input's ``name``, and the ``costs`` of its values from lowest to highest."""

    def __init__(self, name: str | None, costs: Sequence[float] | None) -> None:
        if name is None or not isinstance(costs, tuple | list | np.ndarray):
            raise InputError("Give both fidelity, the name of an input, and costs, a list.")
        self.name, self.costs = name, [positive_number("Each cost", cost) for cost in costs]

    def extend(self, plan: Plan, space: Space, noisy: bool) -> Plan:
        """The plan of an optimum, with the model and criterion that tie the fidelities together."""
        self._check(space)
        column = self.column(space)
        return replace(
            plan,
            criterion="augmented-ei",
            arguments={
                **plan.arguments,
                "fidelity": lambda e: column,
                "costs": lambda e: self.costs,
            },
            essential=["costs"],
            model="multi-fidelity-kriging",
            model_options={"fidelity": column, "levels": len(self.costs), "noisy": noisy},
            start=partial(self.share_out, space),
            costs=partial(self.costs_at, space),
            selectors=[self.name],
        )

    def _check(self, space: Space) -> None:
        """Refuse a space without such an input."""
        if self.name not in space.names:
            raise InputError(f"fidelity: {unknown('input', self.name, space.names)}")
        kind = space.inputs[self.name]
        if not isinstance(kind, Integer) or kind.high - kind.low + 1 != len(self.costs):
            raise InputError(
                f'The fidelity "{self.name}" must be an Integer input with as many values as '
                f"there are costs, {len(self.costs)}."
            )
        if space.dim < 2:
            raise InputError("The space needs an input besides the fidelity.")

    def column(self, space: Space) -> int:
        """The input's place in the space."""
        return space.axis(self.name)

    def costs_at(self, space: Space, points: np.ndarray) -> np.ndarray:
        """The cost of a run at each unit point."""
        level = np.round(
            np.nan_to_num(points[:, self.column(space)], nan=1) * (len(self.costs) - 1)
        ).astype(int)
        return np.array(self.costs).take(level, mode="clip")

    def at_top(self, space: Space, points: np.ndarray) -> np.ndarray:
        """The same points at the highest fidelity."""
        return np.where(np.arange(space.dim) == self.column(space), 1.0, points)

    def share_out(self, space: Space, points: np.ndarray) -> np.ndarray:
        """Deal out fidelities, evenly mixed, so that each takes a like share of the cost."""
        shares, levels = 1 / np.array(self.costs), len(self.costs)
        counts = np.full(levels, min(2, len(points) // levels))  # Two show how fidelities relate.
        for _ in range(len(points) - counts.sum()):
            counts[(shares / (counts + 0.5)).argmax()] += 1
        places = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
        dealt = np.linspace(0, 1, levels).repeat(counts)[np.argsort(places)]
        points = points.copy()
        points[np.argsort(points[:, self.column(space) - 1]), self.column(space)] = dealt
        return space.domain.snap(points)
