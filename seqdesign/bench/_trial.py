"""One study of a comparison: a criterion and a model on a problem, from a seed."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from seqdesign._errors import SeqDesignWarning
from seqdesign.models import in_lockstep
from seqdesign.problems import Problem
from seqdesign.registry import with_options
from seqdesign.study import Study, checked_device, truth_functions

Plugin = str | Callable[..., Any]
Rows = list[tuple[Any, ...]]

DEFAULT = "default"
KEY = ["problem", "criterion", "model", "seed", "budget", "initial"]
COLUMNS = [*KEY, "measure", "seconds", "spent", "error", "final"]

_CHECKPOINTS = 6


@dataclass(frozen=True)
class Trial:
    """The seed decides the start and each run's random numbers, whatever the criterion."""

    problem_name: str
    problem: Problem
    criterion_name: str
    criterion: Plugin
    model_name: str
    model: Plugin
    seed: int
    budget: float
    initial: int | None
    device: str | None = None

    def study(self) -> Study:
        """The study, not yet run."""
        criterion, options = _split_options(self.criterion)
        model, model_options = _split_options(self.model)
        space, goal, noisy = self.problem.space, self.problem.goal, self.problem.noisy
        return Study(
            space,
            goal,
            self.budget,
            self.initial,
            self.seed,
            criterion,
            model,
            noisy=noisy,
            device=self.device,
            criterion_options=options,
            model_options=model_options or None,
        )

    def key(self) -> tuple[Any, ...]:
        """What tells this trial's rows from another's."""
        names = self.problem_name, self.criterion_name, self.model_name
        return *names, self.seed, self.budget, self.initial

    def rows(self, study: Study, seconds: float) -> Rows:
        """Rows of `COLUMNS` for its study: the error at a few steps on the way, and at the end."""
        goal, history = study.goal, study.history
        steps = np.linspace(0, len(history), _CHECKPOINTS, endpoint=False).astype(int)
        stages = [*(history[k] for k in np.unique(steps) if k < len(history)), study.evidence]
        truth = truth_functions(
            self.problem,
            study.space,
            stages[-1].outputs,
            goal.plan(study.space, study.noisy).quantile,
        )
        measures = goal.measure.replace("_", " "), seconds
        costs = goal.plan(study.space, study.noisy).costs
        return [
            (
                *self.key(),
                *measures,
                costs(e.X).sum() if costs else float(len(e.X)),
                goal.error(e, truth),
                e is stages[-1],
            )
            for e in stages
        ]


def run_trials(trials: Sequence[Trial]) -> list[Rows]:
    """Run one trial, or several in lockstep, which then share their seconds equally."""
    studies, start = [trial.study() for trial in trials], time.perf_counter()
    jobs = [partial(s.run, t.problem, progress=False) for t, s in zip(trials, studies, strict=True)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeqDesignWarning)
        if len(jobs) > 1:
            in_lockstep(jobs, checked_device(trials[0].device))
        else:
            jobs[0]()
    seconds = (time.perf_counter() - start) / len(trials)
    return [trial.rows(study, seconds) for trial, study in zip(trials, studies, strict=True)]


def _split_options(choice: Plugin) -> tuple[Plugin | None, dict[str, Any]]:
    """A criterion or a model, and its options. "default" is the goal's own."""
    if not isinstance(choice, str):
        return choice, {}
    name, options = with_options(choice)
    return None if name == DEFAULT else name, options
