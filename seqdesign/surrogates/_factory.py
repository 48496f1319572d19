"""From a user's choice of model, and runs in their units, to a model that is not yet fitted."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from botorch.models import SingleTaskVariationalGP
from botorch.models.model import Model
from torch import Tensor

from seqdesign._errors import InputError, whole_number
from seqdesign._limits import MAX_DENSE_POINTS
from seqdesign.models import (
    DRAWS,
    NOISE_KINDS,
    RADIAL_KERNELS,
    BayesianKriging,
    Derivatives,
    FrontKriging,
    GeneralisedKriging,
    Kriging,
    PiecewiseKriging,
    StochasticKriging,
    VecchiaKriging,
    WarmStartable,
    across_fidelities,
)
from seqdesign.registry import PluginSpec, load
from seqdesign.space import Space
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._policy import INDUCING_POINTS, TREND_INPUTS, USUAL_KERNEL
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._trends import is_skewed, trends_of

SUPPLIED = ("train_X", "train_Y", "train_derivatives", "noisy")
_TEXTBOOK = {"kernel": USUAL_KERNEL, "warp": False, "trend": "constant", "estimation": "ml"}


class ModelFactory:
    """One kind of model with the user's options.

    Attributes:
        is_named: Whether the user has asked for this model, so that no other may take its place.
        is_plain: Whether nothing about it is left to the data but its parameters.
        kernel: The name of the one that the user has asked for, if any.
        starts_warm: Whether its fits can start from earlier ones.
        may_choose_kernel: Whether the model takes a kernel, and the user has left it to the data.
        may_warp: The same for a warp, and ``may_be_radial`` for a kernel of the distance.
        may_choose_outcome: Whether a study may put a model of other noise in its place.
        trends: Those that a study may try on it, by name.
        fewest_points: How many distinct points the model needs.
        is_unrelated: Whether the only input has categories, so that no point lies beside another.
        categories: By column of the unit cube, how many there are.
        fidelity: The column of an input that selects a version of the simulator, and how many.
    """

    def __init__(
        self,
        model: str | Callable[..., Model],
        options: Mapping[str, Any],
        noisy: bool,
        fewest_points: int = 2,
        space: Space | None = None,
        *,
        is_named: bool = False,
        is_plain: bool = False,
        fidelity: tuple[int, int] | None = None,
    ) -> None:
        self.is_named, self.is_plain, self.fidelity = is_named, is_plain, fidelity
        options, self.noisy, self.fewest_points = dict(options), noisy, fewest_points
        self._draws: tuple[int, int] | None = None
        if (load("model", model) if isinstance(model, str) else model) is BayesianKriging:
            draws = whole_number("draws", options.pop("draws", DRAWS), 2)
            self._draws = draws, whole_number("seed", options.pop("seed", 0), 0)
            model = StochasticKriging if options.pop("noisy", noisy) else Kriging
        self.categories = dict(space.domain.categories) if space else {}
        self.is_unrelated = bool(space and space.dim == 1 and self.categories)
        # The second name is that of BoTorch's MixedSingleTaskGP.
        self._of_categories = {"categories": self.categories, "cat_dims": [*self.categories]}
        if not self.categories or not _is_warpable(options.get("kernel", "")):
            self._of_categories = {}
        self._spec = PluginSpec("model", model, options, [*SUPPLIED, *self._of_categories])
        if is_plain:
            self._spec.options |= self._textbook()
            options = dict(self._spec.options)
        self.takes_categories = bool(self._of_categories.keys() & self._spec.parameters)
        self.label, self.options = self._spec.label, options
        self.kind, self.name = self._spec.factory, getattr(self._spec.factory, "__name__", "")
        self.kernel = _name_of(options.get("kernel"))
        self.starts_warm = _starts_warm(self._spec.factory)
        self.outcome = options["outcome"] if self.makes(GeneralisedKriging) else "normal"
        self.may_choose_outcome = (
            self._spec.factory is StochasticKriging
            and self._draws is None
            and "train_Yvar" not in options
            and options.get("noise") != "sample"
        )
        self.is_bayesian = self._draws is not None
        self.is_kriging = self.makes(Kriging) or self.makes(StochasticKriging)
        self._is_tied = bool(fidelity and self.is_kriging and "kernel" in self._spec.parameters)
        self.takes_derivatives = "train_derivatives" in self._spec.parameters and not self._is_tied
        self.may_choose_kernel = self._leaves_open("kernel", USUAL_KERNEL) and not self.is_unrelated
        self.may_be_radial = (
            self.may_choose_kernel
            and self.makes(Kriging)
            and not fidelity
            and max(self.categories.values(), default=2) <= 2
            and not {"lengthscale", "warp"} & options.keys()
        )
        self.may_warp = (
            self._leaves_open("warp", False)
            and "lengthscale" not in options
            and not self.is_unrelated
            and _is_warpable(options.get("kernel", ""))
        )
        self.takes_errors = "train_Yvar" in self._spec.parameters and "train_Yvar" not in options
        is_open = self._leaves_open("trend", "constant") and "trend_prior" not in options
        is_wide = space is not None and (space.dim >= TREND_INPUTS or is_skewed(space))
        is_plain = is_open and not (noisy or self.categories or fidelity)
        self.trends = trends_of(space) if space and is_wide and is_plain else {}
        self._space, self._prior = space, self._spec.options.pop("trend_prior", None)

    def for_outcome(self, outcome: str) -> "ModelFactory":
        """The same options, for noise that is not normal."""
        options = {**self.options, "outcome": outcome, "trend_prior": self._prior}
        return ModelFactory(
            GeneralisedKriging,
            options,
            True,
            self.fewest_points,
            self._space,
            is_plain=self.is_plain,
            fidelity=self.fidelity,
        )

    def of_kind(self, model: type) -> "ModelFactory":
        """That of another model of the same space, with no options."""
        return ModelFactory(model, {}, self.noisy, space=self._space, fidelity=self.fidelity)

    def for_large_data(self) -> "ModelFactory | None":
        """That of `VecchiaKriging` with the same options; None if it cannot take them."""
        choices = {"kernel": RADIAL_KERNELS, "noise": NOISE_KINDS, "trend": ["constant"]}
        # Among so many points, the local part of that model does the work of own effects.
        options = {name: value for name, value in self.options.items() if name != "own_effects"}
        is_taken = all(isinstance(v, str) and v in choices.get(k, ()) for k, v in options.items())
        if not is_taken or self.fidelity or self._spec.factory not in (Kriging, StochasticKriging):
            return None
        options.pop("trend", None)
        return ModelFactory(VecchiaKriging, options, self.noisy, self.fewest_points, self._space)

    def makes(self, kind: type) -> bool:
        """Whether its models are known beforehand to be of this class."""
        return inspect.isclass(self._spec.factory) and issubclass(self._spec.factory, kind)

    @property
    def takes_batches(self) -> bool:
        """Whether it is known to build a batch of models from a batch of experiments."""
        return self._spec.factory.__init__ is Kriging.__init__ and not self._is_tied

    def build(self, runs: Observations, scale: OutputScale, **choices: Any) -> Any:
        """The model of ``runs`` on ``scale``. The user's options win over ``choices``."""
        if self.takes_errors and (errors := runs.errors(scale)) is not None:
            choices["train_Yvar"] = errors
        return self.of_tensors(runs.X, runs.outputs(scale), scale, runs.slopes(scale), **choices)

    def of_tensors(
        self, X: Tensor, Y: Tensor, scale: OutputScale, slopes: Derivatives | None, **choices: Any
    ) -> Any:
        """`build`, from values that are on ``scale`` already."""
        given: dict[str, Any] = dict(zip(SUPPLIED, (X, Y, slopes, self.noisy), strict=True))
        given |= self._of_categories
        if self.is_kriging and self._leaves_open("estimation", "ml"):
            given["estimation"] = "pooled"
        if self.makes(SingleTaskVariationalGP):
            given["inducing_points"] = X.unique(dim=0)
            if len(given["inducing_points"]) > INDUCING_POINTS:
                given["inducing_points"] = INDUCING_POINTS
        if "trend" in choices:
            choices["trend"] = self.trends[choices["trend"]]
        if self._prior is not None:
            mean, covariance = map(np.array, self._prior)
            mean[0] -= scale.centre
            given["trend_prior"] = mean / scale.spread, covariance / scale.spread**2
        spec = self._spec
        if self._is_tied and self.fidelity:
            shape = spec.options.get("kernel", choices.get("kernel", spec.defaults["kernel"]))
            spec, kernel = (
                copy.copy(spec),
                across_fidelities(shape, X.shape[-1], *self.fidelity, self.noisy),
            )
            spec.options = {**spec.options, "kernel": kernel}
        return spec.build({k: _constant(v) for k, v in (given | choices).items()})

    def plainly_fitted(self, model: Any, start: Mapping[str, Any] | None) -> Any:
        """The fit of a plain study's step, given any parameters of the step before."""
        return model.refit(start, restarts=1 if start else 3)

    def finish(self, model: Any) -> Model:
        """A fitted model as the user asked for it."""
        return model if self._draws is None else BayesianKriging.around(model, *self._draws)

    def _textbook(self) -> dict[str, Any]:
        """Options that settle what a study, or one of our models, would choose for itself."""
        is_ours = getattr(self._spec.factory, "__module__", "").startswith("seqdesign.")
        defaults = {name: v for name, v in self._spec.defaults.items() if is_ours or v is not None}
        if self.makes(PiecewiseKriging) or self.makes(FrontKriging):  # They pass options on.
            defaults["estimation"] = None
        settled = [name for name, v in _TEXTBOOK.items() if defaults.get(name, ...) in (None, v)]
        return {name: _TEXTBOOK[name] for name in settled if name not in self._spec.options}

    def _leaves_open(self, name: str, usual: object) -> bool:
        """Whether the model takes this argument, and neither its user nor its author has set it."""
        defaults = self._spec.defaults
        return name not in self.options and name in defaults and defaults[name] == usual


