"""What a fit has found, in words for the user."""

from dataclasses import dataclass

import numpy as np

from seqdesign._errors import runs_named

# With fewer runs than these beyond a quantile, it gets a caveat, and is not to be trusted.
_ENOUGH_BEYOND, _FEWEST_BEYOND = 10, 3
_FEWEST_STREAMS = 4


@dataclass(frozen=True)
class Note:
    """A caveat.

    Attributes:
        is_loud: Whether a study warns of it when it ends, and does not just list it.
        is_grave: Whether it is a reason not to trust the answer.
    """

    text: str
    is_loud: bool = False
    is_grave: bool = False


def of_sentinels(output: str, numbers: np.ndarray, values: np.ndarray, is_declared: bool) -> Note:
    shown = " or ".join(f"{value:g}" for value in np.unique(values)[:3])
    cure = "" if is_declared else _overrule("sentinels")
    text = f"{output} is {shown} in {runs_named(numbers)}, which is taken to mean no result{cure}."
    return Note(text, is_loud=not is_declared)


def of_limit(output: str, limit: float, sign: int, count: int) -> Note:
    kind = "ceiling" if sign > 0 else "floor"
    return Note(
        f"{output} ties at {limit:g} in {count} runs, which is taken to be its {kind}"
        f"{_overrule('limits')}."
    )


def of_trespass(output: str, numbers: np.ndarray) -> Note:
    text = f"{output} is outside its output_bounds in {runs_named(numbers)}"
    return Note(f"{text}, and is taken to be at them.", is_loud=True)


def of_rounding(output: str, steps: np.ndarray) -> Note:
    size = f"{steps.max():.3g}" if np.ptp(steps) == 0 else f"up to {steps.max():.3g}"
    return Note(
        f"{output} is taken to be rounded, in steps of {size}, and the answer is about its value "
        f"before rounding{_overrule('rounding')}."
    )


def of_glitches(output: str, numbers: np.ndarray) -> Note:
    return Note(
        f"In {runs_named(numbers)}, {output} is far from what the runs beside it show, and is set "
        f"aside as a glitch{_overrule('glitches')}.",
        is_loud=True,
    )


def of_suspects(output: str, numbers: np.ndarray) -> Note:
    return Note(
        f"In {runs_named(numbers)}, {output} is far from what the other runs suggest, and no run "
        "beside it tells whether that is a glitch or real. It is left out of the model until there "
        f"is one{_overrule('glitches')}.",
        is_loud=True,
        is_grave=True,
    )


def of_regimes(output: str, numbers: np.ndarray) -> Note:
    return Note(
        f"{output} has a jump, a cliff or a kink, with {runs_named(numbers)} beyond it, and each "
        f"side has its own model{_overrule('regimes')}."
    )


def of_patches(output: str, count: int) -> Note:
    return Note(
        f"The runs of {output} beyond the jump lie in {count} separate patches. They may be "
        "glitches, or there may be more patches that no run has found.",
        is_loud=True,
        is_grave=True,
    )


def of_front(output: str) -> Note:
    return Note(f"{output} has a steep front, which the model follows{_overrule('regimes')}.")


def of_unmodelled(output: str, part: str, cause: str) -> Note:
    what = {"outliers": "glitches", "piecewise": "a jump", "front": "a steep front"}[part]
    why, cure = {
        "derivatives": ("together with derivatives", "Leave them out"),
        "large": ("by the model for large data", "Tell a few hundred of the runs to a new study"),
        "streams": ("with common streams", "Make a study without them"),
        "bayesian": ("by Bayesian kriging", "Leave the model out"),
        "model": ("by the model that was named", "Leave the model out"),
        "kernel": ("with the kernel that was named", "Leave the kernel out"),
    }[cause]
    text = f"{output} seems to have {what}. That is not modelled {why}, and spoils predictions"
    return Note(
        f"{text} nearby. {cure} to have it modelled.", is_loud=cause not in ("model", "kernel")
    )


def of_streams(output: str, count: int, runs: int) -> list[Note]:
    """A note if the runs are on so few streams that these cannot show how much they differ."""
    if count >= _FEWEST_STREAMS or count == runs:
        return []
    text = (
        f"The runs are on only {count} of the random streams, so the level of {output} is a guess, "
        "however well its differences are known. Add runs on other streams."
    )
    return [Note(text, is_loud=True, is_grave=True)]


def of_extreme_quantile(output: str, p: float, runs: int) -> list[Note]:
    """A note if few of the runs can have fallen beyond their quantile ``p``."""
    tail = min(p, 1 - p)
    if runs * tail >= _ENOUGH_BEYOND * (1 - 1e-9):
        return []
    text = (
        f"The {p:.10g} quantile of {output} is too extreme for {runs} runs, of which about "
        f"{runs * tail:.2g} would fall beyond it. So it rests on an assumed shape of the tail, "
        f"which takes a budget of about {_ENOUGH_BEYOND / tail:,.0f} runs to check."
    )
    return [Note(text, is_loud=True, is_grave=runs * tail < _FEWEST_BEYOND)]


def of_missing_errors(output: str, numbers: np.ndarray, error: float) -> Note:
    text = f"{output}_se is missing in {runs_named(numbers)}, and is taken to be {error:.3g} there"
    return Note(f"{text}, the largest of the others.", is_loud=True)


def of_too_many_for(outcome: str, output: str, limit: int) -> Note:
    return Note(
        f"With more than {limit:,} distinct points, the noise of {output} is taken to be normal, "
        f'not "{outcome}". Its mean still holds, but the quantiles of single runs are rougher.'
    )


def of_top_alone(output: str) -> Note:
    return Note(
        f"The cheaper versions add nothing to the last one's runs of {output}, and are left out."
    )


def _overrule(rule: str) -> str:
    return f' (to overrule: rule_out = ["{rule}"])'
