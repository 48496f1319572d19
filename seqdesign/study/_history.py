"""What a study knows now, and what it knew at each step."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import torch

from seqdesign._errors import InputError, PluginError, SeqDesignError, SeqDesignWarning, quoted
from seqdesign._limits import MAX_MODELLED_VALUES, within_limit
from seqdesign.goals import Evidence
from seqdesign.models import fallbacks, falling_back, threads_for, unpooled
from seqdesign.quantities import Emulator, exact_emulator, mean_of, quantile_of
from seqdesign.selection import (
    Checkpoint,
    ModelConfig,
    Note,
    Results,
    Selection,
    Target,
    Task,
    of_extreme_quantile,
    select,
)
from seqdesign.store import Place, Run, Standing, Step, Store, output_names, stream_numbers
from seqdesign.study._curves import Curves, FittedCurve, curve_named
from seqdesign.study._derivatives import with_derivatives
from seqdesign.study._new_ground import NewGround, new_ground
from seqdesign.study._randomness import Stream, generator, seeded_torch
from seqdesign.study._settings import Settings
from seqdesign.study._standard_errors import with_errors
from seqdesign.study._usable import Usable, screen
from seqdesign.study._versions import of_outdated

_KEPT_MODELS = 8
_STALE = "The last fit failed numerically"
_PLAIN = (
    "The study is plain: it has not looked for jumps, floors or wrong results, and its intervals "
    "are the model's own, which are often too narrow."
)

_Fitting = Callable[[Task], Selection]
_RESTORE: _Fitting = partial(select, optimise=False)


class NoFit(SeqDesignError, ArithmeticError):
    """Every fit so far has failed numerically. The study has no answer yet, but can go on."""


class History(Sequence[Evidence]):
    """The evidence at each step that used a model, rebuilt from the store when indexed.

    A fit depends only on the stored runs and the last stored step. So looking at a study does not
    change it, and a resumed study picks the points that an unbroken one would.
    """

    def __init__(
        self, settings: Settings, store: Store, config: ModelConfig, curves: Curves
    ) -> None:
        self._settings, self._store, self._config, self._curves = settings, store, config, curves
        self._fits: dict[tuple[int, bool], Evidence] = {}
        self._screened: tuple[int, Usable] | None = None
        self.standing = Standing(settings.space)

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, index: int) -> Evidence:  # type: ignore[override]
        step = self._steps[index]
        chosen = None if step.chosen is None else np.array(step.chosen)
        return replace(self._fit(step.seen, step), chosen=chosen)

    def spent(self, index: int) -> float:
        """What the runs that a step had seen took from the budget, failed ones included."""
        seen = self._steps[index].seen
        return self._settings.spent(
            [r for r in self._store.runs if r.arrival and r.arrival <= seen]
        )

    def results_seen(self, index: int) -> int:
        """How many results a step had, with any that its models left out."""
        return len(self._usable(self._steps[index].seen).runs)

    def forget(self) -> None:
        """Drop the models held, because the stored runs have changed under them."""
        self._fits.clear()
        self._screened = None
        self._curves.forget()

    def can_fit(self) -> bool:
        """Whether each output has results at enough distinct points: two, or more for a trend."""
        runs, fewest = self._usable(self._store.arrivals).runs, self._config.fewest_points

        def has_enough(name: str) -> bool:
            seen = set()
            for run in runs:
                if run.has(name):
                    seen.add(run.inputs)
                    if len(seen) >= fewest:
                        return True
            return False

        return all(map(has_enough, self._targets()))

    def as_read(self, runs: Sequence[Run]) -> list[Run]:
        """The runs, with those whose result is a sentinel marked as failed."""
        lost = self._usable(self._store.arrivals).without_result
        if not lost:
            return list(runs)
        return [replace(run, status="failed") if run.number in lost else run for run in runs]

    def within_bounds(self, runs: Sequence[Run]) -> list[Run]:
        """The runs that count against the budget, and lie within the inputs' bounds."""
        runs = [run for run in runs if run.is_charged]
        return list(compress(runs, (self.standing.of(runs) < Place.BEYOND).tolist()))

    def new_ground(self, runs: Sequence[Run]) -> NewGround | None:
        """What a revision added that these runs have yet to cover."""
        if not (changes := self._store.changes):
            return None
        settings = self._settings
        return new_ground(settings.space, changes, self.within_bounds(runs), settings.initial)

    def now(self) -> Evidence:
        """The evidence to choose the next run by."""
        steps = self._steps
        return self._fit(self._store.arrivals, steps[-1] if steps else None)

    def best(self) -> Evidence:
        """The evidence to answer from: that of `now`, but fitted in full."""
        if not self.can_fit():
            fewest = self._config.fewest_points
            cause = f" Its trend has {fewest - 1} terms." * (fewest > 2)
            raise InputError(
                f"The study needs results at {fewest if cause else 'two'} or more points before "
                f"it has a model.{cause} Run it, or tell it results."
            )
        seen = self._store.arrivals
        earlier = [step for step in self._steps if step.seen < seen]
        return self._fit(seen, earlier[-1] if earlier else None, is_final=True)

    def settled(self) -> str | None:
        """The plan's reason to stop, once the start is over, if the full fit gives it too.

        Without noise it rests on the model alone, so it must also have held at the last steps.
        """
        settings, is_settled = self._settings, self._settings.plan.is_settled
        start = settings.initial * max(settings.replications or 1, 1 + settings.decides_calls)
        if is_settled is None or self._store.finished < start or not self.can_fit():
            return None
        earlier = 0 if settings.noisy else getattr(settings.goal, "patience", 1) - 1
        if len(self) < earlier or not is_settled(self.now().asked):
            return None
        has_held = all(is_settled(self[-1 - k].asked) for k in range(earlier))
        return is_settled(self.best().asked) if has_held else None

    def made_up(self, X: np.ndarray) -> Evidence:
        """The evidence of invented results at ``X``, of the size and sign of the goal's levels."""
        shape = 1 + np.sin(3 * X + np.arange(X.shape[1])).mean(axis=1) / 2
        sizes = {n: max(t.levels, key=abs, default=1) or 1 for n, t in self._targets().items()}
        outputs = {name: size * shape for name, size in sizes.items()}
        outputs = {name: self._settings.known.possible(name, y) for name, y in outputs.items()}
        try:
            return self._evidence(X, outputs, {}, select, (), {})
        except SeqDesignError:
            raise
        except Exception as error:
            raise PluginError(
                f"The {self._config.label} fails on made-up results, so no run was made. "
                f"{type(error).__name__}: {error}"
            ) from error

    def coded(self) -> frozenset[int]:
        """The runs that are stored as done, and whose value stands for no result."""
        return self._usable(self._store.arrivals).without_result

    def output_names(self, offered: Collection[str] = ()) -> list[str]:
        """The simulator's outputs that the goal needs."""
        return self._settings.formulas.sources(self._targets(offered))

    def refuse_unfit_curves(self, runs: Sequence[Run]) -> None:
        """Say so if these runs have a curve where the goal needs a number, or one too long for it.

        One run shows how long the curves are, so the others need not be paid for.
        """
        settings, stored, targets = self._settings, self._store.runs, self._targets()
        never_numbers = [name for name in targets if not any(name in r.outputs for r in stored)]
        planned = settings.initial if settings.counts_cost else settings.budget
        for name in self._curves.among({name: targets[name] for name in never_numbers}, runs):
            size = max(run.every_curve[name].values.size for run in runs if run.has(name))
            what = f'Over the {planned:.0f} runs of this study, "{name}"'
            within_limit(what, size * planned, MAX_MODELLED_VALUES, "values in all")

    def with_every_formula(self) -> Evidence:
        """`best`, with emulators also of the formulas that the goal does not need."""
        return self.best().once(self._with_every_formula)

    def _with_every_formula(self, evidence: Evidence) -> Evidence:
        settings, emulators = self._settings, dict(evidence.emulators)
        usable, notes = self._usable(self._store.arrivals), list(evidence.notes)
        for name in (name for name in settings.formulas if name not in emulators):
            runs = [run for run in usable.runs if name in run.outputs]
            if settings.formulas.is_exact(name):
                emulators[name] = self._exact(name)
            elif len({run.inputs for run in runs}) >= self._config.fewest_points:
                y = np.array([run.outputs[name] for run in runs])
                data = self._observations(name, self.standing.unit(runs), y, runs, notes)
                rng = generator(settings.seed, Stream.FIT, self._store.arrivals)
                with seeded_torch(rng), torch.enable_grad(), threads_for(data.points()):
                    found = select(Task(self._config, data, is_final=True))
                emulators[name] = Emulator.of(found, settings.noisy)
                notes += found.notes
        return (
            replace(evidence, emulators=emulators, notes=notes) if settings.formulas else evidence
        )

    def curve(self, name: str | None) -> FittedCurve:
        """The model of a curve, whether or not the goal is about it. By default of the only one."""
        runs = [run for run in self._store.runs if run.status == "done"]
        runs = list(compress(runs, (self.standing.of(runs) < Place.NOWHERE).tolist()))
        name = curve_named(name, runs, self._settings.plan.outputs)
        return self._curves.fitted(name, runs, self.standing, True)

    def _exact(self, name: str) -> Emulator:
        settings = self._settings
        return exact_emulator(settings.formulas, name, settings.space, settings.device)

    def _targets(self, offered: Collection[str] = ()) -> dict[str, Target]:
        """By name, the outputs and formulas that the goal is about."""
        settings, wanted = self._settings, self._settings.plan.outputs
        names = output_names([*wanted], self._store.runs, settings.space, offered)
        return dict(zip(names, wanted.values(), strict=True))

    @property
    def _steps(self) -> list[Step]:
        stale = max((change.stale_steps for change in self._store.changes), default=0)
        return [step for step in self._store.steps[stale:] if step.memory]

    def _fit(self, seen: int, step: Step | None, is_final: bool = False) -> Evidence:
        """Fit the first ``seen`` results, starting from ``step``, or rebuild that step's fit."""
        key = (seen, is_final)
        if key not in self._fits:
            if len(self._fits) >= _KEPT_MODELS:
                del self._fits[next(iter(self._fits))]
            new_runs, runs_left = seen - step.seen if step else 0, self._runs_left(seen)

            def fit(task: Task) -> Selection:
                return select(
                    replace(task, is_final=is_final, new_runs=new_runs, runs_left=runs_left)
                )

            fitting = _RESTORE if step is not None and step.seen == seen else fit
            self._fits[key] = self._fit_or_last_good(seen, step, fitting, is_final)
        return self._fits[key]

    def _runs_left(self, seen: int) -> float:
        """How many runs the budget allows after the first ``seen`` results, at their mean cost."""
        settings, runs = self._settings, self._store.runs
        charged = [run for run in runs if run.is_charged and run.arrival and run.arrival <= seen]
        mean_cost = settings.spent(charged) / len(charged) if charged else 1
        dropped = sum(run.status == "dropped" for run in runs)
        return settings.budget / mean_cost - (seen - dropped)

    def _fit_or_last_good(
        self, seen: int, step: Step | None, fit: _Fitting, is_final: bool
    ) -> Evidence:
        """The evidence by ``fit``, unless that fails numerically.

        Then it has the parameters of ``step`` on all the runs, or else is that of an earlier step.
        """
        memory = step.memory if step else {}
        seeded = partial(seeded_torch, generator(self._settings.seed, Stream.FIT, seen))
        with fallbacks() as noted, falling_back("the last good fit"), seeded():
            return self._build(seen, memory, fit, is_final)
        with falling_back("the last good fit's own runs"), seeded():
            if any(memory.values()) and fit != _RESTORE:
                evidence = self._build(seen, memory, _RESTORE, is_final)
                return replace(evidence, fallback=noted[-1])
        earlier = next((each for each in reversed(self._steps) if each.seen < seen), None)
        if earlier is None:
            cause = noted[-1].partition(", after ")[2]
            raise NoFit(f"No model can be fitted to these runs yet. Make more. {cause}")
        evidence = self._fit(earlier.seen, earlier)
        said = f"{_STALE}, so the answer rests on the first {len(evidence.y)} results of {seen}."
        notes = [note for note in evidence.notes if not note.text.startswith(_STALE)]
        return replace(evidence, fallback=noted[-1], notes=[Note(said, True, True), *notes])

    def _usable(self, seen: int) -> Usable:
        """Of the first ``seen`` results."""
        if self._screened is None or self._screened[0] != seen:
            finished = [run for run in self._store.runs if run.arrival and run.arrival <= seen]
            self._screened = seen, screen(finished, self._targets(), self._settings, self.standing)
        return self._screened[1]

    def _build(
        self, seen: int, memory: Mapping[str, Any], fit: _Fitting, is_final: bool
    ) -> Evidence:
        names, space, usable = self._targets(), self._settings.space, self._usable(seen)
        given = (
            name for k in (0, -1) for name in usable.runs[k].outputs | usable.runs[k].every_curve
        )
        self._settings.known.require_among({*given, *names, *self._settings.formulas})
        # Among results that one step was the first to see, the order of arrival is chance.
        steps = [step.seen for step in self._store.steps]
        first_seen = np.searchsorted(steps, [run.arrival or 0 for run in usable.runs])
        runs = [usable.runs[k] for k in first_seen.argsort(kind="stable").tolist()]
        X = self.standing.unit(runs)
        outputs = {
            name: np.array([run.outputs.get(name, np.nan) for run in runs]) for name in names
        }
        curves = {
            name: self._curves.fitted(name, runs, self.standing, is_final)
            for name in self._curves.among(names, runs)
        }
        evidence = self._evidence(X, outputs, memory, fit, runs, curves)
        lost = usable.without_result
        lacking = [run for run in usable.finished if run.status == "failed" or run.number in lost]
        if failed := {run.inputs for run in self.within_bounds(lacking)}:
            failed -= {run.inputs for run in runs}
        points = np.unique(space.to_unit(list(failed)), axis=0) if failed else X[:0]
        notes = [*of_outdated(self._store), *usable.notes, *evidence.notes]
        if ground := self.new_ground(usable.finished):
            notes.append(ground.note)
        if fidelities := self._settings.question.fidelities:
            notes += [Note(text, True, True) for text in fidelities.caveats(evidence)]
        return replace(evidence, failed=points, notes=notes)

    def _evidence(
        self,
        X: np.ndarray,
        outputs: dict[str, np.ndarray],
        memory: Mapping[str, Any],
        fit: _Fitting,
        runs: Sequence[Run],
        curves: Mapping[str, FittedCurve],
    ) -> Evidence:
        """``outputs`` are NaN where a run lacks them."""
        settings, emulators = self._settings, {}
        notes: list[Note] = []
        is_outlier, is_suspect = np.zeros((2, len(X)), dtype=bool)
        with torch.enable_grad(), threads_for(len(self.standing.unit(runs, distinct=True))):
            for (name, y), target in zip(
                outputs.items(), settings.plan.outputs.values(), strict=True
            ):
                if settings.formulas.is_exact(name):
                    emulators[name] = self._exact(name)
                    continue
                if name in curves:
                    emulators[name], y[:] = curves[name].guide, curves[name].means
                    notes += curves[name].notes
                    continue
                rows = np.flatnonzero(~np.isnan(y))
                having = runs if len(rows) == len(y) else [runs[k] for k in rows.tolist()]
                data = self._observations(name, X[rows], y[rows], having, notes)
                found = fit(
                    Task(self._config, data, target, Checkpoint.from_plain(memory.get(name)))
                )
                is_noisy = settings.noisy or data.variances is not None
                emulators[name] = Emulator.of(found, is_noisy)
                is_outlier[rows] |= np.isin(data.numbers, found.outliers)
                is_suspect[rows] |= np.isin(data.numbers, found.suspects)
                notes += found.notes
            main = next(iter(outputs))
            if (p := settings.plan.quantile) is not None and not emulators[main].is_exact:
                emulators[main] = quantile_of(emulators[main], p)
                notes += of_extreme_quantile(main, p, len(X))
        is_eligible = self.standing.of(runs) == Place.ALLOWED if runs else np.ones(len(X), bool)
        is_suspect &= is_eligible
        for name, y in outputs.items():
            if (is_missing := np.isnan(y)).any():
                y[is_missing] = emulators[name].median(X[is_missing])
                is_eligible &= ~is_missing
        labels = {name: mean_of(name) if name in curves else name for name in outputs}
        return Evidence(
            settings.space,
            X[~is_outlier],
            {labels[name]: y[~is_outlier] for name, y in outputs.items()},
            {labels[name]: emulator for name, emulator in emulators.items()},
            settings.seed,
            any(emulator.noisy for emulator in emulators.values()),
            selectors=settings.plan.selectors,
            lenses=settings.question.lenses,
            failed=X[:0],
            suspects=X[is_suspect],
            notes=[*notes, *self._of_model()],
            is_eligible=is_eligible[~is_outlier],
            curves={name: each.model for name, each in curves.items()},
        )

    def _observations(
        self, name: str, X: np.ndarray, y: np.ndarray, runs: Sequence[Run], notes: list[Note]
    ) -> Results:
        train_X = torch.tensor(X, dtype=torch.float64, device=self._settings.device)
        numbers = np.array([run.number for run in runs]) if runs else np.arange(len(y)) + 1
        settings = self._settings
        is_aside = name in settings.formulas and name not in settings.plan.outputs
        known = settings.known.of(name, only_by_name=is_aside)
        data = Results(train_X, y, numbers=numbers, name=name, known=known)
        if settings.common_streams and runs:
            data = replace(data, streams=stream_numbers(runs))
        return with_errors(self._with_derivatives(data, runs), runs, self._config, notes)

    def _of_model(self) -> list[Note]:
        config, space = self._config, self._settings.space
        names = [space.varying[k] for k, count in config.categories.items() if count > 2]
        said = [_PLAIN] * config.is_plain
        if names and not config.takes_categories:
            said += [
                f"This model or kernel takes the categories of {quoted(names)} to lie in order."
            ]
        return list(map(Note, said))

    def _with_derivatives(self, data: Results, runs: Sequence[Run]) -> Results:
        full, config = (
            with_derivatives(data, runs, data.name, self._settings.space),
            self._config,
        )
        if full.derivatives is None or config.takes("train_derivatives"):
            return full
        note = f"{config.name} does not use the derivatives of {data.name}."
        warnings.warn(note, SeqDesignWarning, stacklevel=1)
        return data


def memory_of(evidence: Evidence) -> dict[str, Any]:
    """What to store with a step, so that its models can be rebuilt."""
    return {
        name: e.checkpoint.plain() if e.checkpoint else {} for name, e in evidence.emulators.items()
    }


def models_in_words(evidence: Evidence) -> str:
    """Such as "Kriging, matern52, log"; with several outputs, each after its name."""

    def in_words(emulator: Emulator) -> str:
        words = emulator.spec.words()
        if emulator.scale.transform not in ("none", *words):  # A link.
            words.append(emulator.scale.transform)
        return ", ".join([type(unpooled(emulator.model)).__name__, *words])

    said = {
        name: in_words(emulator.of_mean) for name, emulator in evidence.modelled.emulators.items()
    }
    return "; ".join(f"{name}: " * (len(said) > 1) + text for name, text in said.items())
