"""A switched server with several queues (Chuang and Hung, 2010), simulated job by job.

From the papers: Poisson arrivals; the two-queue service modes; the MaxProduct policy; delay as the
wait until service first begins; and 100,000 jobs, of which the first 10,000 are discarded.

Chosen here: exponential service; queue lengths as the policy's state; a switch of mode that is
free and may interrupt a job; ties going to the first mode; the three-queue modes and rates; and
the same random numbers in every run, which makes the simulator deterministic.
"""

from bisect import bisect
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate
from operator import mul

import numpy as np

from seqdesign.goals import Contour, Region
from seqdesign.problems._problem import Problem
from seqdesign.space import Space

Modes = Sequence[Sequence[float]]

_TWO_MODES = ((3.0, 0.0), (2.0, 3.0), (0.0, 4.0))
_THREE_MODES = ((3.0, 1.0, 0.0), (0.0, 3.0, 1.0), (1.0, 0.0, 3.0))
_THREE_RATES = (1.1, 1.0, 0.9)
_JOBS = 100_000
_WARM_UP = 10_000
# The stability region, less the last 5% of the load, where delays have no steady value to speak of.
_STABLE = ("3*rate1 + rate2 <= 8.55", "rate1 + 2*rate2 <= 7.6")


def two_queue() -> Problem:
    """The mean delay of a switched two-queue system over its stability region; the contour at 0.75.

    The candidates are the arrival rates, in steps of 0.05, that load the server to at most 95%.
    """
    grid = np.stack(np.meshgrid(np.arange(1, 61), np.arange(1, 81)), axis=-1).reshape(-1, 2) / 20
    space = Space({"rate1": (0, 3), "rate2": (0, 4)}, _STABLE, grid)
    return Problem(space, Contour(0.75, output="delay"), simulate=_by_rates)


def two_queue_region() -> Problem:
    """The arrival rates at which each of two queues waits under 1, and both average over 0.5."""
    space = Space({"rate1": (0.05, 3), "rate2": (0.05, 4)}, _STABLE)
    goal = Region({"delay1": (None, 1), "delay2": (None, 1), "delay": (0.5, None)})
    return Problem(space, goal, simulate=_by_rates, budget=40)


def three_queue() -> Problem:
    """The policy weights, on a simplex, at which each of three queues waits under 1."""
    space = Space(dict.fromkeys(("w1", "w2", "w3"), (0.02, 1)), ["w1 + w2 + w3 == 1"])
    goal = Region(dict.fromkeys(("delay1", "delay2", "delay3"), (None, 1)))

    def simulate(x: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
        return delays(_THREE_RATES, _THREE_MODES, x.tolist())

    return Problem(space, goal, simulate=simulate, budget=30)


def delays(rates: Sequence[float], modes: Modes, weights: Sequence[float]) -> dict[str, float]:
    """The mean delay over all jobs, and in each queue."""

    @cache
    def max_product(*lengths: int) -> Sequence[float]:
        pressure = list(map(mul, weights, lengths))
        return max(modes, key=lambda mode: sum(map(mul, mode, pressure)))

    queues = range(len(rates))
    waiting: list[deque[float]] = [deque() for _ in queues]
    length, begun = [0] * len(rates), [False] * len(rates)
    waits: list[list[float]] = [[] for _ in queues]
    now, started, service = 0.0, 0, modes[0]
    for pause, pick in _random_numbers():
        # The events are an arrival at each queue, then a departure from each.
        limits = list(accumulate([*rates, *map(mul, service, begun)]))
        now += pause / limits[-1]
        is_departure, queue = divmod(bisect(limits, pick * limits[-1]), len(rates))
        if is_departure:
            length[queue], begun[queue] = length[queue] - 1, False
        else:
            length[queue] += 1
            waiting[queue].append(now)
        service = max_product(*length)
        for k in queues:
            if service[k] and waiting[k] and not begun[k]:
                begun[k], wait = True, now - waiting[k].popleft()
                started += 1
                if started > _WARM_UP:
                    waits[k].append(wait)
        if started >= _JOBS:
            break
    each = {f"delay{k + 1}": sum(waits[k]) / max(len(waits[k]), 1) for k in queues}
    return {"delay": sum(map(sum, waits)) / sum(map(len, waits)), **each}


def _by_rates(x: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    return delays(x.tolist(), _TWO_MODES, (1, 1))


def _random_numbers() -> Iterator[tuple[float, float]]:
    """For each event, an exponential pause and a uniform number that picks its kind."""
    rng = np.random.default_rng(0)
    while True:
        yield from zip(rng.exponential(size=4096).tolist(), rng.random(4096).tolist(), strict=True)
