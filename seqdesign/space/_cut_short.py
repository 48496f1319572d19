"""Tell a transient that a solver gave up on from one that was meant to end early."""

from collections.abc import Sequence

import numpy as np

from seqdesign.tables import Curve

# The end that was asked for is one that this share of the runs reach, and two at least.
_SHARE_THAT_FINISH = 1 / 3
# As a share of the axis, or of the values' range: ends or last values that count as the same.
_SAME_END, _SAME_VALUE = 0.02, 0.01


def cut_short(curves: Sequence[Curve | None], points: np.ndarray) -> np.ndarray:
    """Whether the curve of each run, at ``n x d`` points, stops before the end that others share.

    None does if an input sets the length, or if an event ends the early ones: each has reached
    the same value, or a steady state.
    """
    found = np.zeros(len(curves), dtype=bool)
    known = {k: c.known() for k, c in enumerate(curves) if c and c.axis is not None}
    known = {k: line for k, line in known.items() if len(line[0])}
    if len(known) < 3:
        return found
    reach = np.array([np.abs(axis - axis[0]).max() for axis, _ in known.values()])
    is_early, rows = reach < (1 - _SAME_END) * reach.max(), np.array([*known])
    # A search may go on to crowd where the solver gives up, so the first runs can set the end too.
    finished = np.cumsum(reach >= (1 - 1e-3) * reach.max())
    needed = np.maximum(_SHARE_THAT_FINISH * np.arange(1, len(reach) + 1), 2)
    if not (is_early.any() and (finished >= needed).any()):
        return found
    ends = np.unique(reach, return_inverse=True)[1]
    for column in points[rows].T:
        if len({*zip(column, ends, strict=True)}) == len({*column}) == len({*ends}):
            return found
    early = [line for line, is_so in zip(known.values(), is_early, strict=True) if is_so]
    spread = max(np.ptp(values) for _, values in known.values())
    at_one_value = np.ptp([values[-1] for _, values in early]) < _SAME_VALUE * spread
    is_an_event = len({*ends[is_early]}) > 1 and (at_one_value or all(map(_is_steady, early)))
    found[rows] = is_early & (not is_an_event)
    return found


def _is_steady(line: tuple[np.ndarray, np.ndarray]) -> bool:
    """Whether a curve has all but stopped changing, over the last tenth of its axis."""
    axis, values = line
    tail = values[np.abs(axis - axis[-1]) <= np.ptp(axis) / 10]
    return bool(len(tail) > 1 and np.ptp(tail) < _SAME_VALUE * np.ptp(values))
