"""Plan the trials of a comparison, and run those that are not done yet."""

import math
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, product
from pathlib import Path
from typing import Any

import torch
from joblib import Parallel, delayed

from seqdesign._errors import InputError, whole_number
from seqdesign.bench._results import Comparison, as_table, read_rows, replace_file, write_summary
from seqdesign.bench._trial import DEFAULT, KEY, Plugin, Rows, Trial, run_trials
from seqdesign.problems import Problem, get
from seqdesign.simulators import checked_workers, connected
from seqdesign.study import checked_device, progress_bar

_TURN = threading.Lock()
# Each study in lockstep keeps its models in memory, and none is saved until all have ended.
_MOST_IN_LOCKSTEP = 256


def compare(
    criteria: Sequence[Plugin] | Mapping[str, Plugin],
    problems: Sequence[str] | Mapping[str, str | Problem],
    seeds: int = 10,
    *,
    budget: float | None = None,
    initial: int | None = None,
    workers: Any = None,
    folder: str | os.PathLike | None = None,
    progress: bool | None = None,
    models: Sequence[Plugin] | Mapping[str, Plugin] | None = None,
    device: str | torch.device | None = None,
    lockstep: bool | None = None,
) -> Comparison:
    """Run each criterion and model on each problem from the seeds 0 to ``seeds - 1``.

    For one seed, they all share the starting design and the simulator's random numbers.

    Args:
        criteria: Classes, or registered names with any options as in ``"contour-ei:alpha=1"``.
            ``"default"`` is each goal's own. A mapping gives them labels.
        problems: Registered names, or a mapping from labels to names or problems.
        models: Given like ``criteria``, as in ``"kriging:kernel='gaussian'"``. Each is paired with
            each criterion, and the tables gain a column ``model``.
        budget: By default each problem's own, or twenty runs an input.
        workers: A number of processes, a Dask client or a Dask scheduler's address. By default a
            process for each processor.
        folder: Where to write ``runs.csv``, ``table.csv`` and ``convergence.png``. Each trial is
            saved as it ends, and those already there are not run again.
        device: The torch device to compute on.
        lockstep: Whether the seeds of each pairing run side by side, with their fits, scores and
            searches in batches. By default they do if a ``device`` is given, and then by default
            in this process alone.
    """
    models = [DEFAULT] if models is None else models
    lockstep, device = device is not None if lockstep is None else lockstep, checked_device(device)
    trials = _plan(criteria, models, problems, whole_number("seeds", seeds), budget, initial)
    trials = [replace(trial, device=str(device)) for trial in trials]
    is_here = lockstep or device.type != "cpu"
    workers = (1 if is_here else -1) if workers is None else checked_workers(workers)
    store = None if folder is None else Path(folder, "runs.csv")
    rows = [] if store is None else read_rows(store)
    done = {row[: len(KEY)] for row in rows}
    todo = [trial for trial in trials if trial.key() not in done]
    with progress_bar(len(trials), progress, "trials") as bar:
        bar.show(state := lambda: (len(done & {trial.key() for trial in trials}), ""))
        for found in _results(_groups(todo, lockstep, workers), workers):
            rows += [row for own in found for row in own]
            done.update(own[0][: len(KEY)] for own in found)
            if store is not None:
                replace_file(store, as_table(rows))
            bar.show(state)
    order = {trial.key(): rank for rank, trial in enumerate(trials)}
    wanted = [row for row in rows if row[: len(KEY)] in order]
    wanted.sort(key=lambda row: order[row[: len(KEY)]])
    comparison = Comparison(as_table(wanted))
    if store is not None:
        write_summary(comparison, store.parent)
    return comparison


def _groups(trials: Sequence[Trial], lockstep: bool, workers: Any) -> list[list[Trial]]:
    """Those to run together: each by itself, or the seeds of a pairing, shared among workers."""
    groups = []
    for _, same in groupby(trials, lambda trial: trial.key()[:3]):
        seeds, shares = list(same), workers if isinstance(workers, int) and workers > 0 else 1
        size = min(math.ceil(len(seeds) / shares), _MOST_IN_LOCKSTEP) if lockstep else 1
        groups += [seeds[first : first + size] for first in range(0, len(seeds), size)]
    return groups


def _results(groups: Sequence[list[Trial]], workers: Any) -> Iterator[list[Rows]]:
    """The rows of each group's trials, as it ends."""
    if isinstance(workers, int):
        parallel = Parallel(workers, return_as="generator_unordered")
        yield from parallel(delayed(run_trials)(group) for group in groups)
        return
    with connected(workers) as client:
        from distributed import as_completed

        futures = [client.submit(partial(_run_alone, group), pure=False) for group in groups]
        yield from (future.result() for future in as_completed(futures, loop=client.loop))


def _run_alone(trials: Sequence[Trial]) -> list[Rows]:
    """Torch's generator and thread count belong to the process, so its threads take turns."""
    with _TURN:
        return run_trials(trials)


def _plan(
    criteria: Any, models: Any, problems: Any, seeds: int, budget: float | None, initial: int | None
) -> list[Trial]:
    """Every trial. Each pairing is tried out first, so that a misfit is found at once."""
    trials = []
    for problem_name, given in _labelled("problem", problems).items():
        problem = get(given) if isinstance(given, str) else given
        if problem.function is None:
            raise InputError(f'The problem "{problem_name}" has no known truth to compare with.')
        usual = problem.budget or 20 * problem.space.dim
        pairs = product(
            _labelled("criterion", criteria).items(), _labelled("model", models).items()
        )
        for criterion, model in pairs:
            trial = Trial(problem_name, problem, *criterion, *model, 0, budget or usual, initial)
            study = trial.study()
            study.rehearse()
            trials += [replace(trial, seed=seed, initial=study.initial) for seed in range(seeds)]
    return trials


def _labelled(kind: str, given: Any) -> Mapping[str, Any]:
    if isinstance(given, str) or callable(given):
        given = [given]
    if not given:
        raise InputError(f"Name at least one {kind}.")
    if isinstance(given, Mapping):
        return given
    labels = [item if isinstance(item, str) else getattr(item, "__name__", "") for item in given]
    if "" in labels or len(set(labels)) < len(labels):
        raise InputError(f"Each {kind} needs a name of its own. Pass a mapping from labels.")
    return dict(zip(labels, given, strict=True))
