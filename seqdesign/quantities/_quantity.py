"""What a goal asks about: a number at each point of a space, with its uncertainty."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors.ensemble import EnsemblePosterior
from scipy.special import ndtr
from torch import Tensor

from seqdesign.models import (
    as_array,
    conditioned,
    gaussian_draws,
    mean_at,
    noise_variance,
    run_variance,
    streams_of,
    with_pending,
)
from seqdesign.selection import OutputScale

if TYPE_CHECKING:
    from seqdesign.quantities._output import Output

Z95 = 1.959963984540054
# Models are asked about so many points at a time, which bounds the memory.
BLOCK = 4096
# A bound that has no closed form is sought this far out, by so many bisections.
_FAR, _BISECTIONS = 1e9, 60


@dataclass(frozen=True, eq=False)
class Prediction:
    """An output at some points, in the user's units.

    Attributes:
        value: The median, which without a transform is also the mean.
        lower: With ``upper``, the 95% bounds.
        noise_sd: The standard deviation of one run; None unless the study is noisy.
    """

    value: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    noise_sd: np.ndarray | None = None

    def columns(self, output: str) -> dict[str, np.ndarray]:
        """The prediction by the names of a table's columns. :meta private:"""
        others = {f"{output}_{n}": v for n, v in vars(self).items() if n != "value"}
        return {output: self.value} | {n: v for n, v in others.items() if v is not None}


# From a level on the model's scale, or one for each of ``m`` points, to the probabilities below it.
Distribution = Callable[[Any], np.ndarray]


