import numpy as np
import pytest
import torch
from gpytorch.kernels import MaternKernel, RBFKernel

import seqdesign as sd
from seqdesign.models import Kriging
from seqdesign.models._kernels import Setting, make_kernel
from seqdesign.models._profile_likelihood import ProfileLikelihood

X = torch.tensor(np.random.default_rng(0).random((60, 4)))


def kinked(x):
    return np.abs(x @ np.array([1.0, -1.0, 0.7, 0.5]) - 0.6)


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("radial-gaussian", RBFKernel(ard_num_dims=4)),
        ("radial-matern52", MaternKernel(2.5, ard_num_dims=4)),
        ("radial-matern32", MaternKernel(1.5, ard_num_dims=4)),
    ],
)
def test_radial_kernels_are_gpytorchs(name, theirs):
    ours, lengths = make_kernel(name, Setting(X)), torch.tensor([0.3, 0.5, 1.0, 2.0], dtype=X.dtype)
    theirs.double().lengthscale = lengths
    torch.testing.assert_close(ours.between(X, X[:9], lengths.log()), theirs(X, X[:9]).to_dense())


@pytest.mark.parametrize("kernel", ["ridge", "radial-matern52", "matern:nu=fit"])
def test_the_likelihoods_gradient_is_that_of_finite_differences(kernel):
    model = Kriging(7 * X + 3, torch.tensor(kinked(X.numpy())), kernel=kernel)
    likelihood = ProfileLikelihood(model.fitted.process, model.train_inputs[0], model.train_targets)
    point = np.random.default_rng(1).normal(0, 0.3, len(likelihood.prior.low)) - 0.2
    points = point + 1e-5 * np.vstack([0 * point, np.eye(len(point)), -np.eye(len(point))])
    found = likelihood.evaluate(points, np.zeros(len(points), int), slope=True)
    up, down = found.loss[1:].reshape(2, -1)
    np.testing.assert_allclose(found.gradient[0], (up - down) / 2e-5, rtol=1e-3, atol=1e-4)


def test_a_study_follows_a_kink_across_its_inputs():
    test, errors = np.random.default_rng(1).random((500, 4)), {}
    for kernel in (None, "matern32"):
        space = sd.Space(dict.fromkeys("abcd", (0, 1)))
        study = sd.Study(space, seed=0, kernel=kernel, rule_out=["regimes"])
        study.tell(dict(zip("abcdy", [*X.numpy().T, kinked(X.numpy())], strict=True)))
        errors[study.kernel] = np.abs(study.predict(test).y - kinked(test)).mean()
    assert errors["ridge"] < errors["matern32"] / 5
