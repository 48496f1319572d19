"""Check a design as a `Failure` study would, and move it until its limits are sure to hold.

The search for a design takes a quantile's error to be normal, and samples the tail coarsely. Here
the tail is found afresh, and the interval comes from whole draws of the model.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from seqdesign.analysis import least
from seqdesign.goals import _limits
from seqdesign.goals._decision import chances, degrees_of_freedom
from seqdesign.goals._design import Design
from seqdesign.goals._failure import Failure
from seqdesign.goals._tails import FULL, Measured
from seqdesign.quantities import Z95, EnvironmentEmulator, Evidence, Over, QuantileOver

_SIZE, _ROUNDS = 2**15, 6
# The error of a probability that is known to this share is mostly that of sampling. It is worth a
# larger sample if it leaves this share of the value in doubt.
_SAMPLED, _DEAR = 0.03, 0.005
# In normal scores: the room that a move aims to leave, what is not worth another move, and beyond
# which a limit does not bind.
_ROOM, _SETTLED, _FAR = 0.001, 0.004, 1.0
# A limit binds if without it the value would be better by this share of its spread.
_GAIN = 1e-3
# A limit that is far is checked again only if the design has moved by this much of a range.
_MOVED = 0.002


class Checked(NamedTuple):
    """A design, the ``chance`` that it meets every limit, and the probability of breaking each.

    The ``margins`` and ``errors`` that lead to it are as `Design.solved` takes them. With the
    ``loose`` margins instead, the limits only might hold.
    """

    point: np.ndarray
    chance: float
    breaking: list[Measured]
    margins: list[float | None]
    loose: list[float | None]
    errors: float


def checked(design: Design, evidence: Evidence) -> Checked:
    """The best that is as sure as was asked, or else the nearest."""
    found = _moved(design, evidence, design.safe(evidence, is_thorough=True).point, _SIZE)
    if design.constraints and not evidence.space.has_environment:
        return _nearer_the_limits(design, evidence, found)
    near = [each for each, m in zip(found.breaking, found.loose, strict=False) if m is not None]
    if not near or any(most > (1 + _SAMPLED) * value for value, (_, most) in near):
        return found
    value = evidence.emulator.median(found.point[None]).item()
    is_dear = abs(least_possible(design, evidence, found) - value) > _DEAR * abs(value)
    return _moved(design, evidence, found.point, FULL) if is_dear else found


def _nearer_the_limits(design: Design, evidence: Evidence, found: Checked) -> Checked:
    """A move takes the errors as fixed. Beside a run they are small, so less room is needed."""
    limits = _limits.held(design.constraints, evidence)

    def chance(points: np.ndarray) -> np.ndarray:
        return chances(limits, evidence, points).prod(axis=0)

    def loss(points: np.ndarray) -> np.ndarray:
        value = design.sign * evidence.emulator.mean(points)
        return np.where(chance(points) >= design.confidence, value, np.inf)

    start = np.vstack([found.point, design.hopeful(evidence).point, evidence.eligible()[0]])
    point, value = least(loss, evidence.space.domain, start, evidence.rng(), 512)
    is_better = value < loss(found.point[None]).item() - _GAIN
    return found._replace(point=point, chance=chance(point[None]).item()) if is_better else found


def _moved(design: Design, evidence: Evidence, point: np.ndarray, size: int) -> Checked:
    """From ``point``, with tails measured on ``size`` points."""
    found = list[Checked]()
    limits, errors = _limits.held(design.constraints, evidence), design.errors(evidence, point)
    dof = degrees_of_freedom(evidence)
    questions = at_design(design, evidence, point) if evidence.space.has_environment else []
    breaking = [goal.measured(own, size) for goal, own in questions]
    for _ in range(_ROUNDS):
        each, rooms = chances(limits, evidence, point[None])[:, 0], []
        margins: list[float | None] = [None] * len(limits)
        loose = list(margins)
        for k, limit in enumerate(limits):
            if isinstance(own := limit.emulator, EnvironmentEmulator) and isinstance(
                own.quantity, QuantileOver
            ):
                share = own.quantity.p if np.isfinite(limit.high) else 1 - own.quantity.p
                value, worst = ndtri(np.clip([breaking[k][0], breaking[k][1][1]], 1e-15, 1 - 1e-9))
                lead, error = ndtri(1 - share) - value, max(worst - value, 1e-6) / Z95
                each[k], room = ndtr(lead / error), lead - errors * error
                if room < _FAR:
                    held, slope = limit.margin(own.mean(point[None])).item(), own.steepness(point)
                    margins[k] = held - (max(room, -_FAR) - _ROOM) * slope
                    loose[k] = held - (lead + errors * error + _ROOM) * slope
                    rooms.append(room)
            elif 0.6 < each[k] < stdtr(dof, errors):  # A rival model has more doubt.
                held = limit.margin(own.mean(point[None])).item()
                margins[k] = held * (errors / stdtrit(dof, each[k]) + _ROOM)
        found.append(Checked(point, float(each.prod()), breaking, margins, loose, errors))
        is_sure = found[-1].chance >= design.confidence
        errors += 0.2 * (not is_sure and min(rooms, default=0) >= 0)
        point = design.solved(evidence, point[None], 1, errors, margins).point
        gain = design.sign * np.subtract(
            *evidence.emulator.mean(np.stack([found[-1].point, point]))
        )
        if is_sure and (gain < _GAIN or 0 < max(rooms, default=0) < _SETTLED):
            break
        is_moved = np.abs(point - found[-1].point).max() > _MOVED
        breaking = [
            goal.measured(own, size) if is_moved or margins[k] is not None else breaking[k]
            for k, (goal, own) in enumerate(at_design(design, evidence, point) if questions else ())
        ]
    if not (sure := [each for each in found if each.chance >= design.confidence]):
        return max(reversed(found), key=lambda each: each.chance)
    return min(sure, key=lambda each: design.sign * evidence.emulator.mean(each.point[None]).item())


def least_possible(design: Design, evidence: Evidence, found: Checked) -> float:
    """The best value that may exist near the answer, in the output's units."""
    best = design.solved(evidence, found.point[None], 1, -found.errors, found.loose).point
    predicted = evidence.emulator.predict(best[None])
    return (predicted.lower if design.sign > 0 else predicted.upper).item()


