"""The textbook loop, for many seeds at once."""

import math
import time
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from seqdesign.bench._lockstep._fits import Fits
from seqdesign.bench._lockstep._questions import BATCHED_GOALS, BatchedGoal
from seqdesign.bench._lockstep._runs import Runs
from seqdesign.bench._lockstep._suiting import NotInLockstep, obstacles
from seqdesign.models import default_device
from seqdesign.problems import Problem
from seqdesign.search import improve_each, maximise_each
from seqdesign.selection import plain_restarts
from seqdesign.study import (
    Stream,
    Study,
    Suppliers,
    generator,
    seeded_torch,
    starting_designs,
    truth_functions,
)

# The most seeds in a chunk, and the most numbers in its largest arrays: on a processor, and on
# another device.
_ON_A_PROCESSOR, _ON_A_DEVICE = (256, 2**24), (4096, 2**27)
_MOST_INTEGRATED = 1024
# The arguments that a criterion may want as one number for all the members.
_NUMBERS = ("level", "best_f")


class Trace(NamedTuple):
    """One seed's ``errors`` after so many runs, and its share of the time, less the scoring."""

    spent: Sequence[float]
    errors: Sequence[float]
    seconds: float
    cpu_seconds: float


def scored_stages(stages: int, checkpoints: int | None) -> list[int]:
    """Which of a study's fits to score: evenly spaced ones, the last among them."""
    spaced = np.linspace(stages - 1, 0, min(checkpoints or stages, stages))
    return sorted(set(spaced.round().astype(int).tolist()))


