"""What a test problem is, and how to get one by name."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from seqdesign._errors import InputError, quoted
from seqdesign.goals import Goal
from seqdesign.registry import PluginSpec
from seqdesign.space import Space, names_taken


@dataclass(frozen=True)
class Problem:
    """A simulator that brings its own space and goal. A problem plugin is a function returning one.

    Attributes:
        space: A `Space`, or the mapping of its inputs.
        function: The exact output, or the exact mean of a noisy one; None if it is not known. It
            takes a point as a simulator does. It is much quicker if it can take many at once: as
            a ``... x d`` array, or as an array for each input.
        simulate: One run, given ``x`` and ``rng``. If None, ``function`` is the simulator.
        noisy: Whether runs at one point differ.
        budget: The budget that a comparison gives it by default.
        quantile: The exact quantile of one noisy run, given points and a probability.

    Example:
        >>> Problem({"a": (0, 1), "b": (0, 1)}, Contour(0.5), lambda a, b: a * b)
    """

    space: Space
    goal: Goal
    function: Callable[[np.ndarray], Any] | None = None
    simulate: Callable[[np.ndarray, np.random.Generator], Any] | None = None
    noisy: bool = False
    budget: float | None = None
    quantile: Callable[[np.ndarray, float], np.ndarray] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.space, Space):
            object.__setattr__(self, "space", Space(self.space))

    def __call__(self, x: np.ndarray, rng: np.random.Generator | None = None) -> Any:
        """Run the simulator once."""
        x = self.space.array(x)
        if self.simulate is None:
            return self._exact(x)
        return self.simulate(x, np.random.default_rng(rng))

    def bind(self, space: Space) -> "Problem":
        """Refuse a space with another number of inputs."""
        if len(space.names) != len(self.space.names):
            raise InputError(
                f"The problem takes the inputs {quoted(self.space.names)}, "
                f"but the study has {quoted(space.names)}."
            )
        return self

    def truth(self, points: np.ndarray, output: str = "y") -> np.ndarray:
        """The exact value of ``output`` at ``... x d`` points."""
        values = self._exact(self.space.array(points))
        return values[output] if isinstance(values, dict) else values

    def true_quantile(self, points: np.ndarray, p: float) -> np.ndarray:
        """The value that a run at ``... x d`` points stays below with probability ``p``."""
        if self.quantile is None:
            raise InputError("The goal is about a quantile, which this problem does not know.")
        return self.quantile(self.space.array(points), p)

    def _exact(self, points: np.ndarray) -> Any:
        if self.function is None:
            raise InputError("This problem has no known truth. Score against a Table of its runs.")
        if points.ndim == 1:
            return self._at_one(points)
        return self._all_at_once(points) if self._takes_many else self._one_by_one(points)

    @cached_property
    def _at_one(self) -> Callable[..., Any]:
        assert self.function is not None
        return self.space.taking_array(self.function)

    def _one_by_one(self, points: np.ndarray) -> Any:
        found: Any = [self._at_one(x) for x in points.reshape(-1, points.shape[-1])]
        if found and isinstance(found[0], Mapping):
            found = {name: [values[name] for values in found] for name in found[0]}
        return _shaped(found, points)

    def _all_at_once(self, points: np.ndarray) -> Any:
        function, names = cast("Callable[..., Any]", self.function), self.space.names
        if not (taken := names_taken(function, names, self.space.varying)):
            return _shaped(function(points), points)
        return _shaped(function(**{n: points[..., names.index(n)] for n in taken}), points)

    @cached_property
    def _takes_many(self) -> bool:
        """A function of one point may accept many and mix them up, so both ways are tried."""
        space, found = self.space, {}
        sample = space.domain.sample(len(space.names) + 2, np.random.default_rng(0))
        for way in (self._all_at_once, self._one_by_one):
            with suppress(Exception), np.errstate(all="ignore"):
                values = way(space.nearest_allowed(sample))
                found[way] = [*values.values()] if isinstance(values, dict) else values
        if len(found) < 2:
            return self._all_at_once in found
        together, singly = found.values()
        return np.allclose(together, singly, rtol=1e-6, atol=0, equal_nan=True)


def _shaped(values: Any, points: np.ndarray) -> Any:
    """One number for each point, or a dict of those by output."""
    if isinstance(values, Mapping):
        return {name: _shaped(own, points) for name, own in values.items()}
    return np.asarray(values, dtype=float).reshape(points.shape[:-1])


def get(name: str, **options: Any) -> Problem:
    """A registered test problem. ``seqdesign plugins`` lists them."""
    return PluginSpec("problem", name, options).build({})
