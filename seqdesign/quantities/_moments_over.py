"""The mean and the variance over the environment, which are taken in the user's units."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from seqdesign.models import Terms
from seqdesign.quantities._environment import Nodes, OverEnvironment, Quadrature
from seqdesign.selection import OutputScale
from seqdesign.space import importance_sample

# Where an integrand's weight lies is sought in so many rounds, with samples of this size.
_ROUNDS, _PILOT = 2, 512


@dataclass(eq=False)
class MeanOver(OverEnvironment):
    """The mean of ``inner`` over the ``environment``."""

    # The integrand is this power of the distance from the mean.
    _power: ClassVar[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.statistic = ("mean", "variance")[self._power - 1]

    def _moment(self, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moment of ``... x n`` values in the user's units, and its slope in each."""
        return (y * weights).sum(axis=-1).clip(*self.scale.limits), weights

    def _reduced(self, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        of_values, weights = self.inner.scale, weights / weights.sum(axis=-1, keepdims=True)
        moment, slopes = self._moment(of_values.from_model(values), weights)
        value = self.scale.to_model(moment)
        stretch = self.scale.log_slope(value)[..., None] - of_values.log_slope(values)
        return value, slopes * np.exp(stretch.clip(-30, 30))

    def _search_rule(self, designs: np.ndarray) -> Nodes:
        return Nodes(*(self.environment.rule if self.is_exact else self.environment.fine_rule))

    def _samples(
        self, designs: np.ndarray, size: int, rng: np.random.Generator
    ) -> list[Quadrature]:
        """An importance sample, for a heavy tail; and a plain one, which suits a sum of terms.

        Half of the first lies about the integrand's centre of mass (Rubinstein, 1997). It is also
        wider than the inputs, so that the weighted integrand fades out, as even points need.
        """
        domain = self.environment.chance.domain
        centres, width = np.zeros((2, domain.dim)), 1 + domain.dim**-0.7

        def sample(size: int, centres: np.ndarray, width: float) -> tuple[np.ndarray, Nodes]:
            scores, weights = importance_sample(centres, size, rng, width)
            return scores, Nodes(domain.at_scores(scores), weights / weights.sum(), error=None)

        for _ in range(_ROUNDS):
            scores, nodes = sample(_PILOT, centres, width)
            y = self.inner.scale.from_model(self._at_nodes(designs, nodes)[1])
            excess = y - (y @ nodes.weights)[:, None]
            mass = np.maximum([excess, -excess], 0) ** self._power * nodes.weights + 1e-300
            sides = (mass / mass.sum(axis=-1, keepdims=True)).mean(axis=1) @ scores
            centres[1] = max(sides, key=np.linalg.norm)
        tilted, plain = sample(size, centres, width)[1], sample(size, centres[:1], 1)[1]
        return [lambda _: tilted, lambda _: plain]


@dataclass(eq=False)
class VarianceOver(MeanOver):
    """The variance of ``inner`` over the ``environment``. Its model is of the square root."""

    _power: ClassVar[int] = 2

    def _scale(self) -> OutputScale:
        usual_sd = self.inner.scale.sd_from_model(np.zeros(1), np.ones(1)).item()
        return OutputScale("sqrt", spread=usual_sd or 1.0)

    def _moment(self, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        excess = y - (y * weights).sum(axis=-1, keepdims=True)
        return (excess**2 * weights).sum(axis=-1), 2 * excess * weights

    def _thinned(self, designs: np.ndarray, count: int) -> Terms:
        """The model's errors also add a variance of their own, which the slopes leave out."""
        terms, (draws, weights) = super()._thinned(designs, count), self.environment.rule
        points = self.environment.points(designs[:, None], draws)
        predicted = self.inner.moments(points.reshape(-1, points.shape[-1]))
        sd = self.inner.scale.sd_from_model(*predicted).reshape(len(designs), -1)
        added = np.sqrt(terms.value**2 + sd**2 @ weights / self.scale.spread**2) - terms.value
        return terms._replace(errors=np.column_stack([terms.errors, added]))
