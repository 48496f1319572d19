"""Formulas through the models of their outputs."""

import copy

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import seqdesign as sd
from seqdesign.criteria import CompositeEI, GeneralisedEI

SQUARE = sd.Space({"a": (0, 1), "b": (0, 1)})
POINTS = np.random.default_rng(1).random((200, 2))
TIMES = np.linspace(0, 10, 101)


def two(a, b):
    return {"u": np.sin(4 * a + b), "v": np.cos(3 * a * b + 2 * b) - 0.3}


def ringing(a, b, times=TIMES):
    return {"volts": pd.Series(np.exp(-(0.4 + a) * times) * np.cos((2 + b) * times), times)}


def told(formula, simulate=two, count=12, space=SQUARE, goal=None, **options):
    goal = goal or sd.Contour(0.5, output="f")
    study = sd.Study(space, goal, seed=0, formulas={"f": formula}, **options)
    runs = sd.design(space, count, seed=0)
    results = pd.DataFrame([simulate(**row) for row in runs.to_dict("records")])
    study.tell(runs.assign(**results))
    return study


def route(study):
    return study.evidence.emulator.output.spec.route


def sources_at(quantity, points):
    """The means and standard deviations of a composite's separate, untransformed outputs."""
    found = [factor.process.predict(points) for factor in quantity.formula.factors]
    return np.array([p.value for p in found]), quantity.inflation * np.array([p.sd for p in found])


@pytest.fixture(scope="module")
def worst():
    return told("max(u, v)", count=9, goal=sd.Minimum("f"), composite=True, transform="none")


def test_the_largest_of_smooth_outputs_is_modelled_through_them_and_far_better():
    truth = np.maximum(*two(*POINTS.T).values())
    errors = {}
    for composite in (None, False):
        study = told("max(u, v)", count=24, composite=composite)
        errors[route(study)] = np.abs(study.predict(POINTS).f - truth).mean()
    assert errors["separate"] < errors[None] / 5


def test_a_smooth_formula_of_rough_outputs_is_modelled_directly():
    def cancelling(a, b):
        return {"u": a + b**2 + np.sin(40 * a * b), "v": np.sin(40 * a * b)}

    study = told("u - v", cancelling, count=14)
    assert route(study) is None
    assert study.predict(POINTS).f.to_numpy() == pytest.approx(
        POINTS @ [1, 0] + POINTS[:, 1] ** 2, abs=0.02
    )
    assert route(told("u - v", cancelling, count=14, composite=True)) == "separate"


def test_a_linear_formula_has_the_exact_moments_of_its_outputs():
    quantity = told("3 * u - a * v + b", composite=True, transform="none").evidence.emulator
    (u, v), (of_u, of_v) = sources_at(quantity, POINTS)
    found = quantity.predict(POINTS)
    assert quantity.is_gaussian
    assert found.value == pytest.approx(3 * u - POINTS[:, 0] * v + POINTS[:, 1])
    assert found.sd == pytest.approx(np.hypot(3 * of_u, POINTS[:, 0] * of_v))


def test_probabilities_are_those_of_the_largest_of_two_normals(worst):
    quantity = worst.evidence.emulator
    mean, sd_ = sources_at(quantity, POINTS)
    level = mean.max(axis=0) + 0.5 * sd_.max(axis=0)
    right = stats.norm.cdf(level, mean, sd_).prod(axis=0)
    assert quantity.cdf(POINTS, quantity.scale.to_model(level)) == pytest.approx(right, abs=0.03)
    found = quantity.predict(POINTS)
    assert stats.norm.cdf(found.upper, mean, sd_).prod(axis=0) == pytest.approx(0.975, abs=0.012)


def test_the_gaussian_view_has_about_the_covariance_of_the_joint_draws(worst):
    quantity, points = worst.evidence.emulator, POINTS[:12]
    errors = quantity.draws(points, 20000, np.random.default_rng(0)) - quantity.mean(points)
    right, X = errors.T @ errors / len(errors), torch.tensor(points)
    joint = quantity.model.posterior(X).distribution.covariance_matrix.detach().numpy()
    size = np.sqrt(np.outer(right.diagonal(), right.diagonal()))
    assert joint / size == pytest.approx(right / size, abs=0.25)
    assert quantity.model.covariance_with(X)(X)[1].detach().numpy() == pytest.approx(
        joint, abs=1e-6
    )


