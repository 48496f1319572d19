"""What a test problem is, and how to get one by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqdesign._errors import InputError, quoted
from seqdesign.goals import Goal
from seqdesign.registry import PluginSpec
from seqdesign.space import Space


@dataclass(frozen=True)
class Problem:
    """A simulator that brings its own space and goal. A problem plugin is a function returning one.

    Attributes:
        function: The exact output, or the exact mean of a noisy one, at ``... x d`` points in
            the user's units. None if it is not known.
        simulate: One run, given ``x`` and ``rng``. If None, ``function`` is the simulator.
        noisy: Whether runs at one point differ.
        budget: The budget that a comparison gives it by default.
        quantile: The exact quantile of one noisy run, given points and a probability.
    """

    space: Space
    goal: Goal
    function: Callable[[np.ndarray], Any] | None = None
    simulate: Callable[[np.ndarray, np.random.Generator], Any] | None = None
    noisy: bool = False
    budget: float | None = None
    quantile: Callable[[np.ndarray, float], np.ndarray] | None = None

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
        return self.function(points)


def get(name: str, **options: Any) -> Problem:
    """A registered test problem. ``seqdesign plugins`` lists them."""
    return PluginSpec("problem", name, options).build({})
