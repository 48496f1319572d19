"""Criteria built on the integrated mean squared error of the prediction (Chen and Zhou, 2014)."""

import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign._errors import InputError, positive_number, whole_number
from seqdesign.criteria._lookahead import Lookahead
from seqdesign.criteria._sites import at_sites
from seqdesign.models import moments_at, noise_variance, sites_of


class IMSE(AnalyticAcquisitionFunction):
    r"""How far runs at a point would lower the integrated mean squared error.

    With ``c`` the posterior covariance and ``tau^2`` the noise variance, it is the weighted mean
    over ``u`` of ``c(x, u)^2 / (c(x, x) + tau^2(x) / replications)``. That holds for a new point
    and for a replicate alike.

    Args:
        integration_points: ``k x d`` points that stand for the space.
        replications: The number of runs that the point would get.
        weights: ``k`` weights, scaled here to sum to one. By default they are equal.

    Example:
        >>> IMSE(model, integration_points=grid, replications=20)(candidates.unsqueeze(-2))
    """

    def __init__(
        self,
        model: Model,
        integration_points: Tensor,
        replications: int = 1,
        weights: Tensor | None = None,
    ) -> None:
        super().__init__(model)
        replications = whole_number("replications", replications)
        self.lookahead = Lookahead(model, integration_points, replications, weights)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        return self.lookahead.integral(self.lookahead.reduction(X))


class MIMSE(IMSE):
    r"""`IMSE` with a bonus for replicating where the relative error is still large.

    The IMSE that would remain is multiplied, at a point already run, by
    ``penalty / (1 + eta (u - gamma))`` with ``eta = (penalty - 1) / (4 gamma)``. The score is the
    present IMSE less that product.

    Args:
        variant: The paper's number for the uncertainty ``u``. 1: the standard error of the
            point's mean over its prediction. 2: the same over the average size of the
            predictions. 3: the gap between its mean and its prediction, over the prediction.
        gamma: The tolerable value of ``u``.
        penalty: The factor at a point where ``u`` equals ``gamma``.
    """

    needs_own_units = True

    def __init__(
        self,
        model: Model,
        integration_points: Tensor,
        replications: int = 1,
        weights: Tensor | None = None,
        variant: int = 2,
        gamma: float = 0.01,
        penalty: float = 1.1,
    ) -> None:
        super().__init__(model, integration_points, replications, weights)
        if variant not in (1, 2, 3):
            raise InputError(f"variant must be 1, 2 or 3, not {variant!r}.")
        if not 1 <= positive_number("penalty", penalty) < 5:
            raise InputError(f"penalty must be from 1 to below 5, not {penalty!r}.")
        self._sites, size, error, gap = _site_errors(model)
        is_run = error.isfinite()
        typical = (size * is_run).sum(-1, keepdim=True) / is_run.sum(-1, keepdim=True)
        u = {1: error / size, 2: error / typical, 3: gap / size}[variant]
        eta = (penalty - 1) / (4 * positive_number("gamma", gamma))
        self._factor = penalty / (1 + eta * (u - gamma))
        self._imse = self.lookahead.integral(self.lookahead.present()[1])

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        reduction = super().forward(X)
        factor = at_sites(X, self._sites, self._factor, otherwise=torch.ones_like(reduction))
        return reduction + (1 - factor) * (self._imse - reduction)


class Comp(IMSE):
    r"""The comparison index: new points compete by IMSE, and old ones by their relative error.

    A new point's index is the IMSE that would remain, over the sum of that for all integration
    points, which stand for the candidates. An old point's is ``min(1 / gamma, |prediction| /
    standard error)``, over the sum of that for all old points. The smallest index wins. The score
    scales and shifts the index so that at a new point it equals `IMSE`.

    Args:
        gamma: The tolerable relative error.
    """

    needs_own_units = True

    def __init__(
        self,
        model: Model,
        integration_points: Tensor,
        replications: int = 1,
        weights: Tensor | None = None,
        gamma: float = 0.005,
    ) -> None:
        super().__init__(model, integration_points, replications, weights)
        self._sites, size, error, _ = _site_errors(model)
        precision = size / torch.maximum(positive_number("gamma", gamma) * size, error)
        imse = self.lookahead.integral(self.lookahead.present()[1])
        with torch.no_grad():
            points = integration_points.expand(*imse.shape, -1, -1)
            remaining = imse - super().forward(points.movedim(-2, 0).unsqueeze(-2))
        share = precision / precision.sum(-1, keepdim=True)
        self._site_score = imse.unsqueeze(-1) - remaining.sum(0).unsqueeze(-1) * share

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        return at_sites(X, self._sites, self._site_score, otherwise=super().forward(X))


@torch.no_grad()
def _site_errors(model: Model) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The points run; and at each, the prediction's size, the mean's error and its residual."""
    sites = sites_of(model)
    predicted, variance = moments_at(model, sites.X)
    size, reach = predicted.abs(), 2 * variance.sqrt()
    # A relative error means nothing where the mean passes through zero, and one such point would
    # take the whole budget. Then no size counts as less than the typical one.
    passes = ((predicted - reach).amin(-1, True) <= 0) & ((predicted + reach).amax(-1, True) >= 0)
    is_run = sites.count > 0
    squares = ((predicted.square() + variance) * is_run).sum(-1, True) / is_run.sum(-1, True)
    size = size.maximum(passes * squares.sqrt())
    error = (noise_variance(model, sites.X) / sites.count).sqrt()
    return sites.X, size, error, (sites.mean - predicted).abs()
