"""Variants of expected improvement, for the least value of an output or the greatest.

Plain expected improvement is BoTorch's ``LogExpectedImprovement``. Unlike it, these minimise by
default, as their papers do.
"""

from collections.abc import Sequence

import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.probability.utils import log_phi, ndtr, phi
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from seqdesign._errors import InputError, finite_number, whole_number
from seqdesign.criteria._base import OPTIMISATION, ComputedInLogs
from seqdesign.criteria._batch import for_each_model
from seqdesign.criteria._normal import log_improvement, log_probability, marginals
from seqdesign.criteria._sampled import log_mean_improvement
from seqdesign.models import moments_at, sites_of

_NEGLIGIBLE = 1e-30
# The gains of a least-squares fit shrink by many decades.
_SHARP_CORNER = 1e-14


class GeneralisedEI(ComputedInLogs):
    r"""The expectation of the improvement on ``best_f``, raised to a power.

    A higher ``power`` explores more (Schonlau, Welch and Jones, 1998). At 1 it is expected
    improvement, and at 0 the probability of improvement.
    """

    def __init__(
        self, model: Model, best_f: float | Tensor, power: int = 2, maximize: bool = False
    ) -> None:
        super().__init__(model)
        self.best_f, self.sign = for_each_model("best_f", best_f), -1 if maximize else 1
        self.power = whole_number("power", power, 0)

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        mean, sd = marginals(self.model, X)
        return log_improvement(self.sign * (self.best_f - mean), sd, self.power)


class WeightedEI(AnalyticAcquisitionFunction):
    r"""Expected improvement with its two terms weighted.

    With ``u = (best_f - mean) / sd`` it is ``sd (weight u Phi(u) + (1 - weight) phi(u))``
    (Sóbester, Leary and Keane, 2005). A ``weight`` below a half explores more.
    """

    def __init__(
        self, model: Model, best_f: float | Tensor, weight: float = 0.5, maximize: bool = False
    ) -> None:
        super().__init__(model)
        self.best_f, self.sign = for_each_model("best_f", best_f), -1 if maximize else 1
        self.weight = _checked_weight(weight)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score ``batch x 1 x d`` points; returns ``batch``."""
        mean, sd = marginals(self.model, X)
        u = self.sign * (self.best_f - mean) / sd
        return sd * (self.weight * u * ndtr(u) + (1 - self.weight) * phi(u))


class QuantileEI(ComputedInLogs):
    r"""Expected improvement of a lower quantile, for minimising a noisy output.

    With ``q(x) = f(x) - alpha sd(x)``, and ``q_min`` its least estimate among the runs, the
    improvement is ``max(0, q_min - q(x))`` (Ranjan, 2013; equation 7.5 of Bingham, Ranjan and
    Welch, 2014).

    Args:
        X_baseline: The ``n x d`` points that give ``q_min``. By default the model's own.
        maximize: Seek the largest upper quantile instead.
        power: Of the improvement, as in `GeneralisedEI`.
        weight: On its two terms, as in `WeightedEI`. It needs a ``power`` of 1. Above a half, the
            score can be negative, so it is raised to zero.
    """

    goals = OPTIMISATION

    def __init__(
        self,
        model: Model,
        X_baseline: Tensor | None = None,
        alpha: float = 1.96,
        maximize: bool = False,
        *,
        power: int = 1,
        weight: float | None = None,
    ) -> None:
        super().__init__(model)
        self.power = whole_number("power", power, 0)
        self.weight = None if weight is None else _checked_weight(weight)
        if weight is not None and self.power != 1:
            raise InputError("A weight needs a power of 1. Leave one of the two out.")
        self.alpha, self.sign = finite_number("alpha", alpha), -1 if maximize else 1
        baseline = sites_of(model).X if X_baseline is None else X_baseline
        with torch.no_grad():
            mean, variance = moments_at(model, baseline)
        quantiles = self.sign * mean - self.alpha * variance.sqrt()
        self.best_quantile = for_each_model("The best quantile", quantiles.amin(-1))

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        mean, sd = marginals(self.model, X)
        gain = self.best_quantile - (self.sign * mean - self.alpha * sd)
        plain = log_improvement(gain, sd, self.power)
        if self.weight is None:
            return plain
        # It is weight times the plain one, plus (1 - 2 weight) sd phi(u).
        ratio = (sd.log() + log_phi(gain / sd) - plain).exp()
        return plain + (self.weight + (1 - 2 * self.weight) * ratio).clamp_min(_NEGLIGIBLE).log()


class ConstrainedEI(ComputedInLogs):
    r"""Expected improvement times the probability that further outputs lie in their intervals.

    The outputs are taken to be independent (Schonlau, Welch and Jones, 1998).

    Args:
        best_f: The best value among the runs that meet the constraints. While there is none, pass
            None, and the score is the probability alone.
        constraints: For each further output, ``(model, low, high)``. A bound may be infinite.
    """

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor | None,
        constraints: Sequence[tuple[Model, float, float]],
        maximize: bool = False,
    ) -> None:
        super().__init__(model)
        self.best_f = None if best_f is None else for_each_model("best_f", best_f)
        self.constraints, self.sign = list(constraints), -1 if maximize else 1

    @t_batch_mode_transform(expected_q=1)
    def log_forward(self, X: Tensor) -> Tensor:
        score = X.new_zeros(X.shape[:-2])
        if self.best_f is not None:
            score = self._log_improvement(X, self.best_f)
        for model, low, high in self.constraints:
            score = score + log_probability(*marginals(model, X), low, high)
        return score

    def _log_improvement(self, X: Tensor, best_f: Tensor) -> Tensor:
        mean, sd = marginals(self.model, X)
        return log_improvement(self.sign * (best_f - mean), sd)


class CompositeEI(ConstrainedEI):
    r"""`ConstrainedEI` of a formula, from draws of its outputs (Astudillo and Frazier, 2019).

    A sum of squares near zero is far from Gaussian. For a model with no ``marginal_draws``, it is
    the closed form.
    """

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor | None,
        constraints: Sequence[tuple[Model, float, float]] = (),
        maximize: bool = False,
    ) -> None:
        super().__init__(model, best_f, constraints, maximize)

    def _log_improvement(self, X: Tensor, best_f: Tensor) -> Tensor:
        draws = getattr(self.model, "marginal_draws", lambda X: None)(X.squeeze(-2))
        if draws is None:
            return super()._log_improvement(X, best_f)
        return log_mean_improvement(self.sign * (best_f - draws), corner=_SHARP_CORNER)


def _checked_weight(weight: float) -> float:
    if not 0 <= finite_number("weight", weight) <= 1:
        raise InputError(f"weight must be from 0 to 1, not {weight!r}.")
    return float(weight)
