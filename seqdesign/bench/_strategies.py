"""From the arguments of `compare` to a trial of each strategy on each problem."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from seqdesign._errors import InputError, unknown
from seqdesign.bench._trial import DEFAULT, Trial
from seqdesign.config import OPTIONS
from seqdesign.problems import Problem, get
from seqdesign.registry import with_options
from seqdesign.simulators import PythonFunction

_NOT_OPTIONS = {
    **dict.fromkeys(["space", "goal"], "it belongs to the problem"),
    **dict.fromkeys(["path", "revise"], "a comparison stores no studies, only their errors"),
    "seed": "every strategy gets the same seeds",
}
# These are in other columns of a trial's key, or make no difference to its runs.
_UNSAID = ("criterion", "model", "criterion_options", "budget", "initial", "device")
# What stands before and after the first @ that is not in quotes.
_AROUND_AT = re.compile(r"""((?:[^@"']|"[^"]*"|'[^']*')*)@(.*)""", re.DOTALL)


def pairings(
    criteria: Any, models: Any, problems: Any, shared: Mapping[str, Any], checkpoints: int | None
) -> Iterator[Trial]:
    """A trial of each pairing, with the seed 0. A strategy's options win over ``shared`` ones."""
    for problem_name, given in _labelled("problem", problems).items():
        problem = _problem(problem_name, given)
        usual = {"budget": problem.budget or 20 * problem.space.dim, "noisy": problem.noisy}
        for (criterion, first), (model, second) in product(
            _labelled("criterion", criteria).items(), _labelled("model", models).items()
        ):
            own = _merged(shared, _arguments("criterion", first), _arguments("model", second))
            said = {name: value for name, value in own.items() if name not in _UNSAID}
            if isinstance(second, str) and model == second and "model_options" not in shared:
                said.pop("model_options", None)
            if "criterion_options" in shared:
                said["criterion_options"] = own["criterion_options"]
            options = in_json(said) if said else ""
            yield Trial(problem_name, problem, criterion, model, usual | own, options, checkpoints)


def in_json(value: Any, indent: int | None = None) -> str:
    """``value`` as reproducible JSON, with a name in place of whatever is no plain value."""

    def plain(other: Any) -> Any:
        if isinstance(other, Mapping):
            return dict(other)
        name = getattr(other, "__name__", type(other).__name__)
        return other.tolist() if hasattr(other, "tolist") else name

    return json.dumps(value, sort_keys=True, default=plain, ensure_ascii=False, indent=indent)


def _problem(name: str, given: Any) -> Problem:
    if isinstance(given, str) and "=" in given:
        registered, options = with_options(given)
        given = get(registered, **options)
    elif isinstance(given, str):
        given = PythonFunction(given).load() if ":" in given else get(given)
    if not isinstance(given, Problem):
        raise InputError(
            f'The problem "{name}" needs a space and a goal. Give it as '
            'sd.problems.Problem({"a": (0, 1)}, sd.Contour(1), function).'
        )
    if given.function is None:
        raise InputError(f'The problem "{name}" has no known truth to compare with.')
    return given


def _arguments(kind: str, choice: Any) -> Mapping[str, Any]:
    """The arguments of `Study` that a choice of criterion or model stands for."""
    if isinstance(choice, Mapping):
        rest = {name: value for name, value in choice.items() if name != kind}
        return _merged(_arguments(kind, choice.get(kind) or DEFAULT), rest)
    if not isinstance(choice, str):
        return {kind: choice}
    text, of_study = found.groups() if (found := _AROUND_AT.match(choice)) else (choice, "")
    name, options = with_options(text)
    own: dict[str, Any] = {} if name == DEFAULT else {kind: name}
    own |= {f"{kind}_options": options} if options else {}
    return _merged(own, with_options(f":{of_study}")[1])


def _merged(*parts: Mapping[str, Any]) -> dict[str, Any]:
    """Options of a study, of which later ones win. Tables like ``model_options`` are merged."""
    whole: dict[str, Any] = {}
    for name, value in (pair for part in parts for pair in part.items()):
        if name in _NOT_OPTIONS:
            raise InputError(f'"{name}" is no option of a strategy, since {_NOT_OPTIONS[name]}.')
        if name not in OPTIONS:
            raise InputError(unknown("option of a study", name, OPTIONS.keys() - _NOT_OPTIONS))
        is_table = name.endswith("_options") and isinstance(whole.get(name), Mapping)
        whole[name] = {**whole[name], **value} if is_table and isinstance(value, Mapping) else value
    return whole


def _labelled(kind: str, given: Any) -> Mapping[str, Any]:
    if isinstance(given, str) or callable(given):
        given = [given]
    if not given:
        raise InputError(f"Name at least one {kind}.")
    if isinstance(given, Mapping):
        return given
    named = [item.function if isinstance(item, Problem) else item for item in given]
    labels = [item if isinstance(item, str) else getattr(item, "__name__", "") for item in named]
    if "" in labels or len(set(labels)) < len(labels):
        raise InputError(f"Each {kind} needs a name of its own. Pass a mapping from labels.")
    return dict(zip(labels, given, strict=True))
