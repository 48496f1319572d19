"""Kriging for a simulator whose runs are noisy."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import torch
from gpytorch.likelihoods import GaussianLikelihood
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from seqdesign._errors import InputError, unknown
from seqdesign.models._base import KrigingBase, Lengthscale, training_data
from seqdesign.models._factor import Factor
from seqdesign.models._kernels import log_scale
from seqdesign.models._noise import NoiseField, NoiseModel, Scatter
from seqdesign.models._replicates import Replicates, summarise

_NOISE_KINDS = ("auto", "constant", "varying")
_SETTLING_ROUNDS = 6
_SETTLED = 0.1
# A known variance counts as much as one estimated from this many runs.
_KNOWN_DOF = 1000.0


class StochasticKriging(KrigingBase):
    r"""Kriging of the mean of a noisy output (Ankenman, Nelson and Staum, 2010).

    Rows with the same input are reduced to their count, mean and scatter, so the cost follows the
    distinct points. A second process models the log noise variance. It learns from the scatter
    within replicates and from the means' residuals, so one run a point is enough.

    Args:
        train_X: ``n x d`` inputs, in any order. Rows may repeat.
        train_Y: ``n x 1`` outputs.
        train_Yvar: ``n x 1`` known noise variances of the rows, which may themselves be means.
        kernel: As for `Kriging`.
        trend: As for `Kriging`.
        lengthscale: As for `Kriging`.
        noise: ``"auto"`` lets the noise vary only if the data show that it does. ``"constant"``
            and ``"varying"`` decide beforehand.
        warp: Whether length scales may change from one end of an input to the other. By default
            they may, unless ``lengthscale`` is given.

    Example:
        >>> model = StochasticKriging(train_X, train_Y).fit()
        >>> model.posterior(X, observation_noise=True).variance
    """

    noise_level: Tensor

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        kernel: str = "matern52",
        trend: str = "constant",
        lengthscale: Lengthscale | None = None,
        noise: str = "auto",
        warp: bool | None = None,
    ) -> None:
        if noise not in _NOISE_KINDS:
            raise InputError(unknown("noise", noise, _NOISE_KINDS))
        X, y = training_data(train_X, train_Y)
        sites, known = summarise(X, y), None
        if train_Yvar is not None:
            sites, known = _weighted(X, y, train_Yvar)
        self._cached_field: NoiseField | None = None
        warp = lengthscale is None if warp is None else warp
        super().__init__(sites.X, sites.mean, kernel, trend, lengthscale, warp)
        self.replicates, self._known, self._noise_kind = sites, known, noise
        self.likelihood = _LocalNoise(self).to(X).eval()
        self._store(self._kernel.theta.tolist(), float(self.variance), nugget=0.0)
        self.noise_model = NoiseModel(X.shape[-1]).to(X)
        spread = (sites.scatter.sum() / len(y) + sites.mean.var(correction=0)).item()
        self._least_noise = torch.finfo(X.dtype).eps * 1e4 * (spread or float(self.variance))
        # Where the noise starts from whenever it is worked out for given parameters.
        self.register_buffer("noise_level", X.new_tensor(max(spread / 10, self._least_noise)))

    @property
    def noise_varies(self) -> bool:
        """Whether the fit found, or was told, that the noise depends on the inputs."""
        return bool(self.noise_model.variance > 0)

    def fit(self) -> Self:
        """Fit the two processes in turn, each by its likelihood, and return the model."""
        return self._refit(None, restarts=2 if len(self.replicates.X) <= 300 else 1)

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean at ``... x d`` points; returns ``...``."""
        return self._field.expected(X).clamp_min(self._least_noise)

    def _refit(self, start: Mapping[str, Any] | None, restarts: int) -> Self:
        sites, within = self.replicates, self._within()
        if start is None:
            if within is not None and len(within.X) >= 0.5 * len(sites.X):
                field = self._fit_noise(within, restarts)
            else:
                field = self._fit_constant_noise(restarts)
            self._maximise(False, restarts, self._noise_of_means(field), known=True)
            rounds, restarts = 2, 0
        else:
            self._load(start)
            rounds, field = 1, self._field
        for _ in range(rounds if self._known is None else 0):
            field = self._fit_noise(self._scatter(field), restarts)
        self._maximise(True, restarts, self._noise_of_means(field), known=True)
        self.noise_level.copy_(field.level)
        self._clear_cache()
        if within is not None and self._known is None:
            self._log_likelihood += within.log_likelihood(field(within.X).log())
            self._log_likelihood -= float(sites.count.log().sum()) / 2
        return self._finish_fit()

    def _fit_noise(self, scatter: Scatter, restarts: int) -> NoiseField:
        if self._noise_kind != "constant":
            self.noise_model.fit(scatter, restarts=restarts, must_vary=self._noise_kind != "auto")
        return self.noise_model.field(scatter)

    def _fit_constant_noise(self, restarts: int) -> NoiseField:
        """With few replicates, the first estimate of the noise has to come from the means."""
        best = self._maximise(False, restarts, 1 / self.replicates.count, known=False)
        level = 0.0 if best is None else best.ratio * best.variance
        return NoiseField(self.noise_level.new_tensor(max(level, self._least_noise)))

    @property
    def _field(self) -> NoiseField:
        """The noise and the residuals depend on each other, so they are settled in turn."""
        if self._cached_field is None:
            X, within = self.replicates.X, self._within()
            field = NoiseField(self.noise_level.clone())
            if within is not None and len(within.X) == len(X):
                field = self.noise_model.field(within)
            for _ in range(_SETTLING_ROUNDS if self._known is None else 0):
                before, field = field(X), self.noise_model.field(self._scatter(field))
                if (field(X) / before).log().abs().mean() < _SETTLED:
                    break
            self._cached_field = field
        return self._cached_field

    def _within(self) -> Scatter | None:
        """What is known of the noise without a model of the mean."""
        sites = self.replicates
        if self._known is not None:
            per_row = (self._known * sites.count).clamp_min(self._least_noise)
            return Scatter(sites.X, per_row * _KNOWN_DOF, torch.full_like(per_row, _KNOWN_DOF))
        rows = sites.count > 1
        if not rows.any():
            return None
        return self._floored(sites.X[rows], sites.scatter[rows], sites.count[rows] - 1)

    def _scatter(self, field: NoiseField) -> Scatter:
        """The scatter about the fitted mean. A residual counts only as far as it was not fitted."""
        sites, noise = self.replicates, self._noise_of_means(field)
        noise = noise + self.likelihood.noise.detach()
        correlate = partial(self._kernel.between, theta=self._kernel.theta.detach())
        mean, variance = Factor(
            correlate, self.variance, sites.X, sites.mean, noise
        ).leave_one_out()
        unfitted = (noise / variance).nan_to_num(1).clamp(1e-6, 1)
        residual = unfitted * (sites.mean - mean).nan_to_num(0, 0, 0)
        deviance = sites.scatter + sites.count * residual.square()
        return self._floored(sites.X, deviance, sites.count - 1 + unfitted)

    def _floored(self, X: Tensor, deviance: Tensor, dof: Tensor) -> Scatter:
        """Equal replicates show less noise than any that was seen, but not infinitely less."""
        sites = self.replicates
        seen = (sites.scatter / (sites.count - 1))[sites.scatter > 0]
        # If outputs are discrete, variances recur, and equal replicates are no surprise.
        depth = 1 if len(seen.float().unique()) < len(seen) else dof.clamp_max(4)
        floor = (float(seen.min()) if len(seen) else 0) * 0.1**depth + self._least_noise
        is_tied = (deviance < floor * dof) & (dof >= 1)
        return Scatter(
            X, torch.where(is_tied, floor * dof, deviance + self._least_noise * dof), dof
        )

    def _noise_of_means(self, field: NoiseField) -> Tensor:
        if self._known is not None:
            return self._known
        return field(self.replicates.X).clamp_min(self._least_noise) / self.replicates.count

    def _train_noise(self) -> Tensor:
        own, conditioned = self._noise_of_means(self._field), self._added_noise
        own = own.expand(*conditioned.shape[:-1], -1)
        return torch.cat([own, conditioned[..., own.shape[-1] :]], dim=-1)

    def _snapshot(self) -> dict[str, Any]:
        return super()._snapshot() | {
            "noise_level": float(self.noise_level),
            "noise_theta": self.noise_model.kernel.theta.tolist(),
            "noise_variance": float(self.noise_model.variance),
        }

    def _load(self, snapshot: Mapping[str, Any]) -> None:
        self.noise_level.fill_(snapshot["noise_level"])
        self.noise_model.kernel.set_theta(self.noise_level.new_tensor(snapshot["noise_theta"]))
        self.noise_model.variance.fill_(
            snapshot["noise_variance"] * (self._noise_kind != "constant")
        )
        super()._load({**snapshot, "nugget": 0.0})

    def _clear_cache(self) -> None:
        super()._clear_cache()
        self._cached_field = None

    def _move(self, fn: Any) -> None:
        super()._move(fn)
        if hasattr(self, "replicates"):
            self.replicates = Replicates(*map(fn, self.replicates))
            self._known = None if self._known is None else fn(self._known)


