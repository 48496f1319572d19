"""From the runs' curves to their model, and its bands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from seqdesign._errors import runs_named
from seqdesign.models import Kriging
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
from seqdesign.surrogates._curves._bands import shortfall, widening
from seqdesign.surrogates._curves._coefficients import Coefficients
from seqdesign.surrogates._curves._form import Kernels, Shaped, chosen, scales_of
from seqdesign.surrogates._curves._grid import CurveTable
from seqdesign.surrogates._curves._model import CurveEmulator, Parts
from seqdesign.surrogates._emulator import Emulator
from seqdesign.tables import Curve

# The form is chosen on so many places, and a shared kernel takes so many points.
_COMPARED_PLACES, _MOST_SHARED = 300, 2000


def fit_curve(
    task: Task, curves: Sequence[Curve], transform: str | None
) -> tuple[CurveEmulator, Emulator]:
    """The model of some runs' curves; and a guide, which is of their means.

    Args:
        task: Has those means for its results, and the study's model with no transform.
        transform: That of the curves, if the user has fixed one.
    """
    config, runs = task.config, task.results
    is_open = transform is None and not (config.noisy or config.is_plain)
    transforms = TRANSFORMS if is_open else [transform or "none"]
    fit = _CurveFit(task, curves, transforms)
    model = fit.emulator([])
    if outliers := sorted(fit.coefficients.outliers):
        said = f"The curve {runs.name} of {runs_named(outliers)} is unlike its neighbours', and is left out."
        kept = np.flatnonzero(~np.isin(runs.numbers, outliers))
        known = replace(runs.known, ruled_out={*runs.known.ruled_out, "glitches"})
        task = replace(task, results=replace(runs[kept], known=known))
        fit = _CurveFit(task, [curves[k] for k in kept], transforms)
        model = fit.emulator([Note(said, is_loud=True)])
    return model, fit.guide(model)


class _CurveFit:
    def __init__(self, task: Task, curves: Sequence[Curve], transforms: Sequence[str]) -> None:
        config, runs, bounds = task.config, task.results, task.results.known.bounds
        # Coefficients are sums of many values, so what is known of those does not hold of them.
        ruled_out = {*runs.known.ruled_out, "limits", "rounding"}
        known = Known(ruled_out=ruled_out, outcome="normal" if config.noisy else None)
        self._runs, self._each = replace(runs, known=known), CurveTable.of(runs.name, curves)
        self._site, self._first = _sites(runs.X)
        grid = replace(self._each, values=self._by_site(self._each.values))
        is_kriging = config.interpolates and not config.draws
        self._config = config if is_kriging else config.of_kind(Kriging)
        self._is_noisy = config.noisy

        some, rows = self._spread_rows(MAX_COMPARED), self._spread_rows(_MOST_SHARED)
        scales = [replace(s, limits=bounds) for s in scales_of(grid.values, transforms)]
        may_align = not (config.noisy or config.is_plain)
        compared = self._kernels_at(some), grid.thinned(some, _COMPARED_PLACES)
        shaped, kernel = chosen(*compared, scales, may_align)
        shaped, kernels = Shaped(grid, shaped.scale, shaped.alignment), self._kernels_at(rows)
        if shaped.marks is not None and not np.isfinite(shaped.marks).all():
            shaped = Shaped(grid, shaped.scale)
        if len(some) < len(rows):
            kernel = kernels.fit(shaped.scores[rows], kernel)
        may_share = is_kriging and len(rows) == len(self._first)
        self._shaped, self._rows = shaped, rows
        task = replace(task, results=self._runs, target=Target(may_transform=False))
        self.coefficients = Coefficients(task, self._site, rows, kernels, kernel, may_share)

    def emulator(self, notes: Sequence[Note]) -> CurveEmulator:
        shaped, rows, fits = self._shaped, self._rows, self.coefficients
        grid, scale = shaped.given, shaped.scale
        marks = None if shaped.marks is None else fits.of_numbers(shaped.marks)
        each = None
        if self._is_noisy:
            each = replace(self._each, values=scale.to_model(self._each.values)).filled()
        expansion, values = replace(fits.of_curves(shaped, each), marks=marks), shaped.values[rows]
        if not self._is_noisy:
            mean, variance = expansion.left_out(values)
            misses = np.where(np.isnan(shaped.grid.values[rows]), np.nan, values - mean)
            expansion = replace(expansion, widening=shortfall(misses, variance))
        of_marks = None
        if marks is not None and shaped.marks is not None:
            of_marks = marks.left_out(shaped.marks[rows])
        axis = expansion.axis if marks is None else grid.axis
        mean, variance = expansion.placed(expansion.left_out(values), of_marks, axis)
        runs, last = replace(grid, values=grid.values[rows]), grid.ends()[:, 1:]
        factor = widening(scale.to_model(runs.values) - mean, variance)
        parts = Parts(
            expansion=expansion,
            scale=scale,
            widening=factor * fits.inflation(fits.kernel.spec),
            is_noisy=self._is_noisy,
            runs=runs,
            numbers=self._runs.numbers[self._first[rows]],
            means=dict(zip(self._runs.numbers.tolist(), self._runs.y.tolist(), strict=True)),
            left_out=(mean.astype(np.float32), variance.astype(np.float32)),
            is_absent=np.isnan(grid.values).all(axis=0),
            end=fits.of_numbers(last, in_full=False) if grid.is_line and np.ptp(last) else None,
            feature=shaped.alignment.feature if shaped.alignment else None,
            notes=notes,
        )
        return CurveEmulator(axis, runs.values - scale.from_model(mean), parts)

    def guide(self, model: CurveEmulator) -> Emulator:
        """Where it can, it has the shared kernel, so its variance is in step with the curve's."""
        runs, fits = self._runs, self.coefficients
        if not fits.may_share:
            return fits.as_a_number(runs.y)
        scale = OutputScale.of(runs.y, "none")
        errors, variance = fits.kernel.model.left_out(
            self._by_site(scale.to_model(runs.y)[:, None])
        )
        size = max(float(np.mean(errors[:, 0] ** 2 / variance)) * model.parts.widening, 1e-12)
        built = Task(self._config, runs).build(fits.kernel.spec, scale)
        return Emulator(
            built.restore(fits.kernel.model.snapshot() | {"variance": size}), scale, runs.X.device
        )

    def _by_site(self, values: np.ndarray) -> np.ndarray:
        """The mean of the runs at each distinct point."""
        if len(self._first) == len(values):
            return values[self._first]
        totals, counts = np.zeros((2, len(self._first), values.shape[1]))
        np.add.at(totals, self._site, np.nan_to_num(values))
        np.add.at(counts, self._site, ~np.isnan(values))
        return totals / np.where(counts > 0, counts, np.nan)

    def _spread_rows(self, most: int) -> np.ndarray:
        return np.sort(np.random.default_rng(0).permutation(len(self._first))[:most])

    def _kernels_at(self, rows: np.ndarray) -> Kernels:
        sites = Results(self._runs.X[self._first[rows]], np.zeros(len(rows)))
        return Kernels(
            self._config, sites, scale=OutputScale(), counts=np.bincount(self._site)[rows]
        )


def _sites(X: torch.Tensor) -> tuple[np.ndarray, np.ndarray]:
    """For each run the number of its point, as a model merges them; and each point's first run."""
    points = X.cpu().numpy()
    cells = np.rint((points - points.min(0)) / np.maximum(np.ptp(points, axis=0), 1e-300) * 2**26)
    _, first, site = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    return site, first
