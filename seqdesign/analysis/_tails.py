"""A population that reaches far into one tail of a function of random inputs.

Subset simulation (Au and Beck, 2001) finds where the tail lies, however many pieces it has.
Importance sampling around those places then gives independent, weighted points. Both work on the
inputs' standard normal scores.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, ndtri

from seqdesign.analysis._level_set import Function
from seqdesign.analysis._population import GROUPS, Population
from seqdesign.criteria import cluster_centres
from seqdesign.space import Domain, shifted_sobol

# A small population, such as that of one step, needs only a rough idea of where the tail lies.
_POINTS_A_PARTICLE, _FEWEST_PARTICLES, _MOST_PARTICLES = 16, 512, 1024
_KEPT = 0.125
_MOVES = 3
_CENTRES = 12
# Above this probability, plain sampling does as well.
_RARE = 0.02
_SMALLEST = 1e-12


def tail_population(
    margins: Sequence[Function],
    domain: Domain,
    size: int,
    rng: np.random.Generator,
    probability: float | None = None,
) -> Population:
    """About ``size`` weighted points, many of them where some margin is positive.

    Given a ``probability``, they gather instead where a margin is among its largest values, of
    that total probability.
    """
    is_cut = domain.equally_likely is not None or domain.constraints is not None
    if is_cut or (probability or 0) >= _RARE:
        return Population.of(domain, size, rng)
    particles = min(max(size // _POINTS_A_PARTICLE, _FEWEST_PARTICLES), _MOST_PARTICLES)
    found = [_descend(margin, domain, particles, rng, probability) for margin in margins]
    if min(reached for _, reached in found) >= _RARE:
        return Population.of(domain, size, rng)
    centres = [cluster_centres(z, min(_CENTRES, len(z)), 3, rng) for z, _ in found]
    # The centres at the origin bound the weights.
    return _around(np.vstack([*centres, np.zeros((2, domain.dim))]), domain, size, rng)


def _descend(
    margin: Function,
    domain: Domain,
    particles: int,
    rng: np.random.Generator,
    probability: float | None,
) -> tuple[np.ndarray, float]:
    """Scores of points in the tail, and about its probability."""
    z = _normal(domain.dim, particles, rng)
    values, reached, step = margin(domain.at_scores(z)), 1.0, 0.6
    while True:
        share = max(_KEPT, (probability or 0) / reached)
        threshold = np.quantile(values, 1 - share)
        is_last = share > _KEPT or reached < _SMALLEST or threshold == values.min()
        if probability is None and threshold >= 0:
            threshold, is_last = 0.0, True
        seeds = np.flatnonzero(values >= threshold)
        reached *= len(seeds) / len(z)
        if is_last:
            return np.unique(z[seeds], axis=0), reached
        rows = np.resize(seeds, particles)
        z, values = z[rows], values[rows]
        for _ in range(_MOVES):  # Each move leaves the standard normal distribution unchanged.
            tried = np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
            tried_values = margin(domain.at_scores(tried))
            stays = tried_values >= threshold
            z[stays], values[stays] = tried[stays], tried_values[stays]
            step = min(step * np.exp(stays.mean() - 0.4), 1.0)


def _around(centres: np.ndarray, domain: Domain, size: int, rng: np.random.Generator) -> Population:
    """Sample unit normals about the centres in equal numbers, and weight them back."""
    each = max(size // (GROUPS * len(centres)), 1)
    z = np.vstack([c + _normal(domain.dim, each, rng) for _ in range(GROUPS) for c in centres])
    log_ratio = logsumexp(z @ centres.T - np.square(centres).sum(axis=1) / 2, axis=1)
    weights = np.exp(-log_ratio) * len(centres) / len(z)
    return Population(domain.at_scores(z), weights, is_sample=True)


def _normal(dim: int, n: int, rng: np.random.Generator) -> np.ndarray:
    return ndtri(shifted_sobol(dim, n, rng))
