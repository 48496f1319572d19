"""The covariance of several fidelities of one simulator (Kennedy and O'Hagan, 2000)."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._batch import with_ones, without_column
from seqdesign.models._device import identity
from seqdesign.models._kernels._correlation import Correlation, ParameterGroup, Setting

# Of a fidelity's own variance, as a share of the lowest one's: the prior mean and sd of its log.
_SIZE, _SIZE_SD, _SIZE_BOUNDS = -4.0, 2.0, (-18.0, 12.0)
# Factors lie about one as Student's t does, with this scale.
_FACTOR_SCALE, _FACTOR_BOUNDS = 0.6, (-30.0, 30.0)
# The prior variance of a fidelity's offset, in units of the others that it is added to.
_OFFSET = 4.0
_JITTER = 1e-8
# A difference is expected to be smoother than the surface: its length for each root of the inputs.
_LENGTH, _LENGTH_SD, _POOLING = 0.7, 1.2, 1.5


class Autoregressive(Correlation):
    """Each fidelity is a multiple of the one below, plus an offset and a process of its own.

    ``theta`` holds that of the other inputs' kernel at each fidelity; and then, for each fidelity
    but the lowest, the log of its own variance, and its factor.

    Args:
        make: Gives a kernel of the other inputs.
        column: That of the fidelity, which is equally spaced from 0 to the top one at 1.
    """

    takes_categories = True

    def __init__(
        self,
        make: Callable[[Setting], Correlation],
        column: int,
        levels: int,
        noisy: bool,
        setting: Setting,
    ) -> None:
        super().__init__(setting)
        X, _, lengthscale, warp = setting
        self.column, self._above, self._is_noisy = column % self.dim, levels - 1, noisy
        if lengthscale is not None and np.size(lengthscale) == self.dim:
            lengthscale = self.others(torch.as_tensor(lengthscale).to(X))
        categories = {
            k - (k > self.column): n for k, n in self.categories.items() if k != self.column
        }
        self.shape = make(Setting(self.others(X), categories, lengthscale, bool(warp)))
        own, ones = self.shape.layout, X.new_ones(self._above)
        upper = [own._replace(is_length=False)] * self._above
        self._lay_out(
            own,
            *upper,
            ParameterGroup(_SIZE * ones, *_SIZE_BOUNDS),
            ParameterGroup(ones, *_FACTOR_BOUNDS),
        )
        self.runs = X.reshape(-1, *X.shape[-2:])[0]
        self._length_columns = np.flatnonzero(own.is_length).tolist()

    def log_prior(self, theta: Tensor) -> Tensor:
        sizes, factors = self._links(theta)
        total = -(((sizes - _SIZE) / _SIZE_SD) ** 2).sum(-1) / 2
        total = total - _POOLING * ((factors - 1) / _FACTOR_SCALE).square().log1p().sum(-1)
        lowest, *differences = self.each(theta)
        usual_length = math.log(_LENGTH * math.sqrt(self.dim - 1))
        for k, own in enumerate(differences):
            total = (
                total
                + self.shape.log_prior(own)
                + self._against_faint_differences(k + 1, own, sizes[..., k])
            )
            if self._length_columns:
                middle = (lengths := own[..., self._length_columns]).mean(-1, keepdim=True)
                total = total - _POOLING * (lengths - middle).square().log1p().sum(-1)
                total = total - ((middle[..., 0] - usual_length) / _LENGTH_SD) ** 2 / 2
        return total + self.shape.log_prior(lowest)

    def _against_faint_differences(self, level: int, theta: Tensor, size: Tensor) -> Tensor | float:
        """A log prior that cancels one run's gain from a faint difference, for each parameter.

        With few runs some long, faint process fits them by chance, and would be sure and wrong.
        Noise caps what a long one gains. So then its shape is free from two runs a parameter.
        """
        X = self.others(self.runs[self._level(self.runs) == level]).to(theta)
        if (free := len(X) - 1) < 1:
            return 0.0
        own = self.shape.between(X, X, theta) + _JITTER * identity(X, len(X))
        share = min((len(self._length_columns) + 2) / free, 1)
        of_shape = max(2 * share - 1, 0) if self._is_noisy else share
        return (share * free * size + of_shape * torch.linalg.slogdet(own + _OFFSET).logabsdet) / 2

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        a = self.others(x1)
        b, (offsets, sizes) = a if x2 is x1 else self.others(x2), self.variances(theta)
        first, second = self._shares(x1, theta), self._shares(x2, theta)
        total = (first * offsets.unsqueeze(-2)) @ second.mT
        for k, own in enumerate(self.each(theta)):
            pairs = (sizes[..., k, None] * first[..., k]).unsqueeze(-1) * second[..., None, :, k]
            total = total + pairs * self.shape.between(a, b, own)
        return total

    def at_itself(self, X: Tensor, theta: Tensor) -> Tensor:
        shares, (offsets, sizes) = self._shares(X, theta).square(), self.variances(theta)
        total = (shares * offsets.unsqueeze(-2)).sum(-1)
        for k, own in enumerate(self.each(theta)):
            variance = sizes[..., k, None] * self.shape.at_itself(self.others(X), own)
            total = total + shares[..., k] * variance
        return total

    def lengths(self, theta: Tensor) -> Tensor:
        """The lowest fidelity's. The fidelity's own column has its range."""
        return with_ones(self.shape.lengths(self.each(theta)[0]), self.column)

    def each(self, theta: Tensor) -> tuple[Tensor, ...]:
        """Each fidelity's part of ``theta``, for the kernel ``shape``."""
        return theta[..., : -2 * self._above].tensor_split(self._above + 1, dim=-1)

    def others(self, X: Tensor) -> Tensor:
        """Points without their fidelity."""
        return without_column(X, self.column)

    def variances(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """The variance of each fidelity's own offset, and of its own process."""
        sizes, pad = self._links(theta)[0].exp(), torch.nn.functional.pad
        return pad(_OFFSET * (1 + sizes), (1, 0)), pad(sizes, (1, 0), value=1.0)

    def loadings(self, theta: Tensor) -> Tensor:
        """``... x levels x levels``: in each fidelity, the factor on each one's own part."""
        factors = self._links(theta)[1]
        own = identity(theta, self._above + 1)
        rows = [own[0].expand(*factors.shape[:-1], -1)]
        for k in range(self._above):
            rows.append(factors[..., k, None] * rows[-1] + own[k + 1])
        return torch.stack(rows, dim=-2)

    def _links(self, theta: Tensor) -> tuple[Tensor, ...]:
        return theta[..., -2 * self._above :].chunk(2, dim=-1)

    def _shares(self, X: Tensor, theta: Tensor) -> Tensor:
        level = torch.nn.functional.one_hot(self._level(X), self._above + 1)
        return level.to(theta) @ self.loadings(theta)

    def _level(self, X: Tensor) -> Tensor:
        return (X[..., self.column].detach() * self._above).round().clamp(0, self._above).long()
