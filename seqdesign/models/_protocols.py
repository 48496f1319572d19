"""What a model may offer beyond BoTorch's ``posterior``. None of it is required.

A model meets a protocol by having its members, and inherits nothing. ``_foreign`` has what is
done for a model that lacks one.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, Self, runtime_checkable

from botorch.models.model import Model
from torch import Tensor

from seqdesign.models._posterior import CrossCovariance
from seqdesign.models._replicates import Replicates


@runtime_checkable
class Fittable(Protocol):
    """A model that fits itself. Any other GPyTorch model is fitted by BoTorch."""

    def fit(self) -> Any:
        """Fit the model in place."""


@runtime_checkable
class WarmStartable(Protocol):
    """A model whose fit can start from an earlier one. Any other is fitted afresh at each step.

    A study also compares transforms and kernels for such a model, if it `HasLeaveOneOut`. For
    that, `refit` must leave the value that it reached in the attribute ``log_likelihood``.
    """

    def refit(self, start: Mapping[str, Any] | None, restarts: int) -> Self:
        """Climb from an earlier `snapshot`, if there is one, and from ``restarts`` new starts."""

    def snapshot(self) -> dict[str, Any]:
        """The parameters, as values that JSON can hold."""

    def restore(self, snapshot: Mapping[str, Any]) -> Self:
        """Take the parameters of a `snapshot`, without fitting."""


@runtime_checkable
class Widenable(Protocol):
    """A `WarmStartable` model whose intervals a study may check on held-out runs, and widen."""

    def widen(self, factor: float) -> Self:
        """Multiply every variance by ``factor``, in place, and leave the mean alone."""


@runtime_checkable
class HasCrossCovariance(Protocol):
    """A model with a quick way to covariances. For any other they are cut from joint posteriors."""

    def covariance_with(self, points: Tensor) -> CrossCovariance:
        """A function from ``m x d`` points to their variances and ``m x k`` covariances."""


@runtime_checkable
class HasLeaveOneOut(Protocol):
    """A model that predicts each of its ``train_targets`` from the others without a new fit."""

    @property
    def train_targets(self) -> Tensor:
        """The ``n`` values that are predicted."""

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """The mean and the variance of each of ``train_targets``, noise included."""


@runtime_checkable
class HasNoise(Protocol):
    """A model that states its noise. For any other it is what ``observation_noise`` adds."""

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean at ``... x d`` points; returns ``...``."""


@runtime_checkable
class HasReplicates(Protocol):
    """A model that has grouped its runs by point. For any other they are grouped when needed."""

    @property
    def replicates(self) -> Replicates:
        """Each distinct point with its count, mean and scatter."""


@runtime_checkable
class HasEnsemble(Protocol):
    """A model that is an average of several. A study averages its criterion over them too."""

    @property
    def ensemble(self) -> Model:
        """The members, as one model with one batch dimension."""


@runtime_checkable
class HasOwnDistribution(Protocol):
    """A model whose Gaussian posterior only stands in for another. Intervals then use the other."""

    def cdf(self, X: Tensor) -> Callable[[Tensor], Tensor]:
        """For ``m x d`` points, a function from ``m`` values to the chances of being below them."""

    def draws(self, X: Tensor, normals: Callable[[], Tensor]) -> Tensor:
        """``count x m`` joint draws. Each call of ``normals`` gives as many standard normals."""


@runtime_checkable
class Conditionable(Protocol):
    """A model that takes in further runs without a new fit, as a study needs for pending runs."""

    def condition_on_observations(self, X: Tensor, Y: Tensor, **kwargs: Any) -> Model:
        """A copy that has also seen ``q x 1`` outputs at ``q x d`` points."""
