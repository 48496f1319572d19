"""What a study knows now, and what it knew at each step."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from seqdesign._errors import InputError, PluginError, SeqDesignError, unknown
from seqdesign._limits import MAX_MODELLED_VALUES, within_limit
from seqdesign.goals import Evidence
from seqdesign.models import fallbacks, falling_back, unpooled
from seqdesign.quantities import Output, mean_of
from seqdesign.search import untaken
from seqdesign.selection import (
    ModelConfig,
    Note,
    Selection,
    Target,
    Task,
    select,
)
from seqdesign.store import Place, Run, Standing, Step, Store, output_names
from seqdesign.study._curves import Curves, FittedCurve, curve_named, names_of_curves
from seqdesign.study._modeller import Fitting, Modeller
from seqdesign.study._new_ground import NewGround, new_ground
from seqdesign.study._randomness import Stream, generator, seeded_torch
from seqdesign.study._routes import Fitted
from seqdesign.study._settings import Settings
from seqdesign.study._usable import Usable, screen
from seqdesign.study._verdict import Verdict
from seqdesign.study._versions import of_outdated
from seqdesign.tables import without_curves

_KEPT_MODELS = 8
_STALE = "The last fit failed numerically"

_RESTORE: Fitting = partial(select, optimise=False)


class NoFit(SeqDesignError, ArithmeticError):
    """Every fit so far has failed numerically. The study has no answer yet, but can go on."""


class History(Sequence[Evidence]):
    """The evidence at each step that used a model, rebuilt from the store when indexed.

    A fit depends only on the stored runs and the last stored step. So looking at a study does not
    change it, and a resumed study picks the points that an unbroken one would.
    """

    def __init__(self, settings: Settings, store: Store, config: ModelConfig) -> None:
        self._settings, self._store, self._config = settings, store, config
        self._fits: dict[tuple[int, bool], Evidence] = {}
        self._screened: dict[tuple[int, str | None], Usable] = {}
        self.standing, self._curves = Standing(settings.space), Curves(settings)
        self._modeller = Modeller(settings, config, self.standing, self._curves)

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, index: int) -> Evidence:  # type: ignore[override]
        step = self._steps[index]
        return self._fit(step.seen, step)

    def asked(self, last: Callable[[], Evidence] | None = None) -> Sequence[Evidence]:
        """The steps as the goal sees them; and then the present, if ``last`` gives that."""
        steps = [step for step in self._steps if not last or step.seen < self._store.arrivals]
        past: list[Callable[[], Evidence]] = [partial(self._fit, step.seen, step) for step in steps]
        return _AsAsked([*past, last] if last else past)

    def stop_reason(self) -> str | None:
        """The goal's reason to stop, once the start is over, if the full fit bears it out.

        No study stops while an odd result awaits a check.
        """
        settings, reason = self._settings, self._settings.goal.stop_reason
        start = settings.initial * max(settings.replications or 1, 1 + settings.decides_calls)
        if self._store.finished < start or not self.can_fit() or not reason(self.asked(self.now)):
            return None
        return None if len(self.best().suspects) else reason(self.asked(self.best))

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
        self._screened.clear()
        self._curves.forget()

    def can_fit(self) -> bool:
        """Whether each output has results at enough distinct points: two, or more for a trend."""
        runs = self._usable(self._store.arrivals).runs
        return all(self._modeller.can_fit(name, runs) for name in self._targets())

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

    def verdict(self) -> Verdict:
        """The goal's answer from `best`, with its caveats."""
        return self.best().once(self._verdict)

    def _verdict(self, evidence: Evidence) -> Verdict:
        return Verdict(self._settings.goal, self._settings.plan, evidence)

    def made_up(self, X: np.ndarray) -> Evidence:
        """The evidence of invented results at ``X``, of the size and sign of the goal's levels."""
        settings, targets = self._settings, self._targets()
        shape = 1 + np.sin(3 * X + np.arange(X.shape[1])).mean(axis=1) / 2
        sizes = {name: max(t.levels, key=abs, default=1) or 1 for name, t in targets.items()}
        outputs = {
            name: settings.known.possible(name, size * shape) for name, size in sizes.items()
        }
        runs = [
            Run(
                k + 1,
                tuple(settings.space.nearest_allowed(x).tolist()),
                outputs={n: y[k] for n, y in outputs.items()},
            )
            for k, x in enumerate(X)
        ]
        try:
            return self._modeller.evidence(runs, targets, {}, select, is_final=False)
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

    def can_model(self, output: str) -> bool:
        """Whether an output is known exactly, or has results at enough distinct points."""
        runs = self._usable(self._store.arrivals, output).runs
        return self._settings.formulas.is_exact(output) or self._modeller.can_fit(output, runs)

    def about(self, output: str | None) -> Evidence:
        """The evidence of any output, formula or curve: `best`, or else that of it alone."""
        best = self.best()
        if output is None or output in best.emulators or output in best.curves:
            return best
        if output not in (fitted := best.once(_other_outputs)):
            fitted[output] = self._aside(output, best)
        return fitted[output]

    def including(self, outputs: Iterable[str]) -> Evidence:
        """`best`, with the ``emulators`` and ``curves`` of these outputs too."""
        best, key = self.best(), tuple(outputs)
        if key not in (joined := best.once(_other_outputs)):
            parts = [best, *map(self.about, key)]
            emulators = {name: q for part in parts for name, q in part.emulators.items()}
            curves = {name: model for part in parts for name, model in part.curves.items()}
            is_same = len(emulators) == len(best.emulators)
            joined[key] = best if is_same else replace(best, emulators=emulators, curves=curves)
        return joined[key]

    def curve(self, name: str | None) -> FittedCurve:
        """The model of a curve, whether or not the goal is about it. By default of the only one."""
        name = curve_named(name, self._store.runs, self._settings.plan.outputs)
        runs = self._usable(self._store.arrivals, name).runs
        return self._curves.fitted(name, runs, self.standing, True)

    def _aside(self, name: str, best: Evidence) -> Evidence:
        """The evidence of one output that the goal is not about, screened and fitted in full."""
        settings, seen = self._settings, self._store.arrivals
        if not self.can_model(name):
            known = [*settings.formulas, *_names_of_outputs(self._store.runs)]
            if name not in known:
                raise InputError(unknown("output", name, known))
            raise InputError(
                f'Too few points have given "{name}" for a model. See its column in the runs, and '
                "make more where it has a value."
            )
        usable = self._usable(seen, name)
        runs, curves = usable.runs, {}
        if any(name in run.outputs for run in runs):
            y = np.array([run.outputs.get(name, np.nan) for run in runs])
            with seeded_torch(generator(settings.seed, Stream.FIT, seen)):
                in_full = partial(_select, is_final=True)
                fit = self._modeller.fitted(name, runs, in_full, is_final=True)
        else:
            curve = self.curve(name)
            y, fit = curve.means, Fitted(curve.guide, curve.notes)
            name, curves = mean_of(name), {name: curve.model}
        having = {run.number for run in compress(runs, ~np.isnan(y))}
        lacking = [run for run in usable.finished if run.number not in having]
        is_kept = ~np.isnan(y) & ~np.isin([run.number for run in runs], fit.outliers)
        kept = list(compress(runs, is_kept))
        evidence = replace(
            best,
            X=self.standing.unit(kept),
            outputs={name: y[is_kept]},
            emulators={name: fit.quantity},
            is_eligible=self.standing.of(kept) == Place.ALLOWED,
            notes=fit.notes,
            curves=curves,
        )
        return self._annotated(evidence, usable, kept, lacking)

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
            fit = partial(_select, is_final=is_final, new_runs=new_runs, runs_left=runs_left)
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
        self, seen: int, step: Step | None, fit: Fitting, is_final: bool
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

    def _usable(self, seen: int, aside: str | None = None) -> Usable:
        """The first ``seen`` results, screened for the goal's outputs and any one ``aside``."""
        if (key := (seen, aside)) not in self._screened:
            if aside in (targets := self._targets()):
                return self._usable(seen)
            targets |= {} if aside is None else {aside: Target()}
            finished = [run for run in self._store.runs if run.arrival and run.arrival <= seen]
            self._screened = {k: kept for k, kept in self._screened.items() if k[0] == seen}
            self._screened[key] = screen(finished, targets, self._settings, self.standing)
        return self._screened[key]

    def _build(
        self, seen: int, memory: Mapping[str, Any], fit: Fitting, is_final: bool
    ) -> Evidence:
        """The evidence of the first ``seen`` results, with its failed points and all its notes."""
        settings, targets, usable = self._settings, self._targets(), self._usable(seen)
        given = (n for k in (0, -1) for n in usable.runs[k].outputs | usable.runs[k].every_curve)
        settings.known.require_among({*given, *targets, *settings.formulas})
        # Among results that one step was the first to see, the order of arrival is chance.
        steps = [step.seen for step in self._store.steps]
        first_seen = np.searchsorted(steps, [run.arrival or 0 for run in usable.runs])
        runs = [usable.runs[k] for k in first_seen.argsort(kind="stable").tolist()]
        evidence = self._modeller.evidence(runs, targets, memory, fit, is_final)
        lost = usable.without_result
        lacking = [run for run in usable.finished if run.status == "failed" or run.number in lost]
        return self._annotated(evidence, usable, runs, lacking)

    def _annotated(
        self, evidence: Evidence, usable: Usable, runs: Sequence[Run], lacking: Sequence[Run]
    ) -> Evidence:
        """The evidence of ``runs``, with the points that are ``lacking`` results, and all notes."""
        failed = np.unique(self.standing.unit(self.within_bounds(lacking)), axis=0)
        notes = [*of_outdated(self._store), *usable.notes, *evidence.notes]
        if ground := self.new_ground(usable.finished):
            notes.append(ground.note)
        if fidelities := self._settings.question.fidelities:
            notes += [Note(text, True, True) for text in fidelities.caveats(evidence)]
        failed = untaken(failed, self.standing.unit(runs)) if lacking else failed
        return replace(evidence, failed=failed, notes=notes)


