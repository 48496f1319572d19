"""Keep thread pools from slowing small problems down."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import torch
from threadpoolctl import ThreadpoolController

# Below this many points, waking a second thread costs more than it saves.
_THREADS_PAY_FROM = 300


@contextmanager
def threads_for(points: int) -> Iterator[None]:
    """Use torch's threads only for a large model, and SciPy's never; restore both afterwards.

    SciPy's BLAS threads spin between the optimiser's calls, and would starve torch's.
    """
    pools = [torch] * (points < _THREADS_PAY_FROM) + _blas()
    with ExitStack() as restore:
        for pool in pools:
            if (threads := pool.get_num_threads()) > 1:
                restore.callback(pool.set_num_threads, threads)
                pool.set_num_threads(1)
        yield


@cache
def _blas() -> list[Any]:
    """The BLAS libraries of NumPy and SciPy. Finding them is slow, so it is done once."""
    return ThreadpoolController().select(user_api="blas").lib_controllers
