"""How the errors of predictions from neighbours go together."""

from typing import NamedTuple

import torch
from torch import Tensor


class Errors(NamedTuple):
    """Of ``... x m`` points: a part that is alike within their reach, and one that is shared."""

    scaled: Tensor
    variance: Tensor
    reach: Tensor
    loadings: Tensor

    @property
    def total(self) -> Tensor:
        return self.variance + self.loadings.square().sum(-1)

    def covariance(self, other: "Errors") -> Tensor:
        """The local part's correlation is that of Paciorek and Schervish (2006)."""
        mine, theirs = self.reach.unsqueeze(-1), other.reach.unsqueeze(-2)
        mode = "donot_use_mm_for_euclid_dist"
        squares = torch.cdist(self.scaled, other.scaled, compute_mode=mode).square()
        overlap = (2 * (mine * theirs).sqrt() / (mine + theirs)).log() * self.scaled.shape[-1] / 2
        alike = (overlap - squares / (mine + theirs)).clamp_min(-300).exp()
        sizes = self.variance.sqrt().unsqueeze(-1) * other.variance.sqrt().unsqueeze(-2)
        return sizes * alike + self.loadings @ other.loadings.mT
