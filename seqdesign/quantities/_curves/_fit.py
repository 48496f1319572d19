"""From the runs' curves to their model, and its bands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from torch import Tensor

from seqdesign._errors import runs_named
from seqdesign.models import Dataset, Kriging, shuffled
from seqdesign.quantities._curves._bands import band_inflation, inflation_by_place
from seqdesign.quantities._curves._coefficients import Coefficients
from seqdesign.quantities._curves._form import (
    KernelTask,
    TransformedCurves,
    scales_of,
    select_form,
)
from seqdesign.quantities._curves._grid import CurveTable
from seqdesign.quantities._curves._model import CurveEmulator, Parts
from seqdesign.quantities._quantity import Quantity
from seqdesign.selection import (
    MAX_COMPARED,
    TRANSFORMS,
    Known,
    Note,
    OutputScale,
    Results,
    Target,
    Task,
)
from seqdesign.tables import Curve

# The form is chosen on so many places, and a shared kernel takes so many points.
_COMPARED_PLACES, _MOST_SHARED = 300, 2000


def fit_curve(
    task: Task, curves: Sequence[Curve], transform: str | None
) -> tuple[CurveEmulator, Quantity]:
    """The model of some runs' curves; and a guide, which is the emulator of their means.

    Args:
        task: Has those means for its results, and the study's model with no transform.
        transform: The curves' transform, if the user has fixed one.
    """
    runs, is_noisy = task.results, task.config.noisy
    # Coefficients are sums of many values, so what is known of those does not hold of them.
    ruled_out = {*runs.known.ruled_out, "limits", "rounding"}
    known = Known(ruled_out=ruled_out, outcome="normal" if is_noisy else None)
    task = replace(task, target=Target(may_transform=False))

    def fitted(
        results: Results, curves: Sequence[Curve], *notes: Note
    ) -> tuple[CurveEmulator, Coefficients]:
        table = CurveTable.of(runs.name, curves)
        form, fits = _selected(replace(task, results=results), table, transform, runs.known.bounds)
        return _emulator(table, form, fits, notes), fits

    model, fits = fitted(replace(runs, known=known), curves)
    if outliers := sorted(fits.outliers):
        said = (
            f"The curve {runs.name} of {runs_named(outliers)} is unlike its neighbours', "
            "and is left out."
        )
        kept = np.flatnonzero(~np.isin(runs.numbers, outliers))
        rest = replace(runs[kept], known=replace(known, ruled_out={*ruled_out, "glitches"}))
        model, fits = fitted(rest, [curves[k] for k in kept.tolist()], Note(said, is_loud=True))
    return model, fits.guide(model.parts.inflation)


def _selected(
    task: Task, runs: CurveTable, transform: str | None, limits: tuple[float, float]
) -> tuple[TransformedCurves, Coefficients]:
    """The curves at the distinct points in their best form, and the kernel of their components."""
    config, X = task.config, task.results.X
    site = _sites(X)
    _, first, counts = np.unique(site, return_index=True, return_counts=True)
    means = (
        pd.DataFrame(runs.values).groupby(site).mean() if counts.max() > 1 else runs.values[first]
    )
    table = replace(runs, values=np.ascontiguousarray(means))
    is_kriging = config.interpolates and not config.draws
    shared_config = config if is_kriging else config.of_kind(Kriging)

    def kernel_task(rows: np.ndarray) -> KernelTask:
        points = Results(X[first[rows]], np.zeros(len(rows)))
        return KernelTask(shared_config, points, scale=OutputScale(), counts=counts[rows])

    order = shuffled(len(first))
    compared, rows = np.sort(order[:MAX_COMPARED]), np.sort(order[:_MOST_SHARED])
    is_open = not (config.noisy or config.is_plain)
    transforms = TRANSFORMS if is_open and transform is None else [transform or "none"]
    scales = [replace(scale, limits=limits) for scale in scales_of(table.values, transforms)]
    sample = table.thinned(compared, _COMPARED_PLACES)
    form, kernel = select_form(kernel_task(compared), sample, scales, may_align=is_open)
    form, kernels = replace(form, given=table), kernel_task(rows)
    if not np.isfinite(form.marks).all():
        form = replace(form, alignment=None)
    if len(compared) < len(rows):
        kernel = kernels.fit(form.scores[rows], kernel)
    may_share = is_kriging and len(rows) == len(first)
    return form, Coefficients(task, site, rows, first[rows], kernels, kernel, may_share)


def _emulator(
    runs: CurveTable, form: TransformedCurves, fits: Coefficients, notes: Sequence[Note]
) -> CurveEmulator:
    """Fit the coefficients, and inflate the bands until they hold the leave-one-out errors."""
    table, scale, rows = form.given, form.scale, fits.rows
    results, is_noisy = fits.task.results, fits.task.config.noisy
    marks = fits.of_numbers(form.marks) if form.alignment else None
    single_runs = TransformedCurves(runs, scale).values if is_noisy else None
    expansion, values = replace(fits.of_curves(form, single_runs), marks=marks), form.values[rows]
    if not is_noisy:
        mean, variance = expansion.left_out(values)
        errors = np.where(np.isnan(form.table.values[rows]), np.nan, values - mean)
        expansion = replace(expansion, inflation=inflation_by_place(errors, variance))
    of_marks = marks.left_out(form.marks[rows]) if marks else None
    mean, variance = expansion.placed(expansion.left_out(values), of_marks, table.axis)
    observed, last = table.values[rows], table.ends()[:, 1:]
    inflation = band_inflation(scale.to_model(observed) - mean, variance)
    parts = Parts(
        expansion=expansion,
        scale=scale,
        inflation=inflation * fits.inflation(fits.kernel.spec),
        is_noisy=is_noisy,
        runs=replace(table, values=observed),
        numbers=results.numbers[fits.first_runs],
        means=dict(zip(results.numbers.tolist(), results.y.tolist(), strict=True)),
        left_out=(mean.astype(np.float32), variance.astype(np.float32)),
        is_absent=np.isnan(table.values).all(axis=0),
        end=fits.of_numbers(last, in_full=False) if table.is_line and np.ptp(last) else None,
        feature=form.alignment.feature if form.alignment else None,
        notes=notes,
    )
    return CurveEmulator(table.axis, observed - scale.from_model(mean), parts)


def _sites(X: Tensor) -> np.ndarray:
    """For each run, the row of its point in a model, which merges any that differ by rounding."""
    by_point = Dataset(X, X.new_tensor(range(len(X)))).runs
    return by_point.site[by_point.y.argsort()]
