"""Correlation functions, as GPyTorch kernels, and the way from a user's choice to one of them."""

import copy
from collections.abc import Callable
from typing import TypeAlias

from gpytorch.kernels import Kernel

from seqdesign._errors import InputError, unknown
from seqdesign.models._device import default_device
from seqdesign.models._kernels._autoregressive import Autoregressive
from seqdesign.models._kernels._closed import (
    Closed,
    Exponential,
    Gaussian,
    Matern32,
    Matern52,
    PowerExponential,
)
from seqdesign.models._kernels._correlation import Correlation, Lengthscale, log_scale
from seqdesign.models._kernels._cubic import Cubic
from seqdesign.models._kernels._families import FAMILIES, Family
from seqdesign.models._kernels._foreign import Foreign
from seqdesign.models._kernels._matern import Matern
from seqdesign.models._kernels._product import ProductKernel
from seqdesign.models._kernels._radial import (
    Radial,
    RadialGaussian,
    RadialMatern32,
    RadialMatern52,
    Ridge,
    squared_distances,
)
from seqdesign.registry import PluginSpec, with_options

__all__ = [
    "FAMILIES",
    "KERNELS",
    "Autoregressive",
    "Closed",
    "Correlation",
    "Cubic",
    "Exponential",
    "Family",
    "KernelChoice",
    "Lengthscale",
    "Matern",
    "Matern52",
    "ProductKernel",
    "Radial",
    "across_fidelities",
    "as_kernel",
    "is_closed",
    "log_scale",
    "squared_distances",
]

KernelChoice: TypeAlias = str | Kernel | Callable[[int], Kernel]

KERNELS: dict[str, type[ProductKernel | Radial]] = {
    "gaussian": Gaussian,
    "matern52": Matern52,
    "matern32": Matern32,
    "exponential": Exponential,
    "matern": Matern,
    "power-exponential": PowerExponential,
    "cubic": Cubic,
    "radial-gaussian": RadialGaussian,
    "radial-matern52": RadialMatern52,
    "radial-matern32": RadialMatern32,
    "ridge": Ridge,
}


def as_kernel(choice: KernelChoice, dim: int) -> Correlation:
    """A new kernel on ``dim`` inputs: from ``"name:option=value"``, a kernel or its factory."""
    with default_device():
        return _made(choice, dim)


def across_fidelities(
    choice: KernelChoice, dim: int, column: int, levels: int, noisy: bool
) -> Correlation:
    """`as_kernel` for the other inputs, at each of so many fidelities in this column."""
    return Autoregressive([as_kernel(choice, dim - 1) for _ in range(levels)], column % dim, noisy)


def is_closed(kernel: Kernel) -> bool:
    """Whether its `Family` says all about it. A user's subclass may have changed more."""
    return type(kernel) in KERNELS.values() and isinstance(kernel, Closed)


def _made(choice: KernelChoice, dim: int) -> Correlation:
    if isinstance(choice, str):
        return _named(choice, dim)
    if isinstance(choice, Kernel):
        kernel = copy.deepcopy(choice)  # Fitting must not change the user's own.
    elif isinstance(choice, type) and issubclass(choice, Kernel):
        kernel = choice(
            **{"dim" if issubclass(choice, ProductKernel | Radial) else "ard_num_dims": dim}
        )
    else:
        kernel = choice(dim) if callable(choice) else choice
    if not isinstance(kernel, Kernel):
        raise InputError(
            "kernel must be a name, a GPyTorch kernel, or a function from the number of inputs "
            f"to one, not {kernel!r}."
        )
    if isinstance(kernel, Autoregressive):
        return kernel
    if not isinstance(kernel, ProductKernel | Radial):
        return Foreign(kernel)
    if kernel.ard_num_dims != dim:
        raise InputError(f"The kernel is for {kernel.ard_num_dims} inputs, and there are {dim}.")
    return kernel


def _named(text: str, dim: int) -> Correlation:
    if text in KERNELS:
        return KERNELS[text](dim)
    name, options = with_options(text)
    if name not in KERNELS:
        raise InputError(unknown("kernel", name, KERNELS))
    return PluginSpec("kernel", KERNELS[name], options, ["dim"]).build({"dim": lambda: dim})
