"""Find the constant in a margin, such as the 1 in ``1 - stress / strength``.

The ratio is nearly a plane in logs, but the margin changes sign and has no logarithm. That of its
distance from the constant does as well (Box and Cox, 1964).
"""

from collections.abc import Sequence

import numpy as np

from seqdesign.models import Sketch, fewest_to_fit
from seqdesign.selection import _policy as policy
from seqdesign.selection._results import Results

# The distances from the nearest result that are tried, as shares of the results' range.
_GAPS = np.logspace(-5, 0.5, 160)


def likeliest_origin(runs: Results, levels: Sequence[float]) -> float:
    """A value beyond all the results and ``levels``, or zero if none is worth a proper fit."""
    values = np.concatenate([runs.y, levels, runs.reaches])
    some = runs.thinned(policy.MAX_COMPARED)
    some = some[np.unique(some.sites(), return_index=True)[1]]
    if not np.ptp(y := some.y) or len(y) < fewest_to_fit(some.X.shape[1]):
        return 0.0
    gaps = np.ptp(values) * _GAPS
    origins = np.append(values.min() - gaps, values.max() + gaps)
    logs = np.log(np.abs(y - origins[:, None]))
    # The likelihood has no bound as the origin nears a result, and a flat prior cancels that.
    prior = np.tile(np.log(_GAPS / (1 + _GAPS) ** 2), 2)
    # A sketch judges them all at once, since a fit for each would be far too slow.
    spreads = (outputs := np.vstack([y, logs])).std(axis=1)
    found = Sketch(some.X, y).evidences(np.arange(len(y)), outputs / spreads[:, None])
    found = found[..., -1].max(axis=0) - (len(y) - 1) * np.log(spreads)
    gains = found[1:] - logs.sum(axis=1) + prior - found[0]
    return float(origins[gains.argmax()]) if gains.max() > policy.ORIGIN_PENALTY * len(y) else 0.0
