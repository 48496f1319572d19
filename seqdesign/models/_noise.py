"""A Gaussian process for the log variance of one run.

The evidence at each point is a ``deviance``: a sum of squares that is the noise variance times a
chi-squared variable with ``dof`` degrees of freedom. The log of a sample variance is biased and
fails at zero, so it only starts the fit. Fisher scoring on the deviances finishes it, which is
unbiased for any distribution of the noise (a double model in the sense of Smyth, 1989).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from seqdesign.models._batch import per_point
from seqdesign.models._device import may_skip
from seqdesign.models._factor import Factor
from seqdesign.models._fitting import maximise_likelihood
from seqdesign.models._kernels import as_kernel
from seqdesign.models._portable import (
    Plain,
    constant_noise,
    process,
)
from seqdesign.models._process import Process
from seqdesign.models._profile_likelihood import ProfileLikelihood
from seqdesign.models._replicates import NEXT_TO_NONE

_SCORING_STEPS = 12
_DAMPING = 0.75
_SETTLED = 0.02

# The log likelihood that varying noise must gain, besides a half for each input.
_COST_OF_VARYING = 1.5


class Scatter(NamedTuple):
    """What ``... x n`` points say about the noise."""

    X: Tensor
    deviance: Tensor
    dof: Tensor

    @property
    def pooled(self) -> Tensor:
        """The best constant variance."""
        return self.deviance.sum(-1) / self.dof.sum(-1)

    @property
    def present(self) -> Tensor | None:
        """For a batch, the points that say anything."""
        return self.dof > 2 * NEXT_TO_NONE if self.dof.dim() > 1 else None

    def log_likelihood(self, log_variance: Tensor) -> Tensor:
        """Up to a constant."""
        return -(self.dof * log_variance + self.deviance / log_variance.exp()).sum(-1) / 2


class NoiseField(NamedTuple):
    """The noise variance everywhere: the process's prediction if it ``varies``, else ``level``."""

    level: Tensor
    process: Factor | None = None
    varies: Tensor | None = None

    def __call__(self, X: Tensor) -> Tensor:
        return self._or_level(X, None if self.process is None else self.process.mean(X))

    def expected(self, X: Tensor) -> Tensor:
        """The mean of the variance rather than its median, for a run not yet made."""
        if self.process is None:
            return self(X)
        mean, variance = self.process.marginals(X)
        return self._or_level(X, mean + variance.tanh() / 2)  # Far out, the lognormal mean is wild.

    def cost(self) -> float:
        """What a noise that varies takes from the log evidence of one experiment."""
        if self.process is None:
            return 0.0
        return self.process.complexity().item() + _cost_of_varying(self.process.X)

    def portable(self, least: float) -> Plain:
        """`expected`, kept above ``least``, for an exported model."""
        if self.process is None:
            return constant_noise(max(self.level.item(), least))
        return constant_noise(least) | {"process": process(self.process)}

    def _or_level(self, X: Tensor, log_variance: Tensor | None) -> Tensor:
        if log_variance is None or self.varies is None:
            return per_point(self.level) + X.new_zeros(X.shape[:-1])
        return torch.where(per_point(self.varies), log_variance.exp(), per_point(self.level))


