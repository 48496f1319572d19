"""From a distribution as an engineer states it to SciPy's parameters."""

import math
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import scipy

from seqdesign._errors import InputError, finite_number, positive_number, quoted, unknown
from seqdesign.space._laws import Truncated, as_law

_NAMES = {
    "normal": "norm",
    "gaussian": "norm",
    "lognormal": "lognorm",
    "triangular": "triang",
    "weibull": "weibull_min",
    "gumbel": "gumbel_r",
    "exponential": "expon",
}
_STATED = ("mean", "sd", "std", "cv", "low", "high", "mode", "nominal", "tolerance")
# Families on the positive numbers whose one shape, in this range, sets the relative spread.
_SHAPES = {
    "lognorm": (1e-6, 5.0),
    "gamma": (1e-3, 1e12),
    "weibull_min": (0.1, 1e5),
    "invweibull": (2.001, 1e4),
    "invgauss": (1e-10, 1e3),
}
_SDS_IN_A_TOLERANCE = 3


def distribution(name: str, **parameters: float | str) -> Any:
    """A distribution for an input, from what is usually known of it.

    Args:
        name: ``"normal"``, ``"lognormal"``, ``"uniform"``, ``"triangular"``, ``"weibull"``,
            ``"gumbel"``, ``"exponential"``, or any name in ``scipy.stats``.
        parameters: ``mean`` with ``sd``, or with ``cv`` for the ratio of the two. Or ``low`` and
            ``high``, with ``mode`` for a triangular one. Or ``nominal`` with a ``tolerance`` such
            as 0.2 or ``"5%"``, which is three standard deviations of an unbounded distribution.
            Or SciPy's own. Beside the others, ``low`` and ``high`` cut an unbounded one off.

    Example:
        >>> Space({"load": distribution("lognormal", mean=10, sd=2)})
    """
    family = _family(name)
    shapes = (family.shapes or "").replace(",", " ").split()
    own = [*shapes, "loc", *["scale"] * isinstance(family, scipy.stats.rv_continuous)]
    for key in parameters.keys() - {*own, *_STATED}:
        raise InputError(unknown("key", key, {*own, *_STATED}))
    given = _numbers(parameters)
    stated = {key: given.pop(key) for key in _STATED if key in given and key not in own}
    if family.name == "poisson" and "mean" in stated and "mu" not in given:
        given["mu"] = stated.pop("mean")
    if stated and isinstance(family, scipy.stats.rv_discrete):
        raise InputError(f"{name} is given by {quoted(shapes)}, not by {quoted(stated)}.")
    is_bounded = family.name == "loguniform" or math.isfinite(family.b - family.a)
    _spell_out(stated, is_bounded)
    low, high = stated.pop("low", -math.inf), stated.pop("high", math.inf)
    if low >= high:
        raise InputError(f"low, {low:g}, must be below high, {high:g}.")
    has_ends = math.isfinite(low) or math.isfinite(high)
    is_cut = has_ends and not is_bounded
    if has_ends and is_bounded:
        _add(given, _between(family, low, high, stated))
    elif "mean" in stated:
        _add(given, _by_moments(family, shapes, given, stated))
    elif is_cut and "scale" not in given:
        raise InputError(
            f"{name} has no ends, so low and high only cut it off. Give its mean and sd as well, "
            'or use "uniform".'
        )
    if stated:
        raise InputError(f"{quoted(stated)} cannot be used with the other values for {name}.")
    if missing := [shape for shape in shapes if shape not in given]:
        raise InputError(f"{quoted(missing)} is missing.")
    law = Truncated(family(**given), low, high) if is_cut else family(**given)
    # SciPy's own parameters would mean little to whoever reads the report.
    numbers = (f"{k} {str(v).removesuffix('.0')}" for k, v in parameters.items())
    vars(law)["stated"] = f"{name}{' with ' * bool(parameters)}{', '.join(numbers)}"
    return law


def error_law(scatter: Any) -> tuple[Any, bool]:
    """The distribution of an input's ``scatter``, and whether it is a share of the chosen value."""
    if isinstance(scatter, Mapping):
        table = dict(scatter)
        scatter = distribution(table.pop("distribution", "normal"), **table)
    if (law := as_law(scatter)) is not None:
        return law, False
    is_share = isinstance(scatter, str)
    sd = _share("scatter", scatter) if is_share else scatter
    return scipy.stats.norm(0, positive_number("scatter", sd)), is_share


def _share(name: str, text: str) -> float:
    """From a percentage such as "5%" to 0.05."""
    try:
        return float(text[:-1] if text.endswith("%") else "") / 100
    except ValueError:
        raise InputError(f'{name} is a number, or a share such as "5%"; not {text!r}.') from None


