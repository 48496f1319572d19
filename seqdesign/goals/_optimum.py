"""Where is the output least, or greatest?"""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from botorch.acquisition import AcquisitionFunction

from seqdesign._errors import InputError, positive_number, quoted
from seqdesign.analysis import least
from seqdesign.criteria import ConstrainedEI, GeneralisedEI
from seqdesign.goals._answer import Answer, in_words, on_a_bound, point_by_name, rounded, subject
from seqdesign.goals._built_in import BuiltIn, Test, has_held, largest_score
from seqdesign.goals._goal import Scope, Truth, true_quantities
from seqdesign.goals._limits import Bounds, Limits
from seqdesign.goals._plan import Plan, Supplier, sized
from seqdesign.goals._ranking import FEW, RankingAndSelection
from seqdesign.goals._reliability import ReliableDesign
from seqdesign.goals._rules import SAMPLE, Rule, Turn, blind_spots, gaps
from seqdesign.quantities import Event, Evidence, QuantileOver
from seqdesign.search import score
from seqdesign.selection import Target
from seqdesign.space import Space

_HINTS = 128
# Below this expected improvement, in standard deviations of the output, the model is sure.
_NOTHING_LEFT = 1e-6
# Below this, a last run gains more at the predicted optimum than by looking elsewhere.
_LITTLE_LEFT = 1e-3
# The knowledge gradient looks ahead by this share of the runs so far.
_HORIZON = 0.1
# With noise, the predicted optimum is tried at so many of the last points, and once in so many.
_LAST_RUNS, _TRIED_EVERY = 3, 8
# A smaller probability is not worth stating.
_NEVER = 1e-10
_NONE = "no optimum was found. Further runs would look for one."


@dataclass(frozen=True, repr=False)
class OptimumEstimate(Answer):
    """The best point found.

    Attributes:
        value: What is sought, at ``point``. With noise, fidelities or an environment it is the
            model's prediction.
        interval: A 95% interval for the best value that exists, found or not.
        point: The inputs, by name.
        feasible: Whether ``point`` meets the constraints with the goal's ``confidence``. If no
            point does, it is the nearest miss.
        summary: The answer in a sentence, and then the ``caveats``.
        best_quantile: With noise, what `QuantileEI` improves on: the least lower 95% bound on the
            value among the points run, or for a maximum the greatest upper one.
        probability_feasible: That it meets them, allowing for its having been chosen because it
            looked good.
        probability_best: That it meets them, and no point that does is better by more than the
            goal's ``within``. Without that it is near zero if an input is continuous.
        contenders: ``point``, and then the points run that are likeliest to be best. Each has its
            ``runs``, its ``mean`` with the 95% bounds ``lower`` and ``upper``, its ``difference``
            from the first with bounds, and its probabilities.
        limits: Under an environment, a row for each limit: its ends, the probability that is
            ``required``, the ``probability`` that it holds with the 95% bounds ``lower`` and
            ``upper``, and whether it ``binds``: the answer would be better without it.
    """

    output: str
    value: float
    interval: tuple[float, float]
    point: dict[str, Any]
    feasible: bool
    summary: str
    caveats: tuple[str, ...] = ()
    best_quantile: float | None = None
    probability_feasible: float | None = None
    probability_best: float | None = None
    contenders: pd.DataFrame | None = field(default=None, compare=False)
    limits: pd.DataFrame | None = field(default=None, compare=False)


@dataclass(frozen=True)
class OptimumError:
    """The best value that exists, and how far the true value at the point found falls short.

    ``regret`` is infinite if the point breaks a constraint.
    """

    optimum: float
    regret: float


