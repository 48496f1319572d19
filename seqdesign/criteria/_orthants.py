"""Which orthant about a centre a point lies in: what the central composite discrepancy counts."""

import numpy as np
import torch
from torch import Tensor


def orthant_codes(centres: Tensor, points: Tensor) -> Tensor:
    """``centres x points`` integers, equal along a row where two points share an orthant.

    They are sums of fixed random numbers, one for each input in which the point is above the
    centre. So they serve for any number of inputs, and their order is a random one.
    """
    marks = np.random.default_rng(0).integers(2**62 // centres.shape[-1], size=centres.shape[-1])
    codes = torch.zeros(len(centres), len(points), dtype=torch.int64, device=points.device)
    for mark, centre, point in zip(marks.tolist(), centres.T, points.T, strict=True):
        codes.add_(point > centre.unsqueeze(-1), alpha=mark)
    return codes
