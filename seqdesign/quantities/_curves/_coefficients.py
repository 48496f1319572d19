"""The terms of a curve. Components share a kernel, unless a model of their own does better."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.models import as_array
from seqdesign.quantities._curves._form import KernelTask, TransformedCurves
from seqdesign.quantities._curves._model import Expansion
from seqdesign.quantities._curves._terms import Moments, OwnTerm, SharedTerm, Term
from seqdesign.quantities._output import Output, quantity_of
from seqdesign.quantities._quantity import Quantity
from seqdesign.selection import Candidate, ModelSpec, OutputScale, Task, akaike_factor, select

# So many components may get a kernel of their own, and the first few all the parts of a number.
_MOST_OWN, _MOST_IN_FULL = 4, 2
# As shares of the whole squared error: a component worth a fit, and those that may be left out.
_WORTH_A_FIT, _NEGLIGIBLE = 0.03, 1e-5


@dataclass
class Coefficients:
    """Fits numbers that are given at the distinct points of a task's runs.

    Attributes:
        site: The point of each run.
        rows: The points that ``kernels`` take, and ``kernel`` their fit to the whole curve.
        first_runs: The first run at each of those points.
        may_share: Whether the study's model is one whose kernel can be shared.
        outliers: The numbers of the runs that the first full fit found odd.
    """

    task: Task
    site: np.ndarray
    rows: np.ndarray
    first_runs: np.ndarray
    kernels: KernelTask
    kernel: Candidate
    may_share: bool
    outliers: Sequence[int] = ()
    _in_full: int = 0

    def of_curves(self, curves: TransformedCurves, each: np.ndarray | None) -> Expansion:
        """The expansion of ``curves`` in their principal components.

        ``each`` has every run's curve on the model's scale, if those at one point differ.
        """
        (unit, sizes), scores = curves.components, curves.scores
        centre = curves.values.mean(axis=0)
        errors = self.kernels.weights @ self.kernel.model.left_out(scores[self.rows])[0] ** 2
        negligible = _NEGLIGIBLE * errors.sum() * len(scores)
        count = np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > negligible)
        weights = (unit / sizes)[:, :count]
        basis = weights.T @ curves.values - np.outer(weights.sum(axis=0), centre)
        leftover = np.mean((curves.values - centre - scores[:, :count] @ basis) ** 2, axis=0)
        terms, rest = [], list(range(count))
        most_own = _MOST_OWN if self.task.is_final or not self.may_share else 0
        for k in rest[:most_own]:
            if self.may_share and k and errors[k] < _WORTH_A_FIT * errors.sum():
                continue
            of_runs = None if each is None else (each - centre) @ basis[k]
            term = self._term(basis[[k]], scores[:, k], of_runs)
            error = self.kernels.weights @ term.left_out[0][:, 0] ** 2
            if error * self.inflation(self.kernels.usual) < errors[k] or not self.may_share:
                terms.append(term)
                rest.remove(k)
        if rest:
            values = scores[self.rows][:, rest]
            kernel = self.kernels.fit(values, self.kernel) if terms else self.kernel
            terms.append(SharedTerm(basis[rest], kernel.model, values))
        return Expansion(curves.table.axis, centre, terms, leftover)

    def of_numbers(self, values: np.ndarray, in_full: bool = True) -> Expansion:
        """The model of a few numbers at each point, such as a curve's marks."""
        centre, own = values.mean(axis=0), np.eye(values.shape[1])
        terms = [
            self._term(own[[k]], values[:, k] - centre[k], None, in_full)
            for k in np.flatnonzero(np.ptp(values, axis=0))
        ]
        return Expansion(np.arange(len(centre)), centre, terms)

    def inflation(self, spec: ModelSpec) -> float:
        """The factor by which fitted parameters make the errors of runs left out too small.

        A curve's many values hold them better than a number does, but not if few runs are fine.
        """
        factor = akaike_factor(self.kernels, spec)
        return factor if self.kernels.config.fidelity else factor**0.5

    def as_a_number(self, y: np.ndarray) -> Quantity:
        """The model of one value for each run, with whatever parts the runs call for."""
        found = select(replace(self.task, results=replace(self.task.results, y=y)))
        return quantity_of(replace(found, top=None), self.task.config.noisy)

    def guide(self, inflation: float) -> Quantity:
        """The emulator of the curves' means, with this factor on its variances.

        Where it can, it has the shared kernel, so that its variance is in step with the curves'.
        """
        runs, shared = self.task.results, self.kernel.model
        if not self.may_share:
            return self.as_a_number(runs.y)
        scale = OutputScale.of(runs.y, "none")
        means = np.bincount(self.site, scale.to_model(runs.y)) / self.kernels.counts
        errors, variance = shared.left_out(means[:, None])
        size = max(float(np.mean(errors[:, 0] ** 2 / variance)) * inflation, 1e-12)
        model = Task(self.kernels.config, runs).build(self.kernel.spec, scale)
        return Output(model.restore(shared.snapshot() | {"variance": size}), scale, runs.X.device)

    def _term(
        self, basis: np.ndarray, y: np.ndarray, each: np.ndarray | None, in_full: bool = True
    ) -> Term:
        values, has_room = y[self.rows, None], self.task.is_final and self._in_full < _MOST_IN_FULL
        if not in_full or (self.may_share and not has_room):
            return SharedTerm(basis, self.kernels.fit(values, self.kernel).model, values)
        emulator = self.as_a_number(y[self.site] if each is None else each)
        if not self._in_full:
            self.outliers = emulator.output.spec.outliers
        self._in_full += 1
        return OwnTerm(basis, emulator, self._left_out(emulator, values))

    def _left_out(self, emulator: Quantity, values: np.ndarray) -> Moments:
        """An emulator's leave-one-out errors and variances; the kernel's, where it has none."""
        errors, variance = self.kernel.model.left_out(values)
        variance = variance * np.mean(errors[:, 0] ** 2 / variance)
        if emulator.output.can_be_checked:
            mean, own = emulator.output.left_out_at(as_array(self.kernels.results.X))
            rows = ~np.isnan(own)
            errors[rows, 0] = values[rows, 0] - emulator.scale.from_model(mean[rows])
            variance[rows] = emulator.scale.spread**2 * own[rows]
        return errors, variance
