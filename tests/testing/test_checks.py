import numpy as np
import pytest
import torch
from botorch.acquisition import AnalyticAcquisitionFunction
from botorch.models import SingleTaskGP

from seqdesign import registry
from seqdesign.criteria import marginals
from seqdesign.models import Kriging
from seqdesign.testing import CheckError, check_criterion, check_design, check_model

CHECKS = {"criterion": check_criterion, "model": check_model, "design": check_design}


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (kind, entry.name)
        for kind in CHECKS
        for entry in registry.entries(kind)
        if registry.package_of(entry) == "seqdesign"
    ],
)
@pytest.mark.slow
def test_every_built_in_passes(kind, name):
    assert CHECKS[kind](name) is None


def test_a_stock_model_passes():
    assert check_model(SingleTaskGP) is None


def criterion(formula):
    class Broken(AnalyticAcquisitionFunction):
        def forward(self, X):
            return formula(*marginals(self.model, X))

    return Broken


@pytest.mark.parametrize(
    ("formula", "check"),
    [
        (lambda mean, sd: sd.unsqueeze(-1), "shapes"),
        (lambda mean, sd: sd.squeeze(), "shapes"),
        (lambda mean, sd: (sd - 1e-4).log(), "finite values"),
        (lambda mean, sd: sd + torch.randn_like(sd), "repeatability"),
        (lambda mean, sd: sd.reshape(-1), "batch dimensions"),
        (lambda mean, sd: sd / sd.max(), "batch dimensions"),
        (lambda mean, sd: sd.float(), "dtype and device"),
        (lambda mean, sd: sd.double(), "dtype and device"),
        (lambda mean, sd: sd + torch.ones(sd.shape), "dtype and device"),
        (lambda mean, sd: sd.detach(), "gradients"),
        (lambda mean, sd: sd + mean.detach(), "gradients"),
    ],
)
def test_a_broken_criterion_fails_the_right_check_with_a_cure(formula, check):
    with pytest.raises(CheckError, match=f'(?s)"Broken" fails the check "{check}".*To mend: '):
        check_criterion(criterion(formula))


def test_gradients_can_be_waived():
    assert check_criterion(criterion(lambda mean, sd: sd.detach()), gradients=False) is None


def test_an_argument_that_no_study_supplies_must_be_given():
    class Needy(criterion(lambda mean, sd: sd)):
        def __init__(self, model, temperature):
            super().__init__(model)

    with pytest.raises(CheckError, match='needs "temperature"'):
        check_criterion(Needy)
    assert check_criterion(Needy, temperature=1) is None


class Unscaled(Kriging):
    def __init__(self, train_X, train_Y):
        super().__init__(train_X, train_Y - train_Y.mean())


class Flattening(Kriging):
    def posterior(self, X):
        return super().posterior(X.reshape(-1, X.shape[-1]))


class Detached(Kriging):
    def posterior(self, X):
        return super().posterior(X.detach())


class Restless(Kriging):
    def __init__(self, train_X, train_Y):
        super().__init__(train_X, train_Y, lengthscale=np.random.default_rng().uniform(0.2, 0.4))


@pytest.mark.parametrize(
    ("model", "check"),
    [
        (Unscaled, "units"),
        (Flattening, "shapes"),
        (Detached, "gradients"),
        (Restless, "repeatability"),
    ],
)
def test_a_broken_model_fails_the_right_check(model, check):
    with pytest.raises(CheckError, match=f'fails the check "{check}"'):
        check_model(model)


@pytest.mark.parametrize(
    ("design", "check"),
    [
        (lambda space, n, rng: rng.random((space.dim, n)), "shapes"),
        (lambda space, n, rng: space.from_unit(rng.random((n, space.dim))), "values"),
        (lambda space, n: np.zeros((n, space.dim)), "distinct points"),
        (lambda space, n: np.random.default_rng().random((n, space.dim)), "repeatability"),
    ],
)
def test_a_broken_design_fails_the_right_check(design, check):
    with pytest.raises(CheckError, match=f'fails the check "{check}"'):
        check_design(design)


@pytest.mark.parametrize("kind", ["surface", "maximum", "failure", "quantile", "v-robust"])
def test_a_criterion_may_name_any_of_our_goals(kind):
    built = []

    class Unsure(AnalyticAcquisitionFunction):
        goals = (kind,)

        def __init__(self, model, environment=None):
            super().__init__(model)
            built.append(type(model))

        def forward(self, X):
            return marginals(self.model, X)[1]

    check_criterion(Unsure)
    assert {Kriging, SingleTaskGP} <= set(built)
