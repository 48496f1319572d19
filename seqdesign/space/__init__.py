"""Named inputs in the user's units, and the way to and from the unit cube where models work."""

from seqdesign.space._domain import Domain, shifted_sobol
from seqdesign.space._inputs import Integer, Real
from seqdesign.space._space import RESERVED_NAMES, Space

__all__ = ["RESERVED_NAMES", "Domain", "Integer", "Real", "Space", "shifted_sobol"]
