"""The questions that a study answers, and the parts from which to write another."""

from seqdesign.analysis import Population as Population
from seqdesign.goals._answer import (
    Answer,
    in_words as in_words,
    point_by_name as point_by_name,
    rounded as rounded,
)
from seqdesign.goals._built_in import BuiltIn as BuiltIn
from seqdesign.goals._contour import Contour as Contour
from seqdesign.goals._contour_estimate import beyond as beyond
from seqdesign.goals._desirability import Desirability as Desirability
from seqdesign.goals._failure import Failure as Failure, outside_in_words as outside_in_words
from seqdesign.goals._fidelities import FEWEST_FINE as FEWEST_FINE
from seqdesign.goals._goal import (
    AnswerT as AnswerT,
    Goal as Goal,
    ScoreT as ScoreT,
    require_answer as require_answer,
    require_hooks as require_hooks,
    stored_identity as stored_identity,
    usual_sections as usual_sections,
)
from seqdesign.goals._limits import Limit as Limit, Limits as Limits
from seqdesign.goals._mean_tails import QUICK as QUICK, FailureTail as FailureTail
from seqdesign.goals._optimum import Maximum as Maximum, Minimum as Minimum, Optimum as Optimum
from seqdesign.goals._plan import Aim as Aim, Plan, even_size as even_size
from seqdesign.goals._quantile import Quantile as Quantile
from seqdesign.goals._question import Question as Question
from seqdesign.goals._region import Region as Region
from seqdesign.goals._robust import MRobust as MRobust, Robust as Robust, VRobust as VRobust
from seqdesign.goals._rules import Rule, Turn, explore_while
from seqdesign.goals._run_tails import RunFailureTail as RunFailureTail
from seqdesign.goals._sets import size_of as size_of
from seqdesign.goals._surface import Surface as Surface
from seqdesign.goals._tails import TailEstimate as TailEstimate, TailGoal as TailGoal
from seqdesign.goals._yield import Yield as Yield
from seqdesign.quantities import (
    CurveEmulator,
    CurvePrediction,
    Evidence,
    Prediction,
    Quantity as Emulator,
)
from seqdesign.selection import OutputScale, Target
from seqdesign.space import Domain

__all__ = [
    "Answer",
    "CurveEmulator",
    "CurvePrediction",
    "Domain",
    "Emulator",
    "Evidence",
    "OutputScale",
    "Plan",
    "Prediction",
    "Rule",
    "Target",
    "Turn",
    "explore_while",
]
