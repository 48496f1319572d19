"""Named inputs in the user's units, and the way to and from the unit cube where models work.

SciPy's parts are reached through ``scipy``, which loads each on first use. Plain inputs need none.
"""

from seqdesign.space._calling import names_taken
from seqdesign.space._choice import Choice, Fidelity, key_of, shown
from seqdesign.space._cut_short import cut_short
from seqdesign.space._distribution import REACH, Distribution
from seqdesign.space._domain import SAME_POINT as SAME_POINT, Domain, Given, shifted_sobol
from seqdesign.space._environment import Environment, as_built
from seqdesign.space._formulas import Formulas, Line, applied, may_jump, places_read
from seqdesign.space._inputs import Integer, Real, digits_for, has_text
from seqdesign.space._linear import parse as parse_constraint
from seqdesign.space._quadrature import GROUPS, importance_sample, importance_weights
from seqdesign.space._reading import is_within
from seqdesign.space._reductions import REDUCTIONS, reduced
from seqdesign.space._scattered import Scattered
from seqdesign.space._space import RESERVED_NAMES, Space, usual_output
from seqdesign.space._stated import distribution
from seqdesign.space._terms import parse_term, term_of, with_leaves

__all__ = [
    "GROUPS",
    "REACH",
    "REDUCTIONS",
    "RESERVED_NAMES",
    "Choice",
    "Distribution",
    "Domain",
    "Environment",
    "Fidelity",
    "Formulas",
    "Given",
    "Integer",
    "Line",
    "Real",
    "Scattered",
    "Space",
    "applied",
    "as_built",
    "cut_short",
    "digits_for",
    "distribution",
    "has_text",
    "importance_sample",
    "importance_weights",
    "is_within",
    "key_of",
    "may_jump",
    "names_taken",
    "parse_constraint",
    "parse_term",
    "places_read",
    "reduced",
    "shifted_sobol",
    "shown",
    "term_of",
    "usual_output",
    "with_leaves",
]
