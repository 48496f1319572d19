"""The kriging equations, served from one Cholesky factor.

With ``C = L L'`` the observations' correlations plus their relative noise, everything follows from
vectors whitened by ``L``: of the correlations to a new point, of the outputs, and of the trend's
terms. Leading batch dimensions broadcast throughout.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.linalg import solve_triangular
from torch.nn.functional import pad

from seqdesign._errors import InputError
from seqdesign.models._batch import by_member, per_point
from seqdesign.models._device import identity, moved, tensor_like
from seqdesign.models._posterior import CrossCovariance, Posterior, in_blocks
from seqdesign.models._process import BLOCK, Process, join
from seqdesign.models._sites import Normal, Sites


def smallest_nugget(n: int, dtype: torch.dtype) -> float:
    """The nugget that keeps the rounding of ``n`` correlations well below every eigenvalue."""
    return n * torch.finfo(dtype).eps * (200 if dtype == torch.float64 else 2)


def with_stable_nugget(process: Process, X: Tensor) -> Process:
    """The process with a nugget of at least `smallest_nugget`, for these runs and its slopes."""
    least = smallest_nugget(X.shape[-2] + len(process.slopes or ()), X.dtype)
    return replace(process, nugget=(0 * process.variance + process.nugget).clamp_min(least))


def stable_cholesky(matrix: Tensor) -> Tensor:
    """Factorise from the lower triangle, adding to the diagonal only as much as it takes."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    jitter = smallest_nugget(matrix.shape[-1], matrix.dtype)
    while failed.any():
        if jitter > 1e3:
            raise InputError("The correlation matrix is not finite. Check the model's parameters.")
        jitter *= 10
        added = jitter * (failed != 0).to(matrix).unsqueeze(-1).expand(matrix.shape[:-1])
        matrix = matrix + torch.diag_embed(added)
        factor, failed = torch.linalg.cholesky_ex(matrix)
    return factor


class Projection(NamedTuple):
    """Points with their marginals, what the runs explain of them, and the trend's error."""

    X: Tensor  # ... x m x d
    mean: Tensor
    variance: Tensor
    jitter: Tensor
    explained: Tensor  # ... x n x m
    trend_error: Tensor  # ... x p x m


