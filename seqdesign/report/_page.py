"""The report as one HTML file with nothing to fetch. Only the profiler needs scripts."""

import os
import re
from datetime import UTC, datetime
from html import escape
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from seqdesign import __version__
from seqdesign._files import require_ours, write_file
from seqdesign.report._images import section_of
from seqdesign.report._profiler import profiler
from seqdesign.report._question import goal_sentence
from seqdesign.report._sections import sections
from seqdesign.report._words import change_lines, input_lines, model_sentence, runs_sentence
from seqdesign.space import digits_for
from seqdesign.study import Study

_MAX_LISTED_RUNS = 2000
_RELOAD_SECONDS = 60
_ASSETS = Path(__file__).with_name("assets")
_OWN_WORDS = re.compile(
    r"The command (exited with status \d+|timed out after \S+ s|was killed by signal \d+)"
    r"|The queue (cut off|lost|refused|has put|cannot be read)( job \d+)?"
    r"|Corrected from .*?\.(?= |$)"
)

is_report = re.compile(rb"<!DOCTYPE html>.{0,1000000}? UTC, by seqdesign ", re.DOTALL).match

State = Literal["running", "stopped"] | None


def write_html(study: Study, path: str | os.PathLike, title: str | None = None) -> Path:
    """Write the study's report to ``path``, and return the path."""
    study.estimate()  # A study that has no answer yet says why.
    require_ours(path, is_report)
    return write_file(path, page_of(study, title or Path(path).stem), is_report)


def page_of(study: Study, title: str, has_figures: bool = True, state: State = None) -> str:
    """The whole page. That of a study which is running reloads itself."""
    parts = [section_of(study, section) for section in (sections(study) if has_figures else ())]
    said, is_live = _state(study, state), state == "running"
    if study.has_model and not (has_figures or is_live):
        said += " For the figures, write the report again."
    style, script = ((_ASSETS / name).read_text("utf-8") for name in ("page.css", "page.js"))
    refresh = f'<noscript><meta http-equiv="refresh" content="{_RELOAD_SECONDS}"></noscript>'
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
{refresh * is_live}
<title>{escape(title)}</title>
<style>{style}</style>
</head>
<body{f' data-reload="{_RELOAD_SECONDS}"' * is_live}>
<script>{script}</script>
<h1>{escape(title)}</h1>
{f'<p class="state">{escape(said)}</p>' * bool(said)}
{_answer(study) if study.has_model else ""}
{_question(study)}
{"".join(parts[:1])}
{profiler(study) if study.has_model else ""}
{"".join(parts[1:])}
{_listed("Changes", change_lines(study))}
{_runs(study)}
</body>
</html>
"""


def _answer(study: Study) -> str:
    answer, cautions = study.estimate().summary, ""
    for caveat in study.estimate().caveats:
        if not answer.startswith(caveat):  # It may be the first thing to say.
            answer = answer.replace(caveat, "").strip()
            cautions += f'<p class="caution">{escape(caveat)}</p>'
    return f'<p class="answer">{escape(answer)}</p>\n{cautions}'


def _question(study: Study) -> str:
    facts = {
        "Goal": [goal_sentence(study)],
        "Inputs": input_lines(study),
        "Formulas": [f"{name} = {text}" for name, text in study.formulas.items()],
        "Simulator": [study.simulator or "not known, since its results were told"],
        "Runs": [runs_sentence(study).removeprefix("Runs: ")],
        "Model": [model_sentence(study).removeprefix("Model: ") if study.has_model else "none yet"],
        "Written": [f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by seqdesign {__version__}"],
    }
    rows = (
        f"<dt>{name}</dt><dd>{'<br>'.join(map(escape, v))}</dd>" for name, v in facts.items() if v
    )
    return f"<h2>What was asked</h2>\n<dl>{''.join(rows)}</dl>"


def _listed(title: str, lines: list[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<h2>{title}</h2>\n<ul>{items}</ul>" if lines else ""


def _state(study: Study, state: State) -> str:
    if state == "running":
        return "The study was still running when this page was written. The page reloads itself."
    runs = study.runs
    if (waiting := (runs.status == "pending").sum()) or not study.stop_reason:
        spent = f"{study.spent:.10g} of a budget of {study.budget:.10g} is taken"
        said = f"The study {'was stopped' if state == 'stopped' else 'is not finished'}: "
        said += f"{spent}, with {waiting} pending" if study.budget else f"{waiting} pending"
        return f"{said}. Any answer is from the results so far."
    return f"The study is finished. {study.stop_reason}" if study.budget else ""


def _runs(study: Study) -> str:
    """The HTML table of the runs, with a mark on any whose point is not allowed."""
    runs, space = study.runs, study.space
    runs.insert(len(runs.columns), "chosen by", study.steps.chosen_by, allow_duplicates=True)
    if "reason" in runs and study.has_run_a_command:
        runs["reason"] = [*map(_without_its_words, runs["reason"], runs["status"])]
    shown = runs[:_MAX_LISTED_RUNS]
    is_allowed = space.contains(shown[list(space.names)].to_numpy(object))
    if not is_allowed.all():
        marks = np.where(is_allowed, "", "not allowed")
        shown = shown.copy()
        shown.insert(1, "place", marks, allow_duplicates=True)
    label = f"All {len(runs)} runs" if len(shown) == len(runs) else f"The first {len(shown)} runs"
    columns = [_cells(shown.iloc[:, k]) for k in range(shown.shape[1])]
    rows = (
        f"""<tr{' class="forbidden"' * (not allowed)}><td>{"</td><td>".join(cells)}</td></tr>\n"""
        for allowed, *cells in zip(is_allowed, *columns, strict=True)
    )
    head = "".join(f"<th>{escape(str(name))}</th>" for name in shown.columns)
    return (
        f'<h2>Runs</h2>\n<details><summary>{label}</summary><div class="table" tabindex="0">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table></div></details>"
    )


def _without_its_words(reason: str, status: str) -> str:
    """How a command failed, less all that it printed, which may repeat a private argument."""
    if known := _OWN_WORDS.match(reason):
        return known[0]
    return "seqdesign export gives the reason" if reason and status != "done" else ""


def _cells(column: pd.Series) -> list[str]:
    digits = digits_for(column.dropna(), 6) if column.dtype.kind == "f" and column.count() else 0
    return ["" if pd.isna(v) else escape(f"{v:.{digits}g}" if digits else str(v)) for v in column]
