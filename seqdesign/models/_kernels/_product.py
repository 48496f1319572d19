"""Correlations that are products over the inputs, with one length scale each.

``theta`` holds the log length scales; then any shape parameters; then any bends of a warp; then
any `Latent` places of categories. ``r`` holds the scaled gaps along each input, with the inputs
first: ``... x d x m x n``.
"""

import math

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._kernels._correlation import Correlation, ParameterGroup, Setting
from seqdesign.models._kernels._latent import Latent, category_columns
from seqdesign.models._kernels._warp import stretch

# The length scale, in gaps between categories, at which they say nothing of each other.
_UNRELATED = 0.05
_MAX_BEND, _BEND_PRIOR = 8.0, 0.25


class ProductKernel(Correlation):
    """A product of one factor an input, each a function of ``r = rate * gap / lengthscale``.

    Args:
        shapes: The groups of its shape parameters.
    """

    has_lengthscale = takes_categories = True
    rate = 1.0

    def __init__(self, setting: Setting, *shapes: ParameterGroup) -> None:
        super().__init__(setting)
        X, _, lengthscale, warp = setting
        columns = category_columns(X, self.categories)
        if columns and self.dim == 1 and lengthscale is None:
            # With no other input, nothing shows that two categories are alike.
            columns, lengthscale = [], _UNRELATED / columns[0].steps
        is_number = np.ones(self.dim)
        is_number[[column.axis for column in columns]] = 0
        lengths = self._lengths(lengthscale)
        groups = [lengths._replace(origin=lengths.origin * X.new_tensor(is_number)), *shapes]
        self.is_warped = setting.lengthscale is None if warp is None else warp
        self._first_bend = sum(group.start.shape[-1] for group in groups)
        if self.is_warped:  # Categories do not bend.
            reach = _MAX_BEND * is_number
            groups.append(ParameterGroup(0 * self.span, -reach, reach, _BEND_PRIOR))
        if columns:
            self.latent = Latent(columns)
            groups += self.latent.groups(X)
        self._lay_out(*groups)

    def correlation(self, r: Tensor, theta: Tensor) -> Tensor:
        """The ``... x m x n`` correlations at these scaled gaps."""
        raise NotImplementedError

    def log_gradient(self, r: Tensor, theta: Tensor) -> Tensor:
        """The log correlation's derivatives in the length scales and shapes, which come first."""
        raise NotImplementedError

    def relative_slopes(self, r: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """``k'(r) / (r k(r))`` and ``k''(r) / k(r)`` of a factor ``k`` that is smooth at zero."""
        raise NotImplementedError

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        r = self._differences(x1, x2, theta) * self.rates(theta)
        return self.correlation(r.abs() if r.requires_grad else r.abs_(), theta)

    def with_slopes(self, x1: Tensor, x2: Tensor, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The correlations; and, for each input, their log's first two derivatives in ``x1``.

        The derivatives are in the warped inputs.
        """
        differences, rates = self._differences(x1, x2, theta), self.rates(theta)
        r = differences.abs() * rates
        first, second = self.relative_slopes(r, theta)
        first = first * rates.square() * differences
        return self.correlation(r, theta), first, second * rates.square() - first.square()

    def lengths(self, theta: Tensor) -> Tensor:
        """As they would be if neighbouring categories were a typical gap apart."""
        lengths = super().lengths(theta)
        for column, gaps in self.latent.gaps(theta) if self.latent else ():
            lengths[..., column.axis] /= column.steps * gaps.mean((-1, -2))
        return lengths

    def rates(self, theta: Tensor) -> Tensor:
        """``... x d x 1 x 1``: the factors from gaps to ``r``."""
        return torch.rsub(self.per_input(theta, 0), math.log(self.rate)).exp()

    def bends(self, theta: Tensor) -> Tensor:
        """``... x d x 1``, if there is a warp."""
        return theta[..., self._first_bend : self._first_bend + self.dim, None]

    def positions(self, X: Tensor) -> Tensor:
        """``... x m x d`` points as ``... x d x m``, from -1/2 to 1/2 over the runs."""
        return (X.mT - self.centre.unsqueeze(-1)) / self.span.unsqueeze(-1)

    def placed(self, X: Tensor, theta: Tensor) -> Tensor:
        """``... x m x d`` points as ``... x d x m``. A warp keeps the units at the centre."""
        if not self.is_warped:
            return X.mT.contiguous()
        return self.span.unsqueeze(-1) * stretch(self.positions(X), self.bends(theta)).contiguous()

    def per_input(self, theta: Tensor, position: int) -> Tensor:
        """The log length scales, or from 1 a shape parameter, as ``... x d x 1 x 1``."""
        return theta[..., position * self.dim : (position + 1) * self.dim, None, None]

    def _differences(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        first = self.placed(x1, theta)
        found = first.unsqueeze(-1) - (first if x2 is x1 else self.placed(x2, theta)).unsqueeze(-2)
        return found if self.latent is None else self.latent.put(found, x1, x2, theta)
