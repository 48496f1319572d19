"""The runs that a model is given: checked, and grouped by point."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._device import HoldsTensors, tensor_like
from seqdesign.models._linearised import as_array
from seqdesign.models._noise_families import GroupedRuns
from seqdesign.models._replicates import NEXT_TO_NONE, Replicates, in_order, summarise


@dataclass(frozen=True, eq=False)
class Dataset(HoldsTensors):
    """``... x n x d`` inputs, whose rows may repeat, and ``... x n`` outputs.

    Attributes:
        variances: Those of the outputs' errors, if they are known.
    """

    X: Tensor
    y: Tensor
    variances: Tensor | None = None

    @classmethod
    def checked(
        cls, train_X: Tensor, train_Y: Tensor, train_Yvar: Tensor | None = None, batch: bool = False
    ) -> Self:
        """A user's data, in one floating type. If ``batch``, leading dimensions may broadcast."""
        X, Y = (v if isinstance(v, Tensor) else torch.as_tensor(v) for v in (train_X, train_Y))
        y, shape = Y.squeeze(-1) if Y.shape[-2:] == (*X.shape[-2:-1], 1) else Y, None
        if X.dim() >= 2 and X.numel() and y.shape[-1:] == X.shape[-2:-1]:
            with suppress(ValueError):
                shape = np.broadcast_shapes(X.shape[:-2], y.shape[:-1])
        if shape is None or (shape and not (batch and (y is not Y or y.shape == X.shape[:-1]))):
            more = "... x " * batch
            raise InputError(
                f"train_X must be {more}n x d and train_Y {more}n x 1, with at least one row; "
                f"they are {tuple(X.shape)} and {tuple(Y.shape)}."
            )
        if X.device.type == "mps":
            raise InputError(
                "Apple's MPS has no float64, which a fit needs. "
                "Move the data to the CPU, with .cpu()."
            )
        X = X if X.is_floating_point() else X.double()
        for name, values in (("train_X", X), ("train_Y", Y)):
            if not values.isfinite().all():
                raise InputError(f"{name} holds NaN or infinity. Leave failed runs out.")
        X, y = X.detach().expand(*shape, -1, -1), y.detach().to(X).expand(*shape, -1)
        if train_Yvar is None:
            return cls(X, y)
        variances = tensor_like(y, train_Yvar).detach()
        if variances.numel() != y.numel() or not (variances.isfinite() & (variances >= 0)).all():
            raise InputError(
                "train_Yvar must hold one finite variance, zero or more, for each row."
            )
        return cls(X, y, variances.reshape(y.shape))

    @cached_property
    def replicates(self) -> Replicates:
        """The distinct points. Rows of known variance are averaged by their precisions."""
        if self.variances is None:
            return summarise(self.X, self.y)
        precisions = _precisions(self.variances)
        weighted = summarise(self.X, precisions * self.y)
        mean = weighted.mean / summarise(self.X, precisions).mean
        return weighted._replace(mean=mean, scatter=0 * mean)

    @cached_property
    def known_noise(self) -> Tensor | None:
        """The variance of each mean of `replicates`, if the rows' are known."""
        if self.variances is None:
            return None
        precisions = summarise(self.X, _precisions(self.variances))
        return 1 / (precisions.mean * precisions.count.clamp_min(NEXT_TO_NONE))

    @cached_property
    def runs(self) -> GroupedRuns:
        """The single runs of one experiment, in the order of the points of `replicates`."""
        order, is_first = in_order(self.X, self.y)
        values, site = as_array(self.y)[order], is_first.cumsum() - 1
        count = np.bincount(site).astype(float)
        return GroupedRuns(values, site, count, np.bincount(site, values) / count)


def _precisions(variances: Tensor) -> Tensor:
    return 1 / variances.clamp_min(torch.finfo(variances.dtype).tiny ** 0.5)
