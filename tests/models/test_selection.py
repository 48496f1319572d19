import numpy as np
import pytest
from scipy import stats

import seqdesign as sd
from seqdesign.selection import OutputScale


def told(space, f, n=30, **options):
    points = sd.design(space, n, seed=0)
    y = f(points.a, points.b)
    study = sd.Study(space, sd.Contour(float(y.median())), 50, **options)
    study.tell(points.assign(y=y))
    return study


@pytest.mark.parametrize(
    ("f", "transform"),
    [
        (lambda a, b: np.exp(9 * np.sin(3 * a) * b), "log"),
        (lambda a, b: -np.exp(9 * np.sin(3 * a) * b), "log"),
        (lambda a, b: np.sin(5 * a) * b, "none"),
    ],
)
def test_the_transform_that_made_the_data_is_found(f, transform, square):
    assert told(square, f).transform == transform


def test_the_kernel_follows_the_smoothness(square):
    assert told(square, lambda a, b: np.sin(7 * a) * np.cos(5 * b)).kernel == "gaussian"
    assert told(square, lambda a, b: abs(a - 0.4) - abs(b - 0.6), n=50).kernel == "matern32"


def test_the_user_can_fix_either(square):
    study = told(
        square, lambda a, b: np.exp(5 * a) + b, kernel="power-exponential", transform="sqrt"
    )
    assert (study.kernel, study.transform) == ("power-exponential", "sqrt")


def test_a_transform_that_cannot_take_the_data_says_so(square):
    with pytest.raises(sd.InputError, match='"log" cannot take'):
        told(square, lambda a, b: a - b, transform="log").estimate()


def test_under_the_log_a_prediction_is_lognormal():
    scale = OutputScale("log", 1.0, 0.5, 2.0)
    expected = stats.lognorm(s=0.6, scale=np.exp(0.7))
    assert scale.from_model(np.array(0.1)) == pytest.approx(expected.median())
    assert scale.sd_from_model(np.array(0.1), np.array(0.3)) == pytest.approx(expected.std())


def test_under_the_root_a_prediction_is_noncentral_chi_squared():
    sd_of_y = OutputScale("sqrt").sd_from_model(np.array(3.0), np.array(0.5))
    assert sd_of_y == pytest.approx(stats.ncx2(1, 36, scale=0.25).std())


def test_intervals_allow_for_ripples_that_the_model_smooths_over(square):
    def f(a, b):
        return np.sin(3 * a) + b + np.random.default_rng(len(a)).normal(0, 0.1, len(a))

    points = sd.design(square, 500, "random", seed=1)
    predicted, y = told(square, f, 100).predict(points), f(points.a, points.b)
    assert y.between(predicted.y_lower, predicted.y_upper).mean() == pytest.approx(0.95, abs=0.04)
