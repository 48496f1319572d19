"""The probability of failure at each value of one input."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from seqdesign._errors import InputError
from seqdesign.goals._mean_tails import QUICK, Tail
from seqdesign.space import Domain, Given, Space

_POINTS, _MOST_VALUES = 33, 64
# An input with a distribution is followed so many normal scores out.
_REACH = 3.0


def check_by(space: Space, name: str) -> None:
    """Refuse an input that cannot be held while the others vary."""
    space.axis(name)
    if space.dim < 2:
        raise InputError(f'by="{name}" leaves no input to chance. Use a Contour.')
    if space.constraints or space.candidates is not None:
        raise InputError(
            f'by="{name}" needs the distribution of the other inputs at each of its values, which '
            "constraints and candidates do not give. Use distributions and their correlation."
        )


def evenly(space: Space, name: str) -> Domain:
    """The inputs' distribution, with the input ``name`` spread evenly along the fragility curve."""
    if (column := space.axis(name)) not in space.domain.laws:
        return space.domain
    return _given(space.domain, column, lambda own: _REACH * (2 * ndtr(own) - 1))


def fragility_curve(tail: Tail, name: str) -> pd.DataFrame:
    """The input's values, and at each the probability with its 95% bounds."""
    column = (space := tail.evidence.space).axis(name)
    steps = space.domain.steps[column]
    even = np.linspace(1e-12, 1 - 1e-12, 4 * _MOST_VALUES if 0 < steps < _MOST_VALUES else _POINTS)
    scores = _REACH * (2 * even - 1) if column in space.domain.laws else ndtri(even)
    values, groups = np.unique(space.domain.marginal(column, scores).round(9), return_inverse=True)
    middles = np.bincount(groups, scores) / np.bincount(groups)
    domains = (_given(space.domain, column, lambda _, s=s: s) for s in middles)
    found = [replace(tail, domain=domain).measure(2 * QUICK) for domain in domains]
    points = np.full((len(values), space.dim), 0.5)
    points[:, column] = values
    rows = [(value, *bounds) for value, bounds in found]
    table = pd.DataFrame(rows, columns=["value", "lower", "upper"])
    table.insert(0, name, space.table(points)[name], allow_duplicates=True)
    return table


def _given(domain: Domain, column: int, score: Callable[..., np.ndarray]) -> Domain:
    """The distribution with one input's normal score changed. Those that depend on it move too."""
    along = (np.eye(domain.dim) if domain.copula is None else domain.copula)[column]

    def place(z: np.ndarray) -> np.ndarray:
        own = z @ along
        return domain.at_scores(z + (score(own) - own)[..., None] * along)

    return Given(domain, place)
