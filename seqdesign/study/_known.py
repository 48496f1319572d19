"""What the user has said of the outputs beforehand."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seqdesign._errors import InputError, finite_number, unknown
from seqdesign.goals import Limit
from seqdesign.models import family_named
from seqdesign.selection import RULES, Known
from seqdesign.store import ResultCheck, by_output, listed


class KnownOutputs:
    """The arguments ``output_bounds``, ``missing``, ``outcome`` and ``rule_out``, checked.

    Each of the first three is for every output that is modelled, or a mapping by output.
    """

    def __init__(self, bounds: Any, missing: Any, rule_out: Any, outcome: Any) -> None:
        self._bounds = {name: _interval(given) for name, given in by_output(bounds).items()}
        self.fault = ResultCheck(outcome, missing)
        self.outcomes = self.fault.outcomes
        self.ruled_out = frozenset(map(str, listed(rule_out or ())))
        for rule in self.ruled_out.difference(RULES):
            raise InputError(f"rule_out: {unknown('rule', rule, RULES)}")

    @property
    def says_more(self) -> bool:
        """Whether any output has bounds, missing values, or noise that is not normal."""
        return bool(self._bounds or self.fault.missing or {*self.outcomes.values()} - {"normal"})

    def of(self, output: str, only_by_name: bool = False) -> Known:
        """What is known of one output; or only what was said of it by its name."""
        if only_by_name:
            bounds = self._bounds.get(output, (-np.inf, np.inf))
            return Known(bounds, (), self.ruled_out, self.outcomes.get(output))
        bounds = self._bounds.get(output, self._bounds.get(None, (-np.inf, np.inf)))
        outcome, missing = self.fault.of(output)
        return Known(bounds, missing, self.ruled_out, outcome)

    def possible(self, output: str, y: np.ndarray) -> np.ndarray:
        """Made-up results, changed if need be to suit the output's outcome."""
        kind = family_named(self.of(output).outcome or "normal")
        return y if kind.admits(y).all() else 1.0 * (y > np.median(y))

    def require_among(self, outputs: Any) -> None:
        """Refuse a name that is none of ``outputs``."""
        named: dict[str, Mapping[str | None, Any]] = {
            "output_bounds": self._bounds,
            "missing": self.fault.missing,
            "outcome": self.outcomes,
        }
        for argument, given in named.items():
            for name in given.keys() - {None, *outputs}:
                raise InputError(f"{argument}: {unknown('output', name, outputs)}")


def _interval(given: Any) -> tuple[float, float]:
    if isinstance(given, Limit) and given.probability is None:
        given = tuple(given)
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
