"""The questions that a study answers. Each knows its criterion, its estimate and when to stop."""

from seqdesign.goals._contour import Contour
from seqdesign.goals._contour_estimate import ContourError, ContourEstimate, MultiContourEstimate
from seqdesign.goals._evidence import Evidence
from seqdesign.goals._goal import Goal
from seqdesign.goals._surface import Surface, SurfaceError, SurfaceEstimate

GOALS: dict[str, type[Goal]] = {goal.kind: goal for goal in (Contour, Surface)}

__all__ = [
    "GOALS",
    "Contour",
    "ContourError",
    "ContourEstimate",
    "Evidence",
    "Goal",
    "MultiContourEstimate",
    "Surface",
    "SurfaceError",
    "SurfaceEstimate",
]
