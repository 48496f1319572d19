"""The version of a simulator that matters, as seen through the runs of all its versions."""

from dataclasses import dataclass, replace

import numpy as np

from seqdesign.models import HighestFidelity
from seqdesign.space import Space
from seqdesign.surrogates._emulator import Emulator, Prediction
from seqdesign.surrogates._evidence import Evidence
from seqdesign.surrogates._single_runs import quantile_of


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
        if emulator.alone:
            return emulator.alone
        components = [
            (self.emulator(component), chance) for component, chance in emulator.components
        ]
        given = emulator.scale, emulator.device, emulator.noisy, emulator.checkpoint
        return _HighestFidelityEmulator(
            HighestFidelity(emulator.model, self.column),
            *given,
            components=components,
            run_law=emulator.run_law,
            whole=emulator,
            lens=self,
        )

    def usual(self, points: np.ndarray) -> np.ndarray:
        return np.insert(points, self.column, 1.0, axis=-1)

    def without(self, points: np.ndarray) -> np.ndarray:
        """Points less their fidelity."""
        return np.delete(points, self.column, axis=-1)

    def is_top(self, points: np.ndarray) -> np.ndarray:
        """Whether each has the last one."""
        return np.abs(points[..., self.column] - 1) < 1e-9


@dataclass(frozen=True, kw_only=True)
class _HighestFidelityEmulator(Emulator):
    """It answers as ``whole`` does, whatever kind of model that has."""

    whole: Emulator
    lens: Top

    @property
    def of_mean(self) -> Emulator:
        return self if self.whole.of_mean is self.whole else self.lens.emulator(self.whole.of_mean)

    @property
    def is_exact(self) -> bool:
        return self.whole.is_exact

    @property
    def is_gaussian(self) -> bool:
        return self.whole.is_gaussian

    @property
    def statistic(self) -> str:
        return self.whole.statistic

    @property
    def can_be_checked(self) -> bool:
        return self.whole.can_be_checked

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.whole.leave_one_out()

    def noise_of_checks(self) -> float:
        return self.whole.noise_of_checks()

    def on_runs(self, points: np.ndarray) -> tuple[Emulator, np.ndarray]:
        return self.whole, self.lens.usual(points)

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self.whole.mean(self.lens.usual(points))

    def median(self, points: np.ndarray) -> np.ndarray:
        return self.whole.median(self.lens.usual(points))

    def predict(self, points: np.ndarray) -> Prediction:
        return self.whole.predict(self.lens.usual(points))

    def run_sd(self, points: np.ndarray) -> np.ndarray:
        return self.whole.run_sd(self.lens.usual(points))

    def chance_above(self, points: np.ndarray, level: float) -> np.ndarray:
        return self.whole.chance_above(self.lens.usual(points), level)

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.whole.draws(self.lens.usual(points), count, rng)


@quantile_of.register
def _quantile_at_top(
    emulator: _HighestFidelityEmulator, p: float, besides: tuple[float, int] | None = None
) -> Emulator:
    return emulator.lens.emulator(quantile_of(emulator.whole, p, besides))
