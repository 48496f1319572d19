"""A trend in the user's units, in the form that a model on the unit cube takes."""

from collections.abc import Callable, Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models import DEGREES, NotPortable, prior_moments, term_count
from seqdesign.space import Space, parse_term, term_of, with_leaves

Terms = Callable[[np.ndarray], np.ndarray]

_STEP = 1e-5


def trend_options(space: Space, trend: Any, prior: Any) -> tuple[dict[str, Any], int]:
    """The model's ``trend`` and ``trend_prior``, and the number of terms."""
    if isinstance(trend, str):
        size = term_count(trend, space.dim - len(space.domain.categories))
    if not isinstance(trend, str) or (
        (prior is not None or space.domain.categories) and trend != "constant"
    ):
        trend = _OnUnitCube(space, trend)
        size = trend.size
    if prior is None:
        return {"trend": trend}, size
    if isinstance(prior, Mapping) and prior.keys() == {"mean", "covariance"}:
        prior = prior["mean"], prior["covariance"]
    moments = prior_moments(prior, size, torch.zeros((), dtype=torch.float64, device="cpu"))
    return {"trend": trend, "trend_prior": [part.tolist() for part in moments]}, size


def _terms(space: Space, trend: Any) -> Terms:
    """The function from ``m x d`` points to their terms."""
    if isinstance(trend, str):
        names = [n for k, n in enumerate(space.varying) if k not in space.domain.categories]
        is_log = [getattr(space.inputs[name], "log", False) for name in names]
        products = list(combinations_with_replacement(range(len(names) + 1), DEGREES[trend]))

        def polynomial(points: np.ndarray) -> np.ndarray:
            points = points[:, np.isin(space.names, names)].astype(float)
            z = np.insert(np.log(points, out=points.copy(), where=is_log), 0, 1, axis=1)
            return z[:, products].prod(axis=-1)

        return polynomial
    if callable(trend):
        of_x = space.taking_array(trend)
        return lambda points: np.array([of_x(x) for x in points], float).reshape(len(points), -1)
    if not (isinstance(trend, list | tuple) and trend and all(isinstance(t, str) for t in trend)):
        raise InputError(
            'trend must be "constant", "linear", "quadratic", a list of terms such as '
            f'["a", "a * log(b)"], or a function of x that returns the terms; not {trend!r}.'
        )
    parsed = [parse_term(text, space.names) for text in trend]
    return lambda points: np.column_stack([term(points) for term in parsed])


class _OnUnitCube:
    """Terms in the user's units, the constant first, as a function of tensors on the unit cube."""

    def __init__(self, space: Space, trend: Any) -> None:
        self._space, self._given, self._terms = space, trend, _terms(space, trend)
        sample = space.domain.sample(16, np.random.default_rng(0))
        try:
            values = self._terms(space.from_unit(sample))
        except Exception as error:
            raise InputError(f"The trend fails: {type(error).__name__}: {error}") from error
        self._adds_constant = not (values[:, 0] == 1).all()
        self.size = self.values(sample).shape[-1]

    def __call__(self, X: Tensor) -> Tensor:
        return _ByDifferences.apply(X, self.values)

    def portable_terms(self) -> list[Any]:
        """The trend's terms as plain values, for an exported model."""
        space, given = self._space, self._given
        if callable(given):
            raise NotPortable("a trend that is a function")

        def leaf(name: str) -> Any:
            if name not in space.varying:
                return float(space.inputs[name].low)
            if space.axis(name) in space.domain.categories:
                raise NotPortable("a trend in the names of categories")
            return ["given", space.axis(name)]

        if not isinstance(given, str):
            terms = [with_leaves(term_of(text, space.names), leaf) for text in given]
            return [1] * self._adds_constant + terms
        names = [n for k, n in enumerate(space.varying) if k not in space.domain.categories]
        axes = [["log", leaf(n)] if getattr(space.inputs[n], "log", 0) else leaf(n) for n in names]
        products = combinations_with_replacement([1, *axes], DEGREES[given])
        return [["multiply", *[*factors, 1, 1][:2]] for factors in products]

    def values(self, unit: np.ndarray) -> np.ndarray:
        points = self._space.from_unit(unit).reshape(-1, len(self._space.names))
        values = self._terms(points)
        for point in points[~np.isfinite(values).all(axis=1)]:
            raise InputError(f"A term of the trend is not finite at {point.tolist()}.")
        values = np.insert(values, 0, 1, axis=1) if self._adds_constant else values
        return values.reshape(*unit.shape[:-1], -1)


class _ByDifferences(torch.autograd.Function):
    """A NumPy function on the unit cube, with a gradient by differences that stay inside it."""

    @staticmethod
    def forward(context: Any, X: Tensor, function: Terms) -> Tensor:
        context.points, context.function = X.detach().double().cpu().numpy(), function
        return X.new_tensor(function(context.points))

    @staticmethod
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None]:
        points = context.points[..., None, :]
        steps = _STEP * np.eye(points.shape[-1])
        low, high = np.maximum(points - steps, points.clip(None, 0)), points + steps
        high = np.minimum(high, points.clip(1, None))
        slopes = (context.function(high) - context.function(low)) / (high - low).sum(-1)[..., None]
        return (weights.new_tensor(slopes) @ weights.unsqueeze(-1)).squeeze(-1), None
