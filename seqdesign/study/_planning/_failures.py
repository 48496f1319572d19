"""What failed runs mean for the next ones: a point to give up, or a region to stay out of."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import torch

from seqdesign.quantities import crash_test
from seqdesign.space import Space
from seqdesign.store import Run

# Failures at this many points mean a broken simulator, not a bad region: before any success, and
# in a row at any time.
FIRST_FAILURES, LATER_FAILURES = 5, 20
# After this many failures and no result at a point, its other replicates are not made.
_FUTILE = 3


def futile(runs: Sequence[Run], run: Run, retries: int) -> list[Run]:
    """The pending runs at the point of ``run``, if that point only ever fails."""
    there = [other for other in runs if other.inputs == run.inputs]
    counts = Counter(other.status for other in there)
    if run.step is None or counts["done"] or counts["failed"] < max(_FUTILE, retries + 1):
        return []
    return [other for other in there if other.status == "pending"]


def safe_test(
    runs: Sequence[Run], space: Space, device: torch.device
) -> Callable[[np.ndarray], np.ndarray] | None:
    """Which unit points are likely to give a result; None if failures have not kept coming."""
    finished = sorted((r for r in runs if r.arrival), key=lambda run: run.arrival or 0)
    broken = next((k for k, run in enumerate(finished) if run.status == "done"), len(finished))
    finished = sorted(finished[broken * (broken >= FIRST_FAILURES) :], key=lambda run: run.number)
    worked = {run.inputs for run in finished if run.status == "done"}
    points = list(dict.fromkeys(run.inputs for run in finished))
    if len(points) - len(worked) < 2 or not worked:
        return None
    fails = crash_test(space.to_unit(points), np.array([p not in worked for p in points]), device)
    return lambda unit: ~fails(unit)
