"""What kriging asks of a kernel, beyond GPyTorch's interface.

A kernel is also a plain function of a parameter vector, ``theta``. So a fit needs no module
updates, and can try many parameter values in one batch.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from torch import Tensor

from seqdesign._errors import InputError

Lengthscale = float | Sequence[float] | Tensor

# Length scales, as log multiples of each input's range in the data.
LENGTH_BOUNDS = (np.log(0.01), np.log(1000.0))


def log_scale() -> Positive:
    """A constraint whose raw value is the logarithm, so that it holds 1e-18 as well as 1e24."""
    return Positive(transform=torch.exp, inv_transform=torch.log)


def frame(X: Tensor) -> tuple[Tensor, Tensor]:
    """The centre and the range of each input of ``... x n x d`` points; a range of 0 becomes 1."""
    low, high = X.aminmax(dim=-2)
    return (low + high) / 2, torch.where(high > low, high - low, 1)


def given_lengths(lengthscale: Lengthscale, X: Tensor) -> Tensor:
    """Check a user's length scales against the runs."""
    values = torch.as_tensor(lengthscale, dtype=X.dtype, device=X.device)
    if values.shape != (*X.shape[:-2], X.shape[-1]):
        values = values.reshape(-1)
    if values.shape[-1] not in (1, X.shape[-1]) or not values.log().isfinite().all():
        raise InputError(
            f"lengthscale must be one positive number, or one for each of the {X.shape[-1]} "
            f"inputs, not {lengthscale!r}."
        )
    return values


class Ranges(NamedTuple):
    """Where a fit may take each entry of ``theta``. Entries with equal bounds are held.

    Attributes:
        origin: ``... x k``: what the bounds are relative to. For a length scale, the log range.
        precision: Of a weak normal prior about the origin.
    """

    origin: Tensor
    low: np.ndarray
    high: np.ndarray
    is_length: np.ndarray
    precision: np.ndarray


class Correlation(Kernel):
    """A kernel whose leading dimensions, in points and in ``theta``, broadcast."""

    is_differentiable = False

    @property
    def theta(self) -> Tensor:
        """The present parameters, ``... x k``."""
        raise NotImplementedError

    def set_theta(self, theta: Tensor) -> None:
        """Store parameters laid out like `theta`."""
        raise NotImplementedError

    def adapt(self, X: Tensor, lengthscale: Lengthscale | None, warp: bool) -> None:
        """Take the scale, batch shape, dtype and device of the runs."""
        raise NotImplementedError

    def categorise(self, counts: Mapping[int, int], X: Tensor, y: Tensor | None) -> None:
        """After `adapt`, take the columns in ``counts`` to hold so many categories each."""
        if max(counts.values()) > 2:
            raise InputError('This kernel cannot take categories. Use "matern52" or "gaussian".')

    def ranges(self, X: Tensor) -> Ranges:
        """Where a fit to these runs may search."""
        raise NotImplementedError

    def between(self, x1: Tensor, x2: Tensor, theta: Tensor) -> Tensor:
        """The correlations between ``... x m x d`` and ``... x n x d`` points."""
        raise NotImplementedError

    def lengths(self, theta: Tensor) -> Tensor:
        """The length scales that ``theta`` holds."""
        raise NotImplementedError

    def plain_lengths(self, theta: Tensor) -> Tensor:
        """`lengths`, for methods that know no categories."""
        return self.lengths(theta)

    def at_itself(self, X: Tensor, theta: Tensor) -> Tensor | float:
        """The diagonal of ``between(X, X)``."""
        return 1.0

    def log_prior(self, theta: Tensor) -> Tensor | float:
        """That of any priors registered on the kernel."""
        return 0.0

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if not diag:
            return self.between(x1, x2, self.theta)
        return self.between(x1.unsqueeze(-2), x2.unsqueeze(-2), self.theta.unsqueeze(-2))[..., 0, 0]
