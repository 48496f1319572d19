"""Criteria for a level that look one run ahead, at the whole contour.

Each is the expected fall in a measure of uncertainty, summed over weighted integration points.
They take ``integration_points``, ``replications`` and ``weights`` as `IMSE` does. Given a list as
``level``, they sum over the levels too.
"""

from collections.abc import Sequence

import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor
from torch.special import ndtr

from seqdesign._errors import finite_number, whole_number
from seqdesign.criteria._batch import above_levels, checked_levels
from seqdesign.criteria._imse import IMSE
from seqdesign.criteria._lookahead import Lookahead
from seqdesign.criteria._normal import indicator_covariance, log_density

# Farther from the level than this many standard deviations, a point's side is settled.
_SETTLED = 25.0


class TargetedIMSE(IMSE):
    r"""`IMSE` weighted by the prediction's density at the level.

    The weight at ``u`` is ``N(level; mean(u), sd(u)^2 + width^2)`` (Picheny et al., 2010), scaled
    so that the weights sum to one.
    """

    takes_output_levels = True
    takes_several_levels = True

    def __init__(
        self,
        model: Model,
        level: float | Tensor | Sequence[float],
        integration_points: Tensor,
        replications: int = 1,
        weights: Tensor | None = None,
        width: float = 0.0,
    ) -> None:
        super().__init__(model, integration_points, replications, weights)
        mean, variance = self.lookahead.present()
        variance = variance + finite_number("width", width) ** 2
        gaps = above_levels(mean, checked_levels(level))
        targeting = log_density(gaps, variance.unsqueeze(-2)).logsumexp(-2)
        self.lookahead.weights = (self.lookahead.weights.log() + targeting).softmax(-1)


class _SideOfLevel(AnalyticAcquisitionFunction):
    """Knows, at each integration point, how many standard deviations above each level it is."""

    takes_output_levels = True
    takes_several_levels = True

    def __init__(
        self,
        model: Model,
        level: float | Tensor | Sequence[float],
        integration_points: Tensor,
        replications: int = 1,
        weights: Tensor | None = None,
    ) -> None:
        super().__init__(model)
        replications = whole_number("replications", replications)
        self._ahead = Lookahead(model, integration_points, replications, weights)
        # A score is costly, and large only near these, so a study's search starts from them.
        self.promising_points = integration_points
        mean, self._variance = self._ahead.present()
        z = above_levels(mean, checked_levels(level)) / self._variance.sqrt().unsqueeze(-2)
        self._z = z.clamp(-_SETTLED, _SETTLED)

    def _share_learnt(self, X: Tensor) -> Tensor:
        """``batch x levels x k``: the share of each point's variance that the runs remove."""
        margin = torch.finfo(X.dtype).eps ** 0.75
        share = (self._ahead.reduction(X) / self._variance).clamp(margin, 1 - margin)
        return share.unsqueeze(-2).expand(*share.shape[:-1], *self._z.shape[-2:])


class SUR(_SideOfLevel):
    r"""Stepwise uncertainty reduction: the expected fall in the mean of ``p (1 - p)``.

    ``p`` is the probability of being above the level (Bect et al., 2012; in the closed form of
    Chevalier et al., 2014).
    """

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        fall = indicator_covariance(self._z, None, self._share_learnt(X))
        return self._ahead.integral(fall.sum(-2))


class VorobevDeviation(_SideOfLevel):
    r"""The expected fall in the volume that the Vorob'ev set gets wrong.

    That set holds the points whose probability of being above the level passes a threshold, which
    is chosen to give the set the expected volume and is held for the step (Chevalier, 2013).
    """

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        z, learnt, cut = self._z, self._share_learnt(X), self._threshold()
        above = ndtr(z)
        now = torch.where(z >= cut, ndtr(-z), above)
        # In standard deviations of the coming shift in the mean: how far inside the set it is.
        inside = ((z - cut * (1 - learnt).sqrt()) / learnt.sqrt()).clamp(-_SETTLED, _SETTLED)
        independent = above * ndtr(-inside) + ndtr(-z) * ndtr(inside)
        after = independent - 2 * indicator_covariance(z, inside, learnt.sqrt())
        return self._ahead.integral((now - after).sum(-2))

    def _threshold(self) -> Tensor:
        """The z-score from which a point belongs to the set."""
        z, order = self._z.sort(descending=True)
        weights = self._ahead.weights.unsqueeze(-2).expand_as(z).gather(-1, order)
        volume = (weights * ndtr(z)).sum(-1, keepdim=True)
        row = (weights.cumsum(-1) - weights / 2 < volume).sum(-1, keepdim=True)
        return z.gather(-1, (row - 1).clamp_min(0)).clamp(-3, 3)