def limits_table(design: Design, evidence: Evidence, found: Checked) -> pd.DataFrame:
    """A row for each limit: how often it holds, with 95% bounds, and whether it binds."""
    bounds, rows = dict(design.constraints or {}), {}
    solve = partial(design.solved, evidence, found.point[None], 1, found.errors)
    value = solve(found.margins).value
    for k, (name, (low, high)) in enumerate(bounds.items()):
        without = solve([-1e6 if j == k else margin for j, margin in enumerate(found.margins)])
        breaks, (fewest, most) = found.breaking[k]
        required = _limits.shares(bounds).get(name, np.nan)
        rows[name] = {
            "low": np.nan if low is None else low,
            "high": np.nan if high is None else high,
            "required": required,
            "probability": 1 - breaks,
            "lower": 1 - most,
            "upper": 1 - fewest,
            "binds": bool(without.value < value - _GAIN or 1 - breaks < required),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("output")


def at_design(
    design: Design, evidence: Evidence, point: np.ndarray
) -> list[tuple[Failure, Evidence]]:
    """For each limit, the question of how often it is broken there, and the evidence on that."""
    assert evidence.behind is not None
    whole, lens = evidence.behind
    assert isinstance(lens, Over)
    space, found = lens.environment.at(point), []
    for name, (low, high) in (design.constraints or {}).items():
        emulator, y = whole.emulators[name], whole.outputs[name]
        own = replace(whole, space=space, emulators={name: emulator}, outputs={name: y}, lenses=())
        found.append((Failure(high, low, of="run" if emulator.noisy else "mean"), own))
    return found
