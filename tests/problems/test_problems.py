import math

import numpy as np
import pytest
from scipy.stats import qmc

from seqdesign import problems


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("bilinear", [0.5, 0.4], 1.1),
        ("goldstein-price", [0, -1], 3),
        ("goldstein-price", [1.2, 0.8], 840),
        ("branin", [math.pi, 2.275], 0.397887),
        ("branin", [-math.pi, 12.275], 0.397887),
        ("levy", [1] * 6, 0),
        ("levy", [-1] * 6, 24),
    ],
)
def test_known_values(name, x, value):
    assert problems.get(name)(x) == pytest.approx(value, abs=1e-6)


def test_levy_as_printed_leaves_the_last_term_unsquared():
    assert problems.get("levy", squared=False)([-1] * 6) == pytest.approx(18)


def test_a_tenth_of_goldstein_price_is_above_its_level():
    points = 4 * qmc.Sobol(2, rng=0).random(2**15) - 2
    share = (problems.get("goldstein-price").truth(points) > 1.5e5).mean()
    assert share == pytest.approx(0.098, abs=1e-3)


@pytest.mark.parametrize(("rates", "service"), [([1.5, 0], 3), ([0, 2.8], 4)])
def test_one_queue_alone_waits_as_in_an_mm1_queue(rates, service):
    load = sum(rates) / service
    expected = load / (service - sum(rates))
    assert problems.get("two-queue")(rates)["delay"] == pytest.approx(expected, rel=0.06)


def test_the_two_queue_system_is_deterministic_and_its_candidates_stable():
    problem = problems.get("two-queue")
    assert problem([1, 2]) == problem([1, 2])
    assert problem([1, 2])["delay"] < 0.75 < problem([1.8, 2.7])["delay"]
    a, b = problem.space.candidates.to_numpy().T
    assert np.all((3 * a + b < 9) & (a + 2 * b < 8))


@pytest.mark.parametrize(
    ("name", "x", "mean", "sd"),
    [
        ("chen-zhou-1.1", [4], 2.75, 1 / 8),
        ("chen-zhou-1.2", [6], 2.5, 2),
        ("chen-zhou-2.1", [math.pi], 10, math.pi**0.5),
        ("chen-zhou-2.2", [math.pi / 2], 10 - math.pi / 2, (math.pi / 2) ** 0.5),
        ("chen-zhou-2.3", [math.pi], 10, math.pi**-0.5),
        # The asymptotic variance of an M/M/1 time average is 2 r (1 + r) / (1 - r)^4 / T.
        ("mm1", [0.5], 1, 0.024**0.5),
        ("mm1", [0.9], 9, None),
        ("inventory", [10, 10], 8.69789, None),
        ("inventory", [25, 30], 5.71586, None),
        ("inventory", [40, 50], 5.80098, None),
    ],
)
def test_noisy_simulations_average_to_their_closed_forms(name, x, mean, sd):
    problem, rng = problems.get(name), np.random.default_rng(0)
    runs = np.array([problem(x, rng) for _ in range(1000)])
    assert problem.truth(x) == pytest.approx(mean, abs=1e-5)
    assert runs.mean() == pytest.approx(mean, abs=3.5 * runs.std() / 1000**0.5)
    assert runs.std() == pytest.approx(sd or runs.std(), rel=0.1)


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("hartmann6", [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573], -3.32237),
        ("forrester", [0.757249, 1], -6.02074),
        ("ishigami", [math.pi / 2, math.pi / 2, 1], 8.1),
        ("borehole", [0.1, 25050, 89335, 1050, 89.55, 760, 1400, 10950], 70.8729),
        ("otl-circuit", [100, 47.5, 1.75, 1.85, 0.725, 175], 5.31062),
    ],
)
def test_published_values(name, x, value):
    assert problems.get(name)(x) == pytest.approx(value, abs=1e-4)


def test_a_heavier_weight_shortens_that_queues_delay():
    problem = problems.get("three-queue")
    first, second = problem([0.8, 0.1, 0.1]), problem([0.1, 0.8, 0.1])
    assert first["delay1"] < second["delay1"] / 2
    assert second["delay2"] < first["delay2"] / 2
