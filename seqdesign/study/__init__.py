"""The loop that joins everything: ask, tell and run; and the study file."""

from seqdesign.study._criterion import CriterionFactory, Suppliers
from seqdesign.study._curves import FittedCurve
from seqdesign.study._file import StudyFile, open_space, open_study_file
from seqdesign.study._findings import NEGLIGIBLE, findings
from seqdesign.study._planning import starting_designs
from seqdesign.study._progress import progress_bar
from seqdesign.study._randomness import Stream, generator, seeded_torch
from seqdesign.study._settings import Settings, checked_device
from seqdesign.study._study import Study
from seqdesign.study._truth import truth_functions

__all__ = [
    "NEGLIGIBLE",
    "CriterionFactory",
    "FittedCurve",
    "Settings",
    "Stream",
    "Study",
    "StudyFile",
    "Suppliers",
    "checked_device",
    "findings",
    "generator",
    "open_space",
    "open_study_file",
    "progress_bar",
    "seeded_torch",
    "starting_designs",
    "truth_functions",
]
