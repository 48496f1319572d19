"""The models of all the seeds at one step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seqdesign.models import noise_variance
from seqdesign.selection import OutputScale


@dataclass(frozen=True)
class Fits:
    """What `Evidence` is to one study.

    Attributes:
        model: A batch, with a member for each of ``seeds``.
        scale: Its sign, centre and spread are columns, with a row for each.
        runs: How many each has made.
    """

    model: Any
    scale: OutputScale
    seeds: Sequence[int]
    runs: int

    @property
    def X(self) -> Tensor:
        """Each member's points. With noise, some may come twice."""
        return self.model.train_inputs[0]

    def tensor(self, values: Any) -> Tensor:
        """``values`` as the model takes them."""
        return self.X.new_tensor(np.asarray(values))

    def step_rngs(self) -> list[np.random.Generator]:
        """For each seed, the generator that `Evidence.step_rng` would give its own study."""
        return [np.random.default_rng([seed, self.runs]) for seed in self.seeds]

    def levels(self, given: Any) -> Tensor:
        """From the output's units to ``members x k`` values on the models' scales."""
        return self.tensor(self.scale.to_model(np.atleast_1d(given)[None]))

    @torch.no_grad()
    def believing(self, points: Tensor, calls: int) -> Self:
        """As if so many runs at each member's ``q x d`` points had come out as predicted."""
        Y, noise = self.model.mean_at(points), noise_variance(self.model, points) / calls
        model = self.model.condition_on_observations(points, Y[..., None], noise=noise[..., None])
        return replace(self, model=model, runs=self.runs + calls * points.shape[-2])
