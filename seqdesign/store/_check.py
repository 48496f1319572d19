"""Whether a result can be right, by what the user has said of its output."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from seqdesign._errors import finite_number
from seqdesign._kinds import support_of
from seqdesign.config import Config
from seqdesign.store._standard_errors import negative_error


class ResultCheck:
    """The options ``outcome`` and ``missing``, by output. Under None they are for every output."""

    def __init__(self, config: Config) -> None:
        self.outcomes = by_output(config.outcome, _outcome)
        self.missing = by_output(config.missing, _missing_values)

    def fault(self, values: Mapping[str, float], outputs: Sequence[str]) -> str:
        """Say so if one run's ``values`` of the modelled ``outputs`` cannot be right."""
        for name in outputs if self.outcomes else ():
            outcome, value = said_of(name, self.outcomes, "normal"), values.get(name, 0.0)
            results = support_of(outcome)
            if not (results.admits(np.float64(value)) or value in said_of(name, self.missing, ())):
                return (
                    f'"{name}" is {value:.15g}, but the outcome "{outcome}" takes {results.words}. '
                    "Correct the result, or leave outcome out to let the study choose."
                )
        return negative_error(values, outputs)


def by_output(given: Any, checked: Callable[[Any], Any]) -> dict[str | None, Any]:
    """An option that is a mapping by output; or one value for every output, under None."""
    if not isinstance(given, Mapping):
        given = {} if given is None else {None: given}
    return {output: checked(value) for output, value in given.items()}


def said_of(output: str, option: Mapping[str | None, Any], otherwise: Any = None) -> Any:
    """The value that an ``option`` from `by_output` has for one output."""
    return option.get(output, option.get(None, otherwise))


def listed(given: Any) -> list[Any]:
    """One value, or several."""
    return list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]


def _outcome(name: str) -> str:
    support_of(name)  # An unknown one is refused.
    return name


def _missing_values(given: Any) -> tuple[float, ...]:
    return tuple(finite_number("A value in missing", value) for value in listed(given))
