"""What goes into a fit, and what comes out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

from botorch.models.model import Model
from torch import Tensor

from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._notes import Note
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale

HeldOut = Callable[[], tuple[Tensor, Tensor, Tensor]]


@dataclass(frozen=True)
class Target:
    """What is wanted of one output's model.

    Attributes:
        levels: Values that the transform must map, and near which the fit matters most.
        quantile: Without levels, the quantile of the results near which it matters most.
        may_transform: False if the question is about the output's own scale.
        may_be_margin: Whether a logarithm may be of the distance from a constant that is fitted.
        may_be_curve: Whether the goal can take a whole curve or field, from `Evidence.curves`.
    """

    levels: Sequence[float] = ()
    quantile: float | None = None
    may_transform: bool = True
    may_be_margin: bool = False
    may_be_curve: bool = False

    @property
    def is_local(self) -> bool:
        """Whether the question is about a level or an optimum, not the whole surface.

        :meta private:
        """
        return bool(len(self.levels)) or self.quantile is not None


@dataclass(frozen=True)
class Occasion:
    """Why a fit is wanted now.

    Attributes:
        is_final: Whether it is for answering, rather than for choosing the next run.
        new_runs: How many results have come since the last step.
        runs_left: How many more the budget allows.
    """

    is_final: bool = False
    new_runs: int = 0
    runs_left: float = math.inf


@dataclass(frozen=True, kw_only=True)
class FitState:
    """The plain values that rebuild a fit, and start the next. A study stores them with each step.

    Attributes:
        model: The name of the model's class.
        kernel: None if the model takes no choice of kernel.
        origin: The constant from which a logarithm measures the output.
        chosen_at: The number of runs when the kernel, transform and warp were chosen.
        fitted_at: The number of runs when the parameters were fitted.
        sum: Of the results then, by which a later correction is noticed.
        parameters: The model's ``snapshot``.
        widening: The factor on its variances, if they have been checked.
        trend: The name of one that the study chose.
        shortfall: How much more log evidence another transform had, at the last choice.
        is_smoother: Whether the smoothest kernel was then likelier than the one in use.
        outcome: The kind of noise.
        glitches: The runs that are left out, by their place among those not tied at a limit.
        apart: In the same way, those of a second regime, which are not in this fit either.
        other: The state of that regime's fit.
        whole: That of the fit to all the runs as one surface, which the parts must keep beating.
        front: A fit of a steep front, which is then used in place of the regimes.
        is_plain: Whether it is of a plain study.
        streams: The parameters that take the place of these, if the runs share random streams.
        top: With fidelities, the state of the last one's own fit.
        is_top_alone: Whether that speaks for it, in place of this one.
    """

    model: str
    kernel: str | None
    transform: str
    origin: float = 0.0
    warp: bool = False
    chosen_at: int
    fitted_at: int
    sum: float | None = None
    parameters: Mapping[str, Any]
    widening: float | None = None
    trend: str | None = None
    shortfall: float = 0.0
    is_smoother: bool = False
    outcome: str = "normal"
    glitches: Sequence[int] | None = None
    apart: Sequence[int] | None = None
    other: Mapping[str, Any] | None = None
    whole: Mapping[str, Any] | None = None
    front: Mapping[str, Any] | None = None
    is_plain: bool = False
    streams: Mapping[str, Any] | None = None
    top: Mapping[str, Any] | None = None
    is_top_alone: bool = False

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any] | None) -> "FitState | None":
        """Read what `plain` wrote. A model that keeps no state has stored nothing."""
        if stored and stored.get("apart") and stored.get("other") is None:  # In formats 1 and 2.
            stored = {**stored, "glitches": stored["apart"], "apart": None}
        return cls(**stored) if stored else None

    @property
    def parts(self) -> list[str]:
        """Those of the model besides one smooth surface."""
        structure = ["front"] if self.front is not None else ["regimes"] if self.apart else []
        return structure + ["glitches"] * bool(self.glitches)

    @property
    def is_smooth(self) -> bool:
        """Whether the runs show no sign of roughness."""
        return self.is_smoother or str(self.kernel).endswith("gaussian")

    def alone(self) -> "FitState":
        """That of its main surface."""
        return replace(self, glitches=None, apart=None, other=None, whole=None, front=None)

    def of_whole(self) -> "FitState":
        """That of one surface through all the runs."""
        return FitState.from_plain(self.whole) or self.alone()

    def plain(self) -> dict[str, Any]:
        """The values for JSON, less the optional ones that are at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {f.name: v for f, v in values if f.name == "warp" or v != f.default}


@dataclass(frozen=True)
class Fit:
    """A fitted model and its output scale.

    Attributes:
        state: What it can be rebuilt from, if anything.
        held_out: Gives each run, and its mean and variance from a new fit that has not seen it.
        checked: Gives the same cheaply, for a model whose own leave-one-out errors would mislead.
        glitches: The rows that the model leaves out.
        suspects: The rows, left out or not, that need a run beside them.
        rivals: Other models on the same scale, each with the chance that it is the right one.
        top: The last fidelity's own fit and runs, if that speaks for it.
    """

    model: Model
    scale: OutputScale
    state: FitState | None = None
    held_out: HeldOut | None = None
    checked: HeldOut | None = None
    notes: Sequence[Note] = ()
    glitches: Sequence[int] = ()
    suspects: Sequence[int] = ()
    rivals: Sequence[tuple[Model, float]] = ()
    top: tuple["Fit", Observations] | None = None


class Fitter(Protocol):
    """Keeps the model of an output up to date, step after step."""

    factory: ModelFactory

    def fit(
        self, runs: Observations, target: Target, previous: FitState | None, occasion: Occasion
    ) -> Fit:
        """Fit ``runs``, starting from the state of the step before."""

    def restore(self, runs: Observations, target: Target, state: FitState | None) -> Fit:
        """Build the fit that gave ``state`` again, to the last bit."""
