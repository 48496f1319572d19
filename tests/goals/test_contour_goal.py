import math

import numpy as np
import pytest

import seqdesign as sd


def bowl(x):
    return np.square(x - 0.5).sum()


def test_a_circle_is_found_with_its_area(square):
    study = sd.Study(square, sd.Contour(0.16), 20, seed=0).run(bowl)
    estimate, area = study.estimate(), 1 - 0.16 * math.pi
    [line] = estimate.lines
    assert np.linalg.norm(line - 0.5, axis=1) == pytest.approx(0.4, abs=1e-3)
    assert study.predict(estimate.points).y.to_numpy() == pytest.approx(0.16, abs=1e-6)
    assert estimate.volume_interval[0] < area < estimate.volume_interval[1]
    assert estimate.volume == pytest.approx(area, abs=0.002)
    assert "y is above 0.16 on 49." in repr(estimate)


@pytest.mark.parametrize(("dim", "inside"), [(1, 0.8), (3, 4 / 3 * math.pi * 0.4**3)])
def test_points_lie_on_the_level_in_any_dimension(dim, inside):
    space = sd.Space({f"x{k}": (0, 1) for k in range(dim)})
    estimate = sd.Study(space, sd.Contour(0.16), 10 * dim, seed=0).run(bowl).estimate()
    assert len(estimate.points) == 2 if dim == 1 else len(estimate.points) > 500
    assert np.linalg.norm(estimate.points - 0.5, axis=1) == pytest.approx(0.4, abs=3e-3)
    assert estimate.volume == pytest.approx(1 - inside, abs=0.005)


def test_the_volume_interval_covers_the_truth_and_narrows():
    problem = sd.problems.get("goldstein-price")
    study, widths = sd.Study(problem.space, problem.goal, 22, 15, seed=0), []
    for study.budget in (22, 40):
        low, high = study.run(problem).estimate().volume_interval
        assert low < 0.0981 < high
        widths.append(high - low)
    assert widths[1] < 0.6 * widths[0]
    assert len(study.estimate().lines) == 2
    assert study.score(problem).m2 < 0.0043  # The paper's mean.


def test_several_levels_each_get_an_estimate(square):
    study = sd.Study(square, sd.Contour([0.2, 0.04]), 22, seed=0).run(bowl)
    volumes = [contour.volume for contour in study.estimate().contours]
    assert volumes == pytest.approx([1 - 0.04 * math.pi, 1 - 0.2 * math.pi], abs=0.003)


def test_the_score_notices_a_missed_branch(square):
    study = sd.Study(square, sd.Contour(0.5), 10, seed=0).run(lambda x: x[0])
    error = study.score(lambda x: min(x[0], 1.4 - x[0]))
    assert error.m3 < 1e-3
    assert error.misclassified == pytest.approx(0.1, abs=2e-3)


@pytest.mark.parametrize(
    ("rule", "reason"),
    [({"min_improvement": 1e-5}, "improvement"), ({"min_change": 1e-3}, "moved")],
)
def test_a_stopping_rule_saves_runs_and_keeps_the_accuracy(rule, reason):
    problem = sd.problems.get("branin")
    study = sd.Study(problem.space, sd.Contour(50, **rule), 80, 10, seed=0).run(problem)
    assert len(study.runs) < 50
    assert reason in study.stop_reason
    assert study.ask().empty
    assert study.score(problem).m2 < 2e-3
    assert (study.convergence().iloc[-1][["change", "m1", "m3"]] < 1e-2).all()


def test_an_uncrossed_level_is_explored_for_and_reported(square):
    study = sd.Study(square, sd.Contour(5, min_improvement=1, min_change=1), 16, seed=0)
    with pytest.warns(sd.SeqDesignWarning, match="No run has crossed the level 5"):
        study.run(bowl)
    estimate = study.estimate()
    assert (len(study.runs), estimate.crossed, estimate.volume) == (16, False, 0)
    assert estimate.points.empty


@pytest.mark.parametrize("background", [0, 0.1])
def test_a_small_bump_that_the_start_misses_is_found(background, square):
    def bump(x):
        return background * x[0] + max(0, 1 - np.square(x - [0.25, 0.75]).sum() / 0.02)

    study = sd.Study(square, sd.Contour(0.5), 45, initial=4, seed=1).run(bump)
    assert study.runs.y[:4].max() <= background
    assert study.estimate().crossed


@pytest.mark.parametrize("level", [float("nan"), [], "high", [1, None]])
def test_a_level_must_be_numbers(level):
    with pytest.raises(sd.InputError, match="level"):
        sd.Contour(level)
