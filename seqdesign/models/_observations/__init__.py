"""What results say of the latent value at their points: one kind of observation a file.

Each stands for its results by `Sites`, which are normal observations. A structure fits the sites,
and tells the observation what it then believes, until the two agree.
"""

from seqdesign.models._observations._beyond import Beyond, propagate, told_beyond
from seqdesign.models._observations._sites import Belief, Observation, Sites

__all__ = ["Belief", "Beyond", "Observation", "Sites", "propagate", "told_beyond"]
