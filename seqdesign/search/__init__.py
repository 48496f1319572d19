"""Maximise a criterion over the allowed points, with BoTorch's optimisers."""

from seqdesign.search._climb import improve_batch, optimising
from seqdesign.search._maximise import (
    MANY_RUNS,
    farthest,
    is_taken,
    maximise_criterion,
    score,
    untaken,
)
from seqdesign.search._replicate import Replication, best_site, replicates_for

__all__ = [
    "MANY_RUNS",
    "Replication",
    "best_site",
    "farthest",
    "improve_batch",
    "is_taken",
    "maximise_criterion",
    "optimising",
    "replicates_for",
    "score",
    "untaken",
]
