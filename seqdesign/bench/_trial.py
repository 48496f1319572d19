"""One study of a comparison: a strategy on a problem, from a seed."""

import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqdesign._errors import SeqDesignWarning
from seqdesign.analysis import Function
from seqdesign.bench._lockstep import Lockstep, Trace, scored_stages
from seqdesign.problems import Problem
from seqdesign.study import Study

Plugin = str | Callable[..., Any]
Rows = list[tuple[Any, ...]]
# The rows of each trial, by its key.
Results = dict[tuple[Any, ...], Rows]

DEFAULT = "default"
KEY = ["problem", "criterion", "model", "options", "seed", "budget", "initial"]
COLUMNS = [*KEY, "measure", "seconds", "cpu_seconds", "spent", "error", "final", "code"]

# Torch's generator and thread count belong to the process, so a Dask worker's threads take turns.
_TURN = threading.RLock()


@dataclass(frozen=True)
class Trial:
    """A strategy on a problem, from a seed that decides the start and each run's random numbers.

    Attributes:
        criterion: With ``model``, the labels of its strategy.
        arguments: The arguments of its study, but for the space, the goal and the seed.
        options: The arguments that no other part of its key has, in words.
        code: What its folder records of the code that runs it.
        chunk: How many such trials may run in lockstep; None if they run in turn.
    """

    problem_name: str
    problem: Problem
    criterion: str
    model: str
    arguments: Mapping[str, Any]
    options: str
    checkpoints: int | None
    seed: int = 0
    code: str = ""
    chunk: int | None = None

    def study(self) -> Study:
        """The study, not yet run."""
        return Study(self.problem.space, self.problem.goal, seed=self.seed, **self.arguments)

    def key(self) -> tuple[Any, ...]:
        """What tells this trial's rows from another's."""
        names = self.problem_name, self.criterion, self.model, self.options
        return *names, self.seed, self.arguments["budget"], self.arguments["initial"]

    def rows(self, trace: Trace) -> Rows:
        """Rows of `COLUMNS`."""
        measure = self.problem.goal.measure.replace("_", " ")
        same, last = (*self.key(), measure, trace.seconds, trace.cpu_seconds), len(trace.spent) - 1
        stages = enumerate(zip(trace.spent, trace.errors, strict=True))
        return [(*same, spent, error, k == last, self.code) for k, (spent, error) in stages]

    def alone(self) -> Trace:
        """Run its study, and then score the steps."""
        study, began, used = self.study(), time.perf_counter(), time.process_time()
        study.run(self.problem, progress=False)
        seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - used
        goal, history, last = study.goal, study.history, study.evidence
        truth = {name: _remembering(f) for name, f in study.truth(self.problem).items()}
        spent, errors = [], []
        for k in scored_stages(len(history) + 1, self.checkpoints):
            is_past = k < len(history)
            spent.append(float(history.spent(k) if is_past else study.spent))
            errors.append(goal.error((history[k] if is_past else last).asked, truth))
        return Trace(spent, errors, seconds, cpu_seconds)


def run_trials(trials: Sequence[Trial]) -> tuple[Results, int]:
    """Run seeds of one strategy. Returns their results, and how many had to leave lockstep."""
    first = trials[0]
    traces: list[Trace | None] = [None] * len(trials)
    with _TURN, warnings.catch_warnings():
        warnings.simplefilter("ignore", SeqDesignWarning)
        if first.chunk:
            lockstep = Lockstep(first.study(), first.problem)
            traces = lockstep.run([trial.seed for trial in trials], first.checkpoints)
        results = {
            trial.key(): trial.rows(trace or trial.alone())
            for trial, trace in zip(trials, traces, strict=True)
        }
    return results, traces.count(None) if first.chunk else 0


def _remembering(truth: Function) -> Function:
    """Each step is scored at the same points, and a user's function may be slow."""
    last: list[np.ndarray] = []

    def remembered(points: np.ndarray) -> np.ndarray:
        if not last or not np.array_equal(last[0], points):
            last[:] = points.copy(), np.asarray(truth(points))
        return last[1].copy()

    return remembered
