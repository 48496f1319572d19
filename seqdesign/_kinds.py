"""The results that each kind of likelihood can give. This needs no model, and so no torch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from seqdesign._errors import InputError, PluginError, unknown
from seqdesign.registry import entries, is_registered, load


class Support(NamedTuple):
    """A set of results, in words and as a test of an array."""

    words: str
    admits: Callable[[Any], np.ndarray]


SUPPORTS = {
    "real": Support("any number", np.isfinite),
    "non-negative": Support("numbers of zero or more", lambda y: y >= 0),
    "counts": Support("whole numbers, zero or more", lambda y: (y >= 0) & (y == np.round(y))),
    "binary": Support("only 0 and 1", lambda y: (y == 0) | (y == 1)),
}
# The supports of our own likelihoods. To import one would import torch, which takes seconds.
_BUILT_IN = {
    "normal": "real",
    "heavy-tailed": "real",
    "positive": "non-negative",
    "count": "counts",
    "pass-fail": "binary",
}


def support_of(outcome: Any) -> Support:
    """The results that the likelihood of this name can give. An unknown name is refused."""
    if isinstance(outcome, str) and outcome in _BUILT_IN:
        return SUPPORTS[_BUILT_IN[outcome]]
    if not is_registered("likelihood", outcome):
        names = [entry.name for entry in entries("likelihood")]
        raise InputError(unknown("outcome", outcome, [*_BUILT_IN, *names]))
    if (support := getattr(load("likelihood", outcome), "support", "real")) not in SUPPORTS:
        raise PluginError(f'In the likelihood "{outcome}": {unknown("support", support, SUPPORTS)}')
    return SUPPORTS[support]