def too_many_for(factory: ModelFactory) -> str:
    """Why a study of this model cannot grow further, and the cure."""
    return (
        f"The {factory.label} with its options takes at most {MAX_DENSE_POINTS:,} distinct points. "
        "Leave out the model, its options and any derivatives, and the study will turn to one for "
        "large data."
    )


def require_few(runs: Observations, factory: ModelFactory) -> None:
    """Refuse more points than one factor can take."""
    if len(runs) > MAX_DENSE_POINTS and (points := runs.points()) > MAX_DENSE_POINTS:
        raise InputError(f"There are {points:,} distinct points. {too_many_for(factory)}")


def _starts_warm(factory: Any) -> bool:
    """A subclass that overrides ``fit`` alone means that to be called, so it starts cold."""
    if not (inspect.isclass(factory) and issubclass(factory, WarmStartable)):
        return False
    latest = next(base for base in factory.__mro__ if {"fit", "refit"} & vars(base).keys())
    return "refit" in vars(latest)


def _is_warpable(kernel: Any) -> bool:
    return isinstance(kernel, str) and not kernel.startswith(("cubic", "radial", "ridge"))


def _name_of(kernel: Any) -> str | None:
    if kernel is None or isinstance(kernel, str):
        return kernel
    return getattr(kernel, "__name__", type(kernel).__name__)


def _constant(value: Any) -> Callable[[], Any]:
    return lambda: value
