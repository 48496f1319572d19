"""From the runs' curves to their model, and its bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from seqdesign._errors import runs_named
from seqdesign.models import Kriging
from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._curves._bands import shortfall, widening
from seqdesign.surrogates._curves._coefficients import Coefficients
from seqdesign.surrogates._curves._form import Kernels, Shaped, chosen, scales_of
from seqdesign.surrogates._curves._grid import Grid
from seqdesign.surrogates._curves._model import CurveEmulator, Parts
from seqdesign.surrogates._emulator import Emulator
from seqdesign.surrogates._fit import Fitter
from seqdesign.surrogates._notes import Note
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._quirks import Known
from seqdesign.surrogates._scale import TRANSFORMS, OutputScale
from seqdesign.tables import Curve

# The form is chosen on so many places, and a shared kernel takes so many points.
_COMPARED_PLACES, _MOST_SHARED = 300, 2000


@dataclass(frozen=True)
class CurveFitter:
    """``fitter`` is the study's, with no transform. ``transform`` is one that the user fixed."""

    fitter: Fitter
    transform: str | None

    def fit(
        self, runs: Observations, curves: Sequence[Curve], is_final: bool
    ) -> tuple[CurveEmulator, Emulator]:
        """The model; and a guide, which is of the curves' means, as ``runs`` has them."""
        fit = _Fit(self, runs, curves, is_final)
        model = fit.emulator([])
        if glitches := sorted(fit.coefficients.glitches):
            kept = [k for k in range(len(runs)) if k not in glitches]
            odd = runs_named(runs.numbered()[glitches].tolist())
            said = f"The curve {runs.name} of {odd} is unlike its neighbours', and is left out."
            known = replace(runs.known, ruled_out={*runs.known.ruled_out, "glitches"})
            fit = _Fit(
                self,
                replace(runs[np.array(kept)], known=known),
                [curves[k] for k in kept],
                is_final,
            )
            model = fit.emulator([Note(said, is_loud=True)])
        return model, fit.guide(model)

    @property
    def transforms(self) -> Sequence[str]:
        """Those to choose from, the usual one first."""
        factory = self.fitter.factory
        if self.transform is None and not (factory.noisy or factory.is_plain):
            return TRANSFORMS
        return [self.transform or "none"]


class _Fit:
    def __init__(
        self, how: CurveFitter, runs: Observations, curves: Sequence[Curve], is_final: bool
    ) -> None:
        factory, bounds = how.fitter.factory, runs.known.bounds
        # Coefficients are sums of many values, so what is known of those does not hold of them.
        ruled_out = {*runs.known.ruled_out, "limits", "rounding"}
        known = Known(ruled_out=ruled_out, outcome="normal" if factory.noisy else None)
        self._runs, self._each = replace(runs, known=known), Grid.of(runs.name, curves)
        self._site, self._first = _sites(runs.X)
        grid = replace(self._each, values=self._by_site(self._each.values))
        is_kriging = factory.makes(Kriging) and not factory.is_bayesian
        self._factory = factory if is_kriging else factory.of_kind(Kriging)
        self._is_noisy = factory.noisy

        some, rows = self._spread_rows(policy.MAX_COMPARED), self._spread_rows(_MOST_SHARED)
        scales = [replace(s, limits=bounds) for s in scales_of(grid.values, how.transforms)]
        may_align = not (factory.noisy or factory.is_plain)
        compared = self._kernels_at(some), grid.thinned(some, _COMPARED_PLACES)
        shaped, form, kernel = chosen(*compared, scales, may_align)
        shaped, kernels = Shaped(grid, shaped.scale, shaped.alignment), self._kernels_at(rows)
        if shaped.marks is not None and not np.isfinite(shaped.marks).all():
            shaped = Shaped(grid, shaped.scale)
        if len(some) < len(rows):
            kernel = kernels.fit(shaped.scores[rows], form, kernel)
        may_share = is_kriging and len(rows) == len(self._first)
        self._shaped, self._rows = shaped, rows
        self.coefficients = Coefficients(
            how.fitter, self._runs, self._site, rows, kernels, form, kernel, may_share, is_final
        )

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
            widening=factor * fits.flattery(fits.form),
            is_noisy=self._is_noisy,
            runs=runs,
            numbers=self._runs.numbered()[self._first[rows]],
            means=dict(zip(self._runs.numbered().tolist(), self._runs.y.tolist(), strict=True)),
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
            return fits.as_a_number(runs)[0]
        scale = OutputScale.of(runs.y, "none")
        errors, variance = fits.kernel.left_out(self._by_site(scale.to_model(runs.y)[:, None]))
        size = max(float(np.mean(errors[:, 0] ** 2 / variance)) * model.parts.widening, 1e-12)
        built = self._factory.build(runs, scale, **fits.form.arguments())
        return Emulator(built.restore(fits.kernel.snapshot(size)), scale, runs.X.device)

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
        sites = Observations(self._runs.X[self._first[rows]], np.zeros(len(rows)))
        return Kernels(self._factory, sites, np.bincount(self._site)[rows])


def _sites(X: torch.Tensor) -> tuple[np.ndarray, np.ndarray]:
    """For each run the number of its point, as a model merges them; and each point's first run."""
    points = X.cpu().numpy()
    cells = np.rint((points - points.min(0)) / np.maximum(np.ptp(points, axis=0), 1e-300) * 2**26)
    _, first, site = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    return site, first
