"""Choose a curve's transform, alignment and shared kernel, by predicting each run from the rest."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign._errors import InputError
from seqdesign.models import SharedKernel
from seqdesign.surrogates import _policy as policy
from seqdesign.surrogates._curves._alignment import Alignment, aligned, alignments, unaligned
from seqdesign.surrogates._curves._grid import Grid, components
from seqdesign.surrogates._factory import ModelFactory
from seqdesign.surrogates._observations import Observations
from seqdesign.surrogates._scale import OutputScale
from seqdesign.surrogates._selection import Form

# A transform, and an alignment, must cut the error to this share of what it was.
_WORTH_A_TRANSFORM, _WORTH_AN_ALIGNMENT = 0.95, 0.85
_FEWEST_ALIGNED_RUNS, _FEWEST_ALIGNED_PLACES = 8, 20
# The kernel is fitted to so many components, beyond which they hardly move it.
_FITTED_COMPONENTS = 30


@dataclass(frozen=True)
class Kernels:
    """Fits shared kernels at the distinct points of the runs, which have ``counts`` of them."""

    factory: ModelFactory
    sites: Observations
    counts: np.ndarray

    def fit(
        self, values: np.ndarray, form: Form, start: SharedKernel | None = None
    ) -> SharedKernel:
        values = values[:, :_FITTED_COMPONENTS]
        values = values if values.size else np.zeros((len(values), 1))
        model = self.factory.build(
            replace(self.sites, y=values[:, 0]), OutputScale(), **form.arguments()
        )
        return SharedKernel(model, values, 1 / self.counts if self.factory.noisy else None, start)

    @property
    def forms(self) -> list[Form]:
        """The usual one first."""
        if not self.factory.may_choose_kernel:
            return [Form()]
        is_radial = self.factory.may_be_radial and self.sites.X.shape[-1] >= policy.RADIAL_INPUTS
        return [Form("radial-" * is_radial + name) for name in ("matern52", "gaussian", "matern32")]

    def likeliest(self, values: np.ndarray, usual: SharedKernel) -> tuple[Form, SharedKernel]:
        """Given the fit of the usual form."""
        best = self.forms[0], usual
        for form in self.forms[1:]:
            other = self.fit(values, form, usual)
            if (
                other.log_likelihood - policy.SMOOTHEST_COST * (form == self.forms[1])
                > usual.log_likelihood
            ):
                best = form, other
                break
        dim = self.sites.X.shape[-1]
        if (
            self.factory.may_warp
            and dim < policy.RADIAL_INPUTS
            and len(values) >= policy.WARP_RUNS_PER_INPUT * dim
        ):
            warped = self.fit(values, bent := replace(best[0], warp=True), best[1])
            if warped.log_likelihood - best[1].log_likelihood > policy.WARP_COST + dim:
                return bent, warped
        return best

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each point's error counts. Those of the last fidelity get half of the whole."""
        weights = np.full(len(self.counts), 1 / len(self.counts))
        if self.factory.fidelity:
            is_top = (self.sites.X[:, self.factory.fidelity[0]] == 1).cpu().numpy()
            weights = (weights + is_top / max(is_top.sum(), 1)) / 2
        return weights


@dataclass(frozen=True)
class Shaped:
    """The curves at the distinct points, transformed and perhaps aligned."""

    given: Grid
    scale: OutputScale
    alignment: Alignment | None = None

    @cached_property
    def marks(self) -> np.ndarray | None:
        return self.alignment.marks(self.given) if self.alignment else None

    @cached_property
    def grid(self) -> Grid:
        grid = replace(self.given, values=self.scale.to_model(self.given.values))
        return grid if self.marks is None else aligned(grid, self.marks)

    @cached_property
    def values(self) -> np.ndarray:
        return self.grid.filled()

    @cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        return components(self.values - self.values.mean(axis=0))

    @property
    def scores(self) -> np.ndarray:
        """``points x r``, as large as their share of the curves."""
        return np.multiply(*self.components)

    def error(
        self, kernels: Kernels, kernel: SharedKernel, of_marks: Sequence[SharedKernel] = ()
    ) -> float:
        """The root mean square in the user's units, when each point is predicted from the rest."""
        predicted = self.values - kernel.left_out(self.values)[0]
        if (marks := self.marks) is not None:
            each = zip(of_marks or [kernel] * 2, marks.T, strict=True)
            marks = marks - np.hstack([own.left_out(y[:, None])[0] for own, y in each])
            predicted = unaligned(predicted, self.grid.axis, marks, self.given.axis)
        with np.errstate(all="ignore"):
            squares = np.nansum((self.scale.from_model(predicted) - self.given.values) ** 2, axis=1)
            return float(np.sqrt(kernels.weights @ squares))


def scales_of(values: np.ndarray, transforms: Sequence[str]) -> list[OutputScale]:
    """The first of ``transforms``, and those of the others that can take these values."""
    ends = np.array([np.nanmin(values), np.nanmax(values)])
    scales = [OutputScale.of(ends, transforms[0])]
    for name in transforms[1:] if np.ptp(ends) > np.abs(ends).max() / 2 else ():
        with suppress(InputError):
            scales.append(OutputScale.of(ends, name))
    return scales


def chosen(
    kernels: Kernels, grid: Grid, scales: Sequence[OutputScale], may_align: bool
) -> tuple[Shaped, Form, SharedKernel]:
    """Each option is screened under the kernel so far, and only the best of its kind is fitted."""
    form, best = kernels.forms[0], Shaped(grid, scales[0])
    kernel = kernels.fit(best.scores, form)
    error = best.error(kernels, kernel)
    is_long = len(grid.axis) >= _FEWEST_ALIGNED_PLACES and len(grid.values) >= _FEWEST_ALIGNED_RUNS
    may_align &= grid.is_line and is_long and bool(np.isfinite(grid.values).sum(axis=1).min() > 1)
    of_marks: Sequence[SharedKernel] = ()
    if may_align and (option := _best_aligned(kernels, best, kernel, error)):
        assert option.marks is not None
        own, *each = (kernels.fit(y, form) for y in (option.scores, *option.marks.T[..., None]))
        if (less := option.error(kernels, own, each)) < _WORTH_AN_ALIGNMENT * error:
            best, kernel, error, of_marks = option, own, less, each
    if options := [replace(best, scale=scale) for scale in scales[1:]]:
        option = min(options, key=lambda option: option.error(kernels, kernel, of_marks))
        own = kernels.fit(option.scores, form, kernel)
        if option.error(kernels, own, of_marks) < _WORTH_A_TRANSFORM * error:
            best, kernel = option, own
    return best, *kernels.likeliest(best.scores, kernel)


def _best_aligned(
    kernels: Kernels, plain: Shaped, kernel: SharedKernel, error: float
) -> Shaped | None:
    """Curves that move far have a rough ``kernel``, so each is tried under that of marks too."""
    options = [replace(plain, alignment=each) for each in alignments(plain.given)]
    marks = [o.marks for o in options if o.marks is not None and np.isfinite(o.marks).all()]
    if not marks:
        return None
    options = [o for o in options if any(o.marks is own for own in marks)]
    columns = np.unique(np.hstack(marks), axis=1)
    smooth = kernels.fit(columns / np.maximum(columns.std(axis=0), 1e-300), kernels.forms[0])
    errors = [min(o.error(kernels, own) for own in (kernel, smooth)) for o in options]
    return options[int(np.argmin(errors))] if min(errors) < error else None
