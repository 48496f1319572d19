"""Fit a steep front: the output is ``base + rise * sigmoid(position)``, each a Gaussian process.

The three are found together by Gauss-Newton steps, which at first let the sites be missed. Each
round also takes one step of Fisher scoring in the processes' parameters, and lets the likelihoods
move their sites.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit
from torch import Tensor

from seqdesign.models._device import HoldsTensors, Values
from seqdesign.models._kernels import FAMILIES
from seqdesign.models._kernels._frame import Frame
from seqdesign.models._likelihoods import Likelihood
from seqdesign.models._linearised import as_array
from seqdesign.models._sites import Normal, Sites
from seqdesign.models._trend import Trend

# For outputs whose spread is one: the variance of each term of the trend, and of a constant rise.
LEVEL = 4.0
# The front is likelier to cut through the runs than to pass far from them.
OFFSET = 0.25
NUGGET = 1e-8
# The mean and standard deviation of the priors on the logs of five variances: of the base, the
# rise, the position's slope, its deviation from a plane, and its misfit to the sigmoid's shape. The
# rise is held tightly, or a huge one with a gentle position would pass for any smooth surface.
_VARIANCES = ((-1.0, 3.0), (-4.0, 0.7), (6.0, 1.0), (4.0, 1.5), (-5.0, 2.0))
_LENGTH_SD = 0.8
# The variance by which sites may be missed in the first round, its fall in each, and where it ends.
_COLD, _WARM, _TIGHT = (0.1, 0.5), (1e-3, 0.25), 1e-6
# The slope of the position in a start from a plane.
_STEEP = 25.0
_ROUNDS, _SETTLED = 32, 0.5
# A fit is given up if it is this far behind in log evidence once the slack is below this.
_HOPELESS, _TELLING = 15.0, 1e-3
# With more sites than this the parameters are held, since a step in them costs ten factors.
MOST_LEARNT = 250


@dataclass(frozen=True, eq=False)
class Front:
    """A fit of the three processes, or a start for one.

    Attributes:
        parameters: The logs of `_VARIANCES`, then of the length scales of the base and the rise,
            and then of those of the position.
        rise: With ``position``, its value at each site of the likelihoods. NaN if it is not known.
        volume: What the parameters' freedom takes from the log evidence.
    """

    parameters: np.ndarray
    rise: np.ndarray
    position: np.ndarray
    likelihoods: Sequence[Likelihood]
    evidence: float = -math.inf
    volume: float = 0.0

    @property
    def sites(self) -> Sites:
        """The sites of all the likelihoods in turn."""
        return Sites(*np.hstack([each.sites[:2] for each in self.likelihoods]))


class Tangent(NamedTuple):
    """The linear model of the standardised sites about a `Front`, solved.

    Attributes:
        slopes: ``3 x n``: of the output in the three processes.
        root: The lower Cholesky factor of the sites' covariance, and ``inverse`` its inverse.
        weights: The inverse times the ``residuals``.
        latents: ``2 x n``: the posterior means of the rise and the position.
        marginals: For each likelihood, those of the latent value at its points, in its own units.
    """

    slopes: np.ndarray
    root: np.ndarray
    inverse: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    latents: np.ndarray
    marginals: list[Normal]


@dataclass(frozen=True, eq=False)
class FrontDesign(HoldsTensors):
    """Where the sites are, and the scales on which a front's priors hold.

    Attributes:
        frame: Gives the points a range of one about zero.
        origin: With ``size``, does the same for the terms of ``trend``, but for the constant.
        kernel: The name in `FAMILIES` of the processes' correlation.
        middle: With ``spread``, the mean and the standard deviation of the sites' values.
    """

    X: Tensor
    frame: Frame
    trend: Trend
    origin: Tensor
    size: Tensor
    kernel: str
    middle: float
    spread: float

    @cached_property
    def points(self) -> np.ndarray:
        """The sites' coordinates in the frame."""
        return as_array(self.frame(self.X))

    def terms(self, X: Tensor) -> Tensor:
        """The scaled terms of the trend at ``... x m x d`` points."""
        return (self.trend(X) - self.origin) / self.size

    def standard(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """Sites for a latent value whose spread is one. One that says nothing keeps its digits."""
        noise = np.minimum(sites.noise / self.spread**2, 1 / _TELLING)
        return (sites.value - self.middle) / self.spread, noise

    def priors(self, parameters: np.ndarray) -> tuple[np.ndarray, list[tuple[slice, np.ndarray]]]:
        """The three covariances; and for each parameter, those it changes, with their slopes."""
        base, rise, tilt, bend, misfit = np.exp(parameters[:5])
        rates, (plane, trend) = np.exp(-2 * parameters[5:]).reshape(2, -1), self._products
        (smooth, curved), slopes = FAMILIES[self.kernel].radial_with_slope(
            np.tensordot(rates, self._squares, 1)
        )
        parts = [base * smooth, rise * smooth, tilt * plane, bend * curved]
        parts.append(misfit * np.eye(len(plane)))
        priors = np.stack([LEVEL * trend + parts[0], LEVEL + parts[1], sum(parts[2:])])
        if len(plane) > MOST_LEARNT:
            return priors, []
        of_smooth, of_curved = rates[..., None, None] * self._squares * slopes[:, None]
        changes = [(slice(k, k + 1), v) for k, v in zip((0, 1, 2, 2, 2), parts, strict=True)]
        changes += [(slice(2), np.stack([base * part, rise * part])) for part in of_smooth]
        return priors, changes + [(slice(2, 3), bend * part) for part in of_curved]

    @cached_property
    def hyperprior(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of each parameter."""
        dim = self.points.shape[1]
        centre, sd = np.array([*_VARIANCES, *[(math.log(dim) / 2, _LENGTH_SD)] * 2 * dim]).T
        return centre, sd

    @cached_property
    def _squares(self) -> np.ndarray:
        return np.square(self.points.T[:, :, None] - self.points.T[:, None])

    @cached_property
    def _products(self) -> tuple[np.ndarray, np.ndarray]:
        terms = as_array(self.terms(self.X))
        return OFFSET + self.points @ self.points.T, terms @ terms.T

    def solved(self, front: Front, priors: Any = None, slack: Values = 0.0) -> Tangent:
        """The tangent of a front, if each site may be missed by a variance of ``slack``.

        The covariances of its `priors` may be given, if they are at hand.
        """
        priors = self.priors(front.parameters)[0] if priors is None else priors
        sites, share = front.sites, expit(front.position)
        steepness = front.rise * share * expit(-front.position)
        slopes = np.stack([np.ones_like(share), share - 0.5, steepness])
        (y, noise), links = self.standard(sites), priors * slopes[:, None]
        covariance = (links * slopes[..., None]).sum(0) + np.diag(noise + NUGGET + slack)
        root, residuals = cho_factor(covariance, lower=True), y + steepness * front.position
        inverse, weights = cho_solve(root, np.eye(len(y))), cho_solve(root, residuals)
        left_out = 1 / inverse.diagonal()
        mean = self.middle + self.spread * (y - weights * left_out)
        cavities = Normal(mean, self.spread**2 * np.maximum(left_out - noise, NUGGET))
        by_likelihood = np.split(
            np.array(cavities.given(sites)), [len(front.likelihoods[0].X)], axis=1
        )
        marginals = [Normal(*each) for each in by_likelihood[: len(front.likelihoods)]]
        return Tangent(slopes, root[0], inverse, residuals, weights, links[1:] @ weights, marginals)


def guessed_between(design: FrontDesign, y: np.ndarray, is_apart: np.ndarray) -> np.ndarray:
    """A rise and a position for a front between the marked sites and the others."""
    rise, position = y[is_apart].mean() - y[~is_apart].mean(), np.where(is_apart, 3.0, -3.0)
    prior = design.priors(design.hyperprior[0])[0][2]
    smoothed = prior @ np.linalg.solve(prior + 2 * np.eye(len(y)), position)
    return np.array([np.full(len(y), rise), smoothed])


def guessed_across(design: FrontDesign, y: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """A rise and a position for a flat front across a direction, where it adds most to a plane.

    It starts steep. From a gentle start, a front that is a small part of the range stays gentle.
    """
    along = _STEEP * design.points @ direction
    positions = along - np.quantile(along, np.linspace(0.1, 0.9, 17))[:, None]
    plane = np.linalg.qr(np.column_stack([np.ones(len(y)), design.points]))[0]
    steps = expit(positions) - expit(positions) @ plane @ plane.T
    sizes = np.linalg.norm(steps, axis=1) + _TIGHT
    best = (steps @ y / sizes).argmax()
    rise = np.clip(steps[best] @ y / sizes[best] ** 2, 0.5, np.ptp(y))
    return np.array([np.full(len(y), rise), positions[best]])


def steepened(design: FrontDesign, start: Front, to_beat: float, is_warm: bool) -> Front | None:
    """A fit with more log evidence than ``to_beat``, if one is found."""
    (centre, sd), (priors, changes) = design.hyperprior, design.priors(start.parameters)
    now = _extended(design, start, priors) if is_warm else start
    (slack, fall), best, last = _WARM if is_warm else _COLD, None, -math.inf
    for _ in range(_ROUNDS):
        tangent, away = design.solved(now, priors, slack), (now.parameters - centre) / sd
        moves = tangent.latents - [now.rise, now.position]
        step, volume = (
            _scoring_step(tangent, changes, away, sd) if changes else (0 * away, now.volume)
        )
        # While the slack hides its noise, a likelihood can learn nothing of that.
        shows_noise = [
            slack * design.spread**2 < each.sites.noise.max() for each in now.likelihoods
        ]
        seen = [
            (each.learnt(marginals) if is_shown else each, marginals)
            for each, marginals, is_shown in zip(
                now.likelihoods, tangent.marginals, shows_noise, strict=True
            )
        ]
        noise, stride = now.sites.noise, _trusted(now, *moves)
        # A noise that `FrontDesign.standard` has capped is put back in the determinant.
        capped = np.log(np.maximum(noise * _TELLING / design.spread**2, 1)).sum()
        misfit = tangent.residuals @ tangent.weights + away @ away + capped
        misfit += len(noise) * math.log(2 * math.pi * design.spread**2)
        evidence = float(-misfit / 2 - np.log(tangent.root.diagonal()).sum() - volume)
        evidence += sum(each.log_normaliser(marginals) for each, marginals in seen)
        is_tight = slack < _TIGHT + np.quantile(noise, 0.1) / (30 * design.spread**2)
        if stride == 1 and is_tight and evidence > to_beat:
            learnt = [each for each, _ in seen]
            best = replace(now, likelihoods=learnt, evidence=evidence, volume=volume)
            to_beat = evidence
        is_settled = is_tight and abs(evidence - last) < _SETTLED and (best or stride == 1)
        is_stuck = slack < _TELLING and not is_warm and evidence < last + _SETTLED
        if is_settled or (is_stuck and evidence < to_beat - _HOPELESS):
            break
        pairs = zip(seen, shows_noise, strict=True)
        likelihoods = [
            each.updated(marginals) if is_shown else each for (each, marginals), is_shown in pairs
        ]
        parameters = now.parameters + 0.7 * stride * step / max(1, np.abs(step).max())
        rise, position = [now.rise, now.position] + stride * moves
        now, last = Front(parameters, rise, position, likelihoods, volume=volume), evidence
        slack *= fall
        if changes:
            priors, changes = design.priors(parameters)
    return best


def _scoring_step(
    tangent: Tangent, changes: list[tuple[slice, np.ndarray]], away: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, float]:
    """A step of Fisher scoring in the parameters, and their volume by Laplace's method."""
    pairs, weights = tangent.slopes[:, :, None] * tangent.slopes[:, None], tangent.weights
    by_parameter = np.stack([(change * pairs[rows]).sum(0) for rows, change in changes])
    solved = tangent.inverse @ by_parameter
    gradient = (by_parameter @ weights @ weights - solved.trace(axis1=1, axis2=2)) / 2
    information = np.tensordot(solved, solved, ((1, 2), (2, 1))) / 2 + np.diag(sd**-2)
    volume = np.linalg.slogdet(information)[1] / 2 + np.log(sd).sum()
    return np.linalg.solve(information, gradient - away / sd), volume


def _trusted(now: Front, rise: np.ndarray, position: np.ndarray) -> float:
    """The share of these moves over which the tangent holds. Far from the front it holds longer."""
    of_position = np.abs(position / (1 + np.abs(now.position) / 2)).max()
    return 1 / max(1, of_position, 5 * np.abs(rise).sum() / np.abs(now.rise).sum())


def _extended(design: FrontDesign, front: Front, priors: np.ndarray) -> Front:
    """The front with a rise and a position at new sites, as the old ones predict them."""
    rise, position = np.nan_to_num([front.rise, front.position])
    slack = np.where(np.isnan(front.rise), 1 / NUGGET**2, _TIGHT)  # New sites have no say.
    tangent = design.solved(replace(front, rise=rise, position=position), priors, slack)
    return replace(front, rise=tangent.latents[0], position=tangent.latents[1])
