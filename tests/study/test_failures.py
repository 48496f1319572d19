from collections import Counter

import numpy as np
import pytest

import seqdesign as sd

pytestmark = pytest.mark.filterwarnings("ignore:.*of the runs failed")


@pytest.mark.parametrize("returned", [np.nan, np.inf, None, "3.0", ["1", "x"], {"y": None}, 1j])
def test_nonsense_is_a_failure_that_shows_what_came_back(returned, square):
    runs = sd.Study(square, None, 4, 4, 0).run(lambda x: returned if x[0] > 0.75 else x[1]).runs
    assert runs.reason[runs.a > 0.75].item().startswith(f"It returned {returned!r}")
    assert (runs.status == "done").sum() == 3


@pytest.mark.parametrize("odd", [1, 3, 6])
@pytest.mark.parametrize("is_curve", [False, True])
def test_an_output_is_of_the_kind_that_most_runs_gave(square, is_curve, odd):
    calls = iter(range(1, 7))

    def simulate(x):
        return x.sum() * np.arange(1.0, 4) if is_curve != (next(calls) == odd) else x.sum()

    with pytest.warns(sd.SeqDesignWarning, match=f"y is left out in run {odd}"):
        study = sd.Study(square, None, 6, 6, 0).run(simulate)
    assert len(study.evidence.failed) == 1
    at = [[0.5, 0.5]]
    found = np.ravel(study.curves(at).mean if is_curve else study.predict(at).y)
    assert found == pytest.approx([1, 2, 3] if is_curve else [1], rel=0.05)


def test_a_point_is_retried_as_often_as_allowed(square):
    calls = Counter()

    def flaky(x):
        calls[tuple(x)] += 1
        return np.nan if x[0] > 0.75 or calls[tuple(x)] == 1 else x[1]

    runs = sd.Study(square, None, 9, 4, 0, retries=2).run(flaky).runs.sort_values(["a", "run"])
    assert runs.status.tolist() == ["failed", "done"] * 3 + ["failed"] * 3


def test_replicates_are_not_wasted_on_a_point_that_only_fails(square):
    study = sd.Study(square, None, 80, 4, 0, replications=20)
    runs = study.run(lambda x, rng: np.nan if x[0] > 0.75 else rng.normal(x[1], 0.1)).runs
    first = runs[runs.a == runs.a[:80].max()].status
    assert first.tolist() == ["failed"] * 3 + ["abandoned"] * 17
    assert (runs.status != "abandoned").sum() == 80


@pytest.mark.parametrize("goal", [sd.Minimum(), sd.Contour(0.5), sd.Surface()])
@pytest.mark.slow
def test_a_study_learns_to_stay_out_of_a_region_that_fails(goal, square):
    # Each goal is drawn to the failing 40%, of which the model never learns anything.
    def simulate(x):
        return np.nan if x[0] > 0.6 else 1 - x[0] + 0.3 * np.sin(6 * x[1])

    studies = [sd.Study(square, goal, 40, 10, seed).run(simulate) for seed in range(3)]
    assert np.mean([study.runs.status[20:] == "failed" for study in studies]) <= 0.3


def test_a_simulator_that_breaks_down_does_not_take_the_whole_budget(square):
    results = iter(range(8))
    study = sd.Study(square, None, 100, 40, 0)
    with pytest.raises(sd.SimulatorError, match="last 20 points have all failed"):
        study.run(lambda x: next(results))
    assert len(study.runs) == 28
