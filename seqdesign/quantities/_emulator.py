"""A fitted model of one output, for callers that hold arrays."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from botorch.models.model import Model
from botorch.posteriors.ensemble import EnsemblePosterior
from scipy.special import ndtr
from torch import Tensor

from seqdesign._errors import PluginError
from seqdesign.models import (
    HasOwnDistribution,
    RunDistribution,
    as_array,
    can_leave_one_out,
    conditioned,
    fit_of,
    gaussian_draws,
    leave_one_out,
    mean_at,
    noise_variance,
    run_variance,
    streams_of,
    unpooled,
    with_pending,
)
from seqdesign.selection import (
    MOST_DENSE,
    Blurred,
    Checkpoint,
    ModelSpec,
    OutputScale,
    Results,
    Selection,
)

Z95 = 1.959963984540054

_BLOCK = 4096
# In standard deviations.
_NEAR = 5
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


@dataclass(frozen=True)
class Emulator:
    """A model on the unit cube, and the scale between its outputs and the user's.

    `predict`, `median` and `run_sd` answer in the user's units, and the rest on the model's scale.

    Attributes:
        checkpoint: What the model can be built again from.
        held_out: Gives each run, and its mean and variance from a new fit that has not seen it.
        components: For an answer, other models that might be right, each with its probability.
            `predict` and `draws` are of the mixture.
        run_distribution: Gives the distribution of one noisy run.
        alone: With fidelities, the highest one's own emulator, if that is to be used for it.
    """

    model: Model
    scale: OutputScale
    device: torch.device
    noisy: bool = False
    checkpoint: Checkpoint | None = None
    held_out: Callable[[], Any] | None = None
    components: Sequence[tuple["Emulator", float]] = ()
    run_distribution: Callable[[], RunDistribution] | None = None
    alone: "Emulator | None" = None

    @classmethod
    def of(cls, found: Selection, noisy: bool) -> "Emulator":
        """The emulator of a chosen model. :meta private:"""
        scale, device = found.scale, found.results.X.device
        return cls(
            found.model,
            scale,
            device,
            noisy,
            found.checkpoint,
            found.held_out,
            [(cls(other, scale, device, noisy), weight) for other, weight in found.components],
            cache(partial(_distribution_of_runs, found)) if noisy else None,
            cls.of(found.top, noisy) if found.top else None,
        )

    @property
    def spec(self) -> ModelSpec:
        """The form of the model. :meta private:"""
        return self.checkpoint.spec if self.checkpoint else ModelSpec(type(self.model).__name__)

    @property
    def of_mean(self) -> "Emulator":
        """The emulator of the mean: this one, unless it is of a quantile. :meta private:"""
        return self

    @property
    def is_exact(self) -> bool:
        """Whether the output is a formula of inputs alone. :meta private:"""
        return False

    @property
    def statistic(self) -> str:
        """The name of what is predicted, for a sentence or a label. :meta private:"""
        return "mean" if self.noisy else "prediction"

    @property
    def can_be_checked(self) -> bool:
        """Whether `leave_one_out` is to be had without a new fit. :meta private:"""
        return can_leave_one_out(unpooled(self.model))

    @property
    def includes_nugget(self) -> bool:
        """Whether errors include the nugget, as for a deterministic output. :meta private:"""
        return not self.noisy and (
            getattr(self.model, "interpolates", False) or not self.is_gaussian
        )

    @property
    def is_gaussian(self) -> bool:
        """Whether the model's Gaussian posterior is more than a stand-in. :meta private:"""
        return not isinstance(self.model, HasOwnDistribution)

    def near(self, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """`mean`, or a smoother and quicker form of it for points near this one. :meta private:"""
        return self.mean

    def on_runs(self, points: np.ndarray) -> tuple["Emulator", np.ndarray]:
        """The emulator that has seen the runs, and the points as it takes them. :meta private:"""
        return self, points

    def terms(self, points: np.ndarray) -> tuple[Model, np.ndarray, np.ndarray]:
        """A model of the runs, ``m x k`` of its points, and their weights in each of ``m`` errors.

        :meta private:
        """
        emulator, points = self.on_runs(points)
        return emulator.model, points[:, None], np.ones((len(points), 1))

    @property
    def coarse(self) -> "Emulator":
        """A much faster emulator to sift points with, or for small data this one. :meta private:"""
        return replace(self, model=self.model.coarse()) if hasattr(self.model, "coarse") else self

    def moments_near(self, points: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """`moments`, which may be `coarse` far from a level. :meta private:"""
        mean, sd = (coarse := self.coarse).moments(points)
        if coarse is not self and (is_near := np.abs(mean - level) < _NEAR * sd).any():
            mean[is_near], sd[is_near] = self.moments(points[is_near])
        return mean, sd

    def tensor(self, values: np.ndarray) -> Tensor:
        """``values`` as a float64 tensor on the model's device."""
        return torch.tensor(values, dtype=torch.float64, device=self.device)

    def moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation at ``m x d`` points; NaN if the model has none."""
        mean, variance = np.full((2, len(points)), np.nan)
        with torch.no_grad():
            for start in range(0, len(points), _BLOCK):
                rows = slice(start, start + _BLOCK)
                posterior = self.model.posterior(self.tensor(points[rows]).unsqueeze(-2))
                mean[rows] = as_array(posterior.mean).ravel()
                with suppress(NotImplementedError):
                    variance[rows] = as_array(posterior.variance).ravel()
        return mean, np.sqrt(variance)

    @torch.no_grad()
    def in_blocks(self, function: Callable[[Tensor], Tensor], points: np.ndarray) -> np.ndarray:
        """The ``... x m`` values of a function of ``m x d`` tensors, in bounded memory.

        :meta private:
        """
        return as_array(torch.cat([function(X) for X in self.tensor(points).split(_BLOCK)], -1))

    def mean(self, points: np.ndarray) -> np.ndarray:
        """The mean at ``m x d`` points."""
        return self.in_blocks(partial(mean_at, self.model), points) if len(points) else np.empty(0)

    def median(self, points: np.ndarray) -> np.ndarray:
        """The prediction alone, in the user's units."""
        return self.scale.from_model(self.mean(points))

    def predict(self, points: np.ndarray) -> Prediction:
        """The median, standard deviation and 95% bounds, in the user's units."""
        if self.is_exact:
            value = self.median(points)
            return Prediction(value, np.zeros(len(points)), value, value)
        (mean, own_sd), scale = self.moments(points), self.scale
        others = ((*component.moments(points), weight) for component, weight in self.components)
        sd = mixture_sd(mean, own_sd, others)
        added = Z95 * (sd - own_sd)
        if self.includes_nugget:
            sd = np.hypot(sd, self.noise_sd(points))
        lower, upper = mean - Z95 * sd, mean + Z95 * sd
        if isinstance(self.model, HasOwnDistribution):
            lower, upper = self.in_blocks(self._own_bounds, points) + np.stack([-added, added])
        lower, upper = scale.bounds(np.minimum(lower, mean), np.maximum(upper, mean))
        return Prediction(
            value=scale.from_model(mean),
            sd=scale.sd_from_model(mean, sd),
            lower=lower,
            upper=upper,
            noise_sd=self.run_sd(points) if self.noisy else None,
        )

    def run_sd(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of one run at ``m x d`` points, in the user's units."""
        base = self.of_mean
        return base.scale.spread * self.in_blocks(partial(run_variance, base.model), points) ** 0.5

    def probability_above(self, points: np.ndarray, level: float) -> np.ndarray:
        """The probability that the output is above ``level`` at ``m x d`` points.

        The level is on the model's scale.
        """
        if self.components:
            own = replace(self, components=()).probability_above(points, level)
            return own + sum(
                p * (e.probability_above(points, level) - own) for e, p in self.components
            )
        if not isinstance(self.model, HasOwnDistribution):
            mean, sd = self.moments(points)
            return ndtr((mean - level) / sd)
        below = self.in_blocks(lambda X: self.model.cdf(X)(X.new_tensor(level)), points)
        return (1 - below).clip(0, 1)

    def _own_bounds(self, X: Tensor) -> Tensor:
        """The 95% bounds of a model that is not Gaussian, by bisection."""
        cdf, ends = self.model.cdf(X), []
        for probability in (0.025, 0.975):
            low, high = X.new_full((len(X),), -_FAR), X.new_full((len(X),), _FAR)
            for _ in range(_BISECTIONS):
                is_low = cdf(middle := (low + high) / 2) < probability
                low, high = torch.where(is_low, middle, low), torch.where(is_low, high, middle)
            ends.append(low)
        return torch.stack(ends)

    @torch.no_grad()
    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """``count x m`` joint draws of the output at ``m x d`` points."""
        if self.components:
            theirs = [e.draws(points, max(round(p * count), 1), rng) for e, p in self.components]
            own = replace(self, components=()).draws(points, count - sum(map(len, theirs)), rng)
            return rng.permutation(np.vstack([own, *theirs]))
        X = self.tensor(points)

        def normals() -> Tensor:
            return self.tensor(rng.standard_normal((count, len(points))))

        if isinstance(self.model, HasOwnDistribution):
            return as_array(self.model.draws(X, normals))
        if isinstance(posterior := self.model.posterior(X), EnsemblePosterior):
            members = as_array(posterior.values[..., 0])
            return members[rng.choice(len(members), count, replace=count > len(members))]
        return as_array(gaussian_draws(self.model, X, normals()))

    @torch.no_grad()
    def believing(self, points: np.ndarray, streams: np.ndarray | None = None) -> "Emulator":
        """The emulator once runs at ``points`` come out as predicted (Ginsbourger et al., 2010).

        :meta private:
        """
        X, Y = self.tensor(points), self.tensor(self.mean(points)).unsqueeze(-1)
        try:
            if streams is not None and streams_of(self.model):
                return replace(self, model=with_pending(self.model, X, streams))
            return replace(self, model=conditioned(self.model, X, Y))
        except NotImplementedError:
            return self

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each observed value, with its mean and standard deviation given the others.

        They are on the scale ``scale.of_checks``.
        :meta private:
        """
        try:
            if self.can_be_checked or self.held_out is None:
                observed, mean, variance = leave_one_out(unpooled(self.model))
            else:
                observed, mean, variance = self.held_out()
        except NotImplementedError as error:
            name = type(self.model).__name__
            raise PluginError(f"The model {name} cannot be checked: {error}.") from error
        return as_array(observed), as_array(mean), as_array(variance.sqrt())

    def noise_of_checks(self) -> float:
        """How much of the mean squared error of `leave_one_out` is noise. :meta private:"""
        fit = fit_of(self.model)
        return fit.held_out().noise.mean().item() if fit else 0.0

    def noise_sd(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of one run at ``m x d`` points, on the model's scale."""
        return self.in_blocks(partial(noise_variance, self.model), points) ** 0.5


@dataclass(frozen=True, kw_only=True)
class DerivedEmulator(Emulator):
    """The emulator of a quantity that follows from the output of ``base``, whose checks it has."""

    base: Emulator
    statistic: str = "mean"

    @property
    def is_exact(self) -> bool:
        return self.base.is_exact

    @property
    def can_be_checked(self) -> bool:
        return self.base.can_be_checked

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.base.leave_one_out()


def mixture_sd(mean: np.ndarray, sd: np.ndarray, components: Iterable[tuple]) -> np.ndarray:
    """The error of ``mean``, given the mean, deviation and weight of each other component."""
    for other_mean, other_sd, weight in components:
        excess = (other_mean - mean) ** 2 + other_sd**2 - sd**2
        # A mixture's tails are those of its wider part, so a weight of one half counts in full.
        sd = np.sqrt(sd**2 + 2 * weight * np.maximum(excess, 0))
    return sd


def _distribution_of_runs(found: Selection) -> RunDistribution:
    runs = _telling_of_noise(found)
    if hasattr(found.model, "coarse"):
        runs = runs.thinned(MOST_DENSE)
    return RunDistribution(found.model, runs.X, runs.outputs(found.scale.of_checks).squeeze(-1))


def _telling_of_noise(found: Selection) -> Results:
    """The runs, without the points that have an outlier, or a run that a limit has cut off."""
    runs = found.results
    is_unfair = np.isin(runs.y, found.scale.limits) & isinstance(found.scale, Blurred)
    if (noise := streams_of(found.model)) is not None:
        # A stream's runs repeat each other, so only its last few count.
        later = pd.Series(runs.streams).groupby(runs.streams).cumcount(ascending=False)
        return runs[later.to_numpy() < round(1 / max(noise.shared**2, 1e-9))]
    is_unfair |= np.isin(runs.numbers, found.outliers)
    if not is_unfair.any():
        return runs
    sites = runs.sites()
    return runs[~np.isin(sites, sites[is_unfair])] or runs
