"""What each goal offers a criterion, and its error, for all the seeds at once."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.special import log_ndtr

from seqdesign.analysis import Function, Population, least, tail_population
from seqdesign.bench._lockstep._fits import Fits
from seqdesign.goals import Contour, Maximum, Minimum, Quantile, Surface, even_size
from seqdesign.models import moments_at
from seqdesign.space import Space

Arguments = dict[str, Callable[[], Any]]

# A quantile's sample has this many points beyond it, and is not made for tails below this.
_IN_THE_TAIL, RAREST_TAIL = 160, 1e-3


class BatchedGoal:
    """A goal for a batch. ``truth`` takes ``m x d`` unit points, and serves only `errors`."""

    def __init__(self, goal: Any, space: Space, truth: Function, seeds: Sequence[int]) -> None:
        self._goal, self._space, self._truth, self._seeds = goal, space, truth, seeds
        self._domain = space.domain

    @property
    def width(self) -> int:
        """The most points of one member that it holds at once."""
        return self._goal.scored_points

    def arguments(self, fits: Fits) -> Arguments:
        """The suppliers of a criterion's arguments, named as in `Plan.suppliers`.

        An argument that differs by seed has the seeds as its first dimension.
        """
        integration = cache(partial(self._integration, fits))
        return {
            "model": lambda: fits.model,
            "bounds": lambda: fits.tensor(np.outer([0, 1], np.ones(self._domain.dim))),
            "X_baseline": lambda: fits.X,
            "integration_points": lambda: integration()[0],
            "weights": lambda: integration()[1],
        }

    def errors(self, fits: Fits) -> np.ndarray:
        """Each seed's `Goal.error`."""
        raise NotImplementedError

    def _integration(self, fits: Fits) -> tuple[Tensor, Tensor]:
        size = even_size(self._domain.dim)
        points = fits.tensor([self._domain.sample(size, rng) for rng in fits.step_rngs()])
        return points, torch.full_like(points[..., 0], 1 / points.shape[1])

    def _population(self, fits: Fits, size: int) -> Tensor:
        return fits.tensor([Population.of(self._domain, size, r).points for r in fits.step_rngs()])

    @cached_property
    def _scored(self) -> tuple[np.ndarray, np.ndarray]:
        """The points at which each seed's own study would be scored, and the truth there."""
        rngs = map(np.random.default_rng, self._seeds)
        points = np.stack([self._domain.sample(self._goal.scored_points, rng) for rng in rngs])
        return points, np.stack([self._truth(own) for own in points])


class Levels(BatchedGoal):
    """One contour, or several."""

    def arguments(self, fits: Fits) -> Arguments:
        levels = cache(partial(self._levels, fits))
        is_one = np.size(getattr(self._goal, "level", 0)) == 1
        return super().arguments(fits) | {
            "levels": levels,
            "level": lambda: levels()[:, 0] if is_one else list(levels().T),
        }

    def errors(self, fits: Fits) -> np.ndarray:
        (points, truth), levels = self._scored, self._levels(fits)
        predicted = torch.searchsorted(levels, fits.model.mean_at(fits.tensor(points)).contiguous())
        true = fits.tensor(np.searchsorted(self._goal.levels, truth))
        return (predicted != true).double().mean(-1).cpu().numpy()

    def _levels(self, fits: Fits) -> Tensor:
        return fits.levels(self._goal.levels)

    def _integration(self, fits: Fits) -> tuple[Tensor, Tensor]:
        """`Population.in_doubt`, of an even sample."""
        size, count = self._sizes
        points = self._population(fits, size)
        if (size := points.shape[1]) <= count:
            return points, torch.full_like(points[..., 0], 1 / size)
        mean, variance = moments_at(fits.model, points)
        gap = (mean[..., None] - self._levels(fits)[:, None]).abs().amin(-1)
        doubt = log_ndtr(-gap / (2 * variance.sqrt()))
        doubt = doubt.maximum(doubt.amax(-1, keepdim=True) - 30)
        luck = fits.tensor([rng.spawn(1)[0].exponential(size=size) for rng in fits.step_rngs()])
        priority, rows = (doubt + luck).topk(count + 1)
        boost = (priority[:, -1:] - doubt.gather(-1, rows[:, :-1])).clamp_min(0).exp()
        return points.take_along_dim(rows[:, :-1, None], 1), boost / size

    @property
    def _sizes(self) -> tuple[int, int]:
        return self._goal.integrated


