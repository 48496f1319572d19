"""Plan the trials of a comparison, and run those that are not done yet."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import torch
from joblib import Parallel, delayed

from seqdesign._errors import InputError, quoted, warn, whole_number
from seqdesign.bench._folder import Folder, code_of
from seqdesign.bench._lockstep import Lockstep, NotInLockstep
from seqdesign.bench._results import Comparison, as_table
from seqdesign.bench._strategies import pairings
from seqdesign.bench._trial import DEFAULT, Plugin, Results, Trial, run_trials
from seqdesign.problems import Problem
from seqdesign.simulators import checked_workers, connected
from seqdesign.study import checked_device, progress_bar

Strategies = Sequence[Plugin] | Mapping[str, Plugin | Mapping[str, Any]]


def compare(
    criteria: Strategies,
    problems: Sequence[str | Problem] | Mapping[str, str | Problem],
    seeds: int = 10,
    *,
    budget: float | None = None,
    initial: int | None = None,
    workers: Any = None,
    folder: str | os.PathLike | None = None,
    progress: bool | None = None,
    models: Strategies | None = None,
    device: str | torch.device | None = None,
    lockstep: bool | None = None,
    study_options: Mapping[str, Any] | None = None,
    checkpoints: int | None = None,
) -> Comparison:
    """Run each strategy on each problem from the seeds 0 to ``seeds - 1``.

    For one seed, they all share the starting design and the simulator's random numbers.

    Args:
        criteria: Classes, or registered names with any options as in ``"contour-ei:alpha=1"``.
            ``"default"`` is each goal's own. A mapping gives them labels. A strategy may have
            options of a study too, as ``"sur@batch=4"`` or ``{"criterion": "sur", "batch": 4}``.
        problems: Problems, their registered names, or ``"file.py:name"``. A mapping gives labels.
        models: Given like ``criteria``, as in ``"kriging:kernel='gaussian'"``. Each is paired with
            each criterion, and the tables gain a column ``model``.
        budget: By default each problem's own, or twenty runs an input.
        workers: A number of processes, a Dask client or a Dask scheduler's address. By default a
            process for each processor.
        folder: Where to write the trials as they end, the tables, the plot, and a record of the
            versions and options. Trials that are already there are not run again.
        device: The torch device to compute on.
        lockstep: Whether the seeds of a plain study run as one tensor program. Any other runs in
            turn, with a warning. By default they do if a ``device`` is given, and then by default
            in this process alone.
        study_options: Arguments of `Study` for every strategy, such as ``{"plain": True}``.
        checkpoints: At how many steps to score each trial, the last among them. By default all.
    """
    if not isinstance(study_options or {}, Mapping):
        raise InputError(f"study_options must be a mapping, not {study_options!r}.")
    given = {"budget": budget, "initial": initial, "device": device and str(checked_device(device))}
    shared: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    shared |= study_options or {}
    lockstep = "device" in shared if lockstep is None else lockstep
    is_here = lockstep or checked_device(shared.get("device")).type != "cpu"
    workers = (1 if is_here else -1) if workers is None else checked_workers(workers)
    seeds = whole_number("seeds", seeds)
    checkpoints = None if checkpoints is None else whole_number("checkpoints", checkpoints)
    models = [DEFAULT] if models is None else models
    firsts, codes = _tried([*pairings(criteria, models, problems, shared, checkpoints)], lockstep)
    trials = [replace(first, seed=seed) for first in firsts for seed in range(seeds)]
    store = None if folder is None else Folder(Path(folder))
    if store:
        studies = [_described(first) for first in firsts]
        store.record(trials, codes, seeds=seeds, checkpoints=checkpoints, studies=studies)
    results = _run(trials, store, workers, progress)
    comparison = Comparison(as_table(results[trial.key()] for trial in trials).drop(columns="code"))
    if store:
        store.sum_up(comparison)
    return comparison


def _tried(firsts: list[Trial], lockstep: bool) -> tuple[list[Trial], dict[str, Any]]:
    """The pairings, each tried out so that a misfit is found at once; and their code."""
    tried, codes, in_turn = [], {}, defaultdict(list)
    for trial in firsts:
        study, chunk = trial.study(), None
        study.rehearse()
        try:
            chunk = Lockstep(study, trial.problem).chunk if lockstep else None
        except NotInLockstep as cause:
            label = trial.criterion + f" with {trial.model}" * (trial.model != DEFAULT)
            in_turn[str(cause)].append(f"{label} on {trial.problem_name}")
        code, codes[code] = code_of(trial)
        arguments = {**trial.arguments, "initial": study.initial}
        tried.append(replace(trial, arguments=arguments, code=code, chunk=chunk))
    if in_turn:
        causes = "; ".join(f"{quoted(labels)}, since {cause}" for cause, labels in in_turn.items())
        warn(f"These run in turn, not in lockstep: {causes}.")
    return tried, codes


def _described(trial: Trial) -> dict[str, Any]:
    return {
        "problem": trial.problem_name,
        "criterion": trial.criterion,
        "model": trial.model,
        "arguments": trial.arguments,
        "lockstep": bool(trial.chunk),
        "code": trial.code,
    }


def _run(trials: list[Trial], store: Folder | None, workers: Any, progress: bool | None) -> Results:
    """The folder's results, and those of the trials that it lacks."""
    results = store.results if store else {}
    todo = [trial for trial in trials if trial.key() not in results]
    done, out_of_step = len(trials) - len(todo), 0
    try:
        with progress_bar(len(trials), progress, "trials") as bar:
            bar.show(state := lambda: (done, ""))
            for found, lost in _results(_groups(todo, workers), workers):
                results |= found
                done, out_of_step = done + len(found), out_of_step + lost
                if store:
                    store.save(if_due=True)
                bar.show(state)
    finally:
        if store and todo:
            store.save()
    if out_of_step:
        warn(
            f"{out_of_step} of the trials had a failed run, so they were run in turn, "
            "not in lockstep."
        )
    return results


def _groups(trials: Sequence[Trial], workers: Any) -> list[list[Trial]]:
    """The trials in groups to run together: singly, or as even chunks of a pairing's seeds."""
    groups = []
    for _, same in groupby(trials, lambda trial: trial.key()[:3]):
        seeds, shares = list(same), workers if isinstance(workers, int) and workers > 0 else 1
        size = math.ceil(len(seeds) / max(shares, math.ceil(len(seeds) / (seeds[0].chunk or 1))))
        groups += [seeds[first : first + size] for first in range(0, len(seeds), size)]
    return groups


def _results(groups: Sequence[list[Trial]], workers: Any) -> Iterator[tuple[Results, int]]:
    """What `run_trials` gives for each group, as it ends."""
    if isinstance(workers, int):
        parallel = Parallel(workers, return_as="generator_unordered")
        yield from parallel(delayed(run_trials)(group) for group in groups)
        return
    with connected(workers) as client:
        from distributed import as_completed

        futures = [client.submit(partial(run_trials, group), pure=False) for group in groups]
        yield from (future.result() for future in as_completed(futures, loop=client.loop))
