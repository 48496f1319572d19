"""The frequentist route: regression on an orthogonal basis (Koehler and Owen, 1996, section 6)."""

from collections.abc import Iterator
from itertools import combinations, pairwise, product
from typing import NamedTuple, Self

import torch
from torch import Tensor

from seqdesign._errors import InputError, unknown, whole_number
from seqdesign.models._dataset import Dataset
from seqdesign.models._device import tensor_like
from seqdesign.models._orthogonal_bases import BASES, Basis
from seqdesign.models._portable import Plain, constant_noise, part
from seqdesign.models._predictor import Predictor

_ESTIMATORS = ("least-squares", "projection")
_MAX_DEGREE = 14
_MAX_TERMS = 2000


class _Estimate(NamedTuple):
    coefficients: Tensor
    root: Tensor  # Its Gram matrix is their covariance.
    left_out: Tensor  # Each run's error when it is left out.
    misfit: Tensor  # The mean square of what the basis cannot express.


class OrthogonalRegression(Predictor):
    """Regression on products of orthogonal functions, whose errors come from a random design.

    The simulator is taken as fixed and the runs as a uniform random sample, so the coefficients
    have a sampling `covariance` whatever the function. The first is the integral over the box.
    That covariance errs on the safe side for a Latin hypercube or a scrambled net, and does not
    hold for runs that a criterion chose. A prediction's variance adds the mean lack of fit.

    Args:
        degree: The greatest total degree of a term. By default it is chosen by leave-one-out
            error, together with how many inputs a term may hold.
        estimator: ``"least-squares"``; or ``"projection"``, the mean of each term times the
            output, which needs no solve but is far less accurate.
        bounds: The ``2 x d`` box. By default the unit cube or, if runs lie outside, their range.
        noisy: Whether the residuals are noise, and so no part of the mean's variance.
        basis: ``"legendre"`` polynomials; ``"fourier"``, for an output that is periodic over the
            box; or Haar's ``"wavelet"``, for steps. A degree is then a frequency, or a level.

    Attributes:
        powers: ``p x d``: each term's place in the basis of each input; for a polynomial,
            its degree.
        coefficients: ``p`` numbers. The terms have a mean square of one over the box.

    Example:
        >>> model = OrthogonalRegression(train_X, train_Y).fit()
        >>> model.coefficients[0], model.covariance[0, 0].sqrt()  # The integral and its error.
    """

    bounds: Tensor
    train_X: Tensor
    train_targets: Tensor
    powers: Tensor
    coefficients: Tensor
    _root: Tensor
    _left_out: Tensor
    _misfit: Tensor

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        degree: int | None = None,
        estimator: str = "least-squares",
        bounds: Tensor | None = None,
        noisy: bool = False,
        *,
        basis: str = "legendre",
    ) -> None:
        super().__init__()
        data = Dataset.checked(train_X, train_Y)
        X, y = data.X, data.y
        if estimator not in _ESTIMATORS:
            raise InputError(unknown("estimator", estimator, _ESTIMATORS))
        if basis not in BASES:
            raise InputError(unknown("basis", basis, BASES))
        if len(y) < 2:
            raise InputError("Regression needs at least two runs.")
        self._degree = None if degree is None else whole_number("degree", degree, 0)
        self._estimator, self._noisy, self._basis = estimator, noisy, basis
        for name, value in (("bounds", _box(X, bounds)), ("train_X", X), ("train_targets", y)):
            self.register_buffer(name, value)
        self._use([(0,) * X.shape[-1]])

    @property
    def covariance(self) -> Tensor:
        """The estimated sampling covariance of the coefficients."""
        return self._root.T @ self._root

    def fit(self) -> Self:
        """Choose the terms unless ``degree`` is given, estimate them, and return the model."""
        (n, dim), basis = self.train_X.shape, BASES[self._basis]
        if self._degree is None:
            self._use(min(_bases(basis, dim, min(2 * n // 3, _MAX_TERMS)), key=self._error))
        elif powers := _powers(basis, dim, self._degree, dim, min(n - 1, _MAX_TERMS)):
            self._use(powers)
        else:
            raise InputError(
                f"Degree {self._degree} in {dim} inputs has more terms than {n} runs can fit, or "
                f"than the limit of {_MAX_TERMS}. Lower it, or leave it out."
            )
        return self

    def noise_variance(self, X: Tensor) -> Tensor:
        return self._misfit * self._noisy + X.new_zeros(X.shape[:-1])

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Each output's mean and variance given the others."""
        variance = self._marginals(self.train_X)[1] + self.noise_variance(self.train_X)
        return self.train_targets - self._left_out, variance

    def get_extra_state(self) -> Tensor:
        """The terms in use, which decide the rest of ``state_dict``. :meta private:"""
        return self.powers

    def set_extra_state(self, state: Tensor) -> None:
        """Estimate the coefficients of these terms. :meta private:"""
        self._use(state.tolist())

    @property
    def _runs(self) -> Tensor:
        return self.train_X

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        terms = self._terms(X)
        variance = (terms @ self._root.T).square().sum(-1) + self._misfit * (not self._noisy)
        return terms @ self.coefficients, variance

    def _covariance(self, X: Tensor) -> Tensor:
        image = self._terms(X) @ self._root.T
        own = self._misfit * (1e-6 if self._noisy else 1)
        return image @ image.mT + torch.diag_embed(own.expand(X.shape[:-1]))

    def _portable(self) -> Plain:
        return part(
            "Regression",
            basis=self._basis,
            box=self.bounds,
            powers=self.powers,
            coefficients=self.coefficients,
            error_root=self._root.T,
            misfit=self._misfit * (not self._noisy),
            run_noise=constant_noise(self.noise_variance(self._runs[:1]).item()),
        )

    def _terms(self, X: Tensor, powers: Tensor | None = None) -> Tensor:
        powers = self.powers if powers is None else powers
        u = (X - self.bounds[0]) / (self.bounds[1] - self.bounds[0])
        table = BASES[self._basis].table(u, max(int(powers.max()) + 1, 2))
        terms = table[..., 0, powers[:, 0]]
        for column in range(1, X.shape[-1]):
            terms = terms * table[..., column, powers[:, column]]
        return terms

    def _error(self, powers: list[tuple[int, ...]]) -> float:
        return float(self._estimate(powers).left_out.square().mean().nan_to_num(torch.inf))

    def _use(self, powers: list[tuple[int, ...]]) -> None:
        names = ("powers", "coefficients", "_root", "_left_out", "_misfit")
        values = torch.tensor(powers, device=self.train_X.device), *self._estimate(powers)
        for name, value in zip(names, values, strict=True):
            self.register_buffer(name, value, persistent=False)

    def _estimate(self, powers: list[tuple[int, ...]]) -> _Estimate:
        y, eps = self.train_targets, torch.finfo(self.train_X.dtype).eps
        terms = self._terms(self.train_X, torch.tensor(powers, device=y.device))
        n, p = terms.shape
        if self._estimator == "projection":
            each = terms * y.unsqueeze(-1)
            coefficients = each.mean(0)
            left_out = y - (terms * (n * coefficients - each)).sum(-1) / (n - 1)
            influence = (each - coefficients) / (n * (n - p)) ** 0.5
        else:
            solver = torch.linalg.pinv(terms).T
            coefficients, leverage = y @ solver, (terms * solver).sum(-1)
            left_out = (y - terms @ coefficients) / (1 - leverage).clamp_min(eps**0.5)
            # The sandwich estimate, in its jackknife form (MacKinnon and White, 1985).
            influence = solver * left_out.unsqueeze(-1)
        misfit = (y - terms @ coefficients).square().sum() / (n - p)
        least = (eps**1.5 * y.square().mean()).clamp_min(torch.finfo(y.dtype).tiny ** 0.4)
        return _Estimate(coefficients, torch.linalg.qr(influence)[1], left_out, misfit + least)


def _box(X: Tensor, given: Tensor | None) -> Tensor:
    if given is None:
        low, high = X.aminmax(dim=0)
        if low.min() >= 0 and high.max() <= 1:
            return torch.stack([torch.zeros_like(low), torch.ones_like(high)])
        return torch.stack([low, torch.where(high > low, high, low + 1)])
    bounds = tensor_like(X, given)
    if bounds.shape != (2, X.shape[-1]) or not (bounds[0] < bounds[1]).all():
        raise InputError(f"bounds must be 2 x {X.shape[-1]}, with the lower row below the upper.")
    return bounds


def _bases(basis: Basis, dim: int, most: int) -> Iterator[list[tuple[int, ...]]]:
    """The bases worth comparing: of each degree, with one input a term, two, three or any."""
    yield [(0,) * dim]
    for order in sorted({min(order, dim) for order in (1, 2, 3, dim)}):
        for degree in range(min(order, 4), _MAX_DEGREE + 1):
            if not (powers := _powers(basis, dim, degree, order, most)):
                break
            yield powers


def _powers(
    basis: Basis, dim: int, degree: int, order: int, most: int
) -> list[tuple[int, ...]] | None:
    """The terms up to ``degree`` that hold at most ``order`` inputs; None if over ``most``."""
    terms = [(0, (0,) * dim)]
    for size in range(1, min(order, degree) + 1):
        for inputs in combinations(range(dim), size):
            for totals in combinations(range(1, degree + 1), size):
                degrees = (t - s for s, t in pairwise((0, *totals)))
                for places in product(*map(basis.of_degree, degrees)):
                    own = dict(zip(inputs, places, strict=True))
                    terms.append((totals[-1], tuple(own.get(k, 0) for k in range(dim))))
                    if len(terms) > most:
                        return None
    return [powers for _, powers in sorted(terms, key=lambda term: term[0])]
