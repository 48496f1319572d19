import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf

from seqdesign.criteria import ContourEI, qContourEI, qIMSE
from seqdesign.models import Kriging

RNG = np.random.default_rng(2)
BATCH, GRID = torch.tensor(RNG.random((3, 2))), torch.tensor(RNG.random((50, 2)))


@pytest.fixture
def model(wavy):
    return Kriging(wavy[0][:8], wavy[1][:8], lengthscale=0.3).fit()


def test_a_batch_of_one_is_contour_expected_improvement(model):
    points = GRID.unsqueeze(-2)
    exact = ContourEI(model, 0.2)(points)
    np.testing.assert_allclose(qContourEI(model, 0.2)(points), exact, atol=0.02 * exact.max())


def test_the_joint_improvement_is_that_of_plain_sampling(model):
    posterior = model.posterior(BATCH).distribution
    draws = RNG.multivariate_normal(
        posterior.mean.numpy(), posterior.covariance_matrix.numpy(), 200_000
    )
    gain = np.maximum(1.96**2 * posterior.variance.numpy() - (draws - 0.2) ** 2, 0)
    criterion = qContourEI(model, 0.2, X_pending=BATCH[:1])
    assert criterion(BATCH[1:]).item() == pytest.approx(gain.max(1).mean(), rel=0.03)
    assert criterion.log_forward(BATCH[1:]).exp().item() == pytest.approx(gain.max(1).mean(), 0.03)


@pytest.mark.parametrize("stock", [False, True])
def test_joint_imse_is_the_fall_in_variance_after_conditioning(stock, model, wavy):
    model = SingleTaskGP(*wavy).eval() if stock else model
    with torch.no_grad():
        before = model.posterior(GRID).variance
        after = model.condition_on_observations(BATCH, BATCH[:, :1]).posterior(GRID).variance
        assert qIMSE(model, GRID)(BATCH).item() == pytest.approx(
            (before - after).mean().item(), rel=1e-4
        )


def test_botorch_spreads_a_joint_batch(model):
    torch.manual_seed(0)
    bounds = torch.tensor([[0, 0], [1, 1]], dtype=torch.float64)
    batch, _ = optimize_acqf(qIMSE(model, GRID), bounds, q=3, num_restarts=2, raw_samples=32)
    assert torch.pdist(batch).min() > 0.1
