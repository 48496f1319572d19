"""Equal results show that runs seldom depart from them, but not that they never do.

Taken at face value they would make the noise zero, and a study would never run there again.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from seqdesign.models._replicates import Replicates

# How far a run would depart is judged from this many of the nearest points that break the tie.
_WITNESSES = 4
# Well beyond this many tied runs, the output is taken to be exact there.
_MANY = 15
# If the output is rounded, this many single runs can agree with a neighbour by chance.
_COINCIDENCE = 4


class Ties(NamedTuple):
    """For each point: about how likely a run is to break its tie, and the rows that have."""

    probability: Tensor
    witnesses: Tensor

    def floor(self, deviance: Tensor, dof: Tensor) -> Tensor:
        """The ``deviance`` at each point, raised to what that probability implies."""
        rows, shape = self.witnesses.flatten(-2), self.witnesses.shape
        size, count = (part.gather(-1, rows).view(shape).sum(-1) for part in (deviance, dof))
        return deviance.maximum(dof * self.probability * size / count.clamp_min(1e-9))


def ties_among(sites: Replicates) -> Ties | None:
    """None if no results are equal.

    By Laplace's rule a tie is broken with a probability of one over the tied runs so far. Those
    count at all the points nearer than the nearest that breaks the tie.
    """
    is_still, is_single = sites.scatter == 0, sites.count == 1
    means = sites.mean.where(sites.count > 0, torch.nan).sort().values
    if not ((is_still & (sites.count > 1)).any() | (means.diff() == 0).any()):
        return None
    span = sites.X.amax(-2, keepdim=True) - sites.X.amin(-2, keepdim=True)
    unit = sites.X / torch.where(span > 0, span, 1)
    distance, differs = torch.cdist(unit, unit), sites.mean[..., None] != sites.mean[..., None, :]
    breaks = ~is_still[..., None, :] | (is_single[..., None, :] & differs)
    nearest = torch.where(breaks, distance, torch.inf).topk(
        min(_WITNESSES, sites.X.shape[-2]), largest=False
    )
    is_near = distance < nearest.values[..., :1]
    # The first run at a point ties with nothing, unless its value is this point's.
    tied = (is_near * (sites.count[..., None, :] - 1 * differs).clamp_min(0)).sum(-1)
    probability = 1 / (tied * (1 + (tied / _MANY) ** 2))
    return Ties(
        torch.where(is_still & (tied > 1 + _COINCIDENCE * is_single), probability, 0),
        nearest.indices,
    )
