"""What a study knows at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.analysis import Emulator
from seqdesign.space import Space


@dataclass(frozen=True)
class Evidence:
    """The finished runs and the models fitted to them.

    Attributes:
        X: The runs' inputs, on the unit cube.
        outputs: The runs' outputs by name, in the user's units. The goal's main output is first.
        emulators: A model of each of those outputs.
        chosen: For a past step, the point that was then picked.
    """

    space: Space
    X: np.ndarray
    outputs: Mapping[str, np.ndarray]
    emulators: Mapping[str, Emulator]
    seed: int
    noisy: bool
    chosen: np.ndarray | None = None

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

    def rng(self) -> np.random.Generator:
        """The same random numbers on every call, so that an estimate repeats."""
        return np.random.default_rng(self.seed)

    def believing(self, points: np.ndarray) -> "Evidence":
        """The evidence once runs at ``points`` have come out as predicted."""
        if not len(points):
            return self
        return replace(self, emulators={n: e.believing(points) for n, e in self.emulators.items()})
