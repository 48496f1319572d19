"""How likely is failure, when the inputs are random?"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import chain, product
from typing import Any, cast

import numpy as np
from scipy.special import ndtr, ndtri

from seqdesign._errors import InputError, finite_number
from seqdesign.analysis import tail_population
from seqdesign.goals._answer import in_words
from seqdesign.goals._built_in import one_or_several, output_name
from seqdesign.goals._contour_estimate import is_crossed, not_crossed
from seqdesign.goals._design_point import design_point
from seqdesign.goals._fragility import check_by, evenly, fragility_curve
from seqdesign.goals._goal import Scope
from seqdesign.goals._mean_tails import FULL, SHORTLIST, FailureTail, Tail
from seqdesign.goals._plan import Plan, Supplier
from seqdesign.goals._run_tails import RunFailureTail
from seqdesign.goals._tails import TailEstimate, TailGoal, start_reach
from seqdesign.quantities import AtFidelity, Event, Evidence, Interval, Quantity
from seqdesign.selection import Target
from seqdesign.space import Domain, Space

Levels = float | Sequence[float] | Mapping[str, float] | None
# By output, the lowest and the highest value that does not fail. None is the main output.
SafeRanges = Mapping[Any, tuple[float, float]]

_AT_A_POINT = "expected-feasibility"
# From so many inputs, the points most in doubt lie on the outskirts, and runs there leave a bias
# in the middle. So runs are chosen for what they say of all the others.
_MANY_INPUTS = 5


@dataclass(frozen=True)
class Failure(TailGoal):
    """Find the probability that the output is ``above`` a level, ``below`` one, or either.

    Inputs without a distribution are uniform. For a system, ``above`` and ``below`` map outputs to
    their levels, and each output has a model of its own. For one output, either may list several
    levels, and the estimate then has ``parts``.

    Args:
        of: With noise, ``"mean"`` asks about the mean at random inputs. ``"run"`` asks about one
            run, and so counts the simulator's own randomness too.
        accuracy: Stop once half of the interval's width stays below this share of the estimate.
        patience: For how many steps in a row it must.
        fails: Whether a system fails when ``"any"`` of its outputs does, or only when ``"all"`` do.
        by: An input, at each value of which to give the probability: a fragility ``curve``.
        count_crashes: Whether a run that gives no result is a failure too.

    Example:
        >>> Failure(above={"stress": 250, "gap": 2}, below={"gap": 1})
    """

    kind = "failure"
    is_verified = True
    _stored = ("above", "below")

    above: Levels = None
    below: Levels = None
    output: str | None = None
    _: KW_ONLY
    of: str = "mean"
    accuracy: float | None = None
    patience: int = 3
    fails: str = "any"
    by: str | None = None
    count_crashes: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for side in ("above", "below"):
            object.__setattr__(self, side, _checked(side, getattr(self, side)))
        given = {type(levels) for levels in (self.above, self.below) if levels is not None}
        if not given:
            raise InputError("A failure is above a level, below one, or both. Give at least one.")
        if dict in given and (len(given) > 1 or self.output is not None):
            raise InputError(
                'For several outputs, give above and below by output, as {"stress": 250}, and '
                "leave output out."
            )
        if isinstance(self.above, tuple) and isinstance(self.below, tuple):
            raise InputError("Only one of above and below may list several levels.")
        if not isinstance(self.count_crashes, bool) or not isinstance(self.by, str | None):
            raise InputError("count_crashes is true or false, and by is the name of an input.")
        if self.count_crashes and (self.of == "run" or self.fails == "all"):
            raise InputError(
                'count_crashes makes a crash one more way to fail, which of="run" and fails="all" '
                "do not take. Have the simulator return a failing value where it would crash."
            )
        for low, high in (ends for part in self.parts for ends in part.values()):
            if low >= high:
                raise InputError(
                    f"Every value is above {high:g} or below {low:g}. For a specification, below "
                    "is its lower limit and above its upper one."
                )
        if self.of == "run" and len(self.parts[0]) > 1:
            raise InputError(
                'of="run" takes one output, since it is not known how the noise of several is '
                "related. Have the simulator return their largest margin as one."
            )

    def __hash__(self) -> int:
        return hash(repr(self))

    @cached_property
    def scope(self) -> Scope:
        return Scope(is_averaged=False, seeks_crashes=self.count_crashes)

    @cached_property
    def parts(self) -> list[SafeRanges]:
        """The question at each of the goal's levels. :meta private:"""
        above, below = cast(Any, self.above), cast(Any, self.below)
        if isinstance(above, dict) or isinstance(below, dict):  # A system has one part.
            above, below = above or {}, below or {}
            return [{n: (below.get(n, -np.inf), above.get(n, np.inf)) for n in above | below}]
        lows = np.ravel(-np.inf if below is None else below).tolist()
        highs = np.ravel(np.inf if above is None else above).tolist()
        return [{self.output: ends} for ends in product(lows, highs)]

    @property
    def is_plain(self) -> bool:
        """Whether each part has just one level, of one output. :meta private:"""
        return np.count_nonzero(np.isfinite([*self.parts[0].values()])) == 1

    def plan(self, space: Space, noisy: bool) -> Plan:
        if self.by:
            check_by(space, self.by)
        outputs = {
            name: Target(
                sorted({v for part in self.parts for v in part[name] if np.isfinite(v)}),
                may_be_margin=True,
            )
            for name in self.parts[0]
        }
        # Failures are rare, so they lie far out.
        reach = 1 if self.by else start_reach(space, 2)
        plan = replace(self._plan(_AT_A_POINT, outputs, noisy), reach=reach)
        if self.of == "run":
            return plan
        if self.is_plain and not self.count_crashes:
            ahead = replace(plan, criterion="sur", simple_criterion=_AT_A_POINT)
            return ahead if self.by or space.dim >= _MANY_INPUTS else plan
        needs_all = self.fails == "all"
        arguments: dict[str, Supplier] = {
            "intervals": self._intervals,
            "outside": lambda e: needs_all,
        }
        essential = ["intervals", "outside"] if needs_all else ["intervals"]
        if len(outputs) == 1 and not self.count_crashes:  # Any criterion for two levels will do.
            arguments["levels"], essential = plan.arguments["levels"], []
        return replace(plan, criterion="boundary-ei", arguments=arguments, essential=essential)

    def _tails(self, evidence: Evidence) -> list[FailureTail | RunFailureTail]:
        domain, crash = evidence.space.domain, []
        if self._has_crashes(evidence):
            crash = [Interval(crash_score(evidence), -np.inf, 0)]
            evidence = replace(evidence, failed=evidence.failed[:0])  # They are results now.
        return [
            failure_tail(evidence, domain, part, self.of == "run", self.fails == "all", crash)
            for part in self.parts
        ]

    def _has_crashes(self, evidence: Evidence) -> bool:
        return self.count_crashes and len(evidence.failed) > 0

    def _tail_in_turn(self, evidence: Evidence) -> Tail:
        tail = super()._tail_in_turn(evidence)
        return replace(tail, domain=evenly(evidence.space, self.by)) if self.by else tail

    def _intervals(self, evidence: Evidence) -> list[tuple[Any, float, float]]:
        """A crash has no size to compare, so its edge is sought alone while it is most in doubt."""
        tail = evidence.once(self._tail_in_turn)
        found = tail.sought.modelled
        if not self._has_crashes(evidence):
            return found
        scores = np.array(tail.sought.z_scores(tail.doubtful.points))
        wrong = tail.doubtful.weights * ndtr(-np.abs(scores.min(axis=0)))
        is_by_a_crash = scores.argmin(axis=0) == len(scores) - 1
        return found[-1:] if 2 * wrong @ is_by_a_crash > wrong.sum() else found[:-1]

    def caveats(self, evidence: Evidence) -> list[str]:
        if self._has_crashes(evidence):  # A run has failed, so both sides have been seen.
            return []
        found = []
        for part in self.parts:
            found += self._unseen(part, evidence)
            if len(evidence.failed) and self._crashes_lean(part, evidence):
                found.append(
                    "Runs fail towards the side where the limit is passed, and those are not "
                    "counted. If a run that crashes means that the design has failed, set "
                    "count_crashes=True."
                )
        return list(dict.fromkeys(found + super().caveats(evidence)))

    def _crashes_lean(self, part: SafeRanges, evidence: Evidence) -> bool:
        """Whether most crashes lie nearer to failure than nine in ten of the inputs do."""
        margin = failure_event(part, evidence.emulators, self.fails == "all").margin
        sample = evidence.space.domain.sample(SHORTLIST, evidence.rng())
        return bool(np.median(margin(evidence.failed)) > np.quantile(margin(sample), 0.9))

    def _unseen(self, part: SafeRanges, evidence: Evidence) -> list[str]:
        """A caveat if the runs have all failed, or none has."""
        if self.is_plain:
            [level] = filter(np.isfinite, chain(*part.values()))
            return [] if is_crossed(evidence, level) else [not_crossed(evidence, level)]
        return unseen_side(part, evidence, self.fails == "all")

    def true_values(self, truth: Mapping[str, Any], domain: Domain) -> list[float]:
        if self.count_crashes:
            raise InputError("A truth gives no crashes, so count_crashes cannot be scored.")
        found = []
        for event in (failure_event(part, truth, self.fails == "all") for part in self.parts):
            sample = tail_population(event.ways(0), domain, 2 * FULL, np.random.default_rng(0))
            found.append(float(sample.weights @ event.happens(sample.points)))
        return found

    def _answer(self, part: int, evidence: Evidence) -> TailEstimate:
        tail: Any = self.tails(evidence)[part]
        value, (low, high) = tail.measure(FULL)
        names = [f"{'the mean of ' * evidence.noisy}{name}" for name in self.parts[part]]
        subjects = zip(
            [self._subject(evidence), *names[1:]], self.parts[part].values(), strict=True
        )
        ways = [f"{name} is {outside_in_words(*ends)}" for name, ends in subjects]
        ways += ["the run fails"] * self._has_crashes(evidence)
        summary = (
            f"{(', and ' if self.fails == 'all' else ', or ').join(ways)}{',' * (len(ways) > 1)} "
            f"with probability {value:.3g} (95% interval {low:.3g} to {high:.3g}), judging from "
            f"{len(evidence.y)} runs."
        )
        curve = None
        if self.by:
            curve = fragility_curve(tail, self.by)
            first, last = (
                f"{row.iloc[1]:.3g} at {in_words({self.by: row.iloc[0]})}"
                for _, row in curve.iloc[[0, -1]].iterrows()
            )
            summary += f" It is {first}, and {last}."
        point, importance = design_point(evidence, tail.margin, self.of == "run")
        return TailEstimate(
            evidence.output,
            value,
            (low, high),
            summary,
            curve=curve,
            reliability_index=float(-ndtri(value)),
            design_point=point,
            importance=importance,
        )


