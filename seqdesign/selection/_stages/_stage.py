"""A stage of model selection, and the one loop that goes through stages."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from seqdesign.selection._surface import Candidate


class Stage(NamedTuple):
    """One question about a model, such as which kernel it has.

    Attributes:
        propose: Gives fitted alternatives to the best model so far; none if the stage is not due.
        score: How well a model accounts for the results, in units of log density.
        penalty: What is taken off that score, for the freedom that the model's answer gives it.
    """

    propose: Callable[[Candidate], Iterable[Candidate]]
    score: Callable[[Candidate], float]
    penalty: Callable[[Candidate], float]


def improved(best: Candidate, stages: Iterable[Stage]) -> Candidate:
    """The model that is left when each stage in turn has kept its best."""
    for propose, score, penalty in stages:
        if proposals := [*propose(best)]:
            proposals.append(best)
            best = proposals[np.argmax([score(each) - penalty(each) for each in proposals])]
    return best


def log_evidence(candidate: Candidate) -> float:
    """The log marginal likelihood of all the results, in the user's units."""
    return candidate.evidence + candidate.of_outliers


def log_likelihood(candidate: Candidate) -> float:
    """The log likelihood that a fit reached. It compares kernels on one scale, for any model."""
    return float(candidate.model.log_likelihood)
