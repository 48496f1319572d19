"""How the runs at one point scatter about their mean: one kind of outcome a file."""

from seqdesign.models._outcomes._base import Fitted, Outcome, Runs
from seqdesign.models._outcomes._count import Count
from seqdesign.models._outcomes._heavy import HeavyTailed
from seqdesign.models._outcomes._pass_fail import PassFail
from seqdesign.models._outcomes._positive import Positive

OUTCOMES: dict[str, Outcome] = {
    outcome.name: outcome for outcome in (Outcome(), HeavyTailed(), Positive(), Count(), PassFail())
}

__all__ = ["OUTCOMES", "Fitted", "Outcome", "Runs"]