@dataclass(frozen=True)
class Optimum(BuiltIn[OptimumEstimate, OptimumError]):
    """What `Minimum` and `Maximum` share. The least of the output times ``sign`` is sought."""

    sign: ClassVar[int]
    measure = "regret"
    _stored = ("constraints", "fidelity", "quantile")

    output: str | None = None
    _: KW_ONLY
    quantile: float | None = None
    constraints: Bounds | None = None
    fidelity: str | None = None
    costs: Sequence[float] | None = None
    min_improvement: float | None = None
    patience: int = 3
    confidence: float = 0.95
    within: float | None = None
    environment: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fidelity is not None or self.costs is not None:
            if self.fidelity is None or not isinstance(self.costs, tuple | list | np.ndarray):
                raise InputError("Give both fidelity, the name of an input, and costs, a list.")
            for cost in self.costs:
                positive_number("Each cost", cost)
        if self.output in self.scope.limits.ends.keys() - self.scope.limits.shares:
            raise InputError(f'"{self.output}" cannot be both the output and a constraint.')

    @cached_property
    def scope(self) -> Scope:
        return Scope(
            self.environment or (),
            quantile=self.quantile,
            limits=Limits(self.constraints),
            fidelity=self.fidelity,
            costs=self.costs,
            is_one_design=True,
        )

    def search(self, evidence: Evidence) -> Any:
        """The goal's `RankingAndSelection`, or its `ReliableDesign`, on this evidence.

        :meta private:
        """
        return evidence.asked.once(self._search)

    def _search(self, evidence: Evidence) -> RankingAndSelection:
        space, bounds = evidence.space, self.scope.limits
        is_designed = space.has_environment or (evidence.parent and space.domain.listed is None)
        # The tails of a reliable design are checked afresh, so their quantiles need no finer rule.
        limits = [
            each._replace(quantity=each.quantity.unrefined)
            if isinstance(each.quantity, QuantileOver)
            else each
            for each in bounds.met(evidence).intervals
        ]
        return (ReliableDesign if is_designed else RankingAndSelection)(
            evidence,
            evidence.emulator,
            self.sign,
            Event(limits),
            self.confidence,
            bounds,
            self.within or 0,
        )

    def plan(self, space: Space, noisy: bool) -> Plan:
        main: dict[str | None, Target] = {self.output: Target(quantile=(1 - self.sign) / 2)}
        search = self.search
        arguments: dict[str, Supplier] = {
            "best_f": lambda e: search(e).best_f(),
            "maximize": lambda e: self.sign < 0,
            "rivals": lambda e: e.emulator.tensor(search(e).rivals()),
            "runs_ahead": lambda e: _HORIZON * len(e.y),
            "limit_confidence": lambda e: search(e).strict_confidence,
            "indifference": lambda e: search(e).indifference(),
        }
        criterion, essential = "quantile-ei" if noisy and not space.has_environment else "ei", []
        if self.constraints:
            criterion, essential = "constrained-ei", ["constraints"]
            arguments["constraints"] = lambda e: search(e).limits.modelled
        outputs = main | self.scope.limits.targets(noisy, space) | main
        plan = Plan(criterion, outputs, arguments, essential, hints=self._hints)
        if space.has_environment:
            return replace(plan, shortlist=lambda e: search(e).shortlist())
        if noisy:
            return replace(
                plan,
                criterion="knowledge-gradient",
                simple_criterion=criterion,
                arguments=arguments | {"model": lambda e: search(e).of_differences()},
                rules=[
                    Rule(
                        "last-run",
                        _is_near_the_end,
                        lambda turn: search(turn.evidence).predicted_best(),
                    )
                ],
                comparison=lambda e, point: search(e).comparison(point),
            )
        rules = [Rule("last-run", _is_the_end, self._last_run), blind_spots(self._blind_spots)]
        return plan if self.constraints else replace(plan, rules=rules)

    def caveats(self, evidence: Evidence) -> list[str]:
        search = self.search(evidence)
        space, found = search.evidence.space, _unmet(search)
        if random := [space.varying[column] for column in space.domain.laws]:
            found.append(
                f"The answer chooses {quoted(random)} to suit itself, though a distribution says "
                f"that it is left to chance. If so, give the goal environment={random}."
            )
        if space.has_environment and evidence.is_final:
            tails, breaking = search.tails(search.checked.point), search.checked.breaking
            for name, tail, (share, _) in zip(search.bounds.ends, tails, breaking, strict=True):
                said = f"At the answer, {100 * share:.2g}%"
                found += (
                    search.bounds.on_the_mean_only(name, search.evidence, said) or tail.doubts()
                )
        return found

    def _hints(self, evidence: Evidence) -> np.ndarray:
        return self.search(evidence).near_the_best(_HINTS, evidence.step_rng())

    def _blind_spots(self, turn: Turn) -> np.ndarray:
        sample = turn.evidence.space.domain.sample(SAMPLE, turn.evidence.step_rng())
        is_sure = self._hope(turn.evidence, sample) < _NOTHING_LEFT
        return gaps(sample, turn.taken) if is_sure else sample[:0]

    def _last_run(self, turn: Turn) -> np.ndarray:
        """The predicted optimum, if it beats every run and little is expected anywhere else."""
        evidence, domain = turn.evidence, turn.evidence.space.domain
        best, rng = self.search(evidence).best, evidence.step_rng()
        if self._hope(evidence, domain.sample(SAMPLE, rng)) >= _LITTLE_LEFT:
            return best.points[:0]
        point, value = least(
            lambda X: self.sign * evidence.emulator(X), domain, best.points[:8], rng, 1024
        )
        return point[None] if value < self.sign * best.values[0] else best.points[:0]

    def _hope(self, evidence: Evidence, sample: np.ndarray) -> float:
        """The largest expected improvement in ``sample``, or near the best runs."""
        criterion = self._expected_improvement(evidence)
        pool = np.vstack([sample, self._hints(evidence)])
        return float(np.exp(score(criterion, pool, evidence.emulator.device).max()))

    def _expected_improvement(self, evidence: Evidence) -> AcquisitionFunction:
        search, model, maximize = self.search(evidence), evidence.emulator.model, self.sign < 0
        if limits := search.limits.modelled:
            return ConstrainedEI(
                model, best_f=search.best_f(), constraints=limits, maximize=maximize
            )
        return GeneralisedEI(model, search.best_f(), power=1, maximize=maximize)

    def _improvement(self, evidence: Evidence) -> float:
        """The largest that is expected anywhere, in the output's units."""
        if (best := self.search(evidence).best_f()) is None:
            return np.inf
        gain = largest_score(self._expected_improvement(evidence), evidence, self._hints(evidence))
        ends = evidence.emulator.scale.from_model(np.array([best, best - self.sign * gain]))
        return float(np.ptp(ends))

    def _stopping_tests(self) -> Iterator[tuple[str, Test]]:
        if little := self.min_improvement:
            yield (
                f"The largest expected improvement stayed below {little:g}",
                lambda steps, k: steps[k].once(self._improvement) < little,
            )

    def stop_reason(self, steps: Sequence[Evidence]) -> str | None:
        def is_best(steps: Sequence[Evidence], k: int) -> bool:
            return steps[k].once(self._probability_best) >= self.confidence

        if not (self.within and steps):
            return super().stop_reason(steps)
        # Without noise the claim rests on the model alone, so it must hold for some steps.
        if not has_held(is_best, steps, 1 if steps[-1].whole.noisy else self.patience):
            return super().stop_reason(steps)
        sure = _percent(steps[-1].once(self._probability_best))
        return f"The answer is {sure} sure to be best to within {self.within:g}."

    def _probability_best(self, evidence: Evidence) -> float:
        """The answer's probability of being best, which is rough if it is below ``confidence``."""
        if not (search := self.search(evidence)).best.is_feasible[0]:
            return 0.0
        rough = search.contenders(FEW).probability_best[0]  # A few most often suffice to say no.
        return rough if rough < self.confidence else search.contenders().probability_best[0]

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        best = self.search(evidence).best
        return {"best": best.values[0] if best.is_feasible[0] else np.nan}

    def estimate(self, evidence: Evidence) -> OptimumEstimate:
        search = self.search(evidence)
        evidence, best, contenders = search.evidence, search.best, search.contenders()
        space, value, is_feasible = evidence.space, float(best.values[0]), bool(best.is_feasible[0])
        ends, hoped, limits = [value, *contenders.interval], None, None
        if isinstance(search, ReliableDesign) and evidence.is_final:
            ends.append(search.least_possible(search.checked))
            limits = search.limits_table() if search.checked.breaking else None
        if evidence.noisy:
            run = evidence.emulator.predict(best.points[: max(best.is_feasible.sum(), 1)])
            ends += [run.lower[0].item(), run.upper[0].item()]
            hoped = float(run.lower.min() if self.sign > 0 else run.upper.max())
        caveats = on_a_bound(space, best.points[0]) if is_feasible else ()
        caveats += () if space.has_environment else search.bounds.too_extreme(evidence)
        if not evidence.is_eligible.any():
            caveats += (
                "No run with every output is an allowed point, so the value is a prediction.",
            )
        found = OptimumEstimate(
            evidence.output,
            value,
            (min(ends), max(ends)),
            point_by_name(space, best.points[0]),
            is_feasible,
            "",
            caveats,
            best_quantile=hoped,
            probability_feasible=float(best.probability[0]),
            probability_best=float(contenders.probability_best[0]),
            contenders=contenders.table(),
            limits=limits,
        )
        return replace(found, summary=self._in_words(found, search) + _of_limits(limits))

    def _in_words(self, found: OptimumEstimate, search: RankingAndSelection) -> str:
        evidence = search.evidence
        value, low, high = (rounded(v, evidence, 6) for v in (found.value, *found.interval))
        at, sure = in_words(found.point, evidence.space), []
        if self.constraints and search.is_predicted:
            sure += [f"{_percent(found.probability_feasible or 0)} sure to meet the constraints"]
        if not found.feasible:
            there = {
                n: evidence.emulators[n](search.best.points[:1]).item() for n in search.bounds.ends
            }
            others = "".join(f", {n} is {v:.4g}" for n, v in there.items() if n != found.output)
            nearest = f"The nearest is {at}, where {found.output} is {value}{others}."
            return " ".join([*_unmet(search), nearest, *(f"It is {s}." for s in sure)])
        if self.within or (evidence.noisy and evidence.space.domain.listed is not None):
            within = f" to within {self.within:g}" if self.within else ""
            sure += [f"{_percent(found.probability_best or 0)} sure to be best{within}"]
        extreme = "least" if self.sign > 0 else "greatest"
        return (
            f"{subject(evidence)} is {extreme}, {value}, at {at} (95% interval for the "
            f"{self.kind}: {low} to {high}), judging from {len(evidence.y)} runs."
        ) + f" That point is {', and '.join(sure)}." * bool(sure)

    def score(self, evidence: Evidence, truth: Truth) -> OptimumError:
        limits = self.scope.limits.truly_met(true_quantities(truth, evidence), evidence)

        def loss(points: np.ndarray) -> np.ndarray:
            return np.where(
                limits.happens(points), self.sign * truth[evidence.output](points), np.inf
            )

        found, space = self.search(evidence).best.points[:1], evidence.space
        _, best = least(loss, space.domain, found, np.random.default_rng(0), sized(space, 4096))
        return OptimumError(self.sign * best, loss(found).item() - best)


