"""How far each point of a finite space lies off the smooth surface through its neighbours.

Noise hides such effects unless they are large, and the likeliest size is then none. A choice
between neighbours would be falsely sure, so the size is averaged over all that the runs allow.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import softmax
from torch import Tensor

from seqdesign.models._factor import Factor
from seqdesign.models._process import Process

# The sizes tried are even in their logs, from this share of one run's standard deviation.
_SMALLEST, _TRIED = 0.02, 12


def own_variance(process: Process, given: Callable[[Process], Factor], run_sd: float) -> Tensor:
    """The posterior mean of their variance. ``given`` conditions a process on the runs."""
    spread = given(process).y.std(correction=0).item()
    variances = np.geomspace(_SMALLEST * run_sd, max(run_sd, spread), _TRIED) ** 2
    fits = (given(replace(process, own=process.variance.new_tensor(v))) for v in variances)
    volume, misfit, _ = np.transpose([factor.likelihood_parts() for factor in fits])
    weights = softmax(-volume - misfit / (2 * process.variance.item()))
    return process.variance.new_tensor(weights @ variances)
