"""Which design most often meets all of its specifications at once?"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from seqdesign._errors import InputError
from seqdesign.goals._answer import Answer, in_words, on_a_bound, point_by_name
from seqdesign.goals._built_in import BuiltIn
from seqdesign.goals._centring import Centring
from seqdesign.goals._failure import unseen_side
from seqdesign.goals._goal import Scope, Truth, true_quantities
from seqdesign.goals._limits import Bounds, Limits
from seqdesign.goals._mean_tails import FULL, QUICK
from seqdesign.goals._plan import Plan
from seqdesign.goals._question import environment_of
from seqdesign.goals._scrap import Breakdown
from seqdesign.goals._tails import start_reach, tail_plan, without_results
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Space

# A specification with less of the scrap than this is not named in the summary.
_MENTIONED = 0.005
# A smaller yield than this is as good as none.
_NONE = 1e-3


@dataclass(frozen=True, repr=False)
class YieldEstimate(Answer):
    """The design with the highest yield.

    Attributes:
        point: The chosen inputs, by name. It is empty if all are left to chance.
        value: The probability that a run at ``point`` meets every specification.
        interval: A 95% interval for it, which covers the models' errors and that of the sampling.
        limits: A row for each specification: its ends, the ``probability`` that it holds with the
            95% bounds ``lower`` and ``upper``, and its ``share`` of the scrap. A run that breaks
            several is split evenly among them, so the shares sum to one.
        summary: The answer in a sentence, and then the ``caveats``.
    """

    point: dict[str, Any]
    value: float
    interval: tuple[float, float]
    limits: pd.DataFrame = field(compare=False)
    summary: str
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True)
class YieldError:
    """The highest yield that exists, and how far the true yield at the point found falls short.

    Attributes:
        covered: Whether the estimate's interval holds that true yield.
    """

    optimum: float
    regret: float
    covered: bool


@dataclass(frozen=True)
class Yield(BuiltIn[YieldEstimate, YieldError]):
    """Find the design at which a run most often meets all the specifications at once.

    The probability is over scatter, the environment and any noise. With nothing left to choose,
    the goal is that probability alone.

    Args:
        bounds: The specifications: by output, ``(low, high)`` with None for an open end.
        environment: The inputs that nature chooses. By default, those that have a distribution.

    Example:
        >>> Yield({"ripple": (None, 1), "gain": (4.1, 4.2)})
    """

    kind = "yield"
    is_verified = True
    measure = "regret"
    _stored = ("bounds",)

    bounds: Bounds
    _: KW_ONLY
    environment: Sequence[str] | None = None

    def __post_init__(self) -> None:
        is_named = self.environment is not None
        super().__post_init__()
        if is_named and self.environment is None:  # An empty list is not the default.
            object.__setattr__(self, "environment", ())
        if not self.bounds:
            raise InputError("A yield needs a specification for at least one output.")
        for name in self.scope.limits.shares:
            raise InputError(
                f'The specification of "{name}" has a probability, and Yield makes that of all of '
                "them as high as it can be. Give it as (low, high). To require a probability, use "
                "the constraints of a Minimum, or a Region."
            )

    @cached_property
    def scope(self) -> Scope:
        limits = Limits(self.bounds)
        return Scope(self.environment, is_averaged=False, limits=limits, is_one_design=True)

    def centring(self, evidence: Evidence) -> Centring:
        """The search for the best design on this evidence. :meta private:"""
        return evidence.once(self._centring)

    def _centring(self, evidence: Evidence) -> Centring:
        scope, space = self.scope, evidence.space
        return Centring(evidence, scope.limits, environment_of(scope, space), scope.chooses(space))

    def plan(self, space: Space, noisy: bool) -> Plan:
        if not self.scope.chooses(space) and (space.constraints or space.candidates is not None):
            raise InputError(
                "Every input is left to chance, and Yield cannot draw them among constraints or "
                "candidates. Use Failure, whose probability is one minus the yield."
            )
        if self.scope.chooses(space) and not (noisy or environment_of(self.scope, space)):
            raise InputError(
                "Nothing is left to chance, so the yield of any design is 0 or 1. Give an input "
                "scatter or a distribution, name some in environment=, or set noisy=True. To find "
                "where the specifications hold, use Region."
            )

        def tail(evidence: Evidence) -> Any:
            return self.centring(evidence).tail_in_turn

        outputs: dict[str | None, Target] = {
            name: Target(tuple(filter(np.isfinite, ends)), may_be_margin=True)
            for name, ends in self.scope.limits.ends.items()
        }
        plan = replace(
            tail_plan(tail, "boundary-ei", outputs, noisy), reach=start_reach(space, 1.5)
        )
        if noisy:
            return plan
        arguments = {"intervals": lambda e: tail(e).sought.modelled}
        first, *others = outputs.values()
        if others:
            return replace(plan, arguments=arguments, essential=["intervals"])
        # For one output, any criterion for its contour will do.
        offered = ["levels", "level"] if len(first.levels) == 1 else ["levels"]
        return replace(plan, arguments=arguments | {n: plan.arguments[n] for n in offered})

    def _breakdown(self, evidence: Evidence) -> Breakdown:
        centring = self.centring(evidence)
        return centring.breakdown(centring.best, FULL if evidence.is_final else 2 * QUICK)

    def caveats(self, evidence: Evidence) -> list[str]:
        centring, found = self.centring(evidence), evidence.once(self._breakdown)
        said = unseen_side(self.scope.limits.ends, evidence, needs_all=False)
        if found.scrap[0] > 1 - _NONE:
            return ["No design is predicted to meet the specifications: this one comes nearest."]
        largest = [*self.scope.limits.ends][found.shares.argmax()]
        return said + centring.tail(largest, centring.best).doubts()

    def progress(self, evidence: Evidence, before: Evidence | None) -> dict[str, float]:
        scrap, (least, most) = evidence.once(self._breakdown).scrap
        return {"estimate": 1 - scrap, "lower": 1 - most, "upper": 1 - least}

    def estimate(self, evidence: Evidence) -> YieldEstimate:
        centring, found = self.centring(evidence), evidence.once(self._breakdown)
        (scrap, (least, most)), ends = found.scrap, self.scope.limits.ends
        rows = [(1 - value, 1 - high, 1 - low) for value, (low, high) in found.breaking]
        limits = pd.DataFrame(
            np.column_stack([[*ends.values()], rows, found.shares]),
            pd.Index(ends, name="output"),
            ["low", "high", "probability", "lower", "upper", "share"],
        ).replace([np.inf, -np.inf], np.nan)
        point, caveats, summary = {}, without_results(found.unknown, "mean"), "The yield is "
        if centring.is_chosen:
            point = point_by_name(centring.controls, centring.best)
            caveats += on_a_bound(centring.controls, centring.best)
            summary = f"The yield is highest at {in_words(point, centring.controls)}, where it is "
        summary += (
            f"{_yield_in_words(scrap)} (95% interval {_yield_in_words(most)} to "
            f"{_yield_in_words(least)}), judging from {len(evidence.y)} runs."
        )
        if len(ends) > 1 and scrap:
            shares = limits.share[limits.share >= _MENTIONED].sort_values(ascending=False)
            each = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
            summary += f" The shares of the scrap are: {each}."
        return YieldEstimate(point, 1 - scrap, (1 - most, 1 - least), limits, summary, caveats)

    def score(self, evidence: Evidence, truth: Truth) -> YieldError:
        if self.centring(evidence).noisy:
            raise InputError("A truth gives the mean, so the yield of noisy runs cannot be scored.")
        emulators, failed = true_quantities(truth, evidence), evidence.failed[:0]
        true = self.centring(replace(evidence, emulators=emulators, failed=failed, is_final=True))
        designs = true.best, self.centring(evidence).best
        best, found = (1 - true.breakdown(design, FULL).scrap[0] for design in designs)
        low, high = evidence.once(self.estimate).interval
        return YieldError(max(best, found), max(best - found, 0.0), low <= found <= high)


def _yield_in_words(scrap: float) -> str:
    """The yield in percent, with three digits of the scrap, or of itself if that is less."""
    decimals = int(np.clip(-np.floor(np.log10(min(scrap, 1 - scrap) or 1)), 1, 9))
    return f"{1 - scrap:.{decimals}%}"
