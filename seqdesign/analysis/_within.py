"""The least value of a cheap function among the points where some margins are not negative."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from seqdesign.analysis._level_set import Function
from seqdesign.space import Domain

_DIFFERENCE = 1e-5
# A descent ends this far inside its margins, on the unit cube, so that rounding breaks none.
_INSIDE = 1e-4
# A local form holds this far on the unit cube, and is made again if the point moves farther.
_TRUSTED, _MOVED, _ROUNDS = 0.3, 0.08, 4
# What breaking a margin costs, when all are scaled to a slope of one.
_PENALTY = 100.0
_MOST_LISTED, _MOST_STEPS = 256, 12


class Found(NamedTuple):
    """By how much a point's margins fall short, its value, and the point. The least is the best."""

    shortfall: float
    value: float
    point: np.ndarray


def least_within(
    f: Function,
    near: Callable[[np.ndarray], Function],
    domain: Domain,
    pool: np.ndarray,
    tries: int,
    tolerance: float = 0.0,
) -> Found:
    """Descend from the best ``tries`` of ``pool``.

    Args:
        f: Gives a row for each point: the value, and then the margins.
        near: Gives a smooth form of ``f`` for points near the one given.
        tolerance: A gain in the value that is not worth another step.
    """
    descend = partial(_descend, near, domain, tolerance)
    if domain.listed is not None and len(domain.listed) <= _MOST_LISTED:
        return _best(*_judged(f, domain.listed))
    sampled = sorted(_judged(f, pool), key=lambda each: each[:2])
    # A point that just misses may lie in a better valley than any that does not.
    hopeful = sorted(sampled, key=lambda each: each.value + 2 * each.shortfall)
    starts = [sampled[0]]
    for each in hopeful:
        if len(starts) < tries and min(_apart(each, start) for start in starts) > _TRUSTED / 2:
            starts.append(each)
    is_ordered = ~np.isin(range(domain.dim), [*domain.categories])
    best = _best(sampled[0], *(descend(each.point, is_ordered) for each in starts))
    for _ in range(_MOST_STEPS if domain.is_integer.any() else 0):
        beside = sorted(_judged(f, domain.neighbours(best.point)), key=lambda each: each[:2])
        if not domain.is_integer.all():
            beside = [descend(each.point, ~domain.is_integer) for each in beside]
        if not (better := _best(*beside))[:2] < (best.shortfall, best.value - 1e-4):
            break
        best = better
    return best


def _apart(a: Found, b: Found) -> float:
    return float(np.abs(a.point - b.point).max())


def _best(*found: Found) -> Found:
    return min(found, key=lambda each: each[:2])


def _judged(f: Function, points: np.ndarray) -> list[Found]:
    values = f(points)
    shortfall = np.maximum(-values[:, 1:], 0).sum(axis=1)
    return list(map(Found, shortfall.tolist(), values[:, 0].tolist(), points))


def _descend(
    near: Callable[[np.ndarray], Function],
    domain: Domain,
    tolerance: float,
    point: np.ndarray,
    is_free: np.ndarray,
) -> Found:
    """Whole numbers that are free are rounded in the end, and the rest then descend again."""
    for _ in range(_ROUNDS):
        f, before = near(point), point
        point = domain.snap(_polished(f, domain, tolerance, point, is_free)[None])[0]
        if np.abs(point - before).max() < _MOVED:
            break
    if (is_free & domain.is_integer).any():
        return _descend(near, domain, tolerance, point, ~domain.is_integer)
    return _judged(f, point[None])[0]


def _polished(
    f: Function, domain: Domain, tolerance: float, start: np.ndarray, is_free: np.ndarray
) -> np.ndarray:
    """By SLSQP. Its last variable is the shortfall allowed, so that there is always a solution."""
    if not (count := int(is_free.sum())):
        return start
    axes = np.eye(domain.dim)[is_free]

    @lru_cache(maxsize=1)
    def local(*moved: float) -> tuple[np.ndarray, np.ndarray]:
        point = start + np.array(moved) @ axes
        steps = _DIFFERENCE * (1 - 2 * point[is_free].round())
        values = f(np.vstack([point, point + steps[:, None] * axes]))
        return values[0], (values[1:] - values[0]).T / steps

    values, slopes = local(*np.zeros(count))
    size = np.linalg.norm(slopes, axis=1).clip(1e-3)
    lifts = np.append(_PENALTY, np.ones(len(values) - 1))

    def value(x: np.ndarray) -> np.ndarray:
        return local(*x[:-1])[0] / size + lifts * x[-1] - _INSIDE

    def slope(x: np.ndarray) -> np.ndarray:
        # SciPy misreads a gradient whose numbers are not side by side.
        return np.ascontiguousarray(np.column_stack([local(*x[:-1])[1] / size[:, None], lifts]))

    rules: list = [{"type": "ineq", "fun": lambda x: value(x)[1:], "jac": lambda x: slope(x)[1:]}]
    if (own := domain.constraints) is not None:
        for rows, ends, is_equal in ((own.A, own.b, False), (own.E, own.f, True)):
            matrix, room = np.pad(rows[:, is_free], ((0, 0), (0, 1))), ends - rows @ start
            room = room - 1e-9 * (not is_equal)
            if (is_moved := matrix.any(axis=1)).any():
                low = room[is_moved] if is_equal else -np.inf
                rules.append(LinearConstraint(matrix[is_moved], low, room[is_moved]))
    box = [(max(-x, -_TRUSTED), min(1 - x, _TRUSTED)) for x in start[is_free]]
    found = minimize(
        lambda x: value(x)[0],
        np.append(np.zeros(count), np.max(-values[1:] / size[1:], initial=0)),
        jac=lambda x: slope(x)[0],
        method="SLSQP",
        bounds=[*box, (0, None)],
        constraints=rules[len(values) == 1 :],
        options={"maxiter": 15, "ftol": max(tolerance / size[0], 1e-5)},
    )
    return start + np.nan_to_num(found.x[:-1]) @ axes
