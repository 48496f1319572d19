"""Which point leads in the search for an optimum, and which could still overtake it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri, softmax

from seqdesign import search
from seqdesign.analysis import least, nearby
from seqdesign.goals import _limits
from seqdesign.goals._decision import (
    OptimumDraws,
    Ranking,
    after_selection,
    chances,
    most_promising,
)
from seqdesign.goals._design import Design
from seqdesign.goals._plan import Aim
from seqdesign.goals._reliability import Checked, checked
from seqdesign.models import Relative, streams_of
from seqdesign.quantities import Evidence

# The sizes of the pools from which the rivals of an answer come.
_FEW, _OVER_AN_ENVIRONMENT, _RIVALS = 24, 24, 2048
# A run is chosen by what it does for so many rivals, out of a pool of this size.
_WEIGHED, _POOL = 64, 128
# A point must be expected to beat the answer by this share of its error to be run for that alone.
_WORTH_A_TRY = 0.05


@dataclass(frozen=True)
class RankingAndSelection:
    """Ranks points for `Minimum`, or with a ``sign`` of -1 for `Maximum`, and selects the best."""

    sign: int
    constraints: _limits.Bounds | None
    confidence: float
    within: float

    @property
    def design(self) -> Design:
        return Design(self.sign, self.constraints, self.confidence)

    def ranked(self, evidence: Evidence, is_final: bool = False) -> Ranking:
        """The feasible points by their values, and then the others by how nearly they are.

        Where no run can show the answer, the models' own `design` leads. One that ``is_final``
        has been searched for thoroughly, and checked.
        """
        terms = repr((self.sign, self.constraints, self.confidence))
        if not self.is_designed(evidence):
            return evidence.once(self._ranking, terms)
        return evidence.once(self._final if is_final else self._designed, terms)

    def is_designed(self, evidence: Evidence) -> bool:
        """Whether the answer need not have been run."""
        space = evidence.space
        return space.has_environment or bool(evidence.behind and space.domain.listed is None)

    def _designed(self, evidence: Evidence) -> Ranking:
        shortfall, _, point = self.design.safe(evidence)
        is_met = np.array([shortfall == 0])
        return Ranking(
            point[None], evidence.emulator.median(point[None]), self.confidence * is_met, is_met
        )

    def checked(self, evidence: Evidence) -> Checked:
        """The answer of a goal that has `ranked` designs."""
        return evidence.once(self._checked)

    def _checked(self, evidence: Evidence) -> Checked:
        return checked(self.design, evidence)

    def _final(self, evidence: Evidence) -> Ranking:
        (point, chance, *_), run = self.checked(evidence), evidence.once(self._ranking, "runs")
        value = evidence.emulator.median(point[None])
        # The search leaves room for the models' errors, and a run on a limit's edge needs none.
        is_beaten = chance < self.confidence or self.sign * (run.values[0] - value.item()) < 0
        if run.is_feasible[0] and is_beaten and not evidence.space.has_environment:
            return run
        rows = np.flatnonzero(~search.is_taken(run.points, point[None]))[:_WEIGHED]
        return Ranking(
            np.vstack([point, run.points[rows]]),
            np.append(value, run.values[rows]),
            np.append(chance, run.chance[rows]),
            np.append(chance >= self.confidence, run.is_feasible[rows]),
        )

    def _ranking(self, evidence: Evidence) -> Ranking:
        points, outputs = evidence.eligible()
        if evidence.behind:
            points = np.unique(points, axis=0)
            outputs = evidence.predicted(points)
        values, shortfall = outputs[evidence.output], self.shortfall(evidence, outputs)
        if not self.is_predicted(evidence):
            order = np.lexsort((self.sign * values, shortfall))
            is_met = shortfall[order] == 0
            return Ranking(points[order], values[order], 1.0 * is_met, is_met)
        # Where the value is a prediction, a point that is surely good beats one that may be.
        order = np.argsort(self.sign * values + evidence.emulator.predict(points).sd, kind="stable")
        points, values, shortfall = points[order], values[order], shortfall[order]
        limits = _limits.held(self.constraints, evidence)
        own = chances(limits, evidence, points)
        chance = after_selection(limits, evidence, points, own).prod(axis=0)
        is_feasible, strictness = chance >= self.confidence, 1.0
        if limits and (passes := own.min(axis=0) >= self.confidence).any():
            doubt = 1 - own[:, first := passes.argmax()].min()
            strictness = max((1 - chance[first]) / max(doubt, 1e-9), 1.0)
        order = np.lexsort(
            (shortfall * ~is_feasible, -own.prod(axis=0) * ~is_feasible, ~is_feasible)
        )
        return Ranking(points[order], values[order], chance[order], is_feasible[order], strictness)

    def is_predicted(self, evidence: Evidence) -> bool:
        """Whether points are judged by the models, and not by their results."""
        return evidence.noisy or bool(evidence.behind) or not evidence.has_eligible

    def shortfall(self, evidence: Evidence, outputs: Mapping[str, np.ndarray]) -> np.ndarray:
        total = np.zeros(len(outputs[evidence.output]))
        for name, (low, high) in _limits.as_arrays(self.constraints).items():
            excess = np.abs(outputs[name] - outputs[name].clip(low, high))
            total += excess / (evidence.outputs[name].std() or 1)
        return total

    def optimum_draws(
        self, evidence: Evidence, is_quick: bool = False, is_final: bool = False
    ) -> OptimumDraws:
        """Of the answer against the other points, or only against a few of those not run."""
        limits, best = _limits.held(self.constraints, evidence), self.ranked(evidence, is_final)
        most = _OVER_AN_ENVIRONMENT if evidence.space.has_environment else _RIVALS
        others = self._others(evidence, _FEW if is_quick else most, evidence.rng(), best.points)
        return OptimumDraws(
            evidence, self.sign, limits, best, others, not self.is_predicted(evidence)
        )

    def strict_confidence(self, evidence: Evidence) -> float:
        """How sure a model must be of each limit, for the answer to be as sure as was asked."""
        return 1 - (1 - self.confidence) / self.ranked(evidence).strictness

    def indifference(self, evidence: Evidence) -> float:
        """``within``, on the model's scale."""
        value = self.ranked(evidence).values[0]
        ends = evidence.emulator.scale.to_model([value, value + self.sign * self.within])
        return float(np.nan_to_num(np.ptp(ends)).clip(0, 1))

    def of_differences(self, evidence: Evidence) -> Any:
        """The model for a criterion. With common streams it knows the answer's level."""
        emulator = evidence.emulator
        if streams_of(emulator.model) is None:
            return emulator.model
        return Relative(emulator.model, emulator.tensor(self.ranked(evidence).points[0]))

    def aims(self, evidence: Evidence, point: np.ndarray) -> tuple[np.ndarray, list[Aim]]:
        """The leading point to compare ``point`` with, and each `Aim` of runs at the two.

        The aims are their difference and each limit at both, weighted by the probability of being
        wrong about each.
        """
        emulator, best = evidence.emulator, self.ranked(evidence).points
        pair = np.vstack([point, search.untaken(best, point[None])[:1]])
        normal = emulator.model.posterior(emulator.tensor(pair)).distribution
        turn = emulator.tensor(np.array([1, -1]))
        variance = (turn @ normal.covariance_matrix @ turn).clamp_min(1e-300)
        gap = normal.mean @ turn / variance.sqrt()
        contrast = (1, -1) if emulator is emulator.of_mean else (1, 0)
        aims, scores = [(emulator.of_mean, contrast)], [gap.item()]
        for limit in _limits.held(self.constraints, evidence):
            mean, sd = limit.emulator.moments(pair)
            aims += [(limit.emulator.of_mean, each) for each in ((1, 0), (0, 1))]
            scores += (limit.margin(mean) / sd).tolist()
        doubts = log_ndtr(-np.abs(scores).clip(0, 5))
        doubts[0] += log_ndtr(np.array(scores[1:])).sum()  # It matters only if both are feasible.
        weights = softmax(doubts)
        return pair[1], [Aim(*aim, weight) for aim, weight in zip(aims, weights, strict=True)]

    def rivals(self, evidence: Evidence) -> np.ndarray:
        """The answer, and the points likeliest to take its place, be they run or not."""
        best, limits = self.ranked(evidence), _limits.held(self.constraints, evidence)
        pool = np.vstack(
            [best.points[1:], self._others(evidence, _POOL, evidence.step_rng(), best.points)]
        )
        rows = most_promising(evidence, self.sign, limits, best, pool)
        rows = rows[rows >= min(len(best.points) - 1, 1)]  # The runner-up is always one.
        return np.vstack([best.points[:2], pool[rows]])[:_WEIGHED]

    def _others(
        self, evidence: Evidence, count: int, rng: np.random.Generator, run: np.ndarray
    ) -> np.ndarray:
        """Points that are not among those ``run``: near the best ones, and anywhere."""
        space = evidence.space
        if len(run) >= space.domain.size:
            return run[:0]
        pool = np.vstack(
            [nearby(run[:3], count, space.domain, rng), space.domain.sample(2 * count, rng)]
        )
        return search.untaken(np.unique(pool, axis=0), run)

    def predicted_best(self, evidence: Evidence) -> np.ndarray | None:
        """The answer is a point that has been run, so one that would beat it has to be."""
        best, emulator = self.ranked(evidence), evidence.emulator
        limits = _limits.held(self.constraints, evidence)
        needed = ndtri((1 + self.strict_confidence(evidence)) / 2)

        def loss(points: np.ndarray) -> np.ndarray:
            mean, sd = emulator.moments(points)
            found = self.sign * mean + sd
            for limit in limits:
                mean, sd = limit.emulator.moments(points)
                found = np.where(limit.margin(mean) >= needed * sd, found, np.inf)
            return found

        if len(best.points) >= (domain := evidence.space.domain).size:
            return None
        point, value = least(loss, domain, best.points[:8], evidence.step_rng(), 512)
        mean, sd = emulator.moments(best.points[:1])
        to_beat = self.sign * mean + (1 - _WORTH_A_TRY) * sd if best.is_feasible[0] else np.inf
        return point if value < to_beat else None
