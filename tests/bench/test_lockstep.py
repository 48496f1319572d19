import warnings

import pytest
import torch
from botorch.acquisition import AnalyticAcquisitionFunction

import seqdesign as sd
from seqdesign.models import in_lockstep, together


class Straddle(AnalyticAcquisitionFunction):
    """Written with no thought of batches, though it happens to take them."""

    batches = ()

    def __init__(self, model, level):
        super().__init__(model)
        self.level = level
        type(self).batches += (tuple(model.batch_shape),)

    def forward(self, X):
        posterior = self.model.posterior(X)
        mean, sd = posterior.mean[..., 0, 0], posterior.variance[..., 0, 0].sqrt()
        return 1.96 * sd - (mean - self.level).abs()


class FirstLevelOnly(Straddle):
    """On a batch it would silently give every study the first one's level."""

    def __init__(self, model, level):
        super().__init__(model, torch.as_tensor(level).view(-1)[0])


def errors(criterion, **options):
    options |= {"budget": 13, "initial": 10, "workers": 1, "models": ["kriging:kernel='matern52'"]}
    runs = sd.bench.compare([criterion], ["branin"], 4, **options).runs
    return runs[runs.final].error.tolist()


@pytest.mark.parametrize("criterion", ["default", Straddle, FirstLevelOnly])
def test_studies_in_lockstep_end_as_they_do_in_turn(criterion):
    assert errors(criterion, device="cpu") == pytest.approx(errors(criterion), abs=1e-3)
    assert criterion is not Straddle or any(Straddle.batches)


def test_each_job_keeps_its_own_random_numbers_and_warnings():
    drawn, sizes = {}, []

    def serve(requests):
        sizes.append(len(requests))
        return [2 * request for request in requests]

    def job(seed):
        with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            warnings.simplefilter("ignore", [UserWarning, FutureWarning, UserWarning][seed])
            drawn[seed] = together(0, "double", seed, serve), torch.rand(()).item()
            warnings.warn("", [UserWarning, FutureWarning, UserWarning][seed], stacklevel=1)

    in_lockstep([lambda seed=seed: job(seed) for seed in range(3)], torch.device("cpu"))
    for seed in range(3):
        expected = torch.rand((), generator=torch.Generator().manual_seed(seed)).item()
        assert drawn[seed] == (2 * seed, expected)
    assert sizes == [3]


def test_a_device_that_is_not_there_is_named():
    with pytest.raises(sd.InputError, match='"cuda:99" cannot be used'):
        errors("default", device="cuda:99")
