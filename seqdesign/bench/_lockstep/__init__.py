"""Many seeds of one plain study as one tensor program, with the seeds as a leading dimension."""

from seqdesign.bench._lockstep._program import Lockstep, Trace, scored_stages
from seqdesign.bench._lockstep._suiting import NotInLockstep

__all__ = ["Lockstep", "NotInLockstep", "Trace", "scored_stages"]
