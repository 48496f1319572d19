"""Try a failed run again."""

from collections import Counter
from collections.abc import Sequence

from seqdesign.store import Run
from seqdesign.study._planning._state import ChosenRuns, PlanningState


def retry(now: PlanningState) -> ChosenRuns | None:
    """The point of a run that may be retried, if the budget has room for it."""
    run = _to_retry(now.runs, now.settings.retries)
    return ChosenRuns(run.inputs, 1) if run and now.may_repeat([run.inputs]).all() else None


def _to_retry(runs: Sequence[Run], retries: int) -> Run | None:
    """A run that failed, is the latest at its point, and has retries left."""
    if not retries:
        return None
    failures = Counter(run.inputs for run in runs if run.status == "failed")
    for run in {run.inputs: run for run in runs}.values():
        if run.status == "failed" and run.step is not None and failures[run.inputs] <= retries:
            return run
    return None
