"""Every pair of features, in one output. Each must be modelled, or the user told that it is not."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import qmc

import seqdesign as sd

STRUCTURES = ("jump", "front")
NOISES = ("normal", "count", "pass-fail", "positive", "heavy-tailed")
FEATURES = (*STRUCTURES, "errors", *NOISES, "floor", "rounding", "glitches")
FEATURES += ("trend", "category", "derivatives", "vecchia")
FLOOR = -0.25


def makes_sense(pair):
    """A run has one kind of noise, and wild runs are part of it. Whole numbers are not rounded."""
    has = set(pair).intersection
    is_linked = has(("count", "pass-fail", "positive"))
    return not (
        len(has(STRUCTURES)) > 1
        or len(has(("errors", *NOISES))) > 1
        or (has(NOISES) and "glitches" in pair)
        or (is_linked and has(("floor", "rounding")))
        or pair == ("trend", "vecchia")  # A test below sees it refused.
    )


PAIRS = [(one,) for one in FEATURES] + list(filter(makes_sense, combinations(FEATURES, 2)))


def latent(features, a, b, is_hard):
    edge, y = b - 0.35 - 0.3 * a, 0.6 * np.sin(3 * a) - 0.5 * b * a - 0.3
    y = y + 2 * (edge > 0) * ("jump" in features) + 0.3 * is_hard * ("category" in features)
    return y + 2 * expit(50 * edge) * ("front" in features)


def results(features, f, rng):
    """One run for each latent value."""
    if "count" in features:
        return rng.poisson(20 * np.exp(f))
    if "pass-fail" in features:
        return 1.0 * (rng.random(f.shape) < expit(2 * f - 2))
    if "positive" in features:
        return np.exp(f) * rng.gamma(25, 1 / 25, f.shape)
    sd = 0.05 * ("normal" in features) + 0.005 * ("errors" in features)
    y = f + sd * rng.normal(size=f.shape)
    y = y + 0.03 * rng.standard_t(2.5, f.shape) * ("heavy-tailed" in features)
    return np.maximum(y, FLOOR) if "floor" in features else y


def points(features, count, seed):
    table = pd.DataFrame(qmc.Sobol(2, rng=seed).random(512)[:count], columns=["a", "b"])
    grades = np.random.default_rng(seed).choice(["soft", "firm", "hard"], count)
    f = latent(features, table.a.to_numpy(), table.b.to_numpy(), grades == "hard")
    return (table.assign(grade=grades) if "category" in features else table), f


def empty(features, **options):
    """A study that suits runs with these features."""
    inputs = {"grade": sd.Choice(["soft", "firm", "hard"])} if "category" in features else {}
    options |= {"trend": "linear"} if "trend" in features else {}
    options |= {"model": "vecchia-kriging"} if "vecchia" in features else {}
    space = sd.Space({"a": (0, 1), "b": (0, 1), **inputs})
    return sd.Study(space, seed=0, noisy=bool(set(features) & set(NOISES)), **options)


def told(features, **options):
    """A study that has been told runs with these features."""
    is_noisy, rng = bool(set(features) & set(NOISES)), np.random.default_rng(0)
    runs, f = points(features, 120 if "category" in features or is_noisy else 80, 0)
    rows = np.arange(len(f)).repeat(60 if "pass-fail" in features else 4 if is_noisy else 1)
    y = results(features, f[rows], rng) + 9 * np.isin(rows, [7, 30]) * ("glitches" in features)
    runs = runs.iloc[rows].assign(y=y.round(2) if "rounding" in features else y)
    if "errors" in features:
        runs["y_se"] = 0.005
    if "derivatives" in features:
        is_hard = runs.get("grade", "") == "hard"
        for name, (da, db) in {"a": (1e-6, 0), "b": (0, 1e-6)}.items():
            slope = (latent(features, runs.a + da, runs.b + db, is_hard) - f[rows]) / 1e-6
            runs[f"dy/d{name}"] = slope * (runs.y != FLOOR)
    study = empty(features, **options)
    study.tell(runs)
    return study


@pytest.mark.parametrize("features", PAIRS, ids="+".join)
def test_both_features_are_modelled_or_the_user_is_told(features):
    has, (test, f) = set(features).intersection, points(features, 400, 1)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        study = told(features)
        found = study.predict(test)
        words = " ".join([*(str(w.message) for w in said), *study.estimate().caveats])
    if has(("derivatives", "vecchia")) and has(STRUCTURES):
        assert "not modelled" in words
        return
    if "derivatives" in features and has(NOISES):
        assert "does not use the derivatives" in words
    if has(STRUCTURES):
        assert "a jump" in words or "a steep front" in words
    for feature, phrase in (("floor", "its floor"), ("glitches", "far from")):
        assert (phrase in words) == (feature in features)
    truth = np.maximum(f, FLOOR) if "floor" in features else f
    if has(NOISES):
        truth = results(features, np.tile(f, (4000, 1)), np.random.default_rng(1)).mean(axis=0)
    # That of a point's own runs, which the model has to halve; or with exact runs, a hundredth.
    own = results(features, np.tile(f, (400, 1)), np.random.default_rng(2)).std(axis=0)
    own = own / np.sqrt(60 if "pass-fail" in features else 4) if has(NOISES) else 0.01
    assert np.median(np.abs(found.y - truth) / np.maximum(own, 0.005)) < 0.5
    slack = 2e-3 * np.abs(truth).mean() if has(NOISES) else 0  # The error of the truth itself.
    assert ((found.y_lower - slack <= truth) & (truth <= found.y_upper + slack)).mean() > 0.8


def test_vecchias_solver_refuses_a_trend(square):
    with pytest.raises(sd.InputError, match="trend"):
        sd.Study(square, model="vecchia-kriging", trend="linear")
