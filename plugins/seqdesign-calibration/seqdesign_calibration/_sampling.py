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


def tempered(
    log_weight: Callable[[np.ndarray], np.ndarray],
    domain: Domain,
    size: int,
    rng: np.random.Generator,
    kept: float,
) -> tuple[np.ndarray, float]:
    """Draws from the inputs' distribution times a weight, and the log of the mean weight.

    The weight is brought in by stages, each with an effective sample of the share ``kept`` (Del
    Moral, Doucet and Jasra, 2006). So the sample can end in a region too small to hit by chance.
    """
    if domain.listed is not None:
        points = domain.sample(max(size, len(domain.listed)), rng)
        logs = log_weight(points)
        draws = points[rng.choice(len(points), size, p=softmax(logs))]
        return draws, logsumexp(logs) - math.log(len(points))
    scores = rng.standard_normal((size, domain.dim))
    logs, power, log_mass, step = log_weight(domain.at_scores(scores)), 0.0, 0.0, 1.0
    while power < 1:
        gain = _next_gain(logs, 1 - power, kept)
        power, log_mass = power + gain, log_mass + logsumexp(gain * logs) - math.log(size)
        rows = rng.choice(size, size, p=softmax(gain * logs))
        scores, logs = scores[rows], logs[rows]
        moved, is_normal, centre = 0.0, True, scores.mean(axis=0)
        root = np.linalg.cholesky(np.cov(scores.T) + 1e-14 * np.eye(domain.dim))
        for _ in range(_MOST_TRIES):
            if is_normal:
                now, drawn = (
                    np.linalg.solve(root, (scores - centre).T).T,
                    rng.normal(size=scores.shape),
                )
                tried, odds = centre + drawn @ root.T, (drawn**2 - now**2).sum(axis=1) / 2
            else:  # Differences between draws have the shape of the region.
                strides, odds = step * np.exp(rng.standard_normal((size, 1))), 0
                tried = scores + strides * (rng.permutation(scores) - rng.permutation(scores)) / 2
            tried_logs = log_weight(domain.at_scores(tried))
            odds += power * (tried_logs - logs) + (scores**2 - tried**2).sum(axis=1) / 2
            moves = np.log(rng.random(size)) < odds
            scores[moves], logs[moves] = tried[moves], tried_logs[moves]
            step *= 1 if is_normal else math.exp(2 * (moves.mean() - 0.3))
            is_normal &= moves.mean() > _WORTH_DRAWING
            if (moved := moved + moves.mean()) > _MOVES:
                break
    return domain.at_scores(scores), log_mass


def _next_gain(logs: np.ndarray, most: float, kept: float) -> float:
    def surplus(log_gain: float) -> float:
        return 1 / np.square(softmax(math.exp(log_gain) * logs)).sum() - kept * len(logs)

    return most if surplus(math.log(most)) >= 0 else math.exp(brentq(surplus, -700, math.log(most)))
