"""Choose the distribution of a noisy output's runs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seqdesign.models import family_named
from seqdesign.selection import _policy as policy
from seqdesign.selection._stages._stage import Stage, log_evidence
from seqdesign.selection._surface import Candidate, fit_surface
from seqdesign.selection._task import Task


def likelihoods_for(task: Task) -> list[str]:
    """The names of the likelihoods that could have given the results, the first to start from."""
    config, results, levels = task.config, task.results, np.array(task.target.levels)
    if not config.may_choose_likelihood:
        return [config.options.get("outcome", "normal") if config.is_gp else "normal"]
    if results.known.outcome or not task.learns_noise or config.is_named:
        return [results.known.outcome or "normal"]
    y, ends = np.append(results.y, results.reaches), task.two_values()
    # Noise that is cut off at a limit is taken to be added to the output.
    may_link = config.transform is None and task.target.may_transform and task.censored is None
    if may_link and ends and ((ends[0] < levels) & (levels < ends[1])).all():
        return ["pass-fail"]
    if not (may_link and (levels > 0).all() and (y >= 0).all()):
        return ["normal", "heavy-tailed"]
    if not family_named("count").admits(y).all():
        return ["normal", "heavy-tailed", "positive"]
    is_small = np.quantile(y, policy.SMALL_SHARE) <= policy.SMALL_COUNT
    return ["count"] if is_small else ["count", "normal", "heavy-tailed"]


def _others(best: Candidate) -> Iterator[Candidate]:
    names = [name for name in likelihoods_for(best.task) if name != best.spec.likelihood]
    if names and np.ptp(best.task.results.y) and not best.task.scale:
        for name in names:
            yield fit_surface(best.task, replace(best.spec, likelihood=name), {}, 1)


def _penalty(candidate: Candidate) -> float:
    is_apt = candidate.model.family.is_apt
    return policy.LIKELIHOOD_PENALTY[candidate.spec.likelihood] if is_apt else math.inf


LIKELIHOOD = Stage(_others, log_evidence, _penalty)
