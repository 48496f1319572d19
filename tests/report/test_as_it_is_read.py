"""The report as its reader meets it."""

import base64
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import seqdesign as sd
from seqdesign.report._page import page_of
from seqdesign.report._question import goal_sentence

from ..browser import FIREFOX, needs_chromium, seen_in

SQUARE = {"a": (0, 1), "b": (0, 1)}
STEELS = [f"stainless steel, grade {grade}" for grade in (304, 316, 430)]
READOUT = 'all(".prediction")[0].innerText'

pytestmark = pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def page(tmp_path):
    """A study's page. Figures are slow to draw, and most of these tests need none."""

    def page(study, has_figures=False, state=None):
        (tmp_path / "r.html").write_text(page_of(study, "r", has_figures, state), "utf-8")
        return tmp_path / "r.html"

    return page


def told(space, goal, function, count=14, **options):
    study, runs = sd.Study(space, goal, seed=0, **options), sd.design(space, count, seed=0)
    study.tell(runs.assign(**function(runs)))
    return study


def bowl(runs):
    return {"y": (runs.a - 0.8) ** 2 + (runs.b - 0.7) ** 2}


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@needs_chromium
@pytest.mark.parametrize(
    ("rule", "named"),
    [("a + b <= 1", "a + b <= 1"), (lambda x: sum(x) <= 1, "a rule on the inputs")],
)
def test_forbidden_inputs_are_masked_and_a_slider_that_enters_them_says_so(rule, named, page):
    study = told(sd.Space(SQUARE, [rule]), sd.Minimum(), bowl)
    study.tell({"a": [0.9], "b": [0.9], "y": [0.05]})
    assert "not allowed" in legend_of(sd.report.plot_optimum(study))
    inside, outside, masks, marked = seen_in(
        page(study),
        f"""const at = async (value) => {{
            all("[type=range]").forEach((slider) => set(slider, {{ value }}));
            await pause();
            return {READOUT};
        }};
        return [await at(30), await at(70), all("svg .forbidden").length,
            all("tr.forbidden td:first-child").map((cell) => cell.textContent)];""",
    )
    assert inside.startswith("y = 0.4")
    assert outside == f"These inputs are not allowed: they break {named}."
    assert (masks, marked) == (3, ["15"])


@needs_chromium
def test_an_equality_sets_its_last_input_from_the_others(page):
    study = told(sd.Space(SQUARE | {"c": (0, 1)}, ["a + b + c == 1"]), sd.Minimum(), bowl)
    script = 'all("[type=range]").forEach((s) => set(s, { value: 20 })); return all(":disabled")[0].value;'
    assert seen_in(page(study), script) == "0.6"


@needs_chromium
def test_if_no_run_meets_the_limits_the_headline_says_so_and_no_star_is_drawn(page):
    goal = sd.Minimum("y", constraints={"stress": (None, 1)})
    study = told(sd.Space(SQUARE), goal, lambda t: bowl(t) | {"stress": 2 + t.a})
    script = 'return [all(".answer")[0].innerText, all("dd")[0].innerText];'
    headline, asked = seen_in(page(study), script)
    assert headline.startswith("No run has met the constraints yet: no optimum was found.")
    assert f"stress is {study.runs.stress.min():.4g}" in headline
    assert asked == "Find where y is least, provided that stress is at most 1."
    assert {"nearest miss", "best"} & {*legend_of(sd.report.plot_optimum(study))} == {
        "nearest miss"
    }


@cache
def replicated():
    study = sd.Study(sd.Space(SQUARE), sd.Contour(1), 48, 8, seed=0, replications=4)
    return study.run(lambda x, rng: rng.normal(x.sum(), 0.1))


def test_with_replicates_a_figures_numbers_are_those_of_the_table():
    runs, ax = replicated().runs.set_index("run"), sd.report.plot_contour(replicated())
    assert ax.texts
    for text in ax.texts:
        assert text.xy == tuple(runs.loc[int(text.get_text()), ["a", "b"]])


@pytest.mark.parametrize(
    "goal", [sd.Contour(1), sd.Region({"y": (1, None)}), sd.Minimum(), sd.Failure(above=1.7)]
)
def test_the_last_band_of_the_convergence_plot_is_the_headlines_interval(goal):
    study = sd.Study(sd.Space(SQUARE), goal, 9, 7, seed=0).run(lambda x: np.sin(3 * x).sum())
    [section] = [each for each in goal.sections(study) if each.title == "Convergence"]
    band = section.plots[0](study, plt.subplots()[1]).collections[0].get_paths()[0].vertices
    found, last = study.estimate(), band[band[:, 0] == 9, 1]
    assert (last.min(), last.max()) == (getattr(found, "volume_interval", None) or found.interval)


