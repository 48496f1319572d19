"""An input that takes one of some listed values: categories, or numbers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from seqdesign._errors import InputError, finite_number, positive_number
from seqdesign._limits import MAX_CATEGORIES, within_limit
from seqdesign.space._inputs import Input, is_text

# Listed numbers that span this ratio may be modelled by their logs, if that spaces them more
# evenly.
_WIDE = 20
_MOST_SHOWN = 12


@dataclass(frozen=True)
class Choice(Input):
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
        for key, count in Counter(map(key_of, values)).items():
            if count > 1:
                raise InputError(f'"{key}" is listed twice in a Choice. Remove one.')
        has_text = any(map(is_text, values))
        if self.ordered and not has_text:
            values.sort()
            listed = np.array(values, dtype=float)
            vars(self).update(
                low=values[0], high=values[-1], log=_suits_log(listed), _listed=listed
            )
        else:
            within_limit("The Choice", len(values), MAX_CATEGORIES, "categories")
            vars(self).update(low=0, high=len(values) - 1, _is_category=True)
        vars(self).update(
            values=tuple(values),
            ordered=not self._is_category,
            _steps=len(values) - 1,
            _words=tuple(values) if has_text else (),
            _is_whole=all(type(value) is int for value in values),
        )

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
        self.costs = tuple(each)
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


def _suits_log(values: np.ndarray) -> bool:
    """Whether increasing numbers span a wide ratio, and are more evenly spaced by their logs."""
    if not 0 < _WIDE * values[0] <= values[-1]:
        return False
    even, logs = np.diff(values), np.diff(np.log(values))
    return bool(logs.std() / logs.mean() < even.std() / even.mean())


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
