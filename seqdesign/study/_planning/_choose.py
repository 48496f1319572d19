"""Run where the criterion is largest, be it a new point or, if noisy, an old one."""

from functools import partial
from itertools import compress

import numpy as np
from botorch.acquisition import AcquisitionFunction

from seqdesign.models import threads_for
from seqdesign.search import Replication, best_site, maximise_criterion, replicates_for
from seqdesign.study._criterion import CriterionFactory
from seqdesign.study._planning._situation import Choice, Situation
from seqdesign.study._randomness import seeded_torch
from seqdesign.surrogates import Evidence

_UNDER_NORMAL_NOISE = Replication(share_removed=0.42, largest_step=0.12, worth_a_point=0.1)
# Under other noise, what a run will tell depends on the mean, so plans go stale sooner.
_UNDER_OTHER_NOISE = Replication(share_removed=0.25, largest_step=0.05, worth_a_point=0.03)
# Toward the end a point gets this share of what is left, and a little more, so that the last steps
# can even out what the earlier ones have left uneven.
_LAST_STEPS, _SMALLEST_STEP = 0.1, 0.015


def choose(
    now: Situation, factory: CriterionFactory, evidence: Evidence, rng: np.random.Generator
) -> Choice | None:
    """The criterion's choice. Failed and pending runs count as having come out as predicted."""
    settings, plan, failed = now.settings, now.settings.plan, now.points("failed")
    calls = min(now.calls, int(now.left / settings.cheapest))
    is_guided = settings.search is None
    pending = now.points("pending")[: 0 if settings.common_streams else None]  # They are foreseen.
    built = factory.built(evidence.believing(failed), pending, calls, settings.progress)
    with seeded_torch(rng), threads_for(len(now.taken)), built as (criterion, evidence):
        search = partial(
            maximise_criterion,
            criterion,
            settings.space.domain,
            now.taken,
            rng,
            settings.device,
            shortlist=plan.shortlist(evidence) if plan.shortlist and is_guided else None,
            hints=plan.hints(evidence) if plan.hints and is_guided else None,
            options=settings.search,
        )
        new = search(admits=now.admits)
        if new is None and len(failed):
            new = search(admits=now.is_affordable)
        if settings.noisy:
            return _new_or_replicate(
                now, criterion, evidence, new, calls, factory.traits.weighs_replicates
            )
    return None if new is None else now.at(new, calls)


def _new_or_replicate(
    now: Situation,
    criterion: AcquisitionFunction,
    evidence: Evidence,
    new: np.ndarray | None,
    calls: int,
    by_score: bool,
) -> Choice | None:
    settings, device = now.settings, now.settings.device
    main, *others = evidence.modelled.emulators.values()
    models = [
        main.model if evidence.emulator.is_exact else criterion.model,
        *(e.model for e in others),
    ]
    is_normal = main.state is None or main.state.outcome == "normal"
    rule = _UNDER_NORMAL_NOISE if is_normal else _UNDER_OTHER_NOISE
    left, made = int(now.left / settings.cheapest), len(now.runs)
    most = int(min(rule.largest_step * made, _LAST_STEPS * left + _SMALLEST_STEP * made))

    def calls_at(point: np.ndarray) -> int:
        if not settings.decides_calls:
            return calls
        return min(
            max(replicates_for(m, point, rule.share_removed, most, device) for m in models), left
        )

    sites = list(dict.fromkeys(run.inputs for run in now.runs if run.status != "failed"))
    sites = list(compress(sites, now.may_repeat(sites)))
    points, planned = now.unit(sites), calls if new is None else calls_at(new)
    worth = rule.worth_a_point if settings.decides_calls and not by_score else None
    row = best_site(criterion, models[0], new, points, planned, left, device, worth_a_point=worth)
    if row is not None:
        return Choice(sites[row], calls_at(points[row]) if new is None or by_score else planned)
    return None if new is None else now.at(new, planned)
