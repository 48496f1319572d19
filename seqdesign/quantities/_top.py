"""The version of a simulator that matters, as seen through the runs of all its versions."""

from dataclasses import dataclass, replace

import numpy as np

from seqdesign.models import HighestFidelity
from seqdesign.quantities._emulator import DerivedEmulator, Emulator, Prediction
from seqdesign.quantities._evidence import Evidence
from seqdesign.quantities._single_runs import quantile_of
from seqdesign.space import Space


@dataclass(frozen=True)
class Top:
    """A `Lens` to ``space``, in which the fidelity in ``column`` is fixed at its last value."""

    space: Space
    column: int

    def view(self, evidence: Evidence) -> Evidence:
        emulators = {name: self.emulator(each) for name, each in evidence.emulators.items()}
        X, is_top = self.without(evidence.X), self.is_top(evidence.X)
        outputs = {
            name: np.where(is_top, y, emulators[name].median(X))
            for name, y in evidence.outputs.items()
        }
        return replace(
            evidence,
            space=self.space,
            X=X,
            outputs=outputs,
            emulators=emulators,
            chosen=None if evidence.chosen is None else self.without(evidence.chosen),
            selectors=(),
            failed=self.without(evidence.failed[self.is_top(evidence.failed)]),
            suspects=self.without(evidence.suspects),
        )

    def emulator(self, emulator: Emulator) -> Emulator:
        return emulator.alone or _HighestFidelityEmulator(
            HighestFidelity(emulator.model, self.column),
            emulator.scale,
            emulator.device,
            emulator.noisy,
            emulator.checkpoint,
            components=[(self.emulator(other), weight) for other, weight in emulator.components],
            run_distribution=emulator.run_distribution,
            base=emulator,
            statistic=emulator.statistic,
            lens=self,
        )

    def usual(self, points: np.ndarray) -> np.ndarray:
        return np.insert(points, self.column, 1.0, axis=-1)

    def without(self, points: np.ndarray) -> np.ndarray:
        """The points without their fidelity."""
        return np.delete(points, self.column, axis=-1)

    def is_top(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is at the highest fidelity."""
        return np.abs(points[..., self.column] - 1) < 1e-9


@dataclass(frozen=True, kw_only=True)
class _HighestFidelityEmulator(DerivedEmulator):
    """An emulator that answers as ``base`` does at the highest fidelity, whatever its model."""

    lens: Top

    @property
    def of_mean(self) -> Emulator:
        return self if self.base.of_mean is self.base else self.lens.emulator(self.base.of_mean)

    @property
    def is_gaussian(self) -> bool:
        return self.base.is_gaussian

    def noise_of_checks(self) -> float:
        return self.base.noise_of_checks()

    def on_runs(self, points: np.ndarray) -> tuple[Emulator, np.ndarray]:
        return self.base, self.lens.usual(points)

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self.base.mean(self.lens.usual(points))

    def median(self, points: np.ndarray) -> np.ndarray:
        return self.base.median(self.lens.usual(points))

    def predict(self, points: np.ndarray) -> Prediction:
        return self.base.predict(self.lens.usual(points))

    def run_sd(self, points: np.ndarray) -> np.ndarray:
        return self.base.run_sd(self.lens.usual(points))

    def probability_above(self, points: np.ndarray, level: float) -> np.ndarray:
        return self.base.probability_above(self.lens.usual(points), level)

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.base.draws(self.lens.usual(points), count, rng)


@quantile_of.register
def _quantile_at_top(
    emulator: _HighestFidelityEmulator, p: float, besides: tuple[float, int] | None = None
) -> Emulator:
    return emulator.lens.emulator(quantile_of(emulator.base, p, besides))
