"""Runs of any `NoiseFamily`, with one Gaussian site for all the runs at a point.

A site's precision is the curvature of the runs' log likelihood, and its value follows from their
slope, both averaged over the latent posterior. At the fixed point that is the nearest Gaussian to
the true posterior (Opper and Archambeau, 2009; Khan and Lin, 2017). Laplace's method takes them at
the mode instead, and so is too sure of a point where every run has passed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from torch import Tensor

from seqdesign.models._dataset import Dataset
from seqdesign.models._device import moved
from seqdesign.models._likelihoods._heteroscedastic import (
    BEYOND_REPLICATES,
    FEWEST_DOF,
    HeteroscedasticLikelihood,
)
from seqdesign.models._likelihoods._likelihood import HeldOut, Likelihood, settle
from seqdesign.models._likelihoods._noise_surface import NoiseSurface
from seqdesign.models._linearised import as_array, on_tensors
from seqdesign.models._noise_families import FitAtPoints, GroupedRuns, NoiseFamily, family_named
from seqdesign.models._optimise import optimised
from seqdesign.models._portable import NotPortable, Plain, part
from seqdesign.models._posterior import Posterior
from seqdesign.models._process import Parameters, Process
from seqdesign.models._replicates import Replicates
from seqdesign.models._sites import Normal, Sites, log_normal

_NODES, _WEIGHTS = hermegauss(10)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_DAMPING = 0.7
# The sites have settled when a sweep moves the means by this many standard deviations, or after so
# many sweeps.
_SETTLED, _MOST_SWEEPS = 0.02, 40
# The dispersion is learnt up to this many times, or until its log changes by less than this.
_ROUNDS, _SETTLED_DISPERSION = 4, 0.08
# A wild run can give a likelihood no curvature, or the wrong sign. It keeps this usual share.
_LEAST_CURVATURE = 0.15
# One sweep moves a latent value under a link by no more than about this.
_LARGEST_STEP = 3.0
# Nor is a mean averaged over more than this many e-folds either way, since its far tail would rule.
_WIDEST = 3.0
# Uncertainty about the mean raises the variance of a run by no more than this factor.
_MOST_EXCESS = 6.0
# Results that are all at one end of their range would take the latent value to infinity. They are
# moved inward by this share of one run, as Jeffreys's prior would.
_INWARD = 0.5
_LEAST_DISPERSION = 1e-12


@dataclass(frozen=True)
class _Progress:
    """How the sweeps have gone since the dispersion last changed.

    Attributes:
        mean: The marginal means at the last sweep, and ``change`` how far they had moved.
    """

    mean: np.ndarray | float = np.inf
    change: float = np.inf
    damping: float = _DAMPING
    sweeps: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralisedLikelihood(HeteroscedasticLikelihood):
    """Runs whose ``surface`` is of their dispersion. Its sites are arrays.

    Attributes:
        at_points: The dispersion at its own points.
        rounds: How many more times to learn the dispersion, each time that the sites have settled.
    """

    runs: GroupedRuns
    at_points: np.ndarray
    rounds: int = 0
    progress: _Progress = _Progress()
    most_sweeps: ClassVar[int] = (_ROUNDS + 1) * _MOST_SWEEPS

    @classmethod
    def around(cls, normal: Any, family: NoiseFamily) -> Self:
        """The runs of a `HeteroscedasticLikelihood` under ``family``, with a guessed dispersion."""
        X, runs = normal.X, normal.data.runs
        is_at_one_end = not runs.y.any() or (family.link == "logit" and runs.y.all())
        if family.link != "none" and is_at_one_end:
            runs = runs._replace(mean=np.abs(runs.mean - _INWARD / (len(runs.y) + 1)))
        typical = family.typical_variance(family.latent(runs.mean, runs))
        level = typical / 10 if family.is_dispersed and not family.is_whole else 1.0
        # Ties among counts are no surprise: the mean decides how often they come.
        ties = None if family.is_whole else normal.ties
        found = cls(**vars(normal), runs=runs, at_points=runs.count)
        least = X.new_tensor(_LEAST_DISPERSION * typical)
        return replace(found, family=family, least=least, ties=ties)._constant(level)

    def updated(self, marginals: Normal) -> Self:
        (mean, variance), last, now = map(as_array, marginals), self.progress, self
        change = np.abs((mean - last.mean) / np.sqrt(variance)).max() / last.damping
        damping = last.damping * (0.8 if change > last.change else 1)
        progress = _Progress(mean, change, damping, last.sweeps + 1)
        if change < _SETTLED or last.sweeps >= _MOST_SWEEPS:
            if not self.rounds:
                return replace(self, is_settled=True)
            now, progress = self.learnt(marginals), _Progress(mean, sweeps=1)
            is_stable = np.abs(np.log(now.at_points / self.at_points)).mean() < _SETTLED_DISPERSION
            now = replace(now, rounds=0 if is_stable and self.rounds < _ROUNDS else self.rounds - 1)
        return replace(now, sites=now._swept(mean, variance, progress.damping), progress=progress)

    def learnt(self, marginals: Normal, restarts: int | None = None) -> Self:
        now = self._unsettled()
        if not self.family.is_dispersed:
            return now
        fit = self.fit_at_points(marginals)
        family = self.family.learnt(self.runs, fit)
        deviance, dof = family.scatter(self.runs, fit)
        scatter = self.floored(self.X.new_tensor(deviance), self.X.new_tensor(dof).clamp_min(1e-9))
        if restarts is None:
            surface = self.surface.given(scatter)
        else:
            surface = self.surface.fitted(scatter, restarts, self.kind)
        at_points = as_array(surface.expected(self.X).clamp_min(self.least))
        return replace(now, family=family, surface=surface, at_points=at_points)

    def initialised(self, process: Process, restarts: int) -> Self:
        """A constant dispersion, fitted with each point's own mean taken as a normal site."""
        if not (self.family.is_dispersed and np.ptp(self.runs.y)):
            return self
        value, pattern = map(self.X.new_tensor, self._constant(1.0).sites[:2])
        found, _ = optimised(process, self.X, value, pattern, False, warm=False, restarts=restarts)
        return self._constant((found.nugget * found.variance).item())

    def fit_at_points(self, marginals: Normal) -> FitAtPoints:
        """What its family needs to know of a posterior with these marginals."""
        mean, variance = map(as_array, marginals)
        return FitAtPoints(
            mean, variance, np.minimum(variance / self.sites.noise, 1), self.at_points
        )

    def log_normaliser(self, marginals: Normal) -> Any:
        """By Laplace's method: the runs' log likelihood at the fit, less that of their sites."""
        fit = self.fit_at_points(marginals)
        of_sites = log_normal(self.sites.value - fit.latent, self.sites.noise).sum()
        return self.family.log_likelihood(self.runs, fit) - of_sites - self.surface.penalty().item()

    @property
    def replicates(self) -> Replicates:
        value = self.X.new_tensor(self.sites.value)
        return self.data.replicates._replace(mean=value, scatter=0 * value)

    def noise_variance(self, X: Tensor, posterior: Posterior) -> Tensor:
        """Averaged over the latent value, so a point that only seems settled is worth a run."""
        if self.family.name == "normal":
            return self.dispersion(X)

        def noise(mean: np.ndarray, log_variance: np.ndarray, spread: np.ndarray) -> np.ndarray:
            information = _averaged(self.family.information, mean, np.exp(log_variance))
            return np.exp(spread) / np.maximum(information, 1e-100)

        mean, variance = posterior.marginals(X)
        return on_tensors(noise, mean, variance.log(), self.dispersion(X).log())

    def run_variance(self, X: Tensor, posterior: Posterior) -> Tensor:
        mean, variance = map(as_array, posterior.marginals(X))
        expected = _averaged(self.family.variance, mean, variance)
        if self.family.link == "log":  # Far out, the lognormal mean is wild.
            expected = np.minimum(expected, _MOST_EXCESS * self.family.variance(mean))
        return self.dispersion(X) * X.new_tensor(expected)

    def sites_for(self, new: Dataset, posterior: Posterior) -> Sites:
        X = new.replicates.X
        cavities = Normal(*map(as_array, posterior.marginals(X)))
        start = self.of_runs(new.runs, as_array(self.dispersion(X)))
        return Sites(*map(X.new_tensor, settle(start, cavities.given).sites[:2]))

    def of_runs(self, runs: GroupedRuns, at_points: np.ndarray) -> Self:
        """A copy for these runs and this dispersion, with sites from each point's own runs."""
        latent = self.family.latent(runs.mean, runs)
        sites = Sites(latent, at_points / (runs.count * self.family.information(latent)))
        return replace(self._unsettled(), runs=runs, at_points=at_points, sites=sites)

    def held_out(self, observed: Tensor, left_out: Normal) -> HeldOut:
        family, runs = self.family, self.runs
        mean, variance = (as_array(moment)[: len(self.X)] for moment in left_out)
        cavities = Normal(mean, np.maximum(variance - self.sites.noise, 0))
        expectation = partial(_averaged, mean=mean, variance=cavities.variance)
        predicted = expectation(family.mean)
        of_mean = np.maximum(expectation(lambda f: family.mean(f) ** 2) - predicted**2, 0)
        noise = self.at_points * expectation(family.variance) / runs.count
        # A mean of whole numbers moves in steps, which normal bounds must allow for.
        grain = family.is_whole / (12 * runs.count**2)
        residuals = runs.mean - family.mean(cavities.given(self.sites).mean)
        found = runs.total(runs.y) / runs.count, predicted, of_mean + noise + grain
        return HeldOut(*map(self.X.new_tensor, (*found, (runs.mean - predicted) * residuals)))

    def portable(self, posterior: Posterior) -> Plain:
        try:
            powers = self.family.variance_terms
        except NotImplementedError:
            raise NotPortable(f'the likelihood "{self.family.name}"') from None
        dispersion = self.surface.portable(self.least.item())
        return part("LinkedNoise", dispersion=dispersion, powers=powers, most_excess=_MOST_EXCESS)

    def restored(self, parameters: Parameters) -> Self:
        surface = self.surface.restored(parameters, self.kind != "constant")
        first = replace(self, surface=surface, family=family_named(self.family.name))
        return first._constant(surface.level.item() if self.family.is_dispersed else 1.0)

    def _unsettled(self) -> Self:
        return replace(self, is_settled=False, rounds=0, progress=_Progress())

    def _constant(self, level: float) -> Self:
        """A copy that starts from one dispersion everywhere, and will learn it again."""
        surface = replace(self.surface, level=self.X.new_tensor(level), posterior=None)
        start = self.of_runs(self.runs, np.full(len(self.X), max(level, self.least.item())))
        return replace(start, surface=surface, rounds=_ROUNDS * self.family.is_dispersed)

    def _swept(self, mean: np.ndarray, variance: np.ndarray, damping: float) -> Sites:
        """One damped step from the present sites, which have given this posterior."""
        family, sites = self.family, self.sites
        sd = np.sqrt(variance).clip(max=_WIDEST if family.link == "log" else np.inf)
        nodes = mean + sd * _NODES[:, None]
        scores = family.score(nodes, self.runs, self.at_points)
        usual = self.runs.count * (_WEIGHTS @ family.information(nodes)) / self.at_points
        # By Stein's lemma, the mean curvature needs only the slopes.
        curvature = np.maximum(-(_WEIGHTS * _NODES) @ scores / sd, _LEAST_CURVATURE * usual)
        slope = _WEIGHTS @ scores
        if family.link != "none":
            steepest = _LARGEST_STEP * np.maximum(1 / variance, curvature)
            slope = slope.clip(-steepest, steepest)
        precision = damping * np.maximum(curvature, 1e-6 / variance) + (1 - damping) / sites.noise
        slope = damping * slope + (1 - damping) * (sites.value - mean) / sites.noise
        return Sites(mean + slope / precision, 1 / precision)


