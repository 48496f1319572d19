"""The regression part of universal kriging: a constant, then further terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from seqdesign._errors import InputError, unknown
from seqdesign.models._device import HoldsTensors, tensor_like
from seqdesign.models._kernels._correlation import frame
from seqdesign.models._slopes import Slopes

TrendChoice = str | Callable[[Tensor], Tensor]

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True)
class Trend(HoldsTensors):
    """The terms of a trend, and what is known of their coefficients beforehand.

    Attributes:
        choice: A key of `DEGREES`, or the user's function.
        centre: ``... x 1 x d``: polynomials are taken about it, which keeps their digits.
        adds_constant: Whether the user's function leaves the constant out.
        kept: Which terms to use, if some are combinations of earlier ones at the runs.
        at_slopes: The terms' own derivatives, where derivatives are observed.
        prior: ``p x (p + 1)`` pseudo-observations of unit variance: terms, then outputs.
    """

    choice: TrendChoice = "constant"
    centre: Tensor | None = None
    adds_constant: bool = True
    kept: Tensor | None = None
    at_slopes: Tensor | None = None
    prior: Tensor | None = None

    def __call__(self, X: Tensor) -> Tensor:
        """The terms at ``... x m x d`` points, as ``... x m x p``."""
        terms = self._all_terms(X)
        return terms if self.kept is None else terms[..., self.kept]

    def times(self, weights: Tensor, X: Tensor) -> Tensor:
        """``... x r x p`` weights times the terms: ``... x r x m``, or what broadcasts to it."""
        return weights if self.choice == "constant" else weights @ self(X).mT

    def in_given_terms(self, coefficients: Tensor) -> Tensor:
        """``... x p`` coefficients as those of every term, in the inputs' own units."""
        if self.kept is not None:
            whole = coefficients.new_zeros(*coefficients.shape[:-1], len(self.kept))
            whole[..., self.kept] = coefficients
            coefficients = whole
        if self.centre is None:
            return coefficients
        # The polynomial is a quadratic form in (1, x - centre), which is linear in (1, x).
        size = self.centre.shape[-1] + 1
        i, j = self._pairs(self.centre)
        form = coefficients.new_zeros(*coefficients.shape[:-1], size, size)
        form[..., i, j] = coefficients
        shift = torch.diag_embed(torch.ones_like(form[..., 0]))
        shift[..., 1:, 0] = -self.centre.squeeze(-2)
        form = shift.mT @ form @ shift
        return (form + form.mT.triu(1))[..., i, j]

    def pseudo_runs(self, centre: Tensor) -> Tensor:
        """The rows of ``prior``, for outputs from which a ``... x 1 x 1`` centre has been taken."""
        assert self.prior is not None
        terms, outputs = self.prior[:, :-1], self.prior[:, -1:] - self.prior[:, :1] * centre
        return torch.cat([terms.expand(*outputs.shape[:-1], -1), outputs], dim=-1)

    def _all_terms(self, X: Tensor) -> Tensor:
        if self.choice == "constant":
            return torch.ones_like(X[..., :1])
        if callable(self.choice):
            terms = self.choice(X)
            terms = terms.unsqueeze(-1) if terms.dim() < X.dim() else terms
            return _after_ones(terms) if self.adds_constant else terms
        z = _after_ones(X if self.centre is None else X - self.centre)
        i, j = self._pairs(X)
        return z if self.choice == "linear" else z[..., i] * z[..., j]

    def _pairs(self, X: Tensor) -> Tensor:
        size = X.shape[-1] + 1
        return torch.triu_indices(1 if self.choice == "linear" else size, size, device=X.device)


CONSTANT = Trend()


def term_count(name: str, dim: int) -> int:
    """How many terms a named trend has, the constant included."""
    if name not in DEGREES:
        raise InputError(unknown("trend", name, DEGREES))
    return math.comb(dim + DEGREES[name], dim)


def as_trend(choice: TrendChoice, prior: Any, X: Tensor, slopes: Slopes | None) -> Trend:
    """Check a user's trend against the runs."""
    if callable(choice):
        trend = Trend(choice, adds_constant=not (_tried(choice, X)[..., 0] == 1).all())
    elif term_count(str(choice), X.shape[-1]) > 1:
        trend = Trend(choice, frame(X)[0].unsqueeze(-2) if prior is None else None)
    elif prior is None and slopes is None:
        return CONSTANT
    else:
        trend = CONSTANT
    rows = trend(X) if slopes is None else torch.cat([slopes.of(trend), trend(X)])
    count, size = rows.shape[-2:]
    if prior is not None:
        trend = replace(trend, prior=_pseudo_runs(prior, size, X))
    elif size >= count > 0 and size > 1:
        raise InputError(
            f"The trend has {size} terms, and {count} distinct runs cannot fit those and a "
            "variance too. Use a simpler trend, more runs, or a trend_prior."
        )
    elif not (kept := _independent(rows)).all():
        trend = replace(trend, kept=kept)
    return trend if slopes is None else replace(trend, at_slopes=slopes.of(trend))


def _after_ones(terms: Tensor) -> Tensor:
    return torch.nn.functional.pad(terms, (1, 0), value=1.0)


def _tried(function: Callable[[Tensor], Tensor], X: Tensor) -> Tensor:
    """The terms at the runs. They are asked for with a leading dimension, as a search will."""
    try:
        terms: Any = function(X.unsqueeze(0))
    except (IndexError, RuntimeError, TypeError) as error:
        terms = error
    if not isinstance(terms, Tensor) or (1, *X.shape[:-1]) not in (terms.shape, terms.shape[:-1]):
        found = f"shape {tuple(terms.shape)}" if isinstance(terms, Tensor) else repr(terms)
        raise InputError(
            "The trend must take ... x d points to a tensor of ... x p terms, as X[..., :2] does; "
            f"for X of shape {(1, *X.shape)} it gave {found:.200}."
        )
    if not terms.isfinite().all():
        raise InputError("A term of the trend is not finite at one of the runs.")
    return terms if terms.dim() > X.dim() else terms.unsqueeze(-1)


def _independent(rows: Tensor) -> Tensor:
    """Which columns are no combination of those before them, in any member of a batch."""
    columns = torch.nn.functional.normalize(rows.double(), dim=-2, eps=1e-300)
    lengths = torch.linalg.qr(columns).R.diagonal(dim1=-2, dim2=-1).abs()
    return lengths.reshape(-1, rows.shape[-1]).amin(0) > torch.finfo(rows.dtype).eps ** 0.7


def prior_moments(prior: Any, size: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """A user's ``(mean, covariance)`` as ``size`` means and a matrix."""
    try:
        mean, spread = (tensor_like(like, v) for v in prior)
        covariance = spread if spread.shape == (size, size) else spread.expand(size).diag()
        return mean.expand(size), covariance
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"trend_prior must be (mean, covariance) for the trend's {size} terms, the constant "
            f"first. Each is one number or {size}, and the covariance may be a matrix."
        ) from None


def _pseudo_runs(prior: Any, size: int, like: Tensor) -> Tensor:
    mean, covariance = prior_moments(prior, size, like)
    root, failed = torch.linalg.cholesky_ex(covariance)
    if failed or not (root + mean).isfinite().all() or not covariance.allclose(covariance.T):
        raise InputError("trend_prior needs a finite mean and a positive definite covariance.")
    known = torch.cat([torch.ones_like(mean).diag(), mean.unsqueeze(-1)], dim=-1)
    return torch.linalg.solve_triangular(root, known, upper=False)
