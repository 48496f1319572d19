"""The one exact Gaussian process: a `Fit` as a GPyTorch and BoTorch model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import gpytorch
import torch
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import FantasizeMixin
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ConstantMean
from gpytorch.models import ExactGP
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from seqdesign._errors import InputError, unknown
from seqdesign._limits import MAX_DENSE_POINTS, within_limit
from seqdesign.models._batch import per_point
from seqdesign.models._device import default_device
from seqdesign.models._fit import Fit, fit
from seqdesign.models._fitted_model import FittedModel
from seqdesign.models._kernels import KernelModule, log_scale
from seqdesign.models._likelihoods import Likelihood
from seqdesign.models._process import Parameters, Process

_ESTIMATIONS = ("ml", "reml", "pooled")
_MODULES = ("likelihood", "mean_module", "covar_module")


class GP(FittedModel, ExactGP, GPyTorchModel, FantasizeMixin):
    """A trend plus a process, under any likelihood, with one Cholesky factor.

    To build GPyTorch's modules costs as much as to fit a small model. So ``likelihood``,
    ``mean_module`` and ``covar_module`` are built when they are first asked for. After ``train()``
    and ``eval()``, the model takes whatever values they then hold.
    """

    _num_outputs = 1
    _computes_in_double = _may_be_stale = False
    prediction_strategy = None

    def __init__(self, process: Process, likelihood: Likelihood) -> None:
        gpytorch.Module.__init__(self)
        if process.estimation not in _ESTIMATIONS:
            raise InputError(unknown("estimation", process.estimation, _ESTIMATIONS))
        size = likelihood.X.shape[-2] + len(process.slopes or ())
        within_limit("The model", size, MAX_DENSE_POINTS, "distinct points and derivatives")
        self._prior, self._results, self._like = process, likelihood, likelihood.X[..., :0, :]
        self.training = False

    def fit(self) -> Self:
        """Maximise the likelihood from several starts, and return the model."""
        is_large = self._results.X.shape[-2] > 300 and not self._results.is_fixed
        usual = 3 if self._results.is_fixed else 2
        return self.refit(None, restarts=1 if is_large or self._prior.slopes else usual)

    def refit(self, start: Parameters | None, restarts: int) -> Self:
        """Climb from the `snapshot` of an earlier fit, or the best ``restarts`` of many starts."""
        return self._take(fit(self._prior, self._with_further_sites(), start, restarts))

    def restore(self, snapshot: Parameters) -> Self:
        """Take the parameters of a `snapshot` without fitting, and return the model."""
        return self._take(super().restore(snapshot).fitted)

    def widen(self, factor: float) -> Self:
        """Multiply every variance of the mean by ``factor``, in place, and leave the mean alone."""
        return self._take(replace(self.fitted, posterior=self.fitted.posterior.inflated(factor)))

    def snapshot(self) -> dict[str, Any]:
        """The parameters as plain values, to `restore` or to start another fit from."""
        inflation = self.fitted.posterior.inflation
        return self.fitted.parameters | ({} if inflation == 1 else {"inflation": inflation})

    @property
    def fitted(self) -> Fit:
        """The present fit, with any values that were changed in the modules. :meta private:"""
        if self._may_be_stale:
            self._may_be_stale, held = False, self._held()
            if any(not torch.equal(held[name], self._written[name]) for name in held):
                self._prior = replace(self._prior, theta=held["theta"])  # Even a fixed one moves.
                self.restore(self.snapshot() | {name: v.tolist() for name, v in held.items()})
        return super().fitted

    @property
    def log_likelihood(self) -> Any:
        """The log likelihood, with any priors, that the last fit reached."""
        return self.fitted.log_likelihood

    @property
    def lengthscale(self) -> Tensor:
        """One length scale an input, in the units of ``train_X``."""
        return self.fitted.process.kernel.lengths(self.fitted.process.theta)

    @property
    def variance(self) -> Tensor:
        """The variance of the process about its trend."""
        return self.fitted.posterior.process.variance

    @property
    def coefficients(self) -> Tensor:
        """The trend's, by generalised least squares: of 1, each ``x_i``, then each ``x_i x_j``."""
        return self._prior.trend.in_given_terms(self.fitted.posterior.coefficients.squeeze(-2))

    @property
    def trend(self) -> Tensor:
        """The constant term of the trend."""
        return self.coefficients[..., 0]

    @property
    def batch_shape(self) -> torch.Size:
        return self.fitted.posterior.batch

    def with_fit(self, fit: Fit) -> Self:
        other = super().with_fit(fit)
        other._modules, other._may_be_stale = {}, False
        return other

    def mean_at(self, X: Tensor) -> Tensor:
        """The posterior mean alone, which costs less, at ``m x d`` points. :meta private:"""
        return self.fitted.posterior.mean(X)

    def lowered(self, by: Tensor) -> Self:
        """A copy whose outputs are less by one number for each member. :meta private:"""
        now, shift = self.fitted, per_point(by)
        points = now.replicates._replace(mean=now.replicates.mean - shift)
        posterior = now.posterior.given(now.posterior.y - shift)
        return self.with_fit(replace(now, posterior=posterior, points=points))

    def forward(self, X: Tensor) -> MultivariateNormal:
        """The prior at ``X``."""
        trend = self._prior.trend.times(self.fitted.posterior.coefficients, X).squeeze(-2)
        mean = self.mean_module(X) + trend - per_point(self.trend)
        return MultivariateNormal(mean, self.covar_module(X))

    def __call__(self, X: Tensor, **kwargs: Any) -> MultivariateNormal:
        # GPyTorch's own prediction would leave the trend's estimation out of the variance.
        return super().__call__(X, **kwargs) if self.training else self.posterior(X).distribution

    def __getattr__(self, name: str) -> Any:
        if name in _MODULES:
            self._build_modules()
        return super().__getattr__(name)

    def named_modules(self, *args: Any, **kwargs: Any) -> Iterator[Any]:
        """GPyTorch's modules, and so its parameters. :meta private:"""
        self._build_modules()
        return super().named_modules(*args, **kwargs)

    def get_extra_state(self) -> Tensor:
        self._build_modules()
        return super().get_extra_state()

    def set_extra_state(self, state: Tensor) -> None:
        super().set_extra_state(state)
        self._build_modules()

    def _can_extend(self, X: Tensor, Y: Tensor) -> bool:
        return True

    def _restored(self, snapshot: Parameters | None) -> Fit:
        found = fit(self._prior, self._results, snapshot, optimise=False)
        posterior = found.posterior
        if snapshot and "inflation" in snapshot:
            posterior = posterior.inflated(snapshot["inflation"])
        if self._fit and (old := self._fit.posterior).X.shape[-2] > (n := posterior.X.shape[-2]):
            noise = old.noise[..., n:] + per_point(posterior.nugget_variance)
            posterior = posterior.extended(old.X[..., n:, :], old.y[..., n:], noise)
        return replace(found, posterior=posterior)

    def _with_further_sites(self) -> Likelihood:
        """The likelihood to fit, which takes in any runs that the model was conditioned on."""
        if self._fit and (seen := self._fit.posterior).y.shape != self._results.X.shape[:-1]:
            if not self._results.is_fixed or seen.batch != self._prior.variance.shape:
                raise InputError("This conditioned model cannot be fitted. Build one of all runs.")
            self._results = replace(self._results, X=seen.X, sites=seen.sites)
        return self._results

    def _take(self, found: Fit) -> Self:
        """Answer from this fit, and give its parameters to the modules, if there are any."""
        self._fit, self._may_be_stale, process = found, False, found.process
        if self._modules:
            noise = process.variance * process.nugget
            self.covar_module.base_kernel.set_theta(process.theta)
            self.covar_module.raw_outputscale.data.copy_(process.variance.log())
            self.likelihood.raw_noise.data.copy_(noise.log().unsqueeze(-1))
            self.mean_module.raw_constant.data.copy_(self.trend)
            self._written = self._held()
        return self

    def _held(self) -> dict[str, Tensor]:
        """The parameters that the modules hold."""
        variance = self.covar_module.outputscale.detach()
        nugget = self.likelihood.noise.detach().squeeze(-1) / variance
        theta = self.covar_module.base_kernel.theta.detach().clone()
        return {"theta": theta, "variance": variance, "nugget": nugget}

    def _build_modules(self) -> None:
        if self._modules:
            return
        found, batch = self.fitted, self._prior.variance.shape
        with default_device():
            kernel = KernelModule(self._prior.kernel)
            scaled = ScaleKernel(kernel, outputscale_constraint=log_scale(), batch_shape=batch)
            modules = _SiteNoise(self, batch), ConstantMean(batch_shape=batch), scaled
        for name, module in zip(_MODULES, modules, strict=True):
            self._modules[name] = module.to(self._like).train(self.training)
        self._take(found)

    def _clear_cache(self) -> None:
        self._may_be_stale = bool(self._modules)

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:
        super()._apply(fn)
        if self._modules:
            self.covar_module.base_kernel.correlation = self._prior.kernel
        return self


class _SiteNoise(GaussianLikelihood):
    """Gives GPyTorch the noise of the sites in training, and of one run at given points after."""

    def __init__(self, model: GP, batch: torch.Size) -> None:
        super().__init__(noise_constraint=log_scale(), batch_shape=batch)
        self._owner = [model]  # In a list, so that it is not registered as a submodule.

    def _shaped_noise_covar(self, base_shape: torch.Size, *inputs: Any, **kwargs: Any) -> Any:
        [model] = self._owner
        if not self.training and inputs:
            return DiagLinearOperator(model.noise_variance(inputs[0]))
        of_sites = model.fitted.posterior.noise
        is_of_sites = base_shape[-1] == of_sites.shape[-1]
        return DiagLinearOperator(
            self.noise + (of_sites if is_of_sites else of_sites.new_zeros(base_shape))
        )
