"""The profile likelihood and its analytic gradient, for many parameter values at once."""

import copy
import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular

from seqdesign.models import _small
from seqdesign.models._device import Values, library_of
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

    loss: Values
    variance: Values
    gradient: Values
    curvature: Values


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

    The members of a batch may have only the rows that are ``present``.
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
        present: Tensor | None = None,
    ) -> None:
        self.known, self.interpolates, self.dim = known, noise is None, X.shape[-1]
        self._restricted = restricted or bool(typical) or process.trend.prior is not None
        self._present = None if present is None else _members(present, 1)

        def mean(values: Tensor) -> Tensor:
            if self._present is None:
                return values.mean(-1, keepdim=True)
            return (values * self._present).sum(-1, keepdim=True) / self._present.sum(-1, True)

        centre = mean(_members(y, 1)).view(*y.shape[:-1], 1)
        terms, values = (_members(v, 2) for v in process.observed(X, y.double() - centre))
        self.n, self._terms = terms.shape[-2:]
        self.floor = smallest_nugget(self.n, X.dtype)
        pattern = torch.ones_like(values[..., 0]) if noise is None else _members(noise, 1)
        if (slopes := self.n - pattern.shape[-1]) > 0:  # They get the least noise, as in `Factor`.
            pattern = torch.cat([pattern.amin(-1, keepdim=True).expand(-1, slopes), pattern], -1)
        # The outputs are scaled to about one, so that the bounds on the ratio mean the same always.
        unit = mean(values[..., 0].square()) + known * mean(pattern)
        unit = torch.where(unit > 0, unit, 1)
        if known and typical:
            unit = torch.full_like(unit, typical)
        self.unit, self._pattern = unit.view(-1).cpu().numpy(), pattern / unit if known else pattern
        self._columns = join(terms, values / unit[..., None].sqrt(), dim=-1, keep=2)
        if (held := self._present) is not None:
            self._columns, self._pattern = self._columns * held[..., None], self._pattern * held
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
        self.stays_on_device = X.device.type != "cpu" and len(X) > 1 and self._pseudo is None

    @cached_property
    def dof(self) -> np.ndarray:
        """For each member, the runs less any terms that are integrated out."""
        runs = self.n if self._present is None else self._present.sum(-1).cpu().numpy()
        return np.zeros(len(self._columns)) + runs - self._terms * self._restricted

    def own(self, values: Values) -> Values:
        """As `evaluate` takes them: a tensor if it `stays_on_device`, and otherwise an array."""
        if self.stays_on_device:
            return torch.as_tensor(values, device=self._X.device)
        return values.cpu().numpy() if isinstance(values, Tensor) else values

    def among(self, runs: np.ndarray) -> Self:
        """The likelihood of these runs alone, with the same bounds and priors."""
        part, rows = copy.copy(self), torch.as_tensor(runs, device=self._X.device)
        for name in ("_matrices", "_problems", "_constants", "dof"):
            vars(part).pop(name, None)
        part.n, part._present = len(runs), None if self._present is None else self._present[:, rows]
        part._X, part._columns, part._pattern = (
            values[:, rows] for values in (self._X, self._columns, self._pattern)
        )
        return part

    def evaluate(self, points: Values, members: Values, *, slope: bool) -> Evaluation:
        """The loss at ``b x (k + 1)`` points; if ``slope``, with its gradient and curvature."""
        penalty, gradient, curvature = self._penalty(points)
        layers = 2 if isinstance(self._process.kernel, Radial) else self.dim + 2
        size = 1 if self._problems else max(1, 2 * BLOCK // (self.n**2 * layers))
        if self._X.device.type != "cpu":  # There is no cache to fit there.
            size *= _BLOCKS_ON_A_DEVICE
        found = Evaluation(penalty, library_of(points).empty_like(penalty), gradient, curvature)
        for start in range(0, len(points), size):
            rows = slice(start, start + size)
            part = Evaluation(*(values[rows] for values in found))
            if not (self._problems and self._add_one(part, points[start], members[start], slope)):
                self._add(part, points[rows], members[rows], slope)
        return found

    @cached_property
    def _constants(self) -> list[Values]:
        diagonal = np.diag(self.precision)
        return list(map(self.own, (self.dof, self._centre, diagonal, self._centring)))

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
        is_few = count <= _small.MOST_MEMBERS and not self.stays_on_device
        if not (is_small and is_plain and is_few and self._present is None):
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
        shares = self._add_loss(total, pivots[None], np.exp(point[-1:]), self.dof[member])
        if slope:
            gradient, curvature = problem.differentiate(shares[0], self.known)
            total.gradient[0] += gradient
            total.curvature[0] += curvature
        return True

    def _add(self, total: Evaluation, points: Values, rows: Values, slope: bool) -> None:
        """Add the runs' part to the priors' part."""
        n, ratio = self.n, library_of(points).exp(points[:, -1])
        theta, members = self._tensor(points[:, :-1]), self._tensor(rows)
        noise = self._tensor(ratio[:, None]) * members_of(self._pattern, members)
        matrix = self._matrices.matrices(theta, members)
        present = None if self._present is None else members_of(self._present, members)
        if present is not None:  # An absent row becomes one of the identity.
            matrix.mul_(present[:, None] * present[..., None]).diagonal(0, 1, 2).add_(1 - present)
        matrix.diagonal(0, 1, 2).add_(noise if self.interpolates else noise + self.floor)
        if self.stays_on_device:  # To try again with more on the diagonal would mean a wait.
            cholesky, failed = torch.linalg.cholesky_ex(matrix)
            total.loss[:] += torch.where(failed > 0, torch.inf, torch.zeros_like(total.loss))
            cholesky = cholesky.where(failed.view(-1, 1, 1) == 0, torch.ones_like(matrix).tril())
        else:
            cholesky = stable_cholesky(matrix)
        whitened = solve_triangular(cholesky, members_of(self._columns, members), upper=False)
        if self._pseudo is not None:
            whitened = self._with_prior(whitened, members_of(self._pseudo, members), ratio)
        basis, triangle = torch.linalg.qr(whitened)
        pivots = torch.cat([cholesky.diagonal(0, 1, 2), triangle.diagonal(0, 1, 2)], 1)
        shares = self._add_loss(total, self.own(pivots), ratio, self._constants[0][rows])
        if isinstance(self._matrices, Traced):
            total.loss[:] += self.own(self._matrices.penalty)
        if not slope:
            return
        basis, weighted = basis[:, :n], self._tensor(shares[:, None])
        columns = solve_triangular(cholesky.mT, basis, upper=True)
        pull = torch.cholesky_inverse(cholesky)
        pull.mT.baddbmm_(columns * weighted, columns.mT, alpha=-1)
        by_ratio = (pull.diagonal(0, 1, 2) * noise).sum(1, keepdim=True)
        if self.known:
            runs = n if present is None else present.sum(1, keepdim=True)
            by_ratio += (basis.square() * weighted).sum((1, 2)).unsqueeze(1) - runs
        residual = columns[..., -1] if self.has_curvature else None
        found = torch.cat([self._matrices.gradient(theta, pull, residual), by_ratio / 2], dim=1)
        if residual is None:
            total.gradient[:] += self.own(found)
            return
        assert isinstance(self._matrices, Pairs | Distances)
        moved = torch.cat([self._matrices.moved, (noise * residual).unsqueeze(1)], dim=1)
        moved = moved if present is None else moved * present[:, None]
        moved = solve_triangular(cholesky, moved.mT, upper=False)
        if self.known:
            moved[..., -1] -= basis[..., -1]
            basis = basis[..., :-1]
        moved = moved - basis @ (basis.mT @ moved)
        both = torch.cat([found.unsqueeze(1), moved.mT @ moved * weighted[..., -1:] / 2], dim=1)
        both = self.own(both)
        total.gradient[:] += both[:, 0]
        total.curvature[:] += both[:, 1:]

    def _tensor(self, values: Values) -> Tensor:
        return torch.as_tensor(values, device=self._X.device)

    def _add_loss(self, total: Evaluation, pivots: Values, ratio: Values, dof: Values) -> Values:
        """Set the variance too. Returns the weight in the gradient of each whitened column."""
        xp = library_of(pivots)
        logs = xp.log(abs(pivots).clip(min=1e-150))
        misfit = xp.exp(2 * logs[:, -1])
        variance = 1 / ratio if self.known else misfit / dof
        if self._pseudo is not None:
            variance = self._variance
        shares = xp.full_like(logs[:, -self._terms - 1 :], float(self._restricted))
        shares[:, -1], total.variance[:] = misfit / variance, variance
        volume = logs[:, : self.n + self._terms * self._restricted].sum(1)
        total.loss[:] += volume + (dof * xp.log(variance) + shares[:, -1]) / 2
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

    def _penalty(self, points: Values) -> tuple[Values, Values, Values]:
        """Weak priors against a nugget, a bend and extreme length scales, with two derivatives."""
        xp, (_, centre, precision, centring) = library_of(points), self._constants
        offset = points - centre
        gradient = precision.diagonal() * offset
        penalty = (gradient * offset).sum(1) / 2
        curvature = xp.tile(precision, (len(points), 1, 1))
        if len(centring) > 1:
            apart = points @ centring.T
            spread = 1 + apart * apart
            penalty += _POOLING * xp.log(spread).sum(1)
            stiffness = 2 * _POOLING / spread
            gradient += (stiffness * apart) @ centring
            curvature += centring.T * (stiffness / spread)[:, None] @ centring
        if self.interpolates:
            penalty += _NUGGET_COST * (points[:, -1] - self.low[-1])
            gradient[:, -1] = _NUGGET_COST
        return penalty, gradient, curvature


def _members(values: Tensor, keep: int) -> Tensor:
    """In float64, with one batch dimension before the last ``keep``."""
    return values.double().reshape(values.shape[:-keep].numel(), *values.shape[-keep:])
