"""Questions about one run of a noisy simulator, not about its mean."""

from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
import torch
from scipy.special import ndtr

from seqdesign.models import RunQuantile, as_array, posterior_draws
from seqdesign.quantities._output import Output
from seqdesign.quantities._quantity import Derived, Quantity
from seqdesign.selection import Link, WholeQuantile


class QuantileOfRun(Derived):
    """The value that one run stays below with probability ``p``. ``inner`` is the runs' mean.

    Args:
        besides: As for `RunDistribution.quantile`, with the level in the user's units.
    """

    def __init__(self, inner: Quantity, p: float, besides: tuple[float, int] | None) -> None:
        output, scale = inner.output, inner.scale.of_checks
        if isinstance(inner.scale, Link):
            kind = WholeQuantile if output.run_distribution.family.is_whole else Link
            scale = kind("log", 1, scale.centre, scale.spread, inner.scale.limits)
        other = besides and (_level_of_runs(output, *besides), besides[1])
        super().__init__(inner, RunQuantile(output.model, output.run_distribution, p, other), scale)
        self.alone = inner.alone and quantile_of(inner.alone, p, besides)
        self.statistic = f"{p:.10g} quantile"

    @property
    def of_mean(self) -> Quantity:
        return self.inner


@singledispatch
def quantile_of(quantity: Quantity, p: float, besides: tuple[float, int] | None = None) -> Quantity:
    """The quantile ``p`` of one run of a quantity's output, over all that is left to chance."""
    return QuantileOfRun(quantity.of_mean, p, besides)


class RunProbabilities:
    """The probability that one run at each of ``points`` is beyond a level, in the user's units.

    Args:
        sign: 1 for above the level, and -1 for below it.
    """

    def __init__(self, quantity: Quantity, points: np.ndarray, sign: int) -> None:
        source, points = quantity.of_mean.on_runs(points)
        self._source, self._points, self._sign = source, points, sign
        self._distribution, self._tail = source.output.run_distribution, 2.0 * sign
        self._posteriors = self._distribution.posteriors(self._tail)
        self._mean, self.sd = source.output.moments(points)
        self._others = [source.in_blocks(each.mean, points) for each in self._posteriors]

    def scores(self, level: float, surprise: float = 0.0) -> np.ndarray:
        """The probabilities' normal scores, if the mean is ``surprise`` errors farther out."""
        mean = self._mean + self._sign * surprise * self.sd
        return self._scores(level, mean, self._others, 0.0)

    @torch.no_grad()
    def draws(
        self, level: float, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """``count`` joint draws of the probabilities at some of the points."""
        source, points = self._source, self._points[rows]
        drawn = [source.draws(points, count, rng)]
        for posterior in self._posteriors:
            normals = source.normals(count, len(rows), rng)
            drawn.append(as_array(posterior_draws(posterior, source.tensor(points), normals)))
        each = zip(rng.standard_normal(count), *drawn, strict=True)
        return ndtr([self._scores(level, mean, others, shape) for shape, mean, *others in each])

    def _scores(self, level: float, mean: np.ndarray, others: Any, surprise: float) -> np.ndarray:
        level = _level_of_runs(self._source.output, level, self._sign)
        below = self._distribution.score_of(level, self._tail, mean, *others, surprise=surprise)
        return -self._sign * below


def _level_of_runs(output: Output, level: float, sign: int) -> float:
    """A level as a `RunDistribution` takes it, for runs above it, or below if ``sign`` is -1."""
    level = replace(output.scale.of_checks, limits=(-np.inf, np.inf)).to_model([level]).item()
    is_stepped = output.run_distribution.family.is_whole and sign < 0
    return np.ceil(level) - 1 if is_stepped else level  # The level itself is not below it.
