"""What makes a `Factor` a GPyTorch exact GP and a BoTorch model."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import FantasizeMixin
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ConstantMean
from gpytorch.models import ExactGP
from torch import Tensor

from seqdesign._errors import InputError, unknown
from seqdesign._limits import MAX_DENSE_POINTS, within_limit
from seqdesign.models._batch import per_point
from seqdesign.models._device import default_device
from seqdesign.models._evidence import MEAN_COST, PARAMETER_COST, VARIANCE_COST, log_student
from seqdesign.models._factor import Factor, smallest_nugget
from seqdesign.models._fitting import Optimum, maximise_likelihood
from seqdesign.models._kernels import Correlation, log_scale
from seqdesign.models._predictor import FactorPredictor
from seqdesign.models._process import Process
from seqdesign.models._profile_likelihood import ProfileLikelihood
from seqdesign.models._slopes import Slopes
from seqdesign.models._trend import Trend

_ESTIMATIONS = ("ml", "reml", "pooled")


class KrigingBase(FactorPredictor, ExactGP, GPyTorchModel, FantasizeMixin):
    """A trend plus a process, on ``... x n x d`` inputs and ``... x n`` outputs."""

    _num_outputs = 1
    _typical_variance: float | None = None
    # Which rows are runs, if the members of a batch have unequal numbers.
    _present: Tensor | None = None
    # A factor on the variances of its predictions, which leaves those of its runs alone.
    _widening = 1.0

    def __init__(
        self,
        X: Tensor,
        y: Tensor,
        kernel: Correlation,
        trend: Trend,
        estimation: str,
        slopes: Slopes | None = None,
        categories: Mapping[int, int] | None = None,
    ) -> None:
        if estimation not in _ESTIMATIONS:
            raise InputError(unknown("estimation", estimation, _ESTIMATIONS))
        size = y.shape[-1] + len(slopes or ())
        within_limit("The model", size, MAX_DENSE_POINTS, "distinct points and derivatives")
        self._cached_factor: Factor | None = None
        self._trend, self._slopes, self._estimation = trend, slopes, estimation
        batch = y.shape[:-1]
        with default_device():
            super().__init__(X, y, self._new_likelihood(batch))
            self.mean_module = ConstantMean(batch_shape=batch)
            self.covar_module = ScaleKernel(
                kernel, outputscale_constraint=log_scale(), batch_shape=batch
            )
        self._added_noise, self.categories = torch.zeros_like(y), dict(categories or {})
        torch.nn.Module._apply(self, lambda t: t.to(X if t.is_floating_point() else X.device))
        self.log_likelihood: Any = np.zeros(batch)
        # Equal outputs say nothing of the variance; their size is the only scale there is.
        spread = torch.where(self._varies(), y.double().var(-1, correction=0), y[..., 0] ** 2)
        self._store(kernel.theta, torch.where(spread > 0, spread, 1), 0.0)
        self.mean_module.raw_constant.data.copy_(y.mean(-1))
        self.eval()

    @property
    def lengthscale(self) -> Tensor:
        """One length scale an input, in the units of ``train_X``."""
        return self._kernel.plain_lengths(self._kernel.theta.detach())

    @property
    def variance(self) -> Tensor:
        """The variance of the process about its trend."""
        return self.covar_module.outputscale.detach()

    @property
    def coefficients(self) -> Tensor:
        """The trend's, by generalised least squares: of 1, each ``x_i``, then each ``x_i x_j``."""
        return self._trend.in_given_terms(self._factor.coefficients.squeeze(-2))

    @property
    def trend(self) -> Tensor:
        """The constant term of the trend."""
        return self.coefficients[..., 0]

    @property
    def nugget(self) -> Tensor:
        """What is added to the diagonal of the correlation matrix."""
        return self._nugget_variance / self.variance

    @property
    def batch_shape(self) -> torch.Size:
        return self.train_targets.shape[:-1]

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean at ``... x d`` points; returns ``...``."""
        return per_point(self._nugget_variance) + X.new_zeros(X.shape[:-1])

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        """A copy that has also seen ``Y`` (``... x q x 1``) at ``X``, with the same parameters."""
        nugget = per_point(self._nugget_variance)
        total = self.noise_variance(X) if noise is None else noise.squeeze(-1).maximum(nugget)
        factor = self._factor.extend(X, Y.squeeze(-1), total.expand(*total.shape[:-1], X.shape[-2]))
        return self._copy_with(factor)

    def lowered(self, by: Tensor) -> Self:
        """A copy whose outputs are less by one number for each member. :meta private:"""
        return self._copy_with(self._factor.given(self._factor.y - per_point(by)))

    def _copy_with(self, factor: Factor) -> Self:
        data = (self._cached_factor, self.train_inputs, self.train_targets, self._added_noise)
        shared = {id(part): part for part in (self._trend, self._slopes, *data)}
        model = copy.deepcopy(self, shared)
        model.train_inputs = (factor.X.expand(*factor.y.shape, -1),)
        model.train_targets = factor.y
        model._added_noise = factor.noise / self._widening - per_point(self._nugget_variance)
        model._cached_factor = factor
        return model

    def set_train_data(
        self, inputs: Tensor | None = None, targets: Tensor | None = None, strict: bool = True
    ) -> None:
        super().set_train_data(inputs, targets, strict)
        if self._added_noise.shape[-1] != self.train_targets.shape[-1]:
            self._added_noise = torch.zeros_like(self.train_targets)
        self._clear_cache()

    def forward(self, X: Tensor) -> MultivariateNormal:
        """The prior at ``X``."""
        mean = self.mean_module(X)
        if self._trend.choice != "constant":
            fitted = self._trend.times(self._factor.coefficients, X).squeeze(-2)
            mean = mean + fitted - per_point(self.trend)
        return MultivariateNormal(mean, self.covar_module(X))

    def __call__(self, X: Tensor, **kwargs: Any) -> MultivariateNormal:
        # GPyTorch's own prediction would leave the trend's estimation out of the variance.
        return super().__call__(X, **kwargs) if self.training else self.posterior(X).distribution

    @property
    def _kernel(self) -> Correlation:
        return self.covar_module.base_kernel

    @property
    def _least_nugget(self) -> float:
        y = self.train_targets
        return smallest_nugget(y.shape[-1] + len(self._slopes or ()), y.dtype)

    @property
    def _nugget_variance(self) -> Tensor:
        return self.likelihood.noise.detach().squeeze(-1)

    @property
    def _process(self) -> Process:
        kernel = self._kernel
        return Process(kernel, kernel.theta.detach(), self.variance, self._trend, self._slopes)

    @property
    def _factor(self) -> Factor:
        if self._cached_factor is None:
            noise = self._train_noise() + per_point(self._nugget_variance)
            X, y = self.train_inputs[0], self.train_targets
            process = replace(self._process, variance=self.variance * self._widening)
            self._cached_factor = Factor(process, X, y, noise * self._widening)
        return self._cached_factor

    def _log_evidence(self, least: float | None) -> float:
        """That of the sites. Their variance is integrated out, above ``least``, or else fitted."""
        volume, misfit, count = self._factor.likelihood_parts()
        variance, ranges = self._factor.variance.item(), self._kernel.ranges(self._runs)
        if least is None:
            density = (
                -(misfit / variance + count * np.log(2 * np.pi * variance)) / 2 - VARIANCE_COST
            )
        else:
            density = log_student(np.maximum(misfit, least * count + 1e-200), np.array(count))
        terms, fitted = self._factor.coefficients.shape[-1], (ranges.low < ranges.high).sum()
        return float(density - volume - MEAN_COST * terms - PARAMETER_COST * fitted)

    def _new_likelihood(self, batch: torch.Size) -> GaussianLikelihood:
        return GaussianLikelihood(noise_constraint=log_scale(), batch_shape=batch)

    def _train_noise(self) -> Tensor:
        """The noise variance of each of `train_targets`, beyond the nugget."""
        return self._added_noise

    def _known_noise(self) -> Tensor | None:
        """`_train_noise`, or None if the model interpolates."""
        return None

    def _varies(self) -> Tensor:
        """For each member of the batch, whether its observations show any variation."""
        low, high = self.train_targets.aminmax(dim=-1)
        return (low < high) | bool(self._slopes and self._slopes.values.any())

    def _store(self, theta: Any, variance: Any, nugget: Any) -> None:
        """Set the parameters, from tensors, arrays or numbers."""
        scale, device = self.covar_module.raw_outputscale.data, self.train_targets.device
        theta, variance, nugget = (
            torch.as_tensor(values, dtype=torch.float64, device=device).detach()
            for values in (theta, variance, nugget)
        )
        noise = variance * nugget.clamp_min(self._least_nugget)
        self._kernel.set_theta(theta.reshape(*scale.shape, theta.shape[-1]))
        scale.copy_(variance.log().view_as(scale))
        self.likelihood.raw_noise.data.copy_(noise.log().view(*scale.shape, 1))
        self._clear_cache()

    def snapshot(self) -> dict[str, Any]:
        """The parameters as plain values, to `restore` or to start another fit from."""
        return {
            "theta": self._kernel.theta.tolist(),
            "variance": self.variance.tolist(),
            "nugget": self.nugget.tolist(),
        }

    def restore(self, snapshot: Mapping[str, Any]) -> Self:
        """Take the parameters of a `snapshot` without fitting."""
        self._load(snapshot)
        return self._finish_fit()

    def _load(self, snapshot: Mapping[str, Any]) -> None:
        # The snapshot may be of a kernel with more parameters or fewer, or other held values.
        theta, given = _array(self._kernel.theta), np.array(snapshot["theta"])
        ranges = self._kernel.ranges(self.train_inputs[0])
        is_taken = ranges.low < ranges.high
        if given.shape[-1] != len(is_taken):
            is_shared = ranges.is_length.copy()
            if latent := getattr(self._kernel, "latent", None):
                is_shared[latent.offset :][: latent.places.shape[-1]] = True
            is_taken &= is_shared & (np.arange(len(is_taken)) < given.shape[-1])
        columns = np.flatnonzero(is_taken)
        theta[..., columns] = given[..., columns]
        self._store(theta, snapshot["variance"], snapshot["nugget"])

    def _likelihood(self, noise: Tensor | None, known: bool, **options: bool) -> ProfileLikelihood:
        X, y = self.train_inputs[0], self.train_targets
        if self.batch_shape != self.variance.shape or (
            noise is not None and noise.shape != y.shape
        ):
            raise InputError(
                "This conditioned model cannot be fitted. Build one from all the runs."
            )
        usual = {"restricted": self._estimation == "reml", "pooled": self._estimation == "pooled"}
        typical = self._typical_variance
        return ProfileLikelihood(
            self._process,
            X,
            y,
            noise,
            known,
            **usual | options,
            typical=typical,
            present=self._present,
        )

    def _ratio(self, likelihood: ProfileLikelihood) -> np.ndarray:
        """The present parameters' `Optimum.ratio`."""
        if likelihood.known:
            return likelihood.unit / _array(self.variance).reshape(-1)
        return _array(self.nugget).reshape(-1)

    def _maximise(
        self, warm: bool, restarts: int, noise: Tensor | None = None, known: bool = False
    ) -> Optimum | None:
        """Fit the process by `ProfileLikelihood`; if ``warm``, also from its present parameters."""
        likelihood, varies = self._likelihood(noise, known), self._varies().cpu().numpy().ravel()
        if not varies.any():
            return None
        theta = _array(self._kernel.theta).reshape(likelihood.origin.shape)
        best = maximise_likelihood(
            likelihood, theta, self._ratio(likelihood) if warm else None, restarts
        )
        if restarts and not self.batch_shape and likelihood.has_places:
            best = self._with_other_places(likelihood, best, noise)
        self._store(
            np.where(varies[:, None], best.theta, theta),
            np.where(varies, best.variance, _array(self.variance).reshape(-1)),
            best.ratio * (varies & (noise is None)),
        )
        self.log_likelihood = best.log_likelihood.reshape(self.batch_shape)
        return best

    def _with_other_places(
        self, likelihood: ProfileLikelihood, best: Optimum, noise: Tensor | None
    ) -> Optimum:
        """``best``, or the optimum from a start that places the categories by its predictions."""
        X, y = self.train_inputs[0], self.train_targets
        theta, variance = X.new_tensor(best.theta[0]), X.new_tensor(best.variance[0])
        size = 1.0 if likelihood.known else best.ratio[0] * variance
        errors = (
            size * (torch.ones_like(y) if noise is None else noise) + self._least_nugget * variance
        )
        factor = Factor(replace(self._process, theta=theta, variance=variance), X, y, errors)
        start = self._kernel.latent.by_shape(theta, X, lambda at: factor.mean(at) / variance.sqrt())
        if start is None:
            return best
        other = maximise_likelihood(likelihood, _array(start), best.ratio, restarts=0)
        return max(best, other, key=lambda each: each.log_likelihood[0])

    def _finish_fit(self) -> Self:
        if self.training:
            self.eval()
        self.mean_module.raw_constant.data.copy_(self.trend)
        return self

    def _clear_cache(self) -> None:
        self._cached_factor = None

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:
        # BoTorch calls ``to`` before every evaluation; only a real move may cost the factor.
        if fn(self._added_noise) is not self._added_noise:
            self._move(fn)
        elif not self._added_noise.is_shared():
            return self
        return super()._apply(fn)

    def _move(self, fn: Callable[[Tensor], Tensor]) -> None:
        self._added_noise, self._trend = fn(self._added_noise), self._trend.moved(fn)
        self._slopes = self._slopes and self._slopes.moved(fn)
        self._clear_cache()


def _array(values: Tensor) -> np.ndarray:
    return values.detach().double().cpu().numpy().copy()