def test_the_page_follows_a_study_that_is_stopped_and_resumed(cli, tmp_path):
    (tmp_path / "m.py").write_text(
        "import pathlib, shutil\nhere = pathlib.Path(__file__).parent\n"
        "def f(x):\n    shutil.copy(here / 's.html', here / 'seen.html')\n"
        "    if not (here / 'go').exists() and x[0] > 0.7:\n        raise KeyboardInterrupt\n"
        "    return x[0] ** 2\n"
    )
    (tmp_path / "s.toml").write_text(
        'budget = 5\ninitial = 5\nseed = 0\n[inputs]\na = [0, 1]\n[goal]\nkind = "surface"\n'
        '[simulator]\npython = "m.py:f"\n'
    )

    def state(name):
        text = (tmp_path / name).read_text(encoding="utf-8")
        return re.search('class="state">(.*?)[:.]', text)[1], "<body data-reload" in text

    assert str(tmp_path / "s.html") in cli("run", tmp_path / "s.toml")[2].splitlines()[0]
    assert state("s.html") == ("The study was stopped", False)
    (tmp_path / "go").touch()
    cli("run", tmp_path / "s.toml")
    assert state("seen.html") == ("The study was still running when this page was written", True)
    assert state("s.html") == ("The study is finished", False)


in_both_browsers = pytest.mark.parametrize(
    "browser",
    [
        pytest.param("chromium", marks=needs_chromium),
        pytest.param(
            "firefox",
            marks=[pytest.mark.slow, pytest.mark.skipif(not FIREFOX, reason="needs Firefox")],
        ),
    ],
)


@in_both_browsers
def test_a_reload_keeps_the_sliders_and_the_place_and_a_noisy_page_shows_single_runs(browser, page):
    script = f"""const seen = () => [all("[type=range]").map((s) => s.value), scrollY, {READOUT},
            all("details")[0].open];
        if (sessionStorage.before) return [JSON.parse(sessionStorage.before), seen()];
        all("[type=range]").forEach((slider) => set(slider, {{ value: 20 }}));
        all("details")[0].open = true;
        await pause();
        scrollTo(0, 700);
        sessionStorage.before = JSON.stringify(seen());
        await new Promise(() => {{}});"""
    path = page(replicated(), state="running")
    path.write_text(path.read_text("utf-8").replace('data-reload="60"', 'data-reload="3"'), "utf-8")
    before, after = seen_in(path, script, 390, browser, seconds=10)
    assert after == before
    assert before[:2] == [["20", "20"], 700]
    ends = re.search(r"Nine single runs in ten give from (\S+) to (\S+)\.$", after[2]).groups()
    expected = replicated().predict([[0.2, 0.2]], [0.05, 0.95]).filter(like="_q").to_numpy()[0]
    assert [*map(float, ends)] == pytest.approx(expected, abs=0.01)


@cache
def crowded():
    names = [f"thickness of the insulating layer {k} [mm]" for k in range(10)]
    inputs = dict.fromkeys(names, (1e6, 1e6 + 0.5)) | {"温度": (1e-5, 3e-5), "metal": STEELS}

    def narrow(t):
        return {"y": 1e6 + t[names[0]] - 1e6 + t["温度"] * 1e4 + t.metal.map(STEELS.index) / 9}

    return told(sd.Space(inputs), sd.Surface(), narrow, 40, kernel="matern52", transform="none")


@in_both_browsers
def test_on_a_phone_names_are_whole_ticks_differ_and_the_table_keeps_its_edges(browser, page):
    seen = seen_in(
        page(crowded()),
        """const box = (each) => each.getBoundingClientRect();
        const meet = (a, b) => a.left < b.right && b.left < a.right && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
        const ticks = all("[aria-label$='tick label']").map((axis) => [...axis.children]);
        all("details")[0].open = true;
        const table = all(".table")[0];
        table.scrollTo(300, 300);
        const [head, number] = [all("th")[3], all("td:first-child")[20]];
        return {
            cut: all(".profiles span, [type=number]").filter((e) => e.scrollWidth > e.clientWidth + 1).length,
            overlaps: ticks.filter((own) => d3.pairs(own).some(([a, b]) => meet(box(a), box(b)))).length,
            alike: ticks.filter((own) => new Set(own.map((t) => t.textContent)).size < own.length).length,
            clipped: ticks.flat().filter((t) => box(t).left < box(t.ownerSVGElement).left - 1
                || box(t).right > box(t.ownerSVGElement).right + 1).length,
            shortened: all("#profiler svg").some((svg) => svg.textContent.includes("…")),
            edges: [box(head).top - box(table).top, box(number).left - box(table).left].map(Math.round),
            scrolled: [table.scrollLeft, table.scrollTop],
            keyed: all(".key text").length > 2,
            fits: document.documentElement.scrollWidth <= innerWidth,
        };""",
        390,
        browser,
    )
    assert seen == {
        **dict.fromkeys(["cut", "overlaps", "alike", "clipped"], 0),
        **{
            "shortened": False,
            "edges": [0, 0],
            "scrolled": [300, 300],
            "keyed": True,
            "fits": True,
        },
    }


