"""One output of the simulator, as a fitted model predicts it."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd
import torch
from botorch.models.model import Model
from scipy.spatial import KDTree

from seqdesign._errors import PluginError
from seqdesign.models import (
    HasOwnDistribution,
    RunDistribution,
    as_array,
    can_leave_one_out,
    fit_of,
    leave_one_out,
    streams_of,
    unpooled,
)
from seqdesign.quantities._mixture import Mixture
from seqdesign.quantities._quantity import BLOCK, Distribution, Quantity
from seqdesign.selection import MOST_DENSE, Blurred, ModelSpec, OutputScale, Results, Selection
from seqdesign.space import SAME_POINT

# In standard deviations of the coarse form of a model for large data.
_COARSE_REACH = 5.0


class Output(Quantity):
    """The value of a deterministic output, or the mean of a noisy one.

    Attributes:
        selection: How the model was chosen, if it was.
        checkpoint: What the model can then be built again from.
    """

    def __init__(
        self,
        model: Model,
        scale: OutputScale,
        device: torch.device,
        noisy: bool = False,
        selection: Selection | None = None,
    ) -> None:
        super().__init__(model, scale, device, noisy)
        self.selection, self.checkpoint = selection, selection.checkpoint if selection else None
        self.statistic = "mean" if noisy else "prediction"
        self.is_gaussian = not isinstance(model, HasOwnDistribution)
        self.includes_nugget = not noisy and (
            getattr(model, "interpolates", False) or not self.is_gaussian
        )
        self.reach = _COARSE_REACH * hasattr(model, "coarse")

    @property
    def output(self) -> "Output":  # type: ignore[override]
        return self

    @property
    def spec(self) -> ModelSpec:
        """The form of the model."""
        return self.checkpoint.spec if self.checkpoint else ModelSpec(type(self.model).__name__)

    @property
    def coarse(self) -> Quantity:
        if not hasattr(self.model, "coarse"):
            return self
        return Output(self.model.coarse(), self.scale, self.device, self.noisy)

    @torch.no_grad()
    def distribution(self, points: np.ndarray) -> Distribution:
        if self.is_gaussian:
            return super().distribution(points)
        blocks = [self.model.cdf(X) for X in self.tensor(points).split(BLOCK)]

        def cdf(levels: np.ndarray) -> np.ndarray:
            parts = self.tensor(levels + np.zeros(len(points))).split(BLOCK)
            found = [of_block(part) for of_block, part in zip(blocks, parts, strict=True)]
            return as_array(torch.cat(found)).clip(0, 1)

        return cdf

    @torch.no_grad()
    def draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.is_gaussian:
            return super().draws(points, count, rng)
        normals = partial(self.normals, count, len(points), rng)
        return as_array(self.model.draws(self.tensor(points), normals))

    @property
    def can_be_checked(self) -> bool:
        """Whether `leave_one_out` is to be had without a new fit."""
        return can_leave_one_out(unpooled(self.model))

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each observed value, with its mean and standard deviation given the others.

        They are on the scale ``scale.of_checks``.
        """
        held_out: Callable = partial(leave_one_out, unpooled(self.model))
        if self.selection and not self.can_be_checked:
            held_out = self.selection.held_out
        try:
            observed, mean, variance = map(as_array, held_out())
        except NotImplementedError as error:
            name = type(self.model).__name__
            raise PluginError(f"The model {name} cannot be checked: {error}.") from error
        return observed, mean, np.sqrt(variance)

    def left_out_at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of `leave_one_out` at these points; NaN where it has none."""
        _, mean, sd = self.leave_one_out()
        assert self.selection is not None
        is_by_run = len(mean) == len(self.selection.results) and not fit_of(self.model)
        runs = self.selection.results.X if is_by_run else unpooled(self.model).train_inputs[0]
        return at_points(points, as_array(runs)[: len(mean)], mean, sd**2)

    def noise_of_checks(self) -> float:
        """How much of the mean squared error of `leave_one_out` is noise."""
        fit = fit_of(self.model)
        return fit.held_out().noise.mean().item() if fit else 0.0

    @cached_property
    def run_distribution(self) -> RunDistribution:
        """The distribution of one run of a noisy output."""
        assert self.selection is not None
        runs, model = _showing_the_noise(self.selection), self.selection.model
        if hasattr(model, "coarse"):
            runs = runs.thinned(MOST_DENSE)
        return RunDistribution(model, runs.X, runs.outputs(self.scale.of_checks).squeeze(-1))


def quantity_of(found: Selection, noisy: bool) -> Quantity:
    """The output of a chosen model, mixed with that of any other model that may be right."""
    form = found.scale, found.results.X.device, noisy
    quantity: Quantity = Output(found.model, *form, found)
    for model, weight in found.components:
        # A mixture's tails are those of its wider part, so a weight of one half counts in full.
        quantity = Mixture(quantity, Output(model, *form), 2 * weight)
    quantity.alone = quantity_of(found.top, noisy) if found.top else None
    return quantity


def at_points(
    points: np.ndarray, runs: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of ``mean`` and ``variance`` for the ``runs`` at these points; NaN for others."""
    distance, rows = KDTree(runs).query(points)
    mean, variance = mean[rows], variance[rows]
    mean[distance > SAME_POINT], variance[distance > SAME_POINT] = np.nan, np.nan
    return mean, variance


def _showing_the_noise(found: Selection) -> Results:
    """The runs, without the points that have an outlier, or a run that a limit has cut off."""
    runs = found.results
    if (noise := streams_of(found.model)) is not None:
        # A stream's runs repeat each other, so only its last few count.
        later = pd.Series(runs.streams).groupby(runs.streams).cumcount(ascending=False)
        return runs[later.to_numpy() < round(1 / max(noise.shared**2, 1e-9))]
    is_censored = np.isin(runs.y, found.scale.limits) & isinstance(found.scale, Blurred)
    is_spoilt, sites = is_censored | np.isin(runs.numbers, found.outliers), runs.sites()
    return runs[~np.isin(sites, sites[is_spoilt])] or runs
