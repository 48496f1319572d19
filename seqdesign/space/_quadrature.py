"""Nodes and weights for averaging over the inputs."""

from functools import partial

import numpy as np
import scipy

from seqdesign.space._domain import Domain, shifted_sobol

# A random sample has so many independent parts, whose spread gives its error.
GROUPS = 8
# Gauss nodes for each input, when there are up to four. More get a Sobol' sample.
_NODES = {1: 11, 2: 7, 3: 4, 4: 3}
_SAMPLE = 128
# The same for a fine rule, which has to follow a kink.
_FINE_NODES, _FINE_SAMPLE = {1: 64, 2: 16, 3: 7, 4: 4}, 256


def quadrature(domain: Domain, is_fine: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """A few ``k x d`` unit nodes, and their weights under the inputs' distribution."""
    counts, size = (_FINE_NODES, _FINE_SAMPLE) if is_fine else (_NODES, _SAMPLE)
    if domain.dim not in counts or not (domain.copula is None or domain.is_scored.all()):
        ranks = shifted_sobol(domain.dim, size, np.random.default_rng(0)).argsort(0).argsort(0)
        return domain.spread((ranks + 0.5) / size), np.full(size, 1 / size)
    rules = [_rule(domain, column, counts[domain.dim]) for column in range(domain.dim)]
    nodes, weights = (
        np.stack(np.meshgrid(*part, indexing="ij"), axis=-1).reshape(-1, domain.dim)
        for part in zip(*rules, strict=True)
    )
    if domain.copula is not None:  # Their unit coordinates are their scores, scaled.
        nodes = 0.5 + (nodes - 0.5) @ domain.copula.T
    weights = weights.prod(axis=1)
    is_kept = weights > 1e-9 * is_fine
    return nodes[is_kept], weights[is_kept] / weights[is_kept].sum()


def importance_sample(
    centres: np.ndarray, size: int, rng: np.random.Generator, width: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """About ``size`` even scores about the ``c x d`` centres, and their `importance_weights`.

    They come in `GROUPS` equal and independent parts. Each has as many about every centre.
    """
    each, dim = max(size // (GROUPS * len(centres)), 1), centres.shape[1]
    offsets = [shifted_sobol(dim, each, rng) for _ in range(GROUPS * len(centres))]
    offsets = width * scipy.special.ndtri(offsets).reshape(GROUPS, -1, each, dim)
    scores = (centres[:, None] + offsets).reshape(-1, dim)
    return scores, importance_weights(scores, centres, width)


def importance_weights(scores: np.ndarray, centres: np.ndarray, width: float = 1.0) -> np.ndarray:
    """The weights that make ``... x n x d`` scores stand for a standard normal distribution.

    They were drawn in equal numbers about ``... x c x d`` centres, with the deviation ``width``.
    """
    count, dim = scores.shape[-2:]
    exponents = scores @ centres.swapaxes(-1, -2) - np.square(centres).sum(-1)[..., None, :] / 2
    log_ratio = scipy.special.logsumexp(exponents / width**2, axis=-1)
    log_ratio += np.square(scores).sum(-1) * (1 - width**-2) / 2 - dim * np.log(width)
    return np.exp(-log_ratio) * centres.shape[-2] / count


def _rule(domain: Domain, column: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    place = partial(domain.marginal, column)
    if domain.is_integer[column]:
        fine = 10_000
        nodes, counts = np.unique(
            place(scipy.special.ndtri((np.arange(fine) + 0.5) / fine)), return_counts=True
        )
        if len(nodes) <= 2 * count or column in domain.categories:
            return nodes, counts / fine
    if column in domain.laws and domain.laws[column].is_scored:
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        points, weights = np.polynomial.legendre.leggauss(count)
        scores = scipy.special.ndtri((points + 1) / 2)
    return place(scores), weights / weights.sum()
