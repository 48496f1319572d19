"""The study: a space, a goal and a budget."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, Self, cast

import cloudpickle
import numpy as np
import pandas as pd
from botorch.models.model import Model

from seqdesign import __version__
from seqdesign._errors import InputError, unknown, warn, whole_number
from seqdesign.analysis import Diagnostics, Function
from seqdesign.config import OPTIONS, Config
from seqdesign.export import plain_study, write_model
from seqdesign.goals import AnswerT, BuiltIn, Evidence, Goal, Question, ScoreT, Surface
from seqdesign.models import falling_back, unpooled
from seqdesign.quantities import CurvePrediction, mean_of
from seqdesign.selection import ModelConfig
from seqdesign.simulators import Command, cancelling, checked_workers
from seqdesign.space import Space
from seqdesign.store import (
    Job,
    Ledger,
    Run,
    Store,
    Told,
    abandon,
    drop,
    inputs_table,
    keep,
    outdated,
    retry,
    runs_table,
    steps_table,
    tell,
)
from seqdesign.study import _revision
from seqdesign.study._criterion import CriterionFactory
from seqdesign.study._curves import FittedCurve, curve_named, names_of_curves
from seqdesign.study._derived import with_formulas
from seqdesign.study._findings import Findings, Integral, Sensitivity, findings
from seqdesign.study._history import History
from seqdesign.study._model_config import model_config
from seqdesign.study._planning import Planner
from seqdesign.study._predictions import (
    asked_about,
    columns_at,
    curve_columns,
    derivative_columns,
    inputs_in,
    predicted_columns,
    probabilities,
    warn_if_lacking,
    warn_if_outside,
)
from seqdesign.study._propagation import propagated
from seqdesign.study._runner import Runner
from seqdesign.study._settings import Settings
from seqdesign.study._truth import true_values, truth_functions
from seqdesign.study._versions import require_one_simulator
from seqdesign.tables import TableLike


class Method(NamedTuple):
    """What decides a study's runs: its settings, its criterion and its model."""

    settings: Settings
    criterion: CriterionFactory
    model: ModelConfig


def _with_options(constructor: Callable[..., None]) -> inspect.Signature:
    """The signature that `help` shows: the options of `Config` in place of the last two names."""
    *own, _, _ = inspect.signature(constructor).parameters.values()
    return inspect.Signature([*own, *inspect.signature(Config).parameters.values()])


