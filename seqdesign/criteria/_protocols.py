"""What a criterion may offer beyond BoTorch's ``forward``. None of it is required.

A criterion meets a protocol by having its members, and inherits nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol, runtime_checkable

from torch import Tensor

from seqdesign.criteria._lookahead import Lookahead


@runtime_checkable
class HasLogForm(Protocol):
    """A criterion that can underflow. Any other is climbed in logs if it is never negative."""

    def log_forward(self, X: Tensor) -> Tensor:
        """The logarithm of ``forward``, which a study then climbs instead."""


@runtime_checkable
class HasPromisingPoints(Protocol):
    """A costly criterion, which gets a short search. Any other is searched for from a sample."""

    @property
    def promising_points(self) -> Tensor | None:
        """``k x d`` points near which it is large, the best first."""


@runtime_checkable
class LooksAhead(Protocol):
    """A criterion that sums over the space. For any other, replicates are judged at one point."""

    @property
    def lookahead(self) -> Lookahead | None:
        """The integration points and weights for weighing replicates against a new point."""


@dataclass(frozen=True)
class Traits:
    """What a criterion's class may say of itself, in class attributes of these names.

    Attributes:
        goals: The kinds of goal that it is for. By default, any that supplies its arguments.
        is_joint: Whether it scores ``q`` points together. Otherwise a batch is chosen one by one.
        takes_batches: Whether it can score a batch of models, such as the draws of a Bayesian one.
            Otherwise it gets their average.
        takes_several_levels: Whether its ``level`` may be a list. Otherwise, to serve a goal with
            several levels, it has to name ``levels``.
        takes_output_levels: Whether its ``level`` or ``levels`` are values of the output, so that a
            study converts the user's to the model's scale under any goal. Otherwise it does so
            only under a goal that has levels, since the name could mean a confidence level.
        needs_own_units: Whether a noisy model's posterior must be in proportion to the output, as
            for a relative error. Otherwise it may be of the log of the mean, or of its log odds.
        weighs_replicates: Whether a noisy study is to run just where it scores highest. Otherwise
            replicates are preferred to a new point that would add little more.
    """

    goals: Sequence[str] | None = None
    is_joint: bool = False
    takes_batches: bool = True
    takes_several_levels: bool = False
    takes_output_levels: bool = False
    needs_own_units: bool = False
    weighs_replicates: bool = False


def traits_of(factory: object) -> Traits:
    """The `Traits` that a criterion's class states, with the defaults for the rest."""
    stated = (field.name for field in fields(Traits) if hasattr(factory, field.name))
    return Traits(**{name: getattr(factory, name) for name in stated})
