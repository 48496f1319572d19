"""The kriging equations, served from one Cholesky factor.

With ``C = L L'`` the runs' correlations plus their relative noise, everything follows from
vectors whitened by ``L``: of the correlations to a new point, of the outputs, and of ones (the
constant trend). Leading batch dimensions broadcast throughout.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from seqdesign._errors import InputError

# Blocks of this many kernel terms stay in the processor's cache, and bound the memory.
BLOCK = 2**17


def smallest_nugget(n: int, dtype: torch.dtype) -> float:
    """The nugget that keeps the rounding of ``n`` correlations well below every eigenvalue."""
    return n * torch.finfo(dtype).eps * (200 if dtype == torch.float64 else 2)


def stable_cholesky(matrix: Tensor) -> Tensor:
    """Factorise from the lower triangle, adding to the diagonal only as much as it takes."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    jitter = smallest_nugget(matrix.shape[-1], matrix.dtype)
    while failed.any():
        if jitter > 1:
            raise InputError("The correlation matrix is not finite. Check the model's parameters.")
        jitter *= 10
        identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
        factor, failed = torch.linalg.cholesky_ex(matrix + jitter * identity)
    return factor


class Projection(NamedTuple):
    """Points, with what the runs explain of them and what the trend's error adds."""

    X: Tensor  # ... x m x d
    explained: Tensor  # ... x n x m
    trend_error: Tensor  # ... x 1 x m


