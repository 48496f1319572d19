import os
import re
import shutil
import subprocess
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.contour import ContourSet

import seqdesign as sd

HOSTILE = "<script>document.title='x'</script> $^{$"
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def sphere(names, budget):
    space = sd.Space(dict.fromkeys(names, (-1, 1)))
    return sd.Study(space, sd.Contour(0.5), budget, seed=0).run(lambda x: x @ x)


@cache
def noisy_sphere(names):
    space = sd.Space(dict.fromkeys(names, (-1, 1)))
    study = sd.Study(space, sd.Contour(0.5), 60, seed=0, replications=4)
    return study.run(lambda x, rng: rng.normal(x @ x, 0.1))


def drawn_contour(ax):
    [line] = [c for c in ax.collections if isinstance(c, ContourSet) and not c.filled]
    return line.get_paths()[0].vertices


def test_the_figure_shows_the_contour_and_numbers_the_runs():
    ax = sd.report.plot_contour(sphere("ab", 15))
    assert np.linalg.norm(drawn_contour(ax), axis=1) == pytest.approx(0.5**0.5, abs=0.01)
    assert [text.get_text() for text in ax.texts] == [str(k) for k in range(6, 16)]


def test_a_slice_holds_the_other_inputs_where_asked():
    ax = sd.report.plot_contour(sphere("abc", 30), inputs=["c", "a"], at={"b": 0.5})
    assert np.linalg.norm(drawn_contour(ax), axis=1) == pytest.approx(0.5, abs=0.01)
    assert (ax.get_xlabel(), ax.get_title()) == ("c", "at b = 0.5")


@pytest.mark.parametrize(
    "name",
    sorted({n for n in sd.report.__all__ if n[:5] == "plot_"} - {"plot_pairs", "plot_region"}),
)
@pytest.mark.parametrize("names", ["a", "ab"])
def test_each_figure_draws_on_the_axes_given(name, names):
    ax, options = plt.subplots()[1], {"inputs": list(names)} if name == "plot_effect" else {}
    assert getattr(sd.report, name)(noisy_sphere(names), ax, **options) is ax
    assert ax.has_data()


def test_the_replicates_figure_accounts_for_every_run():
    [lines] = sd.report.plot_replicates(noisy_sphere("a")).collections
    assert sum(segment[1, 1] for segment in lines.get_segments()) == 60


def test_a_noisy_surface_is_reported_with_its_noise(tmp_path):
    problem = sd.problems.get("inventory")
    study = sd.Study(problem.space, problem.goal, 60, seed=0, replications=5).run(problem)
    page = sd.report.write_html(study, tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page)[1:4] == ["Surface", "Noise", "Convergence"]


@pytest.mark.parametrize(("names", "figures"), [("a", 4), ("abc", 10)])
def test_the_page_has_a_slice_for_each_pair(names, figures, tmp_path):
    page = sd.report.write_html(sphere(names, 20), tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("<img") == figures
    assert "http" not in re.sub(r"base64,[^\"]*", "", page)


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")
def test_the_page_renders_in_a_browser_with_names_as_text(tmp_path):
    page = sd.report.write_html(sphere([HOSTILE, "b"], 12), tmp_path / "r.html")
    probe = """<script>addEventListener("load", () => document.body.dataset.seen = [
        document.title, document.scripts.length,
        [...document.images].every(i => i.naturalWidth > 300 && i.width > 200),
        document.documentElement.scrollWidth <= innerWidth,
        document.querySelector(".answer").innerText.slice(0, 14)].join("|"))</script>"""
    page.write_text(page.read_text(encoding="utf-8") + probe, encoding="utf-8")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--dump-dom"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    done = subprocess.run(
        [CHROMIUM, *flags, page.as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    assert 'data-seen="r|1|true|true|y is above 0.5"' in done.stdout
