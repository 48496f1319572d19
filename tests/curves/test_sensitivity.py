import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd

SQUARE = sd.Space({"a": (-1, 1), "b": (-1, 1)})


def test_indices_along_a_curve_and_of_the_whole_are_those_of_the_closed_form(told):
    # The solver's steps crowd at the start, and must not count for more. The mean hides a.
    t = np.linspace(0, 1, 60) ** 2
    wave = np.cos(np.pi * t)
    study = told(lambda a, b: pd.Series(a * wave + b * t + a * b * t, t), space=SQUARE)
    found, parts = study.sensitivity("heat"), np.array([wave**2 / 3, t**2 / 3, t**2 / 9])
    a, b, both = np.array([1 / 6, 1 / 9, 1 / 27]) / (1 / 6 + 1 / 9 + 1 / 27)
    assert found.indices["first"].tolist() == pytest.approx([a, b], abs=0.02)
    assert found.indices.total.tolist() == pytest.approx([a + both, b + both], abs=0.02)
    assert found.pairs.share[0] == pytest.approx(both, abs=0.02)
    right = (parts[:2] / parts.sum(axis=0)).T
    assert found.along.index.tolist() == t.tolist()
    assert found.along["first"].to_numpy() == pytest.approx(right, abs=0.02)
    lower, upper = found.along.first_lower.to_numpy(), found.along.first_upper.to_numpy()
    assert ((lower - 1e-3 <= right) & (right <= upper + 1e-3)).mean() > 0.9
    assert study.sensitivity("mean(heat)").indices["first"]["a"] < 0.02
    lines = sd.report.plot_curve_sensitivity(study).get_lines()
    assert {line.get_label(): line.get_ydata()[0].round(1) for line in lines} == {"a": 1, "b": 0}


def test_dependent_inputs_share_out_a_field_and_a_fixed_place_has_no_index(told):
    space = sd.Space({"a": stats.norm(), "b": stats.norm()}, correlation={("a", "b"): 0.6})
    found = told(lambda a, b: np.array([[a, b], [2 * a, 7]]), space=space, count=10).sensitivity()
    # Of a alone, b explains the square of the correlation, and its Shapley effect is half of that.
    expected = [[0.82, 0.18], [0.18, 0.82], [0.82, 0.18], [0, 0]]
    assert found.along.shapley.to_numpy() == pytest.approx(np.array(expected), abs=0.02)
    assert found.along.index.names == ["row", "column"]
    assert found.indices.shapley["a"] == pytest.approx((5 * 0.82 + 0.18) / 6, abs=0.02)


def test_runs_that_end_early_count_only_as_far_as_they_go(told):
    def draining(rate, start):
        times = np.linspace(0, 1 / rate, 30)
        return pd.Series(start + 0 * times + rate, times)

    study = told(draining)
    found = study.sensitivity()
    assert found.along.index.max() < 1.3
    assert "many runs do not reach" in found.summary
    spread = study.propagate("heat", {"rate": [0.25, 0.9], "start": [60, 80]})["mean"]
    assert np.interp([0.5, 3], spread.index, spread) == pytest.approx([70.575, 60.25], abs=0.05)
