"""What the inputs do when they are not independent.

An input then acts both by itself and through those that move with it. The first-order index
counts both, and the total index only what no other input can stand in for (Kucherenko, Tarantola
and Annoni, 2012). Shapley effects share the whole variance out between those views (Owen, 2014).
"""

import math
from itertools import product

import numpy as np

from seqdesign.analysis._conditional import Conditional
from seqdesign.analysis._response import Response
from seqdesign.analysis._variation import (
    GROUP_VALUES,
    JOINT_POINTS,
    JOINT_VALUES,
    Bounded,
    bounded,
    shares,
)
from seqdesign.space import GROUPS, Domain

# Shapley effects take every subset of the inputs.
MOST_FOR_SHAPLEY = 8

_PREDICTIONS = 2**19
_FEWEST_ROWS, _MOST_ROWS = 128, 4096


def dependent_indices(response: Response, domain: Domain, rng: np.random.Generator) -> Bounded:
    """As `sobol_indices`; and for few inputs, the Shapley effects as a third kind of index."""
    sample, (subsets, weights, constant) = Conditional(domain, rng), _terms(domain.dim)

    def points(groups: int, rows: int) -> np.ndarray:
        base = sample.points[np.resize(rng.permutation(len(sample.points)), groups * rows)]
        drawn = [base, *(sample.given(is_held, base) for is_held in subsets)]
        return np.hstack([part.reshape(groups, rows, -1) for part in drawn])

    def indices(y: np.ndarray) -> np.ndarray:
        y = y.reshape(*y.shape[:-1], len(subsets) + 1, -1)
        variance = y.var((-1, -2))[..., None]
        explained = variance - ((y[..., 1:, :] - y[..., :1, :]) ** 2).mean(-1) / 2
        parts = np.tensordot(explained, weights, 1) + constant * variance[..., None]
        return shares(response, parts, variance[..., 0], np.abs(y[..., 0, 0]).max())

    count = len(subsets) + 1
    rows = int(np.clip(_PREDICTIONS // (GROUPS * len(subsets)), _FEWEST_ROWS, _MOST_ROWS))
    rows = min(rows, response.affordable(GROUP_VALUES // count, _FEWEST_ROWS // 4, 2 * rows))
    by_group = np.array([indices(response.median(group)) for group in points(GROUPS, rows)])
    joint = min(JOINT_POINTS, JOINT_VALUES // len(response.weights))
    found = bounded(response, by_group, indices, points(1, max(joint // count, 6))[0], rng)
    return Bounded(*(part.clip(0, 1) for part in found))


def _terms(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Subsets of the inputs; and each index, as a constant plus weights on what they explain."""
    alone = np.eye(dim, dtype=bool)
    has_shapley = dim <= MOST_FOR_SHAPLEY
    subsets = np.vstack([alone, ~alone])
    if has_shapley:
        subsets = np.array(list(product([False, True], repeat=dim))[1:-1])
    sizes = subsets.sum(axis=1, keepdims=True)
    weights = [1.0 * (subsets & (sizes == 1)), -1.0 * (~subsets & (sizes == dim - 1))]
    constant = [0.0, 1.0]
    if has_shapley:
        share = np.array([1 / (dim * math.comb(dim - 1, size)) for size in range(dim)])
        weights.append(np.where(subsets, share[sizes - 1], -share[sizes]))
        constant.append(1 / dim)
    return subsets, np.stack(weights, axis=1), np.array(constant)[:, None]
