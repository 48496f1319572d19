"""An input that takes one of some listed values: categories, or numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from seqdesign._errors import InputError, finite_number, positive_number
from seqdesign._limits import MAX_CATEGORIES, within_limit
from seqdesign.space._inputs import MaybeLog
from seqdesign.tables import fold

# Listed numbers that span this ratio may be modelled by their logs, if that spaces them more
# evenly.
_WIDE = 20
_MOST_SHOWN = 12


@dataclass(frozen=True)
class Choice(MaybeLog):
    """One of some ``values``, each as likely as another.

    Text, or true and false, makes categories: the model learns from the runs which are alike.
    Numbers are modelled by their size, unless ``ordered`` is false, as for grades 304 and 316.

    Example:
        >>> Space({"metal": Choice(["steel", "brass"]), "bolts": Choice([4, 6, 12])})
    """

    values: Sequence[Any]
    ordered: bool = True

    def __post_init__(self) -> None:
        given = self.values
        if isinstance(given, str | set) or not np.iterable(given) or not (given := list(given)):
            raise InputError(f'A Choice needs a list, as ["steel", "brass"], not {self.values!r}.')
        values = [_checked(value) for value in given]
        ordered = bool(self.ordered) and not any(map(is_text, values))
        keys = [key_of(value) for value in values]
        if len(set(keys)) < len(keys):
            twice = next(key for k, key in enumerate(keys) if key in keys[:k])
            raise InputError(f'"{twice}" is listed twice in a Choice. Remove one.')
        if not ordered:
            within_limit("The Choice", len(values), MAX_CATEGORIES, "categories")
        low, high = (min(values), max(values)) if ordered else (0, len(values) - 1)
        found = {"values": tuple(sorted(values) if ordered else values), "ordered": ordered}
        for name, value in {**found, "low": low, "high": high}.items():
            object.__setattr__(self, name, value)

    @cached_property
    def log(self) -> bool:
        """Whether it is modelled and drawn on a log scale. :meta private:"""
        if not self.ordered or self.low <= 0 or self.high < _WIDE * self.low:
            return False
        even, logs = (np.diff(v) for v in (self.values, np.log(self.values)))
        return bool(logs.std() / logs.mean() < even.std() / even.mean())

    @property
    def _steps(self) -> int:
        return len(self.values) - 1

    @property
    def _listed(self) -> np.ndarray | None:
        return np.array(self.values, dtype=float) if self.ordered else None

    @property
    def _is_whole(self) -> bool:
        return all(type(value) is int for value in self.values)

    @property
    def _is_linear(self) -> bool:
        return self.ordered and not self.log

    def _codes(self, labels: np.ndarray) -> np.ndarray:
        """The places of categories in the list. Others come after it, in order of appearance."""
        known = {key_of(value): code for code, value in enumerate(self.values)}
        flat = labels.ravel().tolist()
        codes = {v: known.setdefault(key_of(v), len(known)) for v in dict.fromkeys(flat)}
        return np.array([codes[label] for label in flat], dtype=float).reshape(labels.shape)

    def _labels(self, codes: np.ndarray) -> np.ndarray:
        return np.array(self.values, dtype=object)[np.rint(codes).clip(0, self._steps).astype(int)]

    def _as_given(self, value: Any) -> Any:
        return value if is_text(value) else self._by_number.get(value, super()._as_given(value))

    @cached_property
    def _by_number(self) -> dict[float, Any]:
        return {float(value): value for value in self.values if not is_text(value)}

    def _spelt(self, cell: Any) -> Any:
        """The category that a table's cell stands for, in any letter case; or else the cell."""
        key = key_of(cell)
        same = [value for value in self.values if key_of(value) == key]
        same = same or [v for v in self.values if fold(key_of(v)) == fold(key)]
        return same[0] if len(same) == 1 else cell

    def _describe(self) -> dict[str, Any]:
        return {"kind": "choice", "values": list(self.values), "ordered": self.ordered}

    def _in_words(self) -> str:
        more = f" and {len(self.values) - _MOST_SHOWN} more" * (len(self.values) > _MOST_SHOWN)
        return f"one of {', '.join(map(key_of, self.values[:_MOST_SHOWN]))}{more}"


class Fidelity(Choice):
    """Versions of one simulator, such as meshes, each with the cost of a run. The last one matters.

    The study's budget is then a total cost. Answers and predictions are about the last version, so
    a table of points may leave this input out.

    Example:
        >>> Space({"depth": (1, 3), "mesh": Fidelity({"coarse": 0.05, "fine": 1})})
    """

    costs: tuple[float, ...]

    def __init__(self, costs: Mapping[Any, float]) -> None:
        if not isinstance(costs, Mapping) or len(costs) < 2:
            raise InputError(
                'A Fidelity maps two or more versions to their costs, as {"coarse": 0.05, '
                f'"fine": 1}}; not {costs!r}.'
            )
        super().__init__(list(costs), ordered=False)
        each = (positive_number(f'The cost of "{name}"', cost) for name, cost in costs.items())
        object.__setattr__(self, "costs", tuple(each))
        if self.costs[-1] < max(self.costs):
            raise InputError(
                f'The last version of a Fidelity is the one that matters, and "{self.values[-1]}" '
                "costs less than another. List the cheap ones first."
            )

    def __repr__(self) -> str:
        return f"Fidelity({dict(zip(self.values, self.costs, strict=True))})"

    def _describe(self) -> dict[str, Any]:
        return {"kind": "fidelity", "values": list(self.values)}

    def _in_words(self) -> str:
        each = (
            f"{key_of(v)} at a cost of {c:g}" for v, c in zip(self.values, self.costs, strict=True)
        )
        return f"{', '.join(each)}; the answer is about {key_of(self.values[-1])}"


def is_text(value: Any) -> bool:
    """Whether a value cannot stand in an array of numbers."""
    return isinstance(value, str | bool)


def key_of(value: Any) -> str:
    """A category as text, so that 304, 304.0 and "304" are one."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def _checked(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not is_text(value):
        finite_number("A value of a Choice that is not text", value)
    elif isinstance(value, str) and (not value or value != value.strip()):
        raise InputError(f"A category must be text with no space at its ends, not {value!r}.")
    return value


def shown(value: Any, digits: int) -> str:
    """An input's value for a sentence or a label."""
    return str(value) if is_text(value) else f"{value:.{digits}g}"
