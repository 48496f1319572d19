"""Dates keep their meaning, a restart's later values win, and a loop keeps its order."""

import runpy

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

LINE = sd.Space({"k": (1, 2)})
DAYS = pd.date_range("2020-01-01", periods=30)


def ran(curve, count=6, **options):
    study = sd.Study(LINE, sd.Surface("v"), count, count, seed=0, **options)
    return study.run(lambda x: {"v": curve(x[0])})


def dated(k):
    """Runs start on different days."""
    return pd.Series(k * np.arange(30.0), DAYS)[int(4 * (k - 1)) :]


def test_runs_that_start_on_different_dates_are_modelled_by_date(tmp_path):
    ran(dated, path=tmp_path / "s.db")
    study = sd.Study(LINE, sd.Surface("v"), path=tmp_path / "s.db")
    assert study.results()[1].to_dict() == dated(study.runs.k[0]).to_dict()
    exported = runpy.run_path(str(study.export(tmp_path / "m.py")))["curves"]([[1.5]])
    for found in (vars(study.curves([[1.5]])), exported):
        assert pd.Series(found["mean"][0], found["axis"])["2020-01-21"] == pytest.approx(30, 1e-3)


def loop(k, steps=41):
    phase = np.linspace(0, 2 * np.pi, steps)
    return pd.Series(3 * np.sin(phase) + k * np.cos(phase), np.sin(phase))


@pytest.mark.parametrize("curve", [dated, loop])
@pytest.mark.parametrize("most", [10**6, 10])
def test_an_export_keeps_dates_and_loops(curve, most, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("seqdesign.tables._curve_files._MOST_AS_TEXT", most)
    old = ran(curve, 3, path=tmp_path / "s.db")
    assert not cli("export", tmp_path / "s.db")[0]
    (new := sd.Study(LINE, sd.Surface("v"))).tell(*tmp_path.glob("s.v.*"))
    for number, given in old.results().items():
        pd.testing.assert_series_equal(new.results()[number], given)


def test_a_restarts_later_values_win_in_formulas_and_in_the_model():
    def restarted(k):
        return pd.Series([0, k, 99, 99, 99, 2 * k, 3 * k], [0, 1, 2, 3, 4, 2, 3])

    study = ran(restarted, formulas={"top": "max(v)", "area": "integral(v)", "mid": "at(v, 2.5)"})
    runs = study.runs
    np.testing.assert_allclose(runs[["top", "area", "mid"]], np.outer(runs.k, [3, 4.5, 2.5]))
    assert study.curves([[1.5]]).mean[0] == pytest.approx([0, 1.5, 3, 4.5], abs=1e-3)


def test_a_loops_integral_is_its_area_and_a_place_is_where_it_first_passes():
    runs = ran(loop, formulas={"area": "integral(v)", "out": "at(v, 0.6)"}).runs
    np.testing.assert_allclose(runs.area, np.pi * runs.k, 0.01)
    np.testing.assert_allclose(runs.out, 1.8 + 0.8 * runs.k, 0.01)


def test_the_exported_model_of_a_loop_keeps_its_order(tmp_path):
    exported = runpy.run_path(str(ran(loop).export(tmp_path / "m.py")))["curves"]([[1.5]])
    np.testing.assert_allclose(exported["mean"][0], loop(1.5), atol=1e-3)


def test_loops_with_their_own_steps_are_matched_stretch_by_stretch():
    found = ran(lambda k: loop(k, 4 * int(60 * k) + 1)).curves([[1.5]])
    right = loop(1.5, len(found.axis))
    np.testing.assert_allclose([found.axis, found.mean[0]], [right.index, right], atol=0.03)


def test_loops_that_turn_at_different_places_are_refused():
    study = sd.Study(LINE, sd.Surface("v"))
    curves = [loop(k).set_axis(k * loop(k).index) for k in (1, 1.5, 2)]
    study.tell(pd.DataFrame({"k": [1, 1.5, 2], "v": curves}))
    with pytest.raises(sd.InputError, match="turns at"):
        study.curves([[1.5]])
