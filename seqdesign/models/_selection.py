"""Fit a study's model step after step, choosing the kernel and the output transform."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from botorch.fit import fit_gpytorch_mll
from botorch.models.model import Model
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.models import ExactGP
from torch import Tensor
from torch.quasirandom import SobolEngine
from torch.special import ndtr

from seqdesign._errors import InputError, unknown
from seqdesign.models._kernels import KERNELS
from seqdesign.models._kriging import Kriging
from seqdesign.models._scale import TRANSFORMS, OutputScale
from seqdesign.models._stochastic import StochasticKriging
from seqdesign.registry import Recipe

# From smooth to rough. The last is tried only if the second beats the first.
_KERNELS_TRIED = ("gaussian", "matern52", "matern32")
# The Gaussian kernel is overconfident when it is wrong, so it must win by this log likelihood.
_KERNEL_COST = {"gaussian": 2.0}
# The factors by which the runs must grow before the parameters are fitted again, and before the
# choice is reopened. A noisy run says less than an exact one.
_GROWTH = {"exact": (1.02, 1.25), "noisy": (1.15, 1.6)}
# With more points than this, the choice is made on a subset.
_MAX_COMPARED = 250
# The leave-one-out log score that a transform must gain before it is preferred to none.
_TRANSFORM_COST = 1.0
_DOUBT_POINTS = 2048


@dataclass(frozen=True)
class Target:
    """What is wanted of one output's model.

    Attributes:
        levels: Values that the transform must map, and near which the fit matters most.
        quantile: Without levels, the quantile of the results near which it matters most.
        may_transform: False if the question is about the output's own scale.
    """

    levels: Sequence[float] = ()
    quantile: float | None = None
    may_transform: bool = True


@dataclass(frozen=True)
class Fit:
    """A fitted model, its output scale, and the plain values from which it can be rebuilt."""

    model: Model
    scale: OutputScale
    memory: dict[str, Any]


class Modeller:
    """Builds and fits one kind of model.

    Our own models are warm-started, and their kernel and transform cross-validated. Any
    other is fitted afresh to the standardised output, by `fit_any`.
    """

    def __init__(
        self,
        model: str | Callable[..., Model],
        options: Mapping[str, Any] | None,
        kernel: str | None,
        transform: str | None,
        noisy: bool,
    ) -> None:
        self._noisy = noisy
        transform = "none" if noisy else transform
        options = {**(options or {}), **({} if kernel is None else {"kernel": kernel})}
        self._recipe = Recipe("model", model, options, supplied=("train_X", "train_Y"))
        self._is_ours = self._recipe.factory in (Kriging, StochasticKriging)
        kernel = options.get("kernel")
        if self._is_ours and kernel not in (None, *KERNELS):
            raise InputError(unknown("kernel", kernel, KERNELS))
        if transform not in (None, *TRANSFORMS):
            raise InputError(unknown("transform", transform, TRANSFORMS))
        self._kernels = _KERNELS_TRIED if kernel is None else (kernel,)
        self._transforms = TRANSFORMS if transform is None else (transform,)

    def fit(
        self,
        X: Tensor,
        y: np.ndarray,
        target: Target,
        memory: Mapping[str, Any] | None,
        *,
        thorough: bool = False,
    ) -> Fit:
        """Fit outputs ``y``, starting from the ``memory`` of the step before.

        A ``thorough`` fit, which is for answering, always brings the parameters up to date.
        """
        scales = self._scales(y, target)
        if not self._is_ours:
            scale = next(iter(scales.values()))
            return Fit(fit_any(self._build(X, y, scale, None)), scale, {})
        if not (memory and self._may_reuse(memory, scales)):
            return self._choose(X, y, target, scales, None)
        refit, reopen = _GROWTH["noisy" if self._noisy else "exact"]
        is_due = len(y) >= reopen * memory["chosen_at"]
        if thorough and self._noisy:
            is_due = is_due or len(X.unique(dim=0)) <= _MAX_COMPARED
        elif thorough:
            # The runs have tested this model's doubtful places. Another's may hide a false branch.
            is_due = len(y) >= reopen * memory["fitted_at"]
        if is_due:
            # Signal and noise can trade places, and a warm start would never trade them back.
            return self._choose(X, y, target, scales, None if self._noisy else memory["parameters"])
        if len(y) < refit * memory["fitted_at"] and not thorough:
            return self.restore(X, y, target, memory)
        scale = scales[memory["transform"]]
        model = self._build(X, y, scale, memory["kernel"])._refit(memory["parameters"], restarts=0)
        return Fit(model, scale, {**memory, "fitted_at": len(y), "parameters": model._snapshot()})

    def restore(
        self, X: Tensor, y: np.ndarray, target: Target, memory: Mapping[str, Any] | None
    ) -> Fit:
        """Build the model with the parameters in ``memory``, without fitting."""
        scales = self._scales(y, target)
        if not (memory and self._may_reuse(memory, scales)):
            return self.fit(X, y, target, None)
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
        target: Target,
        scales: Mapping[str, OutputScale],
        start: Mapping[str, Any] | None,
    ) -> Fit:
        """Give each transform its most likely kernel, and keep the transform of most `_merit`."""
        site = np.unique(X.cpu().numpy(), axis=0, return_inverse=True)[1]
        rows = np.flatnonzero(
            np.random.default_rng(0).permutation(site.max() + 1)[site] < _MAX_COMPARED
        )

        @cache
        def fitted(transform: str, kernel: str) -> Any:
            return self._build(X[rows], y[rows], scales[transform], kernel)._refit(start, 1)

        def likeliest(transform: str, kernels: Sequence[str]) -> str:
            return max(
                kernels,
                key=lambda k: fitted(transform, k)._log_likelihood - _KERNEL_COST.get(k, 0),
            )

        kernels = {name: likeliest(name, self._kernels[:2]) for name in scales}
        transform, *rivals = scales
        if rivals:
            transform = max(scales, key=lambda t: _merit(fitted(t, kernels[t]), scales[t], target))
        kernel = kernels[transform]
        if kernel != self._kernels[0]:
            kernel = likeliest(transform, self._kernels)
        model = fitted(transform, kernel)
        if len(rows) < len(y):
            model = self._build(X, y, scales[transform], kernel)._refit(model._snapshot(), 0)
        memory = {
            "model": type(model).__name__,
            "kernel": kernel,
            "transform": transform,
            "chosen_at": len(y),
            "fitted_at": len(y),
            "parameters": model._snapshot(),
        }
        return Fit(model, scales[transform], memory)

    def _scales(self, y: np.ndarray, target: Target) -> dict[str, OutputScale]:
        """The transforms worth trying on these outputs."""
        first = self._transforms[0]
        scales = {first: OutputScale.of(y, first, target.levels)}
        if self._noisy:  # Relative errors, which some criteria use, need the true zero.
            scales[first] = replace(scales[first], centre=0.0)
        # At zero the Jacobian is infinite.
        if target.may_transform and y.min() < y.max() and y.all():
            for name in self._transforms[1:]:
                with suppress(InputError):
                    scales[name] = OutputScale.of(y, name, target.levels)
        return scales

    def _build(self, X: Tensor, y: np.ndarray, scale: OutputScale, kernel: str | None) -> Any:
        Y = X.new_tensor(scale.to_model(y)).unsqueeze(-1)
        suppliers: dict[str, Callable[[], Any]] = {"train_X": lambda: X, "train_Y": lambda: Y}
        return self._recipe.build(suppliers | ({"kernel": lambda: kernel} if kernel else {}))


def fit_any(model: Any) -> Any:
    """Fit by the model's own ``fit`` method, or by BoTorch if it is a GPyTorch exact GP."""
    if hasattr(model, "fit"):
        model.fit()
    elif isinstance(model, ExactGP):
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def _merit(model: Any, scale: OutputScale, target: Target) -> float:
    """The leave-one-out log density of the outputs, in the user's units, less the model's doubt.

    Only the third of the points nearest to the target count. The plain likelihood would favour a
    transform for how well it fits outputs that the question does not depend on. But a transform
    can also be sharp near the runs and wild between them, which the doubt about a level shows.
    """
    mean, variance = (part.cpu().numpy() for part in model.leave_one_out())
    observed = model.train_targets.cpu().numpy()
    y = scale.from_model(observed)
    density = scale.log_slope(observed) - (np.log(variance) + (observed - mean) ** 2 / variance) / 2
    levels = target.levels if target.quantile is None else [np.quantile(y, target.quantile)]
    if len(levels):
        distance = np.abs(y[:, None] - np.array(levels)).min(axis=1)
        density = density[np.argsort(distance, kind="stable")[: max(len(y) // 3, 6)]]
    if len(target.levels):
        density = density - np.log(_doubt(model, scale.to_model(target.levels)))
    return float(density.sum()) - _TRANSFORM_COST * (scale.transform != "none")


def _doubt(model: Any, levels: np.ndarray) -> float:
    """The share of the runs' box that the model expects to put on the wrong side of a level."""
    low, high = model.train_inputs[0].aminmax(dim=0)
    unit = SobolEngine(len(low)).draw(_DOUBT_POINTS, dtype=low.dtype).to(low)
    posterior = model.posterior(low + (high - low) * unit)
    gap = (posterior.mean - low.new_tensor(levels)).abs().amin(-1, keepdim=True)
    # One point more keeps a band too thin for the sample from looking perfect.
    return (float(ndtr(-gap / posterior.variance.sqrt()).sum()) + 1) / _DOUBT_POINTS
