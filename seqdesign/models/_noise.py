"""A Gaussian process for the log variance of one run.

The evidence at each point is a ``deviance``: a sum of squares that is the noise variance times a
chi-squared variable with ``dof`` degrees of freedom. The log of a sample variance is biased and
fails at zero, so it only starts the fit. Fisher scoring on the deviances finishes it, which is
unbiased for any distribution of the noise (a double model in the sense of Smyth, 1989).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._factor import Factor
from seqdesign.models._kernels import Matern52
from seqdesign.models._likelihood import ProfileLikelihood

_SCORING_STEPS = 12
_DAMPING = 0.75
_SETTLED = 0.02

# The log likelihood that varying noise must gain, besides a half for each input.
_COST_OF_VARYING = 1.5


class Scatter(NamedTuple):
    """What ``n`` points say about the noise."""

    X: Tensor
    deviance: Tensor
    dof: Tensor

    @property
    def pooled(self) -> Tensor:
        """The best constant variance."""
        return self.deviance.sum() / self.dof.sum()

    def log_likelihood(self, log_variance: Tensor) -> float:
        """Up to a constant."""
        return -float((self.dof * log_variance + self.deviance / log_variance.exp()).sum()) / 2


class NoiseField(NamedTuple):
    """The noise variance everywhere: ``level``, or the process's prediction if there is one."""

    level: Tensor
    process: Factor | None = None

    def __call__(self, X: Tensor) -> Tensor:
        if self.process is None:
            return self.level.expand(X.shape[:-1])
        return self.process.mean(X).exp()

    def expected(self, X: Tensor) -> Tensor:
        """The mean of the variance rather than its median, for a run not yet made."""
        if self.process is None:
            return self(X)
        mean, variance = self.process.marginals(X)
        return (mean + variance.tanh() / 2).exp()  # Far from all runs the lognormal mean is wild.


class NoiseModel(torch.nn.Module):
    """The parameters of the log-variance process. A ``variance`` of zero means constant noise."""

    variance: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.kernel = Matern52(dim)
        self.register_buffer("variance", torch.zeros(()))

    def field(self, scatter: Scatter) -> NoiseField:
        """The noise that ``scatter`` implies under the present parameters."""
        return NoiseField(scatter.pooled, self._mode(scatter) if self.variance > 0 else None)

    def fit(self, scatter: Scatter, *, restarts: int, must_vary: bool = False) -> None:
        """Fit the process, and keep it only if it explains ``scatter`` better than a constant."""
        if len(scatter.X) < 2 or scatter.dof.sum() < 3:
            self.variance.zero_()
            return
        if self.variance == 0:
            self._maximise(scatter.X, *_log_estimates(scatter), max(restarts, 1))
        working = self._mode(scatter)
        self._maximise(scatter.X, working.y, working.noise, restarts)
        gain = self._evidence(scatter) - scatter.log_likelihood(scatter.pooled.log())
        if gain < _COST_OF_VARYING + scatter.X.shape[-1] / 2 and not must_vary:
            self.variance.zero_()

    def _maximise(self, X: Tensor, y: Tensor, noise: Tensor, restarts: int) -> None:
        likelihood = ProfileLikelihood(self.kernel, X, y, noise, known=True)
        best = likelihood.maximise(
            np.array(self.kernel.theta.tolist()),
            likelihood.unit / float(self.variance) if self.variance > 0 else None,
            fixed_lengthscale=False,
            restarts=restarts,
        )
        self.kernel.set_theta(X.new_tensor(best.theta))
        self.variance.fill_(best.variance)

    def _mode(self, scatter: Scatter) -> Factor:
        """The process given working observations whose fit is the posterior mode."""
        correlate = partial(self.kernel.between, theta=self.kernel.theta.detach())
        error = 2 / scatter.dof
        process = Factor(
            correlate, self.variance.clone(), scatter.X, _log_estimates(scatter)[0], error
        )
        log_variance = process.fitted()
        for _ in range(_SCORING_STEPS):
            excess = scatter.deviance / (scatter.dof * log_variance.exp()) - 1
            # The cap keeps one wild run from throwing the step far past the mode.
            process = process.given(log_variance + excess.minimum(1 + 6 * error.sqrt()))
            step = process.fitted() - log_variance
            if step.abs().max() < _SETTLED:
                break
            log_variance = log_variance + _DAMPING * step
        return process

    def _evidence(self, scatter: Scatter) -> float:
        """Laplace's approximation to the log marginal likelihood."""
        process = self._mode(scatter)
        mode = process.fitted()
        roughness = ((mode - process.trend.view(())) * (process.y - mode) / process.noise).sum()
        volume = (process.cholesky.diagonal().square() * self.variance / process.noise).log().sum()
        return scatter.log_likelihood(mode) - float(roughness + volume) / 2


def _log_estimates(scatter: Scatter) -> tuple[Tensor, Tensor]:
    """Log sample variances less their bias, and their variances."""
    half = scatter.dof.clamp_min(1) / 2
    bias = half.digamma() - half.log()
    error = half.polygamma(1) / scatter.dof.clamp_max(1)
    return (scatter.deviance / scatter.dof).log() - bias, error
