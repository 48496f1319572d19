"""Model a formula of outputs directly, or through their models: whichever predicts it better."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from seqdesign.models import as_array
from seqdesign.quantities import AppliedFormula, Composite, Quantity, Source
from seqdesign.selection import (
    COMPOSITE,
    MOST_DENSE,
    RULES,
    Checkpoint,
    Known,
    ModelSpec,
    Note,
    Results,
    Target,
    nearest_the_target,
)
from seqdesign.store import Run
from seqdesign.study._curves import FittedSource
from seqdesign.study._settings import Settings
from seqdesign.tables import curve_name

# Up to so many numbers may each have a model, and from so many they may share one kernel.
_MOST_SEPARATE, _FEWEST_SHARING = 16, 3
# More numbers than this share one unless their own do clearly better, since one fit is far cheaper.
_FEW = 6
# Every draw of a field has all its values, so beyond so many it is drawn only if the user says so.
_LARGEST_FIELD = 1000
# The routes are compared again once the runs have grown by this factor.
_RECHOOSE = 1.25
# The route in use, or at first the likeliest, is left only for this share of its error.
_WORTH_A_CHANGE = 0.85
# As a share of the results' spread: an error that is smaller is so by luck, as is one below noise.
_ROUNDING = 1e-9


class Fitted(NamedTuple):
    """An output's quantity; and the numbers of the runs that are left out, or need a check."""

    quantity: Quantity
    notes: Sequence[Note] = ()
    outliers: Sequence[int] = ()
    suspects: Sequence[int] = ()


