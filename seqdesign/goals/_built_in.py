"""What the built-in goals share: the checks of their options, and the rule for stopping early."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
from botorch.acquisition import AcquisitionFunction

from seqdesign._errors import InputError, finite_number, positive_number, probability, whole_number
from seqdesign.goals._goal import AnswerT, Goal, ScoreT, input_names
from seqdesign.goals._limits import checked_bounds
from seqdesign.quantities import Evidence
from seqdesign.search import maximise_criterion, score

# Of the steps so far, and the negative index of one: whether that step is good enough.
Test = Callable[[Sequence[Evidence], int], bool]


def output_name(option: str, given: Any) -> str:
    """``given``, if it can be the name of an output."""
    if not isinstance(given, str) or not given:
        raise InputError(f"{option} must be the name of an output, not {given!r}.")
    return given


def one_or_several(check: Callable[[str, Any], float], option: str, given: Any) -> Any:
    """A checked number, or a tuple of different ones if several are given."""
    each = tuple(dict.fromkeys(check(option, v) for v in np.array(given, dtype=object, ndmin=1)))
    if not each:
        raise InputError(f"{option} is empty. Give a number, or several.")
    return each if len(each) > 1 else each[0]


def _one_of(choices: Sequence[str], option: str, given: Any) -> str:
    if given not in choices:
        raise InputError(f'{option} must be "{choices[0]}" or "{choices[1]}", not {given!r}.')
    return given


# An option means the same in every goal that has it. Each check gives the value to keep.
_THRESHOLDS = ("min_improvement", "min_change", "max_mse", "accuracy", "within", "max_variance")
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "output": output_name,
    "environment": input_names,
    "quantile": probability,
    "confidence": probability,
    "patience": whole_number,
    "max_mean": finite_number,
    "level": partial(one_or_several, finite_number),
    "p": partial(one_or_several, probability),
    "bounds": checked_bounds,
    "constraints": checked_bounds,
    "of": partial(_one_of, ("mean", "run")),
    "fails": partial(_one_of, ("any", "all")),
    **dict.fromkeys(_THRESHOLDS, positive_number),
}
# These are part of a goal's identity only if they are set.
_STORED_IF_SET = ("environment", "of", "fails", "by", "count_crashes")


class BuiltIn(Goal[AnswerT, ScoreT]):
    """The base of our own goals, which are frozen dataclasses."""

    # The attributes that are always part of the goal's identity.
    _stored: ClassVar[Sequence[str]]
    patience: int

    def __post_init__(self) -> None:
        for option in fields(cast(Any, self)):
            given = getattr(self, option.name)
            if option.name in _CHECKS and not (given is None and option.default is None):
                object.__setattr__(self, option.name, _CHECKS[option.name](option.name, given))

    def identity(self) -> dict[str, Any]:
        found = {name: getattr(self, name) for name in self._stored}
        for option in fields(cast(Any, self)):
            given = getattr(self, option.name)
            if option.name in _STORED_IF_SET and given != option.default:
                found[option.name] = sorted(given) if option.name == "environment" else given
        return found

    def stop_reason(self, steps: Sequence[Evidence]) -> str | None:
        for reason, test in self._stopping_tests():
            if has_held(test, steps, self.patience):
                return f"{reason} for {self.patience} steps."
        return None

    def _stopping_tests(self) -> Iterable[tuple[str, Test]]:
        """The stopping tests that the user has set, each after what it shows in words."""
        return ()


def has_held(test: Test, steps: Sequence[Evidence], patience: int) -> bool:
    """The rule for stopping early: whether ``test`` has passed at each of the last steps.

    A step does not count if all its results are equal, or if one of them awaits a check.
    """

    def counts(step: Evidence) -> bool:
        return not len(step.suspects) and any(map(np.ptp, step.modelled.outputs.values()))

    recent = range(-1, -patience - 1, -1)
    return len(steps) >= patience and all(counts(steps[k]) and test(steps, k) for k in recent)


def largest_score(
    criterion: AcquisitionFunction, evidence: Evidence, hints: np.ndarray | None = None
) -> float:
    """The largest value of a criterion that is scored in logs; NaN with no variance."""
    device, domain = evidence.emulator.device, evidence.space.domain
    taken = evidence.X[:0] if evidence.noisy else evidence.X
    try:
        best = maximise_criterion(
            criterion, domain, taken, evidence.step_rng(), device, hints=hints
        )
    except NotImplementedError:
        return np.nan
    return 0.0 if best is None else np.exp(score(criterion, best[None], device)).item()
