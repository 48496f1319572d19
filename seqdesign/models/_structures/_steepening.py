"""Fit a steep front: the output is ``base + rise * sigmoid(height)``, each a Gaussian process.

The three are found together by Gauss-Newton steps, which at first let the sites be missed. Each
round also takes one step of Fisher scoring in the processes' parameters, and lets the observations
move their sites. The points have a range of one about zero.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, logit

from seqdesign.models._kernels import Family
from seqdesign.models._observations import Belief, Observation, Sites

# For outputs whose spread is one: the variance of each term of the trend, and of a constant rise.
LEVEL = 4.0
# The front is likelier to cut through the runs than to pass far from them.
OFFSET = 0.25
NUGGET = 1e-8
# The mean and standard deviation of the priors on the logs of five variances: of the base, the
# rise, the height's slope, its deviation from a plane, and its misfit to the sigmoid's shape. The
# rise is held tightly, or a huge one with a gentle height would pass for any smooth surface.
_VARIANCES = ((-1.0, 3.0), (-4.0, 0.7), (6.0, 1.0), (4.0, 1.5), (-5.0, 2.0))
_LENGTH_SD = 0.8
# The variance by which sites may be missed in the first round, its fall in each, and where it ends.
_COLD, _WARM, _TIGHT = (0.1, 0.5), (1e-3, 0.25), 1e-6
# The slope of the height in a start from a plane.
_STEEP = 25.0
_ROUNDS, _SETTLED = 32, 0.5
# A fit is given up if it is this far behind in log evidence once the slack is below this.
_HOPELESS, _TELLING = 15.0, 1e-3
# With more sites than this the parameters are held, since a step in them costs ten factors.
MOST_LEARNT = 250


@dataclass(frozen=True, eq=False)
class Front:
    """A fit, or a start for one.

    Attributes:
        parameters: The logs of `_VARIANCES`, then of the length scales of the base and the rise,
            and then of those of the height.
        rise: With ``height``, its value at each site of the observations. NaN if it is not known.
        volume: What the parameters' freedom takes from the log evidence.
    """

    parameters: np.ndarray
    rise: np.ndarray
    height: np.ndarray
    observed: Sequence[Observation]
    evidence: float = -math.inf
    volume: float = 0.0
    beliefs: Sequence[Belief] = ()

    @property
    def sites(self) -> Sites:
        """Those of all the observations in turn."""
        return Sites(*np.hstack([each.sites for each in self.observed]))


def tangent(rise: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The output near each site: ``3 x n`` slopes in the three processes, and an offset."""
    share = expit(height)
    slope = rise * share * expit(-height)
    return np.stack([np.ones_like(share), share - 0.5, slope]), -slope * height


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the sites are, with the trend's terms there; and the latent value's usual size."""

    points: np.ndarray
    terms: np.ndarray
    family: Family
    middle: float
    spread: float

    def among(self, rows: np.ndarray) -> "Layout":
        """That of some of the sites."""
        return replace(self, points=self.points[rows], terms=self.terms[rows])

    def standard(self, sites: Sites) -> Sites:
        """For a latent value whose spread is one. A site that says nothing keeps its digits."""
        noise = np.minimum(sites.noise / self.spread**2, 1 / _TELLING)
        return Sites((sites.value - self.middle) / self.spread, noise)

    def priors(self, parameters: np.ndarray) -> tuple[np.ndarray, list[tuple[slice, np.ndarray]]]:
        """The three covariances; and for each parameter, those it changes, with their slopes."""
        base, rise, tilt, bend, misfit = np.exp(parameters[:5])
        rates, (plane, trend) = np.exp(-2 * parameters[5:]).reshape(2, -1), self._products
        (smooth, curved), slopes = self.family.radial_with_slope(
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
        return OFFSET + self.points @ self.points.T, self.terms @ self.terms.T


def guessed(layout: Layout, y: np.ndarray, is_apart: np.ndarray | None) -> np.ndarray:
    """A rise and a height from the marked sites to the rest; or from the least to the greatest."""
    if is_apart is None:
        rise, height = 0.8 * np.ptp(y), logit(0.01 + 0.98 * (y - y.min()) / np.ptp(y))
    else:
        rise, height = y[is_apart].mean() - y[~is_apart].mean(), np.where(is_apart, 3.0, -3.0)
    prior = layout.priors(layout.hyperprior[0])[0][2]
    smoothed = prior @ np.linalg.solve(prior + 2 * np.eye(len(y)), height)
    return np.array([np.full(len(y), rise), smoothed])


def guessed_across(layout: Layout, y: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The same for a flat front across this direction, placed where it adds most to a plane.

    It starts steep. From a gentle start, a front that is a small part of the range stays gentle.
    """
    along = _STEEP * layout.points @ direction
    heights = along - np.quantile(along, np.linspace(0.1, 0.9, 17))[:, None]
    plane = np.linalg.qr(np.column_stack([np.ones(len(y)), layout.points]))[0]
    steps = expit(heights) - expit(heights) @ plane @ plane.T
    sizes = np.linalg.norm(steps, axis=1) + _TIGHT
    best = (steps @ y / sizes).argmax()
    rise = np.clip(steps[best] @ y / sizes[best] ** 2, 0.5, np.ptp(y))
    return np.array([np.full(len(y), rise), heights[best]])


