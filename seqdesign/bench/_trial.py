"""One study of a comparison: a criterion and a model on a problem, from a seed."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqdesign._errors import SeqDesignWarning
from seqdesign.problems import Problem
from seqdesign.registry import with_options
from seqdesign.study import Study, truth_functions

Plugin = str | Callable[..., Any]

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
            criterion_options=options,
            model_options=model_options or None,
        )

    def key(self) -> tuple[Any, ...]:
        """What tells this trial's rows from another's."""
        names = self.problem_name, self.criterion_name, self.model_name
        return *names, self.seed, self.budget, self.initial

    def run(self) -> list[tuple[Any, ...]]:
        """Rows of `COLUMNS`: the error at a few steps on the way, and at the end."""
        study, start = self.study(), time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SeqDesignWarning)
            study.run(self.problem, progress=False)
        seconds, goal, history = time.perf_counter() - start, study.goal, study.history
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


def _split_options(choice: Plugin) -> tuple[Plugin | None, dict[str, Any]]:
    """A criterion or a model, and its options. "default" is the goal's own."""
    if not isinstance(choice, str):
        return choice, {}
    name, options = with_options(choice)
    return None if name == DEFAULT else name, options
