"""SciPy's several kinds of distribution behind the one interface of its frozen ones."""

import copyreg
from functools import partial
from typing import Any

import numpy as np
import scipy

from seqdesign._errors import InputError


def as_law(given: Any) -> Any | None:
    """``given`` with ``cdf``, ``sf``, ``ppf``, ``isf`` and ``support``; None if it is no law."""
    if isinstance(given, Truncated) or (hasattr(given, "dist") and hasattr(given, "ppf")):
        return given
    if hasattr(given, "ppf"):  # A histogram or a table has no parameters left to freeze.
        is_whole = isinstance(given, scipy.stats.rv_histogram) or hasattr(given, "xk")
        return given() if is_whole else None
    return _Newer(given) if hasattr(given, "icdf") and not isinstance(given, type) else None


def family_of(law: Any) -> str:
    """The name of a law's family, such as "norm"."""
    return law.dist.name if hasattr(law, "dist") else law.family


def is_discrete(law: Any) -> bool:
    if hasattr(law, "dist"):
        return isinstance(law.dist, scipy.stats.rv_discrete)
    return law.is_discrete


def is_table(law: Any) -> bool:
    """Whether a law is given by a table of values, ``dist.xk``, and probabilities, ``dist.pk``."""
    return hasattr(law, "dist") and hasattr(law.dist, "xk")


def in_words(law: Any) -> str:
    """A law as a user would have written it."""
    if hasattr(law, "stated") or not hasattr(law, "dist"):
        return getattr(law, "stated", str(law))
    if isinstance(law.dist, scipy.stats.rv_histogram):
        return "a histogram"
    if is_table(law):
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
        if self.is_discrete:  # SciPy's default method fails on those made from older laws.
            self.ppf = partial(law.icdf, method="inversion")
            self.isf = partial(law.iccdf, method="inversion")
            self.pmf = law.pmf
        # Copied in the usual way, any normal law would come back as the standard one.
        copyreg.pickle(scipy.stats.Normal, lambda own: (_blank, (type(own),), vars(own)))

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
