import pytest
import torch
from botorch.utils.testing import MockModel, MockPosterior
from seqdesign_straddle import Straddle

import seqdesign as sd


def test_it_keeps_the_contract():
    sd.testing.check_criterion(Straddle)


def test_it_follows_its_formula():
    posterior = MockPosterior(mean=torch.full((1, 1, 1), 3.0), variance=torch.full((1, 1, 1), 4.0))
    score = Straddle(MockModel(posterior), level=1)(torch.zeros(1, 1, 2))
    assert score.item() == pytest.approx(1.96 * 2 - 2)


def test_a_study_finds_it_by_name_and_finds_the_contour():
    problem = sd.problems.get("branin")
    study = sd.Study(problem.space, problem.goal, budget=30, seed=0, criterion="straddle")
    assert study.run(problem).score(problem).misclassified < 0.005
