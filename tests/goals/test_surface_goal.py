import numpy as np
import pytest

import seqdesign as sd

WAVE = sd.problems.get("chen-zhou-2.1")


def test_a_deterministic_surface_beats_a_one_shot_design():
    problem = sd.problems.get("goldstein-price")
    sequential = sd.Study(problem.space, sd.Surface(), 30, seed=0).run(problem)
    one_shot = sd.Study(problem.space, sd.Surface(), 30, initial=30, seed=0).run(problem)
    assert sequential.score(problem).rmse < one_shot.score(problem).rmse
    assert sequential.estimate().points == 30
    assert sequential.estimate().noise_sd is None


def test_it_stops_at_the_wanted_accuracy():
    goal = sd.Surface(accuracy=0.4)
    study = sd.Study(WAVE.space, goal, 5000, 8, seed=0, replications=10).run(WAVE)
    assert "below 0.4" in study.stop_reason
    assert len(study.runs) < 800
    assert study.score(WAVE).rmse < 0.6


def test_predictions_tell_the_noise_from_the_error_of_the_mean():
    study = sd.Study(WAVE.space, sd.Surface(), 500, 8, seed=0, replications=20).run(WAVE)
    predicted = study.predict([1, 6])
    assert list(predicted) == ["y", "y_sd", "y_lower", "y_upper", "y_noise_sd"]
    assert predicted.y_noise_sd.tolist() == pytest.approx([1, 6**0.5], rel=0.25)
    assert (predicted.y_sd < predicted.y_noise_sd / 3).all()
    assert study.transform == "none"


@pytest.mark.slow
def test_a_noisy_contour_is_that_of_the_mean(square):
    def simulate(x, rng):  # The median's contour lies 0.31 away.
        return (x[0] + x[1]) * rng.exponential()

    study = sd.Study(square, sd.Contour(1), 1000, seed=0, noisy=True).run(simulate)
    assert study.score(np.sum).m2 < 0.1
    assert study.estimate().summary.startswith("The mean of y is above 1")