class Quantity:
    """An output, or something that follows from one, at ``m x d`` points on the unit cube.

    Every quantity answers three questions on its model's scale: `moments`, `cdf` and `draws`.
    `predict`, `median` and `run_sd` answer in the user's units, and so does a call.

    Attributes:
        model: A Gaussian view of the quantity, for criteria.
        scale: The map between the model's scale and the user's units.
        noisy: Whether runs at one point differ.
        output: The fitted output that the quantity follows from, whose checks it shares.
        statistic: The name of what is predicted, for a sentence or a label.
        is_exact: Whether it is known without any run.
        is_gaussian: Whether ``model`` has its whole distribution, and not just two moments.
        includes_nugget: Whether `predict` adds the nugget, as for a deterministic output.
        alone: With fidelities, the highest one's own quantity, if that is to be used for it.
        reach: Within so many of its own errors of a level, `coarse` may be on the wrong side.
        values_drawn: For a composite formula, how many values of its outputs each draw takes.
    """

    output: "Output"
    statistic: str
    is_exact = False
    is_gaussian = True
    includes_nugget = False
    alone: "Quantity | None" = None
    reach = 0.0
    values_drawn = 0

    def __init__(self, model: Model, scale: OutputScale, device: torch.device, noisy: bool) -> None:
        self.model, self.scale, self.device, self.noisy = model, scale, device, noisy

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.median(points)

    def moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation at ``m x d`` points; NaN if the model has none."""
        mean, variance = np.full((2, len(points)), np.nan)
        with torch.no_grad():
            for start in range(0, len(points), BLOCK):
                rows = slice(start, start + BLOCK)
                posterior = self.model.posterior(self.tensor(points[rows]).unsqueeze(-2))
                mean[rows] = as_array(posterior.mean).ravel()
                with suppress(NotImplementedError):
                    variance[rows] = as_array(posterior.variance).ravel()
        return mean, np.sqrt(variance)

    def distribution(self, points: np.ndarray) -> Distribution:
        """`cdf` at these points, as a function of the level. :meta private:"""
        return normal_distribution(*self.moments(points))

    def cdf(self, points: np.ndarray, level: float | np.ndarray) -> np.ndarray:
        """The probability of being below ``level`` at ``m x d`` points."""
        return self.distribution(points)(level)

    @torch.no_grad()
    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """``count x m`` joint draws at ``m x d`` points."""
        X = self.tensor(points)
        if isinstance(posterior := self.model.posterior(X), EnsemblePosterior):
            members = as_array(posterior.values[..., 0])
            return members[rng.choice(len(members), count, replace=count > len(members))]
        return as_array(gaussian_draws(self.model, X, self.normals(count, len(points), rng)))

    def mean(self, points: np.ndarray) -> np.ndarray:
        """The mean at ``m x d`` points."""
        return self.in_blocks(partial(mean_at, self.model), points) if len(points) else np.empty(0)

    def median(self, points: np.ndarray) -> np.ndarray:
        """The prediction alone, in the user's units."""
        return self.scale.from_model(self.mean(points))

    def predict(self, points: np.ndarray) -> Prediction:
        """The median, standard deviation and 95% bounds, in the user's units."""
        mean, sd = self.moments(points)
        if self.includes_nugget:
            sd = np.hypot(sd, self.noise_sd(points))
        lower, upper = mean - Z95 * sd, mean + Z95 * sd
        if not self.is_gaussian:
            cdf = self.distribution(points)
            lower, upper = (
                np.minimum(_inverse(cdf, 0.025), mean),
                np.maximum(_inverse(cdf, 0.975), mean),
            )
        return Prediction(
            self.scale.from_model(mean),
            self.scale.sd_from_model(mean, sd),
            *self.scale.bounds(lower, upper),
            self.run_sd(points) if self.noisy else None,
        )

    def noise_sd(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of one run at ``m x d`` points, on the model's scale."""
        return self.in_blocks(partial(noise_variance, self.model), points) ** 0.5

    def run_sd(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of one run at ``m x d`` points, in the user's units."""
        source, points = self.on_runs(points)
        variance = self.in_blocks(partial(run_variance, source.output.model), points)
        return source.output.scale.spread * variance**0.5

    @property
    def of_mean(self) -> "Quantity":
        """The mean of the same output: this quantity, unless it is a quantile. :meta private:"""
        return self

    @property
    def unrefined(self) -> "Quantity":
        """The quantity as a search works it out, with no care for an answer. :meta private:"""
        return self

    @property
    def coarse(self) -> "Quantity":
        """A quicker form to sift points with, or this one if there is none. :meta private:"""
        return self

    def near(self, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """`mean`, or a smoother and quicker form of it for points near this one. :meta private:"""
        return self.mean

    def on_runs(self, points: np.ndarray) -> tuple["Quantity", np.ndarray]:
        """The quantity that has every input of a run, and the points as it takes them.

        :meta private:
        """
        return self, points

    def error_terms(self, points: np.ndarray) -> tuple[Model, np.ndarray, np.ndarray]:
        """A model of the runs, ``m x k`` of its points, and their weights in each of ``m`` errors.

        :meta private:
        """
        source, points = self.on_runs(points)
        return source.model, points[:, None], np.ones((len(points), 1))

    @torch.no_grad()
    def believing(self, points: np.ndarray, streams: np.ndarray | None = None) -> Self:
        """A copy, once runs at ``points`` come out as predicted (Ginsbourger et al., 2010).

        :meta private:
        """
        X, Y = self.tensor(points), self.tensor(self.mean(points)).unsqueeze(-1)
        believer = copy.copy(self)
        with suppress(NotImplementedError):
            if streams is not None and streams_of(self.model):
                believer.model = with_pending(self.model, X, streams)
            else:
                believer.model = conditioned(self.model, X, Y)
        return believer

    def tensor(self, values: np.ndarray) -> Tensor:
        """``values`` as a float64 tensor on the model's device."""
        return torch.tensor(values, dtype=torch.float64, device=self.device)

    def normals(self, count: int, size: int, rng: np.random.Generator) -> Tensor:
        """A ``count x size`` tensor of standard normal numbers. :meta private:"""
        return self.tensor(rng.standard_normal((count, size)))

    @torch.no_grad()
    def in_blocks(self, function: Callable[[Tensor], Tensor], points: np.ndarray) -> np.ndarray:
        """The ``m`` values of a function of ``m x d`` tensors, in bounded memory. :meta private:"""
        return as_array(torch.cat([function(X) for X in self.tensor(points).split(BLOCK)]))


class Derived(Quantity):
    """A quantity that follows from another, ``inner``, which may be derived in its turn."""

    def __init__(self, inner: Quantity, model: Model, scale: OutputScale | None = None) -> None:
        super().__init__(model, scale or inner.scale, inner.device, inner.noisy)
        self.inner, self.output = inner, inner.output
        self.is_exact, self.statistic = inner.is_exact, inner.statistic


def normal_distribution(mean: np.ndarray, sd: np.ndarray) -> Distribution:
    """The distribution functions of normals with these moments."""
    return lambda level: ndtr((level - mean) / sd)


def _inverse(cdf: Distribution, probability: float) -> np.ndarray:
    """Where each of some distribution functions reaches this probability."""
    level = np.zeros(())
    for halvings in range(1, _BISECTIONS + 1):
        level = level + np.where(cdf(level) < probability, _FAR, -_FAR) / 2**halvings
    return level
