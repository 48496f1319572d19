"""No numerical failure in a fit or a search ends a study."""

import numpy as np
import pytest
import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from linear_operator.utils.errors import NotPSDError

import seqdesign as sd
from seqdesign.models import Kriging
from seqdesign.models._descent import _solved


def bowl(a, b):
    return (a - 0.3) ** 2 + (b - 0.6) ** 2


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize("kind", [np.array, torch.tensor])
def test_a_singular_curvature_changes_only_its_own_step(kind):
    matrices = np.array([[[2.0, 1], [1, 3]], [[4, 4], [4, 4]]])
    found = _solved(kind(matrices), kind(np.array([[3.0, 4], [8, 2]])))
    np.testing.assert_allclose(found, [[1, 1], [2, 0.5]])


@pytest.mark.parametrize("dim", [4, 6])
def test_a_limit_on_a_linear_output_is_reached_with_no_fallback(dim):
    w = np.linspace(1, 2, dim)
    space = sd.Space({f"x{k}": (0, 1) for k in range(dim)})
    goal = sd.Minimum("drag", constraints={"depth": (0.5, None)})
    study = sd.Study(space, goal, 3 * dim + 12, 3 * dim + 2, seed=0)
    study.run(lambda x: {"drag": w @ (x - 0.3) ** 2, "depth": w @ x / w.sum()})
    assert study.estimate().value == pytest.approx(0.04 * w.sum(), rel=0.1)
    assert "fallback" not in study.steps


@pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")
def test_ten_inputs_with_no_feasible_run_find_one():
    space = sd.Space({f"x{k}": (0, 1) for k in range(10)})
    goal = sd.Minimum("cost", constraints={"mass": (None, 2)})
    study = sd.Study(space, goal, 28, 22, seed=0)
    runs = study.run(lambda x: {"cost": ((x - 0.5) ** 2).sum(), "mass": x.sum()}).runs
    assert runs.mass[:22].min() > 2 >= runs.mass.min()


@pytest.mark.parametrize(
    "error", [np.linalg.LinAlgError("Singular"), ValueError("array must not contain infs or NaNs")]
)
def test_a_failed_climb_takes_the_best_sampled_point(error, square, monkeypatch):
    climbed = sd.Study(square, sd.Contour(0.1), 11, 10, seed=0).run(bowl).runs
    monkeypatch.setattr("seqdesign.search._climb.descend", raising(error))
    study = sd.Study(square, sd.Contour(0.1), 11, 10, seed=0).run(bowl)
    assert 0 < (study.runs[["a", "b"]] - climbed[["a", "b"]]).abs().max(axis=None) < 0.1
    assert study.steps.fallback[10].startswith("the best sampled point, after")


def test_a_failed_fit_takes_the_last_good_parameters_to_all_the_runs(square, monkeypatch, tmp_path):
    def study(budget):
        return sd.Study(square, sd.Minimum(), budget, 10, seed=0, path=tmp_path / "s.db")

    study(12).run(bowl)
    monkeypatch.setattr("seqdesign.selection._select._best", raising(NotPSDError("not p.d.")))
    later = study(15).run(bowl)
    assert later.steps.fallback.str.startswith("the last good fit").tolist()[11:] == [0, 1, 1, 1]
    assert len(later.evidence.y) == 15
    assert later.estimate().value < 1e-3


class Fragile(Kriging):
    """It can be fitted only to some numbers of runs."""

    sizes = range(11)

    def fit(self, *arguments, **options):
        if len(self.train_targets) not in self.sizes:
            raise torch.linalg.LinAlgError("singular")
        return super().fit(*arguments, **options)


def test_a_model_with_no_state_falls_back_on_its_last_fit_and_the_answer_says_so(square):
    def model(train_X, train_Y):
        return Fragile(train_X, train_Y)

    with pytest.warns(sd.SeqDesignWarning, match="first 10 results of 13"):
        study = sd.Study(square, sd.Contour(0.1), 13, 9, seed=0, model=model).run(bowl)
    assert study.runs.status.tolist() == ["done"] * 13
    assert "rests on the first 10 results of 13" in study.estimate().summary


def test_with_no_good_fit_yet_the_study_explores(square, monkeypatch):
    monkeypatch.setattr(
        "seqdesign.selection._select._best", raising(np.linalg.LinAlgError("Singular"))
    )
    with pytest.warns(sd.SeqDesignWarning, match="fills the largest gap"):
        study = sd.Study(square, sd.Contour(0.1, min_change=0.01), 8, 6, seed=0).run(bowl)
    assert study.steps.chosen_by[6:].tolist() == ["explore"] * 2
    with pytest.raises(sd.SeqDesignError, match=r"No model can be fitted.*Singular"):
        study.estimate()


def test_a_bug_in_a_criterion_is_not_taken_for_a_numerical_failure(square):
    class Mistyped(AnalyticAcquisitionFunction):
        def forward(self, X):
            return X.reshape(7, 7, 7)

    study = sd.Study(square, sd.Contour(0.1), 12, 6, seed=0, criterion=Mistyped)
    runs = sd.design(square, 6, seed=0)
    study.tell(runs.assign(y=bowl(runs.a, runs.b)))
    with pytest.raises(RuntimeError, match="invalid for input"):
        study.ask()


def test_a_criterion_that_is_nan_in_places_is_maximised_over_the_rest(square):
    class Patchy(AnalyticAcquisitionFunction):
        def forward(self, X):
            return (0.5 - X[..., 0, 0]).sqrt() * X[..., 0, 0]

    study = sd.Study(square, sd.Contour(0.1), 12, 6, seed=0, criterion=Patchy)
    runs = sd.design(square, 6, seed=0)
    study.tell(runs.assign(y=bowl(runs.a, runs.b)))
    assert study.ask().a.item() == pytest.approx(1 / 3, abs=0.03)
    assert study.steps.fallback[6].startswith("the best sampled point")
