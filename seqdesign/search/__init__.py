"""Maximise a criterion over the allowed points, with BoTorch's optimisers."""

from seqdesign.search._maximise import farthest, maximise, score, untaken
from seqdesign.search._replicate import best_site, replicates_for

__all__ = ["best_site", "farthest", "maximise", "replicates_for", "score", "untaken"]
