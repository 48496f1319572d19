"""The covariance of several fidelities of one simulator (Kennedy and O'Hagan, 2000)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._kernels._correlation import Correlation, Lengthscale, Ranges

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

    ``theta`` holds that of each of ``shapes``, and then for each fidelity but the lowest the log
    of its own variance, and its factor.

    Args:
        shapes: For each fidelity, a kernel of the other inputs.
        column: That of the fidelity, which is equally spaced from 0 to the top one at 1.
    """

    runs: Tensor

    def __init__(self, shapes: Sequence[Correlation], column: int, noisy: bool) -> None:
        super().__init__()
        self.shapes: Any = torch.nn.ModuleList(shapes)
        self.column, self._above, self._is_noisy = column, len(shapes) - 1, noisy
        start = torch.tensor([_SIZE, 1.0], dtype=torch.float64, device="cpu")
        self.links = torch.nn.Parameter(start.repeat_interleave(self._above))

    @property
    def theta(self) -> Tensor:
        return torch.cat([*(shape.theta for shape in self.shapes), self.links], dim=-1)

    def set_theta(self, theta: Tensor) -> None:
        for shape, own in self.each(theta):
            shape.set_theta(own)
        self.links.data.copy_(theta[..., -2 * self._above :])

    def adapt(self, X: Tensor, lengthscale: Lengthscale | None, warp: bool) -> None:
        if lengthscale is not None and np.size(lengthscale) == X.shape[-1]:
            lengthscale = self.others(torch.as_tensor(lengthscale).to(X))
        for shape in self.shapes:
            shape.adapt(self.others(X), lengthscale, warp)
        self.links.data = self.links.data.to(X).expand(*X.shape[:-2], -1).clone()
        self._set_sizes(X)
        self.register_buffer("runs", X.reshape(-1, *X.shape[-2:])[0], persistent=False)

    def categorise(self, counts: Mapping[int, int], X: Tensor, y: Tensor | None) -> None:
        others = {k - (k > self.column): n for k, n in counts.items() if k != self.column}
        for shape in self.shapes if others else ():
            shape.categorise(others, self.others(X), y)
        self._set_sizes(X)

    def _set_sizes(self, X: Tensor) -> None:
        own = self.shapes[-1].ranges(self.others(X))
        self._size, self._lengths = len(own.low), np.flatnonzero(own.is_length).tolist()
        self._usual = math.log(_LENGTH * math.sqrt(X.shape[-1] - 1))

    def ranges(self, X: Tensor) -> Ranges:
        each = [shape.ranges(self.others(X)) for shape in self.shapes]
        low, high = np.repeat([_SIZE_BOUNDS, _FACTOR_BOUNDS], self._above, axis=0).T
        origin = torch.cat([*(own.origin for own in each), 0 * self.links.detach().to(X)], dim=-1)
        return Ranges(
            origin,
            np.concatenate([*(own.low for own in each), low]),
            np.concatenate([*(own.high for own in each), high]),
            np.pad(each[0].is_length, (0, origin.shape[-1] - self._size)),
            np.concatenate([*(own.precision for own in each), 0 * low]),
        )

    def log_prior(self, theta: Tensor) -> Tensor:
        sizes, factors = self._links(theta)
        total = -(((sizes - _SIZE) / _SIZE_SD) ** 2).sum(-1) / 2
        total = total - _POOLING * ((factors - 1) / _FACTOR_SCALE).square().log1p().sum(-1)
        for level, (shape, own) in enumerate(self.each(theta)):
            total = total + shape.log_prior(own)
            if level:
                total = total + self._handicap(level, own, sizes[..., level - 1])
            if level and self._lengths:
                middle = (lengths := own[..., self._lengths]).mean(-1, keepdim=True)
                total = total - _POOLING * (lengths - middle).square().log1p().sum(-1)
                total = total - ((middle[..., 0] - self._usual) / _LENGTH_SD) ** 2 / 2
        return total

    def _handicap(self, level: int, theta: Tensor, size: Tensor) -> Tensor | float:
        """Takes back what the likelihood gains by a small difference, for each parameter one run's.

        With few runs some long, faint process fits them by chance, and would be sure and wrong.
        Noise caps what a long one gains. So then its shape is free from two runs a parameter.
        """
        X = self.others(self.runs[self._level(self.runs) == level]).to(theta)
        if (free := len(X) - 1) < 1:
            return 0.0
        own = self.shapes[level].between(X, X, theta) + _JITTER * torch.diag(X.new_ones(len(X)))
        share = min((len(self._lengths) + 2) / free, 1)
        of_shape = max(2 * share - 1, 0) if self._is_noisy else share
        return (share * free * size + of_shape * torch.linalg.slogdet(own + _OFFSET).logabsdet) / 2

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        a = self.others(x1)
        b, (offsets, sizes) = a if x2 is x1 else self.others(x2), self.variances(theta)
        first, second = self._shares(x1, theta), self._shares(x2, theta)
        total = (first * offsets.unsqueeze(-2)) @ second.mT
        for k, (shape, own) in enumerate(self.each(theta)):
            pairs = (sizes[..., k, None] * first[..., k]).unsqueeze(-1) * second[..., None, :, k]
            total = total + pairs * shape.between(a, b, own)
        return total

    def at_itself(self, X: Tensor, theta: Tensor) -> Tensor:
        shares, (offsets, sizes) = self._shares(X, theta).square(), self.variances(theta)
        total = (shares * offsets.unsqueeze(-2)).sum(-1)
        for k, (shape, own) in enumerate(self.each(theta)):
            total = total + shares[..., k] * sizes[..., k, None] * shape.at_itself(
                self.others(X), own
            )
        return total

    def lengths(self, theta: Tensor) -> Tensor:
        """Those of the lowest fidelity. Its own column has the range of the fidelities."""
        own = self.shapes[0].plain_lengths(theta[..., : self._size])
        parts = own[..., : self.column], torch.ones_like(own[..., :1]), own[..., self.column :]
        return torch.cat(parts, dim=-1)

    def each(self, theta: Tensor) -> Iterator[tuple[Any, Tensor]]:
        """Each fidelity's kernel, with its part of ``theta``."""
        for k, shape in enumerate(self.shapes):
            yield shape, theta[..., k * self._size : (k + 1) * self._size]

    def others(self, X: Tensor) -> Tensor:
        """Points without their fidelity."""
        return torch.cat([X[..., : self.column], X[..., self.column + 1 :]], dim=-1)

    def variances(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Those of each fidelity's own offset, and of its own process."""
        sizes, pad = self._links(theta)[0].exp(), torch.nn.functional.pad
        return pad(_OFFSET * (1 + sizes), (1, 0)), pad(sizes, (1, 0), value=1.0)

    def loadings(self, theta: Tensor) -> Tensor:
        """``... x levels x levels``: in each fidelity, the factor on each one's own part."""
        factors = self._links(theta)[1]
        own = torch.eye(len(self.shapes), dtype=theta.dtype, device=theta.device)
        rows = [own[0].expand(*factors.shape[:-1], -1)]
        for k in range(self._above):
            rows.append(factors[..., k, None] * rows[-1] + own[k + 1])
        return torch.stack(rows, dim=-2)

    def _links(self, theta: Tensor) -> tuple[Tensor, ...]:
        return theta[..., -2 * self._above :].chunk(2, dim=-1)

    def _shares(self, X: Tensor, theta: Tensor) -> Tensor:
        level = torch.nn.functional.one_hot(self._level(X), len(self.shapes))
        return level.to(theta) @ self.loadings(theta)

    def _level(self, X: Tensor) -> Tensor:
        return (X[..., self.column].detach() * self._above).round().clamp(0, self._above).long()
