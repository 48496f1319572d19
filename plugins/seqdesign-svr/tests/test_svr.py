import math

import numpy as np
import pytest

import seqdesign as sd

SQUARE = sd.Space({"a": (0, 1), "b": (0, 1)})


def test_it_keeps_the_contract_for_its_mean():
    sd.testing.check_model("svr", gradients=False, variance=False)


def test_the_papers_method_finds_a_disc_and_is_reported(tmp_path):
    goal = sd.Region({"y": (None, 0.09)})
    study = sd.Study(SQUARE, goal, 20, 14, seed=0, model="svr", criterion="weighted-uniform")
    estimate = study.run(lambda x: np.square(x - 0.5).sum()).estimate()
    assert estimate.volume == pytest.approx(0.09 * math.pi, abs=0.02)
    assert estimate.probability([[0.5, 0.5], [0, 0]]).tolist() == [1, 0]
    assert math.isnan(study.predict([0.5, 0.5]).y_sd[0])
    assert "<h2>Region</h2>" in sd.report.write_html(study, tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("goal", "name"),
    [(sd.Region({"y": (0, 1)}), "boundary-ei"), (sd.Surface(), "imse"), (sd.Minimum(), "ei")],
)
def test_a_criterion_that_needs_a_variance_refuses_it_before_any_run(goal, name):
    study = sd.Study(SQUARE, goal, 20, model="svr")
    with pytest.raises(sd.PluginError, match=f'"{name}" needs.*no variance'):
        study.run(sum)
    assert study.runs.empty