class Lockstep:
    """A study's method on a problem. One that cannot run so raises `NotInLockstep`."""

    def __init__(self, study: Study, problem: Problem) -> None:
        settings, criterion, model = study.method
        if settings.workers != 1:
            raise NotInLockstep("the study has workers of its own")
        for cause in obstacles(settings, criterion, model):
            raise NotInLockstep(cause)
        self._settings, self._criterion, self._model = settings, criterion, model
        self._runs = partial(Runs, settings, problem, settings.transform or "none")
        output = self._runs([]).output
        truth = truth_functions(problem, settings.space, [output])[output]
        self._question = partial(
            BATCHED_GOALS[type(settings.goal)], settings.goal, settings.space, truth
        )
        self._calls, self._lowers = settings.replications or 1, False
        with warnings.catch_warnings(), default_device(settings.device):
            warnings.simplefilter("ignore")
            self._rehearse()

    @property
    def chunk(self) -> int:
        """How many seeds to `run` at a time, so that the memory is bounded."""
        settings = self._settings
        seeds, numbers = _ON_A_PROCESSOR if settings.device.type == "cpu" else _ON_A_DEVICE
        points, search = math.ceil(settings.budget / self._calls), settings.search or {}
        listed = settings.space.domain.listed
        sizes = (
            settings.budget,
            4 * points**2,  # A fit holds several matrices.
            max(points, search["num_restarts"]) * _MOST_INTEGRATED,
            search["raw_samples"] if listed is None else len(listed),
            self._question([]).width,
        )
        return int(np.clip(numbers // (max(sizes) * settings.space.dim), 1, seeds))

    def run(self, seeds: Sequence[int], checkpoints: int | None) -> list[Trace | None]:
        """None stands for a seed that lost the fixed form, as by a failed run."""
        settings, began, scoring = self._settings, _clocks(), np.zeros(2)
        runs, question, batches = self._runs(seeds), self._question(seeds), list(self._batches())
        scored = scored_stages(len(batches) + 1, checkpoints)
        spent, errors, fits = [], [], None
        runs.make(starting_designs(settings, seeds), [self._calls] * settings.initial)
        for stage, calls in enumerate([*batches, []]):
            fits = self._fitted(runs, fits)
            if stage in scored:
                scoring -= _clocks()
                with torch.no_grad():
                    errors.append(question.errors(fits))
                spent.append(float(fits.runs))
                scoring += _clocks()
            if calls:
                rngs = [generator(seed, Stream.SEARCH, stage) for seed in seeds]
                with seeded_torch(generator(seeds[0], Stream.FIT, stage)):
                    runs.make(self._chosen(question, fits, calls, rngs).cpu().numpy(), calls)
        seconds, cpu_seconds = (_clocks() - began - scoring) / len(seeds)
        traces = (Trace(spent, own, seconds, cpu_seconds) for own in np.transpose(errors).tolist())
        return [None if lost else trace for trace, lost in zip(traces, runs.is_lost, strict=True)]

    def _batches(self) -> Iterator[list[int]]:
        """For each step, the runs at each of its points."""
        settings = self._settings
        whole, rest = divmod(int(settings.budget) - settings.initial * self._calls, self._calls)
        calls = [self._calls] * whole + [rest] * bool(rest)
        return (calls[k : k + settings.batch] for k in range(0, len(calls), settings.batch))

    def _fitted(self, runs: Runs, before: Fits | None) -> Fits:
        scale = runs.scale()
        X = torch.tensor(runs.X, device=self._settings.device)
        y = X.new_tensor(scale.to_model(runs.y))
        model = self._model.build(X, y.unsqueeze(-1), scale)
        start = before and before.model.snapshot()
        model.refit(start, plain_restarts(start))
        return Fits(model, scale, runs.seeds, y.shape[-1])

    def _chosen(
        self, question: BatchedGoal, fits: Fits, calls: list[int], rngs: list[np.random.Generator]
    ) -> Tensor:
        """Each member's next ``q x d`` points."""
        settings, points, believed = self._settings, fits.X[:, :0], fits
        search, domain = settings.search or {}, settings.space.domain
        for count in calls:
            if points.shape[1] and not self._takes_pending:
                believed = believed.believing(points[:, -1:], self._calls)
            criterion = self._built(self._suppliers(question, believed, points, count))
            taken = torch.cat([fits.X, points], dim=1)
            new = maximise_each(criterion, domain, taken, rngs, search, settings.noisy)
            points = torch.cat([points, new], dim=1)
        if self._criterion.traits.is_joint and len(calls) > 1 and domain.listed is None:
            criterion = self._built(self._suppliers(question, fits, points[:, :0], 1))
            points = improve_each(criterion, points, fits.X, search)
        return points

    @property
    def _takes_pending(self) -> bool:
        return "X_pending" in self._criterion.spec.parameters

    def _suppliers(
        self, question: BatchedGoal, fits: Fits, pending: Tensor, calls: int
    ) -> Suppliers:
        def as_given(name: str, given: Any) -> Any:
            levels = fits.levels(given)
            return (
                levels if name == "levels" else list(levels.T) if np.ndim(given) else levels[:, 0]
            )

        offered = self._criterion.offered
        return {
            **{
                name: supply for name, supply in question.arguments(fits).items() if name in offered
            },
            **{name: partial(as_given, name, v) for name, v in self._criterion.levels.items()},
            "replications": lambda: calls,
            "progress": lambda: self._settings.progress_after(fits.runs),
            "X_pending": lambda: (
                pending.repeat_interleave(self._calls, 1) if pending.numel() else None
            ),
        }

    def _built(self, suppliers: Suppliers) -> Any:
        """If the criterion wants one level for all the members, each is lowered by its own."""
        if self._lowers:
            [name] = {*_NUMBERS} & {*self._criterion.spec.parameters} & suppliers.keys()
            model = suppliers["model"]().lowered(suppliers[name]())
            suppliers = {**suppliers, "model": lambda: model, name: lambda: 0.0}
        with default_device(self._settings.device):
            return self._criterion.build(suppliers)

    def _rehearse(self) -> None:
        """Find a way to build the criterion in which each member scores as it does alone."""
        cause = "gives other scores"
        for self._lowers in (False, True):
            try:
                if self._is_as_alone():
                    return
            except Exception as error:
                cause = cause if self._lowers else f"fails ({type(error).__name__}: {error!s:.200})"
        raise NotInLockstep(f"on a batch of models, the {self._criterion.spec.label} {cause}")

    def _is_as_alone(self) -> bool:
        settings, seeds, rng = self._settings, range(3), np.random.default_rng(0)
        runs = self._runs(seeds)
        runs.make_up(starting_designs(settings, seeds), self._calls)
        fits = self._fitted(runs, None)
        points = fits.tensor(rng.random((5, len(seeds), 1, settings.space.dim)))
        pending = points[0, :, : self._takes_pending and settings.batch > 1] / 2
        suppliers = self._suppliers(self._question(seeds), fits, pending, self._calls)

        def scores(build: Any, X: Tensor) -> Tensor:
            with seeded_torch(np.random.default_rng(0)):
                return build()(X).detach()

        def alone(k: int) -> Tensor:
            X, y = (fits.tensor(v[k]) for v in (runs.X, fits.scale.to_model(runs.y)))
            model = self._model.build(X, y.unsqueeze(-1), fits.scale)
            model.restore({name: values[k] for name, values in fits.model.snapshot().items()})
            own: dict[str, Any] = {
                name: partial(_of_member, supply, k) for name, supply in suppliers.items()
            }
            own |= {"model": lambda: model, "bounds": suppliers["bounds"]}
            return scores(partial(self._criterion.build, own), points[:, k])

        found = scores(partial(self._built, suppliers), points)
        expected = torch.stack([alone(k) for k in seeds], dim=-1)
        size = expected.abs().nan_to_num(0, 0, 0).median().item()
        return found.shape == expected.shape and found.allclose(expected, 1e-4, 1e-4 * size)


def _of_member(supply: Any, k: int) -> Any:
    def own(value: Any) -> Any:
        if isinstance(value, list):
            return [own(each) for each in value]
        if not isinstance(value, Tensor):
            return value
        return value[k] if value.dim() > 1 else value[k].item()

    return own(supply())


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])