def test_the_view_has_the_gradient_of_its_values(worst):
    criterion, X = GeneralisedEI(worst.model, 0.0), torch.tensor(POINTS[:5, None])
    slopes = torch.autograd.grad(criterion(X.requires_grad_()).sum(), X)[0][:, 0, 0]
    step = torch.tensor([1e-4, 0])
    differences = (criterion(X.detach() + step) - criterion(X.detach() - step)) / 2e-4
    assert slopes.tolist() == pytest.approx(differences.tolist(), rel=0.01, abs=1e-4)


def test_composite_ei_is_the_expected_improvement_of_a_sum_of_squares():
    study = told("u^2 + v^2", count=8, goal=sd.Minimum("f"), composite=True, transform="none")
    quantity = study.evidence.emulator
    mean, sd_ = sources_at(quantity, POINTS)
    drawn = (mean + sd_ * np.random.default_rng(0).standard_normal((4000, 2, 1))) ** 2
    right = np.maximum(0.5 - drawn.sum(axis=1), 0).mean(axis=0)
    criterion = CompositeEI(quantity.model, quantity.scale.to_model([0.5]).item())
    found = quantity.scale.spread * criterion(torch.tensor(POINTS[:, None])).detach().numpy()
    assert found == pytest.approx(right, abs=0.02)


def test_the_view_is_about_as_likely_to_reach_the_level_as_a_sum_of_squares_is():
    study = told("u^2 + v^2", count=6, goal=sd.Contour(0.05, "f"), composite=True, transform="none")
    quantity = study._history.now().emulator
    mean, sd_ = sources_at(quantity, POINTS)
    drawn = (mean + sd_ * np.random.default_rng(0).standard_normal((4000, 2, 1))) ** 2
    right, level = (drawn.sum(axis=1) < 0.05).mean(axis=0), quantity.scale.to_model([0.05])
    view = quantity.model.posterior(torch.tensor(POINTS[:, None]))
    found = stats.norm.cdf(level, view.mean.ravel(), view.variance.sqrt().ravel())
    by_moments = stats.norm.cdf(level, *quantity.moments(POINTS))
    assert np.abs(found - right).mean() < np.abs(by_moments - right).mean() / 2


def test_a_pending_run_removes_the_doubt_there_and_leaves_the_prediction(worst):
    quantity = worst.evidence.emulator
    (mean, sd_), (same, less) = (
        q.moments(POINTS) for q in (quantity, quantity.believing(POINTS[:1]))
    )
    assert same == pytest.approx(mean)
    assert less[0] < sd_[0] / 100


def test_a_least_squares_fit_converges_to_rounding():
    def simulate(a, b):
        return {f"y{k}": np.exp(-k * a / 8) * np.sin(b + k) for k in range(20)}

    terms = (f"({name} - {value})^2" for name, value in simulate(0.37, 0.62).items())
    study = sd.Study(SQUARE, sd.Minimum("f"), 14, seed=0, formulas={"f": " + ".join(terms)})
    answer = study.run(simulate).estimate()
    assert route(study) == "shared"
    assert answer.value < 1e-8
    assert [*answer.point.values()] == pytest.approx([0.37, 0.62], abs=1e-3)


def test_the_spread_of_a_linear_curve_gives_its_tail_from_few_runs():
    axis = np.linspace(0, 1, 40)
    slopes = 0.1 * np.cos(np.pi * np.outer(np.arange(1, 13), axis))
    scores = np.random.default_rng(0).standard_normal((100_000, 12))
    space = sd.Space({f"part{k}": stats.norm() for k in range(12)})

    def simulate(**parts):
        return {"gain": pd.Series([*parts.values()] @ slopes, axis)}

    study = told("max(gain) - min(gain)", simulate, 16, space, sd.Failure(above=1.5, output="f"))
    right = np.mean(np.ptp(scores @ slopes, axis=1) > 1.5)
    assert study.estimate().value == pytest.approx(right, rel=0.1)