def test_a_name_that_matplotlib_cannot_set_is_left_to_the_browser(page):
    study = told(sd.Space({"温度": (0, 1)}), sd.Surface(), lambda t: {"y": t["温度"] ** 2}, 6)
    image = re.search(r'svg\+xml;base64,(.*?)"', page(study, True).read_text("utf-8"))[1]
    assert ">温度</text>" in base64.b64decode(image).decode()


@pytest.mark.parametrize(
    ("goal", "said"),
    [
        (sd.Contour([1, 2.5], "y"), "Find where y equals 1 or 2.5."),
        (
            sd.Region({"y": (1, 2), "z": (0, None)}),
            "Find where y is from 1 to 2 and z is at least 0.",
        ),
        (
            sd.Maximum(
                "y", constraints={"z": sd.Limit(high=2, probability=0.99)}, environment=["b"]
            ),
            "Find where the mean of y is greatest, provided that z is at most 2 with probability "
            "0.99. b is left to chance.",
        ),
        (
            sd.Failure(above={"y": 250, "z": 2}, below={"z": 1}),
            "Find the probability that y is above 250, or z is above 2 or below 1.",
        ),
        (sd.Quantile(0.95, "y"), "Find the value that y stays below 95% of the time."),
        (
            sd.Desirability({"y": (8, 9)}),
            "Find the best compromise among y (best at 9, worst at 8).",
        ),
        (
            sd.MRobust(["b"], 0.25, "y"),
            "Find the least mean of y with a variance of at most 0.25. b is left to chance.",
        ),
    ],
)
def test_the_goal_is_a_sentence(goal, said):
    assert goal_sentence(sd.Study(sd.Space({"a": (0, 1), "b": stats.norm()}), goal)) == said


def test_a_distribution_is_shown_in_the_numbers_that_were_given(page):
    space = sd.Space({"load": {"distribution": "lognormal", "mean": 10, "cv": 0.2}})
    assert "load: lognormal with mean 10, cv 0.2" in page(sd.Study(space)).read_text("utf-8")


@needs_chromium
@pytest.mark.parametrize("order", [["dose", "time"], ["time", "dose"]])
def test_along_a_log_axis_the_marker_lies_on_its_own_colour_line_and_mask(order, page):
    inputs = {"dose": sd.Real(0.001, 10, log=True), "time": (0, 1)}
    space = sd.Space({name: inputs[name] for name in order}, ["dose + time <= 3"])
    study = told(space, sd.Contour(5), lambda r: {"y": 7 + 2 * np.log10(r.dose) + 0.2 * r.time}, 20)
    script = f"""
    const data = JSON.parse(document.getElementById("study").textContent).shown[0];
    const at = async (dose) => {{
        for (const [k, value] of [[{order.index("dose")}, dose], [{order.index("time")}, 0.5]]) {{
            Object.assign(all("input[type=number]")[k], {{ value }}).dispatchEvent(new Event("change"));
        }}
        await pause();
        const {{ e, f }} = all("#slice .marker path")[0].transform.baseVal[0].matrix;
        const point = new DOMPoint(e, f), under = (path) => path.isPointInFill(point);
        const [bands, line] = all("#slice [aria-label=contour]").map((g) => [...g.querySelectorAll("path")]);
        const band = data.colours.indexOf(bands.findLast(under).getAttribute("fill"));
        line[0].style.strokeWidth = 6;
        return [data.edges.slice(band, band + 2), line[0].isPointInStroke(point),
            all("#slice .forbidden path").some(under)];
    }};
    return [await at(0.002), await at(0.089), await at(0.37), await at(2), await at(3.2)];"""
    edges, on_line, is_masked = zip(*seen_in(page(study), script), strict=True)
    for (low, high), dose in zip(edges, [0.002, 0.089, 0.37, 2], strict=False):
        assert low - 0.05 <= 7.1 + 2 * np.log10(dose) <= high + 0.05
    assert on_line == (False, True, False, False, False)
    assert is_masked == (False, False, False, False, True)
