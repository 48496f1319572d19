"""A small rule for averaging over some of the inputs."""

from functools import partial

import numpy as np
import scipy

from seqdesign.space._domain import Domain, shifted_sobol

# Gauss nodes for each input, when there are up to four. More get a Sobol' sample.
_NODES = {1: 11, 2: 7, 3: 4, 4: 3}
_SAMPLE = 128
# The same for a fine rule, which has to follow a kink.
_FINE_NODES, _FINE_SAMPLE = {1: 64, 2: 16, 3: 7, 4: 4}, 256


def quadrature(
    domain: Domain, columns: list[int], is_fine: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Unit nodes, ``k x len(columns)``, and their weights under those inputs' distributions."""
    counts, size = (_FINE_NODES, _FINE_SAMPLE) if is_fine else (_NODES, _SAMPLE)
    is_joined = domain.copula is not None and np.tril(domain.copula, -1)[columns].any()
    if len(columns) not in counts or (is_joined and not domain.is_scored[columns].all()):
        ranks = shifted_sobol(domain.dim, size, np.random.default_rng(0)).argsort(0).argsort(0)
        nodes = domain.spread((ranks + 0.5) / size)
        return nodes[:, columns], np.full(size, 1 / size)
    rules = [_rule(domain, column, counts[len(columns)]) for column in columns]
    nodes, weights = (
        np.stack(np.meshgrid(*part, indexing="ij"), axis=-1).reshape(-1, len(columns))
        for part in zip(*rules, strict=True)
    )
    if is_joined:  # Their unit coordinates are their scores, scaled.
        nodes = 0.5 + (nodes - 0.5) @ _root_among(domain, columns).T
    weights = weights.prod(axis=1)
    is_kept = weights > 1e-9 * is_fine
    return nodes[is_kept], weights[is_kept] / weights[is_kept].sum()


def _root_among(domain: Domain, columns: list[int]) -> np.ndarray:
    assert domain.copula is not None
    return np.linalg.cholesky(domain.copula[columns] @ domain.copula[columns].T)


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
