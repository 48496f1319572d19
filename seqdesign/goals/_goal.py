"""All that a study asks of a goal."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic

from typing_extensions import TypeVar

from seqdesign._errors import (
    InputError,
    PluginError,
    positive_number,
    probability,
    quoted,
    whole_number,
)
from seqdesign.analysis import Function
from seqdesign.figures import Section, StudyView, convergence_section
from seqdesign.goals._answer import Answer
from seqdesign.goals._plan import Plan
from seqdesign.quantities import Evidence
from seqdesign.selection import Target
from seqdesign.space import Space

Truth = Mapping[str, Function]

AnswerT = TypeVar("AnswerT", bound=Answer, covariant=True, default=Answer)
ScoreT = TypeVar("ScoreT", covariant=True, default=object)


class Goal(Generic[AnswerT, ScoreT]):
    """A question about a simulator. Subclass it as a frozen dataclass of its options.

    A goal needs a ``kind``, a `plan` and an `estimate`. The other methods have defaults. A study
    calls them all, and a user need not.

    Attributes:
        kind: The name under which it is registered, and stored.
        measure: The field of `score` by which a comparison ranks strategies.
        is_verified: Whether the class is known to keep this contract, also on results that are
            numbers where it could take curves. A study tries any other on made-up results before
            its first run. A subclass may change any method, so it does not inherit this.
    """

    kind: ClassVar[str]
    measure: ClassVar[str]
    is_verified: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.is_verified = vars(cls).get("is_verified", False)

    def plan(self, space: Space, noisy: bool) -> Plan:
        """How to choose the runs. Raise `InputError` if the goal does not fit the space."""
        raise NotImplementedError

    def estimate(self, evidence: Evidence) -> AnswerT:
        """The answer, from the runs so far."""
        raise NotImplementedError

    def caveats(self, evidence: Evidence) -> Sequence[str]:
        """Sentences that the user should read before trusting the answer."""
        return ()

    def progress(self, evidence: Evidence, before: Evidence | None) -> Mapping[str, float]:
        """Measures of convergence at one step, by name. ``before`` is of the step before."""
        return {}

    def stop_reason(self, steps: Sequence[Evidence]) -> str | None:
        """Why to stop before the budget is spent. Each of ``steps`` is rebuilt when indexed."""
        return None

    def score(self, evidence: Evidence, truth: Truth) -> ScoreT:
        """How far the answer is from that of ``truth``: by output, a function of unit points."""
        raise PluginError(f'The goal "{self.kind}" has no method "score", so it cannot be scored.')

    def sections(self, study: StudyView) -> Sequence[Section]:
        """The goal's sections of the report. By default a plot of `progress`, if it has any."""
        if not self.progress(study.evidence, None):
            return []
        return [convergence_section("The goal's measures of progress.")]

    def identity(self) -> Mapping[str, Any]:
        """The values that must stay the same for a stored study to go on.

        By default they are the dataclass's fields, but for those with ``compare=False``.
        """
        if not dataclasses.is_dataclass(self):
            return {}
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if field.compare}

    @property
    def named_environment(self) -> Sequence[str]:
        """The inputs that it says nature chooses. :meta private:"""
        return ()

    @property
    def sees_chance(self) -> bool:
        """Whether it is given the random inputs, and not averages over them. :meta private:"""
        return False

    def error(self, evidence: Evidence, truth: Truth) -> float:
        """The `measure` of `score`, which a goal may find more cheaply. :meta private:"""
        return getattr(self.score(evidence, truth), self.measure)


def require_hooks(goal: type) -> None:
    """Refuse a class that is no goal, or that lacks what every goal needs."""
    name = getattr(goal, "__name__", repr(goal))
    if not (isinstance(goal, type) and issubclass(goal, Goal)):
        raise PluginError(f"The goal {name} is not a subclass of seqdesign.Goal.")
    missing = [] if isinstance(getattr(goal, "kind", None), str) else ["kind"]
    missing += [hook for hook in ("plan", "estimate") if getattr(goal, hook) is getattr(Goal, hook)]
    if missing:
        raise PluginError(
            f"The goal {name} lacks {quoted(missing)}. Every goal needs a kind, which is its name, "
            "and the methods plan and estimate."
        )


def require_answer(goal: Goal, evidence: Evidence) -> None:
    """Refuse a goal whose estimate has no summary."""
    if not isinstance(getattr(answer := goal.estimate(evidence), "summary", None), str):
        raise PluginError(
            f'The method estimate of the goal "{goal.kind}" gave {answer!r:.80}. It must give an '
            "Answer, whose field summary says it in a sentence."
        )


def stored_identity(goal: Goal) -> dict[str, Any]:
    """A goal's kind and `identity`, as they will come back from the store."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise PluginError(
            f'The goal "{goal.kind}" cannot be stored, since it holds {value!r:.80}. Give that '
            "field compare=False, or have the method identity return plain values."
        )

    return json.loads(json.dumps({"kind": goal.kind, **goal.identity()}, default=plain))


def check_output(output: object) -> None:
    """Refuse what is neither the name of an output nor None."""
    if output is not None and (not isinstance(output, str) or not output):
        raise InputError(f"output must be the name of an output, not {output!r}.")


def check_stopping_rules(goal: Any, *thresholds: str) -> None:
    """Check a frozen goal's ``patience``, and those of the named fields that are set."""
    object.__setattr__(goal, "patience", whole_number("patience", goal.patience))
    for name in thresholds:
        if getattr(goal, name) is not None:
            positive_number(name, getattr(goal, name))


def check_environment(goal: Any, is_needed: bool = False) -> None:
    """Check a frozen goal's ``environment``, and make it a tuple, or None if it is empty."""
    names = [goal.environment] if isinstance(goal.environment, str) else goal.environment
    is_listed = isinstance(names, tuple | list) and all(isinstance(n, str) for n in names)
    if not (is_listed or names is None) or (is_needed and not names):
        raise InputError("environment must list the inputs that cannot be controlled.")
    object.__setattr__(goal, "environment", tuple(dict.fromkeys(names or ())) or None)


def stored_environment(goal: Goal) -> dict[str, list[str]]:
    """The entry for a goal's environment in its `identity`; empty if it names none."""
    return {"environment": sorted(goal.named_environment)} if goal.named_environment else {}


def check_quantile(goal: Any) -> None:
    """Check a frozen goal's ``quantile``, if it is set."""
    if goal.quantile is not None:
        object.__setattr__(goal, "quantile", probability("quantile", goal.quantile))


def require_noise(noisy: bool, option: str) -> None:
    """Refuse an ``option`` about single runs if they are all the same."""
    if not noisy:
        raise InputError(
            f"{option} is about how runs at one point differ, and this study is not noisy. Set "
            "noisy=True. For the spread that random inputs cause, name them in environment=, or "
            "use Quantile or Failure as it is."
        )


def for_quantile(plan: Plan, quantile: float | None, space: Space, noisy: bool) -> Plan:
    """``plan``, for a quantile of one run if there is one."""
    if quantile is None:
        return plan
    require_noise(noisy or space.has_environment, f"quantile={quantile:g}")
    # Its levels are of the quantile, and the mean need not come near them.
    main, target = next(iter(plan.outputs.items()))
    target = Target(quantile=0.5) if target.levels and noisy else target
    return dataclasses.replace(plan, outputs={**plan.outputs, main: target}, quantile=quantile)
