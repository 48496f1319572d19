"""Sequential Monte Carlo over the inputs."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from seqdesign.goals import Domain

# After each stage the draws are moved so many times each on average, in at most so many tries.
_MOVES, _MOST_TRIES = 2, 20
# Tries are fresh draws from a normal that is fitted to the sample, while this share is accepted.
_WORTH_DRAWING = 0.2
# The logs of the added variance at the first stage, and at the last.
_FIRST, _LAST = 200.0, -100.0


def log_weight(terms: np.ndarray, added: float = _LAST) -> np.ndarray:
    """The logs of ``m`` normal likelihoods, with a variance of ``exp(added)`` added to each term.

    ``terms`` is ``3 x m x k``: sums of squares, their variances, and how many squares each has.
    """
    squares, variances, counts = terms
    variances, unit = variances + math.exp(added), 1 + math.exp(added)
    return -(squares / variances + counts * np.log(variances / unit)).sum(axis=1) / 2


def tempered(
    terms_at: Callable[[np.ndarray], np.ndarray],
    domain: Domain,
    size: int,
    rng: np.random.Generator,
    kept: float = 0.5,
) -> tuple[np.ndarray, float]:
    """Draws from the inputs' distribution times a `log_weight`, and the log of the mean weight.

    An added variance is taken away by stages, each with an effective sample of the share ``kept``
    (Del Moral, Doucet and Jasra, 2006). So the sample can end in a region too small to hit by
    chance. Powers of the weight would trap it where the models are unsure. The best draw is first.
    """
    if domain.listed is not None:
        points = domain.sample(max(size, len(domain.listed)), rng)
        logs = log_weight(terms_at(points))
        rows = rng.choice(len(points), size, p=softmax(logs))
        return np.roll(points[rows], -logs[rows].argmax(), 0), logsumexp(logs) - math.log(len(logs))
    scores = rng.standard_normal((size, domain.dim))
    terms, logs = terms_at(domain.at_scores(scores)), np.zeros(size)
    added, log_mass, step = _FIRST, 0.0, 1.0
    while added > _LAST:
        added = _next_stage(terms, logs, added, kept)
        before, logs = logs, log_weight(terms, added)
        log_mass += logsumexp(logs - before) - math.log(size)
        rows = rng.choice(size, size, p=softmax(logs - before))
        scores, terms, logs = scores[rows], terms[:, rows], logs[rows]
        moved, is_normal, centre = 0.0, True, scores.mean(axis=0)
        root = np.linalg.cholesky(
            (1e-10 * np.eye(domain.dim) + 1) * np.cov(scores.T) + 1e-30 * np.eye(domain.dim)
        )
        for _ in range(_MOST_TRIES):
            if is_normal:
                now, drawn = (
                    np.linalg.solve(root, (scores - centre).T),
                    rng.normal(size=scores.shape),
                )
                tried, odds = centre + drawn @ root.T, (drawn**2 - now.T**2).sum(axis=1) / 2
            else:  # Differences between draws have the shape of the region.
                strides, odds = step * np.exp(rng.standard_normal((size, 1))), 0
                tried = scores + strides * (rng.permutation(scores) - rng.permutation(scores)) / 2
            tried_logs = log_weight(tried_terms := terms_at(domain.at_scores(tried)), added)
            odds += tried_logs - logs + (scores**2 - tried**2).sum(axis=1) / 2
            moves = np.log(rng.random(size)) < odds
            scores[moves], logs[moves] = tried[moves], tried_logs[moves]
            terms[:, moves] = tried_terms[:, moves]
            step *= 1 if is_normal else math.exp(2 * (moves.mean() - 0.3))
            is_normal &= moves.mean() > _WORTH_DRAWING
            if (moved := moved + moves.mean()) > _MOVES:
                break
    return domain.at_scores(np.roll(scores, -logs.argmax(), axis=0)), log_mass


def _next_stage(terms: np.ndarray, logs: np.ndarray, now: float, kept: float) -> float:
    def surplus(added: float) -> float:
        return 1 / np.square(softmax(log_weight(terms, added) - logs)).sum() - kept * len(logs)

    return _LAST if surplus(_LAST) >= 0 else brentq(surplus, _LAST, now, xtol=1e-4)