def failure_event(safe: SafeRanges, quantities: Mapping[str, Quantity], needs_all: bool) -> Event:
    """The event that any of the quantities is outside its range, or that all are."""
    main = next(iter(quantities))
    intervals = [Interval.of(quantities[name or main], *ends) for name, ends in safe.items()]
    return Event(intervals, needs_all, is_outside=True)


def failure_tail(
    evidence: Evidence,
    domain: Domain,
    safe: SafeRanges,
    is_of_runs: bool,
    needs_all: bool = False,
    others: Sequence[Interval] = (),
) -> FailureTail | RunFailureTail:
    """The tail of the `failure_event` or of the ``others``; or that of one output's single runs."""
    event = failure_event(safe, evidence.emulators, needs_all)
    if not is_of_runs:
        return FailureTail(evidence, domain, replace(event, intervals=[*event.intervals, *others]))
    [ends] = safe.values()
    return RunFailureTail(evidence, domain, event.intervals[0].quantity, sides_of(*ends))


def sides_of(low: float, high: float) -> list[tuple[int, float]]:
    """The ends of a range that are finite, each after 1 if it is the upper one, and else -1."""
    return [(sign, level) for sign, level in ((1, high), (-1, low)) if np.isfinite(level)]


def unseen_side(safe: SafeRanges, evidence: Evidence, needs_all: bool) -> list[str]:
    """A caveat if every run is outside any of the ranges, or all of them; or if no run is."""
    each = ((evidence.outputs[name or evidence.output], ends) for name, ends in safe.items())
    is_outside = np.array([y != y.clip(*ends) for y, ends in each])
    has_failed = is_outside.all(axis=0) if needs_all else is_outside.any(axis=0)
    if has_failed.any() and not has_failed.all():
        return []
    which = "Every" if has_failed.all() else "No"
    return [f"{which} run so far is a failure: further runs look for the boundary."]


def outside_in_words(low: float, high: float) -> str:
    """Such as "above 1 or below 0"."""
    ends = {"above": high, "below": low}
    return " or ".join(f"{side} {level:.10g}" for side, level in ends.items() if np.isfinite(level))


def crash_score(evidence: Evidence) -> Quantity:
    """A z-score that is above zero where runs fail, at the highest of any fidelities."""
    score, selectors = evidence.whole.crashes.score, evidence.whole.selectors
    return AtFidelity(score, evidence.whole.space.axis(*selectors)) if selectors else score


def _checked(side: str, levels: Any) -> Levels:
    if not isinstance(levels, Mapping):
        return None if levels is None else one_or_several(finite_number, side, levels)
    each = ((output_name("output", name), level) for name, level in levels.items())
    return {name: finite_number(f'{side}, for "{name}",', level) for name, level in each} or None
