import numpy as np
import pytest
from scipy import stats

import seqdesign as sd
from seqdesign.analysis import Population, tail_population


def normal_space(dim):
    return sd.Space({f"x{k}": stats.norm() for k in range(dim)})


@pytest.mark.parametrize("dim", [2, 10])
def test_a_two_sided_tail_of_one_in_a_million_is_sampled_to_a_few_percent(dim):
    space = normal_space(dim)

    def margin(points):
        return np.abs(space.from_unit(points).sum(axis=1)) / dim**0.5 - stats.norm.isf(5e-7)

    population = tail_population([margin], space.domain, 2**15, np.random.default_rng(0))
    assert population.weights @ (margin(population.points) > 0) == pytest.approx(1e-6, rel=0.05)


def test_points_in_doubt_keep_the_weight_of_the_doubtful_zone(square):
    study = sd.Study(square, sd.Contour(0), 6, 6, 0).run(lambda x: np.sin(5 * x[0]) * x[1])
    emulator, rng = study.evidence.emulator, np.random.default_rng(0)
    whole = Population.of(square.domain, 4096, rng)
    part = whole.in_doubt(lambda points: np.divide(*emulator.moments(points)), 500, rng)
    whole_sum, part_sum = (
        p.weights @ (np.abs(emulator.mean(p.points)) < 0.3) for p in (whole, part)
    )
    assert len(part.points) == 500
    assert part_sum == pytest.approx(whole_sum, rel=0.15)


@pytest.mark.parametrize("probability", [0.3, 1e-3, 1e-6])
@pytest.mark.parametrize("side", ["above", "below"])
def test_a_failure_probability_is_found_to_within_the_width_of_its_interval(side, probability):
    space = sd.Space({"load": stats.lognorm(0.3), "strength": stats.lognorm(0.4)})
    ratio = stats.lognorm(0.5)
    goal = sd.Failure(**{side: (ratio.isf if side == "above" else ratio.ppf)(probability)})
    estimate = sd.Study(space, goal, 18, seed=0).run(lambda x: x[0] / x[1]).estimate()
    assert estimate.value == pytest.approx(probability, rel=0.02)
    assert abs(estimate.value - probability) <= np.ptp(estimate.interval) < probability / 5


@pytest.mark.slow
def test_the_interval_is_wide_while_the_model_is_poor():
    problem = sd.problems.get("four-branch")
    study, widths = sd.Study(problem.space, problem.goal, 20, 12, seed=0), []
    for study.budget in (20, 60):
        low, high = study.run(problem).estimate().interval
        widths.append(high - low)
    assert low < 4.46e-3 < high
    assert widths[1] < widths[0] / 3
    assert study.score(problem).truth == pytest.approx(4.46e-3, rel=0.005)


@pytest.mark.parametrize("p", [1e-4, 0.5, 0.95])
def test_a_quantile_of_a_sum_of_gammas_is_that_of_a_gamma(p):
    space = sd.Space({"a": stats.gamma(2), "b": stats.gamma(3)})
    estimate = sd.Study(space, sd.Quantile(p), 25, seed=0).run(np.sum).estimate()
    assert estimate.value == pytest.approx(stats.gamma(5).ppf(p), rel=0.005)
    assert estimate.interval[0] <= stats.gamma(5).ppf(p) <= estimate.interval[1]


def test_bounded_discrete_and_plain_inputs_mix():
    space = sd.Space({"n": stats.poisson(3), "share": stats.beta(2, 5), "u": (0, 1)})
    study = sd.Study(space, sd.Failure(above=6), 30, seed=0).run(lambda x: x[0] + x[1] * x[2])
    assert study.runs.n.dtype.kind == "i"
    low, high = study.estimate().interval
    assert low <= stats.poisson(3).sf(5) <= high < 2 * low


def test_a_failure_that_no_run_reaches_is_said_so(square):
    with pytest.warns(sd.SeqDesignWarning, match="No run has crossed"):
        study = sd.Study(square, sd.Failure(above=50), 10, seed=0).run(np.sum)
    assert study.estimate().value == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Failure(), "Give at least one"),
        (lambda: sd.Failure(above=1, below=1), "Every value is above"),
        (lambda: sd.Quantile(95), "between 0 and 1"),
        (lambda: sd.Space({"x": stats.norm}), "frozen distribution"),
        (lambda: sd.Space({"x": stats.norm(0, -1)}), "not valid"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(sd.InputError, match=message):
        make()
