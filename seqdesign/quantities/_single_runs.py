"""Questions about one run of a noisy simulator, not about its mean."""

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np
import torch
from scipy.special import ndtr

from seqdesign.models import RunDistribution, RunQuantile, as_array, posterior_draws
from seqdesign.quantities._emulator import DerivedEmulator, Emulator
from seqdesign.selection import Link, WholeQuantile


@dataclass(frozen=True, kw_only=True)
class QuantileEmulator(DerivedEmulator):
    """The emulator of a quantile of one run, whose ``base`` is of the mean."""

    @property
    def of_mean(self) -> Emulator:
        return self.base


@singledispatch
def quantile_of(emulator: Emulator, p: float, besides: tuple[float, int] | None = None) -> Emulator:
    """The emulator of the value that one run stays below with probability ``p``.

    Args:
        besides: As for `RunDistribution.quantile`, with the level in the user's units.
    """
    base = emulator.of_mean
    distribution, scale = _distribution_of(base), base.scale.of_checks
    if isinstance(base.scale, Link):
        kind = WholeQuantile if distribution.family.is_whole else Link
        scale = kind("log", 1, scale.centre, scale.spread, base.scale.limits)
    other = besides and (_level_of_runs(base, *besides), besides[1])
    model = RunQuantile(base.model, distribution, p, other)
    alone = base.alone and quantile_of(base.alone, p, besides)
    return QuantileEmulator(
        model,
        scale,
        base.device,
        True,
        base.checkpoint,
        alone=alone,
        base=base,
        statistic=f"{p:.10g} quantile",
    )


class RunProbabilities:
    """The probability that one run at each of ``points`` is beyond a level, in the user's units.

    Args:
        sign: 1 for above the level, and -1 for below it.
    """

    def __init__(self, emulator: Emulator, points: np.ndarray, sign: int) -> None:
        emulator, points = emulator.of_mean.on_runs(points)
        self._emulator, self._points, self._sign = emulator, points, sign
        self._distribution, self._tail = _distribution_of(emulator), 2.0 * sign
        self._posteriors = self._distribution.posteriors(self._tail)
        self._mean, self.sd = emulator.moments(points)
        self._others = [emulator.in_blocks(each.mean, points) for each in self._posteriors]

    def scores(self, level: float, surprise: float = 0.0) -> np.ndarray:
        """The probabilities' normal scores, if the mean is ``surprise`` errors farther out."""
        mean = self._mean + self._sign * surprise * self.sd
        return self._scores(level, mean, self._others, 0.0)

    @torch.no_grad()
    def draws(
        self, level: float, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """``count`` joint draws of the probabilities at some of the points."""
        emulator, X = self._emulator, self._emulator.tensor(self._points[rows])
        drawn = [emulator.draws(self._points[rows], count, rng)]
        for posterior in self._posteriors:
            normals = emulator.tensor(rng.standard_normal(drawn[0].shape))
            drawn.append(as_array(posterior_draws(posterior, X, normals)))
        each = zip(rng.standard_normal(count), *drawn, strict=True)
        return ndtr([self._scores(level, mean, others, shape) for shape, mean, *others in each])

    def _scores(self, level: float, mean: np.ndarray, others: Any, surprise: float) -> np.ndarray:
        distribution, level = self._distribution, _level_of_runs(self._emulator, level, self._sign)
        return -self._sign * distribution.score_of(
            level, self._tail, mean, *others, surprise=surprise
        )


def _level_of_runs(emulator: Emulator, level: float, sign: int) -> float:
    """A level as a `RunDistribution` takes it, for runs above it, or below if ``sign`` is -1."""
    level = replace(emulator.scale.of_checks, limits=(-np.inf, np.inf)).to_model([level]).item()
    is_stepped = _distribution_of(emulator).family.is_whole and sign < 0
    return np.ceil(level) - 1 if is_stepped else level  # The level itself is not below it.


def _distribution_of(emulator: Emulator) -> RunDistribution:
    assert emulator.run_distribution is not None, "Only a noisy output has one."
    return emulator.run_distribution()
