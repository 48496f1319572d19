"""Criteria that score a whole batch of runs together."""

from collections.abc import Sequence

import torch
from botorch.acquisition import AcquisitionFunction, MCAcquisitionFunction
from botorch.models.model import Model
from botorch.sampling import MCSampler
from botorch.utils.safe_math import log_fatplus, logmeanexp
from botorch.utils.transforms import concatenate_pending_points, t_batch_mode_transform
from torch import Tensor

from seqdesign._errors import positive_number, whole_number
from seqdesign.criteria._batch import above_levels, checked_levels
from seqdesign.criteria._lookahead import Lookahead
from seqdesign.criteria._sampled import normal_sample
from seqdesign.models import stable_cholesky

_DRAWS = 256
_ROUNDING = 1e-3


class qContourEI(MCAcquisitionFunction):
    r"""The expected greatest `ContourEI` improvement among ``q`` points, by Monte Carlo.

    Args:
        level: A number, or a list of several, of which the nearest counts.
        sampler: By default 256 quasi-random draws, the same at every call.
        X_pending: Points that join every batch.

    Example:
        >>> optimize_acqf(qContourEI(model, 0.75), bounds, q=4, num_restarts=8, raw_samples=512)
    """

    takes_output_levels = True
    is_joint = True
    takes_several_levels = True

    def __init__(
        self,
        model: Model,
        level: float | Tensor | Sequence[float],
        alpha: float = 1.96,
        sampler: MCSampler | None = None,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model, sampler, X_pending=X_pending)
        self._levels = checked_levels(level)
        self.alpha = positive_number("alpha", alpha)

    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x q x d`` points; returns ``batch``."""
        return self._score(X, in_logs=False)

    def log_forward(self, X: Tensor) -> Tensor:
        """The logarithm of `forward`, with the band's edge rounded to give it a slope."""
        return self._score(X, in_logs=True)

    @concatenate_pending_points
    @t_batch_mode_transform()
    def _score(self, X: Tensor, in_logs: bool) -> Tensor:
        posterior = self.model.posterior(X)
        variance = posterior.variance.squeeze(-1).clamp_min(torch.finfo(X.dtype).tiny ** 0.4)
        if self.sampler is None:
            root = stable_cholesky(posterior.distribution.covariance_matrix)
            errors = (root @ X.new_tensor(normal_sample(_DRAWS, X.shape[-2])).T).movedim(-1, 0)
            draws = posterior.mean.squeeze(-1) + errors
        else:
            draws = self.sampler(posterior).squeeze(-1)
        gain = self.alpha**2 - above_levels(draws, self._levels).square().amin(-2) / variance
        if not in_logs:
            return (variance * gain.clamp_min(0)).amax(-1).mean(0)
        log_gain = log_fatplus(gain.clamp_min(-1e12), tau=gain.new_tensor(_ROUNDING))
        return logmeanexp((variance.log() + log_gain).amax(-1), dim=0)


class qIMSE(AcquisitionFunction):
    r"""How far runs at ``q`` points together would lower the integrated mean squared error.

    It is exact: the weighted mean over ``u`` of ``c(u, X) (c(X, X) + noise)^-1 c(X, u)``. The
    other arguments are those of `IMSE`.

    Args:
        X_pending: Points that join every batch.
    """

    is_joint = True

    def __init__(
        self,
        model: Model,
        integration_points: Tensor,
        replications: int = 1,
        weights: Tensor | None = None,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model)
        replications = whole_number("replications", replications)
        self.lookahead = Lookahead(model, integration_points, replications, weights)
        self.set_X_pending(X_pending)

    @concatenate_pending_points
    @t_batch_mode_transform()
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x q x d`` points; returns ``batch``."""
        return self.lookahead.integral(self.lookahead.joint_reduction(X))
