"""A switched server with two queues (Chuang and Hung, 2010), simulated job by job.

From the papers: Poisson arrivals; the service modes; the MaxProduct policy; delay as the wait
until service first begins; and 100,000 jobs, of which the first 10,000 are discarded.

Chosen here: exponential service; queue lengths as the policy's state, with equal weights; a switch
of mode that is free and may interrupt a job; ties going to the first mode; and the same random
numbers in every run, which makes the simulator deterministic.
"""

from collections import deque
from collections.abc import Iterator
from functools import cache

import numpy as np

from seqdesign.goals import Contour
from seqdesign.problems._problem import Problem
from seqdesign.space import Space

_MODES = ((3.0, 0.0), (2.0, 3.0), (0.0, 4.0))
_JOBS = 100_000
_WARM_UP = 10_000
_MAX_LOAD = 0.95


def two_queue() -> Problem:
    """The mean delay of a switched two-queue system over its stability region; the contour at 0.75.

    The candidates are the arrival rates, in steps of 0.05, that load the server to at most 95%.
    """
    grid = np.stack(np.meshgrid(np.arange(1, 61), np.arange(1, 81)), axis=-1).reshape(-1, 2) / 20
    load = np.maximum(grid @ [3, 1] / 9, grid @ [1, 2] / 8)
    space = Space({"rate1": (0, 3), "rate2": (0, 4)}, candidates=grid[load <= _MAX_LOAD + 1e-9])
    return Problem(
        space, Contour(0.75, output="delay"), simulate=lambda x, rng: delays(*x.tolist())
    )


def delays(rate1: float, rate2: float) -> dict[str, float]:
    """The mean delay in each queue and over both, at these arrival rates."""
    waiting: tuple[deque[float], deque[float]] = (deque(), deque())
    length, begun = [0, 0], [False, False]
    total, counted = [0.0, 0.0], [0, 0]
    now, started, service = 0.0, 0, _MODES[0]
    for pause, pick in _random_numbers():
        rates = (rate1, rate2, service[0] * begun[0], service[1] * begun[1])
        any_event = sum(rates)
        now += pause / any_event
        pick *= any_event
        if pick < rate1 + rate2:
            queue = pick >= rate1
            length[queue] += 1
            waiting[queue].append(now)
        else:
            queue = pick >= rate1 + rate2 + rates[2]
            length[queue] -= 1
            begun[queue] = False
        service = _max_product(*length)
        for k in (0, 1):
            if service[k] and waiting[k] and not begun[k]:
                begun[k] = True
                wait = now - waiting[k].popleft()
                started += 1
                if started > _WARM_UP:
                    total[k] += wait
                    counted[k] += 1
        if started >= _JOBS:
            break
    return {
        "delay": sum(total) / sum(counted),
        "delay1": total[0] / max(counted[0], 1),
        "delay2": total[1] / max(counted[1], 1),
    }


@cache
def _max_product(length1: int, length2: int) -> tuple[float, float]:
    return max(_MODES, key=lambda mode: mode[0] * length1 + mode[1] * length2)


def _random_numbers() -> Iterator[tuple[float, float]]:
    """For each event, an exponential pause and a uniform number that picks its kind."""
    rng = np.random.default_rng(0)
    while True:
        yield from zip(rng.exponential(size=4096).tolist(), rng.random(4096).tolist(), strict=True)
