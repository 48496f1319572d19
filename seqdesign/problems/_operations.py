"""Classic stochastic simulations whose means are known (Chen and Zhou, 2014)."""

import numpy as np

from seqdesign._errors import positive_number, whole_number
from seqdesign.goals import Contour, Surface
from seqdesign.problems._problem import Problem
from seqdesign.space import Space

_DEMAND, _UNIT_COST, _ORDER_COST, _HOLDING, _SHORTAGE = 20.0, 0.05, 5.0, 0.05, 0.5
_WARM_UP = 50


def mm1(duration: float = 1000) -> Problem:
    """The mean number in an M/M/1 queue with service rate 1, against its arrival rate.

    A run averages over ``duration``. It starts from the steady state, so it has no bias.
    """
    positive_number("duration", duration)

    def simulate(x: np.ndarray, rng: np.random.Generator) -> float:
        present = rng.geometric(1 - x[0]) - 1
        later = np.sort(rng.uniform(0, duration, rng.poisson(x[0] * duration)))
        arrival = np.concatenate([np.zeros(present), later])
        service = rng.exponential(size=len(arrival))
        work = service.cumsum()
        departure = work + np.maximum.accumulate(arrival - work + service)
        return float((np.minimum(departure, duration) - arrival).sum() / duration)

    def mean(x: np.ndarray) -> np.ndarray:
        return x[..., 0] / (1 - x[..., 0])

    return Problem(Space({"rate": (0.3, 0.9)}), Surface(), mean, simulate, noisy=True)


def mm1_customer() -> Problem:
    """One customer's time in a steady M/M/1 queue with service rate 1, against its arrival rate.

    The goal is the rate at which one customer in twenty takes longer than 6.
    """

    def simulate(x: np.ndarray, rng: np.random.Generator) -> float:
        ahead = rng.geometric(1 - x[0]) - 1
        return float(rng.exponential(size=ahead + 1).sum())

    return Problem(
        Space({"rate": (0.3, 0.9)}),
        Contour(6, quantile=0.95),
        function=lambda x: 1 / (1 - x[..., 0]),
        simulate=simulate,
        noisy=True,
        budget=2000,
        quantile=lambda x, p: -np.log1p(-p) / (1 - x[..., 0]),
    )


def inventory(periods: int = 1000) -> Problem:
    """The mean cost a period of an (s, S) inventory, against delta = S - s and s.

    Demand is exponential, orders arrive at once and shortages are backlogged. Holding and
    shortage are charged on the level before ordering. A run averages over ``periods``.
    """
    periods = whole_number("periods", periods)

    def simulate(x: np.ndarray, rng: np.random.Generator) -> float:
        delta, reorder_at = x.tolist()
        level = full = reorder_at + delta
        costs = []
        for demand in rng.exponential(_DEMAND, _WARM_UP + periods).tolist():
            level -= demand
            cost = _HOLDING * level if level > 0 else -_SHORTAGE * level
            if level < reorder_at:
                cost += _ORDER_COST + _UNIT_COST * (full - level)
                level = full
            costs.append(cost)
        return sum(costs[_WARM_UP:]) / periods

    def mean(x: np.ndarray) -> np.ndarray:
        delta, s = np.moveaxis(x, -1, 0)
        stock = _HOLDING * (s - _DEMAND + delta / _DEMAND * (s + delta / 2))
        short = (_HOLDING + _SHORTAGE) * _DEMAND * np.exp(-s / _DEMAND)
        return _UNIT_COST * _DEMAND + (_ORDER_COST + stock + short) / (1 + delta / _DEMAND)

    return Problem(Space({"delta": (10, 40), "s": (10, 50)}), Surface(), mean, simulate, noisy=True)
