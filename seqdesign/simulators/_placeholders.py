"""Text in which ``{name}`` stands for a value. Nothing in it is evaluated."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError, unknown

# Solvers with fields of a fixed width, such as CalculiX, cut a longer number without a word.
WIDEST = 18

_NUMBER_FORMAT = r"[<>]?[+ ]?\d{0,2}(?:\.\d{1,2})?[deEfgG]"


class Placeholders:
    """``{name}`` or ``{name:12.5e}`` gives a value, and ``{{name}}`` the literal ``{name}``."""

    def __init__(self, names: Collection[str], exact: Collection[str] = ()) -> None:
        name, self._exact = "|".join([*map(re.escape, names), r"[^\W\d]\w*"]), exact
        self._pattern = re.compile(
            rf"\{{(\{{(?:{name})(?::{_NUMBER_FORMAT})?\}})\}}|\{{({name})(?::({_NUMBER_FORMAT}))?\}}"
        )

    def used(self, text: str) -> list[tuple[str, str]]:
        """The name and the format of each placeholder in ``text``."""
        return [(name, style) for _, name, style in self._pattern.findall(text) if name]

    def fill(self, text: str, values: Mapping[str, object], place: str | Path) -> str:
        """``text`` with its values. With no format, the ``exact`` ones are written in full."""

        def replace(match: re.Match[str]) -> str:
            literal, name, style = match.groups("")
            if literal:
                return literal
            if name not in values:
                raise InputError(
                    f"In {place}: {unknown('input', name, values)} "
                    f"For the text itself, write {{{match[0]}}}."
                )
            if name in self._exact and not style:
                return str(values[name])
            try:
                return written(values[name], style)
            except (TypeError, ValueError):
                raise InputError(f'In {place}: "{name}" cannot be written as "{style}".') from None

        return self._pattern.sub(replace, text)


def written(value: Any, style: str) -> str:
    """A value in a format; or else with as many digits as there is room for."""
    if not isinstance(value, float):
        return format(value, style)
    if style:
        return format(int(value) if style[-1] == "d" and value.is_integer() else value, style)
    texts = (repr(float(f"{value:.{digits}g}")) for digits in range(17, 10, -1))
    return next((text for text in texts if len(text) <= WIDEST), f"{value:.10e}")
