"""Categories as points in a plane, so that a fit can learn which are alike.

The idea is that of Zhang, Tao, Chen and Apley (2020). Here two categories lie
``sqrt(1 / l^2 + |z_i - z_j|^2)`` length scales apart, with ``l`` the input's own length scale. A
prior draws the places ``z`` together, so with few runs all categories are equally alike.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError, whole_number
from seqdesign._limits import MAX_CATEGORIES, within_limit
from seqdesign.models._kernels._correlation import LENGTH_BOUNDS, ParameterGroup

# Places are stored in this share of a length scale, which evens out the likelihood's curvature.
_UNIT = 0.2
# The bound on each stored coordinate, and the precision of its prior.
_LARGEST_PLACE, _PLACE_PRIOR = 5 / _UNIT, 2 * _UNIT**2
_PLANE = 2
# Above this log length scale, the places explain most of what sets the categories apart.
_EXPLAINED = 1.0


class CategoryColumn(NamedTuple):
    """An input with ``size`` categories, which lie ``1 / steps`` apart from zero.

    Attributes:
        zoom: Counted from the end of ``theta``, where the log divisor of all its places is, by
            which they follow the length scales. The places come just before it.
    """

    axis: int
    steps: int
    size: int
    zoom: int = 0

    @property
    def places(self) -> slice:
        """Where its places are in ``theta``."""
        return slice(self.zoom - _PLANE * self.size, self.zoom)

    def codes(self, X: Tensor) -> Tensor:
        """The number of the category of each of ``... x d`` points."""
        return (X[..., self.axis].detach() * self.steps).round().long().clamp(0, self.size - 1)

    def members(self, X: Tensor) -> Tensor:
        """``... x m x size``: for each point, a one in the column of its category."""
        return torch.nn.functional.one_hot(self.codes(X), self.size).to(X)


def category_columns(X: Tensor, counts: Mapping[int, int]) -> list[CategoryColumn]:
    """The inputs with three categories or more. Two are just the ends of an ordinary input.

    Args:
        counts: By column, how many categories it has, evenly spaced from 0 to 1. The runs may have
            more, at the same spacing beyond 1.
    """
    columns, zoom = list[CategoryColumn](), -1
    for index, count in reversed([*counts.items()]):
        steps = whole_number("The number of categories", count, 2) - 1
        codes = X[..., index] * steps
        if (codes - codes.round()).abs().max() > 1e-4 or codes.min() < -0.5:
            raise InputError(
                f"Column {index} has {count} categories, so it must hold only 0, 1/{steps}, "
                "and so on up to 1."
            )
        size = max(count, int(codes.max().round()) + 1)
        within_limit(f"Column {index}", size, MAX_CATEGORIES, "categories")
        if size > 2:
            columns.insert(0, CategoryColumn(index % X.shape[-1], steps, size, zoom))
            zoom = columns[0].places.start - 1
    return columns


class Latent(NamedTuple):
    """The places of the categories of some columns."""

    columns: list[CategoryColumn]

    @property
    def size(self) -> int:
        """How many entries of ``theta`` it takes."""
        return -self.columns[0].places.start

    def groups(self, like: Tensor) -> Iterator[ParameterGroup]:
        """The places' part of ``theta``."""
        # All in one spot, the places would have no slope to leave it by.
        start = 0.02 / _UNIT * like.new_tensor(np.sin(2.4 * np.arange(self.size)))
        for column in self.columns:
            yield ParameterGroup(
                start[column.places], -_LARGEST_PLACE, _LARGEST_PLACE, _PLACE_PRIOR
            )
            yield ParameterGroup(start[column.zoom, None], 0.0, LENGTH_BOUNDS[1])

    def by_shape(self, posterior: Any) -> Any:
        """Another process to start from, if that of a posterior takes categories to be unrelated.

        They are placed by the principal components of their standardised predictions at the runs.
        """
        X, process, found = posterior.X, posterior.process, None
        theta = process.theta.clone()
        for column in self.columns:
            if theta[column.axis] < _EXPLAINED:
                points = X.repeat(column.size, 1, 1)
                codes = torch.arange(column.size, device=X.device)
                points[..., column.axis] = codes[:, None] / column.steps
                curves = posterior.mean(points) / (len(X) * process.variance).sqrt()
                left, sizes, _ = torch.linalg.svd(curves - curves.mean(0), full_matrices=False)
                theta[column.places] = (left * sizes)[:, :_PLANE].flatten() / _UNIT
                theta[column.axis], theta[column.zoom] = _EXPLAINED, 0
                found = replace(process, theta=theta)
        return found

    def gaps(self, theta: Tensor) -> Iterator[tuple[CategoryColumn, Tensor]]:
        """Each column, with the ``... x k x k`` gaps that its length scale then divides."""
        for column in self.columns:
            squares = self._offsets(column, theta).square().sum(-1)
            gaps = (1 + squares * (2 * theta[..., column.axis, None, None]).exp()).sqrt()
            yield column, gaps.triu(1) + gaps.tril(-1)

    def put(self, differences: Tensor, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        """``... x d x m x n`` differences, with those of categories replaced by their gaps."""
        parts = list(differences.unbind(-3))
        for column, gaps in self.gaps(theta):
            parts[column.axis] = column.members(x1) @ gaps @ column.members(x2).mT
        return torch.stack(torch.broadcast_tensors(*parts), dim=-3)

    def gradient(self, by_others: Tensor, theta: Tensor, by_log_gap: list[Tensor]) -> Tensor:
        """The ``b x k`` gradient in ``theta``, from its two sources.

        Args:
            by_others: The gradient in every parameter but the places, with the `gaps` held.
            by_log_gap: For each input with categories, the gradient in the logs of its `gaps`.
        """
        gradient = torch.nn.functional.pad(by_others, (0, self.size))
        for column, slopes in zip(self.columns, by_log_gap, strict=True):
            offsets = self._offsets(column, theta)
            squares = offsets.square().sum(-1)
            by_square = slopes / (squares + (-2 * theta[:, column.axis, None, None]).exp())
            by_zoom = (by_square * squares).sum((1, 2))
            by_place = ((by_square + by_square.mT)[..., None] * offsets).sum(2)
            gradient[:, column.axis] += by_zoom
            gradient[:, column.zoom] = -by_zoom
            gradient[:, column.places] = (_scale(column, theta) * by_place).flatten(1)
        return gradient

    def _offsets(self, column: CategoryColumn, theta: Tensor) -> Tensor:
        places = _scale(column, theta) * theta[..., column.places].unflatten(-1, (-1, _PLANE))
        return places.unsqueeze(-2) - places.unsqueeze(-3)


def _scale(column: CategoryColumn, theta: Tensor) -> Tensor:
    return _UNIT * (-theta[..., column.zoom, None, None]).exp()
