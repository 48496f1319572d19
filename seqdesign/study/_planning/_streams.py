"""With common streams, choose those of the runs, and with them whether a partner runs instead."""

from itertools import count, filterfalse, islice

import numpy as np
import torch

from seqdesign.goals import Aim
from seqdesign.models import stream_gains, streams_of
from seqdesign.quantities import Evidence
from seqdesign.store import Inputs, streams_used
from seqdesign.study._planning._state import ChosenRuns, PlanningState

# The start is spread over this many streams, which shows how they differ and how they agree.
_AT_THE_START = 4


def with_streams(
    now: PlanningState, choice: ChosenRuns, evidence: Evidence | None, may_move: bool
) -> ChosenRuns:
    """The streams that say most for the goal, none of which its point has had.

    An old stream shows a difference, and a new one the level. A new one that is run at two points
    shows their difference too, and if the choice ``may_move``, the other then goes first.
    """
    used = streams_used(now.runs)
    if evidence is None:
        return choice._replace(streams=_in_turn(now, choice, used))
    known = set[int]().union(*used.values())
    streams = np.array(
        [*sorted(known), *islice(filterfalse(known.__contains__, count(1)), choice.calls)]
    )
    point, comparison = now.unit([choice.inputs])[0], now.settings.plan.comparison
    levels = [Aim(each.of_mean, (1, 0), 1) for each in evidence.emulators.values()]
    other, aims = comparison(evidence, point) if comparison else (point, levels)
    sites = [choice.inputs, *dict.fromkeys(run.inputs for run in now.runs)]
    partner = sites[np.abs(now.unit(sites) - other).sum(axis=1).argmin()]
    gains = np.zeros((len(streams), 3))
    for quantity, contrast, weight in aims:
        if streams_of(quantity.model):
            with torch.no_grad():
                pair, turn = map(quantity.tensor, (np.stack([point, other]), np.array(contrast)))
                gains += weight * stream_gains(quantity.model, pair, turn, streams)
    is_open = np.array([~np.isin(streams, [*used[x]]) for x in (choice.inputs, partner)])
    shared = gains[:, 2] / 2 * is_open.all(axis=0) * bool(comparison)
    each = np.where(is_open, np.maximum(gains[:, :2].T, shared), -1)
    rows = np.argsort(-each, axis=1, kind="stable")[:, : choice.calls]
    own, others = np.take_along_axis(each, rows, axis=1).sum(axis=1)
    if may_move and comparison and others >= own and now.may_repeat([partner]).all():
        return choice._replace(inputs=partner, streams=tuple(streams[rows[1]].tolist()))
    return choice._replace(streams=tuple(streams[rows[0]].tolist()))


def _in_turn(
    now: PlanningState, choice: ChosenRuns, used: dict[Inputs, set[int]]
) -> tuple[int, ...]:
    """With no model, each point starts one stream on from the last, unless all will be compared."""
    own, settings = used[choice.inputs], now.settings
    is_complete = settings.plan.comparison and settings.initial >= settings.space.domain.size
    place, size = list(used).index(choice.inputs) * (not is_complete), _AT_THE_START
    order = [
        *((place + np.arange(size)) % size + 1).tolist(),
        *range(size + 1, len(own) + choice.calls + 1),
    ]
    return tuple(stream for stream in order if stream not in own)[: choice.calls]
