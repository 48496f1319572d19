"""All that a study asks of a goal."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from functools import cached_property, singledispatch
from typing import Any, ClassVar, Generic, NamedTuple

from typing_extensions import TypeVar

from seqdesign._errors import (
    InputError,
    PluginError,
    quoted,
)
from seqdesign.analysis import Function
from seqdesign.goals._answer import Answer
from seqdesign.goals._limits import Limit, Limits
from seqdesign.goals._plan import Plan
from seqdesign.quantities import Evidence, Formula, Quantity
from seqdesign.space import Distribution, Space

Truth = Mapping[str, Function]

AnswerT = TypeVar("AnswerT", bound=Answer, covariant=True, default=Answer)
ScoreT = TypeVar("ScoreT", covariant=True, default=object)


class Scope(NamedTuple):
    """What a goal is about, which decides the space and the evidence that it is given.

    Attributes:
        environment: The inputs that nature chooses; None for those that have a distribution.
        is_averaged: Whether the goal is given statistics over those, and not the inputs themselves.
        quantile: If it is about this quantile of the main output, and not about the mean.
        limits: Those that it sets on outputs.
        fidelity: A whole-number input to take as a fidelity, whose values have these ``costs``.
        seeks_crashes: Whether runs may go where they are likely to fail.
        is_one_design: Whether its answer is a single point, and not about the whole space.
    """

    environment: Sequence[str] | None = ()
    is_averaged: bool = True
    quantile: float | None = None
    limits: Limits = Limits()
    fidelity: str | None = None
    costs: Sequence[float] | None = None
    seeks_crashes: bool = False
    is_one_design: bool = False

    def left_to_chance(self, space: Space) -> Sequence[str]:
        """The names of the environment in a space."""
        return space.of_kind(Distribution) if self.environment is None else self.environment

    def chooses(self, space: Space) -> bool:
        """Whether the environment leaves any input of a space to be chosen."""
        return bool({*space.varying} ^ {*self.left_to_chance(space)})


class Goal(Generic[AnswerT, ScoreT]):
    """A question about a simulator. Subclass it as a frozen dataclass of its options.

    A goal needs a ``kind``, a `plan` and an `estimate`. The other methods have defaults. A study
    calls them all, and a user need not. A field named ``environment`` lists the inputs that nature
    chooses: the goal is then given the others, and each output's mean over these.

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

    def sections(self, study: Any) -> Sequence[Any]:
        """The goal's sections of the report. By default a plot of `progress`, if it has any."""
        return usual_sections(self, study)

    def identity(self) -> Mapping[str, Any]:
        """The values that must stay the same for a stored study to go on.

        By default they are the dataclass's fields, but for those with ``compare=False``.
        """
        if not dataclasses.is_dataclass(self):
            return {}
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if field.compare}

    @cached_property
    def scope(self) -> Scope:
        """What the goal is about. :meta private:"""
        return Scope(input_names("environment", getattr(self, "environment", None)) or ())

    def error(self, evidence: Evidence, truth: Truth) -> float:
        """The `measure` of `score`, which a goal may find more cheaply. :meta private:"""
        return getattr(self.score(evidence, truth), self.measure)


@singledispatch
def usual_sections(goal: Goal, study: Any) -> Sequence[Any]:
    """A goal's part of the report, unless it has its own. `seqdesign.report` registers them."""
    return []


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
        if isinstance(value, Limit):
            return dataclasses.asdict(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise PluginError(
            f'The goal "{goal.kind}" cannot be stored, since it holds {value!r:.80}. Give that '
            "field compare=False, or have the method identity return plain values."
        )

    return json.loads(json.dumps({"kind": goal.kind, **goal.identity()}, default=plain))


def input_names(option: str, given: Any) -> tuple[str, ...] | None:
    """One name or a list of them, as a tuple without repeats; None if there is none."""
    names = [given] if isinstance(given, str) else () if given is None else given
    if not (isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)):
        raise InputError(f"{option} must list the inputs that cannot be controlled.")
    return tuple(dict.fromkeys(names)) or None


def true_quantities(truth: Truth, evidence: Evidence) -> dict[str, Quantity]:
    """Each function of ``truth`` as a quantity, which one that a study has made is already."""
    space, device = evidence.space, evidence.emulator.device
    return {
        name: f if isinstance(f, Quantity) else Formula(f, space, evidence.outputs[name], device)
        for name, f in truth.items()
    }