def test_an_output_that_is_nearly_linear_in_thirty_inputs_is_learnt_from_35_runs():
    rng, space = np.random.default_rng(0), sd.Space({f"x{k}": (0, 1) for k in range(30)})
    slopes, points = rng.uniform(0.5, 1.5, 30), rng.random((200, 30))

    def simulate(x):
        return x @ slopes + 0.01 * (x @ slopes - 15) ** 2

    runs, study = sd.design(space, 35, seed=0), sd.Study(space, sd.Surface(), seed=0)
    study.tell(runs.assign(y=simulate(runs.to_numpy())))
    assert np.std(study.predict(points).y - simulate(points)) < 0.1 * simulate(points).std()


def bump(a, b):
    return {"volts": pd.Series((1 + b) * np.exp(-((TIMES - 2 - 6 * a) ** 2) * 4), TIMES)}


@pytest.mark.parametrize(
    ("formula", "simulate", "by_hand"),
    [
        ("max(volts) - min(volts)", ringing, lambda curve, a: np.ptp(curve, axis=1)),
        ("volts[2] - at(volts, 3) * a", ringing, lambda curve, a: curve[:, 20] - curve[:, 30] * a),
        ("integral(volts^2)", ringing, lambda curve, a: np.trapezoid(curve**2, TIMES)),
        ("max(volts - last(volts))", bump, lambda curve, a: curve.max(axis=1) - curve[:, -1]),
    ],
)
def test_a_formula_has_the_value_of_the_curve_that_is_drawn(formula, simulate, by_hand):
    study = told(formula, simulate, composite=True)
    right = by_hand(study.curves(POINTS).mean, POINTS[:, 0])
    assert study.predict(POINTS).f.to_numpy() == pytest.approx(right, abs=1e-7)


def test_a_curve_whose_end_varies_is_reduced_up_to_its_own():
    def draining(a, b):
        times = np.linspace(0, 1 + 3 * a, 40)
        return {"level": pd.Series((1 + b) * (1 - times / times[-1]), times)}

    found = told("integral(level)", draining, composite=True).predict(POINTS).f.to_numpy()
    assert found == pytest.approx((1 + POINTS[:, 1]) * (1 + 3 * POINTS[:, 0]) / 2, rel=0.03)


def test_a_settling_time_is_predicted_through_its_jumps():
    formula, truth = "last_crossing(abs(volts), 0.05)", []
    for point in POINTS:
        truth.append(TIMES[np.flatnonzero(ringing(*point)["volts"].abs() > 0.05)[-1]] + 0.05)
    found = told(formula, ringing, 30, goal=sd.Contour(3, output="f")).predict(POINTS)
    assert np.mean(np.abs(found.f - truth) > 0.07) < 0.05
    assert np.mean((found.f_lower - 0.05 <= truth) & (truth <= found.f_upper + 0.05)) > 0.95


def test_a_resumed_study_picks_the_points_of_an_unbroken_one(tmp_path):
    def study(budget, **options):
        goal, formulas = sd.Minimum("f"), {"f": "max(u, v)"}
        return sd.Study(SQUARE, goal, budget, initial=5, seed=0, formulas=formulas, **options)

    whole, part = study(10).run(two), study(10, path=tmp_path / "s.db")
    for _ in range(8):
        point = part.ask()
        part.tell(point.assign(**two(point.a, point.b)))
    resumed = study(10, path=tmp_path / "s.db").run(two)
    assert resumed.runs[["a", "b"]].equals(whole.runs[["a", "b"]])
    assert "separate" in resumed.steps.model.iloc[-1]


def noisy(a, b, rng=np.random.default_rng(0)):  # noqa: B008
    shared = 0.1 * rng.standard_normal()
    return {"u": a + shared, "v": b + shared}


def test_with_noise_only_a_linear_formula_goes_through_its_outputs():
    with pytest.raises(sd.InputError, match="not linear"):
        told("max(u, v)", noisy, noisy=True, composite=True)
    assert route(told("max(u, v)", noisy, noisy=True)) is None
    study = told("u + v + sin(30 * a)", noisy, 40, noisy=True)
    found, (a, b) = study.predict(POINTS), POINTS.T
    assert route(study) == "separate"
    assert np.mean(np.abs(found.f - a - b - np.sin(30 * a)) < 2 * found.f_sd) > 0.85
    assert found.f_noise_sd.median() == pytest.approx(0.2, rel=0.35)


def test_a_plain_study_models_the_formula_itself():
    assert route(told("max(u, v)", count=24, plain=True)) is None


