"""The report as one HTML file, with no script and nothing to fetch."""

import base64
import io
import os
import warnings
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from seqdesign._errors import InputError
from seqdesign.figures import Section
from seqdesign.report._sections import sections
from seqdesign.report._words import change_lines, input_lines, status_lines
from seqdesign.study import Study

_MAX_LISTED_RUNS = 2000
_SIZES = {"wide": (8.6, 6.4), "strip": (8.6, 3.8), "pair": (5.4, 4.8), "alike": (3.6, 3.0)}


def write_html(study: Study, path: str | os.PathLike, title: str | None = None) -> Path:
    """Write the study's report to ``path``, and return the path."""
    path = Path(path)
    parts = [_section(study, section) for section in sections(study)]
    answer, *details = map(escape, status_lines(study)[:3])
    cautions = ""
    for caveat in map(escape, study.estimate().caveats):
        if caveat != answer:  # It may be all that there is to say.
            answer = answer.replace(caveat, "").strip()
            cautions += f'<p class="caution">{caveat}</p>'
    title = escape(title or path.stem)
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{Path(__file__).with_name("page.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<h1>{title}</h1>
<p class="answer">{answer}</p>
{cautions}
<p class="details">{"<br>".join(details)}</p>
{_listed("Inputs", input_lines(study))}
{"".join(parts)}
{_listed("Changes", change_lines(study))}
{_runs(study)}
</body>
</html>
"""
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    return path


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
    shown = runs[:_MAX_LISTED_RUNS]
    label = f"All {len(runs)} runs" if len(shown) == len(runs) else f"The first {len(shown)} runs"
    table = shown.to_html(index=False, border=0, na_rep="", float_format="{:.6g}".format)
    return f"<h2>Runs</h2>\n<details><summary>{label}</summary>{table}</details>"
