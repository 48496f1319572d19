"""Choose a kriging model's kernel, warp and output transform."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc
from torch.special import ndtr

from seqdesign.models._builder import Builder, Data
from seqdesign.models._scale import OutputScale

# From smooth to rough. The last is tried only if the second beats the first.
KERNELS_TRIED = ("gaussian", "matern52", "matern32")
# With more points than this, the choice is made on a subset.
MAX_COMPARED = 250

# The Gaussian kernel is overconfident when it is wrong, so it must win by this log likelihood.
_KERNEL_COST = {"gaussian": 2.0}
# The log likelihood that a warp must gain, besides one for each input. A needless one makes the
# model too sure of the corners that it stretches.
_WARP_COST = 6.0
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

    @property
    def is_local(self) -> bool:
        """Whether the question is about a level or an optimum, not the whole surface."""
        return bool(len(self.levels)) or self.quantile is not None


class Choice(NamedTuple):
    """A fitted model, and what was chosen for it."""

    model: Any
    transform: str
    kernel: str
    warp: bool


def choose(
    builder: Builder,
    data: Data,
    target: Target,
    scales: Mapping[str, OutputScale],
    start: Mapping[str, Any] | None,
    usual: str | None,
) -> Choice:
    """Keep the transform of most `_merit` under the ``usual`` kernel, then the likeliest kernel."""
    compared = data.thinned(max(MAX_COMPARED, 3 * data.X.shape[-1], 2 * builder.fewest_points))
    tried = KERNELS_TRIED[1:2] if "kernel" in builder.options else KERNELS_TRIED

    @cache
    def fitted(transform: str, kernel: str) -> Any:
        return builder.build(compared, scales[transform], kernel=kernel)._refit(start, 1)

    def likeliest(transform: str, kernels: Sequence[str]) -> str:
        return max(
            kernels, key=lambda k: fitted(transform, k)._log_likelihood - _KERNEL_COST.get(k, 0)
        )

    transform, *rivals = scales
    if rivals:
        first = usual if usual in tried else KERNELS_TRIED[1]
        transform = max(scales, key=lambda t: _merit(fitted(t, first), scales[t], target))
    kernel, scale = likeliest(transform, tried[:2]), scales[transform]
    if kernel != tried[0]:
        kernel = likeliest(transform, tried)
    model = fitted(transform, kernel)
    choices: dict[str, Any] = {"kernel": kernel}
    if builder.may_warp and len(compared) >= 4 * data.X.shape[-1]:
        warped = builder.build(compared, scale, kernel=kernel, warp=True)
        gain = warped._refit(model._snapshot(), 0)._log_likelihood - model._log_likelihood
        if gain > _WARP_COST + data.X.shape[-1]:
            model, choices = warped, {**choices, "warp": True}
    if len(compared) < len(data):
        model = builder.build(data, scale, **choices)._refit(model._snapshot(), 0)
    return Choice(model, transform, kernel, "warp" in choices)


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
    unit = low.new_tensor(_sobol(len(low)))
    posterior = model.posterior(low + (high - low) * unit)
    gap = (posterior.mean - low.new_tensor(levels)).abs().amin(-1, keepdim=True)
    # One point more keeps a band too thin for the sample from looking perfect.
    return (float(ndtr(-gap / posterior.variance.sqrt()).sum()) + 1) / _DOUBT_POINTS


@cache
def _sobol(dim: int) -> np.ndarray:
    return qmc.Sobol(dim, scramble=False).random(_DOUBT_POINTS)
