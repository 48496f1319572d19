"""The profile likelihood and its analytic gradient, for many parameter values at once."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular

from seqdesign.models._cholesky import smallest_nugget, stable_cholesky
from seqdesign.models._descent import Local
from seqdesign.models._device import Values, library_of
from seqdesign.models._hyperprior import Hyperprior
from seqdesign.models._kernels import ProductKernel, Radial
from seqdesign.models._linearised import as_array
from seqdesign.models._matrices import ProductMatrices, RadialMatrices, TracedMatrices, members_of
from seqdesign.models._process import BLOCK, Process, join

_VARIANCE_STEPS = 60
_BLOCKS_ON_A_DEVICE = 64


class ProfileLikelihood:
    """The likelihood of ``y ~ N(trend, variance * (R(theta) + ratio * diag(noise)))``.

    A point holds ``theta`` less its ``origin``, and then the log ratio. The batch dimensions of
    the data are flattened into members. The trend is profiled out or, if the likelihood is
    restricted or the trend has a prior, integrated out. The process's
    ``estimation`` and ``typical_variance`` decide that, and the `Hyperprior`.

    Args:
        y: ``... x n`` outputs; or ``n x r`` that share the kernel, and whose misfits are summed.
        noise: With None, the ratio is a nugget. If the noise is ``known``, the ratio is tied to
            ``1 / variance``. Otherwise it is a pattern whose size is fitted.
        present: Which rows are runs, if the members of a batch have unequal numbers.
    """

    def __init__(
        self,
        process: Process,
        X: Tensor,
        y: Tensor,
        noise: Tensor | None = None,
        known: bool = False,
        present: Tensor | None = None,
    ) -> None:
        self.known, self.interpolates, self.dim = known, noise is None, X.shape[-1]
        typical = process.typical_variance
        has_prior = bool(typical) or process.trend.prior is not None
        self._restricted = process.estimation in ("reml", "posterior") or has_prior
        self._present = None if present is None else _members(present, 1)
        outputs = (y if y.dim() == X.dim() else y.unsqueeze(-1)).double()
        centre = self._mean(_members(outputs, 2)).view(*outputs.shape[:-2], 1, -1)
        terms, values = (_members(v, 2) for v in process.observed(X, outputs - centre))
        self.n, self._terms = terms.shape[-2:]
        self.floor = smallest_nugget(self.n, X.dtype)
        pattern = torch.ones_like(values[..., 0])
        if noise is not None:
            pattern = process.with_noise_of_slopes(_members(noise, 1))
        # The outputs are scaled to about one, so that the bounds on the ratio mean the same always.
        unit = self._mean(values.square().sum(-1, keepdim=True) + known * pattern[..., None])
        unit = torch.full_like(unit, typical) if known and typical else unit.where(unit > 0, 1)
        self.unit = unit.view(-1).cpu().numpy()
        self._pattern = pattern / unit[..., 0] if known else pattern
        self._columns = join(terms, values / unit.sqrt(), dim=-1, keep=2)
        if self._present is not None:
            self._columns = self._columns * self._present[..., None]
            self._pattern = self._pattern * self._present
        self._pseudo = None
        if process.trend.prior is not None:
            self._pseudo = _members(process.trend.pseudo_runs(centre), 2)
            self._pseudo[..., :-1] *= unit.sqrt()

        self.prior = Hyperprior(process, self.floor * self.interpolates, known)
        self._process, self._X = process, _members(X, 2)
        self._origin = _members(process.kernel.layout.origin, 1)
        self.origin = self._origin.cpu().numpy()
        self.is_analytic = isinstance(process.kernel, ProductKernel | Radial) and not process.slopes
        self.has_places = process.kernel.latent is not None
        self.has_curvature = self.is_analytic and not self.has_places and self._pseudo is None
        self._is_on_device = X.device.type != "cpu"
        self.stays_on_device = self._is_on_device and len(self.origin) > 1 and self._pseudo is None

    @cached_property
    def dof(self) -> Values:
        """For each member, the number of runs less any terms that are integrated out."""
        runs = self._pattern.new_full(self.unit.shape, self.n)
        runs = runs if self._present is None else self._present.sum(-1)
        return self.own(runs - self._terms * self._restricted)

    def own(self, values: Values) -> Values:
        """Values as `evaluate` takes them: a tensor if it ``stays_on_device``, or else an array."""
        if self.stays_on_device:
            return self._tensor(values)
        return as_array(values)

    def point_of(self, process: Process) -> np.ndarray:
        """The parameters of a process as `evaluate` takes them, with a row for each member."""
        variance = as_array(process.variance).ravel()
        ratio = self.unit / variance if self.known else np.ravel(as_array(process.nugget))
        theta = as_array(process.theta).reshape(self.origin.shape)
        return np.column_stack([theta - self.origin, np.log(np.maximum(ratio, 1e-300))])

    def among(self, runs: np.ndarray) -> Self:
        """The likelihood of these runs alone, with the same bounds and priors."""
        part, rows = copy.copy(self), self._tensor(runs)
        for name in ("_matrices", "dof"):
            vars(part).pop(name, None)
        part.n, part._present = len(runs), None if self._present is None else self._present[:, rows]
        part._X, part._columns, part._pattern = (
            values[:, rows] for values in (self._X, self._columns, self._pattern)
        )
        return part

    def evaluate(self, points: Values, members: Values, *, slope: bool) -> Local:
        """Minus the log likelihood and log prior at ``b x (k + 1)`` points.

        What is profiled is the process variance, as a multiple of ``unit``. With ``slope`` comes
        the gradient; and if it ``has_curvature``, the average of the observed and the expected
        information (Gilmour, Thompson and Cullis, 1995), which costs little more.
        """
        total = Local(*self.prior.penalty(points), 0 * points[:, 0])
        size = max(1, 2 * BLOCK // (self.n**2 * (self._process.layers(self._X) + 2)))
        if self._is_on_device:  # There is no cache to fit there.
            size *= _BLOCKS_ON_A_DEVICE
        for start in range(0, len(points), size):
            rows = slice(start, start + size)
            self._add(Local(*(part[rows] for part in total)), points[rows], members[rows], slope)
        return total

    @cached_property
    def _matrices(self) -> Any:
        kind = RadialMatrices if isinstance(self._process.kernel, Radial) else ProductMatrices
        return (kind if self.is_analytic else TracedMatrices)(self._process, self._X, self._origin)

    def _add(self, total: Local, points: Values, rows: Values, slope: bool) -> None:
        """Add the runs' part of the loss, and of its derivatives, to the prior's."""
        xp, n, p = library_of(points), self.n, self._terms
        ratio, theta, members = xp.exp(points[:, -1]), *map(self._tensor, (points[:, :-1], rows))
        noise = self._tensor(ratio[:, None]) * members_of(self._pattern, members)
        present = None if self._present is None else members_of(self._present, members)
        cholesky = self._factorised(self._matrices.matrices(theta, members), noise, present, total)
        whitened = solve_triangular(cholesky, members_of(self._columns, members), upper=False)
        variance = 1 / ratio if self.known else None
        if self._pseudo is not None:
            whitened, variance = self._with_prior(
                whitened, members_of(self._pseudo, members), variance
            )
        basis, triangle = torch.linalg.qr(whitened)
        residuals = basis[..., p:] @ triangle[:, p:, p:]
        misfit, dof = self._misfit(residuals, rows)
        total.profiled[:] = variance = misfit / dof if variance is None else variance
        pivots = cholesky.diagonal(0, 1, 2)
        if self._restricted:
            pivots = torch.cat([pivots, triangle.diagonal(0, 1, 2)[:, :p]], dim=1)
        volume = xp.log(abs(self.own(pivots)).clip(min=1e-150)).sum(1)
        total.loss[:] += volume + (dof * xp.log(variance) + misfit / variance) / 2
        if self._matrices.penalty is not None:
            total.loss[:] += self.own(self._matrices.penalty)
        if not slope:
            return

        # The gradient is tr(W dK) / 2, for W = inv(K) - A A', where A = inv(L)' explained.
        trend = basis[:, :n, :p]
        scaled = residuals[:, :n] * self._tensor(variance**-0.5)[:, None, None]
        explained = torch.cat([trend, scaled], dim=-1) if self._restricted else scaled
        columns = solve_triangular(cholesky.mT, explained, upper=True)
        weights = torch.cholesky_inverse(cholesky).baddbmm_(columns, columns.mT, alpha=-1)
        by_ratio = (weights.diagonal(0, 1, 2) * noise).sum(1)
        if self.known:  # Raising the ratio also lowers the variance.
            by_ratio += explained.square().sum((1, 2)) - (n if present is None else present.sum(1))
        # Several outputs are nearly uncorrelated, so their sum has about the curvature of them all.
        summed = columns[..., p * self._restricted :].sum(-1, keepdim=True)
        by_theta, products = self._matrices.gradient(theta, weights, summed)
        total.gradient[:, :-1] += self.own(by_theta)
        total.gradient[:, -1] += self.own(by_ratio) / 2
        if self.has_curvature:
            products = torch.cat([products.mT, noise[..., None] * summed], dim=-1)
            products = products if present is None else products * present[..., None]
            products = solve_triangular(cholesky, products, upper=False)
            total.curvature[:] += self.own(self._information(products, trend, scaled.sum(-1)))

    def _misfit(self, residuals: Tensor, rows: Values) -> tuple[Values, Values]:
        """The sums of squares of whitened residuals, and their degrees of freedom."""
        return self.own(residuals.square().sum((1, 2))).clip(min=1e-300), self.dof[rows]

    def _factorised(
        self, matrix: Tensor, noise: Tensor, present: Tensor | None, total: Local
    ) -> Tensor:
        """The Cholesky factors of the correlations plus the noise."""
        if present is not None:  # An absent row becomes one of the identity.
            matrix.mul_(present[:, None] * present[..., None]).diagonal(0, 1, 2).add_(1 - present)
        matrix.diagonal(0, 1, 2).add_(noise if self.interpolates else noise + self.floor)
        if not self.stays_on_device:
            return stable_cholesky(matrix)
        # To try again with more on the diagonal would mean a wait for the device.
        cholesky, failed = torch.linalg.cholesky_ex(matrix)
        total.loss.masked_fill_(failed > 0, math.inf)
        return cholesky.where(failed.view(-1, 1, 1) == 0, torch.ones_like(matrix).tril())

    def _information(self, products: Tensor, trend: Tensor, residual: Tensor) -> Tensor:
        """The average information, from the whitened products of each derivative and the residual.

        What the trend could take up is left out, and so is what a profiled variance could.
        """
        if self.known:
            products[..., -1] -= residual
        else:
            trend = torch.cat([trend, torch.nn.functional.normalize(residual)[..., None]], dim=-1)
        products = products - trend @ (trend.mT @ products)
        return products.mT @ products / 2

    def _with_prior(
        self, whitened: Tensor, pseudo: Tensor, known: np.ndarray | None
    ) -> tuple[Tensor, np.ndarray]:
        """The whitened columns with the rows of the trend's prior, and the process variance.

        Those rows need the variance. Unless it is ``known``, MacKay's (1992) rule finds it.
        """
        variance = whitened.new_tensor(np.ones(len(whitened)) if known is None else known)
        for _ in range(_VARIANCE_STEPS):
            rows = join(whitened, pseudo * variance.view(-1, 1, 1).sqrt(), dim=-2, keep=2)
            basis, triangle = torch.linalg.qr(rows)
            shares = basis[:, : self.n].square().sum(1)
            misfit = shares[:, -1] * triangle[:, -1, -1].square()
            better = (misfit / (self.n - shares[:, :-1].sum(1)).clamp_min(1e-9)).clamp_min(1e-12)
            if known is not None or (better / variance - 1).abs().max() < 1e-8:
                break
            variance = better
        return rows, self.own(variance)

    def _mean(self, values: Tensor) -> Tensor:
        """The mean of ``b x n x r`` values over the runs that are present, as ``b x 1 x r``."""
        if self._present is None:
            return values.mean(1, keepdim=True)
        return self._present[:, None] @ values / self._present.sum(1).view(-1, 1, 1)

    def _tensor(self, values: Values) -> Tensor:
        return torch.as_tensor(values, device=self._X.device)


def _members(values: Tensor, keep: int) -> Tensor:
    """``values`` in float64, with one batch dimension before the last ``keep``."""
    return values.double().reshape(values.shape[:-keep].numel(), *values.shape[-keep:])
