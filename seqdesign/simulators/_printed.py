"""Find a program's results in what it printed or wrote."""

import json
import math
import re
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from seqdesign._errors import InputError, SimulatorError, quoted
from seqdesign.simulators._result import WithUnits
from seqdesign.store import Said, objection, said_by
from seqdesign.tables import is_no_result, text_of

_LONGEST_JSON, _LONGEST_LINE = 2**22, 10_000
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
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

# By output, the user's pattern; or None for one that is printed beside its name.
Patterns = dict[str, re.Pattern[str] | None]


def checked_patterns(outputs: Any) -> Patterns:
    """From a command's argument ``outputs``."""
    names = [outputs] if isinstance(outputs, str) else outputs or ()
    if not (isinstance(names, Mapping | list | tuple) and all(isinstance(n, str) for n in names)):
        raise InputError(f"outputs is a list of names, or a pattern for each; not {outputs!r}.")
    found: Patterns = dict.fromkeys(names)
    for name, text in outputs.items() if isinstance(outputs, Mapping) else ():
        said = f'The pattern for "{name}"'
        try:
            found[name] = pattern = re.compile(text, re.MULTILINE)
        except (re.error, TypeError) as error:
            raise InputError(f"{said} is no regular expression: {error}.") from None
        if pattern.groups != 1:
            raise InputError(rf"{said} needs one group for the number, as in 'Cl\s+(\S+)'.")
    return found


def results_in(
    path: Path, patterns: Patterns, has_unnamed: bool, inputs: Sequence[str]
) -> float | WithUnits:
    """A number; or numbers by output, which are NaN where none is found.

    A last line that is a number or a JSON object is the result, unless ``patterns`` asks for more.
    """
    text = re.sub(r"\r\n?", "\n", _COLOUR.sub("", text_of(path.read_bytes())[0])).strip()
    for name, status in _STATUS.findall(text[-_LONGEST_JSON:])[-1:]:
        if said_by(status) is Said.FAILED and name not in patterns and objection({name: status}):
            raise SimulatorError(f"The command says {name} = {status}.")
    line, given = text.rpartition("\n")[2].strip(), {}
    with suppress(ValueError):
        if line.endswith("}"):
            given = json.loads(line if line.startswith("{") else text[-_LONGEST_JSON:])
        elif len(patterns) + has_unnamed <= 1 and not any(patterns.values()):
            return _float(line)
    if not (patterns or given):
        names = [name for name in _names(text) if name not in inputs]
        patterns = dict.fromkeys(names if len(names) == 1 else {"y"}.intersection(names))
    printed, units = {}, {}
    for name, pattern in patterns.items():
        if pattern:
            found = _last_match(text, pattern)
        else:
            found = None if name in given else _last_value(text, name)
        if found:
            printed[name], units[name] = _number(name, found[0]), found[1]
    if not (given or printed):
        raise SimulatorError(_nothing_in(text, line, patterns))
    # What a JSON object leaves out is missing, and not merely empty.
    outputs = WithUnits((given or dict.fromkeys(patterns, math.nan)) | printed)
    outputs.units = {name: unit for name, unit in units.items() if unit}
    return outputs


def _last_value(text: str, name: str) -> tuple[str, str] | None:
    """The last value that is printed beside ``name``, and its unit."""
    for flags in (re.NOFLAG, re.IGNORECASE):  # SPICE prints names in lower case.
        word = re.compile(re.escape(name), flags)
        pair = re.compile(_START + word.pattern + _VALUE, flags)
        for line in filter(word.search, reversed(text.split("\n"))):
            for found in reversed([*pair.finditer(line[:_LONGEST_LINE])]):
                # Text that does not even start as a number is a remark, such as "gain: measuring".
                if _NUMBER.match(value := found["value"]) or _is_none(value):
                    unit = (found["unit"] or "")[1:-1] or _unit_at(line, found.end())
                    return value.removesuffix(".") if value.count(".") > 1 else value, unit
    return None


def _last_match(text: str, pattern: re.Pattern[str]) -> tuple[str, str] | None:
    """The last value that a user's pattern finds, and its unit.

    A pattern for numbers passes over a last one that blew up, so it is also tried on stand-ins.
    """
    for last in deque(pattern.finditer(text), 1):
        rest = text[text.rfind("\n", 0, last.start()) + 1 :]
        for number in _STAND_INS:
            mended = re.sub(rf"(?i)(?<![\w*]){_BLOWN}(?![\w*])", number, rest)
            if any(other[1] != last[1] for other in deque(pattern.finditer(mended), 1)):
                return "nan", ""
        return (last[1] or "").strip(), _unit_at(text, last.end(1))
    return None


def _unit_at(text: str, place: int) -> str:
    return found[1] if (found := _UNIT.match(text, place)) else ""


def _is_none(value: str) -> bool:
    is_word = re.fullmatch(rf"(?i){_BLOWN}|\*+|undefined|overflow", value)
    return bool(is_word) or (is_no_result(value) and any(map(str.isalpha, value)))


def _names(text: str) -> list[str]:
    lines = text[-_LONGEST_JSON:].split("\n")
    pairs = (pair for line in lines for pair in _ANY_NAME.findall(line[:_LONGEST_LINE]))
    return list(dict.fromkeys(name for name, _, value in pairs if _NUMBER.fullmatch(value)))


def _number(name: str, value: str) -> float:
    """The number that is printed for an output, or NaN for a word that says there is none."""
    if _NUMBER.fullmatch(value):
        return _float(value)
    if _is_none(value):
        return math.nan
    raise SimulatorError(
        f'The command gave "{value:.40}" for "{name}", which is no plain number. Give a pattern '
        "for it in outputs."
    )


def _float(text: str) -> float:
    """A number whose exponent may be Fortran's."""
    return float(re.sub("[dD]", "e", text))


def _nothing_in(text: str, last: str, wanted: Patterns) -> str:
    names = _names(text)[:_MOST_NAMED]
    lacks = f"no line gives {quoted(wanted)}" if wanted else "the goal names no output to look for"
    has = f" It has values for {quoted(names)}." if names else ""
    return (
        f"The command's last line, {last!r:.200}, is neither a number nor a JSON object, and "
        f"{lacks}.{has}"
    )
