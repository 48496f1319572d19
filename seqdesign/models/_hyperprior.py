"""Bounds and weak priors on the parameters that a fit searches over."""

import math

import numpy as np

from seqdesign.models._device import Values, library_of
from seqdesign.models._process import Process

# The log likelihood that each e-fold rise of the nugget must gain.
NUGGET_PENALTY = 0.25
# A weak normal prior on the log length scales: its centre for one input, and its precision.
_LENGTHSCALE_PRIOR = 0.25, 0.5
# Through noise, few runs can tell a wiggle from chance, so the prior leans further to the smooth.
_THROUGH_NOISE = 0.45, 0.7
# Pooled log length scales lie about their mean as Student's t with two degrees of freedom.
_POOLING = 1.5
# The precision of a log variance about that of a typical one.
_VARIANCE_PRIOR = 0.4
_RATIO_BOUNDS = (1e-8, 1e4)


class Hyperprior:
    """The prior on a point of the search: ``theta`` less its origin, and then a log noise ratio.

    The length scales get a weak log-normal prior if there is noise, or if they are to be drawn.
    Pooled ones are also drawn together, with tails so heavy that an idle input can still leave
    the rest. Known noise could hide the process altogether, so its variance then gets a weak prior
    about any typical one.

    Args:
        least_nugget: If the ratio is a nugget, its smallest stable value. It then rises only as far
            as data that no interpolant explains will pay for. Otherwise zero.
        known: Whether the noise is known, so that the ratio stands for the process variance.

    Attributes:
        low: With ``high``, the bounds on each coordinate. One with equal bounds is held.
    """

    def __init__(self, process: Process, least_nugget: float, known: bool) -> None:
        layout, dim = process.kernel.layout, process.kernel.dim
        is_typical = known and bool(process.typical_variance)
        shrunk = process.estimation == "posterior" or not least_nugget
        self.is_pooled = process.estimation == "pooled"
        low, high = np.log((least_nugget, 1.0) if least_nugget else _RATIO_BOUNDS)
        self.low, self.high = np.append(layout.low, low), np.append(layout.high, high)
        self.is_free, self.is_length = self.low < self.high, np.append(layout.is_length, False)
        length, of_lengths = _THROUGH_NOISE if is_typical else _LENGTHSCALE_PRIOR
        precision = np.append(layout.precision, _VARIANCE_PRIOR * is_typical)
        precision[self.is_length & shrunk] = of_lengths
        centre = self.is_length * math.log(length * math.sqrt(dim))
        axes = np.eye(len(centre))[self.is_length & self.is_free & self.is_pooled]
        centring = axes - axes.sum(0) / max(len(axes), 1)
        self._constants = centre, np.diag(precision), centring
        self._nugget_penalty = NUGGET_PENALTY * bool(least_nugget)

    def penalty(self, points: Values) -> tuple[Values, Values, Values]:
        """Minus the log density at ``b x k`` points, with its gradient and a curvature."""
        xp = library_of(points)
        if library_of(self._constants[0]) is not xp:
            self._constants = tuple(map(points.new_tensor, self._constants))
        centre, precision, centring = self._constants
        gradient = precision.diagonal() * (points - centre)
        penalty = (gradient * (points - centre)).sum(1) / 2
        penalty += self._nugget_penalty * (points[:, -1] - self.low[-1])
        gradient[:, -1] += self._nugget_penalty
        curvature = xp.tile(precision, (len(points), 1, 1))
        if len(centring) > 1:
            deviations = points @ centring.T
            spread = 1 + deviations * deviations
            penalty += _POOLING * xp.log(spread).sum(1)
            stiffness = 2 * _POOLING / spread
            gradient += (stiffness * deviations) @ centring
            curvature += centring.T * (stiffness / spread)[:, None] @ centring
        return penalty, gradient, curvature
