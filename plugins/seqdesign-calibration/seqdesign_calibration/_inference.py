"""What one evidence says of the inputs: their posterior, and the region that is not ruled out."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from seqdesign.goals import Evidence
from seqdesign_calibration._comparison import Compared
from seqdesign_calibration._discrepancy import explained
from seqdesign_calibration._likelihood import Likelihood, Posterior
from seqdesign_calibration._measured import Measurement, Settings
from seqdesign_calibration._sampling import log_weight, tempered

_SAMPLE, _CURVE_SAMPLE, _QUICK_SAMPLE, _FITS = 4096, 768, 256, 128
# To choose a run, the effective sample of each stage may be as small as this share.
_ROUGH = 0.25
# To choose runs each error is doubled, in case the model is too sure of what it has ruled out.
# This divides the squares and their counts, and so takes the fourth root of the likelihood.
_CAUTION = np.reshape([4.0, 1.0, 4.0], (3, 1, 1))
# The region is approached through a weight that falls off outside it over this much implausibility.
_SOFT_EDGE = 0.1
# That of a discrepancy which is assumed, as a share of the axis.
_ASSUMED_LENGTH = 0.3


class Inference:
    """The measurements against one evidence. Points are on its unit cube.

    Args:
        assumed: The size of the discrepancy that is allowed for in any case, as a share.
        may_widen: Whether to allow for one that the residuals show.
    """

    def __init__(
        self,
        evidence: Evidence,
        settings: Settings,
        measurements: Sequence[Measurement],
        cutoff: float,
        assumed: float,
        may_widen: bool,
    ) -> None:
        self.settings, self._evidence, self._domain = settings, evidence, evidence.space.domain
        self._cutoff, self._assumed, self._may_widen = cutoff, assumed, may_widen
        names = dict.fromkeys(each.output for each in measurements)
        self._by_output = [[each for each in measurements if each.output == n] for n in names]
        full_size = _CURVE_SAMPLE if evidence.curves else _SAMPLE
        self._size = full_size if evidence.whole.is_final else _QUICK_SAMPLE

    @cached_property
    def fits(self) -> Posterior:
        """A few points that may fit, from which the runs are chosen."""
        rng = self._evidence.step_rng()
        likelihoods = self._stated(self._domain.sample(_FITS, rng))

        def terms(points: np.ndarray) -> np.ndarray:
            return _terms(likelihoods, points) / _CAUTION

        draws, log_mass = tempered(terms, self._domain, _QUICK_SAMPLE, rng, _ROUGH)
        return Posterior(likelihoods, draws[:_FITS], log_mass)

    @property
    def is_off(self) -> bool:
        """Whether the residuals show an error beyond those that were stated or assumed."""
        return self._explained[1] is not None

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior under the errors that the residuals call for."""
        first, (likelihoods, widened) = self._first, self._explained
        if widened and self._may_widen:
            return self._sampled(widened)
        if self._assumed and any(each.output.is_estimated for each in likelihoods):
            return self._sampled(likelihoods)
        return first

    @property
    def likelihoods(self) -> Sequence[Likelihood]:
        """Each output's, with the best estimate of its errors."""
        unwidened, widened = self._explained
        return widened if widened and self._may_widen else unwidened

    def implausibility(self, points: np.ndarray) -> np.ndarray:
        """That of the worst output."""
        return np.max([each.implausibility(points) for each in self.likelihoods], axis=0)

    @cached_property
    def region(self) -> tuple[np.ndarray, float]:
        """Points that are not ruled out, and their share of the space, however small it is."""

        def excess(points: np.ndarray) -> np.ndarray:
            return np.maximum(self.implausibility(points) - self._cutoff, 0)

        def terms(points: np.ndarray) -> np.ndarray:
            return np.array(np.broadcast_arrays(2 * excess(points)[:, None] / _SOFT_EDGE, 1, 0))

        points, log_mass = tempered(terms, self._domain, self._size, self._evidence.rng())
        is_inside = excess(points) == 0
        share = math.exp(log_mass) * float(is_inside.mean())
        # That sample may have missed the part around the fit, which the posterior's has found.
        likelihoods, draws, log_mass = self.posterior
        if len(inside := draws[excess(draws) == 0]):
            shares = np.exp(log_mass - log_weight(_terms(likelihoods, inside))) / len(draws)
            if shares.sum() > 2 * share:
                return inside, min(float(shares.sum()), 1.0)
        return points[is_inside], share

    @cached_property
    def _first(self) -> Posterior:
        return self._sampled(self._stated(self.fits.draws))

    @cached_property
    def _explained(self) -> tuple[list[Likelihood], list[Likelihood] | None]:
        return explained(self._first, self._evidence.X, self._domain)

    def _stated(self, near: np.ndarray) -> list[Likelihood]:
        """An error that was not given starts as the least misfit among the points ``near``."""
        found = []
        for measurements in self._by_output:
            output, noise = Compared(self._evidence, self.settings, measurements, near), 1.0
            if output.is_estimated:
                noise = np.square(output.gaps(near)[0]).mean(axis=1).min() + output.least_noise
            found.append(
                Likelihood(output, noise, self._assumed**2 * output.spectrum(_ASSUMED_LENGTH))
            )
        return found

    def _sampled(self, likelihoods: Sequence[Likelihood]) -> Posterior:
        terms, rng = partial(_terms, likelihoods), self._evidence.rng()
        return Posterior(likelihoods, *tempered(terms, self._domain, self._size, rng))


def _terms(likelihoods: Sequence[Likelihood], points: np.ndarray) -> np.ndarray:
    return np.concatenate([each.terms(points) for each in likelihoods], axis=2)
