"""A plain study is the textbook loop, and BoTorch's search takes the user's options."""

import numpy as np
import pytest
import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.generation import gen_candidates_scipy
from botorch.optim import optimize as botorch_optimize
from scipy import stats

import seqdesign as sd

pytestmark = pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")

BRANIN = sd.problems.get("branin")
QUICK = {"num_restarts": 3, "raw_samples": 32, "options": {"maxiter": 15}}


class Corner(AnalyticAcquisitionFunction):
    """It wants (0.25, 0.25), or the nearest place that is free."""

    def __init__(self, model, X_baseline):
        super().__init__(model)
        self.made = X_baseline

    def forward(self, X):
        crowding = torch.exp(-(X - self.made).square().sum(-1) / 0.02**2).sum(-1)
        return -(X - 0.25).square().sum((-1, -2)) - crowding


class Blunt(Corner):
    def forward(self, X):
        return super().forward(X).detach()


@pytest.mark.parametrize("criterion", [Corner, Blunt])
@pytest.mark.parametrize("height", [0, 1])
def test_the_criterion_chooses_every_run_though_the_runs_show_nothing(square, criterion, height):
    study = sd.Study(square, sd.Contour(0.95), 12, 8, 0, criterion, plain=True)
    study.run(lambda a, b: height * np.exp(-60 * ((a - 0.9) ** 2 + (b - 0.1) ** 2)))
    assert np.abs(study.runs[["a", "b"]][8:] - 0.25).max(axis=None) < 0.1


def test_a_reader_can_repeat_a_step_from_the_manual():
    study = sd.Study(BRANIN.space, BRANIN.goal, 25, 22, 0, "log-contour-ei", plain=True)
    runs = study.run(BRANIN).runs
    X, y = torch.tensor(BRANIN.space.unit_points(runs)), torch.tensor(runs.y.to_numpy())

    def fitted(n):
        mean, sd_ = y[:n].mean(), y[:n].std(correction=0)
        return sd.models.Kriging(X[:n], ((y[:n] - mean) / sd_)[:, None]).fit(), mean, sd_

    model, mean, spread = fitted(24)
    criterion = sd.criteria.LogContourEI(model, ((50 - mean) / spread).item())
    chosen, sample = X[24:, None], torch.tensor(np.random.default_rng(0).random((500, 1, 2)))
    _, peak = gen_candidates_scipy(chosen, criterion, 0.0, 1.0)
    assert criterion(chosen).item() == pytest.approx(peak.item(), abs=0.02)
    assert (criterion(sample) < peak).double().mean() > 0.99

    model, mean, spread = fitted(25)
    points = sd.design(BRANIN.space, 16, "sobol", seed=1)
    posterior = model.posterior(torch.tensor(BRANIN.space.unit_points(points)))
    predicted = study.predict(points)
    np.testing.assert_allclose(predicted.y, mean + spread * posterior.mean[:, 0], atol=0.1)
    np.testing.assert_allclose(predicted.y_sd, spread * posterior.variance[:, 0].sqrt(), rtol=0.05)


def test_nothing_is_chosen_or_found_and_the_answer_says_so(square):
    runs, study = sd.design(square, 40, seed=0), sd.Study(square, sd.Contour(3), plain=True)
    y = np.maximum(np.exp(4 * runs.a * runs.b) + 9 * (runs.a > 0.7), 1.2).round(1)
    study.tell(runs.assign(y=y.where(y.index != 5, 9999)))
    kernel = study.model.fitted.process.kernel
    assert (type(study.model), study.kernel, study.transform, kernel.is_warped) == (
        sd.models.Kriging,
        "matern52",
        "none",
        False,
    )
    assert len(study.model.train_targets) == 40
    assert "The study is plain" in study.estimate().summary


def test_what_is_asked_for_is_still_done(square):
    runs = sd.design(square, 20, seed=0)
    asked = {"kernel": "gaussian", "trend": "linear", "output_bounds": (1, None), "missing": [7]}
    study = sd.Study(square, plain=True, transform="log", **asked)
    y = np.maximum(np.exp(runs.a + runs.b - 0.7), 1)
    study.tell(runs.assign(y=y.where(y.index != 5, 7)))
    assert (study.kernel, study.transform, len(study.model.coefficients)) == ("gaussian", "log", 3)
    assert study.predict([[0.05, 0.05], [0.8, 0.9]]).y.tolist() == pytest.approx([1, np.e], 1e-2)


