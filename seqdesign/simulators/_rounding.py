"""The inputs as a program reads them, once they have been written out."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from seqdesign._errors import InputError, warn
from seqdesign.simulators._placeholders import WIDEST, written
from seqdesign.space import Formulas, Space

_TRIED = 128
# As shares of a range: how far a format may move an input, whose stored value follows it; and a
# formula, a listed value or a candidate, whose stored value cannot.
_COARSEST, _UNNOTICED = 0.1, 1e-4


class Rounding:
    """What placeholders make of the inputs. One that loses much of its range is refused.

    ``used`` has the name and the format of each.
    """

    def __init__(self, space: Space, formulas: Formulas, used: Iterable[tuple[str, str]]) -> None:
        self._space, self._styles = space, defaultdict(list)
        unit = np.random.default_rng(0).random((_TRIED, space.dim))
        unit = np.vstack([unit, np.zeros(space.dim), np.ones(space.dim)])
        points, listed = space.nearest_allowed(unit), listed_inputs(space)
        for name, style in dict.fromkeys(used):
            if name in formulas:
                _require_kept(name, style, formulas.evaluate(name, points), _UNNOTICED * 10)
            elif name in space.names:
                values = [space.by_name(point)[name] for point in points]
                if name in listed and not style:
                    _warn_if_wide(name, values)
                elif name in listed or space.candidates is not None:
                    _require_kept(name, style, values, _UNNOTICED)
                else:
                    _require_range(space, name, style, points)
                    self._styles[name].append(style)

    def as_written(self, x: np.ndarray) -> np.ndarray:
        """The nearest point, within the bounds, that every placeholder writes exactly."""
        x = x.copy()
        for name, styles in self._styles.items():
            k, kind = self._space.names.index(name), self._space.inputs[name]
            given = float(x[k])
            x[k] = value = _read(given, styles)
            if kind.low <= given <= kind.high and not kind.low <= value <= kind.high:
                inwards = (_read(given + (given - value) * 2**n, styles) for n in range(60))
                x[k] = next((each for each in inwards if kind.low <= each <= kind.high), value)
        return x


def listed_inputs(space: Space) -> list[str]:
    """The names of the inputs that are fixed, or take only some values."""
    return [n for n in space.names if n not in space.varying or space.domain.steps[space.axis(n)]]


def _read(value: float, styles: list[str]) -> float:
    for style in styles * len(styles):  # Of several formats, the coarsest has the last word.
        try:
            value = float(written(value, style))
        except ValueError:
            raise InputError('Only whole numbers can be written as "d". Use ".0f".') from None
    return value


def _require_range(space: Space, name: str, style: str, points: np.ndarray) -> None:
    rounded, k, axis = points.copy(), space.names.index(name), space.axis(name)
    rounded[:, k] = [_read(float(value), [style]) for value in points[:, k]]
    before, after = space.place(points)[:, axis], space.place(rounded)[:, axis]
    # The far tails of a distribution are seldom run, and may have many digits.
    is_likely = np.abs(before - 0.5) < 0.2 + (axis not in space.domain.laws)
    is_near = np.abs(after - before) <= _COARSEST
    for value in points[is_likely & ~is_near, k]:
        raise _refusal(name, style, value)


def _require_kept(name: str, style: str, values: Iterable[Any], share: float) -> None:
    numbers = np.array([value for value in values if not isinstance(value, str)], dtype=float)
    for value in np.unique(numbers[np.isfinite(numbers)]).tolist():
        # Between values of many sizes, the small ones count too.
        reach = min(np.ptp(numbers) or abs(value), 100 * abs(value))
        if abs(_read(value, [style]) - value) > max(share * reach, 1e-10 * abs(value)):
            raise _refusal(name, style, value)


def _warn_if_wide(name: str, values: Sequence[Any]) -> None:
    if wide := [value for value in values if isinstance(value, float) and len(str(value)) > WIDEST]:
        warn(
            f"{{{name}}} writes the listed value {wide[0]} in full, which takes over {WIDEST} "
            "characters. Some solvers cut such a field. Round the values, or give a format.",
        )


def _refusal(name: str, style: str, value: float) -> InputError:
    return InputError(
        f"{{{name}{':' * bool(style)}{style}}} would write {value:.15g} as "
        f"{written(float(value), style).strip()}, which loses too much of its range. Give it a "
        f"format with more digits, such as {{{name}:.6e}}."
    )
