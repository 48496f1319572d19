"""Criteria for the region in which several outputs all lie within their intervals."""

import math
from collections.abc import Sequence

import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign._errors import InputError, finite_number, positive_number, unknown
from seqdesign.criteria._base import ComputedInLogs
from seqdesign.criteria._batch import require_one
from seqdesign.criteria._normal import log_band_improvement, log_probability, marginals
from seqdesign.criteria._orthants import orthant_codes
from seqdesign.models import mean_at

Interval = tuple[Model, float, float]

_CENTRES = 512


class BoundaryEI(ComputedInLogs):
    r"""Contour expected improvement at each bound, where the other outputs would be acceptable.

    It sums, over the finite bounds, `ContourEI` at the bound times the probability that every
    other output is inside its interval. So no run is spent on a stretch of one output's contour
    that another output rules out. The outputs are taken to be independent, and of like scale.

    Args:
        model: The model of the first output.
        intervals: For each output, ``(model, low, high)``. A bound may be infinite.
        outside: Seek instead the edge of the region where every output is outside its interval.
    """

    def __init__(
        self, model: Model, intervals: Sequence[Interval], alpha: float = 1.0, outside: bool = False
    ) -> None:
        super().__init__(model)
        self.outside = outside
        self.intervals, self.alpha = list(intervals), positive_number("alpha", alpha)

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        outputs = [(*marginals(model, X), low, high) for model, low, high in self.intervals]
        inside = [(_log_outside if self.outside else log_probability)(*each) for each in outputs]
        terms = [
            log_band_improvement(mean - bound, sd, self.alpha, -self.alpha, self.alpha)
            + sum(inside[:k] + inside[k + 1 :])
            for k, (mean, sd, *bounds) in enumerate(outputs)
            for bound in filter(math.isfinite, bounds)
        ]
        return torch.stack(terms).logsumexp(0)


def _log_outside(mean: Tensor, sd: Tensor, low: float, high: float) -> Tensor:
    sides = [(-math.inf, low), (high, math.inf)]
    return torch.stack([log_probability(mean, sd, *s) for s in sides if s[0] < s[1]]).logsumexp(0)


class WeightedUniform(AnalyticAcquisitionFunction):
    r"""Minus the squared weighted discrepancy that the design would have with the point added.

    This is the sequential weighted uniform design of Chuang and Hung (2010). The weight is 1 on
    the predicted boundary and falls with ``beta |mean - bound| / sd``, where ``sd`` is the
    output's spread over the runs and ``beta = sharpness * progress``. It needs no variance from
    the model, and has no slope: it is for candidates, or the best of a sample.

    Args:
        model: The model of the first output.
        intervals: For each output, ``(model, low, high)``.
        X_baseline: The design so far.
        integration_points: Equally weighted points that stand for the region.
        progress: The share of the sequential runs that this one completes.
        weight: ``"exponential"`` or ``"linear"``.
    """

    takes_batches = False

    def __init__(
        self,
        model: Model,
        intervals: Sequence[Interval],
        X_baseline: Tensor,
        integration_points: Tensor,
        progress: float = 1.0,
        weight: str = "exponential",
        sharpness: float = 4.0,
    ) -> None:
        super().__init__(model)
        require_one(model, self)
        if weight not in ("exponential", "linear"):
            raise InputError(unknown("weight", weight, ["exponential", "linear"]))
        beta = positive_number("sharpness", sharpness) * finite_number("progress", progress)
        self.weights = _weights(intervals, X_baseline, integration_points, beta, weight)
        self._share = 1 / (len(X_baseline) + 1)
        mass = torch.cat([torch.full_like(X_baseline[:, 0], self._share), -self.weights])
        generator = torch.Generator().manual_seed(0)
        rows = torch.randperm(len(integration_points), generator=generator, device="cpu")
        self._centres = integration_points[rows[:_CENTRES]]
        members = torch.cat([X_baseline, integration_points])
        self._codes, order = orthant_codes(self._centres, members).sort(dim=1)
        self._running = torch.nn.functional.pad(mass[order].cumsum(1), (1, 0))
        self._present = (mass[order] * self._excess(self._codes)).sum(1).mean()

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        excess = self._excess(orthant_codes(self._centres, X.detach().reshape(-1, X.shape[-1])))
        squared = self._present + 2 * self._share * excess.mean(0) + self._share**2
        return 0 * X.sum((-1, -2)) - squared.view(X.shape[:-2]) * 0.5 ** X.shape[-1]

    def _excess(self, codes: Tensor) -> Tensor:
        """The design's share less the weight's, in each of these orthants."""
        first, last = (torch.searchsorted(self._codes, codes, right=end) for end in (False, True))
        return self._running.gather(1, last) - self._running.gather(1, first)


@torch.no_grad()
def _weights(
    intervals: Sequence[Interval], runs: Tensor, points: Tensor, beta: float, shape: str
) -> Tensor:
    """Equations 11 to 15 of the paper."""
    nearness, is_inside = [], []
    for model, low, high in intervals:
        mean, at_runs = mean_at(model, points), mean_at(model, runs)
        gap = torch.minimum((mean - low).abs(), (mean - high).abs())
        fall = beta * gap / at_runs.std().clamp_min(torch.finfo(gap.dtype).eps)
        nearness.append((-fall).exp() if shape == "exponential" else (1 - fall).clamp_min(0))
        is_inside.append((low <= mean) & (mean <= high))
    near, inside = torch.stack(nearness), torch.stack(is_inside)
    weights = torch.where(inside.all(0), near.amax(0), torch.where(inside, 1, near).prod(0))
    weights = weights if weights.any() else torch.ones_like(weights)
    return weights / weights.sum()
