"""Keep thread pools from slowing small problems down."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

# Below this many points, waking a second thread costs more than it saves.
_THREADS_PAY_FROM = 300


@contextmanager
def threads_for(points: int) -> Iterator[None]:
    """Use torch's threads only for a large model, and SciPy's never; restore both afterwards.

    SciPy's BLAS threads spin between the optimiser's calls, and would starve torch's.
    """
    threads = torch.get_num_threads()
    narrowed = threads > 1 and points < _THREADS_PAY_FROM
    with _blas().limit(limits=1):
        if narrowed:
            torch.set_num_threads(1)
        try:
            yield
        finally:
            if narrowed:
                torch.set_num_threads(threads)


@cache
def _blas() -> ThreadpoolController:
    """The BLAS libraries of NumPy and SciPy. Finding them is slow, so it is done once."""
    return ThreadpoolController().select(user_api="blas")
