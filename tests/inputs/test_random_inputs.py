"""Distributions as people state them, dependent inputs, and failures with several limits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqdesign as sd

NORMALS = {"a": stats.norm(), "b": stats.norm()}


def drawn(inputs, **options):
    space = sd.Space(inputs, **options)
    return space.table(space.domain.sample(2**15, np.random.default_rng(0)))


@pytest.mark.parametrize("name", ["normal", "lognormal", "gamma", "weibull", "gumbel", "uniform"])
def test_a_mean_and_an_sd_are_those_of_the_input_itself(name):
    law = sd.distribution(name, mean=10, sd=2)
    assert (law.mean(), law.std()) == pytest.approx((10, 2))


HISTOGRAM = stats.rv_histogram(([1, 3], [0, 1, 2]), density=False)
STATED = [
    ({"distribution": "uniform", "low": 100, "high": 300}, stats.uniform(100, 200)),
    ({"distribution": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    ({"nominal": 10, "tolerance": "6%"}, stats.norm(10, 0.2)),
    ({"distribution": "uniform", "nominal": 10, "tolerance": 1}, stats.uniform(9, 2)),
    ({"distribution": "norm", "mean": 1, "cv": 2, "low": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    (
        {"distribution": "beta", "low": 0, "high": 2, "mean": 1, "sd": 0.2**0.5},
        stats.beta(2, 2, 0, 2),
    ),
    ({"distribution": "loguniform", "low": 1, "high": 9}, stats.loguniform(1, 9)),
    (stats.Normal(mu=3, sigma=2), stats.norm(3, 2)),
    (stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
    (HISTOGRAM, HISTOGRAM),
]


@pytest.mark.parametrize(("given", "law"), STATED)
def test_each_way_to_state_a_distribution_samples_it(given, law):
    assert stats.kstest(drawn({"x": given}).x, law.cdf).statistic < 1e-3


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("normal", {"low": 1, "high": 2}, "only cut it off"),
        ("lognormal", {"mean": -1, "sd": 1}, "above 0"),
        ("uniform", {"low": 3, "high": 1}, "must be below"),
        ("uniform", {"low": 1, "high": 3, "scale": 3}, "follows from"),
        ("normal", {"mean": 1}, '"sd" is missing'),
        ("normal", {"mean": 1, "sigma": 1}, 'Unknown key "sigma"'),
    ],
)
def test_a_distribution_that_is_not_decided_is_refused(name, given, message):
    with pytest.raises(sd.InputError, match=message):
        sd.distribution(name, **given)


@pytest.mark.parametrize("values", [[0, 1, 5, 10], [0.5, 1.5, 2.5, 3.5]])
def test_a_discrete_distribution_is_run_only_at_its_values(values):
    law = stats.rv_discrete(values=(values, [0.1, 0.2, 0.3, 0.4]))()
    study = sd.Study(sd.Space({"m": law, "a": (0, 1)}), sd.Minimum(), budget=14, seed=0)
    with pytest.warns(sd.SeqDesignWarning, match='chooses "m"'):
        study.run(lambda m, a: (m - 3.2) ** 2 + (a - 0.3) ** 2)
    assert set(study.runs.m) <= set(values)
    assert study.estimate().point["m"] == min(values, key=lambda m: abs(m - 3.2))
    assert drawn({"m": law}).m.mean() == pytest.approx(law.mean(), rel=1e-3)


def test_a_correlation_is_that_of_the_inputs_themselves():
    inputs = {"a": stats.lognorm(0.6), "b": (0, 1), "c": stats.poisson(2)}
    found = drawn(inputs, correlation={("a", "b"): 0.7, ("c", "b"): -0.4}).corr()
    assert (found.a.b, found.b.c, found.a.c) == pytest.approx((0.7, -0.4, 0), abs=0.01)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({("a", "b"): 0.9, ("b", "c"): 0.7, ("a", "c"): -0.7}, "not positive definite"),
        ({("a", "c"): 0.9}, "allow only -0.76"),
        ({("a", "b"): 1.2}, "between -1 and 1"),
        ({("a", "bb"): 0.2}, 'Did you mean "b"'),
    ],
)
def test_an_impossible_correlation_is_refused_with_its_cause(correlation, message):
    with pytest.raises(sd.InputError, match=message):
        sd.Space(NORMALS | {"c": stats.lognorm(1)}, correlation=correlation)


@pytest.mark.parametrize("is_sample", [False, True])
def test_dependent_inputs_get_their_own_indices_and_effects(is_sample):
    space = sd.Space(NORMALS, correlation={("a", "b"): 0.8})
    if is_sample:
        rows = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 8000)
        space = sd.Space({"a": (-6, 6), "b": (-6, 6)}, candidates=rows)
    study = sd.Study(space, budget=12, seed=0).run(lambda a, b: a - 2 * b)
    # The variance is 1.8. Given a, the mean is -0.6 a; given b, it is -1.2 b.
    found = study.sensitivity().indices
    assert found["first"].tolist() == pytest.approx([0.2, 0.8], abs=0.03)
    assert found.total.tolist() == pytest.approx([0.2, 0.8], abs=0.03)
    assert found.shapley.tolist() == pytest.approx([0.2, 0.8], abs=0.03)
    effect = study.effect("a")[3:-3]
    assert np.polyfit(effect.a, effect.y, 1) == pytest.approx([-0.6, 0], abs=0.06)


def test_an_idle_input_shares_in_the_effect_of_one_that_it_follows():
    a, c = np.random.default_rng(0).uniform(-1, 1, (2, 4000))
    rows = pd.DataFrame({"a": a, "b": a**2, "c": c})  # Dependent, though uncorrelated.
    space = sd.Space(dict.fromkeys("abc", (-1, 1)), candidates=rows)
    study = sd.Study(space, budget=16, seed=0).run(lambda a, b, c: b)
    found = study.sensitivity().indices
    assert found.shapley.tolist() == pytest.approx([0.5, 0.5, 0], abs=0.04)


def test_repeated_rows_of_a_sample_keep_their_weight():
    rows = np.random.default_rng(0).normal(size=(20000, 2)).round(1)
    space = sd.Space({"a": (-6, 6), "b": (-6, 6)}, candidates=rows)
    study = sd.Study(
        space, sd.Failure(above=3.05), 15, seed=0, rule_out=["rounding", "limits"]
    ).run(np.sum)
    assert study.estimate().value == pytest.approx(np.mean(rows.sum(axis=1) > 3.05), rel=0.01)
    assert study.estimate().caveats == ()


TAILS = stats.norm.sf([3, 2.8, 2])
FAILURES = {
    "two-sided": (sd.Failure(above=3, below=-2.8, output="p"), TAILS[0] + TAILS[1]),
    "any": (
        sd.Failure(above={"p": 3}, below={"p": -2.8, "q": np.exp(-2)}),
        1 - (1 - TAILS[0] - TAILS[1]) * (1 - TAILS[2]),
    ),
    "all": (sd.Failure(above={"p": 2}, below={"q": np.exp(-2)}, fails="all"), TAILS[2] ** 2),
}


@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_with_several_limits_has_its_closed_form(name):
    def simulate(a, b):
        return {"p": (a + b) / 2**0.5, "q": np.exp((a - b) / 2**0.5)}

    goal, truth = FAILURES[name]
    study = sd.Study(sd.Space(NORMALS), goal, 18, seed=0).run(simulate)
    found = study.estimate()
    assert found.value == pytest.approx(truth, rel=0.03)
    assert found.interval[0] <= truth <= found.interval[1]


def test_single_runs_outside_a_specification_count_on_both_sides():
    x, rng = np.linspace(0, 1, 20).repeat(100), np.random.default_rng(0)
    goal = sd.Failure(above=2, below=-1.5, of="run")
    study = sd.Study(sd.Space({"x": (0, 1)}), goal, 3000, seed=0, noisy=True)
    study.tell(pd.DataFrame({"x": x, "y": rng.normal(size=len(x))}))
    assert study.estimate().value == pytest.approx(stats.norm.sf([2, 1.5]).sum(), rel=0.15)
    assert len(study.ask(1)) == 1


def test_limits_that_leave_nothing_safe_are_refused():
    with pytest.raises(sd.InputError, match="Every value is above 1 or below 5"):
        sd.Failure(above=1, below=5)
