"""The results that each kind of outcome can give."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Results(NamedTuple):
    """In words, and as a test of an array."""

    words: str
    admits: Callable[[Any], np.ndarray]


RESULTS = {
    "normal": Results("any number", np.isfinite),
    "heavy-tailed": Results("any number", np.isfinite),
    "positive": Results("numbers of zero or more", lambda y: y >= 0),
    "count": Results("whole numbers, zero or more", lambda y: (y >= 0) & (y == np.round(y))),
    "pass-fail": Results("only 0 and 1", lambda y: (y == 0) | (y == 1)),
}
