"""The scrap at a design: the share of runs that break any specification.

All that is left to chance is a row of standard normal *scores*: one for each input, and then one
for the noise of each noisy output. The same rows serve every design, as common random numbers.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from seqdesign.analysis import RARE, Measured, Population, tail_population
from seqdesign.goals._failure import crash_score, sides_of
from seqdesign.goals._limits import Limits
from seqdesign.goals._mean_tails import FailureTail, affordable
from seqdesign.goals._run_tails import RunFailureTail
from seqdesign.quantities import Event, Evidence, Quantity, RunProbabilities
from seqdesign.space import Domain, Environment, Given, Real

# A sample that is so many times smaller shows how often specifications are broken together, and
# measures those that are broken less than this share as often as the worst.
_SMALLER, _MINOR = 8, 0.5
# The error of the noise's correlations is found from so many resamples of the runs.
_RESAMPLES, _DRAWS = 20, 1000
# An output of a noisy study has no noise of its own if that is below this share of its spread.
_SILENT = 1e-4
# A normal score stops here, so that one of certainty can still be averaged.
_SURE = 1e3


class Breakdown(NamedTuple):
    """A design's ``scrap``; and by specification, the probability of ``breaking`` it.

    Attributes:
        shares: Each one's share of the scrap. A run that breaks several is split evenly among them.
        unknown: The probability of inputs at which runs give no result.
    """

    scrap: Measured
    breaking: list[Measured]
    shares: np.ndarray
    unknown: float


@dataclass(frozen=True)
class Scrap:
    """The runs that break any of ``limits``, as the ``evidence`` of all the inputs predicts them.

    Attributes:
        environment: What parts the inputs. None if they are all chosen, or none is.
        is_chosen: Whether there is a design to choose. If not, a design is an empty row.
    """

    evidence: Evidence
    limits: Limits
    environment: Environment | None
    is_chosen: bool

    def inputs_at(self, design: np.ndarray) -> Domain:
        """The distribution of the inputs at one design."""
        whole = self.evidence.space.domain
        return Given(whole, partial(self._points, design[None])) if self.is_chosen else whole

    def _points(self, designs: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The inputs of runs, for each design in turn at each row of scores."""
        whole = self.evidence.space.domain
        if self.environment:
            chance = self.environment.chance.domain
            draws = chance.at_scores(scores[:, : chance.dim])
            return self.environment.points(designs[:, None], draws).reshape(-1, whole.dim)
        if self.is_chosen:
            return designs.repeat(len(scores), axis=0)
        return whole.at_scores(scores[:, : whole.dim])

    def event(self, names: Iterable[str]) -> Event:
        """The event that the mean of any of these outputs is outside its specification."""
        by_name = dict(zip(self.limits.ends, self.limits.met(self.evidence).intervals, strict=True))
        return Event([by_name[name] for name in names], needs_all=False, is_outside=True)

    def tail(self, name: str, design: np.ndarray) -> FailureTail | RunFailureTail:
        """The runs at a design that break one specification. It takes no run to have failed."""
        evidence, domain = self._without_failed_runs, self.inputs_at(design)
        if name not in self.noisy:
            return FailureTail(evidence, domain, self.event([name]))
        sides = sides_of(*self.limits.ends[name])
        return RunFailureTail(evidence, domain, evidence.emulators[name], sides)

    def affordable(self, size: int) -> int:
        """``size``, or fewer points if the outputs are slow to predict."""
        return affordable(size, self.event(self.limits.ends), self.evidence.space.domain)

    @cached_property
    def noisy(self) -> list[str]:
        """The outputs whose noise counts. A standard error in a study without noise does not."""
        runs = self.evidence.whole
        return [
            name
            for name, each in runs.emulators.items()
            if runs.has_noise
            and each.noisy
            and each.run_sd(runs.some_points()).max() > _SILENT * runs.outputs[name].std()
        ]

    @cached_property
    def _without_failed_runs(self) -> Evidence:
        return replace(self.evidence, failed=self.evidence.failed[:0])

    @cached_property
    def scores(self) -> Domain:
        """The domain whose points are the rows of scores themselves."""
        count = self.evidence.space.dim + len(self.noisy)
        return Given(Domain([Real(0, 1)] * count), lambda z: z)

    @cached_property
    def ways(self) -> list[tuple[str | None, int, float]]:
        """Each way to be scrap: an output, 1 for above or -1 for below, and the level.

        A noisy output's level is in the user's units, and another's on its model's scale. Where
        runs tend to fail, that is one more way, without a name, since no design should go there.
        """
        found = list[tuple[str | None, int, float]]()
        for name, ends in self.limits.ends.items():
            own = ends if name in self.noisy else self.event([name]).intervals[0][1:]
            found += [(name, *side) for side in sides_of(*own)]
        if len(self.evidence.failed) and self.evidence.whole.crashes.test:
            found.append((None, 1, 0.0))
        return found

    def margins(self, designs: np.ndarray, scores: np.ndarray, surprise: float = 0) -> np.ndarray:
        """``ways x designs x rows``, positive where a run is scrap in that way.

        Args:
            surprise: By so many of its errors, each output lies farther out than predicted.
        """
        found = self._without_noise(self.ways, designs, scores, surprise)
        return found + self._noise(self.ways, scores, self._noise_factor)[:, None]

    def population(self, design: np.ndarray, size: int, rng: np.random.Generator) -> Population:
        """About ``size`` weighted rows of scores, which reach the design's scrap, however rare."""
        plain = Population.of(self.scores, size, rng)
        if (self.margins(design[None], plain.points[:512]) > 0).any(axis=0).mean() >= RARE:
            return plain

        def margin(way: tuple, scores: np.ndarray) -> np.ndarray:
            noise = self._noise([way], scores, self._noise_factor)
            return (self._without_noise([way], design[None], scores) + noise).ravel()

        return tail_population([partial(margin, way) for way in self.ways], self.scores, size, rng)

    def breakdown(self, design: np.ndarray, size: int) -> Breakdown:
        """The scrap at a design, from fresh samples of about ``size`` points.

        Each specification's own tail is measured, and weighted by the share of it that is its own
        (Karp and Luby, 1983). Their errors are added up, which is safe however they are related.
        """
        size, rng = self.affordable(size) // 2, np.random.default_rng([self.evidence.seed, size])
        sample = self.population(design, size // _SMALLER, rng)
        broken_with, weights = self._broken(design, sample.points), sample.weights
        broken = broken_with(self._noise_factor)
        is_minor = broken @ weights < _MINOR * (broken @ weights).max()
        breaking = [
            self.tail(name, design).measure(size // _SMALLER if minor else size)
            for name, minor in zip(self.limits.ends, is_minor, strict=True)
        ]
        value, low, high = np.array([(value, *ends) for value, ends in breaking]).T
        own = _own_shares(broken, weights)
        errors = sample.sampling_errors(broken.any(axis=0) - own @ broken, _DRAWS, rng)
        if len(self.noisy) > 1:
            resampled = rng.choice(self._residuals, (_RESAMPLES, len(self._residuals)))
            others = [_own_shares(broken_with(_factor(runs)), weights) for runs in resampled]
            errors += np.std(others @ value) * rng.standard_normal(_DRAWS)
        scrap, error = np.clip(own @ value, value.max(), 1), np.quantile(np.abs(errors), 0.95)
        least = np.maximum(scrap - np.hypot((value - low).sum(), error), low.max())
        most = np.minimum(scrap + np.hypot((high - value).sum(), error), high.sum())
        # Where runs give no result, the interval allows for either side.
        unknown = weights * self.evidence.may_fail(self._points(design[None], sample.points))
        counted = unknown @ broken.any(axis=0)
        ends = np.clip([least - counted, most + unknown.sum() - counted], 0, 1).tolist()
        shares = own * value / max(own @ value, 1e-300)
        return Breakdown((float(scrap), tuple(ends)), breaking, shares, float(unknown.sum()))

    def _broken(self, design: np.ndarray, scores: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """From a `_factor` of the noise to whether each specification is broken at each row."""
        margins = self._without_noise(self.ways, design[None], scores)[:, 0]
        is_of = np.array([[way[0] == name for way in self.ways] for name in self.limits.ends])
        return lambda factor: is_of @ (margins + self._noise(self.ways, scores, factor) > 0)

    def _without_noise(
        self, ways: Sequence[tuple], designs: np.ndarray, scores: np.ndarray, surprise: float = 0
    ) -> np.ndarray:
        """`margins` of the median run. A noisy output's are normal scores."""
        points, found, moments = self._points(designs, scores), [], {}
        for name, sign, level in ways:
            quantity = self._quantities[name]
            if name in self.noisy:
                each = RunProbabilities(quantity, points, sign).scores(level, surprise)
                found.append(each.clip(-_SURE, _SURE))
                continue
            if name not in moments:
                moments[name] = quantity.moments(points) if surprise else (quantity.mean(points), 0)
            mean, sd = moments[name]
            found.append(sign * (mean - level) + surprise * np.nan_to_num(sd))
        return np.reshape(found, (len(ways), len(designs), len(scores)))

    def _noise(self, ways: Sequence[tuple], scores: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """What the noise adds to the margins of ``ways x rows``."""
        signs = [[sign * (name == each) for each in self.noisy] for name, sign, _ in ways]
        return signs @ factor @ scores[:, self.evidence.space.dim :].T

    @cached_property
    def _quantities(self) -> dict[str | None, Quantity]:
        emulators = self.evidence.emulators
        names = {name for name, _, _ in self.ways}
        return {n: emulators[n] if n else crash_score(self.evidence) for n in names}

    @cached_property
    def _residuals(self) -> np.ndarray:
        """``runs x noisy outputs``: the noise of each, in its own standard deviations."""
        runs = self.evidence.whole
        each = ((runs.outputs[name], runs.emulators[name]) for name in self.noisy)
        return np.column_stack([(y - q(runs.X)) / (q.run_sd(runs.X) + 1e-300) for y, q in each])

    @cached_property
    def _noise_factor(self) -> np.ndarray:
        return _factor(self._residuals) if len(self.noisy) > 1 else np.eye(len(self.noisy))


def _factor(residuals: np.ndarray) -> np.ndarray:
    """The square root of the correlation matrix of a Gaussian copula, fitted to these rows."""
    scores = ndtri(rankdata(residuals, axis=0) / (len(residuals) + 1))
    covariance = scores.T @ scores + 1e-9 * np.eye(scores.shape[1])
    sd = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def _own_shares(broken: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each specification, the mean over the rows that break it of one over all they break."""
    split = broken / np.maximum(broken.sum(axis=0), 1)
    return (split @ weights + 1e-300) / (broken @ weights + 1e-300)