@pytest.mark.parametrize(("replications", "rows"), [(None, 1), (3, 3)])
def test_with_noise_each_point_gets_the_runs_that_were_asked_for(square, replications, rows):
    options = {"replications": replications, "optimizer_options": QUICK}
    study = sd.Study(square, None, 30, 6, 0, noisy=True, plain=True, **options)
    start = study.ask(6)
    study.tell(start.assign(y=np.random.default_rng(0).poisson(1 + 3 * start.a)))
    assert (len(start), len(study.ask()), study.outcome) == (6 * rows, rows, "normal")
    assert not study.model.fitted.process.kernel.is_warped


def test_it_resumes_to_the_same_runs_and_takes_no_fit_of_another_kind_of_study(tmp_path):
    def study(budget, path, plain=True):
        options = {"plain": plain, "path": path, "optimizer_options": QUICK, "batch": 2}
        return sd.Study(BRANIN.space, BRANIN.goal, budget, 20, 0, kernel="matern52", **options)

    study(22, tmp_path / "a.db").run(BRANIN)
    assert study(24, tmp_path / "a.db").run(BRANIN).runs.equals(study(24, None).run(BRANIN).runs)
    study(22, tmp_path / "b.db", plain=False).run(BRANIN)
    stored = study(22, tmp_path / "b.db").history[0].emulator.checkpoint
    assert (stored.spec.is_plain, stored.spec.transform, stored.inflation) == (True, "none", 1)


SPACES = {
    "box": sd.Space({"a": (0, 1), "b": (0, 1)}),
    "whole numbers": sd.Space({"a": (0, 1), "b": sd.Integer(0, 3)}),
    "categories": sd.Space({"a": (0, 1), "b": sd.Choice([0, 1, 3])}),
    "a polygon": sd.Space({"a": (0, 1), "b": (0, 1)}, ["a + b <= 1"]),
    "a disc": sd.Space({"a": (0, 1), "b": (0, 1)}, [lambda x: x @ x < 0.8]),
    "random": sd.Space({"a": stats.norm(0.5, 0.2), "b": (0, 1)}),
}


@pytest.mark.parametrize("name", SPACES)
def test_options_reach_botorchs_own_search(name, monkeypatch):
    calls = []

    def spy(starts, criterion, **settings):
        calls.append((len(starts), settings["options"]["maxiter"]))
        return gen_candidates_scipy(starts, criterion, **settings)

    monkeypatch.setattr(botorch_optimize, "gen_candidates_scipy", spy)
    study = sd.Study(SPACES[name], sd.Contour(0.5), 9, 8, 0, "contour-ei", optimizer_options=QUICK)
    start = study.ask(8)
    study.tell(start.assign(y=np.sin(4 * start.a) + start.b))
    calls.clear()
    assert SPACES[name].contains(study.ask()[["a", "b"]].to_numpy()).all()
    assert set(calls) == {(3, 15)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer_options": {"maxiter": 5}}, 'go under "options"'),
        ({"optimizer_options": {"raw_samples": 4}}, "Raise raw_samples"),
        ({"optimizer_options": {"options": {"maxiter": "many"}}}, "search fails"),
        ({"optimizer_options": 10}, "must be a mapping"),
        ({"plain": "yes"}, "true or false"),
    ],
)
def test_bad_options_cost_no_run(square, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.Study(square, sd.Contour(1), 10, **options).ask()


class Level(Corner):
    def forward(self, X):
        return 1e-12 * super().forward(X)


@pytest.mark.parametrize("name", SPACES)
def test_bad_options_are_refused_though_the_criterion_has_nothing_to_climb(name):
    options = {"options": {"maxiter": "many"}}
    study = sd.Study(SPACES[name], sd.Contour(1), 10, 8, 0, Level, optimizer_options=options)
    with pytest.raises(sd.InputError, match="search fails"):
        study.ask()


def test_a_listed_space_has_no_search_to_steer():
    with pytest.raises(sd.InputError, match="every one is scored"):
        sd.Study(sd.Space({"n": sd.Integer(0, 9)}), optimizer_options=QUICK)


def test_a_study_file_takes_both(cli, tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'budget = 10\ninitial = 8\nplain = true\n[simulator]\nproblem = "branin"\n'
        "[optimizer_options]\nnum_restarts = 2\noptions = { maxiter = 5 }\n"
    )
    assert cli("run", path)[0] == 0
    assert "The study is plain" in path.with_suffix(".html").read_text(encoding="utf-8")
