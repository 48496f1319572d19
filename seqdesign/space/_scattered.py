"""An input that is chosen, and then built with an error."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from seqdesign.space._distribution import REACH, Distribution
from seqdesign.space._inputs import Input, Real
from seqdesign.space._stated import error_law

# Runs may go this many normal scores of the error beyond the range: past a tail of 1e-6.
_BUILT_REACH = 5.0
_SCORES = np.linspace(-REACH, REACH, 1401)
# On a log scale, nothing is built below this share of the lowest chosen value.
_SMALLEST = 0.01


class Scattered(Input):
    """An input with scatter. Its axis holds the values as built, and ``nominal`` those to choose.

    As a law, it is that of the built values when every choice is as likely as another.
    """

    def __init__(self, given: Real) -> None:
        self.nominal, self.scatter, self.log = (
            replace(given, scatter=None),
            given.scatter,
            given.log,
        )
        law, self._is_share = error_law(given.scatter)
        self._error = Distribution(law)
        self._errors = self._error._quantile(_SCORES)
        ends = self.built(np.array([[given.low], [given.high]]), np.array([-1, 1]) * _BUILT_REACH)
        self.low, self.high = float(ends.min()), float(ends.max())

    def __repr__(self) -> str:
        return f"{self.nominal!r}"[:-1] + f", scatter={self._scatter_in_words})"

    def built(self, chosen: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The values whose errors have these standard normal scores."""
        found = chosen + np.interp(scores, _SCORES, self._errors) * (abs(chosen) ** self._is_share)
        return np.maximum(found, _SMALLEST * self.nominal.low) if self.log else found

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, *self._quantiles)

    def snap(self, unit: np.ndarray) -> np.ndarray:
        return unit

    @cached_property
    def _quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        middles = (np.arange(128) + 0.5) / 128
        built = self.built(self.nominal._from_unit(middles)[:, None], scipy.special.ndtri(middles))
        scores = scipy.special.ndtri((np.arange(built.size) + 0.5) / built.size)
        return np.r_[-REACH, scores, REACH], np.r_[0, np.sort(self._to_unit(built), None), 1]

    @property
    def _scatter_in_words(self) -> str:
        return str(self.scatter if np.isscalar(self.scatter) else self._error)

    def _describe(self) -> dict[str, Any]:
        error = {**self._error._describe(), "is_share": self._is_share}
        return {**self.nominal._describe(), "kind": "scattered", "scatter": error}

    def _in_words(self) -> str:
        return f"{self.nominal._in_words()}, built with a scatter of {self._scatter_in_words}"
