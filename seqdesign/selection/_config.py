"""What the user has said of the model, and so what is left for the runs to decide."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from botorch.models.model import Model
from torch import Tensor

from seqdesign._errors import whole_number
from seqdesign._limits import MAX_DENSE_POINTS
from seqdesign.models import (
    NOISE_KINDS,
    RADIAL_KERNELS,
    USUAL_KERNEL,
    AcrossFidelities,
    BayesianKriging,
    GeneralisedKriging,
    Kriging,
    StochasticKriging,
    VecchiaKriging,
    front_kernel,
    inducing_points,
    is_gp,
    starts_warm,
)
from seqdesign.registry import PluginSpec, load
from seqdesign.selection._policy import TREND_INPUTS
from seqdesign.selection._scale import OutputScale
from seqdesign.selection._trends import is_skewed, trends_of
from seqdesign.space import Space

_SUPPLIED = ("train_X", "train_Y", "train_derivatives", "noisy")
# A study may choose one of these arguments only if its default is the usual one.
_USUAL = {"kernel": USUAL_KERNEL, "warp": False, "trend": "constant", "estimation": "ml"}


class ModelConfig:
    """A model's class with the user's options, for the outputs of one space.

    Attributes:
        transform: The output's, if the user has fixed it.
        fewest_points: How many distinct points the model needs.
        is_named: Whether the user has asked for this model, so that no other may take its place.
        is_plain: Whether nothing about it is left to the data but its parameters.
        fidelity: The column of an input that selects a version of the simulator, and how many.
        front_kernel: The kernel that a front would have; empty if none can take the user's.
        to_choose: The arguments of the class that are left for the study to choose.
        draws: The arguments for `BayesianKriging`, if that is to average over the parameters.
        large: The config to turn to for very many points, if any; ``top`` that of the highest
            fidelity alone.
        recent: The last fit of each surface, which spares fitting its first runs again.
    """

    large: "ModelConfig | None" = None
    top: "ModelConfig | None" = None

    def __init__(
        self,
        model: str | Callable[..., Model],
        options: Mapping[str, Any],
        noisy: bool,
        space: Space,
        transform: str | None = None,
        fewest_points: int = 2,
        *,
        is_named: bool = False,
        is_plain: bool = False,
        fidelity: tuple[int, int] | None = None,
    ) -> None:
        self.noisy, self.space, self.transform, self.fidelity = noisy, space, transform, fidelity
        self.fewest_points, self.is_named, self.is_plain = fewest_points, is_named, is_plain
        options, self.draws, self.recent = dict(options), dict[str, Any](), dict[Any, Any]()
        if (load("model", model) if isinstance(model, str) else model) is BayesianKriging:
            self.draws["draws"] = whole_number("draws", options.pop("draws", 16), 2)
            self.draws["seed"] = whole_number("seed", options.pop("seed", 0), 0)
            model = StochasticKriging if options.pop("noisy", noisy) else Kriging
        self.categories, kernel = dict(space.domain.categories), options.get("kernel", "")
        is_product = isinstance(kernel, str) and not kernel.startswith(("cubic", "radial", "ridge"))
        # The second name is that of BoTorch's MixedSingleTaskGP.
        by_name = {"categories": self.categories, "cat_dims": [*self.categories]}
        self._of_categories = by_name if self.categories and is_product else {}
        plugin = PluginSpec("model", model, options, [*_SUPPLIED, *self._of_categories])
        self.kind, self.label, self._plugin = plugin.factory, plugin.label, plugin
        self.name, self.is_gp = getattr(self.kind, "__name__", ""), is_gp(self.kind)
        self.starts_warm = starts_warm(self.kind)
        self.is_sparse = getattr(self.kind, "solver", None) == "vecchia"
        # If the only input has categories, no point lies beside another.
        self.is_unrelated = space.dim == 1 and bool(self.categories)
        self.to_choose = {k for k, usual in _USUAL.items() if plugin.defaults.get(k) == usual}
        self.to_choose -= options.keys()
        self.options: dict[str, Any] = self._plainest() | options if is_plain else options
        self.to_choose -= self._barred(is_product)
        kernel = self.options.get("kernel")
        name = getattr(kernel, "__name__", type(kernel).__name__)
        self.kernel = kernel if isinstance(kernel, str | None) else name
        self.front_kernel = front_kernel(kernel)

    def _plainest(self) -> dict[str, Any]:
        """The arguments of a plain study's model, for whatever the user has left open."""
        own = getattr(self.kind, "plain_options", {})
        own = {k: v for k, v in own.items() if self._plugin.defaults.get(k) is None}
        return own | {k: _USUAL[k] for k in self.to_choose}

    def _barred(self, is_product: bool) -> set[str]:
        """The arguments that the study must not choose, though the class has them."""
        if self.is_plain:
            return {*_USUAL}
        if self.is_unrelated or not self.starts_warm:
            return {"kernel", "warp", "trend"}
        return {"warp"} if "lengthscale" in self.options or not is_product else set()

    def takes(self, argument: str) -> bool:
        """Whether the model's class has this argument, and the study can give it."""
        is_barred = argument == "train_derivatives" and self.fidelity and self.is_gp
        return (
            argument in self._plugin.parameters and argument not in self.options and not is_barred
        )

    @property
    def takes_categories(self) -> bool:
        """Whether the model knows which inputs have categories."""
        return any(map(self.takes, self._of_categories))

    @property
    def may_choose_likelihood(self) -> bool:
        """Whether a model of other noise may be put in its place."""
        is_usual = self.kind is StochasticKriging and not self.draws and self.takes("train_Yvar")
        return is_usual and self.options.get("noise") != "sample"

    @property
    def interpolates(self) -> bool:
        """Whether it is exact kriging of a deterministic output."""
        return self.is_gp and hasattr(self.kind, "interpolates")

    @property
    def has_parts(self) -> bool:
        """Whether its models can take censored results, and leave out outliers."""
        is_ours = self.may_choose_likelihood if self.noisy else self.interpolates
        return (is_ours and self.starts_warm) or self.is_sparse

    @property
    def may_be_radial(self) -> bool:
        """Whether kernels of the distance may be tried."""
        is_free = not (self.fidelity or {"lengthscale", "warp"} & self.options.keys())
        has_few = max(self.categories.values(), default=2) <= 2
        return "kernel" in self.to_choose and self.interpolates and is_free and has_few

    @cached_property
    def trends(self) -> dict[str, Any]:
        """The trends that a study may try, by name."""
        is_barred = self.noisy or self.categories or self.fidelity or "trend_prior" in self.options
        is_wide = self.space.dim >= TREND_INPUTS or is_skewed(self.space)
        return (
            trends_of(self.space) if "trend" in self.to_choose and is_wide and not is_barred else {}
        )

    @property
    def too_many(self) -> str:
        """Why a study of this model cannot grow further, and the cure."""
        return (
            f"The {self.label} with its options takes at most {MAX_DENSE_POINTS:,} distinct "
            "points. Leave out the model, its options and any derivatives, and the study will "
            "turn to one for large data."
        )

    def of_kind(self, model: type, **options: Any) -> "ModelConfig":
        """The config of another model of the same space, with only these options."""
        return ModelConfig(
            model, options, self.noisy, self.space, self.transform, fidelity=self.fidelity
        )

    def for_large_data(self) -> "ModelConfig | None":
        """The config of `VecchiaKriging` with the same options; None if it cannot take them."""
        # Among so many points, the local part of that model does the work of own effects.
        options = {
            k: v
            for k, v in self.options.items()
            if k != "own_effects" and (k, v) != ("trend", "constant")
        }
        choices = {"kernel": RADIAL_KERNELS, "noise": NOISE_KINDS}
        is_taken = all(isinstance(v, str) and v in choices.get(k, ()) for k, v in options.items())
        if not is_taken or self.fidelity or self.kind not in (Kriging, StochasticKriging):
            return None
        return self.of_kind(VecchiaKriging, **options)

    def build(self, X: Tensor, Y: Tensor, scale: OutputScale, **given: Any) -> Any:
        """A model of data on ``scale``, unfitted. The user's options win over those ``given``.

        Any that are None, or that the class does not name, are left out.
        """
        given |= {"train_X": X, "train_Y": Y, "noisy": self.noisy} | self._of_categories
        given |= {"estimation": "pooled"} if self.is_gp and "estimation" in self.to_choose else {}
        given |= inducing_points(self.kind, X)
        kind, outcome = self.kind, given.pop("outcome", "normal")
        taken = {
            k: v
            for k, v in given.items()
            if self.takes(k) and (v is not None or k not in self._plugin.defaults)
        }
        arguments = taken | self.options
        if outcome != "normal" and "outcome" not in arguments:
            kind, arguments["outcome"] = GeneralisedKriging, outcome
        if arguments.get("trend_prior") is not None:
            mean, covariance = map(np.array, arguments["trend_prior"])
            mean[0] -= scale.centre
            arguments["trend_prior"] = mean / scale.spread, covariance / scale.spread**2
        if self.fidelity and self.is_gp and "kernel" in self._plugin.defaults:
            shape = arguments.get("kernel", self._plugin.defaults["kernel"])
            arguments["kernel"] = AcrossFidelities(shape, *self.fidelity, self.noisy)
        return kind(**arguments)
