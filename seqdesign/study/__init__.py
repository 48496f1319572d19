"""The loop that joins everything: ask, tell, run; the store; the study file."""

from seqdesign.study._study import Study

__all__ = ["Study"]
