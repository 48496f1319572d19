"""A population that reaches far into one tail of a function of random inputs.

Subset simulation (Au and Beck, 2001) finds where the tail lies, however many pieces it has.
Importance sampling around those places then gives independent, weighted points. Both work on the
inputs' standard normal scores.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from seqdesign.analysis._level_set import Function
from seqdesign.analysis._population import Population
from seqdesign.criteria import cluster_centres
from seqdesign.space import Domain, importance_sample, shifted_sobol

# A small population, such as that of one step, needs only a rough idea of where the tail lies.
_POINTS_A_PARTICLE, _FEWEST_PARTICLES, _MOST_PARTICLES = 16, 512, 1024
_KEPT = 0.125
_MOVES = 3
_CENTRES = 12
# Above this probability, plain sampling does as well.
RARE = 0.02
_SMALLEST = 1e-12
_DIFFERENCE = 1e-3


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
    if is_cut or (probability or 0) >= RARE:
        return Population.of(domain, size, rng)
    particles = min(max(size // _POINTS_A_PARTICLE, _FEWEST_PARTICLES), _MOST_PARTICLES)
    of_scores = (partial(lambda f, z: f(domain.at_scores(z)), margin) for margin in margins)
    found = [_descend(margin, domain.dim, particles, rng, probability) for margin in of_scores]
    if min(reached for _, reached in found) >= RARE:
        return Population.of(domain, size, rng)
    centres = [cluster_centres(z, min(_CENTRES, len(z)), 3, rng) for z, _ in found]
    # The centres at the origin bound the weights.
    scores, weights = importance_sample(np.vstack([*centres, np.zeros((2, domain.dim))]), size, rng)
    return Population(domain.at_scores(scores), weights, is_sample=True)


def nearest_edge(
    margin: Function, is_smooth: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """The scores nearest the origin at which their ``margin`` changes its sign, if it does.

    Args:
        is_smooth: Whether the margin has a slope in each score.
    """
    dim = len(is_smooth)
    sign = -1 if margin(np.zeros((1, dim))).item() > 0 else 1
    found = _descend(lambda z: sign * margin(z), dim, _MOST_PARTICLES, rng, None)[0]
    if not len(found := found[sign * margin(found) >= 0]):
        return None
    start = found[np.square(found).sum(axis=1).argmin()]
    for column in np.flatnonzero(~is_smooth):
        if sign * margin((centred := start * (np.arange(dim) != column))[None]).item() >= 0:
            start = centred
    steps = _DIFFERENCE * np.eye(dim + 1, dim, -1) * is_smooth

    def slope(z: np.ndarray) -> np.ndarray:
        values = sign * margin(z + steps)
        return (values[1:] - values[0]) / _DIFFERENCE

    size = np.linalg.norm(slope(start)) + 1e-12
    edge = {
        "type": "ineq",
        "fun": lambda z: sign * margin(z[None]) / size,
        "jac": lambda z: slope(z) / size,
    }
    near = minimize(
        lambda z: z @ z / 2, start, jac=lambda z: z * is_smooth, method="SLSQP", constraints=edge
    ).x
    is_better = near @ near < start @ start and sign * margin(near[None]).item() > -1e-3 * size
    return near if is_better else start


def _descend(
    margin: Function,
    dim: int,
    particles: int,
    rng: np.random.Generator,
    probability: float | None,
) -> tuple[np.ndarray, float]:
    """Scores of points in the tail, and about its probability."""
    z = ndtri(shifted_sobol(dim, particles, rng))
    values, reached, step = margin(z), 1.0, 0.6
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
            tried_values = margin(tried)
            stays = tried_values >= threshold
            z[stays], values[stays] = tried[stays], tried_values[stays]
            step = min(step * np.exp(stays.mean() - 0.4), 1.0)
