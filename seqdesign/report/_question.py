"""A study's goal as a sentence, in the numbers that the user gave."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from seqdesign.goals import (
    Contour,
    Desirability,
    Failure,
    Maximum,
    Minimum,
    MRobust,
    Quantile,
    Region,
    Surface,
    VRobust,
    Yield,
)
from seqdesign.space import key_of
from seqdesign.study import Study

_MOST_LISTED = 8


def goal_sentence(study: Study) -> str:
    """A plugin's goal gives its own by ``__str__``, or else has its options listed."""
    goal: Any = study.goal
    if type(goal).__str__ is not object.__str__:
        return str(goal)
    name = getattr(goal, "output", None) or _main_output(study)
    subject = _subject(study, name)
    match goal:
        case Contour():
            said = f"Find where {subject} equals {_listed(goal.levels, 'or')}"
        case Region():
            said = f"Find where {_limits(goal.bounds)}"
        case Surface():
            said = f"Predict {subject} over the whole space"
        case Minimum() | Maximum():
            said = f"Find where {subject} is {'least' if goal.kind == 'minimum' else 'greatest'}"
            said += f", provided that {_limits(goal.constraints)}" if goal.constraints else ""
        case Failure():
            said = f"Find the probability that {_failing(study, goal, name)}"
            said += ", or that a run gives no result" * goal.count_crashes
            said += f", at each value of {goal.by}" if goal.by else ""
        case Quantile():
            shares = (f"{100 * p:.10g}%" for p in np.atleast_1d(goal.p))
            said = f"Find the value that {subject} stays below {_listed(shares, 'or')} of the time"
        case Desirability():
            ramps = (f"{n} ({_ramp(*ramp)})" for n, ramp in goal.outputs.items())
            said = f"Find the best compromise among {_listed(ramps)}"
        case MRobust():
            said = f"Find the least mean of {name} with a variance of at most "
            said += key_of(goal.max_variance)
        case VRobust():
            said = f"Find the least variance of {name} with a mean of at most "
            said += key_of(goal.max_mean)
        case Yield():
            is_chosen = goal.scope.chooses(study.question.top_space)
            said = f"Find {'where it is likeliest' if is_chosen else 'the probability'} that "
            said += _limits(goal.bounds)
        case _:
            options = _plain({n: v for n, v in goal.identity().items() if v is not None})
            said = f'The goal is "{goal.kind}"' + f", with {options}" * bool(options)
    if names := goal.scope.left_to_chance(study.question.top_space):
        which = _listed(names) if len(names) <= _MOST_LISTED else f"{len(names)} inputs"
        said += f". {which} {'is' if len(names) == 1 else 'are'} left to chance"
    return f"{said}."


def _main_output(study: Study) -> str:
    if not study.has_model:
        return "the output"
    return study.evidence.curve_of(study.evidence.output) or study.evidence.output


def _subject(study: Study, name: str) -> str:
    if quantile := getattr(study.goal, "quantile", None):
        return f"the {key_of(quantile)} quantile of {name}"
    if getattr(study.goal, "of", "mean") == "run":
        return f"one run's {name}"
    is_mean = study.noisy or study.question.space.has_environment
    return f"the mean of {name}" if is_mean and name not in study.formulas else name


def _limits(bounds: Mapping[str, Any]) -> str:
    said = []
    for name, limit in bounds.items():
        low, high = (end if end is None else key_of(end) for end in limit)
        span = f"at least {low}" if high is None else f"from {low} to {high}"
        share = getattr(limit, "probability", None)
        how_often = f" with probability {key_of(share)}" if share else ""
        said.append(f"{name} is {f'at most {high}' if low is None else span}{how_often}")
    return _listed(said)


def _failing(study: Study, goal: Failure, name: str) -> str:
    by_output: dict[str, list[str]] = {}
    for side, given in {"above": goal.above, "below": goal.below}.items():
        each = given if isinstance(given, Mapping) else {} if given is None else {name: given}
        for output, levels in each.items():
            by_output.setdefault(output, []).append(f"{side} {_listed(np.ravel(levels), 'or')}")
    parts = (f"{_subject(study, n)} is {' or '.join(own)}" for n, own in by_output.items())
    return (", and " if goal.fails == "all" else ", or ").join(parts)


def _ramp(*ends: float) -> str:
    first, best, *last = map(key_of, ends)
    return f"best at {best}, worst at {_listed([first, *last])}"


def _listed(items: Iterable[Any], last: str = "and") -> str:
    *first, final = map(key_of, items)
    return f"{', '.join(first)} {last} {final}" if first else final


def _plain(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name} {_plain(each)}" for name, each in value.items())
    if not isinstance(value, list | tuple):
        return key_of(value)
    return ", ".join(map(_plain, value)) if len(value) <= _MOST_LISTED else f"({len(value)} values)"
