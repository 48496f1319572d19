"""The loop that joins everything: ask, tell and run; and the study file."""

from seqdesign.study._criterion import CriterionFactory
from seqdesign.study._curves import FittedCurve
from seqdesign.study._file import StudyFile, open_space, open_study_file
from seqdesign.study._findings import NEGLIGIBLE, Findings
from seqdesign.study._lockstep import NotInLockstep, Trace, scored_stages
from seqdesign.study._progress import progress_bar
from seqdesign.study._randomness import seeded_torch
from seqdesign.study._settings import checked_device
from seqdesign.study._study import Study
from seqdesign.study._truth import truth_functions

__all__ = [
    "NEGLIGIBLE",
    "CriterionFactory",
    "Findings",
    "FittedCurve",
    "NotInLockstep",
    "Study",
    "StudyFile",
    "Trace",
    "checked_device",
    "open_space",
    "open_study_file",
    "progress_bar",
    "scored_stages",
    "seeded_torch",
    "truth_functions",
]
