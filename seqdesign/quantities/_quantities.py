"""The mean or a quantile of a function over the environment, at many designs at once.

A quantile is found by importance sampling about each design's own likeliest ways into the tail.
The points are fixed relative to those, so the result changes smoothly with the design.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import qmc

from seqdesign.models import Terms
from seqdesign.selection import OutputScale
from seqdesign.space import Environment

# So many ways into the tail are followed, each for so many steps, with differences this wide.
_MODES, _STEPS, _DIFFERENCE = 3, 2, 0.25
_DIRECTIONS = 16
# A quantile is an average of those within about so many normal scores, which makes it smooth.
_BLUR = 0.15


class Nodes(NamedTuple):
    """For each of ``m`` designs, or all alike: draws, their weights, and scores of the noise."""

    draws: np.ndarray  # m x n x k
    weights: np.ndarray  # m x n
    noise: np.ndarray | float = 0.0  # m x n


@dataclass(frozen=True)
class Mean:
    """The mean of ``f`` over the environment, taken in the user's units.

    ``f`` and the result are on ``scale``.
    """

    environment: Environment
    f: Callable[[np.ndarray], np.ndarray]
    scale: OutputScale
    is_smooth: bool = False
    statistic = "mean"
    error_points = 24  # The error of the result is judged at so many of its points.

    def nodes(self, designs: np.ndarray) -> Nodes:
        """The quadrature rule, which is the same for every design."""
        draws, weights = self.environment.rule if self.is_smooth else self.environment.fine_rule
        return Nodes(draws[None], weights[None])

    def at(self, designs: np.ndarray, nodes: Nodes) -> Terms:
        """The mean at ``m x d`` designs, with its slopes in ``f`` at the ``nodes``."""
        points, scale = self.environment.points(designs[:, None], nodes.draws), self.scale
        values = self.f(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])
        mean = (scale.from_model(values) * nodes.weights).sum(axis=1)
        value = scale.to_model(mean.clip(*scale.limits))
        stretch = scale.log_slope(value)[:, None] - scale.log_slope(values)
        return Terms(value, points, nodes.weights * np.exp(stretch.clip(-30, 30)))


@dataclass(frozen=True)
class QuantileOver:
    """The value that ``f`` stays below with probability ``p``.

    Args:
        f: Is given points, and for each the normal score of its noise.
        is_noisy: Whether that score matters.
        centre: If given, it is a quantile of the distance from this value.
    """

    environment: Environment
    f: Callable[[np.ndarray, np.ndarray], np.ndarray]
    p: float
    is_noisy: bool = False
    centre: float | None = None
    error_points = 10
    _known: dict[bytes, Nodes] = field(default_factory=dict, init=False)

    @property
    def statistic(self) -> str:
        """The quantile's name in a sentence."""
        return f"{self.p:.10g} quantile"

    @cached_property
    def index(self) -> float:
        """The reliability index: how many normal scores the quantile lies from the median."""
        return abs(float(ndtri(self.p)))

    @property
    def _side(self) -> int:
        return 1 if self.p >= 0.5 else -1

    def nodes(self, designs: np.ndarray) -> Nodes:
        """The importance sample of each design. Single designs recur, and are remembered."""
        if len(designs) > 1:
            return self._nodes(designs)
        if (key := designs.tobytes()) not in self._known:
            self._known[key] = self._nodes(designs)
        return self._known[key]

    def _nodes(self, designs: np.ndarray) -> Nodes:
        """A share about each way into the tail, and one about the origin to bound the weights."""
        directions = self._tail_directions(designs)
        directions = np.concatenate([directions, directions[:, :1]], axis=1)[:, :, None]
        reach = np.append(np.full(_MODES, self.index), 0)[:, None, None]
        along, across = _normals(directions.shape[-1])
        # Along a way the points are evenly spaced, so a flat limit is met with no sampling error.
        z = across + directions * (
            reach + along - (across * directions).sum(axis=-1, keepdims=True)
        )
        z, centres = z.reshape(len(z), -1, z.shape[-1]), (reach * directions)[:, :, 0]
        log_ratio = logsumexp(z @ centres.transpose(0, 2, 1) - reach.ravel() ** 2 / 2, axis=-1)
        return self._placed(z, np.exp(-log_ratio) * (_MODES + 1) / z.shape[1])

    def at(self, designs: np.ndarray, nodes: Nodes, nearer: float = 0.0) -> Terms:
        """The quantile at ``m x d`` designs, or that ``nearer`` the median by so many scores."""
        points, values, signs = self._values(designs, nodes)
        order = np.argsort(-self._side * values, axis=1, kind="stable")
        beyond = np.take_along_axis(nodes.weights, order, axis=1).cumsum(axis=1)
        reached = ndtr((ndtri(beyond.clip(0, 1)) + self.index - nearer) / _BLUR)
        slopes = np.empty_like(values)
        np.put_along_axis(slopes, order, np.diff(reached, prepend=0) / reached[:, -1:], axis=1)
        return Terms((slopes * values).sum(axis=1), points, slopes * signs)

    def _values(self, designs: np.ndarray, nodes: Nodes) -> tuple[np.ndarray, ...]:
        points = self.environment.points(designs[:, None], nodes.draws)
        noise = np.broadcast_to(nodes.noise, points.shape[:-1])
        values = self.f(points.reshape(-1, points.shape[-1]), noise.ravel()).reshape(noise.shape)
        if self.centre is None:
            return points, values, np.ones(())
        return points, np.abs(values - self.centre), np.sign(values - self.centre)

    def _placed(self, z: np.ndarray, weights: np.ndarray) -> Nodes:
        domain = self.environment.chance.domain
        return Nodes(domain.at_scores(z[..., : domain.dim]), weights, z[..., -1] * self.is_noisy)

    def _tail_directions(self, designs: np.ndarray) -> np.ndarray:
        """``m x modes x k`` directions in which ``f`` is farthest out (Wu et al., 1990)."""
        dim, radius = self.environment.chance.dim + self.is_noisy, max(self.index, 1.0)

        def signed_values(z: np.ndarray) -> np.ndarray:
            flat = z.reshape(len(z), -1, dim)
            values = self._values(designs, self._placed(flat, flat[..., 0]))[1]
            return self._side * values.reshape(len(designs), *z.shape[1:-1])

        tried, rows = _directions(dim), []
        values = signed_values(radius * tried[None])
        for _ in range(_MODES):  # Each starts well away from those before it.
            rows.append(values.argmax(axis=1))
            values = np.where(tried[rows[-1]] @ tried.T > 0.3, -np.inf, values)
        directions, steps = tried[np.stack(rows, axis=1)], _DIFFERENCE * np.eye(dim + 1, dim, -1)
        for step in range(_STEPS if dim > 1 else 1):
            values = signed_values(radius * directions[:, :, None] + steps)
            slope = (values[..., 1:] - values[..., :1]) / _DIFFERENCE
            if dim > 1:
                directions = _unit(directions * (0.5 if step else 0.1) + _unit(slope))
        # A way that falls short by one normal score adds little, and gives its points to the best.
        reached = values[..., :1]
        best = np.arange(len(designs)), reached.argmax(axis=1).ravel(), None
        least = reached[best] - np.linalg.norm(slope[best], axis=-1, keepdims=True)
        return np.where(reached >= least, directions, directions[best])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


@lru_cache
def _directions(dim: int) -> np.ndarray:
    spread = ndtri(qmc.Sobol(dim, rng=0).random(_DIRECTIONS))[: 0 if dim == 1 else None]
    return _unit(np.vstack([np.eye(dim), -np.eye(dim), spread]))


@lru_cache
def _normals(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """For each share of the points: evenly spaced scores, and others in ``dim`` dimensions."""
    count = 128 if dim < 4 else 256
    even = qmc.Sobol(dim + 1, rng=0).random(count)
    scores = ndtri((np.floor(even * count) + 0.5) / count).reshape(_MODES + 1, -1, dim + 1)
    return scores[..., :1], scores[..., 1:]
