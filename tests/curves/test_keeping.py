import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd
from seqdesign.simulators import Command


def ragged(rate, start):
    times = np.linspace(0, 1 / rate, int(40 + start)) ** 2
    return pd.Series(start - times, times)


def test_a_curve_beside_a_number_is_kept_and_predicted_after_reopening(space, cool, tmp_path):
    def simulate(rate, start):
        return {"last": start * np.exp(-5 * rate), "heat": cool(rate, start).to_numpy()}

    sd.Study(space, sd.Surface("last"), 15, seed=0, path=tmp_path / "s.db").run(simulate)
    again = sd.Study(space, sd.Surface("last"), path=tmp_path / "s.db")
    assert again.curves([[0.5, 70]], "heat").mean[0] == pytest.approx(cool(0.5, 70), abs=0.2)


def test_ragged_curves_and_fields_come_back_as_given_and_stay_out_of_the_runs(space, tmp_path):
    def simulate(rate, start):
        return {"y": rate, "own": ragged(rate, start), "field": np.full((12, 11), start / 3)}

    sd.Study(space, sd.Surface(), 4, 4, seed=0, path=tmp_path / "s.db").run(simulate)
    study = sd.Study(space, path=tmp_path / "s.db")
    assert list(study.runs.columns) == ["run", "rate", "start", "y", "status"]
    for run in study.runs.itertuples():
        pd.testing.assert_series_equal(study.results("own")[run.run], ragged(run.rate, run.start))
        assert study.results("field")[run.run].tolist() == [[run.start / 3] * 11] * 12


def test_columns_make_a_curve_each_of_which_a_goal_can_name_and_a_lone_bracket_is_a_unit(space):
    runs = sd.design(space, 8, seed=0)
    runs = runs.assign(**{"v[0.1]": runs.rate, "v[0.2]": 2 * runs.rate, "mass[1]": runs.start})
    study = sd.Study(space, sd.Contour(1, output="v[0.2]"))
    study.tell(runs)
    assert study.predict([[0.5, 70]])["v[0.2]"][0] == pytest.approx(1, abs=0.01)
    assert study.curves([[0.5, 70]]).axis.tolist() == [0.1, 0.2]
    with pytest.raises(sd.InputError, match="mass"):
        study.results("mass")


def test_a_goal_that_names_nothing_takes_the_only_number_and_a_bare_series_is_outputs(space, cool):
    study = sd.Study(space, sd.Minimum(), 4, 4, seed=0)
    study.run(lambda rate, start: {"heat": cool(rate, start), "cost": rate})
    assert study.evidence.output == "cost"
    bare = sd.Study(space, sd.Minimum("p"), 4, 4, seed=0).run(lambda x: pd.Series(x, ["p", "q"]))
    assert bare.runs.q.tolist() == bare.runs.start.tolist()


def test_what_cannot_be_kept_gets_a_warning(space):
    with pytest.warns(sd.SeqDesignWarning, match="mesh"):
        sd.Study(space, budget=3, initial=3).run(lambda x: {"y": x[0], "mesh": object()})


def test_a_field_takes_little_more_room_than_its_values(space, tmp_path):
    values = np.random.default_rng(0).random(100_000, dtype=np.float32)
    study = sd.Study(space, sd.Surface(), 5, 5, seed=0, path=tmp_path / "s.db")
    study.run(lambda rate, start: {"y": rate, "field": values * np.float32(rate)})
    assert (tmp_path / "s.db").stat().st_size < 1.1 * 5 * values.nbytes


def test_exported_curves_can_be_told_back(space, cli, tmp_path):
    inputs = "[inputs]\nrate = [0.2, 1]\nstart = [50, 90]\n"
    for name in ("old", "new"):
        (tmp_path / f"{name}.toml").write_text(inputs)
    old = sd.Study(space, sd.Surface(), 4, 4, seed=0, path=tmp_path / "old.db")
    old.run(lambda rate, start: {"y": rate, "own": ragged(rate, start)})
    (tmp_path / "runs.csv").write_text(cli("export", tmp_path / "old.toml")[1])
    [curves] = tmp_path.glob("old*own*")
    for table in (tmp_path / "runs.csv", curves):
        assert not cli("tell", tmp_path / "new.toml", table)[0]
    new = sd.Study(space, path=tmp_path / "new.db")
    assert new.runs.y.tolist() == old.runs.y.tolist()
    for number, curve in old.results("own").items():
        pd.testing.assert_series_equal(new.results("own")[number], curve)


def test_a_study_of_format_4_takes_a_curve_and_keeps_its_runs(tmp_path):
    with closing(sqlite3.connect(tmp_path / "s.db")) as connection:
        connection.executescript((Path(__file__).parents[1] / "study/format-4.sql").read_text())
        [(before,)] = connection.execute("SELECT count(*) FROM runs")
    options = {"path": tmp_path / "s.db", "common_streams": True}
    old = sd.Study(sd.Space({"a": (0, 1)}), sd.Minimum(), **options)
    runs = old.runs
    old.tell(pd.DataFrame({"a": [0.123], "y": 0.2, "stream": 1, "wave": [np.arange(200.0)]}))
    again = sd.Study(old.space, sd.Minimum(), **options)
    pd.testing.assert_frame_equal(again.runs[:before], runs)
    assert again.results("wave")[before + 1].tolist() == list(range(200))


def test_a_command_gives_a_curve_from_its_file(space):
    script = "import sys; print(0, 1, chr(10), 2, sys.argv[1], file=open('v.txt', 'w'))"
    command = Command([sys.executable, "-c", script, "{start}"], curves={"v": "v.txt"})
    study = sd.Study(space, sd.Surface("v"), 3, 3, seed=0).run(command)
    assert [curve[2] for curve in study.results().values()] == study.runs.start.tolist()


def test_a_curve_over_the_limit_is_refused_with_the_limit(space):
    with pytest.raises(sd.InputError, match="limit is 2,000,000"):
        sd.Study(space).tell(pd.DataFrame({"rate": [0.5], "start": 60, "v": [np.ones(2_000_001)]}))


def test_curves_too_long_for_the_budget_are_refused_after_one_run(space):
    study = sd.Study(space, sd.Surface("v"), 180, seed=0)
    with pytest.raises(sd.InputError, match=r"180 runs.*limit is 100,000,000"):
        study.run(lambda rate, start: {"v": np.full(10**6, rate)})
    assert study.runs.status.tolist() == ["done"]


@pytest.mark.parametrize(
    "text",
    [
        "RUN,RATE,START,VOLTS_AXIS,VOLTS\n1,0.5,60,0,1\n1,0.5,60,2,3\n",
        "run;rate;start;Volts axis;Volts\n1;0,5;60;0;1,0\n;;;;\n1;0,5;60;2;3\n",
        "Rate,Start,VOLTS[0],VOLTS[2]\n0.5,60,1,3\n",
    ],
)
def test_a_told_curves_name_matches_in_any_letter_case(text, space, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    (study := sd.Study(space, sd.Surface("volts"))).tell(tmp_path / "t.csv")
    assert study.results("volts")[1].to_dict() == {0: 1, 2: 3}
