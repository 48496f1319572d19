"""Quantiles and tails of one run, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import seqdesign as sd

POINTS = np.array([0.2, 0.5, 0.8])
LAWS = {
    "normal": lambda x: stats.norm(-x, 0.2 + x),
    "exponential": lambda x: stats.expon(scale=1 + 3 * x),
    "skewed down": lambda x: stats.gumbel_l(x - 5, 1),
    "count": lambda x: stats.poisson(3 + 20 * x),
}


def runs_of(law):
    return lambda rng, x: law(x).rvs(random_state=rng)


@pytest.mark.parametrize("name", LAWS)
def test_a_runs_quantiles_follow_its_skew(name, told):
    found = told(runs_of(LAWS[name]), each=150).predict(POINTS, quantiles=[0.05, 0.95])
    law = LAWS[name](POINTS)
    for p in (0.05, 0.95):
        assert (np.abs(found[f"y_q{p}"] - law.ppf(p)) <= 0.3 * law.std()).all()


def test_the_contour_of_a_percentile_is_found_and_is_not_that_of_the_mean():
    queue = sd.problems.get("mm1-customer")
    study = sd.Study(queue.space, sd.Contour(6, quantile=0.95), 500, 6, 0, replications=50)
    found = study.run(queue).estimate()
    truth = 1 - np.log(20) / 6
    assert found.points.rate.to_numpy() == pytest.approx([truth], abs=0.06)
    assert found.volume_interval[0] <= (0.9 - truth) / 0.6 <= found.volume_interval[1]
    assert "0.95 quantile" in found.summary


@pytest.mark.parametrize(("goal", "sign", "p"), [(sd.Minimum, 1, 0.9), (sd.Maximum, -1, 0.1)])
def test_the_best_quantile_is_where_runs_are_steady_too(goal, sign, p, told):
    def draw(rng, x):
        return sign * rng.normal(4 * (x - 0.7) ** 2, 0.1 + 2 * x)

    found, best = told(draw, goal(quantile=p), each=150).estimate(), 0.7 - 1.2816 / 4
    assert found.point["x"] == pytest.approx(best, abs=0.13)
    assert found.interval[0] <= sign * (4 * (best - 0.7) ** 2 + 1.2816 * (0.1 + 2 * best))
    assert sign * (4 * (best - 0.7) ** 2 + 1.2816 * (0.1 + 2 * best)) <= found.interval[1]


def test_a_surface_of_a_quantile_has_bounds_of_its_own(told):
    law = LAWS["exponential"]
    found = told(runs_of(law), sd.Surface(quantile=0.9), each=100).predict(POINTS)
    assert (found.y_quantile_lower < law(POINTS).ppf(0.9)).all()
    assert (found.y_quantile_upper > law(POINTS).ppf(0.9)).all()
    assert found.y.to_numpy() == pytest.approx(law(POINTS).mean(), rel=0.1)


def test_a_tail_of_runs_counts_the_noise_with_the_inputs(told):
    def tail(level):
        return integrate.quad(lambda x: LAWS["exponential"](x).sf(level), 0, 1)[0]

    questions = {
        sd.Failure(above=8, of="run"): tail(8),
        sd.Failure(below=0.2, of="run"): 1 - tail(0.2),
        sd.Quantile(0.97, of="run"): optimize.brentq(lambda level: tail(level) - 0.03, 1, 30),
    }
    for goal, truth in questions.items():
        study = told(runs_of(LAWS["exponential"]), goal, each=100)
        found = study.estimate()
        assert found.interval[0] <= truth <= found.interval[1]
        assert found.value == pytest.approx(truth, rel=0.2)
        assert len(study.ask(1)) == 1


def test_a_quantile_too_extreme_for_the_runs_gets_a_caveat(told):
    study = told(runs_of(LAWS["exponential"]), sd.Contour(15, quantile=0.999), each=10)
    assert any("too extreme for 200 runs" in caveat for caveat in study.estimate().caveats)
    assert "too extreme" in study.diagnostics().warning
    rare = told(runs_of(LAWS["exponential"]), sd.Failure(above=40, of="run"), each=10)
    assert any("too extreme" in caveat for caveat in rare.estimate().caveats)


@pytest.mark.parametrize(
    "goal", [sd.Contour(1, quantile=0.9), sd.Minimum(quantile=0.9), sd.Quantile(0.9, of="run")]
)
def test_a_question_about_runs_needs_a_noisy_study(goal, line):
    with pytest.raises(sd.InputError, match="noisy=True"):
        sd.Study(line, goal)


def test_a_percentage_is_not_a_quantile():
    with pytest.raises(sd.InputError, match=r"quantile.*95"):
        sd.Contour(1, quantile=95)
    with pytest.raises(sd.InputError, match='"mean" or "run"'):
        sd.Failure(above=1, of="runs")
