"""Run where the criterion is largest, be it a new point or, if noisy, an old one."""

from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from botorch.acquisition import AcquisitionFunction

from seqdesign.criteria import GainForCost
from seqdesign.models import threads_for
from seqdesign.quantities import Evidence
from seqdesign.search import Replication, best_site, maximise_criterion, replicates_for
from seqdesign.study._criterion import CriterionFactory
from seqdesign.study._planning._of_interest import TargetPoints, runs_for, target_points
from seqdesign.study._planning._state import ChosenRuns, PlanningState
from seqdesign.study._randomness import seeded_torch

_UNDER_NORMAL_NOISE = Replication(share_removed=0.42, largest_step=0.12, worth_a_point=0.1)
# Under other noise, what a run will tell depends on the mean, so plans go stale sooner.
_UNDER_OTHER_NOISE = Replication(share_removed=0.25, largest_step=0.05, worth_a_point=0.03)
# Toward the end a point gets this share of what is left, and a little more, so that the last steps
# can even out what the earlier ones have left uneven.
_LAST_STEPS, _SMALLEST_STEP = 0.1, 0.015


def choose(
    now: PlanningState,
    factory: CriterionFactory,
    evidence: Evidence,
    spot: np.ndarray | None = None,
) -> ChosenRuns | None:
    """The criterion's choice. Failed and pending runs count as having come out as predicted.

    With fidelities or an environment, the goal's point may be given as ``spot`` instead.
    """
    settings = now.settings
    calls = min(now.calls, int(now.left / settings.cheapest))
    pending = now.points("pending")[: 0 if settings.common_streams else None]  # They are foreseen.
    evidence = evidence.believing(now.points("failed"))
    with seeded_torch(now.rng), threads_for(len(now.taken)):
        if factory.takes_costs or not evidence.views:
            with factory.built(evidence, pending, calls, settings.progress) as (
                criterion,
                evidence,
            ):
                by_score = factory.traits.weighs_replicates
                return _best(now, criterion, evidence, calls, by_score, **now.guides(evidence))
        evidence = evidence.believing(pending)
        with factory.built(evidence.asked, pending[:0], calls, settings.progress) as (own, asked):
            aim = target_points(now, own, asked) if spot is None else TargetPoints(spot, np.ones(1))
            if aim is None:
                return None
            criterion, runs = runs_for(now, asked, aim, calls)
            return _best(now, criterion, evidence, calls, True, shortlist=runs)


def _best(
    now: PlanningState,
    criterion: AcquisitionFunction,
    evidence: Evidence,
    calls: int,
    by_score: bool,
    **guides: Any,
) -> ChosenRuns | None:
    domain, device = now.settings.space.domain, now.settings.device
    search = partial(maximise_criterion, criterion, domain, now.taken, now.rng, device, **guides)
    new = search(admits=now.admits)
    if new is None and len(now.points("failed")):
        new = search(admits=now.is_affordable)
    if now.settings.noisy:
        return _new_or_replicate(now, criterion, evidence, new, calls, by_score)
    return None if new is None else now.at(new, calls)


def _new_or_replicate(
    now: PlanningState,
    criterion: AcquisitionFunction,
    evidence: Evidence,
    new: np.ndarray | None,
    calls: int,
    by_score: bool,
) -> ChosenRuns | None:
    settings, device = now.settings, now.settings.device
    main, *others = evidence.modelled.emulators.values()
    models = [
        main.model
        if evidence.emulator.is_exact or isinstance(criterion, GainForCost)
        else criterion.model,
        *(e.model for e in others),
    ]
    is_normal = main.output.spec.likelihood == "normal"
    rule = _UNDER_NORMAL_NOISE if is_normal else _UNDER_OTHER_NOISE
    left, made = (
        int(now.left / settings.cheapest),
        int(settings.spent(now.runs) / settings.cheapest),
    )
    most = int(min(rule.largest_step * made, _LAST_STEPS * left + _SMALLEST_STEP * made))

    def calls_at(point: np.ndarray) -> int:
        if not settings.decides_calls:
            return calls
        cost = settings.costs(point[None]).item()
        own = int(most * settings.cheapest / cost)
        wanted = max(replicates_for(m, point, rule.share_removed, own, device) for m in models)
        return min(wanted, int(now.left / cost))

    sites = list(dict.fromkeys(run.inputs for run in now.runs if run.status != "failed"))
    sites = list(compress(sites, now.may_repeat(sites)))
    points, planned = now.unit(sites), calls if new is None else calls_at(new)
    worth = rule.worth_a_point if settings.decides_calls and not by_score else None
    row = best_site(criterion, models[0], new, points, planned, left, device, worth_a_point=worth)
    if row is not None:
        return ChosenRuns(sites[row], calls_at(points[row]) if new is None or by_score else planned)
    return None if new is None else now.at(new, planned)
