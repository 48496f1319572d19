"""The report as one HTML file with nothing to fetch. Only the profiler needs scripts."""

import os
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader

from seqdesign import __version__
from seqdesign._files import require_ours, write_file
from seqdesign.report._images import rendered
from seqdesign.report._profiler import profiler
from seqdesign.report._question import goal_sentence
from seqdesign.report._sections import sections
from seqdesign.report._words import change_lines, input_lines, model_sentence, runs_sentence
from seqdesign.space import digits_for
from seqdesign.study import Study

_MAX_LISTED_RUNS = 2000
_RELOAD_SECONDS = 60
_ASSETS = Path(__file__).with_name("assets")
_TEMPLATES = Environment(loader=FileSystemLoader(_ASSETS), autoescape=True, trim_blocks=True)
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
    """The whole page. The page of a study that is running reloads itself."""
    said, is_live = _state(study, state), state == "running"
    if study.has_model and not (has_figures or is_live):
        said += " For the figures, write the report again."
    return _TEMPLATES.get_template("page.html").render(
        _from_the_model(study) if study.has_model else {},
        title=title,
        state=said,
        reload=is_live and _RELOAD_SECONDS,
        facts=_facts(study),
        sections=[rendered(study, section) for section in sections(study)] if has_figures else [],
        changes=change_lines(study),
        runs=_runs(study),
        asset=lambda name: (_ASSETS / name).read_text("utf-8"),
    )


def _from_the_model(study: Study) -> dict[str, Any]:
    """The answer, the caveats that are set apart from it, and the profiler."""
    estimate = study.estimate()
    answer, cautions = estimate.summary, []
    for caveat in estimate.caveats:
        if not answer.startswith(caveat):  # It may be the first thing to say.
            answer = answer.replace(caveat, "").strip()
            cautions.append(caveat)
    return {"answer": answer, "cautions": cautions, "profiler": profiler(study)}


def _facts(study: Study) -> dict[str, list[str]]:
    return {
        "Goal": [goal_sentence(study)],
        "Inputs": input_lines(study),
        "Formulas": [f"{name} = {text}" for name, text in study.formulas.items()],
        "Simulator": [study.simulator or "not known, since its results were told"],
        "Runs": [runs_sentence(study)],
        "Model": [model_sentence(study) if study.has_model else "none yet"],
        "Written": [f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by seqdesign {__version__}"],
    }


def _state(study: Study, state: State) -> str:
    if state == "running":
        return "The study was still running when this page was written. The page reloads itself."
    waiting = sum(study.runs.status == "pending")
    if waiting or not study.stop_reason:
        spent = f"{study.spent:.10g} of a budget of {study.budget:.10g} is taken"
        said = f"The study {'was stopped' if state == 'stopped' else 'is not finished'}: "
        said += f"{spent}, with {waiting} pending" if study.budget else f"{waiting} pending"
        return f"{said}. Any answer is from the results so far."
    return f"The study is finished. {study.stop_reason}" if study.budget else ""


def _runs(study: Study) -> dict[str, Any]:
    """The table of the runs, with a mark on any whose point is not allowed."""
    runs, space = study.runs, study.space
    runs.insert(len(runs.columns), "chosen by", study.steps.chosen_by, allow_duplicates=True)
    if "reason" in runs and study.has_run_a_command:
        runs["reason"] = [*map(_without_its_words, runs["reason"], runs["status"])]
    shown = runs[:_MAX_LISTED_RUNS].copy()
    is_allowed = space.contains(shown[list(space.names)].to_numpy(object))
    if not is_allowed.all():
        shown.insert(1, "place", np.where(is_allowed, "", "not allowed"), allow_duplicates=True)
    label = f"All {len(runs)} runs" if len(shown) == len(runs) else f"The first {len(shown)} runs"
    rows = zip(*(_cells(column) for _, column in shown.items()), strict=True)
    return {"label": label, "names": shown.columns, "rows": zip(is_allowed, rows, strict=True)}


def _without_its_words(reason: str, status: str) -> str:
    """How a command failed, less all that it printed, which may repeat a private argument."""
    if known := _OWN_WORDS.match(reason):
        return known[0]
    return "seqdesign export gives the reason" if reason and status != "done" else ""


def _cells(column: pd.Series) -> list[str]:
    digits = digits_for(column.dropna(), 6) if column.dtype.kind == "f" and column.count() else 0
    return ["" if pd.isna(v) else f"{v:.{digits}g}" if digits else str(v) for v in column]