@dataclass(frozen=True)
class Routes:
    """The ways to model one formula, from the ``runs`` that have its ``results``.

    Its outputs' models are ``"separate"``, or have one ``"shared"`` kernel. None is the direct way.

    Attributes:
        previous: What the last step stored of it.
        is_final: Whether the fit is for an answer, and not to choose a run.
        number: Fits one number's results, for a target and from a checkpoint.
        results_of: Gives those of an output.
        source: Fits a curve, or several numbers as one.
    """

    settings: Settings
    runs: Sequence[Run]
    results: Results
    target: Target | None
    previous: Checkpoint | None
    is_final: bool
    number: Callable[[Results, Target | None, Checkpoint | None], Fitted]
    results_of: Callable[[str], Results]
    source: Callable[[str | tuple[str, ...]], FittedSource]

    def best(self) -> Fitted:
        """The fit by the route in use; or if a choice is due, by the best."""
        routes, last, count = self._possible(), self.previous, len(self.runs)
        in_use = last.spec.route if last and last.spec.route in routes else routes[0]
        fits: dict[str | None, Fitted] = {} if in_use else {in_use: self._direct()}
        chosen_at = last.chosen_at if last and last.spec.route == in_use else 0
        if in_use:
            is_due = count >= _RECHOOSE * chosen_at
        else:  # It is due whenever the direct model's own form is chosen.
            own = fits[None].quantity.output.checkpoint
            is_due = own is None or own.chosen_at != chosen_at
        for route in routes if is_due or self.is_final else [in_use]:
            if route:
                fits[route] = self._through(route, count if is_due else chosen_at)
            elif in_use:
                fits[route] = self._direct()
        if len(fits) == 1:
            return fits[in_use]
        errors = dict(zip(fits, self._errors([fit.quantity for fit in fits.values()]), strict=True))
        errors[in_use] *= _WORTH_A_CHANGE
        return fits[min(errors, key=errors.__getitem__)]

    @property
    def _is_noisy(self) -> bool:
        return self.settings.noisy or self.results.variances is not None

    def _sources(self) -> tuple[list[str], list[str]]:
        """The names of its numbers, and of its curves. A place on a line is read from that."""
        run, numbers, curves = self.runs[0], [], []
        for name in self.settings.formulas.sources([self.results.name]):
            whole = run.curves.get(curve_name(name))
            is_on_line = whole and whole.values.ndim == 1 and not np.isnan(whole.values).any()
            if name in run.every_curve or is_on_line:
                curves.append(curve_name(name))
            else:
                numbers.append(name)
        return numbers, [*dict.fromkeys(curves)]

    def _possible(self) -> list[str | None]:
        """The routes that the user and the runs allow, the likeliest first."""
        formulas, name, run = self.settings.formulas, self.results.name, self.runs[0]
        numbers, curves = self._sources()
        if run.lacking(numbers) or formulas.passes_over_gaps(name, run.every_curve):
            return [None]
        may_share = len(numbers) >= _FEWEST_SHARING and not self._is_noisy
        routes: list[str | None] = ["shared"] * may_share
        if len(numbers) <= _MOST_SEPARATE or (self.settings.composite and not may_share):
            routes.insert(len(numbers) > _FEW, "separate")
        if self.settings.composite:
            return routes
        arrays = [c.values.size for n in curves if (c := run.every_curve[n]).axis is None]
        is_costly = max(arrays, default=0) > _LARGEST_FIELD or self.results.points() > MOST_DENSE
        is_one_number = len(numbers) == 1 and not (curves or formulas.inputs(name))
        if is_costly or (is_one_number and formulas.is_linear(name)):
            return [None]
        # Only the direct model knows how the outputs' noises go together.
        return [None, *routes] if self._is_noisy else [*routes, None]

    def _direct(self) -> Fitted:
        """The model of the formula's own values."""
        last = self.previous
        return self.number(self.results, self.target, None if last and last.spec.route else last)

    def _through(self, route: str, chosen_at: int) -> Fitted:
        """The composite by a route, which was last chosen from so many runs."""
        (numbers, curves), name = self._sources(), self.results.name
        before = self.previous.parts if self.previous and self.previous.spec.route else {}
        together = [*map(self.source, curves)]
        together += [self.source(tuple(numbers))] if route == "shared" else []
        own = {
            each: self.number(self.results_of(each), self._target_of(each), before.get(each))
            for each in numbers * (route == "separate")
        }
        sources = [Source.of_output(each, fit.quantity) for each, fit in own.items()]
        sources += [fit.source for fit in together]
        quantities = {each: fit.quantity for each, fit in own.items()}
        formula = AppliedFormula.of(name, self.settings.formulas, self.settings.space, sources)
        if self._is_noisy:
            noise = self.number(self._residuals(formula), None, before.get(name))
            quantities[name] = noise.quantity
        parts: Any = {each: quantity.output.checkpoint for each, quantity in quantities.items()}
        checkpoint = Checkpoint(ModelSpec(COMPOSITE, route), {}, chosen_at, parts=parts)
        fits: list[Fitted | FittedSource] = [*own.values(), *together]
        outliers = [number for fit in fits for number in fit.outliers]
        results = self.results.among(outliers, invert=True)
        # Under an environment, the levels are of an average and not of the formula.
        is_sought = not (self.is_final or self.settings.question.space.has_environment)
        levels = self.target.levels if self.target and is_sought else ()
        return Fitted(
            Composite(formula, results, checkpoint, quantities.get(name), levels),
            [note for fit in fits for note in fit.notes],
            outliers,
            [number for fit in own.values() for number in fit.suspects],
        )

    def _residuals(self, formula: AppliedFormula) -> Results:
        """How far each noisy run lies from its prediction; from the other points', if possible."""
        predicted = formula.predicted(as_array(self.results.X), formula.can_be_checked)
        known = Known(ruled_out=frozenset(RULES), outcome="normal" if self.settings.noisy else None)
        return replace(self.results, y=np.nan_to_num(self.results.y - predicted), known=known)

    def _target_of(self, output: str) -> Target | None:
        """An output matters most near its value in the run that is nearest the formula's target."""
        if self.target is None or not self.target.is_local:
            return None
        run = self.runs[nearest_the_target(self.results.y, self.target)[0]]
        return Target(levels=[run.with_columns([output]).outputs[output]])

    def _errors(self, quantities: Sequence[Quantity]) -> np.ndarray:
        """The geometric mean of each one's leave-one-out errors near the target.

        So a few runs at a jump do not decide. With fidelities only the highest counts. If the
        models cannot be checked, the direct one wins.
        """
        X, y = as_array(self.results.X), self.results.y
        fidelities = self.settings.question.fidelities
        if fidelities and (is_top := fidelities.top.is_top(X)).any():
            X, y = X[is_top], y[is_top]
        predicted = np.full((len(quantities), len(y)), np.nan)
        for own, quantity in zip(predicted, quantities, strict=True):
            if quantity.output.can_be_checked:
                own[:] = quantity.scale.of_checks.from_model(quantity.output.left_out_at(X)[0])
        if not (is_known := ~np.isnan(predicted).any(axis=0)).any():
            return np.where([isinstance(each, Composite) for each in quantities], np.inf, 0)
        y, predicted, target = y[is_known], predicted[:, is_known], self.target or Target()
        # Runs that are only predicted to be near count too, or always saying so would be perfect.
        rows = np.unique([nearest_the_target(each, target) for each in (y, *predicted)])
        errors = np.abs(predicted - y)[:, rows]
        floor = np.median(errors) * self._is_noisy + _ROUNDING * (y.std() or 1)
        return np.exp(np.log(errors + floor).mean(axis=1))
