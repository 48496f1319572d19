"""What the inputs do: the output's integral, its effects and its Sobol' indices.

Each is a function of the output at a sample of points. Its value comes from the prediction at a
large sample. Its uncertainty comes from joint draws of the model at a small one (Oakley and
O'Hagan, 2004), whose own roughness makes the intervals err on the wide side.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from seqdesign.analysis._conditional import Conditional
from seqdesign.analysis._population import Population
from seqdesign.quantities import Quantity
from seqdesign.space import GROUPS, REACH, Domain, shifted_sobol

_DRAWS = 400
JOINT_POINTS = 1280
_INTEGRAL_POINTS = 2**15
_SOBOL_ROWS = 1024
# An input is sampled so many times as widely if this share of its effect lies beyond this score.
_WIDER, _MOST_IN_TAIL, _TAIL = 2.5, 0.2, 3.0
# By the number of inputs in an effect: grid lines for each, and points for the other inputs.
_GRID = {1: 25, 2: 11}
_BACKGROUND = {1: 256, 2: 64}


class Bounded(NamedTuple):
    """Values in the user's units, with their errors and 95% bounds; NaN without a variance."""

    value: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def integral(emulator: Quantity, domain: Domain, rng: np.random.Generator) -> Bounded:
    """The mean of the output over the allowed points, weighted by the inputs' distributions."""
    population = Population.of(domain, _INTEGRAL_POINTS, rng)
    groups = emulator.median(population.points).reshape(GROUPS if population.is_sample else 1, -1)
    few = domain.sample(JOINT_POINTS * 4 // 5, rng)
    return bounded(emulator, lambda y: y.mean(-1), groups, few, rng)


def sobol_indices(emulator: Quantity, domain: Domain, rng: np.random.Generator) -> Bounded:
    """``2 x d``: each input's first-order and total index, for independent inputs.

    The estimators are those of Saltelli et al. (2010) and Jansen (1999).
    """

    def indices(weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        y, weights = y.reshape(*y.shape[:-1], domain.dim + 2, -1), weights[..., None, :]
        size, y = np.abs(y).max(), y - (weights * y[..., :2, :]).mean((-1, -2), keepdims=True)
        variance = (weights * y[..., :2, :] ** 2).mean((-1, -2), keepdims=True)
        change = y[..., 2:, :] - y[..., :1, :]
        parts = np.stack(
            [(weights * v * change).mean(-1) for v in (y[..., 1:2, :], change / 2)], -2
        )
        # Rounding alone is no variation.
        is_flat = variance <= (1e-14 * size) ** 2
        return np.where(is_flat, 0, parts / np.where(is_flat, 1, variance))

    reach = _reach(emulator, domain, rng)
    samples = [_pick_and_freeze(domain, _SOBOL_ROWS, reach, rng) for _ in range(GROUPS)]
    groups = np.array([emulator.median(points) for points, _ in samples])
    rows = 2 ** max(int(np.log2(JOINT_POINTS / (domain.dim + 2))), 4)
    few, of_few = _pick_and_freeze(domain, rows, reach, rng)
    measure = partial(indices, np.array([weights for _, weights in samples]))
    found = bounded(emulator, measure, groups, few, rng, partial(indices, of_few))
    return Bounded(*(part.clip(0, 1) for part in found))


def effect(
    emulator: Quantity, domain: Domain, columns: Sequence[int], rng: np.random.Generator
) -> tuple[np.ndarray, Bounded]:
    """A grid on one input or two, as unit points; and their main effect or interaction on it.

    That is the output averaged over the other inputs, less every term of lower order.
    Inputs that depend on these follow them.
    """
    axes, weights = zip(*(_axis(domain, k, _GRID[len(columns)]) for k in columns), strict=True)
    shape = tuple(map(len, axes))
    grid = np.full((np.prod(shape), domain.dim), 0.5)
    grid[:, columns] = list(product(*axes))

    is_set = np.isin(range(domain.dim), columns)
    sample = Conditional(domain, rng) if domain.is_dependent else None

    def points(count: int) -> np.ndarray:
        count = count if domain.dim > len(columns) else 1
        if sample is not None:
            return sample.given(is_set, grid, count).reshape(-1, domain.dim)
        others = _spread(domain, shifted_sobol(domain.dim, count, rng))
        return np.where(is_set, grid[:, None], others).reshape(-1, domain.dim)

    def centred(y: np.ndarray) -> np.ndarray:
        means = y.reshape(*y.shape[:-1], *shape, -1).mean(-1)
        for axis, weight in enumerate(weights, -len(shape)):
            means = means - np.average(means, axis, weight, keepdims=True)
        return means.reshape(*y.shape[:-1], -1)

    groups = [emulator.median(points(_BACKGROUND[len(columns)] // 4)) for _ in range(GROUPS)]
    few = points(min(JOINT_POINTS // len(grid), 32))
    return grid, bounded(emulator, centred, np.array(groups), few, rng)


def pair_strengths(
    emulator: Quantity, domain: Domain, columns: Sequence[int], rng: np.random.Generator
) -> dict[tuple[int, int], float]:
    """For each pair, the share of the variance in terms that hold both (Liu and Owen, 2006)."""
    a, b, weights = _two_samples(domain, _SOBOL_ROWS // 2, _reach(emulator, domain, rng), rng)

    def swapped(*inputs: int) -> np.ndarray:
        return emulator.median(np.where(np.isin(range(domain.dim), inputs), b, a))

    base, single = swapped(), {k: swapped(k) for k in columns}
    mean = partial(np.average, weights=weights)
    variance = mean((base - mean(base)) ** 2) or 1
    return {
        (i, j): mean((swapped(i, j) - single[i] - single[j] + base) ** 2) / (4 * variance)
        for i, j in combinations(sorted(columns), 2)
    }


def bounded(
    emulator: Quantity,
    measure: Callable[[np.ndarray], np.ndarray],
    groups: np.ndarray,
    few: np.ndarray,
    rng: np.random.Generator,
    of_few: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Bounded:
    """``measure`` of the predictions in independent ``groups``, whose spread adds to the error.

    The model's own error is that of the same measure, or else ``of_few``, at the ``few`` points.
    """
    by_group, of_few = measure(groups), of_few or measure
    value = by_group.mean(0)
    try:
        drawn = emulator.scale.from_model(emulator.draws(few, _DRAWS, rng))
    except NotImplementedError:
        return Bounded(value, *np.full((3, *value.shape), np.nan))
    values = value + of_few(drawn) - of_few(emulator.median(few))
    if len(groups) > 1:
        error = by_group.std(0, ddof=1) / np.sqrt(len(groups))
        values = values + error * rng.standard_t(len(groups) - 1, values.shape)
    low, high = np.quantile(values, [0.025, 0.975], axis=0)
    return Bounded(value, values.std(0), np.minimum(low, value), np.maximum(high, value))


def _spread(domain: Domain, uniform: np.ndarray) -> np.ndarray:
    """From uniform numbers to each input's own distribution, which may be that of a list."""
    if domain.candidates is None or domain.equally_likely is None:
        return domain.spread(uniform)
    ranked = np.sort(domain.equally_likely, axis=0)
    return np.take_along_axis(ranked, (uniform * len(ranked)).astype(int), axis=0)


def _reach(emulator: Quantity, domain: Domain, rng: np.random.Generator) -> np.ndarray:
    """For each input, how many times as widely to sample its normal score.

    It is more than once where much of the output's variance lies in tails that a sample misses.
    """
    reach, scores = np.ones(domain.dim), np.linspace(-REACH, REACH, 57)
    for column in np.flatnonzero(domain.is_scored & (domain.candidates is None)).tolist():
        points = domain.sample(4, rng.spawn(1)[0])[:, None].repeat(len(scores), axis=1)
        points[..., column] = domain.marginal(column, scores)
        y = emulator.median(points.reshape(-1, domain.dim)).reshape(len(points), -1)
        shares = ((y - np.median(y, axis=1, keepdims=True)) ** 2).sum(0) * np.exp(-(scores**2) / 2)
        if shares[np.abs(scores) > _TAIL].sum() > _MOST_IN_TAIL * shares.sum():
            reach[column] = _WIDER
    # The weights multiply, so many such inputs must share the widening.
    return reach ** (1 / np.sqrt(max((reach > 1).sum(), 1)))


def _two_samples(
    domain: Domain, rows: int, reach: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Two sets of points, and a weight for each pair of them."""
    uniform, samples, weights = shifted_sobol(2 * domain.dim, rows, rng), [], np.ones(rows)
    for own in np.hsplit(uniform, 2):
        samples.append(points := _spread(domain, own))
        for column in np.flatnonzero(reach > 1).tolist():
            score = ndtri(own[:, column].clip(1e-12, 1 - 1e-12))
            points[:, column] = domain.marginal(column, (reach[column] * score).clip(-REACH, REACH))
            weights *= np.exp((1 - reach[column] ** 2) * score**2 / 2)
    return [*samples, weights / weights.mean()]


def _pick_and_freeze(
    domain: Domain, rows: int, reach: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Two samples, then the first with each input in turn taken from the second; and weights."""
    a, b, weights = _two_samples(domain, rows, reach, rng)
    mixed = (np.where(row, b, a) for row in np.eye(domain.dim, dtype=bool))
    return np.vstack([a, b, *mixed]), weights


def _axis(domain: Domain, column: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Even unit values over an input's likely range, and the probability nearest to each."""
    shares = (np.arange(4000) + 0.5) / 4000
    sample = domain.marginal(column, ndtri(shares))
    if domain.candidates is not None:
        sample = _spread(domain, shares[:, None])[:, column]
    is_even = column not in domain.laws and domain.candidates is None
    low, high = (0, 1) if is_even else np.quantile(sample, [0.002, 0.998])
    values = np.linspace(low, high, count)
    if domain.steps[column]:
        values = np.unique(domain.rounded(values[:, None].repeat(domain.dim, axis=1))[:, column])
    if column in domain.categories or len(domain.grids.get(column, sample)) <= count:
        values = np.unique(sample)
    nearest = np.searchsorted((values[1:] + values[:-1]) / 2, sample)
    return values, np.bincount(nearest, minlength=len(values)) / len(sample)
