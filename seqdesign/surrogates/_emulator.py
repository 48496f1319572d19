"""A fitted model of one output, for callers that hold arrays."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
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
    RunLaw,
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
        """The same under the names of a table's columns. :meta private:"""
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
        run_law: Gives the distribution of one noisy run.
        alone: With fidelities, the highest one's own emulator, if that is to be used for it.
    """

    model: Model
    scale: OutputScale
    device: torch.device
    noisy: bool = False
    checkpoint: Checkpoint | None = None
    held_out: Callable[[], Any] | None = None
    components: Sequence[tuple["Emulator", float]] = ()
    run_law: Callable[[], RunLaw] | None = None
    alone: "Emulator | None" = None

    @classmethod
    def of(cls, found: Selection, noisy: bool) -> "Emulator":
        """The emulator of a chosen model. :meta private:"""
        model, scale, device = found.model, found.scale, found.results.X.device
        components = [
            (cls(other, scale, device, noisy), weight) for other, weight in found.components
        ]

        @cache
        def law() -> RunLaw:
            some = _telling_of_noise(found).thinned(
                MOST_DENSE if hasattr(model, "coarse") else len(found.results)
            )
            return RunLaw(model, some.X, some.outputs(scale.of_checks).squeeze(-1))

        alone, own = found.top and cls.of(found.top, noisy), law if noisy else None
        return cls(
            model, scale, device, noisy, found.checkpoint, found.held_out, components, own, alone
        )

    @property
    def spec(self) -> ModelSpec:
        """The form of its model. :meta private:"""
        return self.checkpoint.spec if self.checkpoint else ModelSpec(type(self.model).__name__)

    @property
    def of_mean(self) -> "Emulator":
        """Itself, or that of the mean if it is of a noisy output's quantile. :meta private:"""
        return self

    @property
    def is_exact(self) -> bool:
        """Whether it is of a formula of inputs alone. :meta private:"""
        return False

    @property
    def statistic(self) -> str:
        """What it predicts, for a sentence or a label. :meta private:"""
        return "mean" if self.noisy else "prediction"

    @property
    def can_be_checked(self) -> bool:
        """Whether `leave_one_out` is to be had without a new fit. :meta private:"""
        return can_leave_one_out(unpooled(self.of_mean.model))

    @property
    def includes_nugget(self) -> bool:
        """What a nugget smooths over is still part of a deterministic output. :meta private:"""
        return not self.noisy and (
            getattr(self.model, "interpolates", False) or not self.is_gaussian
        )

    @property
    def is_gaussian(self) -> bool:
        """Whether its model's posterior is more than a stand-in. :meta private:"""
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
        """Itself, or for large data a much faster one to sift points with. :meta private:"""
        return replace(self, model=self.model.coarse()) if hasattr(self.model, "coarse") else self

    def moments_near(self, points: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """`moments`, which may be `coarse` far from a level. :meta private:"""
        mean, sd = (coarse := self.coarse).moments(points)
        if coarse is not self and (is_near := np.abs(mean - level) < _NEAR * sd).any():
            mean[is_near], sd[is_near] = self.moments(points[is_near])
        return mean, sd

    def tensor(self, values: np.ndarray) -> Tensor:
        """``values`` as the model takes them."""
        return torch.tensor(values, dtype=torch.float64, device=self.device)

    def moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation at ``m x d`` points; NaN if the model has none."""
        mean, variance = np.full((2, len(points)), np.nan)
        with torch.no_grad():
            for start in range(0, len(points), _BLOCK):
                rows = slice(start, start + _BLOCK)
                X = self.tensor(points[rows]).unsqueeze(-2)
                posterior = self.model.posterior(X)
                mean[rows] = posterior.mean.reshape(-1).cpu().numpy()
                with suppress(NotImplementedError):
                    variance[rows] = posterior.variance.reshape(-1).cpu().numpy()
        return mean, np.sqrt(variance)

    def mean(self, points: np.ndarray) -> np.ndarray:
        """The mean at ``m x d`` points."""
        with torch.no_grad():
            blocks = self.tensor(points).split(_BLOCK) if len(points) else ()
            return np.concatenate([[], *(mean_at(self.model, X).cpu().numpy() for X in blocks)])

    def median(self, points: np.ndarray) -> np.ndarray:
        """The prediction alone, in the user's units."""
        return self.scale.from_model(self.mean(points))

    def predict(self, points: np.ndarray) -> Prediction:
        """The median, standard deviation and 95% bounds, in the user's units."""
        (mean, sd), scale = self.moments(points), self.scale
        own = sd
        for component, chance in self.components:
            other_mean, other_sd = component.moments(points)
            excess = (other_mean - mean) ** 2 + other_sd**2 - sd**2
            # A mixture's tails are those of its wider part, so an even chance counts in full.
            sd = np.sqrt(sd**2 + 2 * chance * np.maximum(excess, 0))
        added = Z95 * (sd - own)
        if self.includes_nugget:
            sd = np.hypot(sd, self.noise_sd(points))
        lower, upper = mean - Z95 * sd, mean + Z95 * sd
        if isinstance(self.model, HasOwnDistribution):
            ends = [self._own_bounds(X) for X in self.tensor(points).split(_BLOCK)]
            lower, upper = torch.cat(ends, dim=1).cpu().numpy() + np.stack([-added, added])
        lower, upper = scale.bounds(np.minimum(lower, mean), np.maximum(upper, mean))
        return Prediction(
            value=scale.from_model(mean),
            sd=scale.sd_from_model(mean, sd),
            lower=lower,
            upper=upper,
            noise_sd=self.run_sd(points) if self.noisy else None,
        )

    @torch.no_grad()
    def run_sd(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of one run at ``m x d`` points, in the user's units."""
        base = self.of_mean
        blocks = [run_variance(base.model, X) for X in self.tensor(points).split(_BLOCK)]
        return base.scale.spread * torch.cat(blocks).sqrt().cpu().numpy()

    def chance_above(self, points: np.ndarray, level: float) -> np.ndarray:
        """That the output at ``m x d`` points is above a level on the model's scale."""
        if self.components:
            own = replace(self, components=()).chance_above(points, level)
            return own + sum(p * (e.chance_above(points, level) - own) for e, p in self.components)
        if not isinstance(self.model, HasOwnDistribution):
            mean, sd = self.moments(points)
            return ndtr((mean - level) / sd)
        with torch.no_grad():
            below = [
                self.model.cdf(X)(X.new_tensor(level)) for X in self.tensor(points).split(_BLOCK)
            ]
        return (1 - torch.cat(below).cpu().numpy()).clip(0, 1)

    @torch.no_grad()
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

    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """``count x m`` joint draws of the output at ``m x d`` points."""
        if self.components:
            theirs = [e.draws(points, max(round(p * count), 1), rng) for e, p in self.components]
            own = replace(self, components=()).draws(points, count - sum(map(len, theirs)), rng)
            return rng.permutation(np.vstack([own, *theirs]))
        X = self.tensor(points)

        def normals() -> Tensor:
            return self.tensor(rng.standard_normal((count, len(points))))

        with torch.no_grad():
            if isinstance(self.model, HasOwnDistribution):
                return self.model.draws(X, normals).cpu().numpy()
            if isinstance(posterior := self.model.posterior(X), EnsemblePosterior):
                members = posterior.values[..., 0].cpu().numpy()
                return members[rng.choice(len(members), count, replace=count > len(members))]
            return gaussian_draws(self.model, X, normals()).cpu().numpy()

    def believing(self, points: np.ndarray, streams: np.ndarray | None = None) -> "Emulator":
        """As if runs at ``points`` had come out as predicted (Ginsbourger et al., 2010).

        :meta private:
        """
        X, Y = self.tensor(points), self.tensor(self.mean(points)).unsqueeze(-1)
        try:
            with torch.no_grad():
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
        if self.of_mean is not self:
            return self.of_mean.leave_one_out()
        try:
            is_direct = self.can_be_checked or self.held_out is None
            observed, mean, variance = (
                leave_one_out(unpooled(self.model)) if is_direct else self.held_out()
            )
        except NotImplementedError as error:
            name = type(self.model).__name__
            raise PluginError(f"The model {name} cannot be checked: {error}.") from error
        return observed.cpu().numpy(), mean.cpu().numpy(), variance.sqrt().cpu().numpy()

    def noise_of_checks(self) -> float:
        """How much of the mean squared error of `leave_one_out` is noise. :meta private:"""
        fit = fit_of(self.model)
        return fit.held_out().noise.mean().item() if fit else 0.0

    @torch.no_grad()
    def noise_sd(self, points: np.ndarray) -> np.ndarray:
        """The standard deviation of one run at ``m x d`` points."""
        blocks = self.tensor(points).split(_BLOCK)
        return torch.cat([noise_variance(self.model, X) for X in blocks]).sqrt().cpu().numpy()


def _telling_of_noise(found: Selection) -> Results:
    """The runs, without the points that have an outlier, or a run that a limit has cut off."""
    runs = found.results
    is_unfair = np.isin(runs.y, found.scale.limits) & isinstance(found.scale, Blurred)
    if (noise := streams_of(found.model)) is not None:
        # A stream's runs repeat each other, so only its last few count.
        later = pd.Series(runs.streams).groupby(runs.streams).cumcount(ascending=False)
        return runs[np.flatnonzero(later < round(1 / max(noise.shared**2, 1e-9)))]
    is_unfair |= np.isin(runs.numbers, found.outliers)
    if not is_unfair.any():
        return runs
    sites = runs.sites()
    rows = np.flatnonzero(~np.isin(sites, sites[is_unfair]))
    return runs[rows] if len(rows) else runs
