"""Models of the same runs, and the one measure that chooses among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from scipy.special import log_ndtr
from torch import Tensor

from seqdesign.models import (
    LEAST_VARIANCE,
    Beyond,
    Boundary,
    PiecewiseKriging,
    assumed_piece,
    outcome_of,
    told_beyond,
)
from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._fit import Fit, FitState
from seqdesign.surrogates._reading import Reading
from seqdesign.surrogates._scale import OutputScale


@dataclass(frozen=True)
class Candidate:
    """A fit of all the runs, and a function that gives their log evidence in the user's units."""

    fit: Fit
    weigh: Callable[[], float]

    @property
    def state(self) -> FitState:
        """That of the fit."""
        assert self.fit.state is not None
        return self.fit.state

    @cached_property
    def evidence(self) -> float:
        """What ``weigh`` gives."""
        return self.weigh()

    def worth(self, previous: FitState | None) -> float:
        """The evidence, less the price of its parts."""
        return self.evidence - price(self.state.parts, previous)


def price(parts: Sequence[str], previous: FitState | None) -> float:
    """The log evidence that these parts must gain. Those in use are not given up for a tie."""
    is_new = not set(parts) <= set(previous.parts if previous else ())
    return sum(policy.PART_COST[part] for part in parts) + policy.CHANGE_COST * is_new


def evidence_of(model: Any, scale: OutputScale) -> float:
    """That of the runs of a kriging model on ``scale``, as a density in the user's units."""
    return model.log_evidence(LEAST_VARIANCE) + jacobian(model, scale)


def jacobian(model: Any, scale: OutputScale) -> float:
    """What turns a log density of a kriging model's runs on ``scale`` into one in user's units."""
    return float(scale.of_checks.log_slope(model.results()).sum())


def with_ties(
    seen: Reading,
    fit: Fit,
    weigh: Callable[[], float],
    other: tuple[Any, Boundary] | None = None,
    may_jump: bool = False,
) -> Candidate:
    """A fit of the free runs, with any ``other`` regime, once it has been told of the tied ones.

    If it ``may_jump``, the ties can be a regime of their own.
    """
    pieces, boundary = ([fit.model], None) if other is None else ([fit.model, other[0]], other[1])
    chance = 0.0

    def joined(models: list[Any]) -> Any:
        return PiecewiseKriging.of(models, boundary, seen.is_noisy) if boundary else models[0]

    if not seen.side.any():
        rivals = [(joined([model, *pieces[1:]]), weight) for model, weight in fit.rivals]
        return Candidate(replace(fit, model=joined(pieces), rivals=rivals), weigh)
    ties = [seen.ties(fit.scale, piece) for piece in pieces]
    is_apart = np.zeros(len(ties[0].X), dtype=bool)
    if boundary is not None:
        chance -= boundary.log_probability
        is_apart, boundary = _sides(pieces, ties, boundary)
        chance += boundary.log_probability
    ties = [own.among(np.flatnonzero(is_apart == k)) for k, own in enumerate(ties)]
    models, chances = map(list, zip(*map(told_beyond, pieces, ties), strict=True))
    rivals = [(joined([told_beyond(m, ties[0])[0], *models[1:]]), w) for m, w in fit.rivals]
    chance, told = chance + sum(chances), models
    if may_jump and not boundary and chance < policy.UNLIKELY_TIES and not np.ptp(ties[0].sign):
        X, every = ties[0].X, torch.cat([fit.model.train_inputs[0], ties[0].X])
        edge = Boundary(every, np.arange(len(every)) >= len(every) - len(X), fit.model.categories)
        if edge.log_probability > chance:
            beyond = X.new_tensor(ties[0].limit + ties[0].sign)
            flat = assumed_piece(X, beyond, every, policy.FLAT_PIECE, None, seen.kernel)
            models = [fit.model, flat]
            boundary, chance, rivals, told = edge, edge.log_probability, [], pieces
    checked = fit.checked
    if checked is None and outcome_of(fit.model).name == "normal":
        checked = partial(_checked, told, [len(piece.train_targets) for piece in pieces])
    found = replace(fit, model=joined(models), rivals=rivals, checked=checked)
    return Candidate(found, lambda: weigh() + chance)


def _sides(pieces: list[Any], ties: list[Beyond], edge: Boundary) -> tuple[np.ndarray, Boundary]:
    """The likelier regime of each tie; and the boundary, given those that only one can explain."""
    first, last = (t.log_chances(t.belief_of(p)) for p, t in zip(pieces, ties, strict=True))
    X = ties[0].X
    if len(rows := np.flatnonzero(np.abs(last - first) > policy.CHANGE_COST)):
        edge = edge.given(X[rows.tolist()], (last > first)[rows])
    height = edge.height(X).cpu().numpy()
    return last + log_ndtr(height) > first + log_ndtr(-height), edge


def _checked(models: list[Any], counts: list[int]) -> tuple[Tensor, Tensor, Tensor]:
    """Leave-one-out predictions of the true runs, which come before the sites of the ties."""
    rows = [
        torch.stack([model.train_targets[:count], *(v[:count] for v in model.leave_one_out())])
        for model, count in zip(models, counts, strict=True)
    ]
    observed, mean, variance = torch.cat(rows, dim=1)
    return observed, mean, variance
