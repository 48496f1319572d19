import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import seqdesign as sd

X = np.random.default_rng(0).random((40, 3)) * [1, 1e4, 0]
Y = np.sin(4 * X[:, 0]) + X[:, 1] / 1e4


@pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")
@parametrize_with_checks([sd.Regressor()])
@pytest.mark.slow
def test_it_passes_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_it_needs_no_scaling_and_ignores_a_constant_column():
    assert cross_val_score(sd.Regressor(), X, Y, cv=2).min() > 0.99


def test_it_is_sure_at_a_run_and_unsure_far_from_all():
    mean, sd_of = sd.Regressor().fit(X, Y).predict([X[0], [5, 0, 0]], return_std=True)
    assert mean[0] == pytest.approx(Y[0], abs=1e-3)
    assert sd_of[1] > 100 * sd_of[0]


def test_it_warns_of_a_model_that_explains_nothing():
    with pytest.warns(sd.SeqDesignWarning, match="should not be trusted"):
        sd.Regressor().fit(X, np.random.default_rng(1).random(40))
