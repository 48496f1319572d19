"""The cubic kernel of Mitchell, Morris and Ylvisaker (1990), whose predictions are splines."""

import math

import torch
from torch import Tensor

from seqdesign._errors import InputError, finite_number
from seqdesign.models._kernels._correlation import ParameterGroup, Setting, frame
from seqdesign.models._kernels._product import ProductKernel


class Cubic(ProductKernel):
    """A product over the inputs of ``1 - (1 - rho) (3 d^2 - (1 - gamma) d^3) / (2 + gamma)``.

    It is defined on an interval of width ``lengthscale``, and ``d = |h| / lengthscale``. In a
    model that interval is centred on the runs, and by default twice as wide as they are. Beyond
    it, a prediction is that at its edge.

    Args:
        rho: The correlation between the two ends of the interval.
        gamma: The same for the derivative. If both are given they are held; otherwise they are
            fitted for each input, within ``rho >= (5 g^2 + 8 g - 1) / (g^2 + 4 g + 7)`` for
            ``g = gamma``, outside which the kernel is not positive definite.
    """

    is_differentiable, takes_categories = True, False

    def __init__(
        self, setting: Setting, rho: float | None = None, gamma: float | None = None
    ) -> None:
        X, _, width, warp = setting
        if warp:
            raise InputError("The cubic kernel cannot be warped. Set warp to false.")
        is_held = rho is not None or gamma is not None
        # The logs of 1 - rho as a share of its largest value, and of 1 - gamma.
        starts = _checked(rho, gamma) if is_held else (0.5, 0.5)
        share, slack = (X.new_full(X.shape[-1:], math.log(start)) for start in starts)
        setting = setting._replace(
            lengthscale=2 * frame(X)[1] if width is None else width, warp=False
        )
        super().__init__(
            setting,
            ParameterGroup(share, -14.0 * (not is_held)),
            ParameterGroup(slack, -9.0 * (not is_held)),
        )
        if (self.lengths(self.layout.start) * (1 + 1e-6) < X.amax(-2) - X.amin(-2)).any():
            raise InputError(
                "The cubic kernel's lengthscale is the width of its interval, so it must be at "
                "least the range of each input."
            )

    def correlation(self, r: Tensor, theta: Tensor) -> Tensor:
        size, slack = self.coefficients(theta)
        return (1 - size * r.square() * (3 - slack * r)).prod(-3)

    def log_gradient(self, r: Tensor, theta: Tensor) -> Tensor:
        size, slack = self.coefficients(theta)
        square, cube = 3 * size * r.square(), size * slack * r**3
        drop = square - cube
        of_size = 1 + slack * (6 - 2 * slack) / (12 - 6 * slack + slack.square())
        parts = [2 * square - 3 * cube, -drop, cube - drop * of_size]
        return torch.cat([part / (1 - drop) for part in parts], dim=-3)

    def relative_slopes(self, r: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        size, slack = self.coefficients(theta)
        factor = 1 - size * r.square() * (3 - slack * r)
        return size * (3 * slack * r - 6) / factor, size * (6 * slack * r - 6) / factor

    def coefficients(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """``(1 - rho) / (2 + gamma)`` and ``1 - gamma``."""
        share, slack = self.per_input(theta, 1).exp(), self.per_input(theta, 2).exp()
        return 4 * share * slack / (12 - 6 * slack + slack.square()), slack

    def placed(self, X: Tensor, theta: Tensor) -> Tensor:
        half = self.per_input(theta, 0).squeeze(-1).detach().exp() / 2
        return (X - self.centre.unsqueeze(-2)).mT.clamp(-half, half)


def _checked(rho: float | None, gamma: float | None) -> tuple[float, float]:
    if rho is None or gamma is None:
        raise InputError("Give the cubic kernel both rho and gamma, or neither.")
    if not 0 <= finite_number("gamma", gamma) < 1:
        raise InputError(f"gamma must be from 0 to below 1, not {gamma!r}.")
    least = (5 * gamma**2 + 8 * gamma - 1) / (gamma**2 + 4 * gamma + 7)
    if not least <= finite_number("rho", rho) < 1:
        raise InputError(
            f"With gamma = {gamma:g}, the cubic kernel is positive definite only for rho from "
            f"{least:.4g} to below 1, not {rho:g}."
        )
    return (1 - rho) / (1 - least), 1 - gamma
