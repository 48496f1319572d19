"""Mixtures, events and the classifier of failed runs, on models whose answers are known."""

import numpy as np
import pytest
import torch
from scipy import stats

import seqdesign as sd
from seqdesign.goals import OutputScale
from seqdesign.quantities import Crashes, Event, Interval, Mixture, Output

POINTS = np.random.default_rng(1).random((6, 2))
CPU = torch.device("cpu")


def output(wavy, kernel, sign=1):
    X, Y = wavy
    return Output(sd.models.Kriging(X[:12], sign * Y[:12], kernel).fit(), OutputScale(), CPU)


def test_a_mixture_has_one_distribution_in_its_predictions_probabilities_and_draws(wavy):
    mixture = Mixture(output(wavy, "gaussian"), output(wavy, "matern32"), 0.2)
    found, drawn = mixture.predict(POINTS), mixture.draws(POINTS, 100_000, np.random.default_rng(0))
    assert found.sd == pytest.approx(drawn.std(axis=0), rel=0.02)
    assert found.sd == pytest.approx(mixture.moments(POINTS)[1], rel=1e-3)
    for bound, share in ((found.lower, 0.025), (found.upper, 0.975)):
        assert mixture.cdf(POINTS, bound) == pytest.approx([share] * 6, abs=1e-4)
        assert (drawn < bound).mean(axis=0) == pytest.approx([share] * 6, abs=0.003)


@pytest.mark.parametrize("needs_all", [True, False])
@pytest.mark.parametrize("is_outside", [True, False])
def test_an_events_margin_probability_and_draws_agree(wavy, needs_all, is_outside):
    first, second = output(wavy, "matern32"), output(wavy, "matern52", -1)
    event = Event([Interval(first, -0.5, 0.8), Interval(second, -np.inf, 0)], needs_all, is_outside)
    a, b = (stats.norm(*each.moments(POINTS)) for each in (first, second))
    each = np.abs(is_outside - np.array([a.cdf(0.8) - a.cdf(-0.5), b.cdf(0)]))
    true = each.prod(axis=0) if needs_all else 1 - (1 - each).prod(axis=0)
    assert event.probability(POINTS) == pytest.approx(true)
    drawn = event.draws(POINTS, 20_000, np.random.default_rng(0))
    assert drawn.mean(axis=0) == pytest.approx(true, abs=0.015)
    happens, wrong = event.classify(POINTS)
    assert happens.tolist() == (event.margin(POINTS) > 0).tolist()
    assert wrong == pytest.approx(np.abs(happens - true))


def test_draws_that_err_together_break_two_like_limits_no_more_often_than_one(wavy):
    quantity, point = output(wavy, "matern52"), POINTS[:1]
    below_its_mean = Interval(quantity, -np.inf, quantity.mean(point).item())
    event, rng = Event([below_its_mean] * 2), np.random.default_rng(0)
    assert event.draws(point, 4000, rng).mean() == pytest.approx(0.25, abs=0.03)
    assert event.draws(point, 4000, rng, together=True).mean() == pytest.approx(0.5, abs=0.03)


def crashes(square, fails):
    points = square.domain.sample(60, np.random.default_rng(0))
    has_failed = fails(points)
    return Crashes(points[~has_failed], points[has_failed], square.domain, CPU)


@pytest.mark.parametrize("accidents", [0, 0.1])
def test_a_region_that_fails_is_found_also_among_accidents(square, accidents):
    rng = np.random.default_rng(2)
    found = crashes(square, lambda x: (x[:, 0] > 0.7) | (rng.random(len(x)) < accidents))
    grid = square.domain.sample(1024, rng)
    assert found.test(grid)[grid[:, 0] > 0.8].mean() > 0.9
    assert found.test(grid)[grid[:, 0] < 0.6].mean() < 0.1


def test_scattered_failures_mark_nothing(square):
    rng = np.random.default_rng(0)
    assert crashes(square, lambda x: rng.random(len(x)) < 0.15).test is None
