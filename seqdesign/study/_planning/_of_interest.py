"""From the points that a goal wants to know about to the runs that say most of them.

With fidelities or an environment, its criterion chooses only some of a run's inputs. The rest are
those that most lower the error there, for the run's cost.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from botorch.acquisition import AcquisitionFunction
from scipy.special import softmax

from seqdesign.criteria import GainForCost, HasLogForm, HasPromisingPoints, QuantitiesOfInterest
from seqdesign.goals import FEWEST_FINE, Limits
from seqdesign.models import as_array
from seqdesign.quantities import Evidence, Interval
from seqdesign.search import maximise_criterion, score, untaken
from seqdesign.study._planning._state import PlanningState

_SAMPLE, _OTHERS = 128, 32
_DRAWS, _WIDER = 64, 1.5
# Each run also costs a step of the study. So none counts as less than this share of the dearest.
_OVERHEAD = 0.005


# An error counts by how far it could move a design. These are the least slopes that it is divided
# by: of what is sought, which is flat at its optimum, and of a limit.
_FLAT, _FLAT_LIMIT, _STEP = 1.0, 0.02, 1e-3


class TargetPoints(NamedTuple):
    """Points that the goal is about, the chosen one first, and what it is worth to know each."""

    points: np.ndarray
    worth: np.ndarray


def target_points(
    now: PlanningState, criterion: AcquisitionFunction, asked: Evidence
) -> TargetPoints | None:
    """Where the criterion is largest; and, since a cheap run informs its neighbours, elsewhere."""
    settings, domain, fidelities = (
        now.settings,
        asked.space.domain,
        now.settings.question.fidelities,
    )
    guides, taken = now.guides(asked), asked.X[:0]
    if fidelities and not asked.noisy:
        taken = fidelities.top.projected(now.taken[fidelities.top.is_top(now.taken)])
    if asked.space.has_environment and not (settings.plan.shortlist or "options" in guides):
        guides = {"shortlist": domain.sample(_SAMPLE, now.rng)}
    search = partial(
        maximise_criterion, criterion, domain, taken, now.rng, settings.device, **guides
    )
    point = search(admits=lambda points: now.is_safe(asked.usual(points)))
    if point is None and (point := search()) is None:
        return None
    alone = TargetPoints(point[None], np.ones(1))
    if asked.space.has_environment:
        return alone
    likely = [points for name, points in guides.items() if name != "options"]
    if isinstance(criterion, HasPromisingPoints) and criterion.promising_points is not None:
        likely.append(as_array(criterion.promising_points))
    points = np.vstack([point, *(x[:_SAMPLE] for x in likely), domain.sample(_SAMPLE, now.rng)])
    scores = score(criterion, points, settings.device)
    if isinstance(criterion, HasLogForm):
        scores = np.exp(np.minimum(scores - scores[0], 0))
    if scores.min() < 0 or not scores[0] > 0:
        return alone
    rows = [0, *(1 + np.argsort(-scores[1:], kind="stable")[:_OTHERS])]
    return TargetPoints(points[rows], np.minimum(scores[rows] / scores[0], 1))


def runs_for(
    now: PlanningState, asked: Evidence, aim: TargetPoints, calls: int
) -> tuple[AcquisitionFunction, np.ndarray]:
    """The criterion by which runs serve the ``aim``, and those worth scoring."""
    settings, question = now.settings, now.settings.question
    wanted, fidelities = _of_interest(question.scope.limits, asked, aim), question.fidelities
    pool, others = asked.usual(aim.points[:1]), asked.usual(aim.points[1:])
    if asked.space.has_environment and (environment := question.environment):
        chance = environment.chance.domain
        draws = chance.at_scores(_WIDER * now.rng.standard_normal((_DRAWS, chance.dim)))
        drawn = environment.points(aim.points[:1], draws)
        each = [drawn, *(as_array(quantities.points[0]) for quantities in wanted)]
        # Those that lack a fidelity are of the highest.
        top, dim = asked.whole.at_top, settings.space.dim
        pool = np.vstack(
            [points if points.shape[1] == dim else top.usual(points) for points in each]
        )
    if fidelities:
        tops = fidelities.top.is_top(now.taken).sum()
        cheaper = fidelities.each(np.vstack([pool, others]))[:-1].reshape(-1, pool.shape[1])
        is_open = len(untaken(pool[now.is_affordable(pool)], now.taken))
        pool = pool if tops < FEWEST_FINE and is_open else np.vstack([pool, cheaper])
    least = _OVERHEAD * max(fidelities.costs) if fidelities else 0.0
    cost = lambda X: X.new_tensor(settings.costs(as_array(X)) + least)  # noqa: E731
    return GainForCost(wanted, cost, calls, fidelities.column if fidelities else 0), pool


def _of_interest(limits: Limits, asked: Evidence, aim: TargetPoints) -> list[QuantitiesOfInterest]:
    """The quantities at the goal's points, each with a share of what its point is worth."""
    free = [
        q for name, q in asked.emulators.items() if name not in limits.ends or q is not q.of_mean
    ]
    each = [*(Interval(q, -np.inf, np.inf) for q in free), *limits.met(asked).intervals]
    each, shares = [one for one in each if not one.quantity.is_exact], np.ones((1, 1))
    if len(each) > 1:
        shares = softmax([_log_doubt(one, aim.points) for one in each], axis=0)
    found = []
    for (quantity, _, _), share in zip(each, shares * aim.worth, strict=True):
        if share.max() > 1e-3 * aim.worth.max():
            model, *terms = quantity.error_terms(aim.points)
            found.append(QuantitiesOfInterest(model, *map(quantity.tensor, (*terms, share))))
    return found


def _log_doubt(limit: Interval, points: np.ndarray) -> np.ndarray:
    """How far a quantity's error could move each point; less for a limit that is not near."""
    (mean, sd), dim = limit.quantity.moments(points), points.shape[1]
    moved = points[:, None] + _STEP * np.eye(dim + 1, dim, -1)
    values = limit.quantity.near(points[0])(moved.reshape(-1, dim)).reshape(len(points), -1)
    slope = np.linalg.norm(values[:, 1:] - values[:, :1], axis=1) / _STEP
    if np.isinf(margin := limit.margin(mean)).all():
        return np.log(sd / np.maximum(slope, _FLAT))
    return np.log(sd / np.maximum(slope, _FLAT_LIMIT)) - (margin / sd).clip(0) ** 2 / 8
