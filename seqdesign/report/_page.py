"""The report as one HTML file with nothing to fetch. Only the profiler needs scripts."""

import base64
import io
import os
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from seqdesign import __version__
from seqdesign._errors import InputError
from seqdesign.figures import Section
from seqdesign.report._profiler import profiler
from seqdesign.report._sections import sections
from seqdesign.report._words import change_lines, input_lines, model_sentence, runs_sentence
from seqdesign.space import key_of
from seqdesign.study import Study

_MAX_LISTED_RUNS = 2000
_RELOAD_SECONDS = 60
_SIZES = {"wide": (8.6, 6.4), "strip": (8.6, 3.8), "pair": (5.4, 4.8), "alike": (3.6, 3.0)}


def write_html(study: Study, path: str | os.PathLike, title: str | None = None) -> Path:
    """Write the study's report to ``path``, and return the path."""
    path = Path(path)
    study.estimate()  # A study that has no answer yet says why.
    write_page(page_of(study, title or path.stem), path)
    return path


def write_page(page: str, path: Path) -> None:
    """In one step, so that a browser never loads half of it."""
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.write_text(page, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def page_of(study: Study, title: str, has_figures: bool = True, is_live: bool = False) -> str:
    """The whole page. A live one says that the study is still running, and reloads itself."""
    parts = [_section(study, section) for section in (sections(study) if has_figures else ())]
    running = '<p class="running">The study was still running when this page was written.</p>'
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
{f'<meta http-equiv="refresh" content="{_RELOAD_SECONDS}">' * is_live}
<title>{escape(title)}</title>
<style>{(Path(__file__).parent / "assets" / "page.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{running * is_live}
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
    goal = {name: value for name, value in study.goal.identity().items() if value is not None}
    facts = {
        "Goal": [
            ", ".join([study.goal.kind, *(f"{name} = {key_of(v)}" for name, v in goal.items())])
        ],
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


def _section(study: Study, section: Section) -> str:
    layout = section.layout or ("wide" if len(section.plots) == 1 else "pair")
    figures = [Figure(figsize=_SIZES[layout], layout="constrained") for _ in section.plots]
    drawn = [plot(study, f.add_subplot()) for plot, f in zip(section.plots, figures, strict=True)]
    if layout == "alike":
        limits = [limit for ax in drawn for limit in ax.get_ylim()]
        for ax in drawn:
            ax.set_ylim(min(limits), max(limits))
    title = escape(section.title)
    images = "".join(f'<img alt="{title}" src="data:image/png;base64,{_png(f)}">' for f in figures)
    return (
        f'<h2>{title}</h2>\n<p>{escape(section.text)}</p>\n<div class="{layout}">{images}</div>\n'
    )


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The page's own text still shows the name.
        figure.savefig(image, format="png", dpi=140, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()


def _runs(study: Study) -> str:
    runs = study.runs
    runs.insert(len(runs.columns), "chosen by", study.steps.chosen_by, allow_duplicates=True)
    shown = runs[:_MAX_LISTED_RUNS]
    label = f"All {len(runs)} runs" if len(shown) == len(runs) else f"The first {len(shown)} runs"
    table = shown.to_html(index=False, border=0, na_rep="", float_format="{:.6g}".format)
    return f"<h2>Runs</h2>\n<details><summary>{label}</summary>{table}</details>"
