"""Fit a study's model step after step, choosing the kernel and the output transform."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from botorch.fit import fit_gpytorch_mll
from botorch.models.model import Model
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.models import ExactGP
from torch import Tensor

from seqdesign._errors import InputError, unknown
from seqdesign.models._kernels import KERNELS
from seqdesign.models._kriging import Kriging
from seqdesign.models._scale import TRANSFORMS, OutputScale
from seqdesign.registry import Recipe

import os
_KERNELS_TRIED = tuple(os.environ.get("KS", "matern52,gaussian,matern32").split(","))
# The choice is reopened whenever the data have grown by this factor.
_GROWTH = 1.2
# Log likelihood that a transform must gain before it is preferred to none.
_TRANSFORM_COST = float(os.environ.get("TC", 1))


@dataclass(frozen=True)
class Fit:
    """A fitted model, its output scale, and the plain values from which it can be rebuilt."""

    model: Model
    scale: OutputScale
    memory: dict[str, Any]


class Modeller:
    """Builds and fits one kind of model.

    Our own models are warm-started, and their kernel and transform chosen by likelihood. Any
    other is fitted afresh to the standardised output: by its ``fit`` method if it has one, and
    by BoTorch if it is a GPyTorch exact GP.
    """

    def __init__(
        self,
        model: str | Callable[..., Model],
        options: Mapping[str, Any] | None,
        kernel: str | None,
        transform: str | None,
    ) -> None:
        options = {**(options or {}), **({} if kernel is None else {"kernel": kernel})}
        self._recipe = Recipe("model", model, options, supplied=("train_X", "train_Y"))
        self._is_ours = self._recipe.factory is Kriging
        kernel = options.get("kernel")
        if self._is_ours and kernel not in (None, *KERNELS):
            raise InputError(unknown("kernel", kernel, KERNELS))
        if transform not in (None, *TRANSFORMS):
            raise InputError(unknown("transform", transform, TRANSFORMS))
        self._kernels = _KERNELS_TRIED if kernel is None else (kernel,)
        self._transforms = TRANSFORMS if transform is None else (transform,)

    def fit(
        self, X: Tensor, y: np.ndarray, levels: Sequence[float], memory: Mapping[str, Any] | None
    ) -> Fit:
        """Fit outputs ``y``, starting from the ``memory`` of the step before."""
        scales = self._scales(y, levels)
        if not self._is_ours:
            return self._fit_foreign(X, y, next(iter(scales.values())))
        if not (memory and self._may_reuse(memory, scales)):
            return self._choose(X, y, scales, self._kernels[0], next(iter(scales)), None)
        kernel, transform, start = memory["kernel"], memory["transform"], memory["parameters"]
        if len(y) >= _GROWTH * memory["chosen_at"]:
            return self._choose(X, y, scales, kernel, transform, start)
        model = self._build(X, y, scales[transform], kernel)._refit(start, restarts=0)
        return Fit(model, scales[transform], {**memory, "parameters": model._snapshot()})

    def restore(
        self, X: Tensor, y: np.ndarray, levels: Sequence[float], memory: Mapping[str, Any] | None
    ) -> Fit:
        """Rebuild the fit that ``memory`` came from, on the same data."""
        scales = self._scales(y, levels)
        if not (memory and self._may_reuse(memory, scales)):
            return self.fit(X, y, levels, None)
        scale = scales[memory["transform"]]
        model = self._build(X, y, scale, memory["kernel"])._restore(memory["parameters"])
        return Fit(model, scale, dict(memory))

    def _may_reuse(self, memory: Mapping[str, Any], scales: Mapping[str, OutputScale]) -> bool:
        return (
            self._is_ours
            and memory["model"] == self._recipe.factory.__name__
            and memory["kernel"] in self._kernels
            and memory["transform"] in scales
        )

    def _choose(
        self,
        X: Tensor,
        y: np.ndarray,
        scales: Mapping[str, OutputScale],
        kernel: str,
        transform: str,
        start: Mapping[str, Any] | None,
    ) -> Fit:
        """Try each transform with the present kernel, then each kernel with the best transform."""
        models = {}

        def evidence(kernel: str, transform: str) -> float:
            scale = scales[transform]
            if (kernel, transform) not in models:
                first = not models
                model = self._build(X, y, scale, kernel)
                origin = start if first else next(iter(models.values()))._snapshot()
                models[kernel, transform] = model._refit(origin, restarts=2 if first else 0)
            score = models[kernel, transform]._log_likelihood
            if len(scales) > 1:
                score += scale.log_jacobian(y) - _TRANSFORM_COST * (transform != "none")
            return score

        evidence(kernel, transform)
        transform = max(scales, key=lambda name: evidence(kernel, name))
        kernel = max(self._kernels, key=lambda name: evidence(name, transform))
        model = models[kernel, transform]
        memory = {
            "model": type(model).__name__,
            "kernel": kernel,
            "transform": transform,
            "chosen_at": len(y),
            "parameters": model._snapshot(),
        }
        return Fit(model, scales[transform], memory)

    def _scales(self, y: np.ndarray, levels: Sequence[float]) -> dict[str, OutputScale]:
        """The transforms worth trying on these outputs."""
        first = self._transforms[0]
        scales = {first: OutputScale.of(y, first, levels)}
        if y.min() < y.max() and y.all():  # At zero the Jacobian is infinite.
            for name in self._transforms[1:]:
                with suppress(InputError):
                    scales[name] = OutputScale.of(y, name, levels)
        return scales

    def _build(self, X: Tensor, y: np.ndarray, scale: OutputScale, kernel: str | None) -> Any:
        Y = X.new_tensor(scale.to_model(y)).unsqueeze(-1)
        suppliers: dict[str, Callable[[], Any]] = {"train_X": lambda: X, "train_Y": lambda: Y}
        return self._recipe.build(suppliers | ({"kernel": lambda: kernel} if kernel else {}))

    def _fit_foreign(self, X: Tensor, y: np.ndarray, scale: OutputScale) -> Fit:
        model = self._build(X, y, scale, None)
        if hasattr(model, "fit"):
            model.fit()
        elif isinstance(model, ExactGP):
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return Fit(model, scale, {})