class Factor:
    """A Gaussian process with an estimated constant trend, conditioned on runs.

    Args:
        correlate: The correlations between two sets of points.
        variance: The process variance.
        X: ``... x n x d`` inputs.
        y: ``... x n`` outputs.
        noise: ``... x n`` noise variances, the nugget included.
        cholesky: The factor, if it is known already.
    """

    def __init__(
        self,
        correlate: Callable[[Tensor, Tensor], Tensor],
        variance: Tensor,
        X: Tensor,
        y: Tensor,
        noise: Tensor,
        cholesky: Tensor | None = None,
    ) -> None:
        self.correlate, self.variance, self.X, self.y, self.noise = correlate, variance, X, y, noise
        self._rows = max(256, BLOCK // (X.shape[-2] * X.shape[-1]))
        if cholesky is None:
            cholesky = stable_cholesky(self._in_blocks(X, X) + torch.diag_embed(noise / variance))
        self.cholesky = cholesky
        ones = self._whiten(torch.ones_like(X[..., :1]))
        self._ones_norm = ones.square().sum(-2, keepdim=True).sqrt()
        self._ones = ones / self._ones_norm
        # Centring first keeps the digits of outputs such as 1e12 + small.
        centre = y.mean(-1, keepdim=True).unsqueeze(-1)
        outputs = self._whiten(y.unsqueeze(-1) - centre)
        along_ones = self._ones.mT @ outputs
        self.trend = centre + along_ones / self._ones_norm
        self._residual = outputs - self._ones * along_ones

    def project(self, X: Tensor) -> Projection:
        """Prepare ``... x m x d`` points for `covariance`."""
        explained = self._whiten(self._in_blocks(X, self.X).mT)
        return Projection(X, explained, 1 / self._ones_norm - self._ones.mT @ explained)

    def covariance(self, a: Projection, b: Projection) -> Tensor:
        """The posterior covariances between two sets of points."""
        explained = a.explained.mT @ b.explained - a.trend_error.mT @ b.trend_error
        return self.variance * (self._in_blocks(a.X, b.X) - explained)

    def against(self, fixed: Projection, X: Tensor) -> tuple[Tensor, Tensor]:
        """The variances at ``X``, and the covariances of ``X`` with ``fixed``."""
        at = self.project(X)
        return self.moments(at)[1], self.covariance(at, fixed)

    def moments(self, at: Projection) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance, each ``... x m``."""
        mean = (self.trend + self._residual.mT @ at.explained).squeeze(-2)
        share = 1 - at.explained.square().sum(-2) + at.trend_error.squeeze(-2).square()
        variance = self.variance * share.clamp_min(torch.finfo(share.dtype).eps)
        return mean, variance.expand_as(mean)

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """`moments` of any number of points, in bounded memory."""
        if self.y.dim() > 1:
            return self.moments(self.project(X))
        flat = X.reshape(-1, X.shape[-1])
        if len(flat) <= self._rows:
            mean, variance = self.moments(self.project(flat))
        else:
            # Filling one array keeps small results from fragmenting the freed blocks.
            mean, variance = flat.new_empty(len(flat)), flat.new_empty(len(flat))
            for start in range(0, len(flat), self._rows):
                rows = slice(start, start + self._rows)
                mean[rows], variance[rows] = self.moments(self.project(flat[rows]))
        return mean.view(X.shape[:-1]), variance.view(X.shape[:-1])

    def mean(self, X: Tensor) -> Tensor:
        """The posterior mean alone, of an unbatched factor, at ``n`` operations a point."""
        weights, flat = self._weights(), X.reshape(-1, X.shape[-1])
        blocks = [self._in_blocks(block, self.X) @ weights for block in flat.split(self._rows)]
        return (self.trend + torch.cat(blocks)).view(X.shape[:-1])

    def fitted(self) -> Tensor:
        """The posterior mean at the runs."""
        return self.y - self.noise / self.variance * self._weights().squeeze(-1)

    def given(self, y: Tensor) -> "Factor":
        """The same runs with other outputs."""
        return Factor(self.correlate, self.variance, self.X, y, self.noise, self.cholesky)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Each output's mean and variance given the others (Dubrule, 1983), noise included."""
        identity = torch.eye(self.X.shape[-2], dtype=self.X.dtype, device=self.X.device)
        inverse = self._whiten(identity)
        precision = inverse.square().sum(-2) - (self._ones.mT @ inverse).squeeze(-2).square()
        error = (self._residual.mT @ inverse).squeeze(-2) / precision
        return self.y - error, (self.variance / precision).expand_as(error)

    def extend(self, X: Tensor, y: Tensor, noise: Tensor) -> "Factor":
        """Add ``q`` runs by bordering the factor, at a cost of ``q n^2``."""
        border = self._whiten(self.correlate(X, self.X).mT)
        corner = self.correlate(X, X) + torch.diag_embed(noise / self.variance) - border.mT @ border
        batch = corner.shape[:-2]
        top = torch.nn.functional.pad(self.cholesky, (0, X.shape[-2]))
        bottom = _join(border.mT, stable_cholesky(corner), dim=-1, batch=batch, keep=2)
        return Factor(
            self.correlate,
            self.variance,
            _join(self.X, X, dim=-2, batch=batch, keep=2),
            _join(self.y, y, dim=-1, batch=batch, keep=1),
            _join(self.noise, noise, dim=-1, batch=batch, keep=1),
            _join(top, bottom, dim=-2, batch=batch, keep=2),
        )

    def _in_blocks(self, a: Tensor, b: Tensor) -> Tensor:
        rows = max(16, BLOCK // (b.shape[-2] * b.shape[-1]))
        if a.shape[-2] <= rows:
            return self.correlate(a, b)
        return torch.cat([self.correlate(block, b) for block in a.split(rows, dim=-2)], dim=-2)

    def _weights(self) -> Tensor:
        return torch.linalg.solve_triangular(self.cholesky.mT, self._residual, upper=True)

    def _whiten(self, columns: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.cholesky, columns, upper=False)


def _join(a: Tensor, b: Tensor, dim: int, batch: torch.Size, keep: int) -> Tensor:
    """Concatenate after broadcasting all but the last ``keep`` dimensions."""
    batch = torch.broadcast_shapes(batch, a.shape[:-keep], b.shape[:-keep])
    return torch.cat([part.expand(*batch, *part.shape[-keep:]) for part in (a, b)], dim=dim)
