"""Which value does the output stay below with some probability, when the inputs are random?"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from seqdesign._errors import InputError, probability
from seqdesign.analysis import Function, Population, tail_population
from seqdesign.goals._goal import Truth
from seqdesign.goals._plan import Plan
from seqdesign.goals._run_tails import RunQuestion
from seqdesign.goals._tails import FULL, QUICK, Measured, Tail, TailEstimate
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Space


@dataclass(frozen=True)
class Quantile(Tail):
    """Find the value that the output stays below with probability ``p``, or with each of several.

    Inputs without a distribution are uniform.

    Args:
        of: With noise, ``"mean"`` asks about the mean at random inputs. ``"run"`` asks about one
            run, and so counts the simulator's own randomness too.
        accuracy: Stop once half of the interval's width stays below this share of the estimate.
        patience: For how many steps in a row it must.
    """

    kind: ClassVar[str] = "quantile"
    is_verified: ClassVar[bool] = True

    p: Any
    output: str | None = None
    _: KW_ONLY
    of: str = "mean"
    accuracy: float | None = None
    patience: int = 3

    def __post_init__(self) -> None:
        self._check()
        given = np.array(self.p, dtype=object, ndmin=1)
        if not (each := tuple(dict.fromkeys(probability("p", p) for p in given))):
            raise InputError("p is empty. Give a probability, or several.")
        object.__setattr__(self, "p", each if len(each) > 1 else each[0])

    @property
    def _parts(self) -> Sequence[Tail]:
        return [replace(self, p=p) for p in self.p] if isinstance(self.p, tuple) else [self]

    @property
    def _label(self) -> str:
        return f"{self.p:g} quantile"

    @property
    def _sign(self) -> int:
        return 1 if self.p >= 0.5 else -1

    @property
    def _tail(self) -> float:
        return min(self.p, 1 - self.p)

    @property
    def _of_runs(self) -> RunQuestion:
        return RunQuestion(self._sign, tail=self._tail)

    def _own_plan(self, space: Space, noisy: bool) -> Plan:
        reach = max(1.0, -ndtri(self._tail) / 2)
        return self._plan(space, noisy, "percentile-ei", Target(quantile=self.p), reach)

    def drawn_levels(self, evidence: Evidence) -> list[float]:
        found = evidence.once(self.estimate)
        return sorted({float(evidence.shown(part.value)) for part in found.parts or [found]})

    def identity(self) -> dict[str, Any]:
        return {"p": self.p} | self._stored_of

    def _quantiles(
        self, f: Function, space: Space, size: int, rng: np.random.Generator
    ) -> tuple[Population, Function]:
        """A population, and the function from tail probabilities to levels of ``f``."""
        population = tail_population(
            [lambda points: self._sign * f(points)], space.domain, size, rng, self._tail
        )
        values = self._sign * f(population.points)
        return population, lambda tail: self._sign * population.level_exceeded(values, tail)

    def _step(self, evidence: Evidence) -> tuple[Population, float]:
        mean, rng = evidence.emulator.mean, evidence.step_rng()
        population, level_at = self._quantiles(mean, evidence.space, QUICK, rng)
        return population, float(level_at(np.array(self._tail)))

    def _of_mean(self, evidence: Evidence, size: int) -> Measured:
        emulator, rng = evidence.emulator, evidence.step_rng()
        population, level_at = self._quantiles(emulator.mean, evidence.space, size, rng)
        level = float(level_at(np.array(self._tail)))
        found = population.probability_beyond(emulator, level, self._sign, rng)
        tail, bounds = self._allowing_for_crashes(evidence, population, level, found)
        # If the tail beyond the level is really k times as heavy, the quantile lies about where
        # the model's tail is k times as light.
        tails = self._tail * tail / np.maximum(bounds, self._tail / 100)
        value, *ends = emulator.scale.from_model(np.append(level, level_at(tails))).tolist()
        return value, (min(value, *ends), max(value, *ends))

    def _is_beyond(self, evidence: Evidence, level: float, points: np.ndarray) -> np.ndarray:
        return self._sign * (evidence.emulator.mean(points) - level) > 0

    def true_value(self, space: Space, truth: Truth) -> float:
        _, level_at = self._quantiles(
            next(iter(truth.values())), space, 4 * FULL, np.random.default_rng(0)
        )
        return float(level_at(np.array(self._tail)))

    def _answer(self, evidence: Evidence) -> TailEstimate:
        value, (low, high) = self._measure(evidence, FULL)
        summary = (
            f"{self._subject(evidence)} has its {self.p:g} quantile at {evidence.shown(value, 5)} "
            f"(95% interval {evidence.shown(low, 5)} to {evidence.shown(high, 5)}), "
            f"judging from {len(evidence.y)} runs."
        )
        return TailEstimate(evidence.output, value, (low, high), summary, self._caveats(evidence))
