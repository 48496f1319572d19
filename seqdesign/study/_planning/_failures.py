"""What failed runs mean for the next ones: a point to give up, or a region to stay out of."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import torch

from seqdesign.quantities import Crashes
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


def crash_test(
    runs: Sequence[Run], space: Space, device: torch.device
) -> Callable[[np.ndarray], np.ndarray] | None:
    """Which unit points are likely to give no result; None if the failures show no pattern."""
    finished = sorted((r for r in runs if r.arrival), key=lambda run: run.arrival or 0)
    broken = next((k for k, run in enumerate(finished) if run.status == "done"), len(finished))
    finished = finished[broken * (broken >= FIRST_FAILURES) :]
    worked = {run.inputs for run in finished if run.status == "done"}
    failed = dict.fromkeys(run.inputs for run in finished if run.inputs not in worked)
    if not (worked and failed):
        return None
    return Crashes(space.to_unit([*worked]), space.to_unit([*failed]), space.domain, device).test
