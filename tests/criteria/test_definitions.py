"""Each criterion against quadrature or simulation of its definition."""

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from scipy import stats
from scipy.spatial.distance import pdist

from seqdesign import criteria
from seqdesign.models import Kriging, MultiFidelityKriging

RNG = np.random.default_rng(0)
X, U, NEW = (torch.tensor(RNG.random((n, 2))) for n in (8, 30, 4))
Y = torch.sin(6 * X[:, :1]) + torch.cos(4 * X[:, 1:])
MODEL = Kriging(X, Y, lengthscale=0.2).fit()
OTHER = Kriging(X, X[:, :1] - X[:, 1:], lengthscale=0.15).fit()
AT = NEW.unsqueeze(-2)


def normals(model, points=NEW):
    posterior = model.posterior(points)
    pairs = zip(posterior.mean.view(-1).tolist(), posterior.variance.view(-1).tolist(), strict=True)
    return [stats.norm(mean, variance**0.5) for mean, variance in pairs]


def agrees(criterion, expected, rtol=1e-6, atol=1e-10):
    return np.allclose(criterion(AT).detach(), expected, rtol=rtol, atol=atol)


@pytest.mark.parametrize("power", [0, 1, 2, 5])
def test_generalised_ei(power):
    below = [n.expect(lambda y: (0.2 - y) ** power, ub=0.2) for n in normals(MODEL)]
    above = [n.expect(lambda y: (y - 0.2) ** power, lb=0.2) for n in normals(MODEL)]
    assert agrees(criteria.GeneralisedEI(MODEL, 0.2, power), below)
    assert agrees(criteria.GeneralisedEI(MODEL, 0.2, power, maximize=True), above)


def test_weighted_ei_weighs_the_mean_and_the_deviation():
    expected = [
        n.expect(lambda y, n=n: 0.8 * (0.2 - n.mean()) + 0.2 * (n.mean() - y), ub=0.2)
        for n in normals(MODEL)
    ]
    assert agrees(criteria.WeightedEI(MODEL, 0.2, weight=0.8), expected)


@pytest.mark.parametrize(("low", "high"), [(-0.1, 0.3), (-np.inf, 0.1), (0.1, np.inf)])
def test_constrained_ei(low, high):
    improvement = np.array([n.expect(lambda y: 0.2 - y, ub=0.2) for n in normals(MODEL)])
    chance = np.array([n.cdf(high) - n.cdf(low) for n in normals(OTHER)])
    assert agrees(criteria.ConstrainedEI(MODEL, 0.2, [(OTHER, low, high)]), improvement * chance)
    assert agrees(criteria.ConstrainedEI(MODEL, None, [(OTHER, low, high)]), chance)


@pytest.mark.parametrize(("power", "alpha"), [(1, 2), (1.5, 1), (2, 1.96), (5, 1.96)])
def test_percentile_ei_and_expected_feasibility(power, alpha):
    def expectation(normal):
        eps = alpha * normal.std()
        halves = [(0.3 - eps, 0.3), (0.3, 0.3 + eps)]
        return sum(
            normal.expect(lambda y: eps**power - abs(y - 0.3) ** power, lb=a, ub=b)
            for a, b in halves
        )

    expected = list(map(expectation, normals(MODEL)))
    assert agrees(criteria.PercentileEI(MODEL, 0.3, power, alpha), expected)
    assert power != 1 or agrees(criteria.ExpectedFeasibility(MODEL, 0.3), expected)


def test_targeted_mse_and_u():
    window = stats.norm(0.3, 0.2)
    targeted = [n.var() * n.expect(window.pdf) for n in normals(MODEL)]
    assert agrees(criteria.TargetedMSE(MODEL, 0.3, width=0.2), targeted)
    wrong_side = [min(n.cdf(0.3), n.sf(0.3)) for n in normals(MODEL)]
    assert agrees(criteria.EchardU(MODEL, 0.3), stats.norm.ppf(wrong_side))


def after_a_run(model, x):
    """The means and deviations at U after a run at x, for 4,000 equally likely results."""
    run = model.posterior(x[None], observation_noise=True)
    results = run.mean + run.variance.sqrt() * torch.tensor(
        stats.norm.ppf(np.arange(0.5, 4000) / 4000)
    )
    posterior = model.condition_on_observations(x[None], results.view(-1, 1, 1)).posterior(U)
    return posterior.mean[..., 0].numpy(), posterior.variance[..., 0].sqrt().numpy()


