"""Runs that scatter about their mean, by an amount that is learnt along with it."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from torch import Tensor

from seqdesign.models._linearised import as_array, on_tensors
from seqdesign.models._noise import NoiseField, NoiseModel, Scatter
from seqdesign.models._observations._sites import Belief, Observation, log_normal
from seqdesign.models._outcomes import Fitted, Outcome, Runs
from seqdesign.models._portable import Plain, part
from seqdesign.models._ties import Ties
from seqdesign.models._working import averaged, swept

# Doubt about the mean raises the variance of a run by no more than this factor.
_MOST_EXCESS = 6.0


@dataclass(frozen=True, eq=False)
class Scattered(Observation):
    """The ``runs`` at the points ``X``.

    Attributes:
        dispersion: At each point. ``field`` has it everywhere, and it is never below ``least``.
        noise_model: That of the field; None if it must be constant.
    """

    runs: Runs
    outcome: Outcome
    dispersion: np.ndarray
    field: NoiseField
    noise_model: NoiseModel | None
    least: float
    ties: Ties | None
    is_fixed = False

    def given(self, belief: Belief) -> Self:
        now = self.learnt(fit := self.fitted(belief))
        sites = swept(now.outcome, self.runs, now.dispersion, self.sites, fit.latent, fit.variance)
        return replace(now, sites=sites)

    def learnt(self, fit: Fitted) -> Self:
        """The same sites, with the shape and the dispersion that the residuals show."""
        if not self.outcome.is_dispersed:
            return self
        now = replace(self, outcome=self.outcome.learnt(self.runs, fit))
        scatter = now.scatter(fit)
        field = self.noise_model.field(scatter) if self.noise_model else NoiseField(scatter.pooled)
        dispersion = np.maximum(as_array(field.expected(self.X)), self.least)
        return replace(now, field=field, dispersion=dispersion)

    def refined(self, belief: Belief) -> Self:
        if self.noise_model is None or not self.outcome.is_dispersed:
            return self
        model = copy.deepcopy(self.noise_model)
        model.fit(self.scatter(self.fitted(belief)), restarts=1)
        return replace(self, noise_model=model)

    def fitted(self, belief: Belief) -> Fitted:
        """What the outcome needs to know of the fit."""
        mean, variance = belief.given(self.sites)
        return Fitted(mean, variance, variance / self.sites.noise, self.dispersion)

    def scatter(self, fit: Fitted) -> Scatter:
        """What the residuals say of the dispersion."""
        deviance, dof = self.outcome.scatter(self.runs, fit)
        dof = np.maximum(dof, 1e-9)
        scatter = Scatter(self.X, *map(self.X.new_tensor, (deviance + dof * self.least, dof)))
        # Ties among counts are no surprise: the mean decides how often they come.
        if self.outcome.is_whole or self.ties is None:
            return scatter
        return scatter._replace(deviance=self.ties.floor(scatter.deviance, scatter.dof))

    def log_normaliser(self, belief: Belief) -> float:
        return log_normaliser(self.outcome, self.runs, self.fitted(belief), self.sites, self.field)

    def plain(self) -> dict[str, Any]:
        learnt = {"dispersion": self.dispersion.tolist(), "shape": asdict(self.outcome)}
        noise = {} if self.noise_model is None else self.noise_model.snapshot()
        return super().plain() | learnt | noise | {"outcome": self.outcome.name}

    def resumed(self, stored: Mapping[str, Any]) -> Self:
        if stored.get("outcome") != self.outcome.name:
            return self
        usual = np.full(len(self.X), np.median(stored["dispersion"]))
        model = self.noise_model and copy.deepcopy(self.noise_model)
        if model and "noise_theta" in stored:
            model.restore(stored)
        return replace(
            super().resumed(stored),
            outcome=replace(self.outcome, **stored["shape"]),
            dispersion=self.carried(stored, "dispersion", usual),
            noise_model=model,
        )

    def dispersion_at(self, X: Tensor) -> Tensor:
        """At ``... x d`` points."""
        return self.field.expected(X.to(self.X)).clamp_min(self.least).to(X)

    def latent_noise(self, X: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
        """The variance of a site that says as much as one run, given the latent moments."""

        def noise(mean: np.ndarray, log_variance: np.ndarray, spread: np.ndarray) -> np.ndarray:
            information = averaged(self.outcome.information, mean, np.exp(log_variance))
            return np.exp(spread) / np.maximum(information, 1e-100)

        return on_tensors(noise, mean, variance.log(), self.dispersion_at(X).log())

    def run_variance(self, X: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
        """That of one run in the results' units, given the latent moments."""
        latent = as_array(mean)
        expected = averaged(self.outcome.variance, latent, as_array(variance))
        if self.outcome.link == "log":  # Far out, the lognormal mean is wild.
            expected = np.minimum(expected, _MOST_EXCESS * self.outcome.variance(latent))
        return self.dispersion_at(X) * X.new_tensor(expected)

    def held_out_means(self, belief: Belief, latent: np.ndarray) -> tuple[Tensor, ...]:
        """In the results' units: each point's mean; its mean and variance given the other points;
        and the part of its squared error that is noise. ``latent`` is the fit to all.
        """
        outcome, runs = self.outcome, self.runs
        predicted = averaged(outcome.mean, *belief)
        noise = self.dispersion * averaged(outcome.variance, *belief) / runs.count
        error = np.maximum(averaged(lambda f: outcome.mean(f) ** 2, *belief) - predicted**2, 0)
        # A mean of whole numbers moves in steps, which normal bounds must allow for.
        grain = outcome.is_whole / (12 * runs.count**2)
        squares = (runs.mean - predicted) * (runs.mean - outcome.mean(latent))
        parts = runs.total(runs.y) / runs.count, predicted, error + noise + grain, squares
        return tuple(map(self.X.new_tensor, parts))

    def portable(self) -> Plain:
        """`run_variance`, for an exported model."""
        return part(
            "LinkedNoise",
            dispersion=self.field.portable(self.least),
            powers=self.outcome.variance_terms,
            most_excess=_MOST_EXCESS,
        )


def log_normaliser(
    outcome: Outcome,
    runs: Runs,
    fit: Fitted,
    sites: tuple[np.ndarray, np.ndarray],
    field: NoiseField,
) -> float:
    """By Laplace's method: the runs' log likelihood at the fit, less that of their sites."""
    value, noise = sites
    own = float(log_normal(value - fit.latent, noise).sum())
    return outcome.log_likelihood(runs, fit) - own - field.cost()
