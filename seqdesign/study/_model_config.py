"""From a study's arguments to its `ModelConfig`."""

import math
from functools import partial

import numpy as np
import torch

from seqdesign._errors import InputError, unknown
from seqdesign._limits import MAX_DENSE_POINTS
from seqdesign.models import Setting, family_named, make_kernel
from seqdesign.selection import KNOWN_TRANSFORMS, ModelConfig
from seqdesign.study._settings import Settings
from seqdesign.study._trend import trend_options

_OF_FIDELITIES, _ITS_OPTIONS = "multi-fidelity-kriging", ("fidelity", "levels", "noisy")


def model_config(settings: Settings, transform: str | None) -> ModelConfig:
    """The user's model, or the usual one, for outputs under this ``transform``."""
    _check_transform(settings, transform)
    model, options = settings.model, dict(settings.model_options or {})
    for name in ("kernel", "trend", "trend_prior"):  # A study takes these options by name too.
        if (given := getattr(settings, name)) is not None:
            options[name] = given
    usual = "stochastic-kriging" if settings.noisy else "kriging"
    fidelities, fidelity = settings.question.fidelities, None
    if fidelities:
        fidelity = fidelities.column, len(fidelities.costs)
        if model == _OF_FIDELITIES or (model is None and options.keys() & {*_ITS_OPTIONS}):
            own = dict(zip(_ITS_OPTIONS, (*fidelity, settings.noisy), strict=True))
            model, options = _OF_FIDELITIES, own | options
    is_open = model is None and not settings.plain
    transform = "none" if settings.plain and transform is None else transform

    if settings.common_streams:
        # Precise differences would show up the smoothest kernel, and only its fit can choose it.
        options = {"kernel": "matern52", **options}
    is_finite = settings.space.domain.listed is not None
    if is_open and is_finite and settings.plan.comparison:
        options = {"own_effects": True, **options}
    make = partial(
        ModelConfig,
        model or usual,
        noisy=settings.noisy,
        space=settings.space,
        is_named=not is_open,
        is_plain=settings.plain,
        fidelity=fidelity,
    )
    config = make(options, transform=transform)
    if settings.common_streams and not config.may_choose_likelihood:
        raise InputError(
            "common_streams needs the usual model of a noisy study, and this one has the "
            f"{config.label} with its options. Leave one of the two out."
        )
    _check_outcomes(settings, config, is_in_own_units=False)
    if not config.is_gp:
        return config
    corners = torch.from_numpy(np.outer([0.0, 1.0], np.ones(settings.space.dim)))
    make_kernel(options.get("kernel", "matern52"), Setting(corners))  # This refuses a faulty one.
    trend, prior = options.get("trend", "constant"), options.pop("trend_prior", None)
    translated, terms = trend_options(settings.space, trend, prior)
    if prior is not None or not isinstance(trend, str):
        transform = transform or "none"  # They speak of the output in its own units.
        _check_outcomes(settings, config, is_in_own_units=True)
    fewest = 2 if prior is not None else terms + 1
    settings.require_start(fewest, f"The trend has {terms} terms")
    options |= translated if "trend" in options or prior is not None else {}
    config = make(options, transform=transform, fewest_points=fewest)
    config.large = config.for_large_data() if is_open and not settings.common_streams else None
    if settings.budget > MAX_DENSE_POINTS and not (
        config.large or settings.noisy or settings.counts_cost
    ):
        raise InputError(f"The budget is {settings.budget:,}. {config.too_many}")
    is_usual = options.keys() <= {"kernel"} and isinstance(options.get("kernel", ""), str)
    if fidelities and is_open and is_usual:
        config.top = ModelConfig(usual, options, settings.noisy, fidelities.top.space, transform)
    return config


def curve_config(settings: Settings) -> ModelConfig:
    """The config for a curve's coefficients. Any transform comes before its basis."""
    if settings.trend_prior is not None:
        raise InputError("A trend_prior is of one number, so not of a curve. Leave it out.")
    return model_config(settings, "none")


def _check_transform(settings: Settings, transform: str | None) -> None:
    if transform in (None, "none"):
        return
    if settings.noisy:
        raise InputError(
            "A transform would bias the mean of a noisy output. Leave it out. For a skewed output, "
            'outcome="positive" models the log of the mean instead.'
        )
    if not all(target.may_transform for target in settings.plan.outputs.values()):
        raise InputError("This goal is about the output's own scale. Leave the transform out.")
    if transform not in KNOWN_TRANSFORMS:
        raise InputError(unknown("transform", transform, KNOWN_TRANSFORMS))


def _check_outcomes(settings: Settings, config: ModelConfig, is_in_own_units: bool) -> None:
    """Refuse an outcome that the model, the trend or the goal cannot take."""
    for output, target in settings.plan.outputs.items():
        if settings.formulas.is_exact(output):
            continue
        kind = family_named(settings.known.of(output or "y").outcome or "normal")
        said = f'The outcome "{kind.name}"'
        if kind.name != "normal" and not config.may_choose_likelihood:
            raise InputError(
                f"{said} needs the usual model of a noisy study, and this one has the "
                f"{config.label} with its options. Leave one of the two out."
            )
        if kind.link != "none" and (is_in_own_units or not target.may_transform):
            cause = "the trend" if is_in_own_units else "this goal"
            raise InputError(
                f"{said} models the {kind.link} of the mean, but {cause} is about the output's own "
                "scale. Leave the outcome out."
            )
        for level in target.levels if settings.question.run_quantile is None else ():
            if kind.link != "none" and not 0 < level < (1 if kind.link == "logit" else math.inf):
                reach = "between 0 and 1" if kind.link == "logit" else "above 0"
                raise InputError(f"{said} has a mean {reach}, so it never crosses {level:g}.")
