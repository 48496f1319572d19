"""Choose the next runs. The `Planner` has an ordered list of rules, each of which may choose."""

from seqdesign.study._planning._failures import FIRST_FAILURES, LATER_FAILURES, futile
from seqdesign.study._planning._planner import Planner
from seqdesign.study._planning._start import starting_designs

__all__ = ["FIRST_FAILURES", "LATER_FAILURES", "Planner", "futile", "starting_designs"]
