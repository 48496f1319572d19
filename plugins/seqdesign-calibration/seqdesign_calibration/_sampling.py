"""Sequential Monte Carlo over the inputs."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from seqdesign.goals import Domain

# After each stage the draws are moved so many times each on average, in at most so many tries.
_MOVES, _MOST_TRIES = 2, 20


def tempered(
    log_weight: Callable[[np.ndarray], np.ndarray],
    domain: Domain,
    size: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Draws from the inputs' distribution times a weight, and the log of the mean weight.

    The weight is brought in by stages, each of which keeps half of the effective sample (Del Moral,
    Doucet and Jasra, 2006). So the sample can end in a region far too small to hit by chance.
    """
    if domain.listed is not None:
        points = domain.sample(max(size, len(domain.listed)), rng)
        logs = log_weight(points)
        draws = points[rng.choice(len(points), size, p=softmax(logs))]
        return draws, logsumexp(logs) - math.log(len(points))
    scores = rng.standard_normal((size, domain.dim))
    logs, power, log_mass, step = log_weight(domain.at_scores(scores)), 0.0, 0.0, 1.0
    while power < 1:
        gain = _next_gain(logs, 1 - power)
        power, log_mass = power + gain, log_mass + logsumexp(gain * logs) - math.log(size)
        rows = rng.choice(size, size, p=softmax(gain * logs))
        scores, logs = scores[rows], logs[rows]
        moved = 0.0
        for _ in range(_MOST_TRIES):  # Differences between draws have the shape of the region.
            strides = step * np.exp(rng.standard_normal((size, 1)))
            tried = scores + strides * (rng.permutation(scores) - rng.permutation(scores)) / 2
            tried_logs = log_weight(domain.at_scores(tried))
            odds = power * (tried_logs - logs) + (scores**2 - tried**2).sum(axis=1) / 2
            moves = np.log(rng.random(size)) < odds
            scores[moves], logs[moves] = tried[moves], tried_logs[moves]
            step *= math.exp(2 * (moves.mean() - 0.3))
            if (moved := moved + moves.mean()) > _MOVES:
                break
    return domain.at_scores(scores), log_mass


def _next_gain(logs: np.ndarray, most: float) -> float:
    def surplus(log_gain: float) -> float:
        return 1 / np.square(softmax(math.exp(log_gain) * logs)).sum() - len(logs) / 2

    return most if surplus(math.log(most)) >= 0 else math.exp(brentq(surplus, -700, math.log(most)))