def _family(name: Any) -> Any:
    families = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    known = [key for key, value in vars(scipy.stats).items() if isinstance(value, families)]
    if (found := _NAMES.get(str(name).lower(), name)) not in known:
        nearest = get_close_matches(str(name), [*_NAMES, *known]) or ["norm", "lognorm", "uniform"]
        raise InputError(f'"{name}" is no distribution of scipy.stats. Try {quoted(nearest)}.')
    return getattr(scipy.stats, found)


def _numbers(parameters: dict[str, Any]) -> dict[str, float]:
    if isinstance(parameters.get("tolerance"), str) and "nominal" in parameters:
        size = abs(finite_number("nominal", parameters["nominal"]))
        parameters = parameters | {"tolerance": _share("tolerance", parameters["tolerance"]) * size}
    return {key: finite_number(key, value) for key, value in parameters.items()}


def _add(values: dict[str, float], more: dict[str, float]) -> None:
    if twice := values.keys() & more.keys():
        raise InputError(f"{quoted(sorted(twice))} follows from the other values. Leave it out.")
    values |= more


def _spell_out(stated: dict[str, float], is_bounded: bool) -> None:
    """Leave only ``mean``, ``sd``, ``low``, ``high`` and ``mode``."""
    if ("nominal" in stated) != ("tolerance" in stated):
        raise InputError("nominal and tolerance go together. Give both.")
    if "nominal" in stated:
        centre, half = stated.pop("nominal"), positive_number("tolerance", stated.pop("tolerance"))
        ends = {"low": centre - half, "high": centre + half}
        _add(stated, ends if is_bounded else {"mean": centre, "sd": half / _SDS_IN_A_TOLERANCE})
    if "std" in stated:
        _add(stated, {"sd": stated.pop("std")})
    if "cv" in stated and "mean" in stated:
        _add(stated, {"sd": stated.pop("cv") * abs(stated["mean"])})
    if "sd" in stated:
        positive_number("sd", stated["sd"])


def _between(family: Any, low: float, high: float, stated: dict[str, float]) -> dict[str, float]:
    """The parameters of a bounded family. It takes what it uses out of ``stated``."""
    if not math.isfinite(high - low):
        raise InputError(f"{family.name} needs both low and high.")
    if family.name == "loguniform":
        return {"a": positive_number("low", low), "b": high}
    scale = (high - low) / (family.b - family.a)
    found = {"loc": low - scale * family.a, "scale": scale}
    if family.name == "triang":
        found["c"] = (stated.pop("mode", (low + high) / 2) - low) / scale
        if not 0 <= found["c"] <= 1:
            raise InputError(f"mode must lie from low, {low:g}, to high, {high:g}.")
    if family.name == "beta" and {"mean", "sd"} <= stated.keys():
        mean, sd = (stated.pop("mean") - low) / scale, stated.pop("sd") / scale
        if (size := mean * (1 - mean) / sd**2 - 1) <= 0:
            raise InputError(f"No beta from {low:g} to {high:g} has that mean and so large an sd.")
        found |= {"a": mean * size, "b": (1 - mean) * size}
    return found


def _by_moments(
    family: Any, shapes: list[str], given: dict[str, float], stated: dict[str, float]
) -> dict[str, float]:
    """The parameters that give this mean and sd. It takes those out of ``stated``."""
    mean, sd = stated.pop("mean"), stated.pop("sd", None)
    known = {shape: given[shape] for shape in shapes if shape in given}
    is_open = len(known) < len(shapes)
    if sd is None and (is_open or family.a != 0):
        raise InputError('"sd" is missing.')
    if is_open and family.name not in _SHAPES:
        raise InputError(f"A mean and an sd do not decide {family.name}. Give {quoted(shapes)}.")
    if sd is not None and not is_open:
        centre, spread = family.mean(**known), family.std(**known)
        if not np.isfinite(spread):
            raise InputError(f"This {family.name} has no finite sd. Give loc and scale.")
        return {"loc": float(mean - sd * centre / spread), "scale": float(sd / spread)}
    if (excess := mean - given.get("loc", 0)) <= 0:
        raise InputError(f"{family.name} is above {given.get('loc', 0):g}, and so is its mean.")
    found = {} if sd is None else {shapes[0]: _shape_for(family, sd / excess)}
    return found | {"scale": float(excess / family.mean(**known, **found))}


@np.errstate(all="ignore")
def _shape_for(family: Any, cv: float) -> float:
    def excess(log_shape: float) -> float:
        law = family(math.exp(log_shape))
        return law.std() / law.mean() - cv

    try:
        return math.exp(scipy.optimize.brentq(excess, *np.log(_SHAPES[family.name]), xtol=1e-14))
    except ValueError:
        raise InputError(f"No {family.name} has an sd of {cv:g} times its mean.") from None
