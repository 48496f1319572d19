"""Maximise a criterion over the allowed points, with BoTorch's multistart optimisers."""

from seqdesign.search._climb import improve_batch, optimising
from seqdesign.search._maximise import (
    MANY_RUNS,
    farthest,
    is_taken,
    maximise_criterion,
    score,
    untaken,
)
from seqdesign.search._options import checked_options, try_options
from seqdesign.search._replicate import Replication, best_site, replicates_for
from seqdesign.search._together import improve_each, maximise_each

__all__ = [
    "MANY_RUNS",
    "Replication",
    "best_site",
    "checked_options",
    "farthest",
    "improve_batch",
    "improve_each",
    "is_taken",
    "maximise_criterion",
    "maximise_each",
    "optimising",
    "replicates_for",
    "score",
    "try_options",
    "untaken",
]
