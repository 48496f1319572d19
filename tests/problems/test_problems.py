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
