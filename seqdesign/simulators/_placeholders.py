"""Text in which ``{name}`` stands for a value. Nothing in it is evaluated."""

import re
from collections.abc import Collection, Mapping

from seqdesign._errors import InputError, unknown

_NUMBER_FORMAT = r"[<>]?[+ ]?\d{0,2}(?:\.\d{1,2})?[deEfgG]"


class Placeholders:
    """``{name}`` or ``{name:12.5e}`` gives a value, and ``{{name}}`` the literal ``{name}``."""

    def __init__(self, names: Collection[str]) -> None:
        name = "|".join([*map(re.escape, names), r"[^\W\d]\w*"])
        self._pattern = re.compile(
            rf"\{{(\{{(?:{name})(?::{_NUMBER_FORMAT})?\}})\}}|\{{({name})(?::({_NUMBER_FORMAT}))?\}}"
        )

    def fill(self, text: str, values: Mapping[str, object], place: str) -> str:
        """``text`` with its values. A float is written in full unless it has a format."""

        def replace(match: re.Match[str]) -> str:
            literal, name, style = match.groups()
            if name and name not in values:
                raise InputError(
                    f"In {place}: {unknown('input', name, values)} "
                    f"For the text itself, write {{{match[0]}}}."
                )
            try:
                return literal or format(values[name], style or "")
            except ValueError:
                raise InputError(f'In {place}: "{name}" cannot be written as "{style}".') from None

        return self._pattern.sub(replace, text)
