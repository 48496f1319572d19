"""Fit a process and a likelihood to each other, and hold the result."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign.models._cholesky import CholeskyPosterior, with_stable_nugget
from seqdesign.models._dataset import Dataset
from seqdesign.models._device import HoldsTensors, tensor_like
from seqdesign.models._evidence import MEAN_COST, PARAMETER_COST, VARIANCE_COST, log_student
from seqdesign.models._likelihoods import HeldOut, Likelihood, settle
from seqdesign.models._linearised import as_array
from seqdesign.models._optimise import optimised
from seqdesign.models._portable import Plain, portable_process
from seqdesign.models._process import Parameters, Process
from seqdesign.models._replicates import Replicates, merged, summarise
from seqdesign.models._sites import Normal, Sites

# From no earlier fit, the noise and the process are fitted in turn this many times.
_COLD_ROUNDS = 2
# The sizes tried for own effects are even in their logs, from this share of a run's deviation.
_SMALLEST_OWN, _OWN_TRIED = 0.02, 12


@dataclass(frozen=True, eq=False)
class Fit(HoldsTensors):
    """A likelihood, and the posterior that its sites give.

    Attributes:
        process: The prior, with its fitted parameters.
        likelihood: A `Likelihood`, with its sites settled.
        posterior: A `Posterior`. It may have seen further sites, and have been inflated.
        log_likelihood: What the parameters reached, with their priors, for each member of a batch.
        noise_parameters: The likelihood's, from which its sites were settled.
        points: The runs by point, if the likelihood's own summary is not to be used.
        further: Those of any runs that have come since the likelihood was made.
        censored: How many of the posterior's last sites stand for censored results.
        streams: The `StreamNoise`, if the runs share random streams.
    """

    process: Any
    likelihood: Any
    posterior: Any
    log_likelihood: Any = 0.0
    noise_parameters: Parameters = field(default_factory=dict)
    points: Replicates | None = None
    further: Replicates | None = None
    censored: int = 0
    streams: Any = None

    @property
    def parameters(self) -> dict[str, Any]:
        """The plain values from which `fit` builds this fit again."""
        return {**self.process.parameters, **self.noise_parameters}

    @cached_property
    def replicates(self) -> Replicates:
        """The runs by distinct point, on the latent scale."""
        X, y = self.posterior.X, self.posterior.y
        if (points := self.points or self.likelihood.replicates) is None:
            return summarise(X.expand(*y.shape, -1), y)
        return points if self.further is None else merged(points, self.further)

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of a site that says as much as one run at ``... x d`` points."""
        return self.likelihood.noise_variance(X, self.posterior)

    def run_variance(self, X: Tensor) -> Tensor:
        """The variance of one run at ``... x d`` points, in the units of the results."""
        return self.likelihood.run_variance(X, self.posterior)

    def dispersion(self, X: Tensor) -> Tensor:
        """The factor on the variance that the likelihood's family gives a run."""
        return self.likelihood.dispersion(X, self.posterior)

    def held_out(self) -> HeldOut:
        """The leave-one-out predictions of the results that are not censored."""
        rows = slice(len(self.posterior.y) - self.censored)
        mean, variance = self.posterior.leave_one_out()
        return self.likelihood.held_out(self.posterior.y[rows], Normal(mean[rows], variance[rows]))

    def with_runs(self, new: Dataset) -> Self:
        """The fit that has also seen these runs, with the same parameters."""
        points, (value, noise, _) = new.replicates, self.likelihood.sites_for(new, self.posterior)
        posterior = self.posterior.extended(points.X, value, noise)
        return replace(self, posterior=posterior, further=points._replace(mean=value))

    def log_evidence(self, least_variance: float = 0.0) -> float:
        """The log marginal likelihood of the results, less a penalty for each fitted parameter.

        The trend is integrated out. So is the variance, above ``least_variance``, unless it has
        been fitted against a noise that is learnt.
        """
        posterior = self.posterior
        volume, misfit, count = map(float, posterior.likelihood_parts())
        if self.likelihood.is_fixed:
            density = log_student(max(misfit, least_variance * count + 1e-200), count)
        else:
            variance = posterior.variance.item()
            density = -(misfit / variance + count * math.log(2 * math.pi * variance)) / 2
            density += self.likelihood.log_normaliser(posterior.at_sites()) - VARIANCE_COST
        terms, fitted = posterior.coefficients.shape[-1], self.process.kernel.is_free.sum()
        return float(density - volume - MEAN_COST * terms - PARAMETER_COST * fitted)

    @property
    def results(self) -> np.ndarray:
        """The values whose density `log_evidence` gives: the single runs, or else the sites'."""
        data = getattr(self.likelihood, "data", None)
        return as_array(data.y if data and data.variances is None else self.posterior.y)

    def leverage(self) -> float:
        """How far the fit follows each point's own runs on average: from 0 to 1."""
        if self.likelihood.is_fixed:
            return 1.0
        return (self.posterior.at_sites().variance / self.posterior.noise).mean().item()

    def portable(self) -> Plain:
        """The fit as plain values, for an exported model."""
        own = getattr(self.posterior, "portable", lambda: portable_process(self.posterior))()
        return own | {"run_noise": self.likelihood.portable(self.posterior)}


