"""A Gaussian process for the log variance of one run.

The evidence at each point is a ``deviance``: a sum of squares that is the noise variance times a
chi-squared variable with ``dof`` degrees of freedom. The log of a sample variance is biased and
fails at zero, so it only starts the fit. Fisher scoring on the deviances finishes it, which is
unbiased for any distribution of the noise (a double model in the sense of Smyth, 1989).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from seqdesign.models._batch import per_point
from seqdesign.models._cholesky import CholeskyPosterior
from seqdesign.models._device import HoldsTensors, may_skip
from seqdesign.models._kernels import Setting, make_kernel
from seqdesign.models._likelihoods._likelihood import Likelihood, settle
from seqdesign.models._optimise import optimised
from seqdesign.models._portable import Plain, constant_noise, portable_process
from seqdesign.models._process import Parameters, Process
from seqdesign.models._replicates import NEXT_TO_NONE
from seqdesign.models._sites import Normal, Sites

_DAMPING = 0.75
# In the log of the variance.
_SETTLED = 0.02
# Minus the log prior odds of heteroscedastic noise, besides a half for each input.
_ODDS_AGAINST_VARYING = 1.5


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
        """The log likelihood of the deviances at these log variances, up to a constant."""
        return -(self.dof * log_variance + self.deviance / log_variance.exp()).sum(-1) / 2

    def log_estimates(self) -> Tensor:
        """The log sample variances, less their bias."""
        half = self.dof.clamp_min(1) / 2
        return (self.deviance / self.dof).log() - half.digamma() + half.log()


@dataclass(frozen=True, eq=False, kw_only=True)
class _ChiSquaredLikelihood(Likelihood):
    """Deviances, whose latent value is the log variance. Its sites are those of Fisher scoring.

    Attributes:
        log_variance: The estimate about which the sites were made linear.
    """

    scatter: Scatter
    log_variance: Tensor | None = None
    most_sweeps: ClassVar[int] = 12

    def updated(self, marginals: Normal) -> Self:
        now, (_, deviance, dof) = marginals.mean, self.scatter
        if self.log_variance is not None:
            step = now - self.log_variance
            if may_skip(is_settled := step.abs().amax(-1, keepdim=True) < _SETTLED):
                return replace(self, is_settled=True)
            now = self.log_variance + _DAMPING * step * ~is_settled
        # The cap keeps one wild run from throwing the step far past the mode.
        excess = (deviance / (dof * now.exp()) - 1).minimum(1 + 6 * self.sites.noise.sqrt())
        return replace(self, sites=Sites(now + excess, self.sites.noise), log_variance=now)


@dataclass(frozen=True, eq=False)
class NoiseSurface(HoldsTensors):
    """The noise variance everywhere: a constant ``level``, unless it ``varies``.

    Attributes:
        process: The prior of the log variance.
        varies: For each member of a batch, whether the process is used.
        posterior: The process given the runs, once it has seen any.
    """

    process: Process
    level: Tensor
    varies: Tensor
    posterior: CholeskyPosterior | None = None

    @classmethod
    def constant(
        cls, X: Tensor, level: Tensor, categories: Mapping[int, int] | None = None
    ) -> Self:
        """A surface for the points ``X`` that does not vary until it is `fitted`."""
        kernel = make_kernel("matern52", Setting(X, categories=categories))
        return cls(Process.of(kernel, torch.ones_like(level)), level, level < 0)

    def median(self, X: Tensor) -> Tensor:
        """The median of the variance at ``... x d`` points."""
        return self._or_level(X, self.posterior.mean(X) if self.posterior else None)

    def expected(self, X: Tensor) -> Tensor:
        """The mean of the variance at ``... x d`` points, which suits a run not yet made."""
        if self.posterior is None:
            return self.median(X)
        mean, variance = self.posterior.marginals(X)
        return self._or_level(X, mean + variance.tanh() / 2)  # Far out, the lognormal mean is wild.

    def given(self, scatter: Scatter) -> Self:
        """The surface that ``scatter`` implies under the present parameters."""
        posterior = None if may_skip(~self.varies) else mode_of(self.process, scatter)
        return replace(self, level=scatter.pooled, posterior=posterior)

    def fitted(self, scatter: Scatter, restarts: int, kind: str = "auto") -> Self:
        """The surface with the parameters that ``scatter`` makes likeliest.

        Args:
            kind: With ``"auto"`` it varies only if that has more evidence than a constant. With
                ``"constant"`` it never does, and otherwise it does if there are runs enough.
        """
        X, is_enough = scatter.X, (scatter.dof.sum(-1) >= 3) & (kind != "constant")
        if X.shape[-2] < 2 or may_skip(~is_enough):
            return replace(self, varies=0 * self.level > 0).given(scatter)

        # If the noise was constant, the process has no earlier optimum to climb from.
        is_warm, (value, noise, _) = may_skip(self.varies), mode_of(self.process, scatter).sites
        data, restarts = (X, value, noise, True, scatter.present), max(restarts, not is_warm)
        process = optimised(self.process, *data, warm=True, restarts=restarts)[0]
        process = replace(process, nugget=0.0)
        posterior = mode_of(process, scatter)
        found = type(self)(process, scatter.pooled, is_enough, posterior)
        # Laplace's approximation to the log evidence, less that of a constant.
        gain = scatter.log_likelihood(posterior.fitted()) - found.penalty()
        gain -= scatter.log_likelihood(per_point(scatter.pooled).log())
        varies = ((gain >= 0) | (kind != "auto")) & is_enough
        return replace(found, varies=varies, posterior=None if may_skip(~varies) else posterior)

    def penalty(self) -> Tensor:
        """What the freedom of a noise that varies takes from the log evidence."""
        if self.posterior is None:
            return 0 * self.level
        prior = _ODDS_AGAINST_VARYING + self.posterior.X.shape[-1] / 2
        return (self.posterior.complexity() + prior) * self.varies

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters as plain values. A variance of zero means that the noise is constant."""
        return {
            "noise_level": self.level.tolist(),
            "noise_theta": self.process.theta.tolist(),
            "noise_variance": (self.process.variance * self.varies).tolist(),
        }

    def restored(self, parameters: Parameters, may_vary: bool = True) -> Self:
        """A surface with these `parameters`, which has seen no runs."""
        level, theta, variance = (self.level.new_tensor(parameters[key]) for key in self.parameters)
        if theta.shape != self.process.theta.shape:  # The categories differ.
            theta = self.process.theta
        process = replace(self.process, theta=theta, variance=variance.where(variance > 0, 1))
        return type(self)(process, level, (variance > 0) & may_vary)

    def portable(self, least: float) -> Plain:
        """`expected`, kept above ``least``, for an exported model."""
        if self.posterior is None:
            return constant_noise(max(self.level.item(), least))
        return constant_noise(least) | {"process": portable_process(self.posterior)}

    def _or_level(self, X: Tensor, log_variance: Tensor | None) -> Tensor:
        if log_variance is None:
            return per_point(self.level) + X.new_zeros(X.shape[:-1])
        return log_variance.exp().where(per_point(self.varies), per_point(self.level))


def mode_of(process: Process, scatter: Scatter) -> CholeskyPosterior:
    """Laplace's approximation to the posterior of the log variance."""
    sites = Sites(scatter.log_estimates(), 2 / scatter.dof)
    first = CholeskyPosterior(process, scatter.X, sites)
    start = _ChiSquaredLikelihood(scatter.X, sites, is_settled=False, scatter=scatter)
    # The sites' noise never changes, so one factor serves, and their variances are not needed.
    found = settle(start, lambda sites: Normal(first.given(sites.value).fitted(), None))
    return first.given(found.sites.value)
