"""Statistics over skewed inputs lie within their intervals, against closed forms."""

import numpy as np
import pytest
import torch
from scipy import stats

import seqdesign as sd
from seqdesign.quantities import AtFidelity, Formula, MeanOver, QuantileOver, VarianceOver
from seqdesign.quantities._environment import Refinement
from seqdesign.space import REACH, Environment

AT = np.array([[0.3]])


def lognormals(count, spread):
    names = [f"w{k}" for k in range(count)]
    return sd.Space({"a": (0, 1)} | dict.fromkeys(names, stats.lognorm(spread))), names


def formula(space, function):
    values = function(space.domain.sample(64, np.random.default_rng(0)))
    return Formula(function, space, values, torch.device("cpu"))


def refinement(seed):
    return Refinement(np.array([[0.0], [1.0]]), (512, 2048, 8192), seed)


@pytest.mark.parametrize("count", [1, 2, 4, 6, 30])
def test_the_error_of_the_quadrature_is_small_and_in_the_interval(count):
    # The product of the inputs is lognormal, with the same spread however many there are.
    space, names = lognormals(count, spread := 1.2 / count**0.5)
    law, environment = stats.lognorm(1.2, scale=1.3), Environment(space, names)
    product = formula(
        space, lambda x: (1 + x[:, 0]) * np.exp(2 * REACH * spread * (x[:, 1:] - 0.5).sum(axis=1))
    )
    is_within = []
    for seed in range(3):
        finer = {"refinement": refinement(seed)}
        for quantity, true in [
            (MeanOver(product, environment, **finer), law.mean()),
            (VarianceOver(product, environment, **finer), law.var()),
            (QuantileOver(product, environment, 0.99, **finer), law.ppf(0.99)),
        ]:
            found = quantity.predict(AT)
            assert found.upper - found.lower < 0.12 * true
            assert abs(found.value - true) < 3 * found.sd
            is_within.append(found.lower <= true <= found.upper)
    assert np.sum(is_within) >= 8


def test_the_error_of_the_quadrature_is_in_the_draws_and_the_probabilities_too():
    space, names = lognormals(8, 0.8)
    total = formula(space, lambda x: x[:, 0] + np.exp(11.2 * (x[:, 1:] - 0.5)).max(axis=1))
    mean = MeanOver(total, Environment(space, names), refinement=refinement(0))
    points = np.array([[0.2], [0.8]])
    centre, sd = mean.moments(points)
    drawn = mean.draws(points, 4000, np.random.default_rng(0))
    assert sd.min() > 1e-4
    assert drawn.std(axis=0) == pytest.approx(sd, rel=0.05)
    assert np.corrcoef(drawn.T)[0, 1] > 0.99  # Both designs have the same nodes.
    assert mean.cdf(points, centre + sd) == pytest.approx([stats.norm.cdf(1)] * 2)


def test_a_tail_that_a_few_nodes_would_miss_is_counted():
    names = list("uvwx")
    space = sd.Space({"a": (0, 1)} | dict.fromkeys(names, stats.norm()))
    excess = formula(space, lambda x: 0.01 * x[:, 0] + np.maximum(14 * x[:, 1] - 9.5, 0))
    found = MeanOver(excess, Environment(space, names), refinement=refinement(0)).predict(AT)
    true = 0.003 + stats.norm.pdf(2.5) - 2.5 * stats.norm.sf(2.5)
    assert found.lower < true < found.upper < 1.02 * true


def test_quantities_nest():
    whole = sd.Space({"a": (0, 1), "mesh": sd.Fidelity({"c": 0.1, "f": 1}), "u": stats.norm()})
    load = formula(whole, lambda x: x[:, 0] + (1 + x[:, 1]) * 14 * (x[:, 2] - 0.5))
    environment = Environment(whole.holding("mesh", "f"), ["u"])
    found = QuantileOver(AtFidelity(load, 1), environment, 0.9, refinement=refinement(0))
    assert found(AT) == pytest.approx(stats.norm.ppf(0.9, 0.3, 2), abs=0.01)


def test_the_least_mean_over_six_loads_is_in_its_interval():
    space, loads = lognormals(6, 0.8)
    study, runs = (
        sd.Study(space, sd.Minimum(environment=loads), seed=0),
        sd.design(space, 60, "lhs", seed=0),
    )
    study.tell(runs.assign(y=(runs.a - 0.5) ** 2 + runs[loads].sum(axis=1)))
    low, high = study.estimate().interval
    assert low <= 6 * np.exp(0.32) <= high < low + 0.1


def test_a_limit_on_a_mean_with_a_heavy_tail_is_met():
    factors = [f"f{k}" for k in range(6)]
    space = sd.Space({"area": (1, 3)} | dict.fromkeys(factors, stats.lognorm(0.15)))
    goal = sd.Minimum("mass", constraints={"damage": (None, 1)}, environment=factors)
    study, runs = (
        sd.Study(space, goal, seed=0, formulas={"mass": "7.8 * area"}),
        sd.design(space, 40, "lhs", seed=0),
    )
    study.tell(runs.assign(damage=(runs[factors].prod(axis=1) / runs.area) ** 5))
    area = study.estimate().point["area"]
    said, true = study.predict({"area": [area]}).iloc[0], np.exp(3 * 0.75**2) / area**5
    assert 0.9 < true <= 1
    assert said.damage_lower <= true <= said.damage_upper


def test_the_least_variance_over_six_factors_is_in_its_interval():
    factors = [f"f{k}" for k in range(6)]
    space = sd.Space({"area": (1, 3)} | dict.fromkeys(factors, stats.lognorm(0.1)))
    study, runs = (
        sd.Study(space, sd.VRobust(factors, 10), seed=0),
        sd.design(space, 80, "lhs", seed=0),
    )
    study.tell(runs.assign(y=runs[factors].prod(axis=1) ** 3 * (1 + (runs.area - 2) ** 2)))
    found = study.estimate()
    assert found.point["area"] == pytest.approx(2, abs=0.02)
    assert found.interval[0] <= stats.lognorm(0.54**0.5).var() <= found.interval[1] < 1.3


def test_the_average_over_scattered_inputs_heeds_the_constraints_on_them():
    part = sd.Real(0, 1, scatter=0.05)
    space = sd.Space({"a": part, "b": part}, ["a + b >= 1"])
    study, runs = sd.Study(space, sd.Minimum(), seed=0), sd.design(space, 20, seed=0)
    study.tell(runs.assign(y=runs.a * runs.b))
    # The mean of a * b over the upper triangle of the unit square.
    assert study.integral().value == pytest.approx(5 / 12, abs=0.003)
