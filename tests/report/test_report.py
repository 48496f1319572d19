import re
from functools import cache
from itertools import combinations
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from scipy import stats

import seqdesign as sd
from seqdesign.report import _live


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
    sorted(
        {n for n in sd.report.__all__ if n[:5] == "plot_"}
        - {"plot_optimum", "plot_pairs", "plot_region", "plot_curves", "plot_worst_curve"}
        - {"plot_curve_sensitivity"}
    ),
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
    assert re.findall("<h2>(.*?)</h2>", page)[1:5] == ["Surface", "Explore", "Noise", "Convergence"]


@pytest.mark.parametrize(("names", "figures"), [("a", 4), ("abc", 10)])
def test_the_page_has_its_figures_and_fetches_nothing(names, figures, tmp_path):
    page = sd.report.write_html(sphere(names, 20), tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("<img") == figures
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert len(page) < 2e6
    for asked in ("Find where y equals 0.5.", "a: -1 to 1", "in test_report.py", sd.__version__):
        assert asked in page


def test_all_slices_share_one_scale_with_a_hue_for_each_side():
    study = sphere("abc", 30)
    first, second = (
        sd.report.plot_contour(study, inputs=["a", "b"], at={"c": c}).collections[0]
        for c in (0, 0.6)
    )
    assert first.levels.tolist() == second.levels.tolist()
    red, _, blue, _ = first.get_facecolor().T
    assert (red > blue).tolist() == (first.levels[:-1] >= 0.5).tolist()


def test_the_numbers_of_crowded_runs_do_not_overlap():
    study = sd.Study(sd.Space(dict.fromkeys("ab", (-1, 1))), sd.Minimum(), 22, seed=0)
    ax = sd.report.plot_surface(study.run(lambda x: x @ x))
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 3
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_failure_is_given_per_million_with_the_input_that_drives_it():
    space = sd.Space({"load": stats.norm(), "idle": (0, 1), "wall": stats.norm()})
    study = sd.Study(space, sd.Failure(above=3), 14, 12, seed=0).run(lambda x: x[0] - x[2] / 2)
    _, section, progress = study.goal.sections(study)
    rate = float(re.search(r"([\d,]+) failures per million", section.text)[1].replace(",", ""))
    assert rate == pytest.approx(1e6 * stats.norm.sf(3 / 1.25**0.5), rel=0.1)
    bars = section.plots[1](study, plt.subplots()[1]).get_yticklabels()
    names, values = zip(*(label.get_text().split(" = ") for label in bars), strict=True)
    assert names == ("load", "wall", "idle")
    assert [*map(float, values)] == pytest.approx([2.4, -1.2, 0.5], abs=0.05)
    assert progress.plots[0](study, plt.subplots()[1]).get_ylim()[0] > 1e-6


@pytest.mark.parametrize(("seconds_a_run", "pages"), [(0.01, 0), (2, 2), (1000, 6)])
def test_a_live_page_is_written_as_often_as_the_runs_leave_time_for(
    seconds_a_run, pages, monkeypatch, tmp_path
):
    clock, written = [0.0], []
    monkeypatch.setattr(_live, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(_live, "page_of", lambda *a, **k: written.append(a) or "page")

    def simulate(x):
        clock[0] += seconds_a_run
        return x[0]

    study = sd.Study(sd.Space({"a": (0, 1)}), budget=6, seed=0)
    study.run(simulate, on_result=sd.report.LivePage(tmp_path / "r.html"))
    assert [state for *_, state in written] == ["running"] * (1 + pages) + [None]


def test_a_live_page_does_not_change_the_study(monkeypatch, tmp_path):
    monkeypatch.setattr(_live, "_FIRST_COSTS", {True: 1e9, False: 0})
    monkeypatch.setattr(_live, "_PATIENCE", 1e-6)
    study = sd.Study(sd.Space(dict.fromkeys("ab", (-1, 1))), sd.Contour(0.5), 7, seed=0)
    study.run(lambda x: x @ x, on_result=sd.report.LivePage(tmp_path / "r.html"))
    assert study.runs.equals(sphere("ab", 7).runs)
    assert "The study is finished" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_part_that_breaks_a_limit_is_darker_than_it_would_be(square):
    def brightness(limit):
        study = sd.Study(square, sd.Minimum("y", constraints={"c": (None, limit)}), seed=0)
        runs = sd.design(square, 12, seed=0)
        study.tell(runs.assign(y=runs.b, c=runs.a))
        canvas = FigureCanvasAgg(Figure())
        ax = sd.report.plot_optimum(study, canvas.figure.add_subplot())
        canvas.draw()
        x, y = ax.transData.transform((0.8, 0.1)).astype(int)
        return np.median(np.asarray(canvas.buffer_rgba())[-y - 9 : -y + 9, x - 9 : x + 9, :3])

    assert brightness(0.5) < brightness(2) - 20
