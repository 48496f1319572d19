"""What kriging asks of a kernel.

A kernel is a plain function of a parameter vector, ``theta``, and holds no fitted value itself. So
a fit can try many parameter values in one batch, and many fits can share one kernel.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from seqdesign._errors import InputError
from seqdesign.models._device import HoldsTensors, tensor_like

Lengthscale = float | Sequence[float] | Tensor

# Length scales, as log multiples of each input's range in the data.
LENGTH_BOUNDS = (np.log(0.01), np.log(1000.0))


def frame(X: Tensor) -> tuple[Tensor, Tensor]:
    """The centre and the range of each input of ``... x n x d`` points; a range of 0 becomes 1."""
    low, high = X.aminmax(dim=-2)
    return (low + high) / 2, torch.where(high > low, high - low, 1)


class Setting(NamedTuple):
    """The ``... x n x d`` runs that a kernel is made for, and what the user has asked of it.

    Attributes:
        categories: For each column that holds categories, how many.
        lengthscale: If given, it is held.
        warp: With None, the inputs are warped if they can be, and no length scale is given.
    """

    X: Tensor
    categories: Mapping[int, int] | None = None
    lengthscale: Lengthscale | None = None
    warp: bool | None = False


class ParameterGroup(NamedTuple):
    """Some entries of ``theta``. Each field is one value for them all, or one for each.

    Attributes:
        start: ``... x k``: their values before any fit.
        low: With ``high``, their bounds relative to ``origin``. Equal bounds hold an entry.
        precision: That of a weak normal prior about the origin.
    """

    start: Tensor
    low: Any = 0.0
    high: Any = 0.0
    precision: Any = 0.0
    is_length: Any = False
    origin: Any = 0.0


class Correlation(HoldsTensors):
    """A kernel whose leading dimensions, in points and in ``theta``, broadcast.

    Attributes:
        layout: All the entries of ``theta``, as one `ParameterGroup`.
        centre: With ``span``, the `frame` of the runs.
        latent: The places of any categories, which come last in ``theta``.
    """

    is_differentiable = has_lengthscale = takes_categories = False
    latent: Any = None
    layout: ParameterGroup

    def __init__(self, setting: Setting) -> None:
        self.dim, self.categories = setting.X.shape[-1], dict(setting.categories or {})
        self.centre, self.span = frame(setting.X)
        if max(self.categories.values(), default=2) > 2 and not self.takes_categories:
            raise InputError('This kernel cannot take categories. Use "matern52" or "gaussian".')

    @property
    def is_free(self) -> np.ndarray:
        """Which entries of ``theta`` a fit may move."""
        return self.layout.low < self.layout.high

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        """The correlations between ``... x m x d`` and ``... x n x d`` points."""
        raise NotImplementedError

    def lengths(self, theta: Tensor) -> Tensor:
        """The length scale along each input, for methods that know no categories or ridges."""
        return theta[..., : self.dim].exp()

    def smoothness(self, theta: Tensor) -> float | None:
        """For a product of Matérn factors their nu, which is infinite for the Gaussian."""
        return None

    def at_itself(self, X: Tensor, theta: Tensor) -> Tensor | float:
        """The diagonal of ``between(X, X)``."""
        return 1.0

    def log_prior(self, theta: Tensor) -> Tensor | float:
        """The log density of any priors besides those of its `layout`."""
        return 0.0

    def _lay_out(self, *groups: ParameterGroup) -> None:
        """Set `layout` to these groups in turn."""
        starts = [group.start.to(self.span).expand(*self.span.shape[:-1], -1) for group in groups]
        columns, origins = [], []
        for group, start in zip(groups, starts, strict=True):
            columns.append([np.full(start.shape[-1], values) for values in group[1:5]])
            origins.append(0 * start + group.origin)
        low, high, precision, is_length = np.hstack(columns)
        start, origin = torch.cat(starts, dim=-1), torch.cat(origins, dim=-1)
        self.layout = ParameterGroup(start, low, high, precision, is_length > 0, origin)

    def _lengths(self, given: Lengthscale | None, usual: float = 0.3) -> ParameterGroup:
        """The log length scales, held if ``given``, and else starting at a share of the range."""
        origin = self.span.log()
        if given is None:
            return ParameterGroup(
                (usual * self.span).log(), *LENGTH_BOUNDS, is_length=True, origin=origin
            )
        logs = tensor_like(origin, given).log()
        logs = logs if logs.shape == origin.shape else logs.reshape(-1)
        if logs.shape[-1] not in (1, self.dim) or not logs.isfinite().all():
            raise InputError(
                f"lengthscale must be one positive number, or one for each of the {self.dim} "
                f"inputs, not {given!r}."
            )
        return ParameterGroup(logs.expand_as(origin), is_length=True, origin=origin)
