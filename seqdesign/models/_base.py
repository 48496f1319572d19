"""What makes a `Factor` a GPyTorch exact GP and a BoTorch model."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import FantasizeMixin
from botorch.posteriors import Posterior
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ConstantMean
from gpytorch.models import ExactGP
from torch import Tensor

from seqdesign._errors import InputError, unknown
from seqdesign.models._factor import Factor, smallest_nugget
from seqdesign.models._kernels import KERNELS, ProductKernel, log_scale
from seqdesign.models._likelihood import Optimum, ProfileLikelihood
from seqdesign.models._posterior import KrigingPosterior
from seqdesign.models._warp import Warp

Lengthscale = float | Sequence[float] | Tensor


class KrigingBase(ExactGP, GPyTorchModel, FantasizeMixin):
    """A constant trend plus a product-kernel process, on ``n x d`` inputs and ``n`` outputs."""

    _num_outputs = 1

    def __init__(
        self,
        X: Tensor,
        y: Tensor,
        kernel: str,
        trend: str,
        lengthscale: Lengthscale | None,
        warp: bool,
    ) -> None:
        if not isinstance(kernel, str) or kernel not in KERNELS:
            raise InputError(unknown("kernel", kernel, KERNELS))
        if trend != "constant":
            raise InputError(unknown("trend", trend, ["constant"]))
        self._cached_factor: Factor | None = None
        super().__init__(X, y, GaussianLikelihood(noise_constraint=log_scale()))
        self.mean_module = ConstantMean()
        self.covar_module = ScaleKernel(
            KERNELS[kernel](X.shape[-1], Warp(X) if warp else None),
            outputscale_constraint=log_scale(),
        )
        self._added_noise = torch.zeros_like(y)
        self.to(X)
        self._log_likelihood = 0.0
        self._fixed_lengthscale = lengthscale is not None
        self._kernel.raw_lengthscale.data.copy_(_starting_lengthscale(X, lengthscale).log())
        # Equal outputs say nothing of the variance; their size is the only scale there is.
        spread = float(y.double().var(correction=0)) if y.amin() < y.amax() else float(y[0]) ** 2
        self._store(self._kernel.theta.tolist(), spread or 1.0, nugget=0.0)
        self.mean_module.raw_constant.data.copy_(y.mean())
        self.eval()

    @property
    def lengthscale(self) -> Tensor:
        """One length scale an input, in the units of ``train_X``."""
        return self._kernel.lengthscale.detach().view(-1)

    @property
    def variance(self) -> Tensor:
        """The variance of the process about its trend."""
        return self.covar_module.outputscale.detach()

    @property
    def trend(self) -> Tensor:
        """The constant trend, by generalised least squares."""
        return self._factor.trend[..., 0, 0]

    @property
    def nugget(self) -> Tensor:
        """What is added to the diagonal of the correlation matrix."""
        return self.likelihood.noise.detach()[0] / self.variance

    @property
    def batch_shape(self) -> torch.Size:
        return self.train_targets.shape[:-1]

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean at ``... x d`` points; returns ``...``."""
        return self.likelihood.noise.detach()[0].expand(X.shape[:-1])

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """The Gaussian prediction at ``batch x q x d`` points, in the units of ``train_Y``."""
        factor = self._factor
        if X.dim() < 2 or X.shape[-1] != factor.X.shape[-1]:
            raise InputError(f"X must be ... x q x {factor.X.shape[-1]}, not {tuple(X.shape)}.")
        X = X.to(factor.X.dtype)
        noise = self.noise_variance(X) if observation_noise is True else None
        if isinstance(observation_noise, Tensor):
            noise = observation_noise.squeeze(-1)
        posterior = KrigingPosterior(factor, X, noise)
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def covariance_with(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """Prepare ``k x d`` fixed points, for criteria that look at many others against them.

        The function returned takes ``m x d`` points, and gives their ``m`` posterior variances
        and their ``m x k`` posterior covariances with the fixed points.
        """
        return partial(self._factor.against, self._factor.project(points))

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """The mean and variance of each of `train_targets` given the others, in closed form.

        The trend is estimated anew each time; the other parameters are held.
        """
        return self._factor.leave_one_out()

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        """A copy that has also seen ``Y`` (``... x q x 1``) at ``X``, with the same parameters."""
        nugget = self.likelihood.noise.detach()[0]
        total = self.noise_variance(X) if noise is None else noise.squeeze(-1).clamp_min(nugget)
        factor = self._factor.extend(X, Y.squeeze(-1), total.expand(*total.shape[:-1], X.shape[-2]))
        data = (self._cached_factor, self.train_inputs, self.train_targets, self._added_noise)
        model = copy.deepcopy(self, {id(part): None for part in data})
        model.train_inputs = (factor.X.expand(*factor.y.shape, X.shape[-1]),)
        model.train_targets = factor.y
        model._added_noise = factor.noise - nugget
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
        return MultivariateNormal(self.mean_module(X), self.covar_module(X))

    def __call__(self, X: Tensor, **kwargs: Any) -> MultivariateNormal:
        # GPyTorch's own prediction would leave the trend's estimation out of the variance.
        return super().__call__(X, **kwargs) if self.training else self.posterior(X).distribution

    @property
    def _kernel(self) -> ProductKernel:
        return self.covar_module.base_kernel

    @property
    def _factor(self) -> Factor:
        if self._cached_factor is None:
            self._cached_factor = Factor(
                partial(self._kernel.between, theta=self._kernel.theta.detach()),
                self.variance,
                self.train_inputs[0],
                self.train_targets,
                self._train_noise() + self.likelihood.noise.detach(),
            )
        return self._cached_factor

    def _train_noise(self) -> Tensor:
        """The noise variance of each of `train_targets`, beyond the nugget."""
        return self._added_noise

    def _store(self, theta: Sequence[float], variance: float, nugget: float) -> None:
        y = self.train_targets
        nugget = max(nugget, smallest_nugget(y.shape[-1], y.dtype))
        self._kernel.set_theta(y.new_tensor(theta))
        self.covar_module.raw_outputscale.data.fill_(math.log(variance))
        self.likelihood.raw_noise.data.fill_(math.log(variance * nugget))
        self._clear_cache()

    def _snapshot(self) -> dict[str, Any]:
        """The parameters as plain values, for a study to store and to start its next fit from."""
        return {
            "theta": self._kernel.theta.tolist(),
            "variance": float(self.variance),
            "nugget": float(self.nugget),
        }

    def _restore(self, snapshot: Mapping[str, Any]) -> Self:
        """Take the parameters of a `_snapshot` without fitting."""
        self._load(snapshot)
        return self._finish_fit()

    def _load(self, snapshot: Mapping[str, Any]) -> None:
        # The snapshot may be of a kernel with more parameters or fewer, or another fixed scale.
        theta, dim = self._kernel.theta.tolist(), self._kernel.ard_num_dims
        first = dim if self._fixed_lengthscale else 0
        last = len(theta) if len(snapshot["theta"]) == len(theta) else dim
        theta[first:last] = snapshot["theta"][first:last]
        self._store(theta, snapshot["variance"], snapshot["nugget"])

    def _maximise(
        self, warm: bool, restarts: int, noise: Tensor | None = None, known: bool = False
    ) -> Optimum | None:
        """Fit the process by `ProfileLikelihood`; if ``warm``, also from its present parameters."""
        X, y = self.train_inputs[0], self.train_targets
        if self.batch_shape or (noise is not None and noise.shape != y.shape):
            raise InputError(
                "This conditioned model cannot be fitted. Build one from all the runs."
            )
        if y.amin() == y.amax():
            return None
        likelihood = ProfileLikelihood(self._kernel, X, y, noise, known)
        ratio = float(likelihood.unit / self.variance if known else self.nugget)
        best = likelihood.maximise(
            np.array(self._kernel.theta.tolist()),
            ratio if warm else None,
            fixed_lengthscale=self._fixed_lengthscale,
            restarts=restarts,
        )
        self._store(best.theta.tolist(), best.variance, best.ratio if noise is None else 0.0)
        self._log_likelihood = best.log_likelihood
        return best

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
        return super()._apply(fn)

    def _move(self, fn: Callable[[Tensor], Tensor]) -> None:
        self._added_noise = fn(self._added_noise)
        self._clear_cache()


def training_data(train_X: Tensor, train_Y: Tensor) -> tuple[Tensor, Tensor]:
    """Check the data, and return ``n x d`` inputs and ``n`` outputs of one floating type."""
    X, Y = torch.as_tensor(train_X), torch.as_tensor(train_Y)
    if X.dim() != 2 or not X.numel() or Y.shape not in ((len(X), 1), (len(X),)):
        raise InputError(
            "train_X must be n x d and train_Y n x 1, with at least one row; "
            f"they are {tuple(X.shape)} and {tuple(Y.shape)}."
        )
    X = X if X.is_floating_point() else X.double()
    for name, values in (("train_X", X), ("train_Y", Y)):
        if not values.isfinite().all():
            raise InputError(f"{name} holds NaN or infinity. Leave failed runs out.")
    return X.detach(), Y.detach().to(X).reshape(-1)


def _starting_lengthscale(X: Tensor, given: Lengthscale | None) -> Tensor:
    if given is None:
        span = X.amax(0) - X.amin(0)
        return 0.3 * torch.where(span > 0, span, 1)
    lengthscale = torch.as_tensor(given, dtype=X.dtype, device=X.device).reshape(-1)
    if len(lengthscale) not in (1, X.shape[-1]) or not lengthscale.log().isfinite().all():
        raise InputError(
            f"lengthscale must be one positive number, or one for each of the {X.shape[-1]} "
            f"inputs, not {given!r}."
        )
    return lengthscale
