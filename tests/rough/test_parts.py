"""Parts at other sizes, in other units, across a resume, and with the rest of a study."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd


def front(t):
    return 0.7 * np.sin(2 * t.a) + 0.3 * t.b + np.tanh(25 * (t.b - 0.3 - 0.4 * t.a**2))


def jump(t):
    return np.sin(2 * t.a) + 0.5 * t.b + 2 * (t.b > 0.3 + 0.4 * t.a)


def floor(t):
    return np.maximum(np.sin(2 * t.a) + t.b**2 - 0.8, 0)


def points(count, seed):
    return pd.DataFrame(np.random.default_rng(seed).random((count, 2)), columns=["a", "b"])


def told(square, runs, goal=None, **options):
    study = sd.Study(square, goal, seed=0, **options)
    study.tell(runs)
    return study


def rmse(study, truth):
    test = points(2000, 1)
    return np.sqrt(np.mean((study.predict(test).y - truth(test)) ** 2))


@pytest.mark.parametrize("count", [200, 201, 251, 800])
@pytest.mark.slow
def test_no_count_of_runs_loses_a_front(square, count):
    assert rmse(told(square, points(count, 0).assign(y=front)), front) < 0.003


@pytest.mark.slow
def test_a_jump_is_found_among_many_runs(square):
    study, test = told(square, points(600, 0).assign(y=jump)), points(2000, 1)
    assert np.mean(np.abs(study.predict(test).y - jump(test)) > 0.01) < 0.01


def test_a_run_made_twice_does_not_lose_a_front(square):
    runs = points(80, 0).assign(y=front)
    with pytest.warns(sd.SeqDesignWarning, match="same inputs"):
        study = told(square, pd.concat([runs, runs[:1].assign(y=runs.y[0] + 1e-6)]))
    assert rmse(study, front) < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_a_glitch_is_not_hidden_by_the_transform_that_it_calls_for(square, seed):
    runs = sd.design(square, 32, seed=seed).eval("y = sin(2 * a) + b**2")
    runs.loc[7, "y"] += 9
    [said] = [text for text in told(square, runs).estimate().caveats if "overrule" in text]
    assert said.startswith("In run 8, y is far from")


def test_standard_errors_do_not_lose_a_floor(square):
    assert rmse(told(square, points(60, 60).assign(y=floor, y_se=1e-4)), floor) < 0.002


@pytest.mark.slow
def test_a_floor_is_kept_among_thousands_of_runs(square):
    study = told(square, points(5000, 0).assign(y=floor))
    assert type(study.model).__name__ == "VecchiaKriging"
    assert rmse(study, floor) < 1e-4


def test_the_bounds_of_a_noisy_jump_hold_its_mean(square):
    rng, test = np.random.default_rng(0), points(4000, 1)
    runs = pd.concat([points(100, 0)] * 3)
    found = told(square, runs.assign(y=rng.normal(jump(runs), 0.03)), noisy=True).predict(test)
    assert jump(test).between(found.y_lower, found.y_upper).mean() > 0.88
    assert (found.y - jump(test)).abs().median() < 0.015
    assert found.y_noise_sd.between(0.02, 0.04).all()


def test_the_mean_of_runs_that_are_cut_off_is_that_of_a_censored_normal(square):
    runs = pd.concat([points(60, 0)] * 30)
    y = np.maximum(np.random.default_rng(0).normal(runs.a + runs.b - 0.8, 0.06), 0)
    found = told(square, runs.assign(y=y), noisy=True).predict([[0.4, 0.4]], quantiles=0.84)
    assert found.y.item() == pytest.approx(0.06 * stats.norm.pdf(0), rel=0.25)
    assert found["y_q0.84"].item() == pytest.approx(0.06, rel=0.25)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("output", [front, jump, floor])
def test_a_change_of_units_changes_no_choice(square, output, noisy):
    runs, test = points(70, 0), points(50, 1)
    y = output(runs) + noisy * np.random.default_rng(0).normal(0, 0.02, 70) * (output(runs) != 0)
    small, large = (told(square, runs.assign(y=k * y), noisy=noisy) for k in (2.0**-20, 2.0**20))
    assert type(small.model) is type(large.model)
    np.testing.assert_allclose(2.0**40 * small.predict(test).y, large.predict(test).y, atol=2e4)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("output", [front, jump])
@pytest.mark.slow
def test_a_study_with_a_structure_and_a_floor_resumes_in_batches(square, tmp_path, output, noisy):
    def results(runs):
        rng = np.random.default_rng(len(runs))
        return np.maximum(output(runs) + noisy * rng.normal(0, 0.01, len(runs)), limit)

    start, limit, asked = points(70, 0), round(output(points(70, 0)).quantile(0.2), 1), []
    for is_resumed in (False, True):
        options = {"budget": 200, "noisy": noisy, "path": tmp_path / f"{is_resumed}.db"}
        study = told(square, start.assign(y=results), sd.Contour(limit + 1), **options)
        for _ in range(2):
            study.tell(study.ask(3).assign(y=results))
            if is_resumed:
                study = sd.Study(square, sd.Contour(limit + 1), seed=0, **options)
        asked.append(study.ask(2))
        said = " ".join(study.estimate().caveats)
        assert "its floor" in said
        assert ("a steep front" if output is front else "a jump") in said
    pd.testing.assert_frame_equal(*asked)


@pytest.mark.parametrize("offset", [273.15, 1e6])
def test_rounding_is_seen_under_any_offset(square, offset):
    runs = sd.design(square, 30, seed=0)
    y = (np.sin(5 * runs.a) + 2 * runs.b**2).round(1)
    plain, moved = (told(square, runs.assign(y=y + k), transform="none") for k in (0, offset))
    assert "in steps of 0.1," in " ".join(moved.estimate().caveats)
    np.testing.assert_allclose(*(s.predict(points(9, 1)).y_sd for s in (plain, moved)), rtol=0.02)


def test_an_output_that_never_varies_gets_an_answer_and_a_warning(square):
    runs = points(30, 0).eval("y = a + b").assign(c=0.0)
    study = told(square, runs, sd.Minimum("y", constraints={"c": (None, 1)}), budget=40)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert len(study.ask()) == 1
        assert study.estimate().value == runs.y.min()
        assert "every run has given the same value" in study.estimate().summary


def test_a_search_that_has_converged_looks_elsewhere(square):
    study = sd.Study(square, sd.Minimum(), budget=30, seed=0).run(lambda a, b: a + b)
    X = study.runs[["a", "b"]].to_numpy()
    assert sum(np.linalg.norm(X[:k] - X[k], axis=1).min() < 1e-3 for k in range(1, len(X))) <= 5
    assert study.estimate().value == 0


def test_indices_hold_the_variance_in_a_lognormals_tail():
    dose, background = stats.lognorm(2), stats.norm(0, 50)
    space = sd.Space({"dose": dose, "background": background})
    study = sd.Study(space, budget=30, seed=0).run(lambda x: x[0] + x[1])
    index = study.sensitivity().indices.loc["dose"]
    assert index.total == pytest.approx(dose.var() / (dose.var() + background.var()), abs=0.02)
