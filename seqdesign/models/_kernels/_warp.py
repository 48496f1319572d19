"""A smooth stretch of each input, for outputs that change faster at one end than at the other.

After warping by ``bend``, the local length scale at one end of the data is ``exp(bend)`` times
that at the other. Beyond the data the map is linear. The idea is that of Snoek, Swersky, Zemel
and Adams (2014), with one parameter an input. A ``position`` runs from -1/2 to 1/2 over the data.
"""

from torch import Tensor

NEARLY_STRAIGHT = 1e-6


def stretch(position: Tensor, bend: Tensor) -> Tensor:
    """The warped position."""
    inside, bend = position.clamp(-0.5, 0.5), not_straight(bend)
    growth = (bend * inside).expm1()
    return growth / bend + (growth + 1) * (position - inside)


def stretch_by_bend(position: Tensor, bend: Tensor) -> Tensor:
    """The derivative of `stretch` in ``bend``, within the data."""
    bend = not_straight(bend)
    growth = (bend * position).expm1()
    return (position * (growth + 1) - growth / bend) / bend


def not_straight(bend: Tensor) -> Tensor:
    return bend + (bend.abs() < NEARLY_STRAIGHT) * 2 * NEARLY_STRAIGHT