class Study(Generic[AnswerT, ScoreT]):
    """Choose runs of a simulator, one after another, to answer ``goal`` within ``budget``.

    Args:
        goal: The question. By default the whole `Surface`.
        budget: The number of simulator calls, replicates and failures included. With
            fidelities, their total cost. Without one, the study only analyses what it is told.
        initial: The number of distinct starting points. By default a third of the budget, but at
            most ten an input.
        seed: Decides every choice. By default it is drawn once, and stored.
        criterion: A registered name or a class. By default the goal's own.
        model: A registered name or a class, which is then never swapped for another. By default
            kriging, stochastic if ``noisy``, with whatever structure the runs call for.
        noisy: Whether runs at one point differ.
        replications: The number of calls at each chosen point. Implies ``noisy``. Without it,
            a noisy study decides for itself.
        batch: The number of points chosen at a time.
        path: The SQLite file where the study is stored, and from which it resumes.
        device: The torch device to compute on.
        workers: Where `run` makes its runs: a number of local processes, a Dask client, or a Dask
            scheduler's address. A free worker gets a new point at once, unless ``batch`` is above
            one: then each batch waits for the last, and the study repeats from its seed.
        timeout: The seconds after which a run is ended, and fails.
        retries: How many more times a point is tried if it fails. Each counts against the budget.
        start: The registered design for the starting points. By default ``"maximin-lhs"``, or
            ``"minimax"`` with candidates or constraints.
        kernel: Fixes the kernel, which is otherwise chosen from the data: a name, or any
            GPyTorch kernel on the unit cube.
        trend: ``"constant"``, ``"linear"`` or ``"quadratic"``; a list of terms, such as
            ``["a", "a * log(b)"]``; or a function of ``x`` that returns the terms.
        trend_prior: ``(mean, covariance)`` of the trend's coefficients, the constant first, in the
            user's units.
        transform: Fixes the output transform: ``"none"``, ``"sqrt"``, ``"log"`` or ``"log1p"``.
        criterion_options: Keyword arguments for the criterion.
        model_options: Keyword arguments for the model.
        output_bounds: ``(low, high)`` that the output cannot pass, with None for an open end; or a
            mapping of those by output. Results at a bound are taken as inequalities.
        missing: Values that stand for no result, such as ``[-9999]``; or a mapping by output.
        rule_out: What the study must not look for by itself: any of ``"sentinels"``, ``"limits"``,
            ``"rounding"``, ``"glitches"``, ``"regimes"`` and ``"blind-spots"``.
        outcome: Fixes the kind of noise, which is otherwise chosen from the data: ``"normal"``,
            ``"pass-fail"``, ``"count"``, ``"positive"`` or ``"heavy-tailed"``; or a mapping by
            output. Implies ``noisy``.
        revise: Whether this space and goal replace those stored at ``path``, if they differ. Every
            run is kept. Otherwise a difference is refused.
        plain: Whether to do only what is asked for: the textbook loop, in which one model is
            fitted at each step, and the criterion chooses every run after the start.
        optimizer_options: Arguments for BoTorch's ``optimize_acqf``, such as ``num_restarts``,
            ``raw_samples`` and ``options``. With these or ``plain``, the search is BoTorch's own.
        formulas: Further quantities, as arithmetic on inputs and outputs, such as
            ``{"cost": "3 * servers"}``. A goal may name them. One of inputs alone is known exactly.
        composite: Whether a formula of outputs is predicted through models of those outputs, or
            modelled directly. By default, cross-validation decides for each formula.
        common_streams: Whether runs may share their random numbers, which shows differences
            sooner. Runs with the same number in the column ``stream`` get the same ``rng``. Implies
            ``noisy``.

    Example:
        >>> study = Study(Space({"x1": (0, 1), "x2": (0, 1)}), Contour(1.5), budget=20)
        >>> study.run(lambda x: x[0] + x[1] + x[0] * x[1]).estimate()
    """

    def __init__(
        self,
        space: Space,
        goal: Goal[AnswerT, ScoreT] | None = None,
        *arguments: Any,
        **options: Any,
    ) -> None:
        for name in options.keys() - OPTIONS:
            raise InputError(unknown("argument", name, OPTIONS))
        config = Config(*arguments, **options)
        self._settings = settings = Settings(space, Surface() if goal is None else goal, config)
        path = None if config.path is None else Path(config.path).absolute()
        self._store = Store(path, partial(_revision.take_up, settings), settings.describe)
        plan = replace(settings.plan, criterion=settings.default_criterion)
        self._criterion = CriterionFactory(
            self.goal.kind, plan, config.criterion, config.criterion_options
        )
        if settings.noisy and self._criterion.traits.needs_own_units:
            settings.transform = settings.transform or "none"
        self._model_config = model_config(settings, settings.transform)
        self._history = History(settings, self._store, self._model_config)
        self._store.on_change = self._history.forget
        self._planner = Planner(settings, self._history, self._criterion)
        self._untried = settings.names_a_part or not self.goal.is_verified
        self._store.refresh()
        if settings.revise and _revision.revisions(settings, self._store):
            with cancelling(self._store):
                _revision.revise(settings, self._store)
        settings.revise = False  # Another process's revision is not undone.

    __init__.__signature__ = _with_options(__init__)  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return (
            f"<Study of {self.goal!r}: {self._store.finished} runs finished, budget {self.budget}>"
        )

    def __getstate__(self) -> tuple[bytes, tuple[Any, ...]]:
        """A copy shares the file at ``path`` if it is there, or else has the runs in memory."""
        records = self._latest.records()
        config = replace(
            self._settings.given,
            budget=self.budget or None,
            seed=self.seed,
            path=self._store.path,
            workers=1,
            revise=False,
        )
        return cloudpickle.dumps((self.space, self.goal, vars(config))), records

    def __setstate__(self, state: tuple[bytes, tuple[Any, ...]]) -> None:
        packed, records = state
        space, goal, options = cloudpickle.loads(packed)
        if options["path"] and not options["path"].exists():
            options["path"] = None
        Study.__init__(self, space, goal, **options)
        if options["path"] is None:
            self._store.restore(records)

    @property
    def space(self) -> Space:
        """The inputs."""
        return self._settings.space

    @property
    def goal(self) -> Goal[AnswerT, ScoreT]:
        """The question."""
        return cast("Goal[AnswerT, ScoreT]", self._settings.goal)

    @property
    def budget(self) -> float:
        """The number of simulator calls allowed. Raise it to go on."""
        return self._settings.budget

    @budget.setter
    def budget(self, budget: float) -> None:
        self._settings.budget = self._settings.checked_budget(budget)

    @property
    def initial(self) -> int:
        """The number of distinct starting points."""
        return self._settings.initial

    @property
    def seed(self) -> int:
        """The seed, also when it was drawn."""
        return self._settings.seed

    @property
    def noisy(self) -> bool:
        """Whether runs at one point differ."""
        return self._settings.noisy

    @property
    def spent(self) -> float:
        """How much of the budget the runs have taken, pending ones included."""
        return self._settings.spent(self._latest.runs)

    @property
    def has_model(self) -> bool:
        """Whether there are results enough for a model, and so for an estimate."""
        return self.history.can_fit()

    @property
    def evidence(self) -> Evidence:
        """The results and their fitted models, from which the goal answers."""
        return self.history.best()

    @property
    def full_evidence(self) -> Evidence:
        """`evidence`, with the formulas that the goal does not need. :meta private:"""
        return self.history.including(self._named(None))

    @property
    def question(self) -> Question:
        """The goal as it is put to the space. :meta private:"""
        return self._settings.question

    @property
    def formulas(self) -> Mapping[str, str]:
        """The text of each formula, by name. Set it to ask the same runs something new."""
        return dict(self._settings.formulas)

    @formulas.setter
    def formulas(self, formulas: Mapping[str, str]) -> None:
        store = self._latest
        given = replace(self._settings.given, formulas=formulas, revise=False)
        _revision.take_up(checked := Settings(self.space, self.goal, given), store)
        self._settings.given, self._settings.formulas = given, checked.formulas
        self._history.forget()

    @property
    def history(self) -> History:
        """The `evidence` at each past step that used a model. Each is rebuilt when indexed.

        :meta private:
        """
        self._store.refresh()
        return self._history

    @property
    def runs(self) -> pd.DataFrame:
        """Every run: its number, inputs, outputs, formulas and status, and why any failed.

        A curve that is long or ragged is left to `results`.
        """
        runs = self._latest.runs
        inputs = self.space.frame([run.inputs for run in runs])
        awaited = [] if any(run.has_results for run in runs) else self._history.output_names()
        runs = with_formulas(runs, self._settings.formulas, self.space)
        return runs_table(runs, inputs, awaited, list(self.formulas))

    def results(self, output: str | None = None) -> dict[int, pd.Series | np.ndarray]:
        """A curve or a field as it was stored, by the number of each run that has it."""
        name = curve_named(output, runs := self._latest.runs, self._settings.plan.outputs)
        return {r.number: r.every_curve[name].as_given() for r in runs if name in r.every_curve}

    @property
    def steps(self) -> pd.DataFrame:
        """A row for each ``run``: what it was ``chosen_by``, its ``model``, and the ``seconds``.

        It was chosen by the criterion, whose name stands there; or by ``"start"``, ``"explore"``,
        ``"check"``, ``"blind-spot"``, ``"last-run"``, ``"new-ground"``, ``"retry"`` or ``"user"``.
        If a fit or a search ever failed numerically, ``fallback`` says what was used instead.
        """
        return steps_table(self._latest)

    @property
    def changes(self) -> pd.DataFrame:
        """Each revision, edit of the simulator, drop, keep and retry, with its time."""
        rows = [(change.time, change.runs, change.text) for change in self._latest.changes]
        return pd.DataFrame(rows, columns=["time", "runs", "change"])

    @property
    def simulator(self) -> str | None:
        """In words, what last made runs; None if all were told. :meta private:"""
        return self._latest.settings.get("simulator")

    @property
    def has_run_a_command(self) -> bool:
        """Whether any of its simulators was a program. :meta private:"""
        return any("command" in each for each in self._store.settings.get("simulators", ()))

    @property
    def outdated(self) -> list[int]:
        """The numbers of the runs from before the simulator changed, until kept or dropped."""
        return [run.number for run in outdated(self._latest)]

    @property
    def model(self) -> Model:
        """The fitted BoTorch model, from the unit cube to the transformed, standardised output."""
        return unpooled(self.evidence.modelled.emulator.output.model)

    @property
    def kernel(self) -> str | None:
        """The kernel in use; None with a model that is not seqdesign's."""
        return self.evidence.modelled.emulator.output.spec.kernel

    @property
    def transform(self) -> str:
        """The output transform in use."""
        return self.evidence.modelled.emulator.output.scale.transform

    @property
    def outcome(self) -> str | None:
        """The kind of noise in use, such as ``"count"``; None if the study is not noisy."""
        if not (evidence := self.evidence.modelled).noisy:
            return None
        return evidence.emulator.output.spec.likelihood

    @property
    def stop_reason(self) -> str | None:
        """Why the study will ask for no more runs, or None if it will."""
        runs = self._latest.runs
        if not self.budget:
            return "The study has no budget. Give it one to choose runs."
        if self._settings.left(runs) < self._settings.cheapest:
            unit = "" if self._settings.counts_cost else " runs"
            return f"The budget of {self.budget:.10g}{unit} is spent."
        if not self._settings.noisy and self._planner.has_run_everywhere(runs):
            return "Every point of the space has been run."
        if self._planner.has_only_scraps(runs):
            return "What is left of the budget pays only for cheap runs, which have said enough."
        if self._history.new_ground(runs):
            return None
        with falling_back("going on"):
            return self._history.stop_reason()
        return None

    def ask(self, n: int | None = None) -> pd.DataFrame:
        """The next ``n`` points (by default ``batch``) as pending runs, with their numbers.

        With ``replications``, each point fills that many rows. A noisy study without it gives
        ``n`` rows, which may share a point, and by default as many as it sees fit.

        There are fewer near the end of the budget, and none once there is a `stop_reason`. They
        are yours to make: `run` leaves them alone.
        """
        return self._table(self._ask(None if n is None else whole_number("n", n), is_asked=True))

    def enqueue(self, points: TableLike) -> pd.DataFrame:
        """Add pending runs at points of your own choice, one for each row, and return them.

        With ``common_streams``, a row that names no ``stream`` gets the first that its point lacks.
        """
        return self._table(self.ledger().enqueue(points))

    def rehearse(self) -> None:
        """Try the model, criterion and goal on made-up results, so that a fault costs no run.

        A study does so before its first run if the user has chosen any part of its method, or if
        its goal is not verified.

        :meta private:
        """
        # Made-up results are numbers, and a goal that is not verified may need its curves.
        may_be_curves = any(target.may_be_curve for target in self._settings.plan.outputs.values())
        if self.goal.is_verified or not may_be_curves:
            self._planner.rehearse()
        self._untried = False

    def tell(
        self,
        results: TableLike,
        *,
        correct: bool = False,
        outside: str = "refuse",
        inputs: str = "told",
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        dry_run: bool = False,
    ) -> Told:
        """Record a table of inputs and outputs, asked for or not: all of it, or none.

        It is a DataFrame or a file. An output that is empty or NA marks a failed run. Rows that the
        study already has are skipped, so telling a table twice does no harm. An output ``y`` may
        have its standard error in ``y_se``.

        Args:
            correct: Replace the results of the runs that the rows name. The old values are kept
                as each run's ``reason``.
            outside: ``"keep"`` takes runs that lie outside the space. They inform the model, and
                are never the answer.
            inputs: Which to store if a row's differ from those asked for, beyond the last digits:
                those ``"told"``, or those ``"asked"``, as when the table only shows them rounded.
            sheet: Which of a workbook's sheets to read, if several have such a table.
            decimal: ``"."`` or ``","``, if a number such as 1.534 could be read in two ways.
            encoding: The file's, such as ``"cp932"``, unless it is Unicode, cp1252 or cp1251.
            dry_run: Only say what would be stored.
        """
        reading = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
        return tell(self.ledger(), results, correct, outside, inputs, dry_run, **reading)

    def abandon(self, runs: int | Iterable[int]) -> None:
        """Give up pending runs, by number, and return their share of the budget.

        Jobs that the study submitted for them are cancelled. A result that comes after all counts.
        """
        with cancelling(self._store):
            abandon(self._store, runs)

    def drop(self, runs: int | Iterable[int]) -> None:
        """Set runs aside, by number, and return their share of the budget.

        They stay in `runs` with their results, but no model uses them. `keep` takes them back.
        """
        with cancelling(self._store):
            drop(self._store, runs)

    def keep(self, runs: int | Iterable[int] | None = None) -> None:
        """Say that runs still hold, though they are `outdated` or were dropped.

        By default they are all the outdated ones.
        """
        with cancelling(self._store):
            keep(self._store, runs)

    def retry(self, runs: int | Iterable[int] | None = None) -> pd.DataFrame:
        """Drop failed runs, by default all, and return new pending ones at the same points.

        So they cost the budget nothing more. The next `run` makes them first. A run whose value
        stands for no result has failed too.
        """
        with cancelling(self._store):
            return self._table(retry(self._store, self.space, runs, self._history.coded()))

    def run(
        self,
        simulator: Callable[..., Any],
        progress: bool | None = None,
        *,
        workers: Any = None,
        only_pending: bool = False,
        take_asked: bool = False,
        on_result: Callable[[Self], object] | None = None,
    ) -> Self:
        """Run pending runs, then new ones until there is a `stop_reason`. Returns the study.

        Each result is stored as it arrives. A run that raises, times out or returns no finite
        number is stored as failed and the study goes on, unless the first five all fail. If the
        simulator has changed, no run is made until the `outdated` ones are kept or dropped.

        Args:
            simulator: A function of ``x``, a 1-D array in input order, or of each input by
                name; and optionally of ``rng`` and ``workdir``. It returns a number or a mapping of
                outputs. See also `seqdesign.simulators`.
            progress: Whether to show a bar, or in a log a line for each result. By default, only in
                a terminal or a notebook.
            workers: In place of the study's own.
            only_pending: Whether to stop after the pending runs.
            take_asked: Whether to make the pending runs that `ask` handed out too.
            on_result: Is given the study whenever results have come. See `report.LivePage`.
        """
        workers = self._settings.workers if workers is None else checked_workers(workers)
        if not self.budget:
            raise InputError(str(self.stop_reason))
        ask: Callable[[], list[Run]] = list if only_pending else self._ask
        runner = Runner(self._settings, self._store, self._history, simulator)
        with getattr(on_result, "watching", nullcontext)(self):
            runner.run(ask, workers, progress, lambda: on_result and on_result(self), take_asked)
        return self

    def prepare(self, command: Command, n: int | None = None) -> pd.DataFrame:
        """Write the folders of the next ``n`` runs, for a queue of your own, and list them.

        Each ``workdir`` has a script ``run.sh``, which makes the run and then writes the file
        ``exit-status``. Pending runs that have no folder come first, and then those of `ask`.
        """
        runner = Runner(self._settings, self._store, self._history, command, is_handed_off=True)
        runs = runner.prepare(self._ask, None if n is None else whole_number("n", n))
        table, folders = self._table(runs), [str(self._store.folder_of(run)) for run in runs]
        table.insert(1, "workdir", folders, allow_duplicates=True)
        return table

    def collect(self, command: Command) -> pd.DataFrame:
        """Store what is new in the runs' folders, and return those rows of `runs`.

        A prepared run is read once it has an ``exit-status``. A failed one is read again, and so is
        every run after a change of the command's patterns. It is safe to repeat.
        """
        runner = Runner(self._settings, self._store, self._history, command, is_handed_off=True)
        rows = [run.number - 1 for run in runner.collect()]
        runner.judge.warn_of_results()
        return self.runs.iloc[rows].reset_index(drop=True)

    def predict(
        self,
        points: TableLike,
        quantiles: float | Sequence[float] = (),
        *,
        outputs: str | Sequence[str] | None = None,
        derivatives: bool = False,
    ) -> pd.DataFrame:
        """The output at ``points``, with its standard deviation and 95% bounds, in its own units.

        Under a transform the prediction is the median, so it agrees with the contours. A noisy
        study predicts the mean, and adds the standard deviation of one run as ``_noise_sd``. If
        its goal is about a quantile, that is added as ``_quantile``, with bounds of its own.

        A table without the environment's columns gets what the goal is about: the mean over the
        environment, or the goal's quantile with the mean beside it as ``_mean``.

        Args:
            quantiles: Probabilities, for a noisy study. For 0.95, the column ``y_q0.95`` gives the
                value that one run stays below 95% of the time.
            outputs: Any of the stored outputs, formulas and curves, each modelled on demand. A
                curve has columns for each place. By default, the goal's outputs and the formulas.
            derivatives: Whether to add columns such as ``dy/dload``, with errors and bounds, for
                each continuous input.
        """
        found = [self._warned(name) for name in self._named(outputs)]
        evidence = self.history.including(each.name for each in found)
        unit, evidence = asked_about(points, evidence, self.question)
        warn_if_outside(unit, evidence.space)
        for each in found if outputs is not None and not evidence.parent else ():
            warn_if_lacking(unit, each.evidence.whole, each.name)
        names = [each.output for each in found]
        of_numbers = partial(predicted_columns, names=names, quantiles=quantiles)
        columns = columns_at(evidence, unit, of_numbers)
        for curve in (each.name for each in found if each.name in evidence.curves):
            columns |= curve_columns(evidence, unit, curve, is_named=outputs is not None)
        columns |= derivative_columns(evidence, unit, names) if derivatives else {}
        return pd.DataFrame(columns, points.index if isinstance(points, pd.DataFrame) else None)

    def curves(self, points: TableLike, output: str | None = None) -> CurvePrediction:
        """A curve or a field at ``points``, with its 95% band, whether or not the goal is about it.

        By default it is the goal's curve, or the only one.
        """
        unit, fitted = self.space.unit_points(points), self.history.curve(output)
        for note in fitted.notes:
            if note.is_loud:
                warn(note.text)
        warn_if_outside(unit, self.space)
        found, dated = fitted.model.predict(unit), fitted.model.dated
        end = None if found.end is None else dated(found.end)
        return replace(found, axis=dated(found.axis), end=end)

    def fitted_curves(self) -> list[FittedCurve]:
        """The fitted model of every curve that can be modelled. :meta private:"""
        found = []
        for name in names_of_curves(self._latest.runs):
            try:
                found.append(self._history.curve(name))
            except InputError as error:
                warn(f"{name} is left out. {error}")
        return found

    def export(self, path: str | os.PathLike, outputs: str | Sequence[str] | None = None) -> Path:
        """Write the fitted model as one Python file that needs only NumPy, and return its path.

        The file's ``predict(X)`` returns a dict with the columns that `predict` gives for
        ``outputs``, and its ``curves(X)`` one with the arrays of `curves`. A plugin's model, or a
        kernel or trend that is a function of your own, cannot be exported.
        """
        found = [self.findings(name) for name in self._named(outputs)]
        whole = self.history.including(each.name for each in found)
        evidence = replace(
            whole,
            emulators={each.output: whole.emulators[each.output] for each in found},
            curves={each.name: each.curve for each in found if each.curve},
        )
        answer, curves = self.estimate(), self.fitted_curves()
        about = {
            "inputs": self.space.in_words(),
            "outputs": list(evidence.emulators),
            **({"curves": [curve.name for curve in curves]} if curves else {}),
            "answer": answer.summary,
            "caveats": list(answer.caveats),
            "runs": len(evidence.y),
            "seqdesign": __version__,
        }
        doubts = [cause for each in found for cause in each.doubts()]
        doubts += [note.text for curve in curves for note in curve.notes if note.is_grave]
        said = {"about": about, "warnings": list(dict.fromkeys(doubts))}
        return write_model(said | plain_study(evidence, {c.name: c.model for c in curves}), path)

    def estimate(self) -> AnswerT:
        """The goal's answer, as a frozen dataclass with a ``summary`` and ``caveats``."""
        return cast(AnswerT, self.history.verdict().answer)

    def diagnostics(self, output: str | None = None) -> Diagnostics:
        """How well each point is predicted from the others, and whether to trust the answer.

        ``output`` may be any stored output, formula or curve, here and in the four methods below.
        Those and `predict` are about the whole surface, and warn by themselves if that should not
        be trusted.
        """
        modelled = self.evidence.modelled
        output = output or modelled.curve_of(modelled.output) or modelled.output
        return self.history.verdict().diagnostics(self.findings(output))

    def integral(self, output: str | None = None) -> Integral:
        """The output's mean under the inputs' distributions, with its error."""
        return self._warned(output).integral()

    def propagate(
        self,
        output: str | None = None,
        sample: TableLike | None = None,
        quantiles: float | Sequence[float] = (0.025, 0.5, 0.975),
        *,
        of: str = "run",
    ) -> pd.DataFrame:
        """The output's ``mean``, ``sd`` and quantiles, such as ``q0.025``, when the inputs vary.

        They include the model's error, whose own size is ``model_sd``. A number has one row, and
        a curve one for each place.

        Args:
            sample: A table of equally likely points. Inputs that it lacks, and by default all, are
                drawn from the answer's ``posterior`` if it has one, or else from their own
                distributions. A design, such as an answer's ``point``, also gets its scatter.
            of: In a noisy study, ``"run"`` for one run with its noise, or ``"mean"`` without.
        """
        if of not in ("run", "mean"):
            raise InputError(f'of must be "run" or "mean", not {of!r}.')
        chances, found = probabilities(quantiles), self._warned(output)
        is_of_runs = of == "run" and self.noisy and found.response.quantity.noisy
        return propagated(found, sample, self._posterior, self._environment, chances, is_of_runs)

    def sensitivity(self, output: str | None = None) -> Sensitivity:
        """Each input's first-order and total Sobol' index, with 95% intervals.

        Dependent inputs get the indices that are defined for them, and Shapley effects. A curve
        gets them for the whole, and ``along`` it.
        """
        return self._warned(output).sensitivity

    def effect(self, *inputs: str, output: str | None = None) -> pd.DataFrame:
        """One input's main effect, or two inputs' interaction, on a grid; columns as `predict`."""
        return self._warned(output).effect(inputs)

    def score(self, truth: Callable[..., Any]) -> ScoreT:
        """How far the answer is from that of a known ``truth``, as a frozen dataclass.

        ``truth`` is a test problem, a `Table`, or a function of ``x`` that is cheap enough to
        call a few hundred thousand times.
        """
        return self.goal.score(self.evidence.asked, self.truth(truth))

    def truth(self, truth: Callable[..., Any]) -> Mapping[str, Function]:
        """What the goal is about, by a known ``truth``. :meta private:"""
        asked = self.evidence.outputs, self._settings.question.run_quantile, self._settings.formulas
        found = truth_functions(truth, self.space, *asked)
        for name, model in self.evidence.curves.items():
            found[mean_of(name)] = partial(true_values, truth, self.space, name, model)
        return self.question.truth(found, self.evidence)

    def convergence(self, steps: int = 40) -> pd.DataFrame:
        """The goal's measures of progress at up to ``steps`` past steps, indexed by runs so far."""
        history, rows = self.history.asked(), {}
        shown = np.linspace(len(history) - 1, 0, min(whole_number("steps", steps), len(history)))
        for k in np.unique(shown.round().astype(int)).tolist():
            before = history[k - 1] if k else None
            rows[self._history.results_seen(k)] = self.goal.progress(history[k], before)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("runs")

    @property
    def method(self) -> Method:
        """How the study chooses its runs, for a loop other than its own. :meta private:"""
        return Method(self._settings, self._criterion, self._model_config)

    def ledger(self) -> Ledger:
        """The `Ledger` through which the study's runs are changed. :meta private:"""
        settings = self._settings
        return Ledger(self._store, self._history.standing, settings, [*settings.plan.outputs])

    @property
    def _latest(self) -> Store:
        """The store, with whatever other processes have written to it."""
        self._store.refresh()
        return self._store

    def findings(self, output: str | None = None) -> Findings:
        """The analysis of any output, formula or curve, by default the goal's. :meta private:"""
        if not isinstance(output, str | None):
            raise InputError(f'Name one output, such as "drift", and not {output!r}.')
        return findings(self.history.about(output), output)

    def inputs_in(self, table: TableLike, **reading: str | None) -> pd.DataFrame:
        """The inputs that a table has, for `predict` or `propagate`. :meta private:"""
        return inputs_in(table, self.space, self._environment, **reading)

    @property
    def _environment(self) -> Sequence[str]:
        return self.question.environment.names if self.question.environment else ()

    def _posterior(self) -> pd.DataFrame | None:
        """Draws of the inputs, if the answer has any. No built-in one has, and some are slow."""
        answer = None if isinstance(self.goal, BuiltIn) else self.estimate()
        return (
            drawn if isinstance(drawn := getattr(answer, "posterior", None), pd.DataFrame) else None
        )

    def _warned(self, output: str | None) -> Findings:
        """`findings`, after a warning of its doubts, and of what the answer's caveats leave out."""
        found, said = self.findings(output), self.evidence.notes
        unsaid = [note.text for note in found.evidence.notes if note.is_loud and note not in said]
        for cause in dict.fromkeys([*found.doubts(), *unsaid]):
            warn(cause)
        return found

    def _named(self, outputs: str | Sequence[str] | None) -> list[str]:
        """The argument ``outputs``: by default, those of the goal and then the formulas."""
        evidence = self.evidence
        usual = [evidence.curve_of(name) or name for name in [*evidence.emulators, *self.formulas]]
        if outputs is None:
            return [name for name in dict.fromkeys(usual) if self._history.can_model(name)]
        is_several = isinstance(outputs, Iterable) and not isinstance(outputs, str)
        if not (named := list(outputs) if is_several else [cast(str, outputs)]):
            raise InputError("outputs is empty. Name an output, or leave it out for the goal's.")
        return named

    def _ask(self, count: int | None = None, is_asked: bool = False) -> list[Run]:
        if self.stop_reason:
            return []
        require_one_simulator(self._store)
        if self._untried and not self._history.can_fit():
            self.rehearse()
        # Planning takes long, so it is done without the lock, and again only if another has asked.
        store = self._store
        known = len(store.runs), len(store.steps)
        runs, step = self._planner.plan(store, count)
        with store.changing():
            if known != (len(store.runs), len(store.steps)):
                runs, step = self._planner.plan(store, count)
            if is_asked:
                runs = [replace(run, job=Job("", store.version)) for run in runs]
            store.save(runs, step)
        return runs

    def _table(self, runs: Sequence[Run]) -> pd.DataFrame:
        inputs = self.space.frame([run.inputs for run in runs])
        return inputs_table(runs, inputs, self._settings.common_streams)
