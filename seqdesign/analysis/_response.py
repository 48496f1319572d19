"""An output as an analysis reads it: in the user's units, at each of its places.

A number has one place, and a curve or a field has many. Arrays end in ``places x m``, for ``m``
points on the unit cube.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from seqdesign.quantities import CurveEmulator, Quantity, Source, quantile_of

_DRAWS, _CURVE_DRAWS = 400, 100
# Draws that need not be joint are made at so many points at a time.
_JOINT = 128
# A curve is predicted at so many values at a time, and analysed at up to so many places.
_BLOCK, _MOST_PLACES = 2**20, 2**14
# A place counts as common to the runs if this share of them have a value there.
_COMMON = 0.9


@dataclass(frozen=True)
class Response:
    """A number: the value of ``quantity``."""

    quantity: Quantity

    @property
    def weights(self) -> np.ndarray:
        """How much each place counts in the whole."""
        return np.ones(1)

    def affordable(self, values: int, fewest: int, most: int) -> int:
        """How many points give about so many ``values``, as a power of two within these bounds."""
        return 2 ** int(np.log2(np.clip(values / len(self.weights), fewest, max(most, fewest))))

    def median(self, points: np.ndarray) -> np.ndarray:
        """The prediction."""
        return self.quantity.median(points)[None]

    def run_sd(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of one noisy run."""
        return self.quantity.run_sd(points)[None]

    def draws(self, points: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Joint draws of the model, in batches: enough for a 95% interval."""
        yield self.quantity.scale.from_model(self.quantity.draws(points, _DRAWS, rng))[:, None]

    def outcomes(
        self, points: np.ndarray, pairs: int, rng: np.random.Generator, is_of_runs: bool = False
    ) -> np.ndarray:
        """``2 * pairs`` draws at each point, which need not be joint; of one run if so asked."""
        quantity = self.quantity
        if quantity.is_gaussian:
            mean, sd = quantity.moments(points)
            sd = np.hypot(sd, quantity.noise_sd(points)) if quantity.includes_nugget else sd
            latent = mean + np.nan_to_num(sd) * _antithetic(pairs, len(points), rng)
        else:
            blocks = np.array_split(points, len(points) // _JOINT + 1)
            latent = np.hstack([quantity.draws(block, 2 * pairs, rng) for block in blocks])
        if is_of_runs:
            quantity, at = quantile_of(quantity, 0.5).on_runs(points)
            scores = rng.permuted(_antithetic(pairs, len(points), rng), axis=0)
            latent = quantity.model.of_scores(quantity.tensor(at), latent, scores)
        return quantity.scale.from_model(latent)[:, None]


@dataclass(frozen=True)
class CurveResponse(Response):
    """A curve or a field, at some of its ``places``, which count along the model's axis.

    Attributes:
        quantity: The curve's mean along its axis.
        on_runs: From points to those that ``model`` takes, which may also have a fidelity.
    """

    model: CurveEmulator
    on_runs: Callable[[np.ndarray], np.ndarray]
    places: np.ndarray

    @classmethod
    def of(
        cls, guide: Quantity, model: CurveEmulator, on_runs: Callable[[np.ndarray], np.ndarray]
    ) -> Self:
        """At each place where any run has a value; or of very many, at an even grid of them."""
        runs = model.parts.runs
        places = np.arange(len(runs.axis))
        places = runs.places(_MOST_PLACES)[0] if len(places) > _MOST_PLACES else places
        return cls(guide, model, on_runs, places[~model.parts.is_absent[places]])

    def where_common(self) -> Self:
        """Without the places that many runs do not reach."""
        counts = np.isfinite(self.model.parts.runs.values[:, self.places]).sum(axis=0)
        return replace(self, places=self.places[counts >= _COMMON * counts.max()])

    @property
    def is_logarithmic(self) -> bool:
        """Whether the axis has equal steps in its logarithm, as a sweep of frequencies has."""
        axis = self.model.axis
        if not self.model.parts.runs.is_line or len(axis) < 3 or axis[0] <= 0:
            return False
        return bool(np.ptp(steps := np.diff(np.log(axis))) < 0.05 * steps.mean())

    @cached_property
    def weights(self) -> np.ndarray:
        """The stretch of the axis that each place stands for, so a solver's steps do not matter."""
        axis = self.model.axis
        is_even = not self.model.parts.runs.is_line or len(axis) < 2 or self.is_logarithmic
        return np.ones(len(self.places)) if is_even else np.gradient(axis)[self.places]

    def median(self, points: np.ndarray) -> np.ndarray:
        return self.model.parts.scale.from_model(self._moments(points)[0])

    def run_sd(self, points: np.ndarray) -> np.ndarray:
        noise = self.model.predict(self.on_runs(points)).noise_sd
        assert noise is not None
        return noise.reshape(len(points), -1).T[self.places]

    def draws(self, points: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        source, at = Source.of_curve("", self.model, False), self.on_runs(points)
        mean, errors = np.tile(source.centre, (len(at), 1)), []
        for factor in source.factors:
            mean += factor.mean(at)
            own = factor.process.draws(at, _CURVE_DRAWS * len(factor.root), rng)
            errors.append((np.split(own - factor.process.mean(at), _CURVE_DRAWS), factor.root))
        for k in range(_CURVE_DRAWS):
            line = source.values(mean + sum(own[k].T @ root for own, root in errors))[""]
            assert not isinstance(line, np.ndarray)
            yield line.along(line._replace(axis=self.model.axis[self.places])).T[None]

    def outcomes(
        self, points: np.ndarray, pairs: int, rng: np.random.Generator, is_of_runs: bool = False
    ) -> np.ndarray:
        """Drawn curves, which are NaN beyond the place where a point's run is predicted to end."""
        parts, (mean, sd) = self.model.parts, self._moments(points)
        sd = np.hypot(sd, self.run_sd(points) / parts.scale.spread) if is_of_runs else sd
        if parts.end:
            ends = parts.end.moments(self.on_runs(points))[0][:, 0]
            mean = np.where(self.model.axis[self.places, None] > ends, np.nan, mean)
        return parts.scale.from_model(mean + sd * _antithetic(pairs, len(points), rng)[:, None])

    def _moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation, on the model's scale."""
        parts, axis = self.model.parts, self.model.axis
        count = min(len(points) * len(axis) // _BLOCK + len(points) // 4096 + 1, len(points))
        blocks = np.array_split(self.on_runs(points), count)
        each = (parts.expansion.moments(block, axis) for block in blocks)
        mean, variance = np.concatenate([[v.T[self.places] for v in own] for own in each], axis=-1)
        return mean, np.sqrt(variance * parts.inflation)


def _antithetic(pairs: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """``2 * pairs x size`` standard normal numbers, whose columns sum to zero."""
    normals = rng.standard_normal((pairs, size))
    return np.vstack([normals, -normals])
