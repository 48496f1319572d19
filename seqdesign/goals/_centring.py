"""Design centring: the search for the design with the least scrap.

A count of a sample's scrap has no slope, so each margin is blurred by a normal kernel, and drawn
towards its mean so that its variance stays the same (West, 1993). That is exact for a normal
margin, and still has a slope where the whole sample passes, or fails.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp

from seqdesign.analysis import Function, Population, least, least_within, nearby
from seqdesign.goals._mean_tails import FULL, FailureTail, Tail
from seqdesign.goals._scrap import Scrap
from seqdesign.space import Space

# The rows of scores by which designs are screened, a step descends, and the answer does.
_SCREENED, _ROUGH, _FINE = 64, 256, 2048
# A descent ends at a gain in the log odds of this over the number of rows.
_SETTLED = 4.0
# A model's error at a design is judged at so many rows.
_ERROR_ROWS = 4
# A search starts from so many designs for each control, and from those of the last runs.
_SAMPLE, _RECENT, _NEARBY = 8, 8, 8
# So many of those pass the screening.
_KEPT = 4
# In standard deviations of a margin, the widest blur. It narrows until it holds so many rows.
_WIDEST, _BLURRED = 0.6, 96
# On the model's scale, the blur of a margin that chance does not move.
_SHARPEST = 1e-4
# This share of the runs goes to the design that is best if the models are so many errors off.
_EXPLORED, _OPTIMISM = 0.4, 2.0


class Centring(Scrap):
    """The search for the least `Scrap`, and the choice of where the next run should tell of it."""

    @property
    def controls(self) -> Space:
        """The space of designs, if there is one to choose."""
        return self.environment.controls if self.environment else self.evidence.space

    @cached_property
    def best(self) -> np.ndarray:
        """The best design. For an answer it allows for the models' errors, and samples finely."""
        if not self.is_chosen:
            return np.empty(0)
        is_final, rng = self.evidence.is_final, self.evidence.step_rng()
        rough = Population.of(self.scores, _ROUGH, rng)
        pool = self._pool(3 if is_final else 1)
        screened = pool[np.argsort(self._odds(pool, self._screen))[: _KEPT * (1 + 2 * is_final)]]
        design = self._descended(screened, rough, 1 + is_final)
        if not is_final:
            return design
        return self._descended(design[None], self._fine_sample(design, rng), 1)

    @cached_property
    def tail_in_turn(self) -> Tail:
        """The tail that the next run should pin down, at the best design or at a hopeful one."""
        explores, turn = self.evidence.step_rng().spawn(1)[0].random(2)
        design = self._hopeful() if self.is_chosen and explores < _EXPLORED else self.best
        if not self.evidence.has_noise:
            return FailureTail(self.evidence, self.inputs_at(design), self.event(self.limits.ends))
        # With noise, one output is learnt at a time. A probability's error goes as its root.
        names = [*self.evidence.modelled.emulators]
        by_name = self.profile(design[None], self._screen)
        odds = np.ravel([by_name[name] for name in names])
        ends = np.cumsum(np.exp(-np.abs(odds).clip(max=8) / 2))
        return self.tail(names[ends.searchsorted(turn * ends[-1])], design)

    def profile(
        self, designs: np.ndarray, sample: Population | None = None
    ) -> dict[str | None, np.ndarray]:
        """The designs' log odds of scrap, under None; and of breaking each specification."""
        sample = sample or self._drawn
        margins, names = self.margins(designs, sample.points), [way[0] for way in self.ways]
        rows = {name: [each == name for each in names] for name in self.limits.ends}
        each = {None: margins} | {name: margins[own] for name, own in rows.items()}
        return {name: _log_odds(own, sample.weights, _blur_for(own)) for name, own in each.items()}

    @cached_property
    def _drawn(self) -> Population:
        return self._fine_sample(self.best, self.evidence.rng())

    def _fine_sample(self, design: np.ndarray, rng: np.random.Generator) -> Population:
        return self.population(design, max(_FINE * self.affordable(FULL) // FULL, 2 * _ROUGH), rng)

    @cached_property
    def _screen(self) -> Population:
        return Population.even(self.scores.sample(_SCREENED, self.evidence.step_rng()))

    def _pool(self, times: int) -> np.ndarray:
        """The designs of the last runs, their mean, which is free of most scatter, and a sample."""
        domain, recent = self.controls.domain, self.evidence.X[-times * _RECENT :]
        recent = self.environment.designs(recent) if self.environment else recent
        sample = domain.sample(times * _SAMPLE * min(domain.dim, 8), self.evidence.step_rng())
        return np.vstack([domain.snap(np.vstack([recent, recent.mean(axis=0)])), sample])

    def _hopeful(self) -> np.ndarray:
        near = nearby(self.best[None], _NEARBY, self.controls.domain, self.evidence.step_rng())
        pool = np.vstack([self.best, near, self._pool(1)])
        margins = self.margins(pool, self._screen.points) - _OPTIMISM * self._errors(pool)
        return pool[_log_odds(margins, self._screen.weights).argmin()]

    def _errors(self, designs: np.ndarray) -> np.ndarray:
        """``ways x designs x 1``: the models' usual standard deviation in each margin."""
        rows = self._screen.points[:_ERROR_ROWS]
        shifts = self.margins(designs, rows, 1) - self.margins(designs, rows)
        return np.sqrt(np.square(shifts).mean(axis=-1, keepdims=True))

    def _odds(self, designs: np.ndarray, sample: Population) -> np.ndarray:
        """The log odds of scrap. For an answer, the models' errors count as more scatter."""
        margins = self.margins(designs, sample.points)
        errors = self._errors(designs) if self.evidence.is_final else 0.0
        return _log_odds(margins, sample.weights, _blur_for(margins), errors)

    def _descended(self, pool: np.ndarray, sample: Population, tries: int) -> np.ndarray:
        rows, weights, domain = sample.points, sample.weights, self.controls.domain

        def near(design: np.ndarray) -> Function:
            """`_odds` as a column, which is smooth since the blur and the errors stay as here."""
            blur = _blur_for(self.margins(design[None], rows))
            errors = self._errors(design[None]) if self.evidence.is_final else 0.0
            return lambda x: _log_odds(self.margins(x, rows), weights, blur, errors)[:, None]

        found = least_within(
            lambda x: self._odds(x, sample)[:, None],
            near,
            domain,
            pool,
            tries,
            _SETTLED / len(rows),
        ).point
        if len(pool) == 1 or not (domain.constraints and domain.constraints.tests):
            return found
        # A descent cannot follow the edge of a constraint that only says yes or no.
        f = near(found)
        return least(lambda x: f(x)[:, 0], domain, found[None], self.evidence.step_rng(), 1)[0]


def _blur_for(margins: np.ndarray) -> np.ndarray:
    """For ``ways x designs x rows``: a blur that is no wider than it needs to hold enough rows."""
    reach = np.quantile(np.abs(margins), min(_BLURRED / margins.shape[-1], 1), -1, keepdims=True)
    return np.minimum(reach / (margins.std(axis=-1, keepdims=True) + 1e-300), _WIDEST)


def _log_odds(
    margins: np.ndarray, weights: np.ndarray, blur: Any = _WIDEST, errors: Any = 0.0
) -> np.ndarray:
    """The log odds of scrap at each design, from the margins of ``ways x designs x rows``.

    Args:
        blur: The kernel's standard deviation, in those of each margin.
        errors: The models' standard deviation in each margin.
    """
    mean = np.average(margins, -1, weights, keepdims=True)
    variance = np.average(np.square(margins - mean), -1, weights, keepdims=True)
    width = np.sqrt(blur**2 * variance + errors**2 + _SHARPEST**2)
    z = (mean + np.sqrt(1 - blur**2) * (margins - mean)) / width
    passes = log_ndtr(-z).sum(axis=0)
    # Far from every limit, the complement underflows, and the nearest limit stands for it.
    breaks = np.where(passes < -1e-12, np.log(1e-300 - np.expm1(passes)), log_ndtr(z.max(axis=0)))
    return logsumexp(breaks, -1, weights) - logsumexp(passes, -1, weights)
