"""What the user has said of the outputs beforehand."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seqdesign._errors import InputError, finite_number, unknown
from seqdesign.models import OUTCOMES
from seqdesign.store import negative_error
from seqdesign.surrogates import RULES, Known


class KnownOutputs:
    """The arguments ``output_bounds``, ``missing``, ``outcome`` and ``rule_out``, checked.

    Each of the first three is for every output that is modelled, or a mapping by output.
    """

    def __init__(self, bounds: Any, missing: Any, rule_out: Any, outcome: Any) -> None:
        self._bounds = {name: _interval(given) for name, given in _by_output(bounds).items()}
        self._missing = {
            name: tuple(finite_number("A value in missing", value) for value in _listed(given))
            for name, given in _by_output(missing).items()
        }
        self.outcomes = _by_output(outcome)
        for kind in self.outcomes.values():
            if not isinstance(kind, str) or kind not in OUTCOMES:
                raise InputError(unknown("outcome", kind, OUTCOMES))
        self.ruled_out = frozenset(map(str, _listed(rule_out or ())))
        for rule in self.ruled_out.difference(RULES):
            raise InputError(f"rule_out: {unknown('rule', rule, RULES)}")

    def of(self, output: str) -> Known:
        """What is known of one output."""
        bounds = self._bounds.get(output, self._bounds.get(None, (-np.inf, np.inf)))
        missing = self._missing.get(output, self._missing.get(None, ()))
        outcome = self.outcomes.get(output, self.outcomes.get(None))
        return Known(bounds, missing, self.ruled_out, outcome)

    def fault(self, values: Mapping[str, float], outputs: Sequence[str]) -> str:
        """Say so if one run's ``values`` of the modelled ``outputs`` cannot be right."""
        for name in outputs if self.outcomes else ():
            known, value = self.of(name), values.get(name, 0.0)
            kind = OUTCOMES[known.outcome or "normal"]
            if not (kind.admits(np.float64(value)) or value in known.missing):
                return (
                    f'"{name}" is {value:.15g}, but the outcome "{kind.name}" takes {kind.takes}. '
                    "Correct the result, or leave outcome out to let the study choose."
                )
        return negative_error(values, outputs)

    def possible(self, output: str, y: np.ndarray) -> np.ndarray:
        """Made-up results, changed if need be to suit the output's outcome."""
        kind = OUTCOMES[self.of(output).outcome or "normal"]
        return y if kind.admits(y).all() else 1.0 * (y > np.median(y))

    def require_among(self, outputs: Any) -> None:
        """Refuse a name that is none of ``outputs``."""
        named: dict[str, Mapping[str | None, Any]] = {
            "output_bounds": self._bounds,
            "missing": self._missing,
            "outcome": self.outcomes,
        }
        for argument, given in named.items():
            for name in given.keys() - {None, *outputs}:
                raise InputError(f"{argument}: {unknown('output', name, outputs)}")


def _by_output(given: Any) -> Mapping[str | None, Any]:
    return {} if given is None else given if isinstance(given, Mapping) else {None: given}


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]


def _interval(given: Any) -> tuple[float, float]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            f"output_bounds must be (low, high), with None for an open end, not {given!r}."
        )
    low, high = (
        end if bound in (None, end) else finite_number("An output bound", bound)
        for bound, end in zip(given, (-np.inf, np.inf), strict=True)
    )
    if low >= high:
        raise InputError(f"output_bounds needs the lower bound below the upper, not {given!r}.")
    return low, high
