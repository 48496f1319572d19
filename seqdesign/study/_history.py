"""What a study knows now, and what it knew at each step."""

import warnings
from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from seqdesign._errors import InputError, PluginError, SeqDesignError, SeqDesignWarning, quoted
from seqdesign.goals import Evidence
from seqdesign.models import threads_for
from seqdesign.store import Run, Step, Store, without_derivatives, without_errors
from seqdesign.study._derivatives import with_derivatives
from seqdesign.study._randomness import Stream, generator, seeded_torch
from seqdesign.study._settings import Settings
from seqdesign.study._standard_errors import with_errors
from seqdesign.surrogates import (
    Emulator,
    Fit,
    FitState,
    Fitter,
    Note,
    Observations,
    Occasion,
    Target,
    of_extreme_quantile,
    of_sentinels,
    quantile_of,
    sentinels,
)

_KEPT_MODELS = 8

_Fitting = Callable[[Observations, Target, FitState | None], Fit]


class History(Sequence[Evidence]):
    """The evidence at each step that used a model, rebuilt from the store when indexed.

    A fit depends only on the stored runs and the last stored step. So looking at a study does not
    change it, and a resumed study picks the points that an unbroken one would.
    """

    def __init__(self, settings: Settings, store: Store, fitter: Fitter) -> None:
        self._settings, self._store, self._fitter = settings, store, fitter
        self._targets = list(settings.plan.outputs.values())
        self._fits: dict[tuple[int, bool], Evidence] = {}
        self._screened: tuple[int, dict[int, Note]] = -1, {}

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, index: int) -> Evidence:  # type: ignore[override]
        step = self._steps[index]
        chosen = None if step.chosen is None else np.array(step.chosen)
        return replace(self._fit(step.seen, step), chosen=chosen)

    def forget(self) -> None:
        """Drop the models held, because the stored runs have changed under them."""
        self._fits.clear()
        self._screened = -1, {}

    def can_fit(self) -> bool:
        """Whether there are results at enough distinct points: two, or more for a trend."""
        seen = set()
        sentinels = self._sentinels(self._store.arrivals)
        for run in self._store.runs:
            if run.status == "done" and run.number not in sentinels:
                seen.add(run.inputs)
                if len(seen) >= self._fitter.factory.fewest_points:
                    return True
        return False

    def as_read(self, runs: Sequence[Run]) -> list[Run]:
        """The runs, with those whose result is a sentinel marked as failed."""
        sentinels = self._sentinels(self._store.arrivals)
        return [replace(run, status="failed") if run.number in sentinels else run for run in runs]

    def now(self) -> Evidence:
        """The evidence to choose the next run by."""
        steps = self._steps
        return self._fit(self._store.arrivals, steps[-1] if steps else None)

    def best(self) -> Evidence:
        """The evidence to answer from: that of `now`, but fitted in full."""
        if not self.can_fit():
            fewest = self._fitter.factory.fewest_points
            cause = f" Its trend has {fewest - 1} terms." * (fewest > 2)
            raise InputError(
                f"The study needs results at {fewest if cause else 'two'} or more points before "
                f"it has a model.{cause} Run it, or tell it results."
            )
        seen = self._store.arrivals
        earlier = [step for step in self._steps if step.seen < seen]
        return self._fit(seen, earlier[-1] if earlier else None, is_final=True)

    def made_up(self, X: np.ndarray) -> Evidence:
        """The evidence of invented results at ``X``, of the size and sign of the goal's levels."""
        shape = 1 + np.sin(3 * X + np.arange(X.shape[1])).mean(axis=1) / 2
        sizes = [max(target.levels, key=abs, default=1) or 1 for target in self._targets]
        outputs = {n: size * shape for n, size in zip(self.output_names(), sizes, strict=True)}
        outputs = {name: self._settings.known.possible(name, y) for name, y in outputs.items()}
        fit = partial(self._fitter.fit, occasion=Occasion())
        try:
            return self._evidence(X, outputs, {}, fit, ())
        except SeqDesignError:
            raise
        except Exception as error:
            raise PluginError(
                f"The {self._fitter.factory.label} fails on made-up results, so no run was made. "
                f"{type(error).__name__}: {error}"
            ) from error

    def output_names(self, offered: Collection[str] = ()) -> list[str]:
        """The outputs that the goal needs. One that it does not name is "y" or the only one.

        If an input has taken the name "y", "output" stands in for it.
        """
        names = list(self._settings.plan.outputs)
        if None not in names:
            return [str(name) for name in names]
        known = next((run.outputs for run in self._store.runs if run.status == "done"), offered)
        own = without_errors(without_derivatives(known, self._settings.space.names))
        others = [name for name in own if name not in names]
        usual = "output" if "y" in self._settings.space.names else "y"
        if len(others) > 1 and usual not in others:
            raise InputError(
                f"There are several outputs: {quoted(others)}. Name one as the goal's output."
            )
        default = others[0] if len(others) == 1 else usual
        return [default if name is None else name for name in names]

    @property
    def _steps(self) -> list[Step]:
        return [step for step in self._store.steps if step.memory]

    def _fit(self, seen: int, step: Step | None, is_final: bool = False) -> Evidence:
        """Fit the first ``seen`` results, starting from ``step``, or rebuild that step's fit."""
        key = (seen, is_final)
        if key not in self._fits:
            if len(self._fits) >= _KEPT_MODELS:
                del self._fits[next(iter(self._fits))]
            new_runs, runs_left = seen - step.seen if step else 0, self._settings.budget - seen
            fit: _Fitting = partial(
                self._fitter.fit, occasion=Occasion(is_final, new_runs, runs_left)
            )
            if step is not None and step.seen == seen:
                fit = self._fitter.restore
            with seeded_torch(generator(self._settings.seed, Stream.FIT, seen)):
                self._fits[key] = self._build(seen, step.memory if step else {}, fit)
        return self._fits[key]

    def _results(self, seen: int) -> list[Run]:
        names = {*self.output_names()}
        return [
            run
            for run in self._store.runs
            if run.status == "done" and (run.arrival or 0) <= seen and run.outputs.keys() >= names
        ]

    def _sentinels(self, seen: int) -> dict[int, Note]:
        """Among the first ``seen`` results, the numbers of those that stand for none, and why."""
        if self._screened[0] != seen:
            runs = self._results(seen)
            found: dict[int, Note] = {}
            numbers = np.array([run.number for run in runs])
            for name, target in zip(self.output_names(), self._targets, strict=True):
                y, known = (
                    np.array([run.outputs[name] for run in runs]),
                    self._settings.known.of(name),
                )
                if (rows := sentinels(y, known, target.levels)).any():
                    is_declared = np.isin(y[rows], known.missing).all()
                    note = of_sentinels(name, numbers[rows], y[rows], bool(is_declared))
                    found |= dict.fromkeys(numbers[rows].tolist(), note)
            self._screened = seen, found
        return self._screened[1]

    def _build(self, seen: int, memory: Mapping[str, Any], fit: _Fitting) -> Evidence:
        names, space, set_aside = self.output_names(), self._settings.space, self._sentinels(seen)
        runs = [run for run in self._results(seen) if run.number not in set_aside]
        self._settings.known.require_among(runs[0].outputs)
        # Among results that one step was the first to see, the order of arrival is chance.
        steps = [step.seen for step in self._store.steps]
        runs.sort(key=lambda run: (bisect_left(steps, run.arrival or 0), run.number))
        X = space.to_unit(np.array([run.inputs for run in runs]))
        outputs = {name: np.array([run.outputs[name] for run in runs]) for name in names}
        evidence = self._evidence(X, outputs, memory, fit, runs)
        failed = {
            run.inputs
            for run in self._store.runs
            if run.number in set_aside or (run.status == "failed" and (run.arrival or 0) <= seen)
        }
        if not failed:
            return evidence
        points = np.reshape(sorted(failed - {run.inputs for run in runs}), (-1, space.dim))
        notes = [*dict.fromkeys(set_aside.values()), *evidence.notes]
        return replace(evidence, failed=space.to_unit(points), notes=notes)

    def _evidence(
        self,
        X: np.ndarray,
        outputs: dict[str, np.ndarray],
        memory: Mapping[str, Any],
        fit: _Fitting,
        runs: Sequence[Run],
    ) -> Evidence:
        settings, fits, emulators = self._settings, [], {}
        train_X = torch.tensor(X, dtype=torch.float64, device=settings.device)
        numbers = np.array([run.number for run in runs]) if runs else None
        notes: list[Note] = []
        with torch.enable_grad(), threads_for(len({run.inputs for run in runs})):
            for (name, y), target in zip(outputs.items(), self._targets, strict=True):
                known = settings.known.of(name)
                data = Observations(train_X, y, numbers=numbers, name=name, known=known)
                data = with_errors(self._with_derivatives(data, runs), runs, self._fitter, notes)
                fits.append(fit(data, target, FitState.from_plain(memory.get(name))))
                is_noisy = settings.noisy or data.variances is not None
                emulators[name] = Emulator.of(fits[-1], data, is_noisy)
            if (p := settings.plan.quantile) is not None:
                main = next(iter(outputs))
                emulators[main] = quantile_of(emulators[main], p)
                notes += of_extreme_quantile(main, p, len(X))
        kept = np.delete(np.arange(len(X)), [row for each in fits for row in each.glitches])
        return Evidence(
            settings.space,
            X[kept],
            {name: y[kept] for name, y in outputs.items()},
            emulators,
            settings.seed,
            any(emulator.noisy for emulator in emulators.values()),
            selectors=settings.plan.selectors,
            failed=X[:0],
            suspects=X[sorted({row for each in fits for row in each.suspects})],
            notes=[*notes, *(note for each in fits for note in each.notes)],
        )

    def _with_derivatives(self, data: Observations, runs: Sequence[Run]) -> Observations:
        full, factory = (
            with_derivatives(data, runs, data.name, self._settings.space),
            self._fitter.factory,
        )
        if full.derivatives is None or factory.takes_derivatives:
            return full
        note = f"{factory.name} does not use the derivatives of {data.name}."
        warnings.warn(note, SeqDesignWarning, stacklevel=1)
        return data


def memory_of(evidence: Evidence) -> dict[str, Any]:
    """What to store with a step, so that its models can be rebuilt."""
    return {name: e.state.plain() if e.state else {} for name, e in evidence.emulators.items()}
