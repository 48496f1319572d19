"""Find a program's results in what it printed or wrote."""

import json
import math
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError, SimulatorError, quoted
from seqdesign.store import Said, objection, said_by
from seqdesign.tables import is_no_result, text_of

_LONGEST_JSON = 2**22
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
# What languages print for a number that has blown up, and numbers that a pattern might take.
_BLOWN = r"[+-]?(?:[qs]?nan(?:[qs]|\(\w*\))?|inf(?:inity)?|1\.#\w+|\*{3,24})"
_STAND_INS = ("7.1E+01", "7.1e+01", "7.1", "71")
_UNIT = re.compile(
    r" ?[\[(]?((?:[GMkcmuµμnp]?(?:s|m|g|N|Pa|Hz|W|J|V|A|Wh|i?B|l|L|bar|Nm|rad|[oO]hm)|%|°?[CFK]|dB"
    r"|(?:milli|micro|nano)?sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|days?|deg|rpm|[pk]si|lbf?|ft"
    r"|(?:[kKMG]|kilo|mega)?[bB]ytes?|KB|KiB)(?:\^?[23])?(?:/[\w^]+)?)(?![\w/^])(?!\s*[=:])"
)
_STATUS = re.compile(r"(?im)^\s*((?:\w+[ _])?stat(?:us|e)|converged)\s*[=:]\s*(.{1,40}?)\s*$")
# A name starts a line or follows a number, a mark or a wide gap; so "max gain" is not "gain".
_START = r"(?:^|(?<=[,;:|>\]\t])|(?<=\d )|(?<=  ))\s*"
_VALUE = r"\s*(?P<unit>\[[^\]]*\]|\([^)]*\))?\s*[=:]\s*(?P<value>(?:[^\s,;|]|,(?=\d))+)"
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


def results_in(
    path: Path, patterns: Patterns, has_unnamed: bool, inputs: Sequence[str]
) -> tuple[Any, dict[str, str]]:
    """A number, or numbers by output, which are NaN where none is found; and any printed units.

    A last line that is a number or a JSON object is the result, unless ``patterns`` asks for more.
    """
    text = _text(path)
    last = _last_result(text)
    for name, status in deque(_STATUS.findall(text[-_LONGEST_JSON:]), 1):
        if said_by(status) is Said.FAILED and name not in patterns and objection({name: status}):
            raise SimulatorError(f"The command says {name} = {status}.")
    is_alone = len(patterns) + has_unnamed <= 1 and not any(patterns.values())
    if isinstance(last, float) and is_alone:
        return last, {}
    found = dict(last) if isinstance(last, dict) else {}
    wanted = {n: p for n, p in patterns.items() if p is not None or n not in found}
    if has_unnamed and not found and not wanted:
        names = [name for name in _names(text) if name not in inputs]
        wanted = dict.fromkeys(names if len(names) == 1 else ["y"] * ("y" in names))
    read = {name: _last_value(text, name, pattern) for name, pattern in wanted.items()}
    printed = {name: value for name, (value, _) in read.items()}
    for name, value in printed.items():
        if value is not None and not (_NUMBER.fullmatch(value) or _is_none(value)):
            raise SimulatorError(
                f'The command gave "{value:.40}" for "{name}", which is no plain number. Give a '
                "pattern for it in outputs."
            )
    if not found and not any(printed.values()):
        raise SimulatorError(_nothing_in(text, list(wanted)))
    # What a JSON object leaves out is missing, and not merely empty.
    found |= {name: _number(v) for name, v in printed.items() if v is not None or not found}
    return found, {name: unit for name, (_, unit) in read.items() if unit}


def _text(path: Path) -> str:
    text = re.sub(r"\x1b\[[\d;]*m", "", text_of(path.read_bytes())[0])
    return text.replace("\r\n", "\n").replace("\r", "\n").strip()


def _last_result(text: str) -> Any:
    last = text.rpartition("\n")[2].strip()
    try:
        if last.endswith("}"):
            return json.loads(last if last.startswith("{") else text[-_LONGEST_JSON:])
        return float(re.sub("[dD]", "e", last))
    except ValueError:
        return None


def _last_value(text: str, name: str, pattern: re.Pattern[str] | None) -> tuple[str | None, str]:
    """With its unit, if it has one."""
    if pattern is not None:
        return _last_match(text, pattern)
    for flags in (re.NOFLAG, re.IGNORECASE):  # SPICE prints names in lower case.
        pair = re.compile(_START + re.escape(name) + _VALUE, flags)
        for line in _lines_with(text, re.compile(re.escape(name), flags)):
            for found in reversed([*pair.finditer(line)]):
                # Text that does not even start as a number is a remark, such as "gain: measuring".
                if _NUMBER.match(value := found["value"]) or _is_none(value):
                    unit = (found["unit"] or "")[1:-1] or _unit_at(line, found.end())
                    return value.removesuffix(".") if value.count(".") > 1 else value, unit
    return None, ""


def _last_match(text: str, pattern: re.Pattern[str]) -> tuple[str | None, str]:
    """A pattern for numbers passes over a last one that blew up, so it is tried on stand-ins."""
    for last in deque(pattern.finditer(text), 1):
        rest = text[text.rfind("\n", 0, last.start()) + 1 :]
        for number in _STAND_INS:
            mended = re.sub(rf"(?i)(?<![\w*]){_BLOWN}(?![\w*])", number, rest)
            if any(other[1] != last[1] for other in deque(pattern.finditer(mended), 1)):
                return "nan", ""
        return (last[1] or "").strip(), _unit_at(text, last.end(1)) if last[1] else ""
    return None, ""


def _unit_at(text: str, place: int) -> str:
    return found[1] if (found := _UNIT.match(text, place)) else ""


def _is_none(value: str) -> bool:
    is_word = re.fullmatch(rf"(?i){_BLOWN}|\*+|undefined|overflow", value)
    return bool(is_word) or (is_no_result(value) and any(map(str.isalpha, value)))


def _lines_with(text: str, word: re.Pattern[str]) -> Iterator[str]:
    return (line[:10_000] for line in reversed(text.split("\n")) if word.search(line))


def _names(text: str) -> list[str]:
    lines = text[-_LONGEST_JSON:].split("\n")
    pairs = (pair for line in lines for pair in _ANY_NAME.findall(line[:10_000]))
    return list(dict.fromkeys(name for name, _, value in pairs if _NUMBER.fullmatch(value)))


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
