"""A likelihood from another package: one file and one entry point, with no base class of ours."""

import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

SOURCE = '''
import numpy as np


class Plugin:
    """Inverse Gaussian runs, such as the times at which a drifting quantity first hits a level."""

    link = "log"
    support = "non-negative"

    def log_density(self, y, f, dispersion):
        deviance = (y * np.exp(-f) - 1) ** 2 / y
        return -(np.log(2 * np.pi * dispersion * y**3) + deviance / dispersion) / 2

    def variance(self, f):
        return np.exp(3 * f)
'''
SPACE = sd.Space({"x": (0, 1), "grade": ["a", "b", "c"]})
DISPERSION = 0.002


def mean(x, grade):
    """It jumps at 0.6, and depends on both inputs in another way beyond."""
    shift = "abc".index(grade) / 5
    return 4 + np.cos(9 * x) - 2 * shift if x > 0.6 else 1 + x / 2 + shift


@pytest.fixture(autouse=True)
def plugin(install):
    install("first_passage", "seqdesign.likelihoods", "inverse-gaussian", SOURCE)


def opened(path=None):
    options = {"outcome": "inverse-gaussian", "initial": 48, "replications": 3, "seed": 0}
    return sd.Study(SPACE, sd.Surface(), 200, path=path, **options)


def step(study, *sizes):
    """Ask for batches of points in turn. The noise depends only on how many runs came before."""
    for size in sizes:
        runs = study.ask(size)
        rng = np.random.default_rng(len(study.runs))
        y = [rng.wald(mean(run.x, run.grade), 1 / DISPERSION) for run in runs.itertuples()]
        study.tell(runs.assign(y=y))
    return study


def test_it_serves_a_resumed_study_with_a_jump_and_a_category(tmp_path):
    step(opened(tmp_path / "study.db"), 48, 1)
    resumed, unbroken = step(opened(tmp_path / "study.db"), 1), step(opened(), 48, 1, 1)
    pd.testing.assert_frame_equal(resumed.runs, unbroken.runs)

    spec = resumed.evidence.emulator.output.spec
    assert (spec.likelihood, spec.structure) == ("inverse-gaussian", "piecewise")
    assert resumed.outcome == "inverse-gaussian"
    assert "inverse-gaussian" in resumed.steps.model.iloc[-1]

    points = pd.DataFrame({"x": [0.2, 0.5, 0.7, 0.9] * 3, "grade": np.repeat([*"abc"], 4)})
    truth = np.array([mean(*row) for row in points.itertuples(index=False)])
    predicted = resumed.predict(points)
    assert predicted.y.to_numpy() == pytest.approx(truth, rel=0.15)
    noise_ratios = predicted.y_noise_sd / np.sqrt(DISPERSION * truth**3)
    assert noise_ratios.median() == pytest.approx(1, abs=0.3)

    with pytest.raises(sd.PluginError, match=r'cannot be exported.*likelihood "inverse-gaussian"'):
        resumed.export(tmp_path / "model.py")
    assert not (tmp_path / "model.py").exists()


def test_it_serves_a_limit_with_a_failed_run_and_has_a_report(tmp_path):
    goal = sd.Minimum("cost", constraints={"time": (None, 2)})
    options = {"outcome": {"time": "inverse-gaussian"}, "noisy": True, "seed": 0}
    study = sd.Study(sd.Space({"x": (0, 1)}), goal, **options)
    x, rng = np.linspace(0, 1, 21).repeat(4), np.random.default_rng(0)
    time = rng.wald(1 + 2 * x, 1 / DISPERSION)
    cost = 1 - x + 0.01 * rng.normal(size=len(x))
    cost[0] = time[0] = np.nan
    study.tell({"x": x, "cost": cost, "time": time})
    assert study.runs.status.iloc[0] == "failed"
    assert study.evidence.emulators["time"].output.spec.likelihood == "inverse-gaussian"
    assert study.estimate().point["x"] == pytest.approx(0.5, abs=0.06)
    page = sd.report.write_html(study, tmp_path / "report.html").read_text()
    assert study.estimate().summary[:20] in page


def test_a_result_outside_its_support_is_refused():
    study = opened()
    with pytest.raises(sd.InputError, match="zero or more"):
        study.tell(study.ask().assign(y=-1.0))


def test_a_misspelt_name_is_answered_with_the_plugin():
    with pytest.raises(sd.InputError, match="inverse-gaussian"):
        sd.Study(SPACE, budget=20, outcome="inverse-gausian")


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("no_density", "def log_density", "def density", "needs a method log_density"),
        ("odd_link", '"log"', '"probit"', "needs a link"),
        ("odd_support", '"non-negative"', '"positive"', "non-negative"),
        ("no_link", 'link = "log"', "is_dispersed = False", "needs a link"),
    ],
)
def test_a_likelihood_that_cannot_work_is_refused_with_the_reason(install, name, old, new, said):
    install(name, "seqdesign.likelihoods", name, SOURCE.replace(old, new))
    with pytest.raises(sd.PluginError, match=said):
        sd.models.GeneralisedKriging([[0.0], [1.0]], [1.0, 2.0], name)