@dataclass(frozen=True)
class Minimum(Optimum):
    """Find where the output, or the mean of a noisy one, is least.

    Args:
        output: Which output, if the simulator has more than one.
        quantile: With noise, ask about this quantile of one run, such as 0.95, and not the mean.
        constraints: Intervals for further outputs, as ``{"stress": (None, 5)}``, or a `Limit` each.
        fidelity: The name of an `Integer` input to take as a `Fidelity`. Its highest value is the
            one that matters.
        costs: The cost of a run at each fidelity, from lowest to highest. The study's budget is
            then a cost.
        min_improvement: Stop once the largest expected improvement, in the output's units, stays
            below this.
        patience: For how many steps in a row it must.
        confidence: How sure the answer must be to meet the constraints.
        within: A difference in the output that is too small to matter. The study stops once its
            answer is best to within this, with probability ``confidence``.
        environment: The inputs that nature chooses. The goal is then about the others, and about
            the mean over these, or its ``quantile``.
    """

    kind = "minimum"
    is_verified = True
    sign = 1


@dataclass(frozen=True)
class Maximum(Optimum):
    """Find where the output is greatest. The arguments are those of `Minimum`."""

    kind = "maximum"
    is_verified = True
    sign = -1


def _is_the_end(turn: Turn) -> bool:
    """Whether this run ends the budget, so that nothing learnt from it can be used."""
    return turn.left < 2 and not turn.evidence.parent


