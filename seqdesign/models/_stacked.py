"""Fitted kriging models of several studies, as one batched model."""

from collections.abc import Sequence
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from seqdesign.models._factor import Factor
from seqdesign.models._kernels import as_kernel, is_closed
from seqdesign.models._kriging import Kriging
from seqdesign.models._predictor import FactorPredictor
from seqdesign.models._process import Process


def stacking_kind(model: Model) -> tuple[Any, ...] | None:
    """Equal for models that can be `Stacked`; None if this one cannot."""
    if type(model) is not Kriging or model.batch_shape or model._slopes is not None:
        return None
    kernel, trend, X = model._kernel, model._trend, model.train_inputs[0]
    if not is_closed(kernel) or kernel.latent is not None:
        return None
    is_plain = trend.choice == "constant" and trend.prior is None
    return (type(kernel), kernel.warp is None, X.shape, X.device) if is_plain else None


class Stacked(FactorPredictor, Model):
    """Its batch holds ``models`` of one `stacking_kind`. Nothing is factorised again."""

    num_outputs = 1

    def __init__(self, models: Sequence[Kriging]) -> None:
        super().__init__()
        factors, first = [model._factor for model in models], models[0]._kernel
        parts = [
            (f.X, f.y, f.noise, f.cholesky, f.process.theta, f.process.variance) for f in factors
        ]
        X, y, noise, cholesky, theta, variance = map(torch.stack, zip(*parts, strict=True))
        kernel = as_kernel(type(first), X.shape[-1])
        kernel.adapt(X, None, warp=first.warp is not None)
        if kernel.warp is not None:  # Each keeps the range of the runs that it was fitted to.
            kernel.warp.centre = torch.stack([model._kernel.warp.centre for model in models])
            kernel.warp.span = torch.stack([model._kernel.warp.span for model in models])
        self._all = Factor(Process(kernel, theta, variance), X, y, noise, cholesky)
        self._nuggets = torch.stack([model.noise_variance(X[0, :1]) for model in models])

    @property
    def batch_shape(self) -> torch.Size:
        return self._all.batch

    def noise_variance(self, X: Tensor) -> Tensor:
        return self._nuggets + X.new_zeros(X.shape[:-1])

    @property
    def _factor(self) -> Factor:
        return self._all
