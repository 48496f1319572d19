"""What `Failure` and `Quantile` share: a question about a tail, when the inputs are random."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError
from seqdesign.goals._answer import Answer, subject
from seqdesign.goals._built_in import BuiltIn, Test
from seqdesign.goals._goal import Truth, true_quantities
from seqdesign.goals._mean_tails import FULL, QUICK, SHORTLIST, Tail
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.goals._question import require_noise
from seqdesign.goals._rules import blind_spots
from seqdesign.quantities import Evidence, Quantity
from seqdesign.selection import Target
from seqdesign.space import Domain, Space

# In normal scores, how far out a tail may lie.
_FARTHEST = 5.0
_WITHOUT_RESULTS = {
    "run": "For that part, the estimate and its interval are the model's guess.",
    "mean": "The interval allows for that part being on either side, and the estimate is the "
    "model's guess.",
}


@dataclass(frozen=True, repr=False)
class TailEstimate(Answer):
    """A failure probability or a quantile.

    Attributes:
        interval: A 95% interval that covers the model's error and that of the sampling.
        summary: The answer in a sentence, and then the ``caveats``.
        parts: With several levels or probabilities, an estimate for each. The other fields are
            those of the first.
        curve: With ``by``, that input's values, and at each the probability as ``value``, with the
            95% bounds ``lower`` and ``upper``.
        reliability_index: The number of standard deviations beyond which a normal has a
            probability of ``value``.
        design_point: The likeliest inputs on the edge of failure, by name.
        importance: By input, its share of the squared distance to that point, in normal scores.
            Any noise that is counted has the rest.
    """

    output: str
    value: float
    interval: tuple[float, float]
    summary: str
    caveats: tuple[str, ...] = ()
    parts: tuple["TailEstimate", ...] = ()
    curve: pd.DataFrame | None = field(default=None, compare=False)
    reliability_index: float | None = None
    design_point: dict[str, Any] | None = field(default=None, compare=False)
    importance: dict[str, float] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class TailError:
    """The true value, the estimate's error as a share of it, and whether its interval covers it.

    Of several parts, it is of the one with the largest error.
    """

    truth: float
    relative_error: float
    covered: bool


class TailGoal(BuiltIn[TailEstimate, TailError]):
    """A question about one tail of the output, or several, which take turns to choose the runs."""

    measure = "relative_error"
    scored_points = FULL // 4
    integrated = QUICK, SHORTLIST

    output: str | None
    of: str
    accuracy: float | None

    def tails(self, evidence: Evidence) -> Sequence[Tail]:
        """A tail for each of the goal's levels or probabilities. :meta private:"""
        return evidence.once(self._tails)

    def _tails(self, evidence: Evidence) -> Sequence[Tail]:
        raise NotImplementedError

    def _answer(self, part: int, evidence: Evidence) -> TailEstimate:
        """The estimate of one of the `tails`."""
        raise NotImplementedError

    def true_values(self, truth: Mapping[str, Any], domain: Domain) -> list[float]:
        """The value of each of the `tails`, given the true outputs. :meta private:"""
        raise NotImplementedError

    def _tail_in_turn(self, evidence: Evidence) -> Any:
        """The tail for which the next run is chosen."""
        tails = self.tails(evidence)
        return tails[len(evidence.y) % len(tails)]

    def _plan(self, criterion: str, outputs: Mapping[str | None, Target], noisy: bool) -> Plan:
        if self.of == "run":
            require_noise(noisy, 'of="run"')
        return tail_plan(lambda e: e.once(self._tail_in_turn), criterion, outputs, self.of == "run")

    def estimate(self, evidence: Evidence) -> TailEstimate:
        # Of the parts, only the level differs, so they all meet the same runs without results.
        caveats = without_results((tails := self.tails(evidence))[0].unknown_share, self.of)
        parts = [replace(self._answer(k, evidence), caveats=caveats) for k in range(len(tails))]
        summary = " ".join(part.summary for part in parts)
        return replace(parts[0], summary=summary, parts=tuple(parts) * (len(parts) > 1))

    def caveats(self, evidence: Evidence) -> list[str]:
        return list(dict.fromkeys(said for tail in self.tails(evidence) for said in tail.doubts()))

    def _subject(self, evidence: Evidence) -> str:
        return f"In one run, {evidence.output}" if self.of == "run" else subject(evidence)

    def _stopping_tests(self) -> Iterator[tuple[str, Test]]:
        if self.accuracy:
            yield (
                f"The interval's half-width stayed below {self.accuracy:g} of the estimate",
                lambda steps, k: steps[k].once(self._is_accurate),
            )

    def _is_accurate(self, evidence: Evidence) -> bool:
        found = (tail.measure(FULL // 4) for tail in self.tails(evidence))
        widest = 2 * (self.accuracy or 0)
        return not self.caveats(evidence) and all(np.ptp(e) < widest * abs(v) for v, e in found)

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        value, (low, high) = self.tails(evidence)[0].measure(2 * QUICK)
        return {"estimate": value, "lower": low, "upper": high}

    def score(self, evidence: Evidence, truth: Truth, size: int = FULL) -> TailError:
        if self.of == "run":
            raise InputError('A truth gives the mean, so a goal with of="run" cannot be scored.')
        outputs = true_quantities(truth, evidence)
        truths, found = _remembered_truth(self, evidence.space, *outputs.items()), []
        for tail, true in zip(self.tails(evidence), truths, strict=True):
            value, (low, high) = tail.measure(size)
            error = abs(value - true) / abs(true) if true else np.inf if value else 0.0
            found.append(TailError(true, error, low <= true <= high))
        return max(found, key=lambda each: each.relative_error)

    def error(self, evidence: Evidence, truth: Truth) -> float:
        return self.score(evidence, truth, self.scored_points).relative_error


def tail_plan(
    tail: Callable[[Evidence], Any],
    criterion: str,
    outputs: Mapping[str | None, Target],
    is_of_runs: bool,
) -> Plan:
    """A plan that needs a contour only where the inputs may fall, for the ``tail`` in turn."""

    def levels(evidence: Evidence) -> np.ndarray:
        _, *ends = tail(evidence).sought.intervals[0]
        return np.compress(np.isfinite(ends), ends)

    rules = [blind_spots(lambda turn: tail(turn.evidence).blind_spots(turn.taken))]
    if is_of_runs:
        criterion, outputs, rules = "imse", dict.fromkeys(outputs, Target(quantile=0.5)), []
    arguments: dict[str, Supplier] = {
        "model": lambda e: tail(e).sought.intervals[0].quantity.model,
        "level": lambda e: levels(e).item(),
        "levels": lambda e: e.emulator.tensor(levels(e)),
    }
    return Plan(
        criterion,
        outputs,
        arguments,
        rules=rules,
        integration=lambda e: tail(e).doubtful,
        shortlist=lambda e: tail(e).doubtful.points,
    )


def start_reach(space: Space, most: float) -> float:
    """The `Plan.reach` that puts a start as far from the centre as a tail lies, up to ``most``.

    A point of a tail is far out in one direction, and as usual in the others. So among many inputs
    it is hardly farther than any point, and a wider start would only add to a model's bias.
    """
    return min(float(np.sqrt(1 + _FARTHEST**2 / space.dim)), most)


def without_results(share: float, of: str) -> tuple[str, ...]:
    """A caveat if runs give no result at some ``share`` of the inputs."""
    said = f"Runs fail where the inputs fall with a probability of up to {share:.2g}. "
    return (said + _WITHOUT_RESULTS[of],) if share else ()


@lru_cache(maxsize=8)
def _remembered_truth(goal: TailGoal, space: Space, *truth: tuple[str, Quantity]) -> list[float]:
    """A comparison scores several steps of one study, and the truth takes a million points."""
    return goal.true_values(dict(truth), space.domain)
