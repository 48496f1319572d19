import inspect

import numpy as np
import pytest
import torch

import seqdesign as sd
from seqdesign.criteria import SUR, VorobevDeviation


def ramp(x):
    return 100 + 50 * x[0] + 5 * np.sin(9 * x[1])


@pytest.mark.parametrize("criterion", [SUR, VorobevDeviation])
def test_the_score_for_two_levels_is_the_sum_of_those_for_each(criterion, wavy):
    model, X = sd.models.Kriging(*wavy).fit(), torch.rand(30, 1, 2, dtype=torch.float64)
    points = torch.quasirandom.SobolEngine(2).draw(256).double()
    low, high, both = (criterion(model, level, points)(X) for level in (-0.3, 0.8, [-0.3, 0.8]))
    assert torch.allclose(both, low + high)


@pytest.mark.parametrize("criterion", ["sur", "vorobev", "targeted-imse", "q-contour-ei"])
def test_runs_go_to_both_levels(criterion, square):
    study = sd.Study(square, sd.Contour([110, 140]), 20, 12, seed=0, criterion=criterion)
    chosen = study.run(ramp).runs.y[12:]
    assert min((np.abs(chosen - level) < 5).sum() for level in (110, 140)) >= 2


def test_a_level_given_as_an_option_is_in_the_outputs_units(square):
    options = {"criterion": "echard-u", "criterion_options": {"level": 140}}
    study = sd.Study(square, sd.Contour([110, 140]), 18, 14, seed=0, **options)
    assert study.run(ramp).runs.y[14:].to_numpy() == pytest.approx(140, abs=3)


@pytest.mark.parametrize("is_declared", [True, False])
def test_under_a_goal_without_levels_only_a_declared_level_is_converted(is_declared, square):
    given = []

    class Recording(sd.criteria.EchardU):
        takes_output_levels = is_declared

        def __init__(self, model, level):
            super().__init__(model, level)
            given.append(level)

    options = {"criterion": Recording, "criterion_options": {"level": 140}, "transform": "none"}
    y = sd.Study(square, sd.Surface(), 7, 6, seed=0, plain=True, **options).run(ramp).runs.y[:6]
    standardised = (140 - y.mean()) / y.std(ddof=0)
    assert given[-1] == pytest.approx(standardised if is_declared else 140)


def test_every_criterion_of_ours_with_a_level_declares_it():
    classes = filter(inspect.isclass, (getattr(sd.criteria, name) for name in sd.criteria.__all__))
    with_level = [k for k in classes if {"level", "levels"} & {*inspect.signature(k).parameters}]
    assert with_level
    assert all(criterion.takes_output_levels for criterion in with_level)


def test_an_option_that_the_default_criterion_lacks_is_refused(square):
    with pytest.raises(sd.InputError, match='"sur": Unknown option "alpha"'):
        sd.Study(square, sd.Contour([110, 140]), 8, criterion_options={"alpha": 2})
