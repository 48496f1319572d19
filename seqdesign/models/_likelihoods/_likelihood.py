"""What every likelihood offers, and the one loop that updates sites."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from torch import Tensor

from seqdesign.models._batch import per_point
from seqdesign.models._dataset import Dataset
from seqdesign.models._device import HoldsTensors
from seqdesign.models._noise_families import NORMAL, NoiseFamily
from seqdesign.models._portable import Plain, constant_noise
from seqdesign.models._posterior import Posterior
from seqdesign.models._process import Parameters, Process
from seqdesign.models._replicates import Replicates
from seqdesign.models._sites import Normal, Sites


class HeldOut(NamedTuple):
    """The mean result at each point, with its mean and variance given the other points.

    Attributes:
        noise: The part of each squared error that is due to noise.
    """

    observed: Tensor
    mean: Tensor
    variance: Tensor
    noise: Tensor


@dataclass(frozen=True, eq=False)
class Likelihood(HoldsTensors):
    """Results at ``... x n x d`` distinct points. By itself it is the Gaussian likelihood.

    Its results are then exact, rounded or of known error, and are their own sites.

    Attributes:
        noise_role: What a fit makes of the sites' noise. It is ``"known"``. Or there is none,
            and the fit adds a ``"constant"`` noise, or for exact results a ``"nugget"``.
        is_settled: Whether the sites agree with the marginals that it last saw.
        family: The distribution of one run.
        is_fixed: Whether the sites are the same whatever the posterior.
        most_sweeps: How often `settle` may update them.
    """

    X: Tensor
    sites: Sites
    noise_role: str = "known"
    is_settled: bool = True
    family: NoiseFamily = NORMAL
    is_fixed: ClassVar[bool] = True
    most_sweeps: ClassVar[int] = 40

    def updated(self, marginals: Normal) -> Self:
        """A copy whose sites are a step nearer to agreeing with these marginals at its points."""
        return self

    def learnt(self, marginals: Normal, restarts: int | None = None) -> Self:
        """A copy with the noise that the residuals show.

        With ``restarts``, the parameters of its `NoiseSurface` are fitted again too.
        """
        return self

    def initialised(self, process: Process, restarts: int) -> Self:
        """A copy with a first estimate of the noise, for a fit that has no earlier one."""
        return self

    def log_normaliser(self, marginals: Normal) -> Any:
        """What turns the log evidence of the sites into that of the results."""
        return 0.0

    @property
    def parameters(self) -> dict[str, Any]:
        """What it has fitted, as plain values."""
        return {}

    def restored(self, parameters: Parameters) -> Self:
        """A copy with these `parameters`, whose sites start afresh."""
        return self

    @property
    def present(self) -> Tensor | None:
        """Which points have runs, if the members of a batch have unequal numbers."""
        return None

    @property
    def replicates(self) -> Replicates | None:
        """The runs by point, on the latent scale, if a site can stand for several."""
        return None

    def dispersion(self, X: Tensor, posterior: Posterior) -> Tensor:
        """The factor on the variance that its `family` gives a run at ``... x d`` points."""
        typical_error = posterior.inflation * self.sites.noise.median()
        return per_point(posterior.nugget_variance) + typical_error + X.new_zeros(X.shape[:-1])

    def noise_variance(self, X: Tensor, posterior: Posterior) -> Tensor:
        """The variance of a site that says as much as one run at ``... x d`` points."""
        return self.dispersion(X, posterior)

    def run_variance(self, X: Tensor, posterior: Posterior) -> Tensor:
        """The variance of one run at ``... x d`` points, in the units of the results."""
        return self.noise_variance(X, posterior)

    def sites_for(self, new: Dataset, posterior: Posterior) -> Sites:
        """The sites of further runs, each point taken alone against the posterior there."""
        X, count, mean, _ = new.replicates
        return Sites(mean, self.noise_variance(X, posterior) / count)

    def held_out(self, observed: Tensor, left_out: Normal) -> HeldOut:
        """From the sites' leave-one-out predictions to those of the results."""
        return HeldOut(observed, *left_out, 0 * observed)

    def portable(self, posterior: Posterior) -> Plain:
        """`run_variance`, for an exported model."""
        return constant_noise(self.dispersion(self.X[:1], posterior).item())


_L = TypeVar("_L", bound=Likelihood)


def settle(likelihood: _L, marginals_given: Callable[[Sites], Normal]) -> _L:
    """The likelihood with sites that agree with the marginals which they give."""
    for _ in range(likelihood.most_sweeps):
        if likelihood.is_settled:
            break
        likelihood = likelihood.updated(marginals_given(likelihood.sites))
    return likelihood
