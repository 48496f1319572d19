"""The model for large data, and how it is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from seqdesign._errors import InputError, unknown, whole_number
from seqdesign._limits import MAX_POINTS, within_limit
from seqdesign.models._dataset import Dataset
from seqdesign.models._evidence import inflation_for
from seqdesign.models._fit import Fit
from seqdesign.models._fitted_model import FittedModel
from seqdesign.models._kernels._frame import Frame
from seqdesign.models._likelihoods import HeldOut, Likelihood, Scatter
from seqdesign.models._linearised import as_array
from seqdesign.models._portable import Plain
from seqdesign.models._process import Parameters
from seqdesign.models._replicates import Replicates, shuffled
from seqdesign.models._sites import Sites
from seqdesign.models._vecchia._cells import CellLikelihood, fit_noise, noise_surface
from seqdesign.models._vecchia._likelihood import (
    Sample,
    first_guess,
    maximise,
)
from seqdesign.models._vecchia._local import LocalKriging
from seqdesign.models._vecchia._posterior import VecchiaPosterior
from seqdesign.models._vecchia._radial import RADIAL_KERNELS, RadialProcess
from seqdesign.models._vecchia._sparse import SparseSurface

NOISE_KINDS = ("auto", "constant", "varying")
# So many runs are predicted from the others: to check the intervals, and to learn the noise.
_CHECKED, _FOR_THE_NOISE = 2000, 30_000
# Fewer runs than this cannot check the intervals, and few neighbours are enough to show the noise.
_FEWEST_CHECKED, _NEIGHBOURS_FOR_THE_NOISE = 60, 30
# The smooth surface of a noisy model is fitted to the likelihood of this many runs.
_FOR_THE_SURFACE = 4000
# A known variance counts as much as one estimated from this many runs.
_KNOWN_DOF = 30
# A noisy model's parameters come from a part of the runs, and left-out runs are too noisy to check
# its variances. This factor brought their coverage to 95% or more on the functions tuned on.
_NOISY_INFLATION = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class _SampledFit(Fit):
    """A fit that was built from a ``snapshot``, and is checked on a sample of its runs."""

    snapshot: Parameters

    @property
    def parameters(self) -> dict[str, Any]:
        return {**self.snapshot, "inflation": self.posterior.inflation}

    def held_out(self) -> HeldOut:
        posterior = self.posterior
        count = min(_CHECKED, len(posterior.y) - self.censored)
        mean, variance = posterior.leave_one_out(count)
        noise = posterior.local.noise[:count] * bool(posterior.first)
        return HeldOut(posterior.y[:count], mean, variance, noise)


class VecchiaKriging(FittedModel):
    r"""Kriging of very many runs, after the scaled Vecchia method (Katzfuss et al., 2022).

    Each point is predicted from its nearest runs, with distance measured in fitted length scales.
    Those maximise the likelihood of independent blocks of 100 neighbours. So the time and memory
    grow in proportion to the runs. An exact output's variance follows how rough the nearest runs
    are, and is inflated until it holds for runs that are left out. A noisy one first gets a smooth
    surface through all the runs, and its noise may vary.

    The covariance between two points' errors is an approximation that is never negative for an
    exact output. The model computes in float64, and takes no batch of experiments.

    Args:
        train_X: ``n x d`` inputs. Rows may repeat.
        train_Y: ``n x 1`` outputs.
        train_Yvar: ``n x 1`` known noise variances. They imply ``noisy``.
        noisy: Whether runs at one point differ.
        kernel: ``"exponential"``, ``"matern32"``, ``"matern52"``, ``"matern72"`` or ``"gaussian"``,
            as a function of the distance. By default the likeliest.
        neighbours: How many runs a prediction uses. By default twelve an input, from 40 to 100.
        noise: ``"auto"``, ``"constant"`` or ``"varying"``, as for `StochasticKriging`.
        categories: As for `Kriging`.

    Example:
        >>> model = VecchiaKriging(train_X, train_Y).fit()
        >>> model.posterior(X).variance
    """

    solver = "vecchia"
    interpolates = True
    plain_options: ClassVar = {"kernel": "matern52"}
    _portable = FittedModel._portable

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        noisy: bool = False,
        kernel: str | None = None,
        neighbours: int | None = None,
        noise: str = "auto",
        categories: Mapping[int, int] | None = None,
    ) -> None:
        super().__init__()
        if kernel not in (None, *RADIAL_KERNELS):
            raise InputError(unknown("kernel", kernel, RADIAL_KERNELS))
        if noise not in NOISE_KINDS:
            raise InputError(unknown("noise", noise, NOISE_KINDS))
        given = Dataset.checked(train_X, train_Y, train_Yvar)
        data = given.moved(Tensor.double)
        X, known = data.replicates.X, data.known_noise
        within_limit("The model", len(X), MAX_POINTS, "distinct points")
        order = torch.as_tensor(shuffled(len(X)), device=X.device)
        # The order is random, so that the leading points are a fair sample.
        self._sites = Replicates(*(values[order] for values in data.replicates))
        self._known, self._like = None if known is None else known[order], given.X[:0]
        self._is_noisy, self._kernel, self._noise_kind = noisy or known is not None, kernel, noise
        self._frame, self._centre = Frame(X, categories or {}), self._sites.mean.mean().item()
        usual = min(max(12 * X.shape[1], 40), 100)
        self._neighbours = usual if neighbours is None else whole_number("neighbours", neighbours)
        spread = self._sites.mean.var(correction=0).item() or self._centre**2 or 1.0
        self._least_noise = 1e-10 * spread

    @property
    def kernel(self) -> str:
        """The name of the kernel in use."""
        return self.fitted.process.kernel

    @property
    def lengthscale(self) -> Tensor:
        """One length scale an input, in the units of ``train_X``."""
        span = self._frame.span
        return span * span.new_tensor(self.fitted.process.lengths[: len(span)])

    @torch.no_grad()
    def fit(self) -> Self:
        """Maximise the likelihood, check the intervals, and return the model."""
        sample = self._sample()
        if self._is_noisy:
            return self._fit_noisy(sample)
        process = maximise(sample, first_guess(sample, self._kernel), self._kernel is None)
        found = self.restore({"local": process._asdict(), "inflation": 1.0}).fitted
        observed, mean, variance, _ = found.held_out()
        if len(observed) > _FEWEST_CHECKED:
            inflation = inflation_for(as_array((observed - mean) / variance.sqrt()), 0.95)
            self._fit = replace(found, posterior=replace(found.posterior, inflation=inflation))
        return self

    def refit(self, start: Parameters | None, restarts: int) -> Self:
        """Fit afresh, since an earlier start gains little. :meta private:"""
        return self.fit()

    def coarse(self) -> Self:
        """A copy that predicts from few neighbours, and so much faster. :meta private:"""
        posterior = replace(self.fitted.posterior, local=self.fitted.posterior.local.coarse())
        return self.with_fit(replace(self.fitted, posterior=posterior))

    def _restored(self, snapshot: Parameters | None) -> Fit:
        (X, count, mean, _), sample = self._sites, self._sample()
        if snapshot is None:
            guess = first_guess(sample, self._kernel)
            snapshot = _noisy_snapshot(guess, guess, {"level": guess.variance / 10}, 1.0)
        process, points = RadialProcess(**snapshot["local"]), sample.points
        if len(process.lengths) != points.shape[1]:
            raise InputError("The snapshot is of a model with other inputs or categories.")
        likelihood, smooth = Likelihood(X, Sites(mean, 0 * mean)), None
        noise, residuals = process.noise_factor + 0 * mean, sample.y
        if self._is_noisy:
            surface = noise_surface(snapshot["noise"], X)
            noise = self._noise(surface.median(points) / count)
            likelihood = CellLikelihood(X, Sites(mean, noise), surface=surface, frame=self._frame)
            smooth = SparseSurface(RadialProcess(**snapshot["smooth"]), points, sample.y, noise)
            residuals = sample.y - smooth.fitted
        local = LocalKriging(process, points, residuals, noise, self._neighbours)
        posterior = VecchiaPosterior(
            X, mean, self._frame, self._centre, local, smooth, smooth, snapshot["inflation"]
        )
        process = smooth.process if smooth else process
        return _SampledFit(process, likelihood, posterior, points=self._sites, snapshot=snapshot)

    def _sample(self) -> Sample:
        return Sample(self._frame(self._sites.X), self._sites.mean - self._centre)

    def _noise(self, estimate: Tensor) -> Tensor:
        """The noise variances of the points' means: the known ones, or else this estimate."""
        return (estimate if self._known is None else self._known).clamp_min(self._least_noise)

    def _fit_noisy(self, sample: Sample) -> Self:
        """Fit under even noise, learn the noise from what is left, and fit again."""
        count = self._sites.count
        noise = self._noise(1 / count)
        sample = sample._replace(noise=noise, is_known=self._known is not None)
        leading = sample.among(slice(_FOR_THE_SURFACE))
        smooth = maximise(leading, first_guess(leading, self._kernel))
        rest = _residuals(sample, smooth, noise * smooth.noise_factor)
        # What the surface leaves is fine detail, so its length scales start near the runs' spacing.
        count_of_points, dim = sample.points.shape
        lengths = [2 * count_of_points ** (-1 / dim)] * dim
        local = first_guess(rest, self._kernel or "matern32")._replace(lengths=lengths)
        local = maximise(rest, local, is_warm=True)
        level = (noise * count).mean().item() * local.noise_factor
        self.restore(_noisy_snapshot(smooth, local, {"level": level}))

        surface = fit_noise(self._scatter(sample.points), self._noise_kind, self._least_noise)
        noise = self._noise(noise_surface(surface, count).median(sample.points) / count)
        sample = sample._replace(noise=noise, is_known=True)
        smooth, local = (each._replace(ratio=1 / each.variance) for each in (smooth, local))
        leading = sample.among(slice(_FOR_THE_SURFACE))
        smooth = maximise(leading, smooth, self._kernel is None, is_warm=True)
        local = maximise(_residuals(sample, smooth, noise), local, is_warm=True)
        return self.restore(_noisy_snapshot(smooth, local, surface))

    def _scatter(self, points: Tensor) -> Scatter:
        """The scatter about the fitted mean. A residual counts only as far as it was not fitted."""
        if self._known is not None:
            dof = torch.full_like(self._known, _KNOWN_DOF)
            return Scatter(points, dof * self._known * self._sites.count, dof)
        posterior = self.fitted.posterior
        _, count, y, scatter = (values[:_FOR_THE_NOISE] for values in self._sites)
        mean, variance = posterior.leave_one_out(_FOR_THE_NOISE, _NEIGHBOURS_FOR_THE_NOISE)
        unfitted = (posterior.local.noise[:_FOR_THE_NOISE] / variance).clamp_min(1e-6)
        deviance = scatter + count * (unfitted * (y - mean)).square()
        return Scatter(points[:_FOR_THE_NOISE], deviance, count - 1 + unfitted)


def _residuals(sample: Sample, smooth: RadialProcess, noise: Tensor) -> Sample:
    """The sample of what a smooth surface with this process leaves of the runs."""
    surface = SparseSurface(smooth, sample.points, sample.y, noise)
    return sample._replace(y=sample.y - surface.fitted)


def _noisy_snapshot(
    smooth: RadialProcess, local: RadialProcess, noise: Plain, inflation: float = _NOISY_INFLATION
) -> Plain:
    return {
        "smooth": smooth._asdict(),
        "local": local._asdict(),
        "noise": noise,
        "inflation": inflation,
    }
