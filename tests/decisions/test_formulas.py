"""Quantities that are defined from inputs and outputs."""

import runpy

import pandas as pd
import pytest

import seqdesign as sd

SHOP = {"servers": sd.Integer(1, 8), "rate": (0.5, 2), "shift": sd.Choice(["day", "night"])}


def beam(a, b):
    return {"stress": 1 / (0.2 + a) + 0.5 / (0.2 + b), "sag": (1 - a) ** 2 + b}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3 * servers", 12),
        ("-rate^2 + 2**3 / servers", -0.25),
        ("max(servers, 5 * rate, 1) - min(rate, 1)", 6.5),
        ("sqrt(servers) * log10(100) + exp(0) + abs(-rate)", 6.5),
        ("ceil(rate) + floor(rate) + wait / 4", 5.5),
        ("`time in queue` / wait", 0.7),
    ],
)
def test_the_runs_have_its_value(text, expected):
    study = sd.Study(sd.Space(SHOP), sd.Surface("wait"), formulas={"f": text, "twice": "2 * f"})
    study.tell([{"servers": 4, "rate": 1.5, "shift": "day", "wait": 10, "time in queue": 7}])
    assert study.runs[["f", "twice"]].values.tolist() == [pytest.approx([expected, 2 * expected])]


@pytest.mark.parametrize(
    ("formulas", "cause"),
    [
        ({"f": "open('notes.txt')"}, "The formula f"),
        ({"f": "rate.real"}, "The formula f"),
        ({"f": "[rate for _ in (1, 2)]"}, "The formula f"),
        ({"f": "3 *"}, "The formula f"),
        ({"f": "9**9**9**9"}, "The formula f"),
        ({"f": "(" * 5000 + "rate" + ")" * 5000}, "The formula f"),
        ({"f": "+".join(["rate"] * 200_000)}, "The formula f"),
        ({"f0": "rate"} | {f"f{k + 1}": f"f{k} * f{k}" for k in range(60)}, "Written out"),
        ({"f": "log(servers - 1)"}, "no finite number at"),
        ({"f": "2 * shift"}, "categories"),
        ({"f": "g", "g": "rate"}, "must come before"),
        ({"f": "f + 1"}, "must come before"),
        ({"rate": "2 * servers"}, "has that name"),
        ({"f": 3}, "names to text"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_or_huge_one_is_refused(formulas, cause):
    with pytest.raises(sd.InputError, match=cause) as refusal:
        sd.Study(sd.Space(SHOP), sd.Surface("wait"), formulas=formulas)
    assert len(str(refusal.value)) < 700


def test_one_of_inputs_is_exact_everywhere_that_it_appears(square, tmp_path):
    goal = sd.Minimum("cost", constraints={"stress": (None, 2.5)})
    study = sd.Study(square, goal, 22, seed=0, formulas={"cost": "4 * a + 2 * b"}).run(beam)
    found = study.estimate()
    # By Lagrange's rule both inputs are 0.4.
    assert found.value == pytest.approx(2.4, rel=0.02)
    assert found.value == pytest.approx(4 * found.point["a"] + 2 * found.point["b"])
    assert (found.feasible, found.probability_feasible) == (True, 1)
    predicted = study.predict([[0.25, 0.1]]).iloc[0]
    assert predicted[["cost", "cost_sd"]].tolist() == pytest.approx([1.2, 0], abs=1e-9)
    model = runpy.run_path(str(study.export(tmp_path / "model.py")))
    assert model["predict"]([0.25, 0.1])["cost"] == pytest.approx([1.2])
    assert "4 * a + 2 * b" in sd.report.write_html(study, tmp_path / "r.html").read_text("utf-8")


def test_one_of_outputs_can_be_the_goal(square):
    study = sd.Study(square, sd.Contour(2, "both"), 20, seed=0, formulas={"both": "u + v"})
    found = study.run(lambda a, b: {"u": 3 * a, "v": b}).estimate()
    assert found.volume == pytest.approx(0.5, abs=0.01)


def test_a_region_takes_a_limit_on_one(square):
    goal = sd.Region({"cost": (None, 1), "y": (0.5, None)})
    study = sd.Study(square, goal, 14, seed=0, formulas={"cost": "a + b"}).run(lambda a, b: a)
    assert study.estimate().volume == pytest.approx(1 / 8, abs=0.01)


def test_a_goal_that_needs_no_runs_is_refused(square):
    with pytest.raises(sd.InputError, match="known without any run"):
        sd.Study(square, sd.Minimum("cost"), 10, formulas={"cost": "a + b"})


def test_a_stored_study_takes_a_new_one_and_its_own_table_back(square, tmp_path):
    def study(**formulas):
        return sd.Study(square, sd.Surface("sag"), 6, path=tmp_path / "s.db", formulas=formulas)

    study().run(beam)
    runs = study(ratio="sag / stress").runs
    assert runs.ratio.tolist() == pytest.approx((runs.sag / runs.stress).tolist())
    other = sd.Study(square, sd.Surface("sag"), formulas={"ratio": "sag / stress"})
    table = runs[["a", "b", "stress", "sag", "ratio"]]
    other.tell(table)
    assert other.runs.ratio.tolist() == runs.ratio.tolist()
    with pytest.warns(sd.SeqDesignWarning, match="differs from the formula"):
        other.tell(pd.DataFrame([{"a": 0.3, "b": 0.3, "stress": 1, "sag": 1, "ratio": 5}]))


def test_it_takes_the_standard_errors_of_its_outputs(square):
    study = sd.Study(square, sd.Surface("f"), formulas={"f": "3 * y + a"})
    study.tell([{"a": 0.5, "b": 0.5, "y": 2, "y_se": 0.1}])
    assert study.runs[["f", "f_se"]].values.tolist() == [pytest.approx([6.5, 0.3])]


@pytest.mark.slow
def test_a_study_file_has_formulas_limits_and_streams(cli, tmp_path):
    (tmp_path / "shop.py").write_text(
        "def simulate(servers, rng):\n    return {'wait': 6 / servers + 0.2 * rng.normal()}"
    )
    (file := tmp_path / "shop.toml").write_text("""
        budget = 80
        seed = 0
        common_streams = true
        inputs.servers = { low = 1, high = 6, integer = true }
        formulas.cost = "3 * servers"
        simulator.python = "shop.py:simulate"
        [goal]
        kind = "minimum"
        output = "cost"
        constraints.wait = { high = 2.05, probability = 0.9 }
    """)
    assert cli("run", file)[0] == 0
    # With three servers the mean is within the limit, but only six runs in ten are.
    assert "12, at servers = 4" in cli("status", file)[1]
    header = cli("export", file)[1].splitlines()[0].split(",")
    assert {"stream", "cost", "wait"} <= set(header)
