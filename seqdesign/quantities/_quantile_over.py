"""A quantile over the environment and any noise together.

It is found by importance sampling about each design's own likeliest ways into the tail. The
points are fixed relative to those, so the result changes smoothly with the design.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import ClassVar

import numpy as np
from botorch.models.model import Model
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from seqdesign.models import Terms
from seqdesign.quantities._environment import Nodes, OverEnvironment, Quadrature
from seqdesign.quantities._moments_over import MeanOver
from seqdesign.quantities._quantity import Quantity
from seqdesign.quantities._single_runs import quantile_of
from seqdesign.space import GROUPS, importance_weights, shifted_sobol

# So many ways into the tail are followed, each for so many steps, with differences this wide.
_MODES, _STEPS, _DIFFERENCE = 3, 2, 0.25
_DIRECTIONS = 16
# A quantile is an average of those within about so many normal scores, which makes it smooth, and
# a little too far out. A rule of more nodes than the search's has its blur cut in proportion.
_BLUR, _SEARCHED = 0.15, 256
# Runs aim at the tail of a surface that is so many of its errors worse, to find uncertain parts.
_PESSIMISM = 2.0


@dataclass(eq=False)
class QuantileOver(OverEnvironment):
    """The value that one run of ``inner`` stays below with probability ``p``.

    Args:
        centre: If given, it is a quantile of the distance from this value on the model's scale.
        pessimism: By so many of its errors, ``inner`` is taken to lie farther into the tail.
    """

    error_points: ClassVar[int] = 10

    p: float
    centre: float | None = None
    pessimism: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.statistic = f"{self.p:.10g} quantile"
        self._side, self._index = 1 if self.p >= 0.5 else -1, abs(float(ndtri(self.p)))
        self._dim = self.environment.chance.dim + self.inner.noisy
        self._remembered: dict[bytes, np.ndarray] = {}

    @cached_property
    def source(self) -> Quantity:
        if not self.inner.noisy:
            return self.inner
        # In choosing which of its errors count, the noise is taken to bring half of the variance.
        return quantile_of(self.inner, float(ndtr(ndtri(self.p) / np.sqrt(2))))

    @cached_property
    def of_mean(self) -> Quantity:
        return MeanOver(self.inner, self.environment, refinement=self.refinement)

    def steepness(self, point: np.ndarray) -> float:
        """How far the quantile moves at one design, for each normal score of its probability."""
        nodes = self._search_rule(point[None])
        values = self._at_nodes(point[None], nodes)[1]
        own, nearer = (self._reduced(values, nodes.weights, shift)[0] for shift in (0, 0.5))
        return 2 * abs(own - nearer).item()

    def error_terms(self, points: np.ndarray) -> tuple[Model, np.ndarray, np.ndarray]:
        return OverEnvironment.error_terms(replace(self, pessimism=_PESSIMISM), points)

    def _thinned(self, designs: np.ndarray, count: int) -> Terms:
        """For an answer, the model may also be off by its own error all over the tail.

        A tail lies beyond most runs, where errors are more alike than the kernel has them.
        """
        terms = super()._thinned(designs, count)
        if not (self.refinement or self.rule):
            return terms
        sd = self.source.moments(terms.points.reshape(-1, terms.points.shape[-1]))[1]
        common = (np.abs(terms.weights) * sd.reshape(terms.weights.shape)).sum(axis=1)
        return terms._replace(errors=np.column_stack([terms.errors, common]))

    def _values(self, points: np.ndarray, noise: np.ndarray) -> np.ndarray:
        values = self.inner.mean(points)
        if self.inner.noisy:
            of_runs, at = self.source.on_runs(points)
            values = of_runs.model.of_scores(of_runs.tensor(at), values, noise)
        if self.pessimism:
            side = np.sign(self.p - 0.5 if self.centre is None else values - self.centre)
            values = values + self.pessimism * side * self.inner.moments(points)[1]
        return values

    def _distances(self, values: np.ndarray) -> np.ndarray:
        return values if self.centre is None else np.abs(values - self.centre)

    def _reduced(
        self, values: np.ndarray, weights: np.ndarray, nearer: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantile, or the one that is so many normal scores ``nearer`` the median."""
        signs = 1 if self.centre is None else np.sign(values - self.centre)
        values, blur = self._distances(values), _BLUR * min(_SEARCHED / values[0].size, 1)
        order = np.argsort(-self._side * values, kind="stable")
        beyond = np.take_along_axis(weights, order, axis=-1).cumsum(axis=-1)
        reached = ndtr((ndtri(beyond.clip(0, 1)) + self._index - nearer) / blur)
        slopes = np.empty_like(values)
        np.put_along_axis(slopes, order, np.diff(reached, prepend=0) / reached[..., -1:], axis=-1)
        return (slopes * values).sum(axis=-1), slopes * signs

    def _search_rule(self, designs: np.ndarray) -> Nodes:
        return self._nodes(_even_normals(self._dim), 0.0, designs)

    def _samples(
        self, designs: np.ndarray, size: int, rng: np.random.Generator
    ) -> list[Quadrature]:
        groups = [shifted_sobol(self._dim + 1, size // GROUPS, rng) for _ in range(GROUPS)]
        normals = ndtri(groups).reshape(GROUPS, _MODES + 1, -1, self._dim + 1)
        return [partial(self._nodes, normals, None)]

    def _nodes(self, normals: np.ndarray, error: float | None, designs: np.ndarray) -> Nodes:
        """A share about each way into the tail, and one about the origin to bound the weights.

        Args:
            normals: ``groups x shares x n`` rows, each of a score along the way and others across.
        """
        if (ways := self._remembered.get(key := designs.tobytes())) is None:
            ways = self._tail_directions(designs)
        if len(designs) == 1:  # Single designs recur.
            self._remembered[key] = ways
        ways = np.concatenate([ways, ways[:, :1]], axis=1)
        reach = np.append(np.full(_MODES, self._index), 0)[:, None]
        along, across, unit = normals[..., :1], normals[..., 1:], ways[:, None, :, None]
        z = across + unit * (reach[..., None] + along - (across * unit).sum(-1, keepdims=True))
        z = z.reshape(len(z), -1, self._dim)
        return self._placed(z, importance_weights(z, reach * ways))._replace(error=error)

    def _placed(self, z: np.ndarray, weights: np.ndarray) -> Nodes:
        domain = self.environment.chance.domain
        return Nodes(domain.at_scores(z[..., : domain.dim]), weights, z[..., -1])

    def _tail_directions(self, designs: np.ndarray) -> np.ndarray:
        """``m x modes x k`` directions in which the values are farthest out (Wu et al., 1990)."""
        dim, radius = self._dim, max(self._index, 1.0)

        def signed_values(z: np.ndarray) -> np.ndarray:
            flat = z.reshape(len(z), -1, dim)
            values = self._at_nodes(designs, self._placed(flat, flat[..., 0]))[1]
            return self._side * self._distances(values).reshape(len(designs), *z.shape[1:-1])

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


@quantile_of.register
def _quantile_over(quantity: OverEnvironment, p: float, besides: object = None) -> Quantity:
    return QuantileOver(quantity.inner, quantity.environment, p, refinement=quantity.refinement)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


@lru_cache
def _directions(dim: int) -> np.ndarray:
    spread = ndtri(qmc.Sobol(dim, rng=0).random(_DIRECTIONS))[: 0 if dim == 1 else None]
    return _unit(np.vstack([np.eye(dim), -np.eye(dim), spread]))


@lru_cache
def _even_normals(dim: int) -> np.ndarray:
    """The search's normals. They are evenly spaced, so a flat limit has no sampling error."""
    count = _SEARCHED // 2 if dim < 4 else _SEARCHED
    even = qmc.Sobol(dim + 1, rng=0).random(count)
    return ndtri((np.floor(even * count) + 0.5) / count).reshape(1, _MODES + 1, -1, dim + 1)
