"""Check a design as a `Failure` study would, and move it until its limits are sure to hold.

The search for a design takes a quantile's error to be normal, and samples the tail coarsely. Here
the tail is found afresh, and the interval comes from whole draws of the model.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from seqdesign.analysis import Measured, least
from seqdesign.goals._design import DesignSearch
from seqdesign.goals._failure import failure_tail
from seqdesign.goals._mean_tails import FULL, Tail
from seqdesign.goals._optimisation import Ranking
from seqdesign.goals._ranking import WEIGHED, RankingAndSelection
from seqdesign.quantities import Z95, OverEnvironment, QuantileOver
from seqdesign.search import is_taken

_SIZE, _ROUNDS = 2**15, 6
# The error of a probability that is known to this share is mostly that of sampling. It is worth a
# larger sample if it leaves this share of the value in doubt.
_SAMPLED, _DEAR = 0.03, 0.005
# In normal scores: the room that a move aims to leave, what is not worth another move, and beyond
# which a limit does not bind.
_ROOM, _SETTLED, _FAR = 0.001, 0.004, 1.0
# A limit binds if without it the value would be better by this share of its spread.
_GAIN = 1e-3
# A limit that is far is checked again only if the design has moved by this much of a range.
_MOVED = 0.002


class Checked(NamedTuple):
    """A design, the ``probability`` that it meets every limit, and that of ``breaking`` each.

    The ``margins`` and ``errors`` that lead to it are as `DesignSearch.solved` takes them. With the
    ``loose`` margins instead, the limits only might hold.
    """

    point: np.ndarray
    probability: float
    breaking: list[Measured]
    margins: dict[int, float]
    loose: dict[int, float]
    errors: float


class ReliableDesign(RankingAndSelection, DesignSearch):
    """An optimisation over an environment or fidelities, whose answer need not have been run."""

    @cached_property
    def best(self) -> Ranking:
        """The models' own design. For an answer it is `checked`, and the points run follow it."""
        if not self.evidence.is_final:
            return self._ranking(self.safe.point, self.confidence * (self.safe.shortfall == 0))
        own, run = self._ranking(*self.checked[:2]), self._of_runs[0]
        # The search leaves room for the models' errors, and a run on a limit's edge needs none.
        is_beaten = not own.is_feasible[0] or self.sign * (run.values[0] - own.values[0]) < 0
        if run.is_feasible[0] and is_beaten and not self.evidence.space.has_environment:
            return run
        others = run.take(np.flatnonzero(~is_taken(run.points, own.points))[:WEIGHED])
        return Ranking(*map(np.concatenate, zip(own, others, strict=True)))

    @property
    def strict_confidence(self) -> float:
        return self.confidence

    def _ranking(self, point: np.ndarray, probability: float) -> Ranking:
        points, each = point[None], np.array([probability])
        return Ranking(points, self.objective(points), each, each >= self.confidence)

    def tails(self, point: np.ndarray) -> list[Tail]:
        """For each limit, the tail of the environment in which it is broken at this design."""
        if not (isinstance(self.objective, OverEnvironment) and (runs := self.evidence.parent)):
            return []
        domain = self.objective.environment.at(point)
        return [
            failure_tail(runs, domain, {name: ends}, runs.emulators[name].noisy)
            for name, ends in self.bounds.ends.items()
        ]

    @cached_property
    def checked(self) -> Checked:
        """The best design that is as sure as was asked, or else the nearest."""
        found = self._moved(self.thorough(), _SIZE)
        if self.limits.intervals and not self.evidence.space.has_environment:
            return self._nearer_the_limits(found)
        near = [found.breaking[k] for k in found.loose]
        if not near or any(most > (1 + _SAMPLED) * value for value, (_, most) in near):
            return found
        value = self.objective(found.point[None]).item()
        is_dear = abs(self.least_possible(found) - value) > _DEAR * abs(value)
        return self._moved(found.point, FULL) if is_dear else found

    def _loss(self, points: np.ndarray) -> np.ndarray:
        return self.sign * self.objective.mean(np.atleast_2d(points))

    def _nearer_the_limits(self, found: Checked) -> Checked:
        """A move takes the errors as fixed. Beside a run they are small, so less room is needed."""

        def loss(points: np.ndarray) -> np.ndarray:
            is_sure = self.probabilities(points).prod(axis=0) >= self.confidence
            return np.where(is_sure, self._loss(points), np.inf)

        start = np.vstack([found.point, self.hopeful.point, self.evidence.eligible_points])
        point, value = least(loss, self.domain, start, self.evidence.rng(), 512)
        if not value < loss(found.point[None]).item() - _GAIN:
            return found
        return found._replace(point=point, probability=self.probabilities(point[None]).prod())

    def _moved(self, point: np.ndarray, size: int) -> Checked:
        """The design that rounds of checks and moves lead to. Each tail has ``size`` points."""
        found, errors = list[Checked](), self.errors(point)
        breaking = [tail.measure(size) for tail in self.tails(point)]
        for _ in range(_ROUNDS):
            last, rooms = self._assessed(point, breaking, errors)
            found.append(last)
            is_sure = last.probability >= self.confidence
            errors += 0.2 * (not is_sure and min(rooms, default=0) >= 0)
            point = self.solved(point, errors, last.margins).point
            is_no_better = self._loss(last.point) - self._loss(point) < _GAIN
            if is_sure and (is_no_better or 0 < max(rooms, default=0) < _SETTLED):
                break
            is_moved = np.abs(point - last.point).max() > _MOVED
            breaking = [
                tail.measure(size) if is_moved or k in last.margins else breaking[k]
                for k, tail in enumerate(self.tails(point))
            ]
        if not (sure := [each for each in found if each.probability >= self.confidence]):
            return max(reversed(found), key=lambda each: each.probability)
        return min(sure, key=lambda each: self._loss(each.point).item())

    def _assessed(
        self, point: np.ndarray, breaking: list[Measured], errors: float
    ) -> tuple[Checked, list[float]]:
        """A design with the margins that it should have; and the room at each tail that is near."""
        holds, dof = self.probabilities(point[None])[:, 0], self.degrees_of_freedom
        margins, loose, rooms = {}, {}, []
        for k, limit in enumerate(self.limits.intervals):
            margin = limit.margin((own := limit.quantity).mean(point[None])).item()
            if isinstance(own, QuantileOver):
                allowed = 1 - own.p if np.isfinite(limit.high) else own.p
                value, worst = ndtri(np.clip([breaking[k][0], breaking[k][1][1]], 1e-15, 1 - 1e-9))
                lead, error = ndtri(allowed) - value, max(worst - value, 1e-6) / Z95
                holds[k] = ndtr(lead / error)
                if (room := lead - errors * error) < _FAR:
                    slope = own.steepness(point)
                    margins[k] = margin - (max(room, -_FAR) - _ROOM) * slope
                    loose[k] = margin - (lead + errors * error + _ROOM) * slope
                    rooms.append(room)
            elif 0.6 < holds[k] < stdtr(dof, errors):  # Its tail is heavier than a Gaussian's.
                margins[k] = margin * (errors / stdtrit(dof, holds[k]) + _ROOM)
        return Checked(point, float(holds.prod()), breaking, margins, loose, errors), rooms

    def least_possible(self, found: Checked) -> float:
        """The best value that may exist near a design, in the output's units."""
        best = self.solved(found.point, -found.errors, found.loose).point
        predicted = self.objective.predict(best[None])
        return (predicted.lower if self.sign > 0 else predicted.upper).item()

    def limits_table(self) -> pd.DataFrame:
        """A row for each limit: how often it holds, with 95% bounds, and whether it binds."""
        found, rows = self.checked, {}
        solve = partial(self.solved, found.point, found.errors)
        value = solve(found.margins).value
        for k, (name, ends) in enumerate(self.bounds.ends.items()):
            breaks, (fewest, most) = found.breaking[k]
            required, without = (
                self.bounds.shares.get(name, np.nan),
                solve(found.margins | {k: -1e6}),
            )
            low, high = np.where(np.isinf(ends), np.nan, ends)
            rows[name] = {
                "low": low,
                "high": high,
                "required": required,
                "probability": 1 - breaks,
                "lower": 1 - most,
                "upper": 1 - fewest,
                "binds": bool(without.value < value - _GAIN or 1 - breaks < required),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("output")