class NoiseModel(torch.nn.Module):
    """The parameters of the log-variance process. A ``variance`` of zero means constant noise."""

    variance: Tensor

    def __init__(self, X: Tensor, categories: Mapping[int, int] | None = None) -> None:
        super().__init__()
        self.kernel = as_kernel("matern52", X.shape[-1])
        self.kernel.adapt(X, None, warp=False)
        if categories:
            self.kernel.categorise(categories, X, None)
        self.register_buffer("variance", X.new_zeros(X.shape[:-2]))
        self.to(X)

    def field(self, scatter: Scatter) -> NoiseField:
        """The noise that ``scatter`` implies under the present parameters."""
        varies = self.variance > 0
        return NoiseField(scatter.pooled, None if may_skip(~varies) else self.mode(scatter), varies)

    def fit(self, scatter: Scatter, *, restarts: int, must_vary: bool = False) -> None:
        """Fit the process, and keep it only if it explains ``scatter`` better than a constant."""
        is_too_few, is_new = scatter.dof.sum(-1) < 3, self.variance == 0
        if scatter.X.shape[-2] < 2 or may_skip(is_too_few):
            self.variance.zero_()
            return
        if not may_skip(~is_new):
            self._maximise(scatter, *_log_estimates(scatter), max(restarts, 1), only=is_new)
        working = self.mode(scatter)
        self._maximise(scatter, working.y, working.noise, restarts)
        gain = self._evidence(scatter) - scatter.log_likelihood(per_point(scatter.pooled).log())
        self.variance.mul_(((gain >= _cost_of_varying(scatter.X)) | must_vary) & ~is_too_few)

    def snapshot(self) -> dict[str, Any]:
        """Its parameters as plain values."""
        return {"noise_theta": self.kernel.theta.tolist(), "noise_variance": self.variance.tolist()}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Take those of a `snapshot`."""
        theta = self.variance.new_tensor(snapshot["noise_theta"])
        if theta.shape == self.kernel.theta.shape:  # Else the categories differ.
            self.kernel.set_theta(theta)
        self.variance.copy_(self.variance.new_tensor(snapshot["noise_variance"]))

    @property
    def _process(self) -> Process:
        variance = torch.where(self.variance > 0, self.variance, 1)
        return Process(self.kernel, self.kernel.theta.detach(), variance)

    def _maximise(
        self, scatter: Scatter, y: Tensor, noise: Tensor, restarts: int, only: Tensor | None = None
    ) -> None:
        """From the present parameters; or afresh, for ``only`` some members."""
        process, X = self._process, scatter.X
        likelihood = ProfileLikelihood(process, X, y, noise, known=True, present=scatter.present)
        theta, variance = (v.double().cpu().numpy() for v in (process.theta, process.variance))
        ratio = likelihood.unit / variance.reshape(-1) if only is None else None
        best = maximise_likelihood(likelihood, theta, ratio, restarts)
        is_set = torch.ones_like(self.variance, dtype=torch.bool) if only is None else only
        found = X.new_tensor(best.theta).view_as(process.theta)
        self.kernel.set_theta(found.where(is_set.unsqueeze(-1), process.theta))
        found = X.new_tensor(best.variance).view_as(self.variance)
        self.variance.copy_(found.where(is_set, self.variance))

    def mode(self, scatter: Scatter) -> Factor:
        """The process given working observations whose fit is the posterior mode."""
        error = 2 / scatter.dof
        process = Factor(self._process, scatter.X, _log_estimates(scatter)[0], error)
        log_variance = process.fitted()
        for _ in range(_SCORING_STEPS):
            excess = scatter.deviance / (scatter.dof * log_variance.exp()) - 1
            # The cap keeps one wild run from throwing the step far past the mode.
            process = process.given(log_variance + excess.minimum(1 + 6 * error.sqrt()))
            step = process.fitted() - log_variance
            if may_skip(is_settled := step.abs().amax(-1, keepdim=True) < _SETTLED):
                break
            log_variance = log_variance + _DAMPING * step * ~is_settled
        return process

    def _evidence(self, scatter: Scatter) -> Tensor:
        """Laplace's approximation to the log marginal likelihood."""
        process = self.mode(scatter)
        return scatter.log_likelihood(process.fitted()) - process.complexity()


def _cost_of_varying(X: Tensor) -> float:
    return _COST_OF_VARYING + X.shape[-1] / 2


def _log_estimates(scatter: Scatter) -> tuple[Tensor, Tensor]:
    """Log sample variances less their bias, and their variances."""
    half = scatter.dof.clamp_min(1) / 2
    bias = half.digamma() - half.log()
    error = half.polygamma(1) / scatter.dof.clamp_max(1)
    return (scatter.deviance / scatter.dof).log() - bias, error