class Percentile(Levels):
    """The contour at each member's own estimate of a quantile."""

    @property
    def width(self) -> int:
        return max(super().width, self._sizes[0])

    def errors(self, fits: Fits) -> np.ndarray:
        population, true = self._around_the_truth
        values = self._mean(fits, fits.tensor(population.points))
        level = self._quantile(values, fits.tensor(population.weights).expand_as(values))
        found = fits.scale.from_model(level.cpu().numpy())[:, 0]
        return np.abs(found - true) / abs(true) if true else np.where(found, np.inf, 0.0)

    def _levels(self, fits: Fits) -> Tensor:
        values = self._mean(fits, self._population(fits, self._sizes[0]))
        return self._quantile(values, torch.full_like(values, 1 / values.shape[-1]))

    @property
    def _sizes(self) -> tuple[int, int]:
        size, count = self._goal.integrated
        return max(size, int(_IN_THE_TAIL / self._tail[1])), count

    @property
    def _tail(self) -> tuple[int, float]:
        return (1, 1 - self._goal.p) if self._goal.p >= 0.5 else (-1, self._goal.p)

    def _mean(self, fits: Fits, points: Tensor) -> Tensor:
        return fits.model.mean_at(points.expand(len(fits.seeds), -1, -1))

    def _quantile(self, values: Tensor, weights: Tensor) -> Tensor:
        """`Population.level_exceeded`, as a column."""
        sign, tail = self._tail
        values, order = (sign * values).sort(descending=True)
        weights = weights.gather(-1, order)
        beyond = weights.cumsum(-1) - weights / 2
        after = (beyond < tail).sum(-1, keepdim=True).clamp(1, values.shape[-1] - 1)
        low, high, first, last = (
            v.gather(-1, k) for v in (beyond, values) for k in (after - 1, after)
        )
        return sign * first.lerp(last, ((tail - low) / (high - low)).nan_to_num().clamp(0, 1))

    @cached_property
    def _around_the_truth(self) -> tuple[Population, float]:
        (sign, tail), truth, size = self._tail, self._truth, self._goal.scored_points
        rng = np.random.default_rng(0)
        population = tail_population([lambda X: sign * truth(X)], self._domain, size, rng, tail)
        return population, self._goal.true_values({"": truth}, self._domain)[0]


class Extreme(BatchedGoal):
    """A minimum or a maximum."""

    width = 0

    def arguments(self, fits: Fits) -> Arguments:
        maximize = isinstance(self._goal, Maximum)
        own = {"best_f": lambda: self._best(fits)[1], "maximize": lambda: maximize}
        return super().arguments(fits) | own

    def errors(self, fits: Fits) -> np.ndarray:
        def loss(points: np.ndarray) -> np.ndarray:
            return self._sign * self._truth(points)

        def regret(found: np.ndarray) -> float:
            return (
                loss(found).item() - least(loss, self._domain, found, np.random.default_rng(0))[1]
            )

        return np.array([regret(found) for found in self._best(fits)[0].cpu().numpy()])

    @property
    def _sign(self) -> int:
        return -1 if isinstance(self._goal, Maximum) else 1

    def _best(self, fits: Fits) -> tuple[Tensor, Tensor]:
        """Each member's best ``1 x d`` point run, and its value. With noise, doubt counts."""
        values, variance = fits.model.train_targets, fits.tensor(0)
        if not fits.model.fitted.likelihood.is_fixed:
            values, variance = moments_at(fits.model, fits.X)
        row = (self._sign * values + variance.sqrt()).argmin(-1, keepdim=True)
        return fits.X.take_along_dim(row[..., None], 1), values.gather(-1, row)[:, 0]


class Whole(BatchedGoal):
    """The surface."""

    def errors(self, fits: Fits) -> np.ndarray:
        points, truth = self._scored
        predicted = fits.scale.from_model(fits.model.mean_at(fits.tensor(points)).cpu().numpy())
        return np.sqrt(np.square(predicted - truth).mean(axis=1))

    def _integration(self, fits: Fits) -> tuple[Tensor, Tensor]:
        points, weights = super()._integration(fits)
        if fits.scale.transform != "none":  # These weights turn variances into the user's units.
            log_slope = fits.scale.log_slope(fits.model.mean_at(points).cpu().numpy())
            weights = fits.tensor(-2 * log_slope).softmax(-1)
        return points, weights


BATCHED_GOALS: dict[type, type[BatchedGoal]] = {
    Contour: Levels,
    Quantile: Percentile,
    Minimum: Extreme,
    Maximum: Extreme,
    Surface: Whole,
}