@torch.no_grad()
@pytest.mark.filterwarnings("ignore:Non-strict enforcement")
@pytest.mark.parametrize("model", [MODEL, SingleTaskGP(X, Y)])
def test_the_look_ahead_criteria_match_simulated_runs(model):
    before = normals(model, U)
    p, density, variance = np.array([(n.sf(0.3), n.pdf(0.3), n.var()) for n in before]).T
    # The Vorob'ev threshold gives a set of the expected size.
    threshold = np.sort(p)[::-1][round(p.sum()) - 1]

    def deviation(p):
        return np.where(p >= threshold, 1 - p, p).mean()

    expected = []
    for x in NEW:
        mean, sd = after_a_run(model, x)
        q = stats.norm.sf(0.3, mean, sd)
        targeted = np.average(variance - sd[0] ** 2, weights=density)
        expected.append((targeted, np.mean(p * (1 - p) - q * (1 - q)), deviation(p) - deviation(q)))
    targeted, sur, vorobev = np.array(expected).T
    assert agrees(criteria.TargetedIMSE(model, 0.3, U), targeted, rtol=1e-4)
    assert agrees(criteria.SUR(model, 0.3, U), sur, rtol=2e-3)
    assert agrees(criteria.VorobevDeviation(model, 0.3, U), vorobev, rtol=5e-3, atol=2e-5)


def test_desirability_ei():
    expected = []
    for first, second in zip(normals(MODEL), normals(OTHER), strict=True):
        a = np.interp(first.rvs(400_000, random_state=0), [-2, 1.5], [1, 0])
        b = np.interp(second.rvs(400_000, random_state=1), [-1, 0, 0.8], [0, 1, 0])
        expected.append(np.maximum(np.sqrt(a * b) - 0.3, 0).mean())
    ramps = [(MODEL, (1.5, -2)), (OTHER, (-1, 0, 0.8))]
    assert agrees(criteria.DesirabilityEI(MODEL, 0.3, ramps), expected, rtol=0.02, atol=3e-4)


@pytest.mark.parametrize("bound", [{"max_variance": 0.4}, {"max_mean": 0.3}])
def test_robust_ei(bound):
    nodes, weights = NEW.new_tensor([[0.1], [0.5], [0.9]]), NEW.new_tensor([0.25, 0.5, 0.25])
    expected = []
    for x in NEW:
        points = torch.cat([x[:1].expand(3, 1), nodes], dim=1)
        joint = MODEL.posterior(points).distribution
        draws = stats.multivariate_normal(joint.mean, joint.covariance_matrix).rvs(200_000, 0)
        mean = draws @ weights.numpy()
        variance = (draws - mean[:, None]) ** 2 @ weights.numpy()
        gain = (
            (1 - mean) * (variance <= 0.4)
            if "max_variance" in bound
            else (1 - variance) * (mean <= 0.3)
        )
        after = MODEL.condition_on_observations(x[None], Y[:1]).posterior(points).variance[:, 0]
        expected.append(gain.clip(0).mean() * (1 - after @ weights / (joint.variance @ weights)))
    criterion = criteria.RobustEI(MODEL, 1.0, ([1], nodes, weights), **bound)
    assert agrees(criterion, expected, rtol=0.08, atol=2e-3)


@torch.no_grad()
def test_augmented_ei():
    model = MultiFidelityKriging(torch.cat([X[:, :1], X[:, 1:].round()], 1), Y, noisy=True)
    points = torch.cat([NEW[:, :1], NEW.new_tensor([[0], [1], [0], [1]])], 1)
    expected = []
    for x in points:
        joint = model.posterior(torch.stack([x.new_tensor([x[0], 1]), x])).distribution
        covariance, top = (
            joint.covariance_matrix.numpy(),
            stats.norm(joint.mean[0].item(), joint.stddev[0].item()),
        )
        correlation = abs(covariance[0, 1]) / np.sqrt(covariance[0, 0] * covariance[1, 1])
        total = model.posterior(x[None], observation_noise=True).variance.item()
        repeating = 1 - np.sqrt(1 - covariance[1, 1] / total)
        improvement = top.expect(lambda y: 0.2 - y, ub=0.2)
        expected.append(improvement * correlation * repeating * (1 if x[1] else 5))
    found = criteria.AugmentedEI(model, 0.2, fidelity=1, costs=[2, 10])(points.unsqueeze(-2))
    assert found.numpy() == pytest.approx(expected, rel=1e-5)


def test_clustered_gei_scales_each_power_and_puts_a_batch_in_separate_basins():
    x = torch.linspace(0, 1, 13, dtype=torch.float64).unsqueeze(-1)
    model = Kriging(x, torch.cos(6 * np.pi * (x - 0.04)), lengthscale=0.15).fit()
    grid, bounds = torch.linspace(0, 1, 2001).double().view(-1, 1, 1), x[[0, -1]]
    each = torch.stack([criteria.GeneralisedEI(model, -0.75, g)(grid) for g in (1, 2, 5)])
    expected = (each / each.amax(1, keepdim=True)).amax(0)
    np.testing.assert_allclose(
        criteria.ClusteredGEI(model, -0.75, bounds)(grid), expected, atol=5e-3
    )
    batch = None
    for _ in range(3):
        best = grid[criteria.ClusteredGEI(model, -0.75, bounds, batch).log_forward(grid).argmax()]
        batch = best if batch is None else torch.cat([batch, best])
    assert pdist(batch).min() > 0.3