def restarted(likelihood: Any) -> Likelihood:
    """The likelihood of the same runs for another structure to take, with its sites as arrays.

    What one smooth surface cannot follow has passed for noise, so the dispersion starts out
    constant and low, and each site is of its point's own runs alone.
    """
    if likelihood.is_fixed or likelihood.data.variances is not None:
        return Likelihood(likelihood.X, moved(likelihood.sites, as_array))
    family, surface = likelihood.family, likelihood.surface
    if not isinstance(likelihood, GeneralisedLikelihood):
        likelihood = GeneralisedLikelihood.around(likelihood, family)
    runs, dispersion = likelihood.runs, as_array(surface.median(likelihood.X) + likelihood.least)
    level = np.median(dispersion)
    if family.is_dispersed and (dof := runs.count - 1).sum() >= FEWEST_DOF:
        own = FitAtPoints(family.latent(runs.mean, runs), 0 * dof, 1 + 0 * dof, dispersion)
        deviance, dof = family.scatter(runs, own)
        level = max(min(level, deviance.sum() / dof.sum()), level / BEYOND_REPLICATES)
    constant = NoiseSurface(surface.process, surface.level, surface.level < 0)
    return replace(likelihood, surface=constant)._constant(level)


def _averaged(
    function: Callable[[np.ndarray], np.ndarray], mean: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """The expectation of ``function`` of a normal latent value."""
    nodes = mean[..., None] + np.sqrt(variance)[..., None] * _NODES
    return function(nodes) @ _WEIGHTS
