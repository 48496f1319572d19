"""Seeds in lockstep are held against the same seeds in turn."""

import os
import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from scipy import stats

import seqdesign as sd
from seqdesign.bench import compare
from seqdesign.bench._lockstep import _program
from seqdesign.problems import Problem

from ..gpu import needs_cuda

FAKE_CUDA = Path(
    os.environ.get("SEQDESIGN_FAKE_CUDA", Path(__file__).parents[3] / "shared/fake_cuda.py")
)
SQUARE = {"a": (0, 1), "b": (0, 1)}
GRID = sd.Space(SQUARE, candidates=np.random.default_rng(0).random((60, 2)))
WAVE = sd.problems.get("chen-zhou-2.1")
LINE = sd.Space(WAVE.space.inputs, candidates=np.linspace(0.5, 7, 13)[:, None])
NOISY = {"budget": 125, "initial": 8, "replications": 10}


def hill(a, b):
    return np.exp(np.sin(4 * a) + a * b)


def noisy(space, goal):
    return Problem(space, goal, WAVE.function, WAVE.simulate, noisy=True)


class Straddle(AnalyticAcquisitionFunction):
    """As a BoTorch user would write it, with no thought of a level for each model."""

    def __init__(self, model, level):
        super().__init__(model)
        self.level = float(level)

    def forward(self, X):
        mean, sd = self._mean_and_sigma(X)
        return (1.96 * sd - (mean - self.level).abs()).squeeze(-1)


class Mixing(Straddle):
    """On a batch, each model's scores would depend on the others'."""

    def forward(self, X):
        return super().forward(X) / self.model.variance.max()


def errors(problem, criterion, seeds=3, options=(), **how):
    options = {"plain": True, "budget": 12, "initial": 9, **dict(options)}
    runs = compare([criterion], {"p": problem}, seeds, study_options=options, workers=1, **how).runs
    return runs.pivot(index="seed", columns="spent", values="error")


# On a list of points no search is left to chance, so each seed must make the same runs.
LISTED = {
    "contour": (Problem(GRID, sd.Contour(2), hill), "sur", {"transform": "log"}),
    "a stranger's": (Problem(GRID, sd.Contour(2), hill), Straddle, {"batch": 2}),
    "levels": (Problem(GRID, sd.Contour([1, 2]), hill), "vorobev", {"kernel": "matern32"}),
    "another level": (Problem(GRID, sd.Contour(2), hill), "contour-ei:level=1.5", {}),
    "quantile": (Problem(GRID, sd.Quantile(0.2), hill), "default", {}),
    "minimum": (Problem(GRID, sd.Minimum(), hill), "default", {"trend": "linear", "batch": 2}),
    "surface": (Problem(GRID, sd.Surface(), hill), "default", {"transform": "sqrt"}),
    "imse": (noisy(LINE, sd.Surface()), "imse", NOISY | {"batch": 2}),
    "mimse": (noisy(LINE, sd.Surface()), "mimse", NOISY | {"model_options": {"noise": "sample"}}),
    "noisy maximum": (noisy(LINE, sd.Maximum()), "default", NOISY),
}
SEARCHED = {
    "levels": (Problem(SQUARE, sd.Contour([1, 2]), hill), "multi-contour-ei", {}),
    "joint": (Problem(SQUARE, sd.Contour(2), hill), "q-contour-ei", {"batch": 2, "budget": 11}),
    "rare": (
        Problem({**SQUARE, "a": stats.norm(0.5, 0.2)}, sd.Quantile(0.99), hill),
        "default",
        {},
    ),
    "single runs": (WAVE, "imse", {}),
}


@pytest.mark.parametrize("name", LISTED)
def test_each_seed_has_the_errors_of_its_own_study(name):
    problem, criterion, options = LISTED[name]
    together, alone = (
        errors(problem, criterion, 2, options, lockstep=way) for way in (True, False)
    )
    assert together.columns.tolist() == alone.columns.tolist()
    np.testing.assert_allclose(together, alone, rtol=0.01, atol=1e-9)


