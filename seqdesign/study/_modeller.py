"""From usable runs to their `Evidence`: a fitted quantity for each output of the goal."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from seqdesign._errors import quoted, warn
from seqdesign.models import threads_for
from seqdesign.quantities import Evidence, Formula, mean_of, quantile_of, quantity_of
from seqdesign.selection import (
    Checkpoint,
    ModelConfig,
    Note,
    Results,
    Selection,
    Target,
    Task,
    of_extreme_quantile,
)
from seqdesign.store import Place, Run, Standing
from seqdesign.study._curves import Curves
from seqdesign.study._results import results_of, with_derivatives, with_errors
from seqdesign.study._routes import Fitted, Routes
from seqdesign.study._settings import Settings

_PLAIN = (
    "The study is plain: it has not looked for jumps, floors or wrong results, and its intervals "
    "are the model's own, which are often too narrow."
)
Fitting = Callable[[Task], Selection]


@dataclass(frozen=True)
class Modeller:
    """Fits a study's outputs, formulas and curves to whichever runs it is given."""

    settings: Settings
    config: ModelConfig
    standing: Standing
    curves: Curves

    def can_fit(self, name: str, runs: Sequence[Run]) -> bool:
        """Whether the runs have this output at enough distinct points. The first few often do."""
        fewest = self.config.fewest_points
        having = ([run for run in some if run.has(name)] for some in (runs[: 8 * fewest], runs))
        return any(len(self.standing.unit(each, distinct=True)) >= fewest for each in having)

    def fitted(
        self,
        name: str,
        runs: Sequence[Run],
        fit: Fitting,
        target: Target | None = None,
        previous: Any = None,
        is_final: bool = False,
    ) -> Fitted:
        """One output or formula, from those of the ``runs`` that have it.

        Args:
            target: Where it matters; None if the goal is about something else.
            previous: What the last step stored of it.
        """
        settings, last = self.settings, Checkpoint.from_plain(previous)
        if settings.formulas.is_exact(name):
            return Fitted(Formula.named(name, settings.formulas, settings.space, settings.device))
        notes, having = list[Note](), [run for run in runs if name in run.outputs]
        results = self._results(name, having, target is None, notes)
        with torch.enable_grad(), threads_for(len(self.standing.unit(having, distinct=True))):
            if not settings.may_be_composite(name):
                found = self._number(fit, results, target, last)
            else:
                runs = [run.with_columns(settings.formulas.sources([name])) for run in runs]
                found = Routes(
                    settings,
                    having,
                    results,
                    target,
                    last,
                    is_final,
                    number=partial(self._number, fit),
                    results_of=partial(self._results, runs=runs, is_aside=True, notes=[]),
                    source=partial(self.curves.source, runs, self.standing, is_final),
                ).best()
        return found._replace(notes=[*notes, *found.notes])

    def _number(
        self, fit: Fitting, results: Results, target: Target | None, previous: Checkpoint | None
    ) -> Fitted:
        """An output, or a formula, with a model of its own."""
        found = fit(Task(self.config, results, target or Target(), previous))
        quantity = quantity_of(found, self.settings.noisy or results.variances is not None)
        return Fitted(quantity, found.notes, found.outliers, found.suspects)

    def _results(
        self, name: str, runs: Sequence[Run], is_aside: bool, notes: list[Note]
    ) -> Results:
        """What the runs say of an output, as far as the model can use it. Adds to ``notes``."""
        settings, config, runs = self.settings, self.config, [r for r in runs if name in r.outputs]
        y = [run.outputs[name] for run in runs]
        data = results_of(name, runs, y, settings, self.standing, is_aside)
        full = with_derivatives(data, runs, settings.space)
        if full.derivatives is None or config.takes("train_derivatives"):
            data = full
        else:
            warn(f"{config.name} does not use the derivatives of {name}.")
        return with_errors(data, runs, config, notes)

    def evidence(
        self,
        runs: Sequence[Run],
        targets: Mapping[str, Target],
        memory: Mapping[str, Any],
        fit: Fitting,
        is_final: bool,
    ) -> Evidence:
        """The evidence of these runs alone, with no failed points."""
        settings, question, X = self.settings, self.settings.question, self.standing.unit(runs)
        is_allowed, numbers = self.standing.of(runs) == Place.ALLOWED, [r.number for r in runs]
        curves = {
            name: self.curves.fitted(name, runs, self.standing, is_final)
            for name in self.curves.among(targets, runs)
        }
        fits, outputs = {}, {}
        for name, target in targets.items():
            if curve := curves.get(name):
                fits[mean_of(name)], outputs[mean_of(name)] = (
                    Fitted(curve.guide, curve.notes),
                    curve.means.copy(),
                )
            else:
                fits[name] = self.fitted(name, runs, fit, target, memory.get(name), is_final)
                outputs[name] = np.array([run.outputs.get(name, np.nan) for run in runs])
        emulators = {name: each.quantity for name, each in fits.items()}
        notes, main = [note for each in fits.values() for note in each.notes], next(iter(fits))
        if question.run_quantile and not emulators[main].is_exact:
            with torch.enable_grad(), threads_for(len(self.standing.unit(runs, distinct=True))):
                emulators[main] = quantile_of(emulators[main], question.run_quantile)
            notes += of_extreme_quantile(main, question.run_quantile, len(X))
        is_eligible = is_allowed.copy()
        for name, y in outputs.items():
            if (is_missing := np.isnan(y)).any():
                y[is_missing] = emulators[name](X[is_missing])
                is_eligible &= ~is_missing
        is_kept = ~np.isin(numbers, [k for each in fits.values() for k in each.outliers])
        is_suspect = np.isin(numbers, [k for each in fits.values() for k in each.suspects])
        return Evidence(
            settings.space,
            X[is_kept],
            {name: y[is_kept] for name, y in outputs.items()},
            emulators,
            settings.seed,
            is_eligible[is_kept],
            failed=X[:0],
            suspects=X[is_suspect & is_allowed],
            notes=[*notes, *map(Note, self._limitations())],
            curves={name: each.model for name, each in curves.items()},
            has_noise=settings.noisy,
            selectors=[question.fidelities.name] if question.fidelities else [],
            views=question.views,
            is_final=is_final,
        )

    def _limitations(self) -> Iterator[str]:
        """What the user's choice of model leaves out."""
        config, space = self.config, self.settings.space
        if config.is_plain:
            yield _PLAIN
        names = [space.varying[k] for k, count in config.categories.items() if count > 2]
        if names and not config.takes_categories:
            yield f"This model or kernel takes the categories of {quoted(names)} to lie in order."
