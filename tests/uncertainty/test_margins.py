"""A margin, such as capacity less demand, is modelled as well as the demand would be."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd

SPACE = sd.Space({"load": stats.lognorm(0.5), "strength": stats.lognorm(0.3, scale=5)})
TRUE = stats.norm.sf(np.log(5) / np.hypot(0.5, 0.3))


def margin(load, strength):
    return 1 - load / strength


def study_of(budget, **options):
    return sd.Study(SPACE, sd.Failure(below=0), budget, seed=0, **options)


@pytest.mark.parametrize(
    ("function", "constant"),
    [(margin, 1), (lambda load, strength: 2e8 * (strength / load - 1), -2e8)],
)
def test_the_constant_is_found_on_either_side_and_in_any_units(function, constant):
    study = study_of(16).run(function)
    found = study.estimate()
    assert study.transform == "log"
    assert study.evidence.emulator.scale.origin == pytest.approx(constant, rel=0.05)
    assert found.value == pytest.approx(TRUE, rel=0.02)
    assert found.interval[0] <= TRUE <= found.interval[1]


def test_a_result_beyond_the_constant_is_still_followed():
    study = study_of(16).run(margin)
    far = {"load": [0.1], "strength": [15.0]}
    study.tell(pd.DataFrame(far).assign(y=1.02))
    assert study.predict(far).y.item() == pytest.approx(1.02, abs=1e-3)


@pytest.mark.slow
def test_a_resumed_study_keeps_the_constant(tmp_path):
    part = study_of(15, path=tmp_path / "study.db")
    for _ in range(13):
        part.tell((runs := part.ask()).assign(y=margin(runs.load, runs.strength)))
    resumed = study_of(15, path=tmp_path / "study.db").run(margin)
    pd.testing.assert_frame_equal(resumed.runs, study_of(15).run(margin).runs)
    page = sd.report.write_html(resumed, tmp_path / "page.html").read_text()
    assert "log output transform of the distance from" in page


def test_a_transform_that_is_given_is_kept():
    assert study_of(14, transform="none").run(margin).transform == "none"


@pytest.mark.slow
def test_the_short_column_of_kuschel_and_rackwitz_is_reliable_from_thirty_runs():
    def strength(b, h, P, M, Y):
        return {"strength": 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2}

    laws = {"P": stats.norm(500, 100), "M": stats.norm(2000, 400)}
    laws["Y"] = sd.distribution("lognormal", mean=5, cv=0.1)
    space = sd.Space({"b": (5, 15), "h": (15, 25)} | laws, correlation={("P", "M"): 0.5})
    limits = {"strength": sd.Limit(low=0, probability=stats.norm.cdf(2.5))}
    goal = sd.Minimum("area", constraints=limits, environment=[*laws])
    found = sd.Study(space, goal, 30, seed=0, formulas={"area": "b * h"}).run(strength).estimate()
    assert found.value == pytest.approx(216.7, rel=0.01)  # By FORM, in print.
    rng, count = np.random.default_rng(0), 2_000_000
    P, M = rng.multivariate_normal([500, 2000], [[1e4, 2e4], [2e4, 16e4]], count).T
    margins = strength(**found.point, P=P, M=M, Y=laws["Y"].rvs(count, rng))["strength"]
    assert np.mean(margins < 0) < 1.05 * stats.norm.sf(2.5)


@pytest.mark.slow
@pytest.mark.parametrize("allowed", [0.12, 0], ids=["as a sag", "as a margin"])
def test_the_truss_of_blatman_and_sudret_is_within_three_percent_from_55_runs(allowed):
    means = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
    inputs = {name: sd.distribution("lognormal", mean=mean, cv=0.1) for name, mean in means.items()}
    inputs |= {f"P{k}": sd.distribution("gumbel", mean=5e4, sd=7.5e3) for k in range(6)}

    def sag(x):
        chords, webs = x[4:] @ [36, 100, 140, 140, 100, 36], 8**0.5 * x[4:] @ [1, 3, 5, 5, 3, 1]
        return chords / (x[0] * x[2]) + webs / (x[1] * x[3]) - 0.12 + allowed

    found = sd.Study(sd.Space(inputs), sd.Failure(above=allowed), 55, seed=0).run(sag).estimate()
    assert found.value == pytest.approx(1.52e-3, rel=0.03)
