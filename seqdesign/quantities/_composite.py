"""A formula of outputs, through the models of those outputs (Astudillo and Frazier, 2019).

Its prediction is the formula of theirs, so it agrees with them, and with any curve that is drawn.
Its distribution is that of the formula of their draws. At single points those come from one fixed
sample of normal numbers, so they change smoothly from point to point.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from seqdesign.models import RunDistribution, Sampled, as_array, inflation_for
from seqdesign.quantities._applied import AppliedFormula
from seqdesign.quantities._fixed_draws import (
    equivalent_normal,
    paired_normals,
    root_mean_square,
    smoothed_distribution,
)
from seqdesign.quantities._output import Output, at_points
from seqdesign.quantities._quantity import BLOCK, Z95, Distribution, Prediction, Quantity
from seqdesign.selection import Checkpoint, Results, scale_for
from seqdesign.space import may_jump

# How many draws give the coarse form, the moments, and the bounds and probabilities.
_FEW, _USUAL, ANSWERING_DRAWS = 16, 64, 256
# Among many points, the coarse form of a continuous formula is drawn at only so many. Any other has
# the ratio of a near one's error to its sources' errors: the largest of the nearest in each of so
# many sets, since in many inputs the nearest of all is often on another branch of a max.
_PROBES, _PROBE_SETS = 128, 4
# In standard deviations of the coarse form.
_COARSE_REACH = 6.0
# A longer curve is drawn at so many places. Its prediction has them all.
_DRAWN_PLACES = 200
# Its errors are inflated until they hold this share of the runs that are left out.
_CHECKED_QUANTILE = 0.9


class Composite(Output):
    """A ``formula`` of the models of its outputs. The runs' own values of it are ``results``.

    Args:
        checkpoint: What those models can be built again from.
        noise: If the runs are noisy, a model of their residuals, which knows how one run differs.
        levels: Any that the goal is about. The Gaussian view is as likely to reach the nearest as
            the formula is, so that a criterion goes by the formula's own distribution.

    Attributes:
        drawn: The formula as it is drawn, with long curves at fewer places.
        inflation: The factor on its sources' errors by which its own hold the runs that are left
            out. The errors of separate models may go together, and those of a curve not be normal.
    """

    def __init__(
        self,
        formula: AppliedFormula,
        results: Results,
        checkpoint: Checkpoint,
        noise: Quantity | None = None,
        levels: Sequence[float] = (),
    ) -> None:
        self.formula, self.drawn = formula, formula.thinned(_DRAWN_PLACES)
        self.results, self.noise, self._count = results, noise, _USUAL
        scale = scale_for(results.y, "none", (), noise is not None)
        scale = replace(scale, limits=results.known.bounds)
        super().__init__(None, scale, results.X.device, noise is not None)
        self.checkpoint, self.is_gaussian = checkpoint, formula.is_gaussian
        self._levels, self.reach = self._standard(np.array(levels)), _COARSE_REACH
        self.model = self._view()
        self.values_drawn = sum(len(source.centre) for source in formula.sources)
        self._points, site, self._counts = np.unique(
            as_array(results.X), axis=0, return_inverse=True, return_counts=True
        )
        self._observed = np.bincount(site.ravel(), self._standard(results.y)) / self._counts
        self.inflation = 1.0
        if self.can_be_checked:
            observed, mean, sd = self.leave_one_out()
            scores = (observed - mean) / np.maximum(sd, 1e-9)
            self.inflation = float(np.sqrt(inflation_for(scores, _CHECKED_QUANTILE)))

    @property
    def coarse(self) -> Quantity:
        return self if self._count == _FEW else self._with(_count=_FEW)

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self._filled(self.formula.predicted(points), points)

    def moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_probed = self._count == _FEW and len(points) > 4 * _PROBES
        if is_probed and not may_jump(self.formula.term):
            return self.mean(points), self._probed_sd(points)
        return self.mean(points), root_mean_square(self._deviations(points, self._count))

    def distribution(self, points: np.ndarray) -> Distribution:
        if self.is_gaussian:
            return super().distribution(points)
        return smoothed_distribution(
            self.mean(points)[:, None] + self._deviations(points, ANSWERING_DRAWS)
        )

    def predict(self, points: np.ndarray) -> Prediction:
        """Where the formula of the predictions has no value, neither has this."""
        deviations = self._deviations(points, ANSWERING_DRAWS, with_nuggets=True)
        mean, sd = self._standard(self.formula.predicted(points)), root_mean_square(deviations)
        lower, upper = -Z95 * sd, Z95 * sd
        if not self.is_gaussian and len(points):
            lower, upper = np.quantile(deviations, [0.025, 0.975], axis=1, method="hazen")
        return Prediction(
            self.scale.from_model(mean),
            np.where(np.isnan(mean), np.nan, self.scale.spread * sd),
            *self.scale.bounds(mean + np.minimum(lower, 0), mean + np.maximum(upper, 0)),
            self.run_sd(points) if self.noisy else None,
        )

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        errors = []
        for factor in self.drawn.factors:
            process, size = factor.process, len(factor.root)
            own = process.draws(points, count * size, rng) - process.mean(points)
            errors.append(self.inflation * own.T.reshape(len(points), count, size))
        deviations = self.drawn.deviations(points, lambda rows: [e[rows] for e in errors], count)
        return self.mean(points) + np.nan_to_num(deviations.T) / self.scale.spread

    def run_sd(self, points: np.ndarray) -> np.ndarray:
        return self.noise.run_sd(points) if self.noise else np.zeros(len(points))

    def noise_sd(self, points: np.ndarray) -> np.ndarray:
        return np.maximum(self.run_sd(points) / self.scale.spread, 1e-7)

    def believing(self, points: np.ndarray, streams: np.ndarray | None = None) -> Self:
        return self._with(drawn=self.drawn.believing(points))

    @property
    def can_be_checked(self) -> bool:
        return self.formula.can_be_checked

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = self._points
        sds = [factor.left_out(points)[1] ** 0.5 for factor in self.drawn.factors]
        deviations = self._fixed_draws(points, sds, _USUAL, left_out=True)
        predicted = self.formula.predicted(points, left_out=True)
        sd = np.where(np.isnan(predicted), 1.0, root_mean_square(deviations))
        return self._observed, self._filled(predicted, points, left_out=True), sd

    def left_out_at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, mean, sd = self.leave_one_out()
        return at_points(points, self._points, mean, sd**2)

    def noise_of_checks(self) -> float:
        return float(np.mean((self.run_sd(self._points) / self.scale.spread) ** 2 / self._counts))

    @cached_property
    def run_distribution(self) -> RunDistribution:
        X = self.results.X
        return RunDistribution(self.model, X, X.new_tensor(self._standard(self.results.y)))

    def standard_normals(self, count: int) -> list[np.ndarray]:
        """For each factor, the ``count x k`` numbers of the fixed draws.

        A Gaussian needs no sample: a pair of steps in each direction gives its exact variance.
        """
        sizes = [len(factor.root) for factor in self.drawn.factors]
        steps = np.sqrt(dim := sum(sizes)) * np.vstack([np.eye(dim), -np.eye(dim)])
        sample = steps if self.is_gaussian or not dim else paired_normals(count, dim)
        return np.split(sample, np.cumsum(sizes, dtype=int), axis=1)[:-1]

    def _standard(self, values: np.ndarray) -> np.ndarray:
        return (values - self.scale.centre) / self.scale.spread

    def _filled(self, values: np.ndarray, points: np.ndarray, left_out: bool = False) -> np.ndarray:
        """The formula's values on the model's scale, with the nearest run's where it has none."""
        mean = self._standard(values)
        if (is_lost := np.isnan(mean)).any():
            nearest = KDTree(self._points).query(points[is_lost], [1 + left_out])[1]
            mean[is_lost] = self._observed[nearest[:, 0]]
        return mean

    def _deviations(self, points: np.ndarray, count: int, with_nuggets: bool = False) -> np.ndarray:
        """``m x count`` fixed draws of its errors, on the model's scale."""
        return self._fixed_draws(points, self._sds(points, with_nuggets), count)

    def _probed_sd(self, points: np.ndarray) -> np.ndarray:
        """A rough standard deviation at many points, from draws at a few of them."""
        # Evenly spaced rows of a grid or of a Sobol' sequence would share some coordinates.
        rows = np.random.default_rng(0).choice(len(points), _PROBES, replace=False)
        sizes = [np.linalg.norm(factor.root) for factor in self.drawn.factors]
        spread = np.sqrt(np.square(sizes) @ np.square(self._sds(points)) + 1e-300)
        ratios = root_mean_square(self._deviations(points[rows], _USUAL)) / spread[rows]
        half_squares = np.square(points[rows]).sum(axis=1) / 2
        blocks = np.array_split(points, len(points) // BLOCK + 1)
        closeness = (block @ points[rows].T - half_squares for block in blocks)
        nearest = np.vstack([c.reshape(len(c), _PROBE_SETS, -1).argmax(axis=2) for c in closeness])
        own = ratios.reshape(_PROBE_SETS, -1)[np.arange(_PROBE_SETS), nearest]
        return spread * own.max(axis=1)

    def _sds(self, points: np.ndarray, with_nuggets: bool = False) -> np.ndarray:
        """``factors x m``: the standard deviation of each factor's process."""
        sds = np.empty((len(self.drawn.factors), len(points)))
        for sd, factor in zip(sds, self.drawn.factors, strict=True):
            sd[:] = factor.process.moments(points)[1]
            if with_nuggets and factor.process.includes_nugget and len(points):
                sd[:] = np.hypot(sd, factor.process.noise_sd(points))
        return sds

    def _fixed_draws(
        self,
        points: np.ndarray,
        sds: Sequence[np.ndarray] | np.ndarray,
        count: int,
        left_out: bool = False,
    ) -> np.ndarray:
        """`_deviations`, if the factors' processes have these standard deviations."""
        normals = self.standard_normals(count)

        def errors(rows: slice) -> list[np.ndarray]:
            each = zip(sds, normals, strict=True)
            return [self.inflation * sd[rows, None, None] * z for sd, z in each]

        found = self.drawn.deviations(points, errors, len(normals[0]) if normals else 1, left_out)
        has_no_variance = np.isnan(np.reshape(sds, (len(sds), len(points), 1))).any(axis=0)
        return np.where(has_no_variance, np.nan, np.nan_to_num(found) / self.scale.spread)

    def _view(self) -> Sampled:
        def marginals(points: np.ndarray) -> np.ndarray:
            mean, deviations = self.mean(points), self._deviations(points, self._count)
            if len(self._levels) and not self.is_gaussian:
                deviations = equivalent_normal(deviations, self._levels - mean[:, None])
            return np.column_stack([mean, deviations])

        models = [factor.process.model for factor in self.drawn.factors]
        processes = [*zip(models, self.standard_normals(self._count), strict=True)]
        y = self.results.X.new_tensor(self._standard(self.results.y))
        return Sampled(marginals, processes, self.noise_sd, self.results.X, y, self.is_gaussian)

    def _with(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        other.model = Composite._view(other)
        return other
