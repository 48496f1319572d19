"""Go on after a numerical failure, such as a singular matrix, and note what was done instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import torch
from botorch.exceptions import errors
from linear_operator.utils.errors import NanError, NotPSDError

from seqdesign._errors import InputError

_FAILURES = (
    *(ArithmeticError, np.linalg.LinAlgError, torch.linalg.LinAlgError, NanError, NotPSDError),
    *(errors.ModelFittingError, errors.CandidateGenerationError, errors.OptimizationGradientError),
)
# SciPy and torch refuse such values with a plain ValueError or RuntimeError.
_NOT_FINITE = re.compile(r"\b(nans?|infs?|finite|singular|definite)\b", re.IGNORECASE)

_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


@contextmanager
def falling_back(on: str) -> Iterator[None]:
    """End the block at a numerical failure. The code after it then does what ``on`` names."""
    try:
        yield
    except (ValueError, RuntimeError, *_FAILURES) as error:
        is_numerical = isinstance(error, _FAILURES) or _NOT_FINITE.search(str(error))
        if isinstance(error, InputError) or not is_numerical:
            raise
        if (noted := _noted.get()) is not None:
            noted.append(f"{on}, after {type(error).__name__}: {' '.join(str(error).split()):.200}")


@contextmanager
def fallbacks() -> Iterator[list[str]]:
    """A list that gets a line each time that `falling_back` ends a block within this one."""
    token = _noted.set(noted := list[str]())
    try:
        yield noted
    finally:
        _noted.reset(token)


def are_fallbacks_noted() -> bool:
    """Whether this is within `fallbacks`, so that a user can see what was passed over."""
    return _noted.get() is not None
