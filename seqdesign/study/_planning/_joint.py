"""Let a criterion that scores a batch as one move its points together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seqdesign.models import threads_for
from seqdesign.search import improve_batch, untaken
from seqdesign.store import Inputs, Run
from seqdesign.study._criterion import CriterionFactory
from seqdesign.study._history import History
from seqdesign.study._planning._state import PlanningState
from seqdesign.study._randomness import seeded_torch


def move_jointly(
    before: PlanningState,
    planned: Sequence[Run],
    chosen: Sequence[Inputs],
    factory: CriterionFactory,
    history: History,
) -> dict[Inputs, Inputs]:
    """Where the points that the criterion has ``chosen``, one by one, go when it sees them all."""
    settings = before.settings
    if not factory.traits.is_joint or settings.counts_cost or settings.question.views:
        return {}
    old = {run.inputs for run in before.runs}
    if len(new := [inputs for inputs in dict.fromkeys(chosen) if inputs not in old]) < 2:
        return {}
    held = replace(before, runs=[r for r in (*before.runs, *planned) if r.inputs not in new])
    evidence = history.now().believing(held.points("failed"))
    built = factory.built(evidence, held.points("pending"), held.calls, settings.progress)
    with seeded_torch(before.rng), threads_for(len(old)), built as (criterion, _):
        domain, device = settings.space.domain, settings.device
        points = improve_batch(criterion, held.unit(new), domain, device, settings.search)
    usable = untaken(np.unique(points[before.admits(points)], axis=0), held.taken)
    if len(usable) < len(new):
        return {}
    return {inputs: held.at(point, 1).inputs for inputs, point in zip(new, points, strict=True)}
