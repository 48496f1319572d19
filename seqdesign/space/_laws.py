"""SciPy's several kinds of distribution behind the one interface of its frozen ones."""

import copyreg
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from seqdesign._errors import InputError


def as_law(given: Any) -> Any | None:
    """``given`` with ``cdf``, ``sf``, ``ppf``, ``isf`` and ``support``; None if it is no law."""
    if isinstance(given, Truncated) or (hasattr(given, "dist") and hasattr(given, "ppf")):
        return given
    if hasattr(given, "ppf") and (
        isinstance(given, scipy.stats.rv_histogram) or hasattr(given, "xk")
    ):
        return given()
    return _Newer(given) if hasattr(given, "icdf") and not isinstance(given, type) else None


def family_of(law: Any) -> str:
    """Such as "norm"."""
    return law.dist.name if hasattr(law, "dist") else law.family


def is_discrete(law: Any) -> bool:
    return (
        isinstance(law.dist, scipy.stats.rv_discrete) if hasattr(law, "dist") else law.is_discrete
    )


def in_words(law: Any) -> str:
    """As a user would have written it."""
    if hasattr(law, "stated") or not hasattr(law, "dist"):
        return getattr(law, "stated", str(law))
    if isinstance(law.dist, scipy.stats.rv_histogram):
        return "a histogram"
    if hasattr(law.dist, "xk"):
        return "listed values"
    given = [*map(_short, law.args), *(f"{k}={_short(v)}" for k, v in law.kwds.items())]
    return f"{law.dist.name}({', '.join(given)})"


class _Newer:
    """One of ``stats.Normal``, ``stats.truncate``, ``stats.Mixture`` and their kin."""

    def __init__(self, law: Any) -> None:
        self._law, self.family = law, type(law).__name__
        self.is_discrete = any("Discrete" in base.__name__ for base in type(law).__mro__)
        self.cdf, self.sf, self.ppf, self.isf = law.cdf, law.ccdf, law.icdf, law.iccdf
        self.support = law.support
        if self.is_discrete:  # SciPy cannot invert those that it has made from older ones.
            self.ppf, self.isf = self._ppf, self._isf
            self.pmf = law.pmf
        # Copied in the usual way, any normal law would come back as the standard one.
        copyreg.pickle(scipy.stats.Normal, lambda own: (_blank, (type(own),), vars(own)))

    def _ppf(self, p: Any) -> np.ndarray:
        return self._first(lambda k: self.cdf(k) >= p, np.shape(p))

    def _isf(self, p: Any) -> np.ndarray:
        return self._first(lambda k: self.sf(k) <= p, np.shape(p))

    def _first(self, holds: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]) -> Any:
        """The least whole numbers for which something holds, by doubling and then halving."""
        first, last = map(float, self.support())
        low, high = (np.full(shape, np.clip(0.0, first, last)) for _ in range(2))
        for step in 2.0 ** np.arange(53):
            too_high, too_low = holds(low) & (low >= first), ~holds(high) & (high < last)
            if not (too_high | too_low).any():
                break
            low, high = low - step * too_high, np.minimum(high + step * too_low, last)
        while (high - low > 1).any():
            is_past = holds(middle := np.ceil((low + high) / 2)) & (middle >= first)
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        return high

    def __str__(self) -> str:
        return " ".join(str(self._law).split())


class Truncated:
    """A continuous frozen distribution, given that it lies from ``low`` to ``high``."""

    is_discrete = False

    def __init__(self, law: Any, low: float, high: float) -> None:
        self._law, self.family = law, f"truncated {family_of(law)}"
        self._ends = np.clip([low, high], *law.support())
        self._below, self._above = law.cdf(self._ends[0]), law.sf(self._ends[1])
        self._mass = 1 - self._below - self._above
        if not self._mass > 1e-6:
            raise InputError(f"{in_words(law)} is hardly ever from {low:g} to {high:g}.")

    def __repr__(self) -> str:
        return f"{in_words(self._law)} cut off at {self._ends[0]:g} and {self._ends[1]:g}"

    def support(self) -> np.ndarray:
        return self._ends

    def cdf(self, x: Any) -> np.ndarray:
        return np.clip((self._law.cdf(x) - self._below) / self._mass, 0, 1)

    def sf(self, x: Any) -> np.ndarray:
        return np.clip((self._law.sf(x) - self._above) / self._mass, 0, 1)

    def ppf(self, p: Any) -> np.ndarray:
        return np.clip(self._law.ppf(self._below + self._mass * np.asarray(p)), *self._ends)

    def isf(self, p: Any) -> np.ndarray:
        return np.clip(self._law.isf(self._above + self._mass * np.asarray(p)), *self._ends)


def _blank(kind: type) -> Any:
    return object.__new__(kind)


def _short(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
