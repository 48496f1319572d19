from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

import seqdesign as sd


@pytest.mark.parametrize(("n", "dim"), [(15, 2), (30, 5)])
def test_maximin_is_latin_and_beats_hundreds_of_random_hypercubes(n, dim):
    points = sd.design(sd.Space({f"x{k}": (0, 1) for k in range(dim)}), n, seed=0).to_numpy()
    assert (np.arange(n) == np.sort((points * n).astype(int), axis=0).T).all()
    random = qmc.LatinHypercube(dim, scramble=False, rng=0)
    assert pdist(points).min() >= max(pdist(random.random(n)).min() for _ in range(300))


def test_minimax_on_candidates_is_near_the_exhaustive_optimum():
    points = np.random.default_rng(0).random((30, 2))
    space = sd.Space({"a": (0, 1), "b": (0, 1)}, candidates=points)
    distances = cdist(points, points)
    optimum = min(distances[list(rows)].min(axis=0).max() for rows in combinations(range(30), 3))
    chosen = sd.design(space, 3, "minimax", seed=0).to_numpy()
    assert all(row in points.tolist() for row in chosen.tolist())
    assert cdist(points, chosen).min(axis=1).max() <= 1.1 * optimum


def test_whole_number_designs_have_no_repeats():
    space = sd.Space({"a": sd.Integer(1, 3), "b": sd.Integer(1, 4)})
    assert len(sd.design(space, 12, seed=0).drop_duplicates()) == 12
    with pytest.raises(sd.InputError, match="only 12 points"):
        sd.design(space, 13)


def test_a_log_input_gets_one_point_a_decade():
    points = sd.design(sd.Space({"r": sd.Real(1e-4, 1, log=True)}), 4, seed=0)
    assert sorted(np.floor(np.log10(points.r))) == [-4, -3, -2, -1]
