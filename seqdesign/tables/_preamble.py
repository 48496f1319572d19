"""Columns whose names a solver has put in the lines above the table."""

import re

_HEAD = 400
_ROW = re.compile(r"\s*[+-]?\.?\d\S*([\s,;]+\S+)*\s*")
# Ansys Workbench heads its columns P1, P2 and so on.
_ALIAS = re.compile(r"\b(P\d+) - ([^,;\t\n\"]+)")
# A line for each column, as "# Column 2: drag", "#  2 drag" or ARFF's "@attribute drag numeric".
_NUMBERED = re.compile(
    r"(?im)^[#%!]\s*(?:col(?:umn)?\.?\s*)?\[?(\d+)\]?\s*[:=.)]?\s*([^\W\d].*?)\s*$"
)
_ATTRIBUTE = re.compile(r"""(?im)^@attribute\s+('[^']*'|"[^"]*"|\S+)""")
# Tecplot's list, which may go over several lines; and Fluent's, in brackets.
_VARIABLES = re.compile(r'(?im)^\s*variables\s*=(.*(?:\n\s*".*)*)')
_BRACKETED = re.compile(r'(?m)^\(((?:\s*"[^"]*")+)\s*\)\s*$')
# Grace's, as GROMACS writes them.
_LEGEND = re.compile(r'(?m)^@\s*(?:xaxis\s+label|s\d+\s+legend)\s+"(.*)"')


def with_header(text: str) -> str | None:
    """``text`` with the column names from above its table as the header; None if it has none."""
    lines = text.split("\n", _HEAD)
    comments = [k for k, line in enumerate(lines[:_HEAD]) if line.lstrip('"').startswith("#")]
    if aliases := dict(_ALIAS.findall("\n".join(lines[k] for k in comments))):
        for k, line in enumerate(lines[:_HEAD]):
            named = re.sub(r"\bP\d+\b", lambda p: aliases.get(p[0], p[0]), line)
            lines[k] = "" if k in comments else named
        return "\n".join(lines)
    first = next((k for k, line in enumerate(lines[:_HEAD]) if _ROW.fullmatch(line)), 0)
    if not (names := _names_in("\n".join(lines[:first]))):
        return None
    delimiter = next((mark for mark in ";,\t" if mark in lines[first]), " ")
    header = delimiter.join(f'"{name}"' for name in names)
    return "\n".join([*[""] * (first - 1), header, *lines[first:]])


def _names_in(preamble: str) -> list[str]:
    if listed := _VARIABLES.search(preamble) or _BRACKETED.search(preamble):
        found = re.findall(r'"[^"]*"|[^\s,"]+', listed[1])
    else:
        numbered = {int(k): name for k, name in _NUMBERED.findall(preamble)}
        is_whole = numbered and max(numbered) - min(numbered) + 1 == len(numbered) > min(numbered)
        found = [numbered[k] for k in sorted(numbered)] if is_whole else []
        found = _ATTRIBUTE.findall(preamble) or _LEGEND.findall(preamble) or found
    return [name.strip("'\"").replace('"', "") for name in found]
