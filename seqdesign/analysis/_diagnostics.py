"""Can the model be trusted? Predict each point from the others, and see."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from seqdesign.quantities import Z95, CurveEmulator, Output
from seqdesign.selection import Target

_LEAST_EXPLAINED = 0.5
_LEAST_COVERAGE = 0.85
# Low coverage counts only if chance would give it less often than this.
_BAD_LUCK = 0.005
# An error below this share of the results' spread is rounding, as when a trend fits exactly.
_ROUNDING = 1e-9
# The median error, in standard deviations of the results, from which noise is suggested.
_TYPICAL_OF_NOISE = 0.35
# A miss is an error of this many standard deviations. It takes this many misses, and this share of
# the runs that are judged, to doubt an answer.
_SURPRISE = 3.0
_FEWEST_MISSED = 2
_MISSED_AT_LEVEL, _MISSED_NEAR_OPTIMUM = 0.03, 0.3


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """How well each point is predicted from the others.

    Attributes:
        rmse: The root mean squared error, in the output's units.
        explained: The share of the variance that the predictions explain, on the model's scale.
            With noise, it is of the variance that is not noise.
        coverage: The share of the points that fall inside their 95% bounds.
        points: How many distinct points were checked: all, or 2,000 of a model for large data.
        warning: Why the study's answer should not be trusted, or None.
        summary: All this in words.
    """

    output: str
    rmse: float
    explained: float
    coverage: float
    points: int
    warning: str | None
    summary: str

    def __repr__(self) -> str:
        return f"<Diagnostics: {self.summary}>"


def diagnose(emulator: Output, output: str) -> Diagnostics:
    """Judge a model's whole surface. The summary has the figures, and no verdict yet."""
    observed, mean, sd = emulator.leave_one_out()
    errors, reach = np.abs(observed - mean), np.maximum(Z95 * sd, _ROUNDING * observed.std())
    n, covered = len(observed), int(np.sum(errors <= reach))
    actual, predicted = map(emulator.scale.of_checks.from_model, (observed, mean))
    rmse = float(np.sqrt(np.mean((actual - predicted) ** 2)))
    noise = emulator.noise_of_checks()
    signal, missed = observed.var(ddof=1) - noise, np.mean(errors**2) - noise
    explained = float(np.clip(1 - missed / signal, 0, 1)) if signal > 0 else 0.0
    warning = None
    if not np.ptp(observed):
        warning = "every run has given the same value, so it knows of no variation. Add runs"
    elif explained < _LEAST_EXPLAINED:
        # Noise spoils the prediction of most runs, and a cliff only that of a few.
        looks_random = np.median(errors) > _TYPICAL_OF_NOISE * observed.std()
        cure = "Add runs"
        if looks_random and not emulator.noisy:
            cure += ", or set noisy if the simulator is random"
        warning = f"it explains only {explained:.0%} of the variation among the runs. {cure}"
    elif covered < _LEAST_COVERAGE * n and bdtr(covered, n, 0.95) < _BAD_LUCK:
        warning = (
            f"only {covered} of {n} points fall inside their 95% bounds, so the bounds are too "
            "narrow. Add runs, and look at the least expected results"
        )
    warning = warning and f"The model of {output} should not be trusted: {warning}."
    share = "over 99.9%" if explained > 0.999 else f"{explained:.1%}"
    figures = (
        f"Predicting each point from the others gives a root mean squared error of {rmse:.3g}, "
        f"where the results have a standard deviation of {actual.std():.3g}. That explains {share} "
        f"of the variation{' that is not noise' * (noise > 0)}. {covered} of {n} fall inside their "
        "95% bounds."
    )
    return Diagnostics(output, rmse, explained, covered / n, n, warning, figures)


def diagnose_curve(model: CurveEmulator, name: str) -> Diagnostics:
    """Judge a curve's model over all its places. Its fit has given any warning."""
    seen = model.parts.runs.values
    lower, upper = model.parts.band(*(part.astype(float) for part in model.parts.left_out))[2:]
    slack = 1e-6 * np.nanstd(seen)  # The predictions are kept in single precision.
    is_covered = ((lower - slack <= seen) & (seen <= upper + slack))[~np.isnan(seen)]
    rmse, explained = float(np.sqrt(np.nanmean(model.errors**2))), max(model.explained, 0)
    figures = (
        f"With each run left out in turn, the model of {name} explains {explained:.1%} of how the "
        f"runs differ, and is off by {rmse:.3g} (root mean square)."
    )
    return Diagnostics(name, rmse, explained, float(is_covered.mean()), len(seen), None, figures)


def doubt_near(emulator: Output, output: str, target: Target) -> str | None:
    """Why a model should not be trusted about a level or an optimum, whatever it does elsewhere."""
    observed, mean, sd = emulator.leave_one_out()
    error = np.abs(observed - mean) / np.maximum(sd, _ROUNDING * (observed.std() or 1))
    if target.quantile in (0, 1):
        order = np.argsort(observed if target.quantile == 0 else -observed)
        is_missed = error[order[: max(len(order) // 3, 1)]] > _SURPRISE
        where, share = "among the best are predicted", _MISSED_NEAR_OPTIMUM
    else:
        levels = emulator.scale.of_checks.to_model(target.levels)[:, None]
        levels = levels if target.quantile is None else np.quantile(observed, [[target.quantile]])
        is_across = (observed > levels) != (mean > levels)
        is_missed = (is_across & (np.abs(mean - levels) > _SURPRISE * sd)).any(axis=0)
        where, share = "are put on the wrong side of the level", _MISSED_AT_LEVEL
    if is_missed.sum() < max(_FEWEST_MISSED, share * len(is_missed)):
        return None
    return (
        f"The answer should not be trusted: judged from the others, {is_missed.sum()} runs of "
        f"{output} {where} with false confidence. Add runs."
    )
