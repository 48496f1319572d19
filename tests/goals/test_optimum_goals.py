import numpy as np
import pytest
from botorch.acquisition import AnalyticAcquisitionFunction, qLogNoisyExpectedImprovement
from scipy import stats
from scipy.spatial.distance import pdist

import seqdesign as sd
from seqdesign.space._quadrature import quadrature


def solved(name, **options):
    problem = sd.problems.get(name)
    return sd.Study(problem.space, problem.goal, problem.budget, seed=0, **options).run(problem)


def hill(x):
    return 2 - (x[0] - 0.3) ** 2 - (x[1] - 0.6) ** 2


@pytest.mark.parametrize("criterion", [None, "generalised-ei", "weighted-ei", "clustered-gei"])
@pytest.mark.parametrize(("goal", "sign"), [(sd.Maximum(), 1), (sd.Minimum(), -1)])
def test_the_best_point_is_found_in_either_direction(goal, sign, criterion, square):
    study = sd.Study(square, goal, 15, seed=0, criterion=criterion).run(lambda x: sign * hill(x))
    estimate = study.estimate()
    assert estimate.point == pytest.approx({"a": 0.3, "b": 0.6}, abs=0.02)
    assert sign * estimate.value == (sign * study.runs.y).max()
    assert estimate.interval == pytest.approx((2 * sign, 2 * sign), abs=2e-3)


def test_a_minimum_is_no_higher_than_a_run_that_the_model_smooths_over(square):
    points = sd.design(square, 60, seed=0)
    y = points.a + np.random.default_rng(0).normal(0, 0.3, 60)
    study = sd.Study(square, sd.Minimum(), 60, seed=0)
    study.tell(points.assign(y=y))
    assert study.estimate().interval[1] == y.min()


def test_the_last_run_goes_to_the_predicted_optimum(square):
    points = sd.design(square, 30, seed=0)
    study = sd.Study(square, sd.Maximum(), 31, seed=0)
    study.tell(points.assign(y=hill(points.to_numpy().T)))
    assert study.ask()[["a", "b"]].to_numpy()[0] == pytest.approx([0.3, 0.6], abs=3e-3)


def test_regret_is_measured_from_the_true_minimum():
    study = solved("branin-minimum")
    error = study.score(sd.problems.get("branin-minimum"))
    assert error.optimum == pytest.approx(0.397887, abs=1e-6)
    assert error.regret == pytest.approx(study.estimate().value - 0.397887, abs=1e-6)
    assert error.regret < 0.01


@pytest.mark.parametrize("criterion", [None, "clustered-gei", qLogNoisyExpectedImprovement])
@pytest.mark.filterwarnings("ignore")
def test_a_batch_does_not_bunch(criterion):
    problem = sd.problems.get("branin")
    study = sd.Study(problem.space, sd.Maximum(), 10, 10, 0, criterion).run(lambda x: -problem(x))
    study.budget = 14
    assert pdist(study.ask(4)[["x1", "x2"]]).min() > 0.3


def test_a_noisy_maximum_is_judged_by_the_mean_not_by_a_lucky_run(square):
    study = sd.Study(square, sd.Maximum(), 200, seed=0, noisy=True)
    estimate = study.run(lambda x, rng: rng.normal(hill(x), 0.05)).estimate()
    assert study._criterion.spec.factory is sd.criteria.KnowledgeGradient
    assert estimate.interval[0] < 2 < estimate.interval[1] < study.runs.y.max()
    assert study.score(hill).regret < 0.025  # Half the noise of one run.


def test_a_constrained_minimum_respects_the_other_outputs():
    estimate = solved("gramacy-constrained").estimate()
    assert estimate.feasible
    assert 0.5997 < estimate.value < 0.605


def test_a_small_feasible_region_is_looked_for(square):
    def simulate(x):
        return {"cost": x[0], "gap": np.hypot(x[0] - 0.8, x[1] - 0.2)}

    study = sd.Study(square, sd.Minimum(constraints={"gap": (None, 0.05)}), 5, 5, seed=0)
    with pytest.warns(sd.SeqDesignWarning, match="No run has met the constraints"):
        assert not study.run(simulate).estimate().feasible
    study.budget = 30
    assert study.run(simulate).estimate().value == pytest.approx(0.75, abs=0.01)


