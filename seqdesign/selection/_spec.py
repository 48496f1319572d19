"""What is chosen about a model, and what a study stores of it with each step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from seqdesign.models import Parameters

# A step that was stored with any other version is fitted again from its runs.
_VERSION = 2
# The model of a formula that is known through the models of its outputs.
COMPOSITE = "Composite"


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
class ModelSpec:
    """The form of one output's model, as the user fixed it or the study chose it.

    Attributes:
        model: The name of the class that models one smooth surface.
        kernel: None if the model takes no choice of kernel.
        warp: Whether the study has chosen to warp the inputs.
        trend: The name of a trend that the study has chosen.
        transform: That of the output. A logarithm is of the distance from ``origin``.
        likelihood: The name of the distribution of a noisy run.
        structure: ``"smooth"``, ``"piecewise"`` or ``"front"``.
        outliers: The numbers of the runs that are left out.
        regime: The numbers of the runs in the smaller of two pieces.
        is_top_alone: Whether predictions use the highest fidelity's own model, without the rest.
        is_plain: Whether it is of a plain study, which leaves only the parameters to the runs.
    """

    model: str
    kernel: str | None = None
    warp: bool = False
    trend: str | None = None
    transform: str = "none"
    origin: float = 0.0
    likelihood: str = "normal"
    structure: str = "smooth"
    outliers: Sequence[int] = ()
    regime: Sequence[int] = ()
    is_top_alone: bool = False
    is_plain: bool = False

    @property
    def route(self) -> str | None:
        """For a composite formula, whether its outputs' kernels are "separate" or "shared"."""
        return self.kernel if self.model == COMPOSITE else None

    def words(self) -> list[str]:
        """What sets it apart from its class's plainest form, such as ``["matern52", "log"]``."""
        said = [self.kernel, "warp" * self.warp, self.trend] * (self.structure != "front")
        said += [self.likelihood, self.transform, f"from {self.origin:.4g}" * bool(self.origin)]
        said += [f"outliers {' '.join(map(str, self.outliers))}"]
        said += ["highest fidelity alone" * self.is_top_alone]
        return [word for word in said if word and word not in ("none", "normal", "outliers ")]


@dataclass(frozen=True)
class Checkpoint:
    """A spec with its fitted parameters: enough to build the model again, or to start the next.

    Attributes:
        parameters: The model's ``snapshot``. They are empty if they were assumed, or if the model
            keeps none.
        chosen_at: With ``fitted_at``, how many runs the spec was chosen on, and fitted to.
        checksum: The sum of those results, by which a later correction is noticed.
        shortfall: The log evidence given up for a transform that suits the target, not the whole.
        inflation: The factor on the model's variances.
        parts: Those of other fits that go with it: the simpler model that it has ``"beaten"``, and
            must keep beating; the ``"other"`` regime; the ``"streams"``; the ``"top"`` fidelity.
            A composite formula has those of its outputs, by name.
    """

    spec: ModelSpec
    parameters: Parameters
    chosen_at: int = 0
    fitted_at: int = 0
    checksum: float = 0.0
    shortfall: float = 0.0
    inflation: float = 1.0
    parts: Mapping[str, "Checkpoint"] = field(default_factory=dict)

    @property
    def smooth(self) -> "Checkpoint":
        """The checkpoint of one smooth surface through all the runs."""
        return self.parts["beaten"].smooth if "beaten" in self.parts else self

    def plain(self) -> dict[str, Any]:
        """Values that JSON can hold."""
        parts = {name: part.plain() for name, part in self.parts.items()}
        return vars(self) | {"spec": vars(self.spec).copy(), "parts": parts, "version": _VERSION}

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any] | None) -> Self | None:
        """Read what `plain` wrote; None if there is nothing, or it is of another version."""
        values = dict(stored or {})
        if values.pop("version", None) != _VERSION:
            return None
        spec: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in values["spec"].items()}
        values["spec"] = ModelSpec(**spec)
        values["parts"] = {name: cls.from_plain(part) for name, part in values["parts"].items()}
        return cls(**values)
