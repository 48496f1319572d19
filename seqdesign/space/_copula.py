"""Correlated inputs, as a Gaussian copula that gives the inputs themselves their correlations.

The normal scores then need other correlations, which are solved for (Liu and Der Kiureghian, 1986).
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from seqdesign._errors import InputError, finite_number, quoted, unknown

Pairs = dict[tuple[str, str], float]

# Fine enough for a discrete input, whose values jump.
_SCORES = np.linspace(-7, 7, 1400 + 1)
_EDGES = np.r_[-np.inf, (_SCORES[1:] + _SCORES[:-1]) / 2, np.inf]
_WEIGHTS = np.diff([math.erfc(-edge / math.sqrt(2)) / 2 for edge in _EDGES])
_NEARLY_ONE = 0.9999
# An input whose variance owes more than this share to scores beyond 6 has, in effect, none.
_WILD = 0.02


def checked_pairs(given: Any, names: Sequence[str]) -> Pairs:
    """Correlations by pair of ``names``, each pair in the order of the space."""
    found: Pairs = {}
    for first, second, value in _entries(given):
        for name in (first, second):
            if name not in names:
                raise InputError(f"correlation: {unknown('varying input', name, names)}")
        said = f'The correlation of "{first}" and "{second}"'
        if first == second or not -1 < finite_number(said, value) < 1:
            raise InputError(f"{said} must be of two inputs, and between -1 and 1, not {value}.")
        first, second = sorted((first, second), key=names.index)
        if (earlier := found.setdefault((first, second), float(value))) != value:
            raise InputError(f"{said} is given twice, as {earlier:g} and {value:g}.")
    return {pair: value for pair, value in sorted(found.items()) if value}


def copula_root(
    pairs: Pairs, names: Sequence[str], marginal: Callable[[str, np.ndarray], np.ndarray]
) -> np.ndarray:
    """The Cholesky factor of the correlations of all the inputs' normal scores.

    ``marginal`` gives a named input's values at some standard normal scores.
    """
    matrix = np.eye(len(names))
    for pair, wanted in pairs.items():
        i, j = map(names.index, pair)
        first, second = (_standardised(name, marginal(name, _SCORES)) for name in pair)
        matrix[i, j] = matrix[j, i] = _of_scores(pair, wanted, first, second)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < 1e-9:
        involved = np.compress(np.abs(vectors[:, 0]) > 0.05, names)
        raise InputError(
            f"The correlations among {quoted(involved)} are impossible together: their matrix is "
            "not positive definite. A pair that is left out counts as zero. Weaken some, or give "
            "the missing pairs."
        )
    return np.linalg.cholesky(matrix)


def _entries(given: Any) -> Iterator[tuple[Any, Any, Any]]:
    """A study file has no tuples for keys, so it may nest the names, or list triples."""
    rows = list(given.items()) if isinstance(given, Mapping) else given
    for row in rows if isinstance(rows, list | tuple) else [rows]:
        match row:
            case [first, second, value] | [[first, second], value]:
                yield first, second, value
            case [str() as first, Mapping() as others]:
                yield from ((first, second, value) for second, value in others.items())
            case [str() as both, value] if both.count(",") == 1:
                first, second = map(str.strip, both.split(","))
                yield first, second, value
            case _:
                raise InputError(
                    'correlation gives a number for each pair, as {("a", "b"): 0.6}, or in a study '
                    f'file as [["a", "b", 0.6]]; not {row!r}.'
                )


def _of_scores(
    pair: tuple[str, str], wanted: float, first: np.ndarray, second: np.ndarray
) -> float:
    """The correlation of normal scores that gives two standardised inputs the ``wanted`` one."""

    def correlation(rho: float) -> float:
        scores = rho * _SCORES[:, None] + np.sqrt(1 - rho**2) * _SCORES
        return (_WEIGHTS * first) @ np.interp(scores, _SCORES, second) @ _WEIGHTS

    low, high = correlation(-_NEARLY_ONE), correlation(_NEARLY_ONE)
    if not low < wanted < high:
        raise InputError(
            f"A correlation of {wanted:g} is impossible for {quoted(pair)}: their distributions "
            f"allow only {low:.3f} to {high:.3f}."
        )
    return scipy.optimize.brentq(
        lambda rho: correlation(rho) - wanted, -_NEARLY_ONE, _NEARLY_ONE, xtol=1e-7
    )


def _standardised(name: str, values: np.ndarray) -> np.ndarray:
    values = values - _WEIGHTS @ values
    squares = _WEIGHTS * values**2
    if squares[np.abs(_SCORES) > 6].sum() > _WILD * squares.sum():
        raise InputError(
            f'The tails of "{name}" are too heavy for it to have a correlation. Cut them off with '
            "low and high, or give a sample of the inputs as candidates."
        )
    return values / np.sqrt(squares.sum())