def test_a_transform_of_the_formula_is_refused_beside_composite():
    with pytest.raises(sd.InputError, match="transform"):
        told("u^2", composite=True, transform="log")


def test_a_composite_model_can_be_copied(worst):
    X = torch.tensor(POINTS[:3])
    assert torch.equal(copy.deepcopy(worst.model).posterior(X).mean, worst.model.posterior(X).mean)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")
@pytest.mark.parametrize(
    ("inputs", "goal", "options"),
    [
        ({}, sd.Minimum("f"), {"batch": 3}),
        ({}, sd.Maximum("u", constraints={"f": (None, 0.2)}), {}),
        ({}, sd.Minimum("f"), {"criterion": "weighted-ei"}),
        ({}, sd.Contour(0, output="f"), {"criterion": "q-contour-ei", "batch": 2}),
        ({}, sd.Surface("f"), {}),
        ({}, sd.Region({"f": (None, 0)}), {}),
        ({"c": sd.Choice(["x", "y", "z"])}, sd.Contour(0, output="f"), {}),
        ({"c": sd.Fidelity({"x": 1, "y": 2})}, sd.Minimum("f"), {}),
        ({"b": stats.uniform()}, sd.Minimum("f", environment=["b"]), {}),
        ({"a": stats.uniform(), "b": stats.uniform()}, sd.Quantile(0.9, output="f"), {}),
    ],
)
def test_a_composite_serves_every_goal_and_kind_of_input(inputs, goal, options):
    def simulate(a, b, c="y"):
        return {name: value + 0.1 * (c == "x") for name, value in two(a, b).items()}

    space, formulas = sd.Space({"a": (0, 1), "b": (0, 1)} | inputs), {"f": "max(u, v)"}
    budget = 36 if inputs.keys() & {"c"} else 22
    study = sd.Study(space, goal, budget, seed=0, formulas=formulas, composite=True, **options)
    study.run(simulate).estimate()
    points = pd.DataFrame(POINTS, columns=["a", "b"]).assign(c="y")[[*space.names]]
    errors = study.predict(points).f - np.maximum(*two(*POINTS.T).values())
    assert errors.abs().median() < 0.02
    assert not study.steps.chosen_by.str.contains("after").any()


@pytest.mark.parametrize(
    ("formula", "curves", "right"),
    [
        ("at(u, 3)", lambda a: {"u": a * np.array([0, np.nan, 2, 3, 4])}, 1.5),
        (
            "integral(u * v)",
            lambda a: {"u": pd.Series(a, TIMES), "v": pd.Series(1 + a, TIMES[:11])},
            0.75,
        ),
    ],
)
def test_a_formula_that_passes_over_gaps_does_so_in_its_predictions(formula, curves, right):
    study = told(formula, lambda a, b: curves(a), composite=True)
    assert study.predict([[0.5, 0.5]]).f[0] == pytest.approx(right, rel=0.01)


def test_a_glitch_in_one_output_does_not_win_a_minimum():
    glitch = sd.design(SQUARE, 30, seed=0).a[7]

    def simulate(a, b):
        return {"u": np.sin(4 * a + b) - 5 * (a == glitch), "v": np.exp(b) - 6}

    answer = told("max(u, v)", simulate, 30, goal=sd.Minimum("f"), composite=True).estimate()
    assert "run 8" in answer.summary
    assert answer.value == pytest.approx(-1, abs=0.02)


def test_a_formula_may_use_a_field_and_one_of_its_values():
    def plate(a, b):
        return {"heat": np.outer([1, 2 + a], [1, 3 + b])}

    found = told("max(heat) - heat[0,1]", plate, composite=True).predict(POINTS).f.to_numpy()
    assert found == pytest.approx((1 + POINTS[:, 0]) * (3 + POINTS[:, 1]), rel=0.01)


def test_the_least_of_a_largest_error_is_found_on_its_kink():
    def misfit(a, b):
        return {"gap": pd.Series(TIMES**2 / 100 - (a - 0.5) - 2 * b * TIMES / 10, TIMES)}

    study = sd.Study(SQUARE, sd.Minimum("f"), 8, seed=0, formulas={"f": "max(abs(gap))"})
    answer = study.run(misfit).estimate()
    assert answer.value == pytest.approx(1 / 8, abs=1e-5)  # Chebyshev's line for a parabola.
