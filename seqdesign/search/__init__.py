"""Maximise a criterion over the allowed points, with BoTorch's optimisers."""

from seqdesign.search._maximise import farthest, maximise, score, untaken

__all__ = ["farthest", "maximise", "score", "untaken"]
