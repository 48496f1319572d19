"""A study finds out what kind of noise it has, and answers about the mean."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd

GRID = np.linspace(0.02, 0.98, 49)


def wave(x):
    return np.exp(1 + np.sin(4 * x))


def chance(x):
    return stats.norm.cdf(8 * (x - 0.5))


KINDS = {
    "normal": (wave, lambda rng, x: rng.normal(wave(x), 0.5)),
    "heavy-tailed": (wave, lambda rng, x: wave(x) + rng.standard_t(2.5, np.shape(x))),
    "positive": (wave, lambda rng, x: wave(x) * rng.lognormal(-0.5, 1, np.shape(x))),
    "count": (wave, lambda rng, x: rng.negative_binomial(2, 2 / (2 + wave(x)))),
    "pass-fail": (chance, lambda rng, x: rng.random(np.shape(x)) < chance(x)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_kind_is_named_and_the_bounds_hold_the_mean(kind, told):
    mean, draw = KINDS[kind]
    studies = [told(draw, each=40, seed=seed) for seed in range(3)]
    found, truth = pd.concat(study.predict(GRID) for study in studies), np.tile(mean(GRID), 3)
    assert {study.outcome for study in studies} == {kind}
    assert np.mean((found.y_lower <= truth) & (truth <= found.y_upper)) > 0.8
    # The median of the lognormal runs would be 39% low.
    assert found.y.mean() == pytest.approx(mean(GRID).mean(), rel=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_unreplicated_passes_and_fails_give_a_probability_with_honest_bounds(seed, line):
    rng = np.random.default_rng(seed)
    x, grid = rng.random(300), np.linspace(0.2, 0.8, 61)
    study = sd.Study(line, sd.Contour(0.75), noisy=True, seed=0)
    study.tell(pd.DataFrame({"x": x, "y": 1.0 * (rng.random(300) < chance(x))}))
    found, everywhere = study.predict(grid), study.predict(GRID)
    assert np.mean((found.y_lower <= chance(grid)) & (chance(grid) <= found.y_upper)) > 0.6
    assert 0 <= everywhere.y_lower.min() < everywhere.y_upper.max() <= 1
    assert study.estimate().volume == pytest.approx(0.5 - stats.norm.ppf(0.75) / 8, abs=0.06)


def test_wild_runs_on_one_side_still_count_toward_the_mean(told):
    study = told(lambda rng, x: rng.normal(x, 0.1) - 10 * (rng.random(len(x)) < 0.1), each=50)
    assert study.predict(GRID).y.mean() == pytest.approx(0.5 - 1, abs=0.3)


def test_a_few_equal_replicates_do_not_make_a_point_certain(told):
    study = told(lambda rng, x: 2.5 * (rng.random(len(x)) < 0.8) - 1, points=15, each=3)
    found = study.predict(np.linspace(0, 1, 15))
    assert np.mean((found.y_lower <= 1) & (found.y_upper >= 1)) > 0.8
    assert found.y_noise_sd.min() > 0.3  # It is 1 everywhere.


@pytest.mark.parametrize("outcome", ["count", "pass-fail", "positive", None])
def test_outputs_that_are_all_zero_so_far_work(outcome, line):
    study = sd.Study(line, sd.Contour(0.5), 24, seed=0, noisy=True, outcome=outcome)
    with pytest.warns(sd.SeqDesignWarning):
        study.run(lambda x: 0.0)
    found = study.evidence.emulator.predict(GRID[:, None])
    assert len(study.runs) == 24
    assert 0 <= found.lower.min() <= found.upper.max() < np.inf
    assert study.estimate().volume == 0


@pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")
@pytest.mark.parametrize("kind", ["count", "heavy-tailed"])
def test_a_reopened_study_picks_the_points_of_an_unbroken_one(kind, line, tmp_path):
    def study(path=None):
        return sd.Study(line, sd.Contour(3), 50, seed=0, outcome=kind, path=path)

    def step(study):
        asked = study.ask()
        study.tell(asked.assign(y=KINDS[kind][1](np.random.default_rng(len(study.runs)), asked.x)))

    whole = study()
    while len(whole.runs) < 36:
        step(whole)
        step(study(tmp_path / "s.db"))
    assert study(tmp_path / "s.db").runs.x.tolist() == whole.runs.x.tolist()


@pytest.mark.parametrize("criterion", ["straddle", "echard-u", "targeted-imse", "vorobev"])
def test_any_criterion_works_on_the_latent_value(criterion, told):
    study = told(KINDS["pass-fail"][1], sd.Contour(0.5), criterion=criterion)
    assert study.ask(1).x.item() == pytest.approx(0.5, abs=0.12)


def test_new_runs_extend_a_large_fit_much_as_a_new_fit_would(told):
    study = told(KINDS["count"][1], sd.Contour(3), points=160, each=1)
    study.ask(1)
    study.tell(pd.DataFrame({"x": 0.755, "y": [3.0, 4, 2, 3] * 3}))
    asked = study.ask(1).x.item()
    assert min(abs(asked - root) for root in (0.025, 0.761)) < 0.1


def test_a_fraction_is_no_count_and_nothing_is_stored(line):
    study = sd.Study(line, outcome="count")
    with pytest.raises(sd.InputError, match=r"row 1.*2\.5.*whole numbers"):
        study.tell(pd.DataFrame({"x": [0.1, 0.2], "y": [1, 2.5]}))
    assert study.runs.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "counts"}, '"count"'),
        ({"outcome": "pass-fail", "goal": sd.Contour(2)}, "between 0 and 1"),
        ({"outcome": "count", "model": "kriging"}, "usual model"),
        ({"noisy": True, "transform": "log"}, 'outcome="positive"'),
    ],
)
def test_an_outcome_that_cannot_be_is_refused_with_its_cause(options, message, line):
    with pytest.raises(sd.InputError, match=message):
        sd.Study(line, **options)


def test_too_many_runs_are_refused_before_any_is_read(line):
    study = sd.Study(line, noisy=True)
    with pytest.raises(sd.InputError, match="1,000,000"):
        study.tell(pd.DataFrame({"x": 0.5, "y": np.zeros(1_000_001)}))


def test_log1p_suits_an_output_that_starts_at_zero(line):
    x = np.linspace(0, 1, 8)
    study = sd.Study(line, transform="log1p")
    study.tell(pd.DataFrame({"x": x, "y": np.expm1(9 * x)}))
    assert study.predict(GRID).y.to_numpy() == pytest.approx(np.expm1(9 * GRID), rel=0.02)
