from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc
from sklearn.gaussian_process.kernels import RBF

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


def cube(dim, *constraints):
    return sd.Space({f"x{k}": (0, 1) for k in range(dim)}, constraints)


def made(dim, n, method, **options):
    return sd.design(cube(dim), n, method, seed=0, **options).to_numpy()


def is_even(points, divisions):
    """Whether every box of a grid with these divisions holds equally many points."""
    _, counts = np.unique((points * divisions).astype(int), axis=0, return_counts=True)
    return len(counts) == np.prod(divisions) and len(set(counts)) == 1


def is_latin(points):
    return all(is_even(column[:, None], [len(points)]) for column in points.T)


def test_a_grid_has_every_combination():
    assert set(map(tuple, made(2, 9, "grid"))) == set(product([0, 0.5, 1], repeat=2))


@pytest.mark.parametrize(("dim", "n", "total"), [(1, 7, 2), (2, 17, 2), (3, 111, 3)])
def test_a_sparse_grid_is_a_hyperbolic_cross(dim, n, total):
    def level(x):
        return Fraction(x).denominator.bit_length() - 2

    fine = product(np.arange(1, 16) / 16, repeat=dim)
    expected = {point for point in fine if sum(map(level, point)) <= total}
    assert set(map(tuple, made(dim, n, "sparse-grid"))) == expected


@pytest.mark.parametrize(
    "method", ["lhs", "centred-lhs", "low-correlation-lhs", "oa-lhs", "lattice"]
)
def test_latin_designs_have_one_point_in_each_slice(method):
    points = made(4, 25, method)
    assert is_latin(points)
    assert np.allclose(points * 25 % 1, 0.5) == (method in ("centred-lhs", "low-correlation-lhs"))


def test_a_low_correlation_hypercube_is_nearly_orthogonal():
    assert np.abs(np.corrcoef(made(6, 30, "low-correlation-lhs").T) - np.eye(6)).max() < 0.01


@pytest.mark.parametrize("method", ["orthogonal-array", "oa-lhs"])
@pytest.mark.parametrize(
    ("dim", "q", "t"), [(6, 5, 2), (5, 4, 2), (9, 8, 2), (10, 9, 2), (3, 6, 2), (5, 4, 3)]
)
def test_every_few_inputs_of_an_orthogonal_array_form_a_grid(method, dim, q, t):
    points = made(dim, q**t, method, strength=t)
    assert all(is_even(points[:, list(inputs)], [q] * t) for inputs in combinations(range(dim), t))


@pytest.mark.parametrize(
    ("method", "dim", "base", "m"), [("sobol", 2, 2, 5), ("faure", 3, 3, 4), ("faure", 4, 5, 3)]
)
def test_a_net_has_one_point_in_every_elementary_box(method, dim, base, m):
    points = made(dim, base**m, method)
    shapes = [powers for powers in product(range(m + 1), repeat=dim) if sum(powers) == m]
    assert all(is_even(points, base ** np.array(powers)) for powers in shapes)


def test_lattice_blocks_are_shifts_of_a_lattice_as_good_as_fibonaccis():
    first, second = np.split(made(2, 68, "lattice", shifts=2), 2)
    assert np.ptp((first - second) % 1, axis=0).max() < 1e-12
    fibonacci = np.arange(34)[:, None] * [1, 21] % 34 / 34
    assert qmc.discrepancy(first, method="WD") == pytest.approx(
        qmc.discrepancy(fibonacci, method="WD")
    )


@pytest.mark.parametrize(("n", "best"), [(4, 1), (5, 0.5**0.5), (9, 0.5)])
def test_maximin_finds_the_known_packings_of_the_square(n, best):
    assert pdist(made(2, n, "maximin")).min() > 0.98 * best


@pytest.mark.parametrize(("n", "best"), [(1, 0.5**0.5), (4, 0.125**0.5), (6, 0.298727)])
def test_minimax_finds_the_known_coverings_of_the_square(n, best):
    assert cdist(made(2, 101**2, "grid"), made(2, n, "minimax")).min(axis=1).max() < 1.02 * best


def test_entropy_and_imse_designs_beat_hundreds_of_hypercubes_at_their_own_measure():
    kernel, everywhere = RBF(0.4), qmc.Sobol(3, rng=0).random(1024)

    def imse(X):
        right = np.vstack([kernel(X, everywhere), np.ones(1024)])
        system = np.block([[kernel(X), np.ones((10, 1))], [np.ones(10), 0]])
        return 1 - (right * np.linalg.solve(system, right)).sum(axis=0).mean()

    rivals = [qmc.LatinHypercube(3, rng=seed).random(10) for seed in range(300)]
    for method, loss in (("imse", imse), ("max-entropy", lambda X: -np.linalg.det(kernel(X)))):
        assert loss(made(3, 10, method, kernel="gaussian", lengthscale=0.4)) < min(
            map(loss, rivals)
        )


OPTIMISED = ["maximin-lhs", "maximin", "minimax", "max-entropy", "imse", "uniform"]


@pytest.mark.parametrize("method", [*OPTIMISED, "sobol"])
def test_designs_keep_to_a_simplex_and_spread_over_it(method):
    points = sd.design(cube(3, "x0 + x1 + x2 == 1"), 4, method, seed=0).to_numpy()
    assert points.sum(axis=1) == pytest.approx(1, abs=1e-9)
    assert points.min() >= 0
    assert pdist(points).min() > 0.15


@pytest.mark.parametrize("method", OPTIMISED)
def test_an_extension_goes_where_the_existing_runs_are_not(method):
    existing = np.linspace(0, 0.45, 6)
    assert sd.design(cube(1), 3, method, seed=0, existing=existing).x0.min() > 0.5


@pytest.mark.parametrize(
    ("dim", "n", "method", "message"),
    [
        (5, 36, "orthogonal-array", "Take 25 or 49"),
        (9, 25, "oa-lhs", "Take 64"),
        (2, 20, "sobol", "Take 16 or 32"),
        (4, 27, "faure", "Take 25 or 29"),
        (2, 20, "sparse-grid", "Take 17 or 49"),
        (2, 10**9, "lhs", "room for only"),
    ],
)
def test_an_impossible_size_names_the_nearest(dim, n, method, message):
    with pytest.raises(sd.InputError, match=message):
        made(dim, n, method)


def test_any_design_can_start_a_study():
    study = sd.Study(cube(3), sd.Surface(), 20, initial=9, seed=0, start="faure")
    assert is_even(study.ask(9)[["x0", "x2"]].to_numpy(), [3, 3])
