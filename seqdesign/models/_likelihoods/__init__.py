"""What results say of the latent value at their points: one kind of likelihood a file.

Each stands for its results by `Sites`. A posterior is conditioned on the sites, and the likelihood
moves them to suit that posterior's marginals, until the two agree. Neither knows which kind the
other is.
"""

from seqdesign.models._likelihoods._censored import (
    CensoredLikelihood as CensoredLikelihood,
    propagate as propagate,
)
from seqdesign.models._likelihoods._generalised import (
    GeneralisedLikelihood as GeneralisedLikelihood,
    restarted as restarted,
)
from seqdesign.models._likelihoods._heteroscedastic import (
    HeteroscedasticLikelihood as HeteroscedasticLikelihood,
)
from seqdesign.models._likelihoods._likelihood import (
    HeldOut as HeldOut,
    Likelihood as Likelihood,
    settle as settle,
)
from seqdesign.models._likelihoods._noise_surface import (
    NoiseSurface as NoiseSurface,
    Scatter as Scatter,
)