def _is_near_the_end(turn: Turn) -> bool:
    """With noise one run settles little, so the last few count as the end, and some before them."""
    is_due = turn.left < _LAST_RUNS * turn.replications + 1 or not len(turn.taken) % _TRIED_EVERY
    return is_due and not turn.evidence.parent


def _unmet(search: RankingAndSelection) -> list[str]:
    if search.best.is_feasible[0]:
        return []
    if search.is_predicted:
        return [f"No point is {_percent(search.confidence)} sure to meet the constraints: {_NONE}"]
    return [f"No run has met the constraints yet: {_NONE}"]


def _of_limits(table: pd.DataFrame | None) -> str:
    """A sentence for each, of how often it is broken."""
    said = ""
    for row in () if table is None else table.itertuples():
        how = (
            f"broken with probability {1 - row.probability:.3g} (95% interval {1 - row.upper:.3g} "
            f"to {1 - row.lower:.3g})"
        )
        how = how if 1 - row.lower > _NEVER else "hardly ever broken"
        said += f" The limit on {row.Index} is {how}{', and binds' * row.binds}."
    return said


def _percent(chance: float) -> str:
    """Rounded down, so that it never claims more than is known."""
    return "over 99.9%" if chance > 0.999 else f"{np.floor(1000 * chance + 1e-9) / 10:g}%"
