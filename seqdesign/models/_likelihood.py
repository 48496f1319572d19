"""The profile likelihood with its analytic gradient, and its maximisation."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.stats import qmc
from torch import Tensor

from seqdesign.models._factor import smallest_nugget, stable_cholesky
from seqdesign.models._kernels import ProductKernel
from seqdesign.models._pairs import Pairs
from seqdesign.models._threads import threads_for

# The log likelihood that each e-fold rise of the nugget must gain.
_NUGGET_COST = 0.25
# Length scales, as multiples of each input's range in the data.
_LENGTHSCALE_BOUNDS = (0.01, 100.0)
_TYPICAL_LENGTHSCALE = 0.25
# Precisions of normal priors. Only noisy fits have one on the log length scales.
_LENGTHSCALE_PRIOR = 0.5
_BEND_PRIOR = 0.25
_MAX_BEND = 8.0
_EVEN_STARTS = (0.1, 0.25, 0.6, 1.5)
_UNEVEN_STARTS = 8


@dataclass(frozen=True)
class Optimum:
    """Fitted parameters. ``ratio`` is the factor on the noise pattern, relative to ``variance``."""

    theta: np.ndarray
    ratio: float
    variance: float
    log_likelihood: float


class ProfileLikelihood:
    """The likelihood of ``y ~ N(trend, variance * (R(theta) + ratio * diag(pattern)))``.

    The trend is profiled out. What becomes of the variance depends on the noise:

    - With no ``noise``, the ratio is a nugget. It rests on the smallest stable value, and rises
      only as far as data that no interpolant explains will pay for.
    - With ``noise`` and ``known=False``, ``noise`` is a pattern whose size is fitted.
    - With ``noise`` and ``known=True``, the ratio is tied to ``1 / variance``.
    """

    def __init__(
        self,
        kernel: ProductKernel,
        X: Tensor,
        y: Tensor,
        noise: Tensor | None = None,
        known: bool = False,
    ) -> None:
        self.kernel, self.known, self.interpolates = kernel, known, noise is None
        self.n, self.dim = X.shape
        self.floor = smallest_nugget(self.n, X.dtype)
        X, y = X.double(), y.double()
        span = (X.amax(0) - X.amin(0)).cpu().numpy()
        self.log_span = np.log(np.where(span > 0, span, 1))
        self.pattern = torch.ones_like(y) if noise is None else noise.double()
        # The outputs are scaled to about one, so that the bounds on the ratio mean the same always.
        self.unit = float(y.var(correction=0) + known * self.pattern.mean())
        self.columns = torch.stack([torch.ones_like(y), (y - y.mean()) / math.sqrt(self.unit)], 1)
        if known:
            self.pattern = self.pattern / self.unit
        self.pairs = Pairs(kernel, X)
        self.prior = _LENGTHSCALE_PRIOR if noise is not None else 0.0

    def maximise(
        self, theta: np.ndarray, ratio: float | None, *, fixed_lengthscale: bool, restarts: int
    ) -> Optimum:
        """Climb from the ``restarts`` most likely starts; with none, just from the given one.

        ``theta`` and ``ratio`` are an earlier optimum, unless ``ratio`` is None.
        """
        low, high = self._bounds(theta, fixed_lengthscale)
        starts = [] if ratio is None else [np.append(theta, math.log(max(ratio, 1e-300)))]
        with torch.inference_mode(), threads_for(self.n):
            if restarts:
                starts += list(self._fresh_starts(theta, uneven=restarts > 1))
                starts = list(np.unique(np.clip(starts, low, high), axis=0))
                starts = sorted(starts, key=lambda p: self._evaluate(p, slope=False)[0])[:restarts]
            best = min(
                (self._climb(np.clip(start, low, high), low, high) for start in starts),
                key=lambda found: found[0],
            )
        loss, variance, point = best
        constant = self.n / 2 * math.log(2 * math.pi * self.unit)
        return Optimum(point[:-1], math.exp(point[-1]), variance * self.unit, -loss - constant)

    def _climb(
        self, start: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> tuple[float, float, np.ndarray]:
        seen = []
        # L-BFGS-B's first step is the gradient itself, which unscaled would leap to a bound,
        # where the likelihood is flat. This scaling also makes the curvature about one.
        scale = math.sqrt(self.n / 2)

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            point = scaled / scale
            loss, variance, gradient = self._evaluate(point, slope=True)
            seen.append((loss, variance, point))
            return loss, gradient / scale

        minimize(
            objective,
            start * scale,
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(low * scale, high * scale, strict=True)),
            options={"maxiter": 100, "maxls": 6, "gtol": 0.02, "ftol": 1e-6},
        )
        return min(seen, key=lambda found: found[0])

    def _evaluate(self, point: np.ndarray, *, slope: bool) -> tuple[float, float, np.ndarray]:
        """The loss, the variance and, if ``slope``, the gradient at ``(theta, log ratio)``."""
        n, log_ratio = self.n, point[-1]
        theta, ratio = self.pattern.new_tensor(point[:-1]), math.exp(log_ratio)
        correlations = self.pairs.correlations(theta)
        diagonal = 1 + (0 if self.interpolates else self.floor) + ratio * self.pattern
        cholesky = stable_cholesky(torch.diag(diagonal).put_(self.pairs.index, correlations))
        whitened = torch.linalg.solve_triangular(cholesky, self.columns, upper=False)
        (ones, cross), _ = (whitened.T @ whitened).tolist()
        residual = whitened[:, 1:].add(whitened[:, :1], alpha=-cross / ones)
        misfit = max(float(residual.square().sum()), 1e-300)
        variance = 1 / ratio if self.known else misfit / n
        loss = float(cholesky.diagonal().log().sum())
        loss += (n * math.log(variance) + misfit / variance) / 2
        penalty, gradient = self._penalty(point)
        loss += penalty
        if slope:
            weights = torch.linalg.solve_triangular(cholesky.T, residual, upper=True)[:, 0]
            pull = torch.cholesky_inverse(cholesky).addr_(weights, weights, alpha=-1 / variance)
            by_pair = pull.take(self.pairs.index) * correlations
            gradient[:-1] += self.pairs.gradient(theta, by_pair).cpu().numpy()
            gradient[-1] += ratio * float(pull.diagonal() @ self.pattern) / 2
            if self.known:
                gradient[-1] += (misfit / variance - n) / 2
        return loss, variance, gradient

    def _penalty(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Weak priors, with their gradient: against a nugget, a bend, and extreme length scales."""
        centre, precision = np.zeros((2, len(point)))
        centre[: self.dim] = self.log_span + math.log(_TYPICAL_LENGTHSCALE * math.sqrt(self.dim))
        precision[: self.dim] = self.prior
        if self.kernel.warp is not None:
            precision[-1 - self.dim : -1] = _BEND_PRIOR
        gradient = precision * (point - centre)
        penalty = gradient @ (point - centre) / 2
        if self.interpolates:
            penalty += _NUGGET_COST * (point[-1] - math.log(self.floor))
            gradient[-1] = _NUGGET_COST
        return penalty, gradient

    def _bounds(self, theta: np.ndarray, fixed_lengthscale: bool) -> tuple[np.ndarray, np.ndarray]:
        bounds = np.empty((2, len(theta) + 1))
        free = self.log_span + np.log(_LENGTHSCALE_BOUNDS)[:, None]
        bounds[:, : self.dim] = theta[: self.dim] if fixed_lengthscale else free
        bounds[:, self.dim : -1] = [[-_MAX_BEND], [_MAX_BEND]]
        if self.kernel.power_bounds:
            bounds[:, self.dim : 2 * self.dim] = np.array(self.kernel.power_bounds)[:, None]
        bounds[:, -1] = np.log((self.floor, 1.0) if self.interpolates else (1e-8, 1e4))
        return bounds[0], bounds[1]

    def _fresh_starts(self, theta: np.ndarray, *, uneven: bool) -> np.ndarray:
        """Length scales alike in every input, then unlike; points lie farther apart as d grows."""
        scales = np.log(_EVEN_STARTS)[:, None].repeat(self.dim, axis=1)
        if uneven:
            scales = np.vstack([scales, scales[0] + (scales[-1] - scales[0]) * _halton(self.dim)])
        scales += self.log_span + math.log(self.dim) / 2
        ratios = (self.floor,) if self.interpolates else (0.1, 1.0) if self.known else (0.02, 0.5)
        shape = theta[self.dim :]
        return np.array([[*row, *shape, math.log(ratio)] for row in scales for ratio in ratios])


@cache
def _halton(dim: int) -> np.ndarray:
    return qmc.Halton(dim, rng=0).random(_UNEVEN_STARTS)