def steepened(layout: Layout, start: Front, to_beat: float, is_warm: bool) -> Front | None:
    """A fit with more log evidence than ``to_beat``, if one is found."""
    (centre, sd), size = layout.hyperprior, len(layout.points)
    priors, changes = layout.priors(start.parameters)
    now = _extended(layout, start, priors) if is_warm else start
    (slack, fall), best, last = _WARM if is_warm else _COLD, None, -math.inf
    for _ in range(_ROUNDS):
        (slopes, offset), (y, noise) = tangent(now.rise, now.height), layout.standard(now.sites)
        pairs = slopes[:, :, None] * slopes[:, None]
        root = cho_factor((priors * pairs).sum(0) + np.diag(noise + NUGGET + slack), lower=True)
        inverse, away = cho_solve(root, np.eye(size)), (now.parameters - centre) / sd
        pull, step, volume = inverse @ (y - offset), 0 * away, now.volume
        rise, height = (priors * slopes[:, None])[1:] @ pull - [now.rise, now.height]
        if changes:
            by_parameter = np.stack([(change * pairs[rows]).sum(0) for rows, change in changes])
            solved = inverse @ by_parameter
            gradient = (by_parameter @ pull @ pull - solved.trace(axis1=1, axis2=2)) / 2
            information = np.tensordot(solved, solved, ((1, 2), (2, 1))) / 2 + np.diag(sd**-2)
            step = np.linalg.solve(information, gradient - away / sd)
            volume = np.linalg.slogdet(information)[1] / 2 + np.log(sd).sum()
        beliefs = _believed(layout, now, pull, inverse.diagonal())
        seen, stride = list(zip(now.observed, beliefs, strict=True)), _trusted(now, rise, height)
        misfit = (y - offset) @ pull + away @ away + size * math.log(2 * math.pi * layout.spread**2)
        capped = np.log(now.sites.noise[noise > 1] / (layout.spread**2 * noise[noise > 1])).sum()
        evidence = float(-(misfit + capped) / 2 - np.log(root[0].diagonal()).sum() - volume)
        evidence += sum(each.log_normaliser(belief) for each, belief in seen)
        is_tight = slack < _TIGHT + np.quantile(noise, 0.1) / 30
        if stride == 1 and is_tight and evidence > to_beat:
            best = replace(now, evidence=evidence, volume=volume, beliefs=beliefs)
            to_beat = evidence
        is_stuck = slack < _TELLING and not is_warm and evidence < last + _SETTLED
        if (is_tight and abs(evidence - last) < _SETTLED and (best or stride == 1)) or (
            is_stuck and evidence < to_beat - _HOPELESS
        ):
            break
        # While the slack hides its noise, an observation can learn nothing of that.
        observed = [
            each.given(belief) if slack * layout.spread**2 < each.sites.noise.max() else each
            for each, belief in seen
        ]
        parameters = now.parameters + 0.7 * stride * step / max(1, np.abs(step).max())
        moved = now.rise + stride * rise, now.height + stride * height
        now, last, slack = (
            Front(parameters, *moved, observed, volume=volume),
            evidence,
            slack * fall,
        )
        if changes:
            priors, changes = layout.priors(parameters)
    return best


def _believed(
    layout: Layout, front: Front, pull: np.ndarray, precision: np.ndarray
) -> list[Belief]:
    """For each observation, from the inverse covariance's diagonal and its product with them."""
    y, noise = layout.standard(front.sites)
    mean = layout.middle + layout.spread * (y - pull / precision)
    variance = layout.spread**2 * np.maximum(1 / precision - noise, NUGGET)
    ends = np.cumsum([len(each.X) for each in front.observed])[:-1]
    return list(map(Belief, np.split(mean, ends), np.split(variance, ends)))


def _trusted(now: Front, rise: np.ndarray, height: np.ndarray) -> float:
    """The share of these moves over which the tangent holds. Far from the front it holds longer."""
    of_height = np.abs(height / (1 + np.abs(now.height) / 2)).max()
    return 1 / max(1, of_height, 5 * np.abs(rise).sum() / np.abs(now.rise).sum())


def _extended(layout: Layout, front: Front, priors: np.ndarray) -> Front:
    """New sites start from what the old ones predict."""
    known, (y, noise) = np.flatnonzero(~np.isnan(front.rise)), layout.standard(front.sites)
    slopes, offset = tangent(front.rise[known], front.height[known])
    links = priors[:, :, known] * slopes[:, None]
    among = (links[:, known] * slopes[:, :, None]).sum(0) + np.diag(noise[known] + _TIGHT)
    rise, height = links[1:] @ np.linalg.solve(among, y[known] - offset)
    return replace(front, rise=rise, height=height)
