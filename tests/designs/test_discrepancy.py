from itertools import combinations, product

import numpy as np
import pytest
import torch

import seqdesign as sd
from seqdesign.criteria import WeightedUniform
from seqdesign.designs import central_composite_discrepancy as ccd
from seqdesign.models import Kriging

RNG = np.random.default_rng(0)
CANDIDATES, POINTS = RNG.random((40, 3)), RNG.random((5, 3))
SPACE = sd.Space(dict.fromkeys("abc", (0, 1)), candidates=CANDIDATES)


def differences(candidates, points, weights=None):
    """The terms of equation 6 of Chuang and Hung, as centres x orthants, by plain counting."""
    orthants = list(product([False, True], repeat=candidates.shape[1]))
    return np.array(
        [
            [
                ((points > centre) == orthant).all(axis=1).mean()
                - np.average(((candidates > centre) == orthant).all(axis=1), weights=weights)
                for orthant in orthants
            ]
            for centre in candidates
        ]
    )


@pytest.mark.parametrize("p", [1, 2])
def test_the_plain_and_weighted_forms_follow_the_paper(p):
    for weight, weights in ((None, None), (lambda x: x[0] ** 2, CANDIDATES[:, 0] ** 2)):
        expected = np.mean(np.abs(differences(CANDIDATES, POINTS, weights)) ** p) ** (1 / p)
        assert ccd(SPACE, POINTS, p, weight) == pytest.approx(expected)


def test_the_projected_and_supremum_forms_follow_the_paper():
    subsets = [list(s) for k in (1, 2, 3) for s in combinations(range(3), k)]
    projected = np.mean(
        [np.mean(differences(CANDIDATES[:, s], POINTS[:, s]) ** 2) for s in subsets]
    )
    sizes = np.abs(differences(CANDIDATES, POINTS))
    assert ccd(SPACE, POINTS, form="projected") == pytest.approx(projected**0.5)
    assert ccd(SPACE, POINTS, form="supremum") == pytest.approx(sizes.sum(axis=1).max())
    assert ccd(SPACE, POINTS, form="orthant-supremum") == pytest.approx(sizes.max(axis=0).sum())


def test_subsampled_orthants_estimate_the_full_sum():
    candidates, points = RNG.random((800, 14)), RNG.random((30, 14))
    space = sd.Space({f"x{k}": (0, 1) for k in range(14)}, candidates=candidates)
    members, mass = np.vstack([candidates, points]), np.repeat([-1 / 800, 1 / 30], [800, 30])
    sums = [
        np.square(np.bincount((members > c) @ 2 ** np.arange(14), mass)).sum() for c in candidates
    ]
    assert ccd(space, points) == pytest.approx(np.sqrt(np.mean(sums) / 2**14), rel=0.03)


@pytest.mark.parametrize(("n", "p"), [(2, 2), (3, 2), (3, 1)])
def test_switching_reaches_the_exhaustive_optimum(n, p):
    candidates = CANDIDATES[:12, :2]
    space = sd.Space(dict.fromkeys("ab", (0, 1)), candidates=candidates)
    every = (candidates[list(rows)] for rows in combinations(range(12), n))
    best = min(np.mean(np.abs(differences(candidates, points)) ** p) for points in every)
    assert ccd(space, sd.design(space, n, "uniform", 0, p=p), p) == pytest.approx(best ** (1 / p))


def test_a_weighted_uniform_design_takes_the_weights_quantiles():
    space = sd.Space({"x": (0, 1)}, candidates=np.linspace(0, 1, 201))
    points = sd.design(space, 4, "uniform", 0, weight=lambda x: x[0])
    assert sorted(points.x) == pytest.approx(np.sqrt([1 / 8, 3 / 8, 5 / 8, 7 / 8]), abs=0.01)


@pytest.mark.parametrize("shape", ["exponential", "linear"])
def test_the_sequential_criterion_is_the_weighted_discrepancy_with_one_more_point(shape):
    X, grid = torch.tensor(POINTS), torch.tensor(CANDIDATES)
    models = [Kriging(X, X[:, [k]], lengthscale=1.0).fit() for k in (0, 1)]
    bounds = [(0.3, 0.7), (-np.inf, 0.6)]
    near, inside = [], []
    for k, (model, (low, high)) in enumerate(zip(models, bounds, strict=True)):
        z = model.posterior(grid).mean[:, 0].numpy()
        falls = 2 * np.abs(z - [[low], [high]]) / POINTS[:, k].std(ddof=1)
        near.append((np.exp(-falls) if shape == "exponential" else (1 - falls).clip(0)).max(axis=0))
        inside.append((low <= z) & (z <= high))
    weights = np.where(np.all(inside, 0), np.max(near, 0), np.where(inside, 1, near).prod(axis=0))
    intervals = [(model, *ends) for model, ends in zip(models, bounds, strict=True)]
    found = WeightedUniform(models[0], intervals, X, grid, 0.5, shape)(grid[:6, None])
    expected = [
        -np.mean(differences(CANDIDATES, np.vstack([POINTS, x]), weights) ** 2)
        for x in CANDIDATES[:6]
    ]
    assert found.numpy() == pytest.approx(expected)


def test_quality_measures_a_known_design(square):
    found = sd.designs.quality(square, list(product([0.25, 0.75], repeat=2)))
    assert (found.smallest_distance, found.largest_correlation) == (0.5, 0)
    assert found.covering_radius == pytest.approx(0.125**0.5, abs=1e-3)