class CholeskyPosterior(Posterior):
    """A process whose trend is estimated, conditioned on ``sites`` at ``... x n x d`` points.

    Args:
        cholesky: The factor of the observations' matrix, if it is known already.

    Attributes:
        y: With ``noise``, the sites' values and variances. Derivatives get the least of those.
        nugget_variance: What is added to that noise, for each member of the batch.
        trend_basis: An orthonormal basis of the trend's whitened terms.
        trend_root: ``B`` such that ``B'B`` is the relative covariance of the trend's coefficients.

    """

    def __init__(
        self, process: Process, X: Tensor, sites: Sites, cholesky: Tensor | None = None
    ) -> None:
        self.process, self.X, self.shared = process, X, sites.shared
        self.y, self.noise = tensor_like(X, sites.value), tensor_like(X, sites.noise)
        self.variance = process.variance.unsqueeze(-1)
        self.nugget_variance = process.variance * process.nugget
        self._slopes = len(process.slopes or ())
        if cholesky is None:
            cholesky = stable_cholesky(process.among_observed(X) + self.relative_noise())
        self.cholesky = cholesky
        # Centring first keeps the digits of outputs such as 1e12 + small.
        centre = self.y.mean(-1, keepdim=True)
        terms, outputs = map(self._whiten, process.observed(X, (self.y - centre).unsqueeze(-1)))
        if process.trend.prior is not None:
            pseudo = process.trend.pseudo_runs(centre[..., None]) * self.variance[..., None].sqrt()
            terms = join(terms, pseudo[..., :-1], dim=-2, keep=2)
            outputs = join(outputs, pseudo[..., -1:], dim=-2, keep=2)
        basis, triangle = torch.linalg.qr(terms)
        self.trend_basis = basis[..., : cholesky.shape[-1], :]
        self.trend_root = solve_triangular(triangle, identity(X, terms.shape[-1]), upper=True).mT
        along = basis.mT @ outputs
        self._residual = outputs[..., : cholesky.shape[-1], :] - self.trend_basis @ along
        self.coefficients = along.mT @ self.trend_root + pad(
            centre[..., None], (0, basis.shape[-1] - 1)
        )
        self.batch = self._residual.shape[:-2]
        entries = cholesky.shape[-1] * process.layers(X) * self.batch.numel()
        self.rows = max(32 if self.batch else 256, BLOCK // entries)

    @property
    def sites(self) -> Sites:
        """The sites that it is conditioned on."""
        return Sites(self.y, self.noise, self.shared)

    def project(self, X: Tensor, correlations: Tensor | None = None) -> Projection:
        """What is known at ``... x m x d`` points, whose ``correlations`` may be known already."""
        process = self.process
        if correlations is None:
            correlations = process.with_observed(X, self.X)
        explained = self._whiten(correlations.mT)
        trend_error = process.trend.times(self.trend_root, X) - self.trend_basis.mT @ explained
        mean = process.trend.times(self.coefficients, X) + self._residual.mT @ explained
        prior = process.kernel.at_itself(X, process.theta) + process.own_share
        share = trend_error.square().sum(-2) - explained.square().sum(-2) + prior
        variance = self.variance * share.clamp_min(torch.finfo(X.dtype).eps)
        jitter = self.variance * (smallest_nugget(X.shape[-2], X.dtype) / 10)
        return Projection(X, mean.squeeze(-2), variance, jitter, explained, trend_error)

    def between(self, a: Projection, b: Projection) -> Tensor:
        explained = a.explained.mT @ b.explained - a.trend_error.mT @ b.trend_error
        return self.variance.unsqueeze(-1) * (self.process.between(a.X, b.X) - explained)

    def against(self, points: Tensor) -> CrossCovariance:
        """A function to variances, and covariances with ``points``. It calls the kernel once."""
        fixed, both = self.project(points), join(self.X, points, dim=-2, keep=2)
        sizes, scale = [self.cholesky.shape[-1], points.shape[-2]], self.variance.unsqueeze(-1)
        loadings = join(-fixed.explained, fixed.trend_error, dim=-2, keep=2)

        def moments(X: Tensor) -> tuple[Tensor, Tensor]:
            with_runs, with_fixed = self.process.with_observed(X, both).split(sizes, dim=-1)
            at = self.project(X, with_runs)
            learnt = join(at.explained, at.trend_error, dim=-2, keep=2).mT @ loadings
            return at.variance, scale * (with_fixed + learnt)

        return moments

    def mean(self, X: Tensor) -> Tensor:
        """The mean alone, at ``n`` operations a point."""

        def of_block(block: Tensor) -> list[Tensor]:
            trend = self.process.trend.times(self.coefficients, block).mT
            return [(trend + self.process.with_observed(block, self.X) @ self.weights).squeeze(-1)]

        flat, restore = by_member(X, self.batch)
        return restore(in_blocks(of_block, self.rows, flat)[0])

    def fitted(self) -> Tensor:
        """The posterior mean at the sites, if their errors are independent."""
        return self.y - self.noise / self.variance * self.weights[..., self._slopes :, 0]

    def at_sites(self) -> Normal:
        """`marginals` at the sites themselves, for less work. The nugget counts as latent."""
        if self.shared is not None or self._slopes:
            return self.marginals(self.X)
        share = self.noise / self.leave_one_out().variance
        return Normal(self.fitted(), self.noise * (1 - share).clamp(1e-12, 1))

    def precision_roots(self) -> tuple[Tensor, Tensor]:
        """``A`` and ``B`` such that the relative precision, trend estimated, is ``A'A - B'B``."""
        inverse = self._whiten(identity(self.X, self.cholesky.shape[-1]))
        return inverse, self.trend_basis.mT @ inverse

    def likelihood_parts(self) -> tuple[Tensor, Tensor, int]:
        """Of the restricted likelihood: half a log determinant, the misfit, and its count."""
        volume = self.cholesky.diagonal().log().sum() - self.trend_root.diagonal().abs().log().sum()
        return volume, self._residual.square().sum(), self.cholesky.shape[-1] - len(self.trend_root)

    def complexity(self) -> Tensor:
        """What the log evidence falls short of the log likelihood at `fitted`."""
        pivots = self.cholesky.diagonal(dim1=-2, dim2=-1)
        volume = (pivots.square() * self.variance / self.noise).log()
        mode = self.fitted()
        roughness = (mode - self.coefficients[..., 0]) * (self.y - mode) / self.noise
        return (roughness + volume).sum(-1) / 2

    def given(self, y: Tensor) -> Self:
        """The posterior from the same sites with other values."""
        return self._with(self.X, self.sites._replace(value=y), self.cholesky)

    def inflated(self, factor: float) -> Self:
        """The posterior with every variance multiplied by ``factor``, and the same mean."""
        process = self.process
        parts = process.variance, process.own, self.noise, self.shared
        variance, own, *noise = moved(parts, lambda part: part * factor)
        process = replace(process, variance=variance, own=own)
        other = type(self)(process, self.X, Sites(self.y, *noise), self.cholesky)
        other.inflation = self.inflation * factor
        return other

    def leave_one_out(self) -> Normal:
        """Each site's mean and variance given the others (Dubrule, 1983), noise included.

        A run's derivatives are left out with it.
        """
        inverse, by_trend = self.precision_roots()
        precision = inverse.square().sum(-2) - by_trend.square().sum(-2)
        weights = self.weights.squeeze(-1)
        if (slopes := self.process.slopes) is not None:
            whole, weights = inverse.mT @ inverse - by_trend.mT @ by_trend, weights.clone()
            is_at = (self.X.unsqueeze(-2) == slopes.sites).all(-1)[..., slopes.site]
            for run, owns in enumerate(is_at, self._slopes):
                own = owns.nonzero().squeeze(-1)
                link = whole[..., own, run]
                regression = torch.linalg.solve(whole[..., own[:, None], own], link)
                precision[..., run] -= (regression * link).sum(-1)
                weights[..., run] -= (regression * weights[..., own]).sum(-1)
        error = (weights / precision)[..., self._slopes :]
        variance = self.variance / precision[..., self._slopes :]
        return Normal(self.y - error, variance.expand_as(error))

    def extended(self, X: Tensor, y: Tensor, noise: Tensor) -> Self:
        """Add ``q`` sites by bordering the factor, at a cost of ``q n^2``.

        Their ``noise`` includes the nugget, and counts as no less than that.
        """
        nugget, q = per_point(self.nugget_variance), X.shape[-2]
        noise = noise.maximum(nugget) + X.new_zeros(q)
        border = self._whiten(self.process.with_observed(X, self.X).mT)
        corner = self.process.between(X, X) + torch.diag_embed(noise / self.variance)
        corner = corner - border.mT @ border
        bottom = join(border.mT, stable_cholesky(corner), dim=-1, keep=2)
        # Column by column, as LAPACK takes it, or every solve would copy it first.
        cholesky = join(pad(self.cholesky.mT, (0, 0, 0, q)), bottom.mT, dim=-1, keep=2).mT
        sites = Sites(
            join(self.y, y, dim=-1, keep=1, batch=corner.shape[:-2]),
            join(self.noise, noise - nugget, dim=-1, keep=1, batch=corner.shape[:-2]),
            None if self.shared is None else pad(self.shared, (0, q) * 2),
        )
        return self._with(join(self.X, X, dim=-2, keep=2), sites, cholesky)

    def moved(self, move: Callable[[Tensor], Tensor]) -> Self:
        """A copy that is factorised again, since a lower precision needs a larger nugget."""
        other = super().moved(move)
        other.process = with_stable_nugget(other.process, other.X)
        return other._with(other.X, other.sites)

    def relative_noise(self) -> Tensor:
        """What is added to the observations' correlation matrix."""
        own = self.process.with_noise_of_slopes(self.noise) + per_point(self.nugget_variance)
        diagonal = torch.diag_embed(own / self.variance)
        return diagonal if self.shared is None else diagonal + self.shared / self.variance

    @cached_property
    def weights(self) -> Tensor:
        """``... x N x 1``: the mean is the trend plus the sites' correlations times these."""
        return solve_triangular(self.cholesky.mT, self._residual, upper=True)

    def _with(self, X: Tensor, sites: Sites, cholesky: Tensor | None = None) -> Self:
        other = type(self)(self.process, X, sites, cholesky)
        other.inflation = self.inflation
        return other

    def _whiten(self, columns: Tensor) -> Tensor:
        return solve_triangular(self.cholesky, columns, upper=False)
