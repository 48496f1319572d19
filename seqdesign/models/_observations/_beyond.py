"""Results that say only that the latent value is beyond a limit, as those at a floor do.

Expectation propagation (Minka, 2001) finds their sites, so that what comes out is again a
Gaussian, which any criterion can use.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from botorch.models.model import Model
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.special import erfcx, log_ndtr, ndtr, ndtri
from torch import Tensor

from seqdesign.models._batch import moments_at
from seqdesign.models._linearised import as_array
from seqdesign.models._observations._sites import Belief, Observation, Sites, log_normal

_SWEEPS, _DAMPING, _SETTLED = 40, 0.6, 0.02
# Each inequality is blurred by this share of its prior standard deviation, so that two that
# contradict each other leave a finite answer.
_BLUR = 1e-3
# A site with less precision than this, relative to the belief's, says nothing.
_IDLE = 1e-8
# Many inequalities are taken this many at a time, less those that hold by this many deviations.
_BLOCK, _SURE = 256, 4.0


@dataclass(frozen=True, eq=False)
class Beyond(Observation):
    """``sign * (f + error - limit) > 0``, for a normal error of variance ``blur``."""

    limit: np.ndarray
    sign: np.ndarray
    blur: np.ndarray
    is_fixed = False

    @classmethod
    def of(cls, X: Tensor, limit: np.ndarray, sign: np.ndarray, noise: np.ndarray) -> Self:
        """From single runs, whose outputs have a spread of about one.

        Repeats at a point say that the worst of their errors, which is nearly normal, was within.
        """
        rows = np.column_stack([as_array(X), sign])
        _, first, count = np.unique(rows, axis=0, return_index=True, return_counts=True)
        order = np.random.default_rng(0).permutation(len(first))
        first, count = first[order], count[order]
        low, middle, high = np.sqrt(noise[first]) * ndtri(ndtr([[-1], [0], [1]]) ** (1 / count))
        limit, sign = limit[first] + sign[first] * middle, sign[first]
        sites = Sites(limit, np.full(len(first), 0.1))
        return cls(X[first.tolist()], sites, limit, sign, ((high - low) / 2) ** 2)

    @property
    def keys(self) -> np.ndarray:
        return super().keys + self.sign * self.X.shape[-1]

    def given(self, belief: Belief) -> Self:
        height, sd = self._height(belief)
        hazard = np.sqrt(2 / np.pi) / erfcx(-height.clip(-1e3, 20) / np.sqrt(2))
        shrink = (hazard * (hazard + height.clip(-1e3))).clip(0, 1) / sd**2
        kept = np.maximum(1 - belief.variance * shrink, 1e-9)
        wanted = np.maximum(shrink / kept, _IDLE / sd**2)
        pull = wanted * belief.mean + self.sign * np.maximum(hazard, -height) / (sd * kept)
        before = (1 - _DAMPING) / self.sites.noise
        precision = _DAMPING * wanted + before
        value = (_DAMPING * pull + before * self.sites.value) / precision
        return replace(self, sites=Sites(value, 1 / precision))

    def log_chances(self, belief: Belief) -> np.ndarray:
        """That each holds."""
        return log_ndtr(self._height(belief)[0])

    def log_normaliser(self, belief: Belief) -> float:
        own = log_normal(self.sites.value - belief.mean, belief.variance + self.sites.noise)
        return float((self.log_chances(belief) - own).sum())

    def among(self, rows: np.ndarray) -> Self:
        """Some of them."""
        parts = (values[rows] for values in (self.limit, self.sign, self.blur))
        sites = Sites(self.sites.value[rows], self.sites.noise[rows])
        return type(self)(self.X[rows.tolist()], sites, *parts)

    @torch.no_grad()
    def belief_of(self, model: Model) -> Belief:
        """That of a model which has not seen them."""
        return Belief(*map(as_array, moments_at(model, self.X)))

    def _height(self, belief: Belief) -> tuple[np.ndarray, np.ndarray]:
        sd = np.sqrt(belief.variance + self.blur)
        return self.sign * (belief.mean - self.limit) / sd, sd


def propagate(beyond: Beyond, mean: np.ndarray, covariance: np.ndarray) -> tuple[Sites, float]:
    """Their sites, if the latent values have these moments; and the log chance that all hold."""
    size = np.sqrt(covariance.diagonal())
    correlation, idle = covariance / np.outer(size, size), np.full(len(mean), 1 / _IDLE)
    blur, limit = beyond.blur / size**2 + _BLUR**2, (beyond.limit - mean) / size
    beyond = replace(beyond, sites=Sites(0 * idle, idle), limit=limit, blur=blur)
    (belief, evidence), before = _believed(correlation, beyond.sites), idle
    for _ in range(_SWEEPS):
        before, earlier = beyond.log_chances(belief), before
        if np.abs(before - earlier).max() < _SETTLED:
            break
        beyond = beyond.given(belief)
        belief, evidence = _believed(correlation, beyond.sites)
    value, noise = beyond.sites
    return Sites(mean + size * value, size**2 * noise), evidence + beyond.log_normaliser(belief)


def _believed(correlation: np.ndarray, sites: Sites) -> tuple[Belief, float]:
    """The belief about standard normal values, and the log evidence of the sites."""
    precision, scale = 1 / sites.noise, sites.noise**-0.5
    scaled = scale[:, None] * correlation
    # At this size SciPy's wrappers would take as long as LAPACK itself.
    root, failed = dpotrf(scaled * scale + np.eye(len(scale)), lower=True)
    if failed:
        raise np.linalg.LinAlgError("The correlations of the inequalities are not definite.")
    explained, white = (dtrtrs(root, v, lower=True)[0] for v in (scaled, sites.value * scale))
    mean, variance = explained.T @ white, np.maximum(1 - np.square(explained).sum(0), 1e-14)
    spread = variance / np.maximum(1 - variance * precision, variance)
    evidence = log_normal(white, np.ones(1)).sum() - np.log(root.diagonal() / scale).sum()
    return Belief(mean + spread * precision * (mean - sites.value), spread), float(evidence)


@torch.no_grad()
def told_beyond(model: Model, beyond: Beyond) -> tuple[Model, float]:
    """The Gaussian ``model`` given these too, and the log chance that it gave them."""
    count, total = len(beyond.X), 0.0
    for start in range(0, count, _BLOCK):
        block = beyond.among(np.arange(start, min(start + _BLOCK, count)))
        if count > _BLOCK:
            is_open = block.log_chances(block.belief_of(model)) < log_ndtr(_SURE)
            if not len((block := block.among(np.flatnonzero(is_open))).X):
                continue
        prior = model.posterior(block.X).distribution
        # Rounding can leave the covariance of close points a little short of positive definite.
        values, vectors = np.linalg.eigh(as_array(prior.covariance_matrix))
        covariance = (vectors * np.maximum(values, 1e-12 * values.max())) @ vectors.T
        sites, chance = propagate(block, as_array(prior.mean), covariance)
        value, noise = (block.X.new_tensor(part).unsqueeze(-1) for part in sites)
        model, total = model.condition_on_observations(block.X, value, noise=noise), total + chance
    return model, total
