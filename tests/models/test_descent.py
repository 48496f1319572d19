"""The optimiser behind fits and climbs, and the gradient of the likelihood."""

import numpy as np
import pytest
import torch
from scipy.optimize import rosen, rosen_der

from seqdesign.models import Local, Pace, Process, Setting, _matrices, descend, make_kernel
from seqdesign.models._profile_likelihood import ProfileLikelihood


def valley(points, rows):
    return Local(np.array([*map(rosen, points)]), np.array([*map(rosen_der, points)]))


def test_each_start_reaches_the_least_point_within_the_bounds():
    starts, pace = np.array([[-1.0, 0.4], [0.2, -0.9]]), Pace(300, 0.3, 1e-12, 0.1)
    np.testing.assert_allclose(descend(valley, starts, (-2, 2), pace)[0], 1, atol=1e-3)
    np.testing.assert_allclose(descend(valley, starts, (-2, 0.5), pace)[0], [[0.5, 0.25]] * 2, 1e-3)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52", "matern32", "exponential"])
@pytest.mark.parametrize("warp", [False, True])
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("outputs", [1, 3])
def test_the_gradient_is_that_of_the_loss(kernel, warp, known, outputs, wavy, monkeypatch):
    X, Y = wavy
    module = make_kernel(kernel, Setting(X, warp=warp))
    process, noise = Process.of(module, X[0, 0]), 0.01 + 0 * X[:, 0]
    Y = Y ** torch.arange(1, outputs + 1)
    likelihood = ProfileLikelihood(process, X, Y, noise if known else None, known)
    point = np.array([[-1.2, -0.8, *[0.4, -0.3] * warp, -3.0]])

    def evaluated(at, slope=True):
        return likelihood.evaluate(at, np.zeros(len(at), int), slope=slope)

    whole = evaluated(point)
    up, down = (evaluated(point + step * np.eye(point.size), False).loss for step in (1e-5, -1e-5))
    np.testing.assert_allclose(whole.gradient[0], (up - down) / 2e-5, rtol=1e-4, atol=1e-5)
    monkeypatch.setattr(_matrices, "BLOCK", 1)
    for in_blocks, at_once in zip(evaluated(point), whole, strict=True):
        np.testing.assert_allclose(in_blocks, at_once, rtol=1e-6, atol=1e-8)
