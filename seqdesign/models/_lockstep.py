"""Run many jobs side by side, and do the like parts of their work as one tensor computation.

Each job is a coroutine that runs ordinary code until it calls `together`. When all are waiting,
the requests that are furthest behind are served in one batch for each kind.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import torch
from greenlet import getcurrent, greenlet

from seqdesign.models._device import default_device
from seqdesign.models._threads import threads_for

Request = TypeVar("Request")
Result = TypeVar("Result")


class _Job(greenlet):
    """Tells a job of `in_lockstep` from anyone else's coroutine."""


class _Waiting(NamedTuple):
    rank: float
    kind: Hashable
    request: Any
    serve: Callable[[list[Any]], Sequence[Any]]


def is_in_lockstep() -> bool:
    """Whether the caller is one of several jobs."""
    return isinstance(getcurrent(), _Job)


def together(
    rank: float,
    kind: Hashable,
    request: Request,
    serve: Callable[[list[Request]], Sequence[Result]],
) -> Result:
    """Wait for other jobs' requests of this ``kind``, and return this one's share of the result.

    Lower ranks are served first, so a rank that grows as a job goes on keeps the jobs in step.
    """
    scheduler: Any = getcurrent().parent
    with _keeping_globals():
        return scheduler.switch(_Waiting(rank, kind, request, serve))


def in_lockstep(jobs: Sequence[Callable[[], Any]], device: torch.device) -> None:
    """Run the jobs to their ends. An error in one ends them all."""
    waiting: dict[_Job, _Waiting] = {}

    def resume(job: _Job, *result: Any) -> None:
        with _keeping_globals():
            found = job.switch(*result)
        if not job.dead:
            waiting[job] = found

    # Set once for all, these need no setting by jobs whose turns overlap.
    with default_device(device), threads_for(10**6):
        try:
            for job in jobs:
                resume(_Job(job))
            while waiting:
                lowest, groups = min(each.rank for each in waiting.values()), defaultdict(list)
                for each, wish in waiting.items():
                    if wish.rank == lowest:
                        groups[wish.kind].append(each)
                for group in groups.values():
                    results = waiting[group[0]].serve([waiting[each].request for each in group])
                    for each, result in zip(group, results, strict=True):
                        del waiting[each]
                        resume(each, result)
        finally:
            for each in waiting:
                with _keeping_globals():
                    each.throw()


@contextmanager
def _keeping_globals() -> Iterator[None]:
    """Put back what another job may change while it has its turn."""
    generators = [torch.default_generator, *torch.cuda.default_generators]
    states = [each.get_state() for each in generators]
    with warnings.catch_warnings(), torch.set_grad_enabled(torch.is_grad_enabled()):
        try:
            yield
        finally:
            for each, state in zip(generators, states, strict=True):
                each.set_state(state)
