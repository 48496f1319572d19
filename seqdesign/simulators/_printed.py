"""Find a program's results in what it printed or wrote."""

import json
import math
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError, SimulatorError, quoted

_LONGEST_JSON = 2**22
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_NO_NUMBER = re.compile(r"[+-]?(nan|inf(inity)?|n/?a|none|null|fail(ed)?|\*+)", re.IGNORECASE)
# A name starts a line or follows a number, a mark or a wide gap; so "max gain" is not "gain".
_START = r"(?:^|(?<=[,;:|>\]\t])|(?<=\d )|(?<=  ))\s*"
_VALUE = r"\s*(?:\[[^\]]*\]|\([^)]*\))?\s*[=:]\s*((?:[^\s,;|]|,(?=\d))+)"
_ANY_NAME = re.compile(rf"{_START}([^\W\d]\w*){_VALUE}")
_MOST_NAMED = 12

Patterns = Mapping[str, re.Pattern[str] | None]


def checked_patterns(outputs: Any) -> dict[str, re.Pattern[str] | None]:
    """By output, the user's pattern; or None for one that is printed beside its name."""
    listed = [outputs] if isinstance(outputs, str) else outputs or ()
    if not isinstance(listed, Mapping | list | tuple) or not all(
        isinstance(n, str) for n in listed
    ):
        raise InputError(f"outputs is a list of names, or a pattern for each; not {outputs!r}.")
    found: dict[str, re.Pattern[str] | None] = dict.fromkeys(listed)
    for name, text in listed.items() if isinstance(listed, Mapping) else ():
        try:
            found[name] = pattern = re.compile(text, re.MULTILINE)
        except (re.error, TypeError) as error:
            raise InputError(
                f'The pattern for "{name}" is no regular expression: {error}.'
            ) from None
        if pattern.groups != 1:
            raise InputError(
                rf"""The pattern for "{name}" needs one group for the number, as in 'Cl\s+(\S+)'."""
            )
    return found


def results_in(path: Path, patterns: Patterns, has_unnamed: bool, inputs: Sequence[str]) -> Any:
    """A number, or numbers by output, which are NaN where none is found.

    A last line that is a number or a JSON object is the result, unless ``patterns`` asks for more.
    """
    text = _text(path)
    last = _last_result(text)
    is_alone = len(patterns) + has_unnamed <= 1 and not any(patterns.values())
    if isinstance(last, float) and is_alone:
        return last
    found = dict(last) if isinstance(last, dict) else {}
    wanted = {n: p for n, p in patterns.items() if p is not None or n not in found}
    if has_unnamed and not found and not wanted:
        names = [name for name in _names(text) if name not in inputs]
        wanted = dict.fromkeys(names if len(names) == 1 else ["y"] * ("y" in names))
    printed = {name: _last_value(text, name, pattern) for name, pattern in wanted.items()}
    for name, value in printed.items():
        if value is not None and not (_NUMBER.fullmatch(value) or _NO_NUMBER.fullmatch(value)):
            raise SimulatorError(
                f'The command gave "{value:.40}" for "{name}", which is no plain number. Give a '
                "pattern for it in outputs."
            )
    if not found and not any(printed.values()):
        raise SimulatorError(_nothing_in(text, list(wanted)))
    # What a JSON object leaves out is missing, and not merely empty.
    return found | {name: _number(v) for name, v in printed.items() if v is not None or not found}


def _text(path: Path) -> str:
    data = path.read_bytes()
    encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    text = re.sub(r"\x1b\[[\d;]*m", "", data.decode(encoding, "replace"))
    return text.replace("\r\n", "\n").replace("\r", "\n").strip()


def _last_result(text: str) -> Any:
    last = text.rpartition("\n")[2].strip()
    try:
        if last.endswith("}"):
            return json.loads(last if last.startswith("{") else text[-_LONGEST_JSON:])
        return float(re.sub("[dD]", "e", last))
    except ValueError:
        return None


def _last_value(text: str, name: str, pattern: re.Pattern[str] | None) -> str | None:
    if pattern is not None:
        matches = deque(pattern.finditer(text), 1)
        return (matches[0][1] or "").strip() if matches else None
    for flags in (re.NOFLAG, re.IGNORECASE):  # SPICE prints names in lower case.
        pair = re.compile(_START + re.escape(name) + _VALUE, flags)
        for line in _lines_with(text, re.compile(re.escape(name), flags)):
            for value in reversed(pair.findall(line)):
                # Text that does not even start as a number is a remark, such as "gain: measuring".
                if _NUMBER.match(value) or _NO_NUMBER.fullmatch(value):
                    return value.removesuffix(".") if value.count(".") > 1 else value
    return None


def _lines_with(text: str, word: re.Pattern[str]) -> Iterator[str]:
    return (line[:10_000] for line in reversed(text.split("\n")) if word.search(line))


def _names(text: str) -> list[str]:
    lines = text[-_LONGEST_JSON:].split("\n")
    pairs = (pair for line in lines for pair in _ANY_NAME.findall(line[:10_000]))
    return list(dict.fromkeys(name for name, value in pairs if _NUMBER.fullmatch(value)))


def _number(text: str | None) -> float:
    return float(re.sub("[dD]", "e", text)) if text and _NUMBER.fullmatch(text) else math.nan


def _nothing_in(text: str, wanted: Sequence[str]) -> str:
    last, names = text.rpartition("\n")[2].strip(), _names(text)[:_MOST_NAMED]
    lacks = f"no line gives {quoted(wanted)}" if wanted else "the goal names no output to look for"
    has = f" It has values for {quoted(names)}." if names else ""
    return (
        f"The command's last line, {last!r:.200}, is neither a number nor a JSON object, and "
        f"{lacks}.{has}"
    )
