import numpy as np
import pandas as pd
import pytest

import seqdesign as sd

STEEP = sd.problems.get("chen-zhou-1.1")
LINE = sd.Space({"x": (0, 1)})


def study(budget, space=STEEP.space, **options):
    return sd.Study(space, sd.Surface(), budget, **{"seed": 0, **options})


def test_replicates_land_on_the_same_point_and_the_budget_is_kept():
    counts = study(307, initial=4, replications=20).run(STEEP).runs.groupby("x").size()
    assert counts.sum() == 307
    assert sorted(counts % 20)[-2:] == [0, 7]


@pytest.mark.parametrize("candidates", [None, np.linspace(0.5, 7, 50)])
@pytest.mark.slow
def test_left_to_itself_a_study_keeps_distinct_points_few(candidates):
    space = sd.Space(STEEP.space.inputs, candidates=candidates)
    done = study(400, space, noisy=True).run(STEEP)
    assert len(done.runs) == 400
    assert done.runs.x.nunique() < 50
    assert (done.runs.x < 2).mean() > 0.5  # The steep, noisy quarter.
    assert done.score(STEEP).rmse < 0.15


def test_slight_noise_is_not_worth_replicating(square):
    def simulate(x, rng):
        return rng.normal(np.sin(9 * x[0]) * np.cos(7 * x[1]), 1e-4)

    runs = study(40, square, initial=6, noisy=True).run(simulate).runs
    assert len(runs.drop_duplicates(["a", "b"])) >= 32


def test_few_candidates_take_any_budget():
    space = sd.Space({"x": sd.Integer(1, 3)})
    assert len(study(60, space, noisy=True).run(STEEP).runs) == 60


def test_ask_counts_points_with_replications_and_rows_without():
    assert study(100, replications=5).ask(2).groupby("x").size().tolist() == [5, 5]
    free = study(40, noisy=True).run(STEEP)
    free.budget = 99
    assert len(free.ask(7)) == 7


@pytest.mark.filterwarnings("ignore:Every run equals the others")
@pytest.mark.parametrize("criterion", ["imse", "comp", "mimse"])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_mean_through_zero_and_equal_replicates_work(criterion, noise):
    done = study(120, LINE, initial=5, replications=10, criterion=criterion)
    done.run(lambda x, rng: rng.normal(x[0] - 0.5, noise))
    assert done.runs.groupby("x").size().max() <= 70
    assert done.score(lambda x: x[0] - 0.5).rmse < 0.04


@pytest.mark.slow
def test_an_interrupted_noisy_study_resumes_to_the_same_runs(tmp_path):
    calls = []

    def interrupted(x, rng):
        calls.append(x)
        if len(calls) == 47:
            raise KeyboardInterrupt
        return STEEP(x, rng)

    with pytest.raises(KeyboardInterrupt):
        study(80, noisy=True, path=tmp_path / "s.db").run(interrupted)
    resumed = study(80, noisy=True, path=tmp_path / "s.db").run(interrupted)
    assert resumed.runs.equals(study(80, noisy=True).run(STEEP).runs)


@pytest.mark.filterwarnings("ignore:.*should not be trusted")
def test_different_outputs_at_one_input_are_kept_and_noisy_suggested(tmp_path):
    exact = study(20, LINE, path=tmp_path / "s.db")
    with pytest.warns(sd.SeqDesignWarning, match="set noisy"):
        exact.tell({"x": [0.2, 0.2, 0.7, 0.7], "y": [1.0, 1.2, 3.0, 3.2]})
    assert exact.predict([0.2]).y[0] == pytest.approx(1.1)
    assert "y_noise_sd" in study(20, LINE, path=tmp_path / "s.db", noisy=True).predict([0.2])


def test_a_noisy_study_keeps_an_equal_result_but_not_a_table_told_twice():
    noisy = study(20, LINE, noisy=True)
    for table in [{"x": [0.2, 0.7], "y": [0, 1]}] * 2 + [{"x": 0.2, "y": 0}]:
        noisy.tell(table)
    assert len(noisy.runs) == 3


def test_a_noisy_study_refuses_a_transform():
    with pytest.raises(sd.InputError, match="bias the mean"):
        study(20, noisy=True, transform="log")


def test_inputs_that_differ_only_by_rounding_are_one_point_everywhere(square):
    rng, points = np.random.default_rng(0), sd.design(square, 8, seed=0).round(3)
    runs = pd.concat([points + shift for shift in (0, 1e-15, 3e-9, -2e-8)], ignore_index=True)
    study = sd.Study(square, noisy=True, seed=0)
    study.tell(runs.assign(y=runs.a + 0.1 * rng.normal(size=32)))
    assert study.estimate().points == study.diagnostics().points == 8
    assert study.model.replicates.count.tolist() == [4] * 8
