"""Correlation functions, and the way from a user's choice to one of them."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from gpytorch.kernels import Kernel

from seqdesign._errors import InputError, unknown
from seqdesign.models._device import default_device
from seqdesign.models._kernels._autoregressive import Autoregressive as Autoregressive
from seqdesign.models._kernels._closed import Closed as Closed, PowerExponential as PowerExponential
from seqdesign.models._kernels._correlation import (
    Correlation as Correlation,
    Lengthscale as Lengthscale,
    Setting as Setting,
    frame as frame,
)
from seqdesign.models._kernels._cubic import Cubic as Cubic
from seqdesign.models._kernels._families import FAMILIES as FAMILIES
from seqdesign.models._kernels._foreign import Foreign
from seqdesign.models._kernels._matern import Matern as Matern
from seqdesign.models._kernels._module import KernelModule as KernelModule, log_scale as log_scale
from seqdesign.models._kernels._product import ProductKernel as ProductKernel
from seqdesign.models._kernels._radial import (
    Radial as Radial,
    squared_distances as squared_distances,
)
from seqdesign.registry import PluginSpec, with_options


class AcrossFidelities(NamedTuple):
    """A kernel of the other inputs, at each of so many fidelities in one column."""

    kernel: "KernelChoice"
    column: int
    levels: int
    noisy: bool


KernelChoice: TypeAlias = str | Kernel | Callable[[int], Kernel] | AcrossFidelities

KERNELS: dict[str, Callable[..., Any]] = {
    **{name: partial(Closed, name) for name in ("gaussian", "matern52", "matern32", "exponential")},
    "matern": Matern,
    "power-exponential": PowerExponential,
    "cubic": Cubic,
    **{f"radial-{name}": partial(Radial, name, 0) for name in ("gaussian", "matern52", "matern32")},
    "ridge": partial(Radial, "matern32", 2),
}

# The default of every model, since it is seldom far wrong.
USUAL_KERNEL = "matern52"


def make_kernel(choice: KernelChoice, setting: Setting) -> Correlation:
    """A kernel for some runs: from ``"name:option=value"``, a GPyTorch kernel or its factory."""
    if isinstance(choice, AcrossFidelities):
        return Autoregressive(partial(make_kernel, choice.kernel), *choice[1:], setting)
    if isinstance(choice, str):
        name, options = (choice, {}) if choice in KERNELS else with_options(choice)
        if name not in KERNELS:
            raise InputError(unknown("kernel", name, KERNELS))
        if options:  # This refuses any that the kernel does not take.
            PluginSpec("kernel", KERNELS[name], options, ["setting"], name)
        return KERNELS[name](setting, **options)
    with default_device():
        if isinstance(choice, Kernel) or not callable(choice):
            kernel = copy.deepcopy(choice)  # Fitting must not change the user's own.
        else:
            dim = setting.X.shape[-1]
            kernel = choice(ard_num_dims=dim) if isinstance(choice, type) else choice(dim)
    if not isinstance(kernel, Kernel):
        raise InputError(
            "kernel must be a name, a GPyTorch kernel, or a function from the number of inputs "
            f"to one, not {kernel!r}."
        )
    return Foreign(kernel, setting)
