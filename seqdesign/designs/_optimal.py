"""Designs that are optimal for kriging with a given kernel."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError, positive_number, unknown
from seqdesign.designs._distance import farthest_first
from seqdesign.designs._exchange import exchange
from seqdesign.models import KERNELS, CholeskyPosterior, Process, Setting, Sites
from seqdesign.search import untaken
from seqdesign.space import Space

_MAX_POINTS = 500
_NUGGET = 1e-8
_INTEGRATION_POINTS = 1024


def max_entropy(
    space: Space,
    n: int,
    rng: np.random.Generator,
    existing: np.ndarray,
    kernel: str = "matern52",
    lengthscale: float | None = None,
) -> np.ndarray:
    """The largest determinant of the correlation matrix (Shewry and Wynn, 1987)."""

    def unexplained(posterior: CholeskyPosterior, places: Tensor) -> Tensor:
        return -posterior.project(places).explained.square().sum(0)

    return _optimise(space, n, rng, existing, kernel, lengthscale, unexplained)


def imse_optimal(
    space: Space,
    n: int,
    rng: np.random.Generator,
    existing: np.ndarray,
    kernel: str = "matern52",
    lengthscale: float | None = None,
) -> np.ndarray:
    """The least integrated mean squared error of kriging (Sacks, Schiller and Welch, 1989)."""
    everywhere = _tensor(space.domain.sample(max(_INTEGRATION_POINTS, 4 * n), rng))

    def reduction(posterior: CholeskyPosterior, places: Tensor) -> Tensor:
        variance, covariance = posterior.against(everywhere)(places)
        return covariance.square().mean(-1) / (variance + _NUGGET)

    return _optimise(space, n, rng, existing, kernel, lengthscale, reduction)


def _optimise(
    space: Space,
    n: int,
    rng: np.random.Generator,
    existing: np.ndarray,
    kernel: str,
    lengthscale: float | None,
    gain: Callable[[CholeskyPosterior, Tensor], Tensor],
) -> np.ndarray:
    """``lengthscale`` is on the unit cube. By default it is the spacing of a grid of this size."""
    domain, total = space.domain, n + len(existing)
    if total > _MAX_POINTS:
        raise InputError(f'This design takes at most {_MAX_POINTS} points in all. Try "minimax".')
    if kernel not in KERNELS:
        raise InputError(unknown("kernel", kernel, KERNELS))
    pool = untaken(domain.sample(max(1024, 2 * total), rng), existing)
    if lengthscale is None:
        lengthscale = float(np.sqrt(12 * pool.var(axis=0).mean()) or 1) * total ** (-1 / domain.dim)
    # The cubic kernel is centred on the middle of the cube, which is all that it is told of.
    middle = _tensor(np.full((2, domain.dim), 0.5))
    length = positive_number("lengthscale", lengthscale)
    process = Process.of(KERNELS[kernel](Setting(middle, None, length)), middle.new_ones(()))

    def merit(others: np.ndarray, places: np.ndarray) -> np.ndarray:
        X = _tensor(others)
        zeros = torch.zeros_like(X[:, 0])
        posterior = CholeskyPosterior(process, X, Sites(zeros, zeros + _NUGGET))
        return gain(posterior, _tensor(places)).numpy()

    sweeps = int(np.clip(40_000 // (n * total), 1, 30))
    return exchange(domain, farthest_first(pool, n, existing, rng), existing, merit, sweeps, rng)


def _tensor(points: np.ndarray) -> Tensor:
    return torch.tensor(points, dtype=torch.float64, device="cpu")
