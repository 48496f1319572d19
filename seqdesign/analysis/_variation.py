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
from seqdesign.analysis._response import Response
from seqdesign.quantities import Quantity
from seqdesign.space import GROUPS, REACH, Domain, shifted_sobol

JOINT_POINTS = 1280
_INTEGRAL_POINTS = 2**15
_SOBOL_ROWS, _FEWEST_ROWS = 1024, 32
# A curve gets fewer points: about so many values in each group, and in each joint draw.
GROUP_VALUES, JOINT_VALUES = 2**22, 2**17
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
    return bounded(Response(emulator), groups.mean(-1), lambda y: y.mean((-1, -2)), few, rng)


def sobol_indices(response: Response, domain: Domain, rng: np.random.Generator) -> Bounded:
    """``1 + places x 2 x d``: the `shares` of first order and in total, for independent inputs.

    The estimators are those of Saltelli et al. (2010) and Jansen (1999).
    """

    def indices(weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        size, y = np.abs(y[..., 0]).max(), y.reshape(*y.shape[:-1], domain.dim + 2, -1)
        weights = weights / len(weights)
        both = y[..., :2, :] - (y[..., :2, :] @ weights).mean(-1)[..., None, None]
        change = y[..., 2:, :] - y[..., :1, :]
        first = (change @ (weights * both[..., 1, :])[..., None])[..., 0]
        parts = np.stack([first, change**2 @ weights / 2], -2)
        return shares(response, parts, (both**2 @ weights).mean(-1), size)

    def sample(values: int, fewest: int, most: int) -> tuple[np.ndarray, np.ndarray]:
        rows = response.affordable(values // (domain.dim + 2), fewest, most)
        return _pick_and_freeze(domain, rows, reach, rng)

    reach = _reach(response, domain, rng)
    groups = [sample(GROUP_VALUES, _FEWEST_ROWS, _SOBOL_ROWS) for _ in range(GROUPS)]
    by_group = np.array([indices(weights, response.median(points)) for points, weights in groups])
    few, weights = sample(JOINT_VALUES, 16, JOINT_POINTS // (domain.dim + 2))
    found = bounded(response, by_group, partial(indices, weights), few, rng)
    return Bounded(*(part.clip(0, 1) for part in found))


def shares(response: Response, parts: np.ndarray, variance: np.ndarray, size: float) -> np.ndarray:
    """``... x places x k x d`` parts of the variance at each place, as shares of it.

    Before the places comes the whole, in which parts and variances are each summed over the places
    (Gamboa, Janon, Klein and Lagnoux, 2014). Rounding of values of this ``size`` is no variation.
    """
    varies = variance > (1e-13 * size) ** 2
    weights = varies * response.weights
    whole = np.einsum("...p,...pkd->...kd", weights, parts)[..., None, :, :]
    parts = np.concatenate([whole, parts * varies[..., None, None]], axis=-3)
    variance = np.concatenate([(weights * variance).sum(-1, keepdims=True), variance], axis=-1)
    return parts / np.where(variance > 0, variance, 1)[..., None, None]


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
    by_group = centred(np.array(groups))
    return grid, bounded(Response(emulator), by_group, lambda y: centred(y[..., 0, :]), few, rng)


def pair_strengths(
    response: Response, domain: Domain, columns: Sequence[int], rng: np.random.Generator
) -> dict[tuple[int, int], float]:
    """For each pair, the share of the variance in terms that hold both (Liu and Owen, 2006)."""
    rows = response.affordable(GROUP_VALUES // 4, _FEWEST_ROWS, _SOBOL_ROWS // 2)
    a, b, weights = _two_samples(domain, rows, _reach(response, domain, rng), rng)

    def swapped(*inputs: int) -> np.ndarray:
        return response.median(np.where(np.isin(range(domain.dim), inputs), b, a))

    def squared(y: np.ndarray) -> float:
        return float(response.weights @ y**2 @ weights)

    base, single = swapped(), {k: swapped(k) for k in columns}
    variance = squared(base - np.average(base, -1, weights, keepdims=True)) or 1
    return {
        (i, j): squared(swapped(i, j) - single[i] - single[j] + base) / (4 * variance)
        for i, j in combinations(sorted(columns), 2)
    }


def bounded(
    response: Response,
    by_group: np.ndarray,
    measure: Callable[[np.ndarray], np.ndarray],
    few: np.ndarray,
    rng: np.random.Generator,
) -> Bounded:
    """The mean of estimates from independent groups of points, whose spread adds to the error.

    The model's own error is that of the same estimate, ``measure``, at the ``few`` points.
    """
    value = by_group.mean(0)
    try:
        drawn = np.concatenate([measure(batch) for batch in response.draws(few, rng)])
    except NotImplementedError:
        return Bounded(value, *np.full((3, *value.shape), np.nan))
    values = value + drawn - measure(response.median(few))
    if (groups := len(by_group)) > 1:
        error = by_group.std(0, ddof=1) / np.sqrt(groups)
        values += error * rng.standard_t(groups - 1, (len(values), *[1] * value.ndim))
    low, high = np.quantile(values, [0.025, 0.975], axis=0)
    return Bounded(value, values.std(0), np.minimum(low, value), np.maximum(high, value))


def _spread(domain: Domain, uniform: np.ndarray) -> np.ndarray:
    """From uniform numbers to each input's own distribution, which may be that of a list."""
    if domain.candidates is None or domain.equally_likely is None:
        return domain.spread(uniform)
    ranked = np.sort(domain.equally_likely, axis=0)
    return np.take_along_axis(ranked, (uniform * len(ranked)).astype(int), axis=0)


def _reach(response: Response, domain: Domain, rng: np.random.Generator) -> np.ndarray:
    """For each input, how many times as widely to sample its normal score.

    It is more than once where much of the output's variance lies in tails that a sample misses.
    """
    reach, scores = np.ones(domain.dim), np.linspace(-REACH, REACH, 57)
    for column in np.flatnonzero(domain.is_scored & (domain.candidates is None)).tolist():
        points = domain.sample(4, rng.spawn(1)[0])[:, None].repeat(len(scores), axis=1)
        points[..., column] = domain.marginal(column, scores)
        y = response.median(points.reshape(-1, domain.dim)).reshape(-1, *points.shape[:2])
        squares = response.weights @ ((y - np.median(y, axis=-1, keepdims=True)) ** 2).sum(1)
        mass = squares * np.exp(-(scores**2) / 2)
        if mass[np.abs(scores) > _TAIL].sum() > _MOST_IN_TAIL * mass.sum():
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
