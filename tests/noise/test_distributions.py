"""Each kind of outcome against SciPy, and the latent posterior against quadrature."""

import numpy as np
import pytest
import torch
from scipy import special, stats

import seqdesign as sd
from seqdesign.models import Dataset, GeneralisedKriging, Normal, family_named
from seqdesign.models._correction import correction_for
from seqdesign.models._likelihoods import GeneralisedLikelihood, HeteroscedasticLikelihood, settle
from seqdesign.models._noise_families._count import Count
from seqdesign.models._noise_families._heavy import HeavyTailed
from seqdesign.models._noise_families._positive import Positive

# The outcome, its latent value and dispersion, and the same distribution from SciPy.
LAWS = {
    "normal": (family_named("normal"), 1.0, 4.0, stats.norm(1, 2)),
    "student": (HeavyTailed(degrees=3.0), 1.0, 4.0, stats.t(3, 1, 2)),
    "gamma": (Positive(), np.log(6), 1 / 3, stats.gamma(3, scale=2)),
    "lognormal": (Positive(is_lognormal=True), 0.5, np.e - 1, stats.lognorm(1)),
    "poisson": (Count(), np.log(4), 1.0, stats.poisson(4)),
    "clumped": (Count(clumping=0.5), np.log(6), 1.0, stats.nbinom(2, 0.25)),
    "bernoulli": (family_named("pass-fail"), special.logit(0.3), 1.0, stats.bernoulli(0.3)),
}
CHANCES = np.array([0.02, 0.3, 0.6, 0.9, 0.999])


@pytest.mark.parametrize("name", LAWS)
def test_density_chance_and_quantile_are_scipys(name):
    outcome, latent, dispersion, law = LAWS[name]
    y = law.ppf(CHANCES)
    at = np.full(5, latent), np.full(5, dispersion)
    density = law.logpmf(y) if outcome.is_whole else law.logpdf(y)
    assert outcome.mean(at[0]) == pytest.approx(law.mean())
    assert outcome.log_density(y, *at) == pytest.approx(density, abs=1e-4)
    assert special.ndtr(outcome.normal_score(y, *at)) == pytest.approx(law.cdf(y), abs=1e-5)
    found = outcome.quantile(special.ndtri(CHANCES), *at)
    found = found if outcome.link == "none" else np.exp(found)
    assert (np.ceil(found - 1) if outcome.is_whole else found) == pytest.approx(y, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "y"),
    [("bernoulli", [1] * 6), ("bernoulli", [0, 1, 0]), ("poisson", [0, 0]), ("gamma", [3, 9])],
)
def test_the_latent_posterior_is_near_the_exact_one(name, y):
    outcome, _, dispersion, _ = LAWS[name]
    y, f = np.array(y, float), np.linspace(-10, 10, 4001)
    each = {
        "bernoulli": stats.bernoulli(special.expit(f)).logpmf,
        "poisson": stats.poisson(np.exp(f)).logpmf,
        "gamma": stats.gamma(3, scale=np.exp(f) / 3).logpdf,
    }[name]
    weights = special.softmax(sum(map(each, y)) + stats.norm(0.5, 1.5).logpdf(f))
    mean, sd = weights @ f, np.sqrt(weights @ (f - weights @ f) ** 2)
    data = Dataset(torch.zeros(len(y), 1).double(), torch.tensor(y))
    start = GeneralisedLikelihood.around(HeteroscedasticLikelihood.of(data, "auto", None), outcome)
    start, cavity = start.of_runs(data.runs, np.array([dispersion])), Normal(0.5, 2.25)
    value, noise, _ = settle(start, cavity.given).sites
    share = 2.25 / (2.25 + noise.item())
    assert 0.5 + share * (value.item() - 0.5) == pytest.approx(mean, abs=0.05 * sd)
    assert np.sqrt(share * noise.item()) == pytest.approx(sd, rel=0.08)


def test_the_shape_of_runs_is_corrected_within_its_stated_error():
    law = stats.gumbel_r(-0.45, 0.78)
    correction = correction_for(law.rvs(3000, random_state=0))
    scores = np.array([-2.0, 0.0, 1.5, 2.5])
    found = correction.residual_at(scores, 0.0)
    error = correction.residual_at(scores, 1.0) - found
    assert (np.abs(found - law.ppf(special.ndtr(scores))) < 3 * error).all()
    assert error.max() < 0.15


def test_the_model_works_alone_and_costs_only_its_distinct_points():
    X = torch.linspace(0, 1, 12, dtype=torch.float64).repeat(200)[:, None]
    Y = torch.tensor(np.random.default_rng(0).poisson(np.exp(3 * X.numpy() - 1)) * 1.0)
    model = GeneralisedKriging(X, Y, "count").fit()
    assert model.train_inputs[0].shape == (12, 1)
    np.testing.assert_allclose(model.posterior(X[:12]).mean, 3 * X[:12] - 1, atol=0.15)
    np.testing.assert_allclose(model.run_variance(X[:12]), (3 * X[:12, 0] - 1).exp(), rtol=0.25)
    with pytest.raises(sd.InputError, match=r"takes whole numbers, zero or more, not 0\.5"):
        GeneralisedKriging(X, 0 * Y + 0.5, "count")
