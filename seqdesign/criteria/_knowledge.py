"""The knowledge gradient: what runs at a point are expected to add to the final choice."""

import math
from collections.abc import Sequence
from functools import partial

import torch
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from scipy.special import ndtri
from torch import Tensor
from torch.special import erfcx, log_ndtr

from seqdesign._errors import InputError, finite_number, positive_number, probability
from seqdesign.criteria._base import OPTIMISATION, ComputedInLogs
from seqdesign.criteria._batch import require_one
from seqdesign.models import covariance_with, mean_at, moments_at, noise_variance

_TINY = 1e-12


class KnowledgeGradient(ComputedInLogs):
    r"""The expected gain in the best mean from more runs (Frazier, Powell and Dayanik, 2009).

    Runs at ``x`` will move the predicted lead of a rival ``u`` over the best point by a normal
    amount, of standard deviation ``|c(x, u) - c(x, best)| / sqrt(c(x, x) + tau^2(x) / runs)``. The
    score is the largest expected lead among the rivals and ``x`` itself. That is the knowledge
    gradient for unrelated alternatives, and a lower bound on it otherwise.

    With constraints, a lead counts by the probability that its point will then meet each with
    ``limit_confidence``. So does the loss if the best point no longer will.

    Args:
        rivals: The ``k x d`` points among which the choice lies, the most promising first.
        constraints: For each further output, ``(model, low, high)``. A bound may be infinite.
        replications: The runs that the point will get.
        runs_ahead: The runs to look ahead by, if that is more. A few seldom change a choice, so a
            short view undervalues close rivals.
        indifference: A lead up to this size is worth nothing. It is on the model's scale.

    Example:
        >>> criterion = KnowledgeGradient(model, rivals=alternatives, replications=10)
        >>> best, _ = optimize_acqf_discrete(criterion, q=1, choices=alternatives)
    """

    goals = OPTIMISATION
    takes_batches = False
    weighs_replicates = True

    def __init__(
        self,
        model: Model,
        rivals: Tensor,
        constraints: Sequence[tuple[Model, float, float]] = (),
        maximize: bool = False,
        *,
        replications: int = 1,
        runs_ahead: float = 1.0,
        limit_confidence: float = 0.95,
        indifference: float = 0.0,
    ) -> None:
        super().__init__(model)
        require_one(model, self)
        if not isinstance(rivals, Tensor) or rivals.dim() != 2 or not len(rivals):
            raise InputError("rivals must be a k x d tensor with at least one row.")
        runs = max(positive_number("runs_ahead", runs_ahead), replications)
        self.promising_points, self.sign = rivals, -1 if maximize else 1
        self.indifference = finite_number("indifference", indifference)
        self._needed = float(ndtri(probability("limit_confidence", limit_confidence)))
        with torch.no_grad():
            self._objective = _Outlook(model, rivals, runs)
            self._limits = [(_Outlook(m, rivals, runs), low, high) for m, low, high in constraints]
        loss, is_sure = self.sign * self._objective.mean, torch.ones_like(rivals[:, 0]).bool()
        for outlook, low, high in self._limits:
            is_sure &= _margin(outlook.mean, low, high) >= self._needed * outlook.variance.sqrt()
        # With no point that is sure, any that becomes so is a gain.
        none = 2 * loss.max() - loss.min() + _TINY
        first, second = torch.cat([loss[is_sure], none.expand(2)]).topk(2, largest=False).values
        self._least, self._fallback = first, (second - first).clamp_min(_TINY)
        best = int(loss.where(is_sure, math.inf).argmin())
        self._best = slice(best, best + 1) if is_sure.any() else slice(0)

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        flat = X.reshape(-1, X.shape[-1])
        mean, _, shift = self._objective(flat)
        log_sure, log_lost = torch.zeros_like(shift), []
        is_sure = torch.ones_like(shift, dtype=torch.bool)
        for outlook, low, high in self._limits:
            level, variance, moved = outlook(flat)
            margin, after = _margin(level, low, high), (variance - moved**2).clamp_min(_TINY**2)
            room = (margin - self._needed * after.sqrt()) / (moved.abs() + _TINY)
            log_sure = log_sure + log_ndtr(room)
            is_sure &= margin >= self._needed * variance.sqrt()
            log_lost.append(log_ndtr(-room[:, self._best]) + self._fallback.log())
        shift = shift - shift[:, self._best].sum(-1, keepdim=True)
        # A lead that a sure point has already is no gain from these runs.
        lead = self._least - self.sign * mean
        lead = torch.where(is_sure, -lead.abs(), lead) - self.indifference
        gains = _log_expected_excess(lead, shift.abs() + _TINY) + log_sure
        gains[:, self._best] = -math.inf
        terms = torch.hstack([gains.amax(-1, keepdim=True), *log_lost])
        return terms.logsumexp(-1).view(X.shape[:-2])


class _Outlook:
    """What ``runs`` at a point would do to one model's predictions at the rivals."""

    def __init__(self, model: Model, rivals: Tensor, runs: float) -> None:
        self._model, self._runs, self._against = model, runs, covariance_with(model, rivals)
        self.mean, self.variance = moments_at(model, rivals)
        self._mean_at = getattr(model, "mean_at", partial(mean_at, model))

    def __call__(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The mean, variance and signed sd of the change: at each rival, and last at ``X``."""
        variance, covariance = self._against(X)
        spread = (variance + noise_variance(self._model, X) / self._runs).sqrt()

        def joined(theirs: Tensor, own: Tensor) -> Tensor:
            return torch.cat([theirs.expand(len(X), -1), own.unsqueeze(-1)], dim=-1)

        shift = joined(covariance, variance) / spread.unsqueeze(-1)
        return joined(self.mean, self._mean_at(X)), joined(self.variance, variance), shift


def _margin(mean: Tensor, low: float, high: float) -> Tensor:
    return torch.minimum(mean - low, high - mean)


def _log_expected_excess(mean: Tensor, sd: Tensor) -> Tensor:
    """``log E max(N(mean, sd^2), 0)``. There is one for each pair, so it takes no quadrature."""
    z = (mean / sd).abs()
    near = z.clamp_max(1e3)  # Beyond that the difference cancels, and is 1 / z^2.
    tail = torch.log1p(-near * math.sqrt(math.pi / 2) * erfcx(near / math.sqrt(2)))
    tail = tail - 2 * (z.clamp_min(1e3) / 1e3).log() - (z**2 + math.log(2 * math.pi)) / 2 + sd.log()
    return torch.where(mean > 0, torch.logaddexp(mean.clamp_min(_TINY).log(), tail), tail)
