"""Which of the points run leads in the search for an optimum, and which could overtake it."""

from functools import cached_property

import numpy as np
from botorch.models.model import Model
from scipy.special import log_ndtr, ndtri, softmax

from seqdesign.analysis import descended, least, nearby
from seqdesign.goals._contenders import Contenders
from seqdesign.goals._optimisation import DRAWS, HOPELESS, Optimisation, Ranking
from seqdesign.goals._plan import Aim
from seqdesign.models import Relative, streams_of
from seqdesign.search import untaken

# The sizes of the pools from which the contenders come: a few, and all.
FEW, _MANY = 24, 2048
# A run is chosen by what it does for so many rivals, out of a pool of this size.
WEIGHED, _POOL = 64, 128
# Luck among so many of the points is allowed for.
_MOST_SELECTED = 200
# A point must be expected to beat the answer by this share of its error to be run for that alone.
_WORTH_A_TRY = 0.05
# On a model's scale, a loss above that of any point that meets its limits.
_BROKEN = 1e6


class RankingAndSelection(Optimisation):
    """An optimisation whose answer is one of the points run."""

    @property
    def best(self) -> Ranking:
        """The feasible points by their values, and then the others by how nearly they are."""
        return self._of_runs[0]

    @property
    def is_predicted(self) -> bool:
        """Whether points are judged by the models, and not by their results."""
        evidence = self.evidence
        return evidence.noisy or bool(evidence.parent) or not evidence.is_eligible.any()

    @property
    def strict_confidence(self) -> float:
        """How sure a model must be of each limit, for the answer to be as sure as was asked."""
        return 1 - (1 - self.confidence) / self._of_runs[1]

    @cached_property
    def _of_runs(self) -> tuple[Ranking, float]:
        """The runs in order; and how many times riskier the first is than its model says."""
        if not self.is_predicted:
            return self._as_observed(), 1.0
        points = self.evidence.eligible_points
        predicted = self.objective.predict(points)
        # Where the value is a prediction, a point that is surely good beats one that may be.
        order = np.argsort(self.sign * predicted.value + predicted.sd, kind="stable")
        own = self.probabilities(points := points[order])
        probability = self._after_selection(points, own).prod(axis=0)
        is_feasible, strictness = probability >= self.confidence, 1.0
        if len(own) and (passes := own.min(axis=0) >= self.confidence).any():
            doubt = 1 - own[:, first := passes.argmax()].min()
            strictness = max((1 - probability[first]) / max(doubt, 1e-9), 1.0)
        found = Ranking(points, predicted.value[order], probability, is_feasible)
        misses = np.broadcast_arrays(-self.limits.margin(points), -own.prod(axis=0))
        return found.take(np.lexsort([*np.where(is_feasible, 0, misses), ~is_feasible])), strictness

    def _as_observed(self) -> Ranking:
        points, outputs = self.evidence.eligible()
        values, shortfall = outputs[self.evidence.output], np.zeros(len(points))
        for name, ends in self.bounds.ends.items():
            excess = np.abs(outputs[name] - outputs[name].clip(*ends))
            shortfall += excess / (self.evidence.outputs[name].std() or 1)
        found = Ranking(points, values, 1.0 * (shortfall == 0), shortfall == 0)
        return found.take(np.lexsort((self.sign * values, shortfall)))

    def _after_selection(self, points: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The `probabilities` of points in order of merit, less that of a lucky rival.

        The first point that looks safe is chosen, and among many near a limit one will look so by
        luck. As in Hansen's (2005) test, each rival is put on the limit, or as far beyond it as it
        seems. The answer is no surer than that none of those would look as safe as it does. Its
        rivals are the less safe points. In a continuous space they are only the better ones, since
        a safe point that is hardly worse can always be had.
        """
        found, rng = own.copy(), self.evidence.rng()
        rows = np.flatnonzero(own.prod(axis=0) > HOPELESS)
        is_safe = own.prod(axis=0)[rows] > 1 - HOPELESS
        rows = rows[is_safe.cumsum() <= is_safe]  # After one so safe, no worse one would be chosen.
        for holds, limit in zip(found, self.limits.intervals, strict=True) if len(rows) > 1 else ():
            rank = rows if self.domain.listed is None else holds[rows]
            spaced = np.unique(np.linspace(0, len(rows) - 1, _MOST_SELECTED).astype(int))
            drawn = rows[kept := np.argsort(rank, kind="stable")[spaced]]
            mean, sd = limit.quantity.moments(points[drawn])
            if limit.quantity.is_exact or np.isnan(sd).any():
                continue
            safety, side = limit.margin(mean) / sd, np.sign(limit.high - mean - (mean - limit.low))
            luck = side * (self.draws(limit.quantity, points[drawn], rng) - mean) / sd
            rival = np.maximum.accumulate(np.minimum(safety, 0) + luck, axis=1)[:, :-1]
            lost = ((luck[:, 1:] < safety[1:]) & (rival >= safety[1:])).mean(axis=0)
            times = 1 + np.append(0, lost) / np.maximum(1 - holds[drawn], 1 / DRAWS)
            holds[rows] = (1 - (1 - holds[rows]) * np.interp(rank, rank[kept], times)).clip(0, 1)
        return found

    def contenders(self, count: int = _MANY) -> Contenders:
        """The answer against the other points run, and some multiple of ``count`` that are not."""
        count = FEW if self.evidence.space.has_environment else count
        others = self._others(count, self.evidence.rng())
        return Contenders(self, self.best, others, not self.is_predicted)

    def best_f(self) -> float | None:
        """The answer's value on the model's scale; None if it is not feasible."""
        best = self.best
        return (
            self.objective.scale.to_model(best.values[:1]).item() if best.is_feasible[0] else None
        )

    def indifference(self) -> float:
        """``within``, on the model's scale."""
        value = self.best.values[0]
        ends = self.objective.scale.to_model([value, value + self.sign * self.within])
        return float(np.nan_to_num(np.ptp(ends)).clip(0, 1))

    def of_differences(self) -> Model:
        """The model for a criterion. With common streams it knows the answer's level."""
        model, answer = self.objective.model, self.objective.tensor(self.best.points[0])
        return model if streams_of(model) is None else Relative(model, answer)

    def comparison(self, point: np.ndarray) -> tuple[np.ndarray, list[Aim]]:
        """The leading point to compare ``point`` with, and each `Aim` of runs at the two.

        The aims are their difference and each limit at both, weighted by the probability of being
        wrong about each.
        """
        objective, pair = (
            self.objective,
            np.vstack([point, untaken(self.best.points, point[None])[:1]]),
        )
        normal = objective.model.posterior(objective.tensor(pair)).distribution
        turn = objective.tensor(np.array([1, -1]))
        variance = (turn @ normal.covariance_matrix @ turn).clamp_min(1e-300)
        contrast = (1, -1) if objective is objective.of_mean else (1, 0)
        aims = [(objective.of_mean, contrast)]
        aims += [
            (i.quantity.of_mean, each) for i in self.limits.intervals for each in ((1, 0), (0, 1))
        ]
        scores = np.append(
            (normal.mean @ turn / variance.sqrt()).item(), self.limits.z_scores(pair)
        )
        doubts = log_ndtr(-np.abs(scores).clip(0, 5))
        doubts[0] += log_ndtr(scores[1:]).sum()  # The difference matters only if both are feasible.
        return pair[1], [
            Aim(*aim, weight) for aim, weight in zip(aims, softmax(doubts), strict=True)
        ]

    def rivals(self) -> np.ndarray:
        """The answer, and the points likeliest to take its place, be they run or not."""
        best = self.best
        pool = np.vstack([best.points[1:], self._others(_POOL, self.evidence.step_rng())])
        rows = self.most_promising(best, pool)
        rows = rows[rows >= min(len(best.points) - 1, 1)]  # The runner-up is always one.
        return np.vstack([best.points[:2], pool[rows]])[:WEIGHED]

    def near_the_best(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """About ``count`` points around the best ones."""
        return np.vstack([nearby(self.best.points[:3], count, self.domain, rng), self._way_down])

    @cached_property
    def _way_down(self) -> np.ndarray:
        """Points towards a composite's predicted optimum, which can be too sharp for a sample."""
        if not (self.objective.values_drawn or self.limits.is_composite):
            return self.best.points[:0]

        def loss(points: np.ndarray) -> np.ndarray:
            margin = self.limits.margin(points)
            return np.where(margin >= 0, self.sign * self.objective.mean(points), _BROKEN - margin)

        start = self.best.points[0]
        end = descended(loss, self.domain, start, self.evidence.step_rng())
        return self.domain.snap(start + np.outer([0.125, 0.25, 0.5, 1], end - start))

    def _others(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points that have not been run: ``count`` near the best ones, and more anywhere."""
        run, domain = self.best.points, self.domain
        if len(run) >= domain.size:
            return run[:0]
        pool = np.vstack([self.near_the_best(count, rng), domain.sample(2 * count, rng)])
        return untaken(np.unique(pool, axis=0), run)

    def predicted_best(self) -> np.ndarray:
        """A point that would beat the answer once it has been run, if there is one."""
        best, needed = self.best, ndtri((1 + self.strict_confidence) / 2)

        def loss(points: np.ndarray) -> np.ndarray:
            mean, sd = self.objective.moments(points)
            return np.where(self.limits.z_score(points) >= needed, self.sign * mean + sd, np.inf)

        if len(best.points) >= self.domain.size:
            return best.points[:0]
        point, value = least(loss, self.domain, best.points[:8], self.evidence.step_rng(), 512)
        mean, sd = self.objective.moments(best.points[:1])
        to_beat = self.sign * mean + (1 - _WORTH_A_TRY) * sd if best.is_feasible[0] else np.inf
        return point[None] if value < to_beat else best.points[:0]
