import numpy as np
import pytest
import torch

from seqdesign import criteria
from seqdesign.models import Kriging, StochasticKriging

RNG = np.random.default_rng(0)
X = torch.tensor(RNG.random((2, 2, 14, 2)))
Y = torch.sin(torch.tensor([[3.0, 5], [4, 6]])[..., None, None] * X).sum(-1, keepdim=True)
POINTS = torch.tensor(RNG.random((6, 2)))
GRID = torch.tensor(RNG.random((40, 2)))
MEMBERS = [(0, 0), (0, 1), (1, 0), (1, 1)]
CRITERIA = {
    "contour": lambda m: criteria.LogContourEI(m, 0.5),
    "levels": lambda m: criteria.MultiContourEI(m, [0.2, 0.9]),
    "feasibility": lambda m: criteria.ExpectedFeasibility(m, 0.5),
    "generalised": lambda m: criteria.GeneralisedEI(m, 0.5),
    "imse": lambda m: criteria.IMSE(m, GRID),
    "sur": lambda m: criteria.SUR(m, level=0.5, integration_points=GRID),
    "targeted": lambda m: criteria.TargetedIMSE(m, level=0.5, integration_points=GRID),
    "comp": lambda m: criteria.Comp(m, GRID),
    "mimse": lambda m: criteria.MIMSE(m, GRID),
    "joint contour": lambda m: criteria.qContourEI(m, 0.5),
    "joint imse": lambda m: criteria.qIMSE(m, GRID),
}


def test_a_batch_is_fitted_as_its_members_are_alone():
    together = Kriging(X, Y).fit()
    assert together.batch_shape == (2, 2)
    for member in MEMBERS:
        alone = Kriging(X[member], Y[member]).fit()
        np.testing.assert_allclose(together.lengthscale[member], alone.lengthscale, rtol=1e-3)
        found, expected = together.posterior(POINTS), alone.posterior(POINTS)
        np.testing.assert_allclose(found.variance[member], expected.variance, rtol=1e-2)


def test_a_noisy_batch_is_fitted_as_its_members_are_alone():
    runs = X[0].repeat(1, 4, 1)
    outputs = Y[0].repeat(1, 4, 1) + 0.1 * torch.tensor(RNG.normal(size=(2, 56, 1)))
    together = StochasticKriging(runs, outputs).fit().posterior(POINTS).mean
    for k in range(2):
        alone = StochasticKriging(runs[k], outputs[k]).fit().posterior(POINTS).mean
        np.testing.assert_allclose(together[k], alone, atol=0.02)


@pytest.mark.parametrize("noise", ["auto", "constant", "varying", "sample", "known"])
def test_its_members_may_have_unequal_numbers_of_points(noise):
    runs = torch.stack([X[0, 0].repeat(4, 1), X[0, 1, :8].repeat(7, 1)])
    errors = torch.tensor(np.random.default_rng(1).normal(size=(2, 56, 1)))
    outputs = runs.mul(4).sin().sum(-1, True) + errors * (0.02 + 0.4 * runs[..., :1] ** 2)

    def fitted(k=slice(None)):
        known = torch.full_like(outputs[k], 0.04) if noise == "known" else None
        kind = "auto" if noise == "known" else noise
        return StochasticKriging(runs[k], outputs[k], known, noise=kind, warp=False).fit()

    together, points = fitted(), runs[1, :6, None]
    scores = criteria.MIMSE(together, POINTS)(points[:, None])
    for k in range(2):
        alone = fitted(k)
        found, expected = (m.posterior(POINTS, observation_noise=True) for m in (together, alone))
        np.testing.assert_allclose(found.mean[k], expected.mean, atol=1e-4)
        np.testing.assert_allclose(found.variance[k], expected.variance, rtol=1e-3)
        assert together.log_likelihood[k] == pytest.approx(alone.log_likelihood, abs=1e-3)
        np.testing.assert_allclose(scores[:, k], criteria.MIMSE(alone, POINTS)(points), rtol=1e-3)


@pytest.mark.parametrize("name", CRITERIA)
def test_a_batch_is_scored_as_its_members_are_alone(name):
    together = CRITERIA[name](Kriging(X, Y, lengthscale=0.4).fit())(POINTS.view(6, 1, 1, 1, 2))
    for member in MEMBERS:
        alone = CRITERIA[name](Kriging(X[member], Y[member], lengthscale=0.4).fit())
        np.testing.assert_allclose(together[:, *member], alone(POINTS[:, None]), 1e-6, 1e-12)


def test_each_member_may_have_its_own_level():
    model, levels = Kriging(X[0], Y[0]).fit(), torch.tensor([0.25, 1.0])
    points = POINTS.view(6, 1, 1, 2)
    found = criteria.ContourEI(model, levels)(points)
    np.testing.assert_allclose(found[:, 1], criteria.ContourEI(model, 1.0)(points)[:, 1])