class _AsAsked(Sequence[Evidence]):
    """Evidence as the goal sees it, which is built only when indexed."""

    def __init__(self, builders: Sequence[Callable[[], Evidence]]) -> None:
        self._builders = builders

    def __len__(self) -> int:
        return len(self._builders)

    def __getitem__(self, index: int) -> Evidence:  # type: ignore[override]
        return self._builders[index]().asked


def _other_outputs(best: Evidence) -> dict[str | tuple[str, ...], Evidence]:
    """Where `History.about` and `History.including` keep what they make from this evidence."""
    return {}


def _names_of_outputs(runs: Sequence[Run]) -> list[str]:
    """The numbers and the curves that any of the runs has given."""
    numbers = dict.fromkeys(name for run in runs for name in run.outputs)
    return [*without_curves(numbers), *names_of_curves(runs)]


def _select(task: Task, **changes: Any) -> Selection:
    return select(replace(task, **changes))


def memory_of(evidence: Evidence) -> dict[str, Any]:
    """What to store with a step, so that its models can be rebuilt."""
    each = {name: quantity.output.checkpoint for name, quantity in evidence.emulators.items()}
    return {name: checkpoint.plain() if checkpoint else {} for name, checkpoint in each.items()}


def models_in_words(evidence: Evidence) -> str:
    """Such as "Kriging, matern52, log"; with several outputs, each after its name."""

    def in_words(output: Output) -> str:
        words = output.spec.words()
        if output.scale.transform not in ("none", *words):  # A link.
            words.append(output.scale.transform)
        return ", ".join([type(unpooled(output.model)).__name__, *words])

    said = {name: in_words(each.output) for name, each in evidence.modelled.emulators.items()}
    return "; ".join(f"{name}: " * (len(said) > 1) + text for name, text in said.items())