def test_fidelities_spend_a_cost_mostly_on_cheap_runs():
    study = solved("forrester")
    counts = study.runs.fidelity.value_counts()
    assert counts[0] + 10 * counts[1] == 90
    assert counts[0] > counts[1]
    assert study.estimate().value == pytest.approx(-6.02074, abs=0.02)
    assert study.estimate().point["fidelity"] == 1


def test_desirability_finds_the_compromise():
    estimate = solved("trade-off").estimate()
    assert estimate.point == pytest.approx({"x1": 0.5, "x2": 0.5}, abs=0.02)
    assert estimate.value == pytest.approx(0.875, abs=1e-3)


@pytest.mark.parametrize(
    ("goal", "x"),
    [(sd.MRobust(["w"], max_variance=0.25), 0.5), (sd.VRobust("w", max_mean=0.09), 0.7)],
)
def test_robust_designs_match_their_closed_forms(goal, x):
    problem = sd.problems.get("leaning-bowl")  # The mean is (x - 1)^2 and the variance x^2.
    study = sd.Study(problem.space, goal, 20, seed=0).run(problem)
    estimate = study.estimate()
    assert estimate.point == pytest.approx({"x": x}, abs=0.005)
    assert (estimate.mean, estimate.variance) == pytest.approx(((x - 1) ** 2, x**2), abs=0.005)
    assert study.score(problem).optimum == pytest.approx(0.25 if x == 0.5 else 0.49, abs=1e-3)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_the_environment_rule_has_the_inputs_moments(count):
    laws = [
        stats.norm(1, 2),
        stats.uniform(0, 3),
        stats.randint(1, 4),
        stats.gamma(9),
        stats.norm(),
    ][:count]
    space = sd.Space({f"w{k}": law for k, law in enumerate(laws)})
    nodes, weights = quadrature(space.domain)
    total, tolerance = space.from_unit(nodes).sum(axis=1), 0.1 if count == 5 else 1e-3
    assert weights @ total == pytest.approx(sum(law.mean() for law in laws), rel=tolerance)
    variance = np.cov(total, aweights=weights, ddof=0)
    assert variance == pytest.approx(sum(law.var() for law in laws), rel=tolerance)


class Undefined(AnalyticAcquisitionFunction):
    def forward(self, X):
        return X.sum((-1, -2)) * np.nan


@pytest.mark.parametrize(
    ("goal", "criterion", "message"),
    [
        (sd.Contour(1), "ei", '"ei" needs "best_f"'),
        (sd.Minimum(), "sur", '"sur" needs "level"'),
        (sd.Contour(1), "quantile-ei", '"quantile-ei" does not suit this "contour" goal'),
        (sd.Minimum(constraints={"c": (0, 1)}), "ei", 'ignores its "constraints"'),
        (sd.Minimum(constraints={"c": (0, 1)}), qLogNoisyExpectedImprovement, "of one model"),
        (sd.Surface(), Undefined, "Undefined returned NaN"),
    ],
)
def test_an_unsuitable_criterion_is_named_before_any_run(goal, criterion, message, square):
    calls = []
    with pytest.raises(sd.PluginError, match=message):
        sd.Study(square, goal, 10, criterion=criterion).run(calls.append)
    assert not calls


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Minimum(constraints={"c": (2, 1)}), "lower below the upper"),
        (lambda: sd.Minimum(fidelity="a"), "Give both"),
        (lambda: sd.Minimum(fidelity="a", costs=[1, 5]), "must be an Integer"),
        (lambda: sd.MRobust(["c"], 1), 'Unknown input "c"'),
        (lambda: sd.VRobust(["a", "b"], 1), "at least one to control"),
        (lambda: sd.Desirability({"y": (1, 3, 2)}), "increasing"),
    ],
)
def test_bad_goals_are_named(make, message, square):
    with pytest.raises(sd.InputError, match=message):
        sd.Study(square, make(), 20)
