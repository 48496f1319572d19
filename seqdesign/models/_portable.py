"""Fitted models as plain values, from which `seqdesign.export` predicts without torch.

Each mapping with a ``part`` stands for the class of that name in ``export/_standalone.py``. A model
gives its own by its method ``_portable``. Here are those of a kernel, a trend and a
`CholeskyPosterior`.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement, compress
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular

from seqdesign.models._cholesky import CholeskyPosterior
from seqdesign.models._kernels import (
    Autoregressive,
    Closed,
    Cubic,
    Matern,
    PowerExponential,
    Radial,
)
from seqdesign.models._kernels._warp import not_straight
from seqdesign.models._linearised import as_array
from seqdesign.models._trend import Trend

Plain = dict[str, Any]

# A mixture of Gaussians leaves out weights below exp(-36), which is float64's resolution.
_DECAY = 36.0


class NotPortable(Exception):
    """A model cannot be exported. The message names the part that is someone else's code."""


@torch.no_grad()
def portable(model: Any) -> Plain:
    """A model on the unit cube. A subclass may predict otherwise, and so is `NotPortable`."""
    if "_portable" not in vars(type(model)):
        raise NotPortable(f"the model {type(getattr(model, 'inner', model)).__name__}")
    return model._portable()


def constant_noise(variance: float) -> Plain:
    """A noise whose variance is the same at every point, as plain values."""
    return part("Noise", level=variance, process=None, samples=[])


def part(kind: str, /, **values: Any) -> Plain:
    """Tensors and arrays become ``{"array": lists}``, also inside lists."""

    def plain(value: Any) -> Any:
        if isinstance(value, Tensor | np.ndarray | np.generic):
            return {"array": value.tolist()} if value.ndim else value.item()
        return [plain(each) for each in value] if isinstance(value, list | tuple) else value

    return {"part": kind, **{name: plain(value) for name, value in values.items()}}


def table(axes: Sequence[np.ndarray], values: np.ndarray) -> Plain:
    """Values on a grid. An axis along which they do not change is cut to one knot."""
    axes = list(axes)
    for k in range(len(axes)):
        if np.ptp(values, axis=k).max() <= 1e-12 * np.abs(values).max():
            axes[k], values = axes[k][:1], values.take([0], axis=k)
    return part("Table", axes=axes, values=values)


def portable_process(posterior: CholeskyPosterior) -> Plain:
    """A posterior with one Cholesky factor, as plain values."""
    process = posterior.process
    kernel, theta, slopes = process.kernel, process.theta, process.slopes
    directions = None
    if slopes is not None:
        mix = slopes.warped_mix(kernel, theta).view(kernel.dim, len(slopes.sites), -1)
        directions = mix.sum(1).T
    return part(
        "Process",
        kernel=product_kernel(kernel, theta, is_differentiated=slopes is not None),
        variance=process.variance,
        own=process.own_share,
        runs=posterior.X,
        sites=slopes and slopes.sites[slopes.site],
        directions=directions,
        nuggets=posterior.relative_noise().diagonal(),
        shared=None if posterior.shared is None else posterior.shared / posterior.variance,
        weights=posterior.weights[:, 0],
        terms=trend_terms(process.trend, kernel.dim),
        coefficients=posterior.coefficients[0],
        error_root=posterior.trend_root.T,
        trend_weights=solve_triangular(posterior.cholesky.T, posterior.trend_basis, upper=True),
    )


def product_kernel(kernel: Any, theta: Tensor, is_differentiated: bool = False) -> Plain:
    """One of our kernels at these parameters, as plain values."""
    if isinstance(kernel, Autoregressive):
        offsets, sizes = kernel.variances(theta)
        return part(
            "Fidelities",
            column=kernel.column,
            loadings=kernel.loadings(theta),
            offsets=offsets,
            sizes=sizes,
            kernels=[product_kernel(kernel.shape, own) for own in kernel.each(theta)],
        )
    if isinstance(kernel, Radial):
        return part("Radial", family=kernel.name, axes=kernel.axes(theta))
    found: Plain = dict.fromkeys(
        ["polynomials", "decay", "gaussians", "powers", "box", "warp"], None
    )
    found |= _factor_of(kernel, theta, is_differentiated)
    dim = kernel.dim
    steps, gaps = [0] * dim, [None] * dim
    for column, own in kernel.latent.gaps(theta) if kernel.latent else ():
        steps[column.axis], gaps[column.axis] = column.steps, own
    if kernel.is_warped:
        bend = not_straight(kernel.bends(theta)[:, 0])
        found["warp"] = torch.stack([kernel.centre, kernel.span, bend])
    rates = kernel.rates(theta).view(-1)
    return part("Kernel", rates=rates, steps=steps, gaps=gaps, **found)


def _factor_of(kernel: Any, theta: Tensor, is_differentiated: bool) -> Plain:
    kind = type(kernel)
    if kind is Closed and kernel.family.power == 2:
        return {"gaussians": np.ones((1, 2))}
    if kind is Closed:
        return {"polynomials": np.tile(kernel.family.terms, (kernel.dim, 1)), "decay": 1}
    if kind is Matern:
        return {"gaussians": _as_gaussians(kernel.smoothness(theta), is_differentiated)}
    if kind is PowerExponential:
        return {"powers": kernel.per_input(theta, 1).view(-1)}
    if kind is not Cubic:
        raise NotPortable("a kernel of your own")
    size, slack = (as_array(values).ravel() for values in kernel.coefficients(theta))
    half = kernel.lengths(theta) / 2
    return {
        "polynomials": np.column_stack([1 + 0 * size, 0 * size, -3 * size, size * slack]),
        "decay": 0,
        "box": torch.stack([kernel.centre - half, kernel.centre + half]),
    }


def _as_gaussians(nu: float, is_differentiated: bool) -> np.ndarray:
    """A Matérn factor is the mean of ``exp(-r^2 / 4g)`` for a gamma variable ``g``."""
    tail, root = max(nu - is_differentiated, 0.1), math.sqrt(nu)
    lowest = math.log(nu) - _DECAY / tail - 9 / root
    logs = np.arange(lowest, math.log(nu + _DECAY + 9 * root), min(0.25, 0.6 / root))
    heights = np.exp(nu * logs - np.exp(logs) - math.lgamma(nu))
    return np.column_stack([heights / heights.sum(), np.exp(-logs) / 4])


def trend_terms(trend: Trend, dim: int) -> list[Any]:
    """The terms of a trend: each a number, an input, or an operation followed by its arguments."""
    terms: list[Any] = [1]
    if callable(trend.choice):
        if (own := getattr(trend.choice, "portable_terms", None)) is None:
            raise NotPortable("a trend that is a function")
        terms = terms * trend.adds_constant + own()
    elif trend.choice != "constant":
        centre = [0] * dim if trend.centre is None else trend.centre.view(-1).tolist()
        terms += [["subtract", ["unit", k], c] for k, c in enumerate(centre)]
        if trend.choice == "quadratic":
            terms = [["multiply", *pair] for pair in combinations_with_replacement(terms, 2)]
    return terms if trend.kept is None else list(compress(terms, trend.kept.tolist()))
