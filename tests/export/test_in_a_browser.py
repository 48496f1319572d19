"""The report's profiler, in headless Chromium."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.export import plain_study
from seqdesign.report._page import page_of

from ..browser import needs_chromium, seen_in
from .cases import CASES, assert_agree, case

HOSTILE = "</script><img src=x onerror=document.title='x'> $^{$"

pytestmark = needs_chromium


@pytest.mark.slow
def test_moving_a_slider_shows_what_the_study_predicts_and_names_stay_text(tmp_path):
    space = sd.Space({HOSTILE: (0, 2), "metal": sd.Choice(["oak", HOSTILE, "tin"]), "c": (1, 3)})
    study = sd.Study(space, sd.Contour(2), 24, 24, seed=0)
    study.run(lambda x: np.sin(x[0]) * x[2] + len(x[1]) / 30)
    seen = seen_in(
        sd.report.write_html(study, tmp_path / "r.html"),
        """
        // On Chromium's virtual clock, a frame may never come.
        window.requestAnimationFrame = (draw) => setTimeout(draw);
        window.cancelAnimationFrame = (id) => clearTimeout(id);
        all("[type=range]").forEach((slider, k) => set(slider, { value: [15, 80][k] }));
        set(all(".profiles select")[0], { selectedIndex: 2 });
        await pause();
        const { x, y } = all("#slice circle")[0].getBoundingClientRect();
        const hover = { clientX: x + 3, clientY: y + 3, pointerType: "mouse" };
        all("#slice svg")[0].dispatchEvent(new PointerEvent("pointermove", hover));
        await pause();
        return {
            title: document.title,
            readout: all(".prediction")[0].innerText,
            tip: all("#slice [aria-label=tip]")[0].textContent,
            lines: all("#parallel [aria-label=line] path").length,
            fits: document.documentElement.scrollWidth <= innerWidth,
            drawn: all("img").every((image) => image.naturalWidth > 300),
        };
        """,
        width=400,
    )
    expected = study.predict([[0.3, "tin", 2.6]])[["y", "y_lower", "y_upper"]].to_numpy()[0]
    shown = re.fullmatch(r"y = (\S+) \(95% bounds (\S+) to (\S+)\)", seen.pop("readout")).groups()
    assert list(map(float, shown)) == pytest.approx(expected, rel=1e-5)
    assert "Run 1" in seen.pop("tip")
    assert seen == {"title": "r", "lines": 24, "fits": True, "drawn": True}


def test_the_page_predicts_as_the_study_does_for_every_kind_of_model(tmp_path):
    assets, page, jobs = Path(sd.report.__file__).with_name("assets"), tmp_path / "p.html", []
    for study, points, expected in map(case, CASES):
        given = study.space.numbers(study.space.unit_points(points)).tolist()
        names = [name for name in expected if f"{name}_lower" in expected]
        jobs.append([plain_study(study.full_evidence), names, given])
    scripts = (assets / name for name in ("vendor/d3.min.js", "model.js"))
    page.write_text("<body>" + "".join(f'<script src="{s.as_uri()}"></script>' for s in scripts))
    found = seen_in(
        page,
        f"""return {json.dumps(jobs)}.map(([data, names, points], _, __,
            study = buildStudy(data)) =>
            names.map((name) => [name, points.map((at) =>
                ({{ ...study.predict(name, at), quick: study.value(name, at) }}))]));""",
    )
    for name, outputs in zip(CASES, found, strict=True):
        columns = {
            output + suffix: np.array([row[key] for row in rows], dtype=float)
            for output, rows in outputs
            for suffix, key in {"": "value", "_lower": "lower", "_upper": "upper"}.items()
        }
        assert_agree(columns, case(name)[2][list(columns)])
        assert all(row["quick"] == row["value"] for _, rows in outputs for row in rows)


def profiled(study, script, folder):
    """What ``script`` returns in a report that has Explore, and no other figures."""
    (page := folder / "r.html").write_text(page_of(study, "r", has_figures=False), "utf-8")
    return seen_in(page, script)


@pytest.mark.filterwarnings("ignore:The .* quantile of net is too extreme")
def test_single_runs_of_a_noisy_formula_lie_about_its_own_mean(tmp_path):
    study = case("a formula with noise")[0]
    script = """
        const study = buildStudy(JSON.parse(document.getElementById("study").textContent));
        return [0.05, 0.95].map((p) => study.value(`net ${p}_quantile`, [0.02, 0.97]));
    """
    expected = study.predict([[0.02, 0.97]], quantiles=[0.05, 0.95]).iloc[0, -2:]
    assert profiled(study, script, tmp_path) == pytest.approx(expected.to_numpy(), abs=2e-3)


def test_where_a_formula_has_no_value_the_page_says_so(tmp_path):
    script = """
        set(all("#profiler select")[0], { selectedIndex: 1 });
        all("[type=range]").forEach((slider, k) => set(slider, { value: [90, 10][k] }));
        await pause();
        return [all(".prediction")[0].innerText, all("#slice .forbidden path").length];
    """
    seen = profiled(case("formulas of numbers")[0], script, tmp_path)
    assert seen == ["margin has no value here.", 1]


def test_slow_profiles_fade_and_end_as_quick_ones_do(tmp_path):
    script = """
        const lines = () => all(".profiles [aria-label=line] path").map((p) => p.getAttribute("d"));
        const faded = () => all(".profiles svg").filter((chart) => chart.style.opacity).length;
        const move = (value) => set(all("[type=range]")[0], { value });
        move(20);
        await pause();
        let [quick, clock] = [lines(), 0];
        performance.now = () => (clock += 1000);
        move(80);
        await new Promise((done) => setTimeout(done));
        const meanwhile = faded();
        move(20);
        await pause();
        return [meanwhile, faded(), quick.length > 0 && quick.join() === lines().join()];
    """
    assert profiled(case("formulas of numbers")[0], script, tmp_path) == [2, 0, True]


def test_a_slider_redraws_the_curve_that_the_study_predicts(tmp_path):
    axis, study = np.linspace(0, 1, 150), sd.Study(sd.Space({"a": (0, 1), "b": (1, 2)}), seed=0)
    runs = sd.design(study.space, 14, seed=0)
    peaks = [b * np.exp(-(((axis - 0.2 - 0.6 * a) / 0.04) ** 2)) for a, b in runs.to_numpy()]
    study.tell(runs.assign(wave=peaks))
    before, after, rows = seen_in(
        sd.report.write_html(study, tmp_path / "r.html"),
        """
        const line = () => document.querySelector(".curve [aria-label=line] path").outerHTML;
        await pause();
        const [before, slider] = [line(), document.querySelector("[type=range]")];
        Object.assign(slider, { value: 20 }).dispatchEvent(new Event("input"));
        await pause();
        const data = JSON.parse(document.getElementById("study").textContent);
        return [before, line(), buildStudy(data).curve(0, [0.2, 1.5])];
        """,
    )
    assert before != after
    expected = study.curves([[0.2, 1.5]])
    assert [row["value"] for row in rows] == pytest.approx(expected.mean[0], abs=1e-5)
    assert [row["upper"] for row in rows] == pytest.approx(expected.upper[0], abs=1e-4)
