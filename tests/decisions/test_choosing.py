"""The best of a set of alternatives, and how sure that is."""

import numpy as np
import pytest
import torch
from scipy import stats

import seqdesign as sd
from seqdesign.criteria import KnowledgeGradient
from seqdesign.models import StochasticKriging

pytestmark = pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")


def layouts(count):
    return sd.Space({"k": sd.Choice(list(range(count)), ordered=False)})


def around(means):
    return lambda x, rng: means[int(x[0])] + rng.normal()


def test_each_of_thirty_is_tried_and_the_close_ones_get_the_runs():
    means = np.random.default_rng(0).permutation(30) * 0.25
    study = sd.Study(layouts(30), sd.Minimum(), 900, seed=0, noisy=True).run(around(means))
    counts = study.runs.k.value_counts().sort_index().to_numpy()[np.argsort(means)]
    assert study.estimate().point == {"k": means.argmin()}
    assert counts[:5].sum() >= 450
    assert counts[15:].max() <= 10


@pytest.mark.parametrize(("goal", "sign"), [(sd.Minimum, 1), (sd.Maximum, -1)])
@pytest.mark.parametrize("within", [None, 0.1])
def test_the_contenders_are_those_of_a_comparison_of_means(goal, sign, within):
    means, runs = sign * np.array([0.15, 0, 4, 6, 9, 12]), 100
    noise = stats.zscore(stats.norm.ppf((np.arange(runs) + 0.5) / runs), ddof=1)
    study = sd.Study(layouts(6), goal(within=within), seed=0, noisy=True)
    study.tell({"k": np.repeat(range(6), runs), "y": np.add.outer(means, noise).ravel()})
    found, error = study.estimate(), (2 / runs) ** 0.5
    first, second = found.contenders.iloc[0], found.contenders.iloc[1]
    assert found.probability_best == pytest.approx(
        stats.norm.cdf((0.15 + (within or 0)) / error), abs=0.03
    )
    assert (first.k, second.k, second.runs) == (1, 0, runs)
    assert [first.lower, first.upper] == pytest.approx([-0.196, 0.196], abs=0.03)
    expected = sign * 0.15 + error * np.array([0, -1.96, 1.96])
    assert second.filter(like="difference").tolist() == pytest.approx(expected, abs=0.04)


def test_it_stops_once_it_is_sure_enough_and_the_report_draws_the_contenders(tmp_path):
    study = sd.Study(layouts(5), sd.Minimum(within=0.2), 5000, seed=0, noisy=True)
    found = study.run(around([0.5, 0, 0.6, 1, 2])).estimate()
    assert found.point == {"k": 1}
    assert found.probability_best >= 0.95
    assert len(study.runs) < 500
    assert "sure to be best to within 0.2" in study.stop_reason
    assert "Contenders" in sd.report.write_html(study, tmp_path / "r.html").read_text("utf-8")


def test_a_level_that_lies_off_the_curve_can_be_best():
    k = np.repeat(range(20), 40)
    means = ((np.arange(20) - 8) / 8) ** 2 - 0.8 * (np.arange(20) == 11)
    study = sd.Study(sd.Space({"k": sd.Integer(0, 19)}), sd.Minimum(), seed=0, noisy=True)
    study.tell({"k": k, "y": np.random.default_rng(0).normal(means[k], 0.6)})
    assert study.estimate().point == {"k": 11}


def test_a_resumed_study_makes_the_runs_of_an_unbroken_one(tmp_path):
    def study(path=None):
        space = sd.Space({"k": sd.Integer(0, 7)})
        return sd.Study(space, sd.Minimum(), 90, seed=0, noisy=True, path=path)

    simulate = around(np.arange(8) / 4)
    whole = study().run(simulate).runs
    for _ in range(len(whole)):
        part = study(tmp_path / "s.db")
        if not len(asked := part.ask()):
            break
        part.tell(asked.assign(y=whole.y.to_numpy()[len(part.runs) - len(asked) : len(part.runs)]))
    assert part.runs.k.tolist() == whole.k.tolist()


def test_the_knowledge_gradient_is_the_mean_gain_of_simulated_runs():
    X, y = (
        torch.linspace(0, 1, 4).double()[:, None],
        torch.tensor([[0.3], [0], [1], [0.5]]).double(),
    )
    model = StochasticKriging(X, y, torch.full_like(y, 0.1), lengthscale=0.02).fit()
    mean, variance = (
        v.detach().numpy().ravel() for v in (model.posterior(X).mean, model.posterior(X).variance)
    )
    covariance = model.posterior(X).distribution.covariance_matrix.detach().numpy()
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    noise = model.noise_variance(X).detach().numpy().ravel() / 3
    moves = covariance / np.sqrt(variance + noise)[:, None]
    expected = [mean.min() - (mean + np.outer(z, move)).min(axis=1).mean() for move in moves]
    found = KnowledgeGradient(model, X, replications=3)(X[:, None]).detach().numpy()
    assert found == pytest.approx(expected, rel=0.05, abs=1e-5)


def test_equal_replicates_point_to_a_fixed_seed():
    def wait(x):
        return np.random.default_rng(1).exponential(1 / (1 - x[0]), 5).mean()

    study = sd.Study(sd.Space({"load": (0.2, 0.8)}), sd.Contour(2.5), 30, seed=0, noisy=True)
    assert any("seed" in caveat for caveat in study.run(wait).estimate().caveats)


def test_sensitivity_says_that_it_is_of_the_mean_and_how_much_is_noise(square):
    study = sd.Study(square, budget=400, seed=0, noisy=True)
    found = study.run(lambda x, rng: x[0] + 0.2 * x[1] + rng.normal()).sensitivity()
    assert found.noise_share == pytest.approx(1 / (1 + 1.04 / 12), abs=0.05)
    assert "mean" in found.summary
    assert f"{found.noise_share:.0%}" in found.summary


def test_without_noise_further_runs_must_bear_out_that_it_is_sure():
    study = sd.Study(sd.Space({"a": (0, 1)}), sd.Minimum(within=0.1), 30, 8, seed=0)
    assert study.run(lambda x: (x[0] - 0.4) ** 2).estimate().probability_best > 0.95
    assert 10 <= len(study.runs) < 30


def test_known_errors_limits_and_categories_work_together():
    def simulate(a, k, rng):
        y, w = 4 * (a - 0.4) ** 2 + 0.5 * len(k), a
        return {"y": rng.normal(y, 0.1), "w": rng.normal(w, 0.1), "y_se": 0.1, "w_se": 0.1}

    space = sd.Space({"a": sd.Real(0, 1, step=0.25), "k": sd.Choice(["p", "qq", "rrr"])})
    goal = sd.Minimum("y", constraints={"w": (None, 0.4)}, within=0.1)
    found = sd.Study(space, goal, 100, seed=0, noisy=True).run(simulate).estimate()
    assert found.point == {"a": 0.25, "k": "p"}
    assert "front" not in found.summary
