import numpy as np
import pytest
import torch
from botorch.models.model import Model
from botorch.posteriors.ensemble import EnsemblePosterior
from seqdesign_bart import BART, DrawnContourEI, DrawnEI

import seqdesign as sd

SQUARE = sd.Space({"a": (0, 1), "b": (0, 1)})
SMALL = {"model": "bart", "model_options": {"trees": 20, "draws": 40}}


class ThreeDraws(Model):
    num_outputs = 1

    def posterior(self, X, **options):
        return EnsemblePosterior(torch.tensor([0.0, 1.0, 2.0]).view(1, 3, 1, 1))


def test_the_criteria_are_means_over_the_draws():
    X = torch.zeros(1, 1, 2)
    assert DrawnEI(ThreeDraws(), 1.5)(X) == pytest.approx((1.5 + 0.5) / 3)
    assert DrawnEI(ThreeDraws(), 1.5, maximize=True)(X) == pytest.approx(0.5 / 3)
    assert DrawnContourEI(ThreeDraws(), 0, alpha=2)(X) == pytest.approx((4 + 3) / 3)


def test_it_fits_a_step():
    torch.manual_seed(0)
    X = torch.rand(60, 2, dtype=torch.float64)
    model = BART(X, 10 + 4.0 * (X[:, :1] > 0.5)).fit()
    mean = model.posterior(X.new_tensor([[0.35, 0.5], [0.65, 0.5]])).mean
    np.testing.assert_allclose(mean.ravel(), [10, 14], atol=0.4)


@pytest.mark.slow
def test_a_study_finds_a_jump_and_is_reported(tmp_path):
    study = sd.Study(SQUARE, sd.Contour(0.5), 24, 12, 0, "bart-contour-ei", "bart")
    runs = study.run(lambda x: float(x[0] > 0.3)).runs
    assert (runs.a[12:] - 0.3).abs().median() < 0.1
    assert "Contour" in sd.report.write_html(study, tmp_path / "r.html").read_text("utf-8")


def test_a_study_finds_the_lowest_terrace_among_candidates():
    space = sd.Space(SQUARE.inputs, candidates=sd.design(SQUARE, 256, "sobol", seed=0))
    study = sd.Study(space, sd.Minimum(), 18, 10, 0, "bart-ei", batch=2, **SMALL)
    assert study.run(lambda x: np.floor(4 * x).sum()).runs.y.min() == 0


def test_its_criteria_refuse_kriging_before_any_run():
    study = sd.Study(SQUARE, sd.Minimum(), 10, criterion="bart-ei")
    with pytest.raises(sd.PluginError, match='the model "bart"'):
        study.run(sum)
    assert study.runs.empty
