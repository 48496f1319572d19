"""The runs of all the seeds. They are made on the host, where the simulator is."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from seqdesign._errors import InputError
from seqdesign.bench._lockstep._suiting import NotInLockstep
from seqdesign.problems import Problem
from seqdesign.selection import OutputScale, scale_for
from seqdesign.simulators import Call, Caller
from seqdesign.space import usual_output
from seqdesign.store import derivatives_of, error_column, output_names
from seqdesign.study import Settings, Stream, generator


class Runs:
    """Each seed has made as many as the others.

    Attributes:
        X: ``seeds x n x d`` points on the unit cube, and ``y`` their results.
        is_lost: Whether each seed has had a result that lockstep cannot take. It then goes on with
            made-up ones, and must be run again by itself.
    """

    def __init__(
        self, settings: Settings, problem: Problem, transform: str, seeds: Sequence[int]
    ) -> None:
        space, [(wanted, self._target)] = settings.space, settings.plan.outputs.items()
        self._settings, self._problem, self._transform = settings, problem, transform
        self._caller = Caller(problem, space, wanted or usual_output(space.names))
        self.seeds, self.is_lost = seeds, np.zeros(len(seeds), dtype=bool)
        self.X, self.y = np.empty((len(seeds), 0, space.dim)), np.empty((len(seeds), 0))
        rng = np.random.default_rng(0)
        outputs = self._caller(
            Call(space.nearest_allowed(space.domain.sample(1, rng)[0]), rng)
        ).outputs
        [self.output] = output_names([wanted], [], space, outputs)
        if error_column(self.output) in outputs or any(
            derivatives_of(outputs, self.output, space.names)
        ):
            raise NotInLockstep("the simulator gives derivatives or standard errors")

    def make(self, points: np.ndarray, calls: Sequence[int]) -> None:
        """Run each seed's ``q x d`` points, each of them so many times."""
        space, points = self._settings.space, points.repeat(calls, axis=1)
        inputs = space.nearest_allowed(space.domain.snap(points.reshape(-1, space.dim)))
        y = None
        if self._problem.simulate is None:
            with suppress(Exception):  # Run by run, the ones at fault are found.
                y = np.asarray(self._problem.truth(inputs, self.output), dtype=float)
        if y is None:
            numbers = self.y.shape[1] + 1 + np.arange(points.shape[1])
            rngs = (generator(seed, Stream.RUN, k) for seed in self.seeds for k in numbers.tolist())
            results = map(self._caller, map(Call, inputs, rngs))
            y = np.array([result.outputs.get(self.output, np.nan) for result in results])
        self._add(space.to_unit(inputs).reshape(points.shape), y.reshape(points.shape[:2]))

    def make_up(self, points: np.ndarray, calls: int) -> None:
        """Add ``calls`` runs with invented results at each of ``seeds x q x d`` unit points."""
        points = points.repeat(calls, axis=1)
        self._add(points, self._invented(points))

    def scale(self) -> OutputScale:
        """The output's scale, whose sign, centre and spread are columns with a row for each seed.

        Each row is as that seed's own study would have it.
        """
        if self._transform == "none" and not self.is_lost.any() and np.ptp(self.y, axis=1).all():
            centre = self.y.mean(axis=1, keepdims=True) * (not self._settings.noisy)
            return OutputScale("none", 1.0, centre, self.y.std(axis=1, keepdims=True))
        scales = map(self._scale, range(len(self.seeds)))
        columns = np.array([(own.sign, own.centre, own.spread) for own in scales]).T[..., None]
        return OutputScale(self._transform, *columns)

    def _scale(self, k: int) -> OutputScale:
        if not self.is_lost[k]:
            with suppress(InputError):  # The seed's own study will say what is wrong.
                return self._scale_of(self.y[k])
        self.is_lost[k], self.y[k] = True, self._invented(self.X[k])
        return self._scale_of(self.y[k])

    def _scale_of(self, y: np.ndarray) -> OutputScale:
        levels, noisy = self._target.levels, self._settings.noisy
        return scale_for(y, self._transform, levels, noisy)

    def _add(self, X: np.ndarray, y: np.ndarray) -> None:
        self.X, self.y = np.hstack([self.X, X]), np.hstack([self.y, y])
        self.is_lost |= ~np.isfinite(y).all(axis=1)

    def _invented(self, X: np.ndarray) -> np.ndarray:
        """Of the size and sign of the goal's levels, and unlike from seed to seed."""
        size = max(self._target.levels, key=abs, default=1) or 1
        noise = np.random.default_rng(0).uniform(-0.1, 0.1, X.shape[:-1]) * self._settings.noisy
        return size * (1 + np.sin(9 * X + 7 * X[..., :1, :]).mean(axis=-1) / 2 + noise)
