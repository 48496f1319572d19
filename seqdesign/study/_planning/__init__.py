"""Choose the next runs. The `Planner` tries five jobs in turn, and each has a module.

A failed run is retried; the starting design is finished; gaps are explored while there is no
model; the criterion picks a new point or a replicate; and a joint criterion moves a whole batch.
"""

from seqdesign.study._planning._failures import FIRST_FAILURES, LATER_FAILURES, futile
from seqdesign.study._planning._planner import Planner
from seqdesign.study._planning._start import starting_designs

__all__ = ["FIRST_FAILURES", "LATER_FAILURES", "Planner", "futile", "starting_designs"]
