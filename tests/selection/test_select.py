"""`select` on made-up results whose form is known, with no study around it."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from scipy.stats import qmc

import seqdesign as sd
from seqdesign.selection import Checkpoint, ModelConfig, ModelSpec, Results, Task, select

SQUARE = sd.Space({"a": (0, 1), "b": (0, 1)})
POINTS = qmc.Sobol(2, rng=0).random(32)
NUMBERS = np.arange(len(POINTS)) + 1
OTHER_POINTS = torch.tensor(qmc.Sobol(2, rng=1).random(16))
A, B = POINTS.T
SMOOTH = np.sin(5 * A) * B
RESULTS = {
    "smooth": SMOOTH,
    "skewed": np.exp(9 * np.sin(3 * A) * B),
    "outlier": SMOOTH + 3 * (NUMBERS == 7),
    "jump": SMOOTH + 5 * (A > 0.625),
    "counts": np.random.default_rng(0).poisson(np.exp(3 * A - B), (3, len(A))).ravel() * 1.0,
}


def task(case, previous=None):
    """Each has a config of its own, so that no fit comes from the memory of another."""
    y = RESULTS[case]
    replicates = len(y) // len(POINTS)
    noisy = replicates > 1
    config = ModelConfig("stochastic-kriging" if noisy else "kriging", {}, noisy, SQUARE)
    results = Results(torch.tensor(POINTS).repeat(replicates, 1), y)
    return Task(config, results, previous=previous)


@cache
def selected(case):
    return select(task(case))


def stored(case):
    return json.loads(json.dumps(selected(case).checkpoint.plain()))


def test_a_smooth_output_gets_the_smoothest_kernel_and_nothing_else():
    spec = selected("smooth").checkpoint.spec
    assert spec == ModelSpec("Kriging", "gaussian")


def test_the_exponential_of_a_smooth_output_is_modelled_in_logs():
    spec = selected("skewed").checkpoint.spec
    assert (spec.transform, spec.structure, spec.outliers) == ("log", "smooth", ())


def test_one_wrong_result_is_left_out():
    spec = selected("outlier").checkpoint.spec
    assert (spec.structure, spec.outliers) == ("smooth", (7,))


def test_the_runs_beyond_a_jump_are_a_regime():
    spec = selected("jump").checkpoint.spec
    assert (spec.structure, spec.outliers) == ("piecewise", ())
    assert spec.regime == tuple(NUMBERS[A > 0.625])


def test_poisson_results_get_the_likelihood_of_a_count():
    spec = selected("counts").checkpoint.spec
    assert (spec.likelihood, spec.transform, spec.structure) == ("count", "none", "smooth")


@pytest.mark.parametrize("case", ["smooth", "skewed", "outlier", "jump", "counts"])
def test_a_stored_checkpoint_restores_the_same_predictions(case):
    first = selected(case)
    again = select(task(case, Checkpoint.from_plain(stored(case))), optimise=False)
    assert (again.checkpoint, again.scale) == (first.checkpoint, first.scale)
    expected, found = (each.model.posterior(OTHER_POINTS) for each in (first, again))
    assert torch.equal(found.mean, expected.mean)
    assert torch.equal(found.variance, expected.variance)


@pytest.mark.parametrize(("version", "kernel"), [(2, "matern32"), (1, "gaussian"), (3, "gaussian")])
def test_only_a_checkpoint_of_another_version_is_fitted_again(version, kernel):
    plain = stored("smooth") | {"version": version}
    plain["spec"]["kernel"] = "matern32"  # No fit would choose this, so it shows what was kept.
    found = select(task("smooth", Checkpoint.from_plain(plain)), optimise=False)
    assert found.checkpoint.spec.kernel == kernel


def test_an_outlier_that_has_been_corrected_is_taken_back():
    corrected = task("smooth", previous=selected("outlier").checkpoint)
    assert select(corrected).checkpoint.spec.outliers == ()


def test_an_extended_fit_is_the_same_from_memory_as_from_its_checkpoint():
    """The last run shows that the results are not rounded, which the earlier fit had assumed."""
    y = np.append(SMOOTH[:-1].round(1), 0.123456)
    whole = replace(task("smooth"), results=Results(torch.tensor(POINTS), y))
    earlier = select(replace(whole, results=whole.results[:-1]))
    assert "rounded" in earlier.notes[0].text
    whole = replace(whole, previous=earlier.checkpoint, new_runs=1)
    unbroken, resumed = select(whole), select(replace(whole, config=task("smooth").config))
    expected, found = (each.model.posterior(OTHER_POINTS).mean for each in (unbroken, resumed))
    assert torch.equal(found, expected)