@pytest.mark.parametrize("name", SEARCHED)
@pytest.mark.slow
def test_the_batched_ascent_finds_botorchs_peaks(name):
    problem, criterion, options = SEARCHED[name]
    options = {"budget": 10, "optimizer_options": {"num_restarts": 16}, **options}
    together, alone = (
        errors(problem, criterion, 2, options, lockstep=way) for way in (True, False)
    )
    np.testing.assert_allclose(together, alone, rtol=0.05, atol=1e-3)


@needs_cuda
@pytest.mark.parametrize("case", [*LISTED.values(), *SEARCHED.values()])
def test_each_seed_has_the_same_errors_with_cuda(case):
    problem, criterion, options = case
    on_gpu, on_cpu = (errors(problem, criterion, 3, options, device=d) for d in ("cuda", "cpu"))
    np.testing.assert_allclose(on_gpu, on_cpu, rtol=0.02, atol=1e-4)


@pytest.mark.parametrize("name", ["a stranger's", "mimse"])
def test_a_seed_does_not_depend_on_its_chunk(name, monkeypatch):
    problem, criterion, options = LISTED[name]
    whole = errors(problem, criterion, 5, options, lockstep=True)
    monkeypatch.setattr(_program, "_ON_A_PROCESSOR", (2, 2**24))
    np.testing.assert_allclose(errors(problem, criterion, 5, options, lockstep=True), whole, 1e-3)


@pytest.mark.skipif(
    not FAKE_CUDA.exists(), reason="set SEQDESIGN_FAKE_CUDA to an imitation of CUDA"
)
@pytest.mark.parametrize(
    "case",
    [
        (Problem(SQUARE, sd.Contour(2), hill), "sur", {"budget": 10}),
        (Problem(SQUARE, sd.Minimum(), hill), "default", {"budget": 11, "batch": 2}),
        (WAVE, "mimse", NOISY | {"budget": 90}),
    ],
)
@pytest.mark.slow
def test_on_a_device_no_tensor_strays_and_more_seeds_bring_no_more_waits(case, monkeypatch):
    monkeypatch.setattr(torch._C._nn, "_parse_to", torch._C._nn._parse_to)  # It replaces this.
    fake, (problem, criterion, options), waits = runpy.run_path(str(FAKE_CUDA)), case, []
    for seeds in (2, 9):
        with fake["FakeCuda"]() as device:
            found = errors(problem, criterion, seeds, options, device="cuda")
        waits.append(device.syncs.total())
    assert waits[0] == waits[1] > 0
    np.testing.assert_allclose(
        found, errors(problem, criterion, 9, options, lockstep=True), 0.02, 1e-4
    )


@pytest.mark.parametrize(
    ("criterion", "options", "cause"),
    [
        ("sur", {"plain": False}, "not plain"),
        (Mixing, {}, "on a batch of models"),
        ("sur", {"model": "bayesian-kriging"}, "not the usual one"),
        ("sur", {"output_bounds": (0, None)}, "output_bounds"),
    ],
)
def test_any_other_study_runs_in_turn_and_says_so_once(criterion, options, cause):
    problem, options = Problem(GRID, sd.Contour(2), hill), {"budget": 10, **options}
    with pytest.warns(sd.SeqDesignWarning, match=f"run in turn.*{cause}") as said:
        found = errors(problem, criterion, 2, options, device="cpu")
    assert len(said) == 1
    assert found.equals(errors(problem, criterion, 2, options))


def test_a_seed_with_a_failed_run_is_run_again_by_itself():
    def simulate(x, rng):
        return np.nan if rng.random() < 0.08 else hill(*x)

    problem = Problem(GRID, sd.Contour(2), hill, simulate)
    with pytest.warns(sd.SeqDesignWarning, match="[1-3] of the trials had a failed run"):
        found = errors(problem, "contour-ei", 4, lockstep=True)
    np.testing.assert_allclose(found, errors(problem, "contour-ei", 4))


def test_a_device_that_is_not_there_is_named():
    with pytest.raises(sd.InputError, match='"cuda:99" cannot be used'):
        errors(WAVE, "default", device="cuda:99")
