"""How sure a choice among points is: that it meets its limits, and that it is the best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri, stdtr

from seqdesign.goals._limits import OutputConstraint
from seqdesign.quantities import Emulator, Evidence

_DRAWS = 2000
# Below this chance of meeting its limits, a point is no rival.
_HOPELESS = 1e-3
_MOST_SELECTED, _MOST_DRAWN = 200, 500
_FEWEST_LISTED, _MOST_LISTED, _WORTH_LISTING = 5, 20, 0.005


class Ranking(NamedTuple):
    """Points that have been run, the answer first.

    Attributes:
        chance: That each meets the limits, had it been chosen for looking best.
        is_feasible: Whether that is enough.
        strictness: How many times likelier a first answer is to break a limit than its model says.
    """

    points: np.ndarray
    values: np.ndarray
    chance: np.ndarray
    is_feasible: np.ndarray
    strictness: float = 1.0


def chances(
    limits: Sequence[OutputConstraint], evidence: Evidence, points: np.ndarray
) -> np.ndarray:
    """The ``limits x points`` probabilities that each limit holds at each point.

    The noise is estimated, so the errors follow Student's t.
    """
    found = np.ones((len(limits), len(points)))
    for row, limit in zip(found, limits, strict=True) if len(points) else ():
        row[:] = stdtr(degrees_of_freedom(evidence), ndtri(limit.chance(points).clip(0, 1)))
        if np.isnan(row).any():  # A model with no variance can say only 0 or 1.
            row[:] = limit.margin(limit.emulator.mean(points)) >= 0
    return found


def after_selection(
    limits: Sequence[OutputConstraint], evidence: Evidence, points: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """The `chances` of points in order of merit, less the chance of a lucky rival.

    The first point that looks safe is chosen, and among many near a limit one will look so by
    luck. As in Hansen's (2005) test, each rival is put on the limit, or as far beyond it as it
    seems. The answer is no surer than that none of those would look as safe as it does. Its rivals
    are the less safe points. In a continuous space they are only the better ones, since a safe
    point that is hardly worse can always be had.
    """
    found, rng = own.copy(), evidence.rng()
    rows = np.flatnonzero(own.prod(axis=0) > _HOPELESS)
    is_safe = own.prod(axis=0)[rows] > 1 - _HOPELESS
    rows = rows[is_safe.cumsum() <= is_safe]  # After one so safe, no worse point would be chosen.
    for chance, limit in zip(found, limits, strict=True) if len(rows) > 1 else ():
        rank = rows if evidence.space.domain.listed is None else chance[rows]
        spaced = np.unique(np.linspace(0, len(rows) - 1, _MOST_SELECTED).astype(int))
        drawn = rows[kept := np.argsort(rank, kind="stable")[spaced]]
        mean, sd = limit.emulator.moments(points[drawn])
        if limit.emulator.is_exact or np.isnan(sd).any():
            continue
        safety, side = limit.margin(mean) / sd, np.sign(limit.high - mean - (mean - limit.low))
        luck = side * (_drawn(limit.emulator, evidence, points[drawn], rng) - mean) / sd
        rival = np.maximum.accumulate(np.minimum(safety, 0) + luck, axis=1)[:, :-1]
        lost = ((luck[:, 1:] < safety[1:]) & (rival >= safety[1:])).mean(axis=0)
        times = 1 + np.append(0, lost) / np.maximum(1 - chance[drawn], 1 / _DRAWS)
        chance[rows] = (1 - (1 - chance[rows]) * np.interp(rank, rank[kept], times)).clip(0, 1)
    return found


def most_promising(
    evidence: Evidence,
    sign: int,
    limits: Sequence[OutputConstraint],
    best: Ranking,
    pool: np.ndarray,
) -> np.ndarray:
    """The rows of ``pool``, by their chance of beating the answer, and a little at random."""
    emulator = evidence.emulator
    mean, sd = emulator.moments(np.vstack([best.points[:1], pool]))
    lead = sign * (mean[0] - mean[1:]) / np.hypot(sd[0], sd[1:]) if best.is_feasible[0] else 0
    hope = log_ndtr(lead) + np.log(chances(limits, evidence, pool) + 1e-300).sum(axis=0)
    return np.argsort(-np.nan_to_num(hope) - evidence.step_rng().gumbel(size=len(pool)))


class OptimumDraws:
    """Joint draws of the output at the answer, at the other points run, and at ``others``.

    Args:
        is_observed: Whether ``best`` holds results, and not predictions.
    """

    def __init__(
        self,
        evidence: Evidence,
        sign: int,
        limits: Sequence[OutputConstraint],
        best: Ranking,
        others: np.ndarray,
        is_observed: bool,
    ) -> None:
        self._evidence, self._sign, self._is_limited = evidence, sign, bool(limits)
        emulator, rng = evidence.emulator, evidence.rng()
        ranked = 1 + most_promising(evidence, sign, limits, best, best.points[1:])
        rows = np.append(0, ranked)[: max(_MOST_DRAWN // 3, _MOST_DRAWN - len(others))]
        self._run = Ranking(*(values[rows] for values in best[:4]))
        others = others[most_promising(evidence, sign, limits, best, others)]
        points = np.vstack([self._run.points, others[: _MOST_DRAWN - len(rows)]])
        self._values = emulator.scale.from_model(_drawn(emulator, evidence, points, rng))
        self._holds = np.ones(self._values.shape, dtype=bool)
        for limit in limits:
            self._holds &= limit.margin(_drawn(limit.emulator, evidence, points, rng)) >= 0
        if is_observed:
            self._values[:, : len(rows)] = self._run.values
            self._holds[:, : len(rows)] = self._run.is_feasible
        self._least = np.where(self._holds, sign * self._values, np.inf).min(axis=1)

    def interval(self) -> list[float]:
        """The ends of a 95% interval for the best value that exists; none if there may be none."""
        least = self._least[np.isfinite(self._least)]
        return np.quantile(self._sign * least, [0.025, 0.975]).tolist() if len(least) else []

    def chance_of_best(self, within: float) -> np.ndarray:
        """For each point run, the probability that it is feasible and ``within`` of the best."""
        own = slice(len(self._run.points))
        least = self._least[:, None] + within + 1e-12 * np.abs(self._least[:, None])
        is_best = self._holds[:, own] & (self._sign * self._values[:, own] <= least)
        return (
            is_best.sum(axis=0) / np.maximum(self._holds[:, own].sum(axis=0), 1) * self._run.chance
        )

    def table(self, within: float) -> pd.DataFrame:
        """The answer, and then the points run that are likeliest to be best."""
        run, evidence, chance = self._run, self._evidence, self.chance_of_best(within)
        order = 1 + np.lexsort(
            (self._sign * run.values[1:], run.chance[1:] < _HOPELESS, -chance[1:])
        )
        count = np.clip((chance[1:] >= _WORTH_LISTING).sum() + 1, _FEWEST_LISTED, _MOST_LISTED)
        rows = np.append(0, order)[:count]
        points, values = run.points[rows], self._values[:, rows]
        ends = np.quantile([values, values - values[:, :1]], [0.025, 0.975], axis=1)
        columns = {
            "runs": [int((np.abs(evidence.X - x).max(axis=1) < 1e-9).sum()) for x in points],
            "mean": run.values[rows],
            "lower": ends[0, 0],
            "upper": ends[1, 0],
            "difference": run.values[rows] - run.values[0],
            "difference_lower": ends[0, 1],
            "difference_upper": ends[1, 1],
            **({"probability_feasible": run.chance[rows]} if self._is_limited else {}),
            "probability_best": chance[rows],
        }
        return pd.concat([evidence.space.table(points), pd.DataFrame(columns)], axis=1)


def degrees_of_freedom(evidence: Evidence) -> float:
    """About how many degrees of freedom the estimate of the noise has."""
    runs = len(evidence.X)
    return max(runs - len(evidence.eligible()[0]), runs / 2) if evidence.noisy else np.inf


def _drawn(
    emulator: Emulator, evidence: Evidence, points: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Joint draws on the model's scale, with Student's tails."""
    draws, dof = emulator.draws(points, _DRAWS, rng), degrees_of_freedom(evidence)
    if np.isinf(dof) or emulator.is_exact:
        return draws
    centre = emulator.mean(points)
    return centre + (draws - centre) * np.sqrt(dof / rng.chisquare(dof, (len(draws), 1)))
