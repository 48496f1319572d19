"""The profile likelihood and its analytic gradient, for many parameter values at once."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular

from seqdesign.models import _small
from seqdesign.models._factor import smallest_nugget, stable_cholesky
from seqdesign.models._kernels import ProductKernel, Radial, is_closed
from seqdesign.models._matrices import (
    Distances,
    MixedPairs,
    Pairs,
    Traced,
    members_of,
    positions_of,
)
from seqdesign.models._process import BLOCK, Process, join

# The log likelihood that each e-fold rise of the nugget must gain.
_NUGGET_COST = 0.25
# A weak normal prior on the log length scales: its centre for one input, and its precision.
_LENGTHSCALE_PRIOR = 0.25, 0.5
# Through noise, few runs can tell a wiggle from chance, so the prior leans further to the smooth.
_THROUGH_NOISE = 0.45, 0.7
# Pooled log length scales lie about their mean as Student's t with two degrees of freedom.
_POOLING = 1.5
# The precision of a log variance about that of a typical one.
_VARIANCE_PRIOR = 0.4
_RATIO_BOUNDS = (1e-8, 1e4)
_VARIANCE_STEPS = 60
_BLOCKS_ON_A_DEVICE = 64


class Evaluation(NamedTuple):
    """For each of ``b`` points. The variance is a multiple of the likelihood's ``unit``.

    The curvature is the average of the observed and the expected information (Gilmour, Thompson
    and Cullis, 1995), which costs little beside the gradient. Not every kernel has it.
    """

    loss: np.ndarray
    variance: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray


class ProfileLikelihood:
    """The likelihood of ``y ~ N(trend, variance * (R(theta) + ratio * diag(pattern)))``.

    A point holds ``theta`` less its ``origin``, and then the log ratio. The batch dimensions of
    the data are flattened into members. The trend is profiled out or, if the likelihood is
    ``restricted`` or the trend has a prior, integrated out. As for the variance:

    - With no ``noise``, the ratio is a nugget. It rests on the smallest stable value, and rises
      only as far as data that no interpolant explains will pay for.
    - With ``noise`` and ``known=False``, ``noise`` is a pattern whose size is fitted.
    - With ``noise`` and ``known=True``, the ratio is tied to ``1 / variance``.

    With noise, or if ``shrunk``, the length scales have a weak prior. If ``pooled``, another draws
    them together, with tails so heavy that an idle input can still leave the rest. Known noise
    may hide the process altogether, so a ``typical`` variance gives that a weak prior too.
    """

    def __init__(
        self,
        process: Process,
        X: Tensor,
        y: Tensor,
        noise: Tensor | None = None,
        known: bool = False,
        restricted: bool = False,
        shrunk: bool = False,
        pooled: bool = False,
        typical: float | None = None,
    ) -> None:
        self.known, self.interpolates, self.dim = known, noise is None, X.shape[-1]
        self._restricted = restricted or bool(typical) or process.trend.prior is not None
        centre = y.double().mean(-1, keepdim=True)
        terms, values = (_members(v, 2) for v in process.observed(X, y.double() - centre))
        self.n, self._terms = terms.shape[-2:]
        self.dof = self.n - self._terms * self._restricted
        self.floor = smallest_nugget(self.n, X.dtype)
        pattern = torch.ones_like(values[..., 0]) if noise is None else _members(noise, 1)
        if (slopes := self.n - pattern.shape[-1]) > 0:  # They get the least noise, as in `Factor`.
            pattern = torch.cat([pattern.amin(-1, keepdim=True).expand(-1, slopes), pattern], -1)
        # The outputs are scaled to about one, so that the bounds on the ratio mean the same always.
        unit = values.square().mean(-2) + known * pattern.mean(-1, keepdim=True)
        unit = torch.where(unit > 0, unit, 1)
        if known and typical:
            unit = torch.full_like(unit, typical)
        self.unit, self._pattern = unit.view(-1).cpu().numpy(), pattern / unit if known else pattern
        self._columns = join(terms, values / unit[..., None].sqrt(), dim=-1, keep=2)
        self._pseudo = None
        if process.trend.prior is not None:
            self._pseudo = _members(process.trend.pseudo_runs(centre[..., None]), 2)
            self._pseudo[..., :-1] *= unit[..., None].sqrt()

        ranges = process.kernel.ranges(X)
        origin, X = _members(ranges.origin, 1), _members(X, 2)
        self.origin, self.is_length = origin.cpu().numpy(), np.append(ranges.is_length, False)
        ratios = np.log((self.floor, 1.0) if self.interpolates else _RATIO_BOUNDS)
        self.low, self.high = np.append(ranges.low, ratios[0]), np.append(ranges.high, ratios[1])
        length, precision = _THROUGH_NOISE if typical else _LENGTHSCALE_PRIOR
        self._centre = self.is_length * math.log(length * math.sqrt(self.dim))
        self.precision = np.append(ranges.precision, _VARIANCE_PRIOR * bool(known and typical))
        if shrunk or not self.interpolates:
            self.precision[self.is_length] = precision
        axes = np.eye(len(self.low))[self.is_length & (self.low < self.high) & pooled]
        self._centring = axes - axes.sum(0) / max(len(axes), 1)
        self.is_analytic = isinstance(process.kernel, ProductKernel | Radial) and not process.slopes
        self.has_places = getattr(process.kernel, "latent", None) is not None
        self.has_curvature = self.is_analytic and not self.has_places and self._pseudo is None
        self._process, self._X, self._origin = process, X, origin

    def among(self, runs: np.ndarray) -> Self:
        """The likelihood of these runs alone, with the same bounds and priors."""
        part, rows = self._copy(), torch.as_tensor(runs, device=self._X.device)
        part.n, part.dof = len(runs), self.dof - self.n + len(runs)
        part._X, part._columns, part._pattern = (
            values[:, rows] for values in (self._X, self._columns, self._pattern)
        )
        return part

    @property
    def kind(self) -> tuple[Any, ...] | None:
        """Equal for likelihoods that can be `joined`; None if this one cannot."""
        kernel = self._process.kernel
        if not self.has_curvature or not is_closed(kernel):
            return None
        priors = self.low, self.high, self.precision, self._centre, self._centring
        settings = self.n, self._terms, self.dof, self.floor, self.known, self.interpolates
        return type(kernel), self._X.device, settings, *(values.tobytes() for values in priors)

    @staticmethod
    def joined(parts: Sequence["ProfileLikelihood"]) -> "ProfileLikelihood":
        """One whose members are those of all the ``parts`` in turn."""
        whole = parts[0]._copy()
        for name in ("_X", "_columns", "_pattern", "_origin"):
            given = [(getattr(part, name), len(part.origin)) for part in parts]
            setattr(whole, name, torch.cat([v.expand(size, *v.shape[1:]) for v, size in given]))
        whole.origin = np.concatenate([part.origin for part in parts])
        whole.unit = np.concatenate([part.unit for part in parts])
        return whole

    def evaluate(self, points: np.ndarray, members: np.ndarray, *, slope: bool) -> Evaluation:
        """The loss at ``b x (k + 1)`` points; if ``slope``, with its gradient and curvature."""
        penalty, gradient, curvature = self._penalty(points)
        layers = 2 if isinstance(self._process.kernel, Radial) else self.dim + 2
        size = 1 if self._problems else max(1, 2 * BLOCK // (self.n**2 * layers))
        if self._X.device.type != "cpu":  # No cache to fit there, and each block is a wait.
            size *= _BLOCKS_ON_A_DEVICE
        found = Evaluation(penalty, np.empty(len(points)), gradient, curvature)
        for start in range(0, len(points), size):
            rows = slice(start, start + size)
            part = Evaluation(*(values[rows] for values in found))
            if not (self._problems and self._add_one(part, points[start], members[start], slope)):
                self._add(part, points[rows], members[rows], slope)
        return found

    def _copy(self) -> Self:
        other = copy.copy(self)
        for name in ("_matrices", "_problems"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def _matrices(self) -> Pairs | Distances | Traced:
        if not self.is_analytic:
            return Traced(self._process, self._X, self._origin)
        if isinstance(self._process.kernel, Radial):
            return Distances(self._process.kernel, self._X, self._origin)
        return (MixedPairs if self.has_places else Pairs)(self._process.kernel, self._X)

    @cached_property
    def _problems(self) -> list[_small.SmallProblem]:
        """Each member in NumPy, if that would be faster. On a GPU, one copy spares many waits."""
        kernel, count = self._process.kernel, len(self._columns)
        is_small = self.n <= _small.MOST_RUNS and self.dim <= _small.MOST_INPUTS
        is_plain = self.has_curvature and is_closed(kernel)
        if not (is_small and is_plain and count <= _small.MOST_MEMBERS):
            return []
        tensors = positions_of(self._X), self._columns, self._pattern
        parts = [values.detach().cpu().numpy() for values in tensors]
        return [_small.SmallProblem(kernel, *(v[k % len(v)] for v in parts)) for k in range(count)]

    def _add_one(self, total: Evaluation, point: np.ndarray, member: int, slope: bool) -> bool:
        """`_add` in NumPy. False if the matrix needs more on its diagonal."""
        problem = self._problems[member]
        pivots = problem.factorise(point, 0.0 if self.interpolates else self.floor)
        if pivots is None:
            return False
        shares = self._add_loss(total, pivots[None], np.exp(point[-1:]))
        if slope:
            gradient, curvature = problem.differentiate(shares[0], self.known)
            total.gradient[0] += gradient
            total.curvature[0] += curvature
        return True

    def _add(self, total: Evaluation, points: np.ndarray, rows: np.ndarray, slope: bool) -> None:
        """Add the runs' part to the priors' part."""
        like, n, ratio = self._pattern, self.n, np.exp(points[:, -1])
        theta, members = like.new_tensor(points[:, :-1]), torch.as_tensor(rows, device=like.device)
        noise = like.new_tensor(ratio[:, None]) * members_of(self._pattern, members)
        matrix = self._matrices.matrices(theta, members)
        matrix.diagonal(0, 1, 2).add_(noise if self.interpolates else noise + self.floor)
        cholesky = stable_cholesky(matrix)
        whitened = solve_triangular(cholesky, members_of(self._columns, members), upper=False)
        if self._pseudo is not None:
            whitened = self._with_prior(whitened, members_of(self._pseudo, members), ratio)
        basis, triangle = torch.linalg.qr(whitened)
        pivots = torch.cat([cholesky.diagonal(0, 1, 2), triangle.diagonal(0, 1, 2)], 1)
        shares = self._add_loss(total, pivots.cpu().numpy(), ratio)
        total.loss[:] += self._matrices.penalty
        if not slope:
            return
        basis, weighted = basis[:, :n], like.new_tensor(shares[:, None])
        columns = solve_triangular(cholesky.mT, basis, upper=True)
        pull = torch.cholesky_inverse(cholesky)
        pull.mT.baddbmm_(columns * weighted, columns.mT, alpha=-1)
        by_ratio = (pull.diagonal(0, 1, 2) * noise).sum(1, keepdim=True)
        if self.known:
            by_ratio += (basis.square() * weighted).sum((1, 2)).unsqueeze(1) - n
        residual = columns[..., -1] if self.has_curvature else None
        found = torch.cat([self._matrices.gradient(theta, pull, residual), by_ratio / 2], dim=1)
        if residual is None:
            total.gradient[:] += found.cpu().numpy()
            return
        assert isinstance(self._matrices, Pairs | Distances)
        moved = torch.cat([self._matrices.moved, (noise * residual).unsqueeze(1)], dim=1)
        moved = solve_triangular(cholesky, moved.mT, upper=False)
        if self.known:
            moved[..., -1] -= basis[..., -1]
            basis = basis[..., :-1]
        moved = moved - basis @ (basis.mT @ moved)
        both = torch.cat([found.unsqueeze(1), moved.mT @ moved * weighted[..., -1:] / 2], dim=1)
        on_host = both.cpu().numpy()
        total.gradient[:] += on_host[:, 0]
        total.curvature[:] += on_host[:, 1:]

    def _add_loss(self, total: Evaluation, pivots: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        """Set the variance too. Returns the weight in the gradient of each whitened column."""
        logs = np.log(np.maximum(np.abs(pivots), 1e-150))
        misfit = np.exp(2 * logs[:, -1])
        variance = 1 / ratio if self.known else misfit / self.dof
        if self._pseudo is not None:
            variance = self._variance
        shares = np.full((len(logs), self._terms + 1), float(self._restricted))
        shares[:, -1], total.variance[:] = misfit / variance, variance
        volume = logs[:, : self.n + self._terms * self._restricted].sum(1)
        total.loss[:] += volume + (self.dof * np.log(variance) + shares[:, -1]) / 2
        return shares

    def _with_prior(self, whitened: Tensor, pseudo: Tensor, ratio: np.ndarray) -> Tensor:
        """Append the prior's rows. They need the variance, which MacKay's (1992) rule finds."""
        variance = whitened.new_tensor(1 / ratio if self.known else np.ones_like(ratio))
        for _ in range(_VARIANCE_STEPS):
            self._variance = variance.cpu().numpy()
            rows = join(whitened, pseudo * variance.view(-1, 1, 1).sqrt(), dim=-2, keep=2)
            basis, triangle = torch.linalg.qr(rows)
            shares = basis[:, : self.n].square().sum(1)
            misfit = shares[:, -1] * triangle[:, -1, -1].square()
            better = (misfit / (self.n - shares[:, :-1].sum(1)).clamp_min(1e-9)).clamp_min(1e-12)
            if self.known or (better / variance - 1).abs().max() < 1e-8:
                break
            variance = better
        return rows

    def _penalty(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Weak priors against a nugget, a bend and extreme length scales, with two derivatives."""
        offset = points - self._centre
        gradient = self.precision * offset
        penalty = (gradient * offset).sum(1) / 2
        curvature = np.diag(self.precision)[None].repeat(len(points), axis=0)
        if len(self._centring) > 1:
            apart = points @ self._centring.T
            spread = 1 + apart * apart
            penalty += _POOLING * np.log(spread).sum(1)
            stiffness = 2 * _POOLING / spread
            gradient += (stiffness * apart) @ self._centring
            curvature += self._centring.T * (stiffness / spread)[:, None] @ self._centring
        if self.interpolates:
            penalty += _NUGGET_COST * (points[:, -1] - self.low[-1])
            gradient[:, -1] = _NUGGET_COST
        return penalty, gradient, curvature


def _members(values: Tensor, keep: int) -> Tensor:
    """In float64, with one batch dimension before the last ``keep``."""
    return values.double().reshape(values.shape[:-keep].numel(), *values.shape[-keep:])