def fit(
    process: Process,
    likelihood: Likelihood,
    start: Parameters | None = None,
    restarts: int = 1,
    optimise: bool = True,
) -> Fit:
    """Condition a process on a likelihood's results, after finding the parameters of both.

    Args:
        start: The `Fit.parameters` of an earlier fit, to climb from.
        restarts: From how many of the likeliest fresh starts to climb as well.
        optimise: If false, the parameters are taken as they are. Every fit ends in that way, so
            one that is restored is the same to the last bit.
    """
    X, given = likelihood.X, (process, likelihood)
    if start is not None:
        process, likelihood = process.restored(start), likelihood.restored(start)
    process, marginals = with_stable_nugget(process, X), Normal(None, None)
    if not optimise:
        of_noise, likelihood = likelihood.parameters, settled(process, likelihood)
        posterior = CholeskyPosterior(process, X, likelihood.sites)
        return Fit(process, likelihood, posterior, noise_parameters=of_noise)
    rounds = 1
    if start is None:
        likelihood = likelihood.initialised(process, restarts)
        process, reached = _likeliest(process, likelihood, False, restarts)
        rounds, restarts = _COLD_ROUNDS * (not likelihood.is_fixed), 0
    for _ in range(rounds):
        if not likelihood.is_fixed:
            likelihood = settled(process, likelihood)
            marginals = CholeskyPosterior(process, X, likelihood.sites).at_sites()
            likelihood = likelihood.learnt(marginals, restarts)
        process, reached = _likeliest(process, likelihood, True, restarts)
    found = fit(*given, process.parameters | likelihood.parameters, optimise=False)
    return replace(found, log_likelihood=reached + likelihood.log_normaliser(marginals))


def own_variance(process: Process, X: Tensor, sites: Sites, run_sd: float) -> Tensor:
    """The posterior mean of the variance of the points' own effects.

    Noise hides such effects unless they are large, and the likeliest size is then none. A choice
    between neighbours would be falsely sure, so the size is averaged over all that the runs allow.
    """
    largest = max(run_sd, sites.value.std(correction=0).item())
    variances = X.new_tensor(np.geomspace(_SMALLEST_OWN * run_sd, largest, _OWN_TRIED) ** 2)
    posteriors = (CholeskyPosterior(replace(process, own=own), X, sites) for own in variances)
    parts = (posterior.likelihood_parts() for posterior in posteriors)
    losses = [volume + misfit / (2 * process.variance) for volume, misfit, _ in parts]
    return (-torch.stack(losses)).softmax(0) @ variances


def settled(process: Process, likelihood: Any) -> Any:
    """The likelihood with sites that agree with the posterior of this process."""
    return settle(
        likelihood, lambda sites: CholeskyPosterior(process, likelihood.X, sites).at_sites()
    )


def _likeliest(
    process: Process, likelihood: Likelihood, warm: bool, restarts: int
) -> tuple[Process, np.ndarray]:
    """The process that the present sites make likeliest, and its log likelihood."""
    X, role = likelihood.X, likelihood.noise_role
    value, noise = (tensor_like(X, v) for v in likelihood.sites[:2])
    # To the likelihood of the surface, the points' own effects are more noise.
    known = noise if process.own is None else noise + process.own
    fitted = {"known": known, "constant": torch.ones_like(noise), "nugget": None}[role]
    data = X, value, fitted, role == "known", likelihood.present
    process, reached = optimised(process, *data, warm=warm, restarts=restarts)
    if process.own is not None and likelihood.replicates:
        run_sd = (noise * likelihood.replicates.count).sqrt().median().item()
        process = replace(process, own=own_variance(process, X, Sites(value, noise), run_sd))
    return process, reached
