"""From the points that a goal wants to know about to the runs that say most of them.

With fidelities or an environment, its criterion chooses only some of a run's inputs. The rest are
those that most lower the error there, for the run's cost.
"""

from typing import NamedTuple

import numpy as np
from botorch.acquisition import AcquisitionFunction

from seqdesign.criteria import GainForCost, HasLogForm, HasPromisingPoints
from seqdesign.goals import FEWEST_FINE
from seqdesign.quantities import Evidence
from seqdesign.search import maximise_criterion, score, untaken
from seqdesign.study._planning._state import PlanningState

_SAMPLE, _OTHERS = 128, 32
_DRAWS, _WIDER = 64, 1.5
# Each run also costs a step of the study. So none counts as less than this share of the dearest.
_OVERHEAD = 0.005


class TargetPoints(NamedTuple):
    """Points that the goal is about, the chosen one first, and what it is worth to know each."""

    points: np.ndarray
    worth: np.ndarray


def target_points(
    now: PlanningState, criterion: AcquisitionFunction, asked: Evidence, rng: np.random.Generator
) -> TargetPoints | None:
    """Where the criterion is largest; and, since a cheap run informs its neighbours, elsewhere."""
    settings, plan, domain = now.settings, now.settings.plan, asked.space.domain
    fidelities, is_guided = settings.question.fidelities, settings.search is None
    taken = asked.X[:0]
    if fidelities and not asked.noisy:
        taken = fidelities.top.without(now.taken[fidelities.top.is_top(now.taken)])
    shortlist = plan.shortlist(asked) if plan.shortlist and is_guided else None
    if shortlist is None and asked.space.has_environment and is_guided:
        shortlist = domain.sample(_SAMPLE, rng)
    hints = plan.hints(asked) if plan.hints and is_guided and shortlist is None else None
    for admits in (lambda points: now.is_safe(asked.usual(points)), None):
        point = maximise_criterion(
            criterion,
            domain,
            taken,
            rng,
            settings.device,
            shortlist=shortlist,
            hints=hints,
            admits=admits,
            options=settings.search,
        )
        if point is not None:
            break
    else:
        return None
    if asked.space.has_environment or not fidelities:
        return TargetPoints(point[None], np.ones(1))
    promising = criterion.promising_points if isinstance(criterion, HasPromisingPoints) else None
    likely = [shortlist, hints, None if promising is None else promising.cpu().numpy()]
    pool = [
        point[None],
        *(x[:_SAMPLE] for x in likely if x is not None),
        domain.sample(_SAMPLE, rng),
    ]
    scores = score(criterion, points := np.vstack(pool), settings.device)
    if isinstance(criterion, HasLogForm):
        scores = np.exp(np.minimum(scores - scores[0], 0))
    if scores.min() < 0 or not scores[0] > 0:
        return TargetPoints(point[None], np.ones(1))
    rows = [0, *(1 + np.argsort(-scores[1:], kind="stable")[:_OTHERS])]
    return TargetPoints(points[rows], np.minimum(scores[rows] / scores[0], 1))


def runs_for(
    now: PlanningState, asked: Evidence, aim: TargetPoints, calls: int, rng: np.random.Generator
) -> tuple[AcquisitionFunction, np.ndarray]:
    """The criterion by which runs serve the ``aim``, and those worth scoring."""
    settings, question = now.settings, now.settings.question
    wanted, fidelities = question.wanted(asked, *aim), question.fidelities
    pool, others = asked.usual(aim.points[:1]), asked.usual(aim.points[1:])
    if asked.space.has_environment and (environment := question.environment):
        chance = environment.chance.domain
        draws = chance.at_scores(_WIDER * rng.standard_normal((_DRAWS, chance.dim)))
        pool = environment.points(aim.points[:1], draws)
        pool = fidelities.top.usual(pool) if fidelities else pool
        pool = np.vstack(
            [pool, *(_of_runs(each.points[0].cpu().numpy(), asked) for each in wanted)]
        )
    if fidelities:
        tops = fidelities.top.is_top(now.taken).sum()
        cheaper = fidelities.each(np.vstack([pool, others]))[:-1].reshape(-1, pool.shape[1])
        is_open = len(untaken(pool[now.is_affordable(pool)], now.taken))
        pool = pool if tops < FEWEST_FINE and is_open else np.vstack([pool, cheaper])
    least = _OVERHEAD * max(fidelities.costs) if fidelities else 0.0
    cost = lambda X: X.new_tensor(settings.costs(X.detach().cpu().numpy()) + least)  # noqa: E731
    return GainForCost(wanted, cost, calls, fidelities.column if fidelities else 0), pool


def _of_runs(points: np.ndarray, asked: Evidence) -> np.ndarray:
    """``points`` in the space of the runs, at the highest fidelity if they lack that column."""
    whole = asked.whole
    return points if points.shape[1] == whole.space.dim else whole.at_top.usual(points)
