"""When and how to search a study's runs for some that do not belong with the rest."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from seqdesign.models import Grouping, Sketch, fewest_to_fit, group
from seqdesign.surrogates import _notes as notes, _policy as policy
from seqdesign.surrogates._beside import unchecked
from seqdesign.surrogates._candidates import evidence_of, jacobian
from seqdesign.surrogates._fit import Fit, FitState, Occasion, Target
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._reading import Reading
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._selection import is_missed
from seqdesign.surrogates._smooth_fitter import SmoothFitter


def is_search_due(seen: Reading, whole: Fit, previous: FitState | None, occasion: Occasion) -> bool:
    """While some runs are apart; for an answer; with a new fit or choice; or after a surprise."""
    runs, state, observed = seen.free, whole.state, whole.model.train_targets
    assert state is not None
    if len(observed) <= fewest_to_fit(runs.X.shape[-1]) or not np.ptp(runs.y):
        return False
    if previous and (previous.apart or previous.glitches):
        return True
    if len(observed) > policy.MOST_SEARCHED:
        return False
    if seen.scatters:
        return state.fitted_at == len(runs)
    if occasion.is_final or state.chosen_at == len(runs) or len(observed) < len(runs):
        return True  # Repeats are merged, which loses the order of the runs.
    mean, variance = whole.model.leave_one_out()
    recent = max(occasion.new_runs, len(runs) - state.fitted_at, 1)
    surprise = ((observed - mean).abs() / variance.sqrt())[-recent:]
    least = policy.SURPRISE if len(runs) <= policy.MANY_RUNS else policy.LARGE_SURPRISE
    return bool(surprise.max() > least)


def odd_runs(
    seen: Reading, smooth: SmoothFitter, whole: Fit, target: Target, previous: FitState | None
) -> Iterator[Grouping]:
    """Groupings of the free runs that may beat the fit which has them all as one surface.

    What they give as the glitches' evidence is in the user's units.
    """
    runs, state = seen.free, whole.state
    assert state is not None
    model, plain = smooth.current(whole, runs), smooth.plain_scale(runs, target, state.outcome)
    is_new = not (seen.scatters or (previous and (previous.apart or previous.glitches)))
    to_beat = evidence_of(model, whole.scale) + state.shortfall if is_new else -np.inf
    is_smooth = is_new and state.is_smooth and not is_missed(model)
    views = [(model, whole.scale.of_checks)]
    # A wild result calls for a transform, under which it no longer stands out.
    is_gapped = np.diff(np.sort(runs.y)).max() > np.ptp(runs.y) / 4
    if is_gapped and state.transform != plain.transform:
        views.append((smooth.of(state.outcome).built(runs, plain, state), plain))
    for model, scale in views:
        if found := _grouped(seen, model, scale, to_beat, previous, may_split=not is_smooth):
            yield found


def _grouped(
    seen: Reading,
    model: Any,
    scale: OutputScale,
    to_beat: float,
    previous: FitState | None,
    may_split: bool,
) -> Grouping | None:
    runs, observed, ruled_out = seen.free, model.observed(), seen.runs.known.ruled_out
    site = sites_among(observed.X, runs)
    is_glitch, is_apart = np.zeros((2, len(observed.X)), dtype=bool)
    if previous is not None:
        for marks, rows in ((is_glitch, previous.glitches), (is_apart, previous.apart)):
            marks[site[[row for row in rows or () if row < len(runs)]]] = True
    lengths = (
        model.lengthscale.cpu().numpy() if model.covar_module.base_kernel.has_lengthscale else None
    )
    spread = (observed.sites.value.std() or 1.0) if seen.scatters else 1.0
    found = group(
        Sketch.of(observed, lengths, model.categories, spread),
        to_beat - jacobian(model, scale) - policy.SKETCH_HANDICAP,
        Grouping(is_glitch, is_apart, -np.inf),
        glitches="glitches" not in ruled_out and not seen.scatters,
        regimes="regimes" not in ruled_out and may_split,
    )
    if found is None:
        return None
    stretch = scale.log_slope(observed.sites.value[found.is_glitch]).sum()
    marked = {"is_glitch": found.is_glitch[site], "is_apart": found.is_apart[site]}
    return replace(found, **marked, of_glitches=found.of_glitches + stretch)


def sites_among(X: Any, runs: Observations) -> np.ndarray:
    """For each run, the row of its point in ``X``."""
    return KDTree(X.cpu().numpy()).query(runs.X.cpu().numpy())[1]


def with_glitches(runs: Observations, fit: Fit) -> Fit:
    """A fit that has left out the glitches of its state, and now says so."""
    if fit.state is None or not fit.state.glitches:
        return fit
    rows, numbers = np.array(fit.state.glitches), runs.numbered()
    suspects = unchecked(runs.X.cpu().numpy(), rows)
    kinds = (notes.of_suspects, suspects), (notes.of_glitches, np.setdiff1d(rows, suspects))
    said = [*(note(runs.name, numbers[own]) for note, own in kinds if len(own)), *fit.notes]
    return replace(fit, notes=said, glitches=rows.tolist(), suspects=[*suspects, *fit.suspects])