class _LocalNoise(GaussianLikelihood):
    """Gives GPyTorch the noise of the means in training, and of one run at given points after."""

    def __init__(self, model: StochasticKriging) -> None:
        super().__init__(noise_constraint=log_scale())
        self._owner = [model]  # In a list, so that it is not registered as a submodule.

    def _shaped_noise_covar(self, base_shape: torch.Size, *inputs: Any, **kwargs: Any) -> Any:
        [model] = self._owner
        if self.training or not inputs:
            return DiagLinearOperator(model._train_noise() + self.noise)
        return DiagLinearOperator(model.noise_variance(inputs[0]))


def _weighted(X: Tensor, y: Tensor, train_Yvar: Tensor) -> tuple[Replicates, Tensor]:
    """Merge rows of known variance by their precisions; return the means' variances too."""
    variance = torch.as_tensor(train_Yvar).detach().to(y).reshape(-1)
    if variance.shape != y.shape or not (variance.isfinite() & (variance >= 0)).all():
        raise InputError("train_Yvar must hold one finite variance, zero or more, for each row.")
    precision = 1 / variance.clamp_min(torch.finfo(y.dtype).tiny ** 0.5)
    total, weighted = summarise(X, precision), summarise(X, precision * y)
    return total._replace(mean=weighted.mean / total.mean, scatter=0 * total.scatter), 1 / (
        total.mean * total.count
    )
