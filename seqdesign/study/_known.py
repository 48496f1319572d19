"""What the user has said of the outputs beforehand."""

from typing import Any

import numpy as np

from seqdesign._errors import InputError, finite_number, unknown
from seqdesign.config import Config
from seqdesign.goals import Limit
from seqdesign.models import family_named
from seqdesign.selection import RULES, Known
from seqdesign.store import ResultCheck, by_output, listed, said_of

_UNBOUNDED = (-np.inf, np.inf)


class KnownOutputs(ResultCheck):
    """The arguments ``output_bounds``, ``missing``, ``outcome`` and ``rule_out``, checked.

    Each of the first three is for every output that is modelled, or a mapping by output.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._bounds = by_output(config.output_bounds, _interval)
        rules = frozenset(map(str, listed(config.rule_out or ())))
        for rule in rules.difference(RULES):
            raise InputError(f"rule_out: {unknown('rule', rule, RULES)}")
        self.ruled_out = frozenset(RULES) if config.plain else rules

    @property
    def says_more(self) -> bool:
        """Whether any output has bounds, missing values, or noise that is not normal."""
        return bool(self._bounds or self.missing or {*self.outcomes.values()} - {"normal"})

    def of(self, output: str, only_by_name: bool = False) -> Known:
        """What is known of one output; or only what was said of it by its name."""
        if only_by_name:
            bounds = self._bounds.get(output, _UNBOUNDED)
            return Known(bounds, (), self.ruled_out, self.outcomes.get(output))
        bounds = said_of(output, self._bounds, _UNBOUNDED)
        missing, outcome = said_of(output, self.missing, ()), said_of(output, self.outcomes)
        return Known(bounds, missing, self.ruled_out, outcome)

    def possible(self, output: str, y: np.ndarray) -> np.ndarray:
        """Made-up results, changed if need be to suit the output's outcome."""
        kind = family_named(self.of(output).outcome or "normal")
        return y if kind.admits(y).all() else 1.0 * (y > np.median(y))

    def require_among(self, outputs: Any) -> None:
        """Refuse a name that is none of ``outputs``."""
        named = {"output_bounds": self._bounds, "missing": self.missing, "outcome": self.outcomes}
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
        for bound, end in zip(given, _UNBOUNDED, strict=True)
    )
    if low >= high:
        raise InputError(f"output_bounds needs the lower bound below the upper, not {given!r}.")
    return low, high
