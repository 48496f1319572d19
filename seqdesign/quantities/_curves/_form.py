"""Choose a curve's transform, alignment and shared kernel, by predicting each run from the rest."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from seqdesign._errors import InputError
from seqdesign.models import SharedKernel
from seqdesign.quantities._curves._alignment import Alignment, aligned, alignments, unaligned
from seqdesign.quantities._curves._grid import CurveTable, components
from seqdesign.selection import (
    KERNEL,
    WARP,
    Candidate,
    ModelSpec,
    OutputScale,
    Task,
    fit_surface,
    improved,
    kernels_for,
)

# A transform, and an alignment, must cut the error to this share of what it was.
_WORTH_A_TRANSFORM, _WORTH_AN_ALIGNMENT = 0.95, 0.85
_FEWEST_ALIGNED_RUNS, _FEWEST_ALIGNED_PLACES = 8, 20
# The kernel is fitted to so many components, beyond which they hardly move it.
_FITTED_COMPONENTS = 30


@dataclass(frozen=True, kw_only=True)
class KernelTask(Task):
    """The task of fitting one kernel to many ``outputs``, at points that have ``counts`` runs."""

    counts: np.ndarray
    outputs: Any = None

    @property
    def usual(self) -> ModelSpec:
        """The form under which the curves' transforms and alignments are compared."""
        kernel = kernels_for(self)[1] if "kernel" in self.config.to_choose else None
        return ModelSpec(self.config.name, kernel)

    def build(self, spec: ModelSpec, scale: OutputScale) -> SharedKernel:
        noise = 1 / self.counts if self.config.noisy else None
        return SharedKernel(super().build(spec, scale), self.outputs, noise)

    def fit(self, values: np.ndarray, start: Candidate | None = None) -> Candidate:
        """The fit to the leading columns of ``values``, with the form of any earlier ``start``."""
        values = values[:, :_FITTED_COMPONENTS] if values.size else np.zeros((len(values), 1))
        task = replace(self, results=replace(self.results, y=values[:, 0]), outputs=values)
        if start is None:
            return fit_surface(task, self.usual, {}, restarts=1)
        task = replace(task, previous=start.checkpoint)
        return fit_surface(task, start.spec, start.checkpoint.parameters, restarts=0)

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each point's error counts. Those of the last fidelity get half of the whole."""
        weights = np.full(len(self.counts), 1 / len(self.counts))
        if self.config.fidelity:
            is_top = (self.results.X[:, self.config.fidelity[0]] == 1).cpu().numpy()
            weights = (weights + is_top / max(is_top.sum(), 1)) / 2
        return weights


@dataclass(frozen=True)
class TransformedCurves:
    """The ``given`` curves on a model's scale, and perhaps aligned (registered)."""

    given: CurveTable
    scale: OutputScale
    alignment: Alignment | None = None

    @cached_property
    def marks(self) -> np.ndarray:
        """The `Alignment.marks` of each curve. With no alignment there are no columns."""
        return self.alignment.marks(self.given) if self.alignment else self.given.values[:, :0]

    @cached_property
    def table(self) -> CurveTable:
        """The transformed and aligned curves, with their gaps."""
        table = replace(self.given, values=self.scale.to_model(self.given.values))
        return aligned(table, self.marks) if self.alignment else table

    @cached_property
    def values(self) -> np.ndarray:
        """The ``points x places`` values of `table`, with the gaps filled."""
        return self.table.filled()

    @cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """The orthonormal scores on the principal components of `values`, and their sizes."""
        return components(self.values - self.values.mean(axis=0))

    @property
    def scores(self) -> np.ndarray:
        """The ``points x r`` principal component scores, as large as their share of the curves."""
        return np.multiply(*self.components)

    def error(
        self, kernels: KernelTask, kernel: Candidate, of_marks: Sequence[Candidate] = ()
    ) -> float:
        """A typical run's leave-one-out error under ``kernel``, in the user's units.

        It is the squared mean of the errors' roots, since a few runs in corners would rule their
        mean square. Any marks are predicted under their own kernels, ``of_marks``.
        """
        predicted = self.values - kernel.model.left_out(self.values)[0]
        if self.alignment:
            each = zip(of_marks, self.marks.T, strict=True)
            errors = np.hstack([own.model.left_out(mark[:, None])[0] for own, mark in each])
            predicted = unaligned(predicted, self.table.axis, self.marks - errors, self.given.axis)
        with np.errstate(all="ignore"):
            squares = np.nansum((self.scale.from_model(predicted) - self.given.values) ** 2, axis=1)
            return float(kernels.weights @ squares**0.25) ** 2


def scales_of(values: np.ndarray, transforms: Sequence[str]) -> list[OutputScale]:
    """The first of ``transforms``, and those of the others that can take these values."""
    ends = np.array([np.nanmin(values), np.nanmax(values)])
    scales = [OutputScale.of(ends, transforms[0])]
    for name in transforms[1:] if np.ptp(ends) > np.abs(ends).max() / 2 else ():
        with suppress(InputError):
            scales.append(OutputScale.of(ends, name))
    return scales


def select_form(
    kernels: KernelTask, table: CurveTable, scales: Sequence[OutputScale], may_align: bool
) -> tuple[TransformedCurves, Candidate]:
    """The curves in their best transform and alignment, and the kernel of their components.

    Transforms are screened under the kernel so far, and only the best is fitted.
    """
    best = TransformedCurves(table, scales[0])
    kernel = kernels.fit(best.scores)
    error = best.error(kernels, kernel)
    count, dim = kernels.results.X.shape
    is_long = len(table.axis) >= _FEWEST_ALIGNED_PLACES
    may_align &= table.is_line and is_long and count >= max(_FEWEST_ALIGNED_RUNS, 2 * dim + 1)
    may_align &= bool(np.isfinite(table.values).sum(axis=1).min() > 1)
    luck = max(dim / max(count - dim, 1), 1)  # With few more runs than inputs, a few errors rule.
    of_marks: Sequence[Candidate] = ()
    to_beat = _WORTH_AN_ALIGNMENT * error
    for option, own, each in _aligned(kernels, best) if may_align else ():
        if (less := option.error(kernels, own, each)) < to_beat:
            best, kernel, error, to_beat, of_marks = option, own, less, less, each
    if options := [replace(best, scale=scale) for scale in scales[1:]]:
        option = min(options, key=lambda option: option.error(kernels, kernel, of_marks))
        own = kernels.fit(option.scores, kernel)
        if option.error(kernels, own, of_marks) < _WORTH_A_TRANSFORM**luck * error:
            best, kernel = option, own
    return best, improved(kernel, (KERNEL, WARP))


def _aligned(
    kernels: KernelTask, plain: TransformedCurves
) -> Iterator[tuple[TransformedCurves, Candidate, list[Candidate]]]:
    """The curves under each alignment, with the kernel of their components and those of its marks.

    Under any kernel but its own, the best alignment can look like the worst.
    """
    by_mark: dict[bytes, Candidate] = {}
    for option in (replace(plain, alignment=each) for each in alignments(plain.given)):
        if np.isfinite(option.marks).all():
            for mark in (mark for mark in option.marks.T if mark.tobytes() not in by_mark):
                by_mark[mark.tobytes()] = kernels.fit(mark[:, None])
            yield option, kernels.fit(option.scores), [by_mark[m.tobytes()] for m in option.marks.T]
