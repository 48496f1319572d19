"""From a study's arguments to its `Fitter`."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from seqdesign._errors import InputError
from seqdesign._limits import MAX_DENSE_POINTS
from seqdesign.models import OUTCOMES, as_kernel
from seqdesign.study._settings import Settings
from seqdesign.study._trend import trend_options
from seqdesign.surrogates import (
    CurveFitter,
    FidelityFitter,
    Fitter,
    ModelFactory,
    fitter_for,
    too_many_for,
)

_OF_FIDELITIES, _ITS_OPTIONS = "multi-fidelity-kriging", ("fidelity", "levels", "noisy")


def fitter_of(
    settings: Settings,
    model: str | Callable[..., Any] | None,
    options: Mapping[str, Any] | None,
    transform: str | None,
    **shorthands: Any,
) -> Fitter:
    """The user's model, or the goal's. ``shorthands`` are options that `Study` takes by name."""
    _check_transform(settings, transform)
    options = {**(options or {}), **{k: v for k, v in shorthands.items() if v is not None}}
    usual = settings.plan.model or ("stochastic-kriging" if settings.noisy else "kriging")
    fidelities, fidelity = settings.question.fidelities, None
    if fidelities:
        fidelity = fidelities.column, len(fidelities.costs)
        if model == _OF_FIDELITIES or (model is None and options.keys() & {*_ITS_OPTIONS}):
            own = dict(zip(_ITS_OPTIONS, (*fidelity, settings.noisy), strict=True))
            model, options = _OF_FIDELITIES, own | options
    is_open = model is None and not settings.plain
    transform = "none" if settings.plain and transform is None else transform
    if model in (None, usual):
        model, options = usual, {**settings.plan.model_options, **options}
    if settings.common_streams:
        # Precise differences would show up the smoothest kernel, and only its fit can choose it.
        options = {"kernel": "matern52", **options}
    is_finite = settings.space.domain.listed is not None
    if is_open and is_finite and settings.plan.tries_each and usual == "stochastic-kriging":
        options = {"own_effects": True, **options}
    make = partial(
        ModelFactory,
        model or usual,
        space=settings.space,
        is_named=not is_open,
        is_plain=settings.plain,
        fidelity=fidelity,
    )
    factory = make(options, settings.noisy)
    if settings.common_streams and not factory.may_choose_outcome:
        raise InputError(
            "common_streams needs the usual model of a noisy study, and this one has the "
            f"{factory.label} with its options. Leave one of the two out."
        )
    _check_outcomes(settings, factory, is_in_own_units=False)
    if not factory.is_kriging:
        return fitter_for(factory, transform)
    as_kernel(options.get("kernel", "matern52"), settings.space.dim)
    trend, prior = options.get("trend", "constant"), options.pop("trend_prior", None)
    translated, terms = trend_options(settings.space, trend, prior)
    if prior is not None or not isinstance(trend, str):
        transform = transform or "none"  # They speak of the output in its own units.
        _check_outcomes(settings, factory, is_in_own_units=True)
    fewest = 2 if prior is not None else terms + 1
    settings.require_start(fewest, f"The trend has {terms} terms")
    options |= translated if "trend" in options or prior is not None else {}
    factory = make(options, settings.noisy, fewest)
    may_scale = is_open and not settings.common_streams and factory.for_large_data() is not None
    if settings.budget > MAX_DENSE_POINTS and not (
        may_scale or settings.noisy or settings.counts_cost
    ):
        raise InputError(f"The budget is {settings.budget:,}. {too_many_for(factory)}")
    fitter = fitter_for(factory, transform, may_scale)
    if (
        not (fidelities and is_open)
        or options.keys() - {"kernel"}
        or not isinstance(options.get("kernel", ""), str)
    ):
        return fitter
    alone = ModelFactory(usual, options, settings.noisy, space=fidelities.top.space)
    return FidelityFitter(fitter, fitter_for(alone, transform), fidelities.column)


def curve_fitter_of(
    settings: Settings,
    model: str | Callable[..., Any] | None,
    options: Mapping[str, Any] | None,
    transform: str | None,
    **shorthands: Any,
) -> CurveFitter:
    """The same for a curve, whose transform comes before its basis."""
    if shorthands.get("trend_prior") is not None:
        raise InputError("A trend_prior is of one number, so not of a curve. Leave it out.")
    return CurveFitter(fitter_of(settings, model, options, "none", **shorthands), transform)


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


def _check_outcomes(settings: Settings, factory: ModelFactory, is_in_own_units: bool) -> None:
    """Refuse an outcome that the model, the trend or the goal cannot take."""
    for output, target in settings.plan.outputs.items():
        if settings.formulas.is_exact(output):
            continue
        kind = OUTCOMES[settings.known.of(output or "y").outcome or "normal"]
        said = f'The outcome "{kind.name}"'
        if kind.name != "normal" and not factory.may_choose_outcome:
            raise InputError(
                f"{said} needs the usual model of a noisy study, and this one has the "
                f"{factory.label} with its options. Leave one of the two out."
            )
        if kind.link != "none" and (is_in_own_units or not target.may_transform):
            cause = "the trend" if is_in_own_units else "this goal"
            raise InputError(
                f"{said} models the {kind.link} of the mean, but {cause} is about the output's own "
                "scale. Leave the outcome out."
            )
        for level in target.levels if settings.plan.quantile is None else ():
            if kind.link != "none" and not 0 < level < (1 if kind.link == "logit" else math.inf):
                reach = "between 0 and 1" if kind.link == "logit" else "above 0"
                raise InputError(f"{said} has a mean {reach}, so it never crosses {level:g}.")
