"""The optimiser behind fits and climbs, and the two paths to the likelihood."""

import numpy as np
import pytest
import torch
from scipy.optimize import rosen, rosen_der

from seqdesign.models import Kriging, Local, Pace, _small, descend


def valley(points, rows):
    return Local(np.array([*map(rosen, points)]), np.array([*map(rosen_der, points)]))


def test_each_start_reaches_the_least_point_within_the_bounds():
    starts, pace = np.array([[-1.0, 0.4], [0.2, -0.9]]), Pace(300, 0.3, 1e-12, 0.1)
    np.testing.assert_allclose(descend(valley, starts, (-2, 2), pace)[0], 1, atol=1e-3)
    np.testing.assert_allclose(descend(valley, starts, (-2, 0.5), pace)[0], [[0.5, 0.25]] * 2, 1e-3)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52", "matern32", "exponential"])
@pytest.mark.parametrize("warp", [False, True])
@pytest.mark.parametrize("known", [False, True])
def test_numpy_and_torch_give_the_same_likelihood(kernel, warp, known, wavy, monkeypatch):
    model = Kriging(*wavy, kernel=kernel, warp=warp)
    noise = torch.full_like(model.train_targets, 0.01) if known else None
    point = np.array([[-1.2, -0.8, *[0.4, -0.3] * warp, -3.0]])

    def evaluated(at, slope=True):
        return model._likelihood(noise, known).evaluate(at, np.zeros(len(at), int), slope=slope)

    in_numpy = evaluated(point)
    monkeypatch.setattr(_small, "MOST_RUNS", 0)
    for ours, theirs in zip(in_numpy, evaluated(point), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-8)
    up, down = (evaluated(point + step * np.eye(point.size), False).loss for step in (1e-5, -1e-5))
    np.testing.assert_allclose(in_numpy.gradient[0], (up - down) / 2e-5, rtol=1e-4, atol=1e-5)
