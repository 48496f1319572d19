"""Regular grids."""

import numpy as np

from seqdesign._errors import InputError
from seqdesign.space import Space
from seqdesign.space._distribution import REACH


def grid(space: Space, n: int) -> np.ndarray:
    """Equally spaced values of each input, from bound to bound, in every combination."""
    dim = space.dim
    size = round(n ** (1 / dim))
    if size**dim != n or size < 2:
        below = max(int(n ** (1 / dim)), 2)
        raise InputError(
            f"No grid in {dim} inputs has {n} points. Take {below**dim} or {(below + 1) ** dim}."
        )
    axes = np.meshgrid(*[np.linspace(0, 1, size)] * dim, indexing="ij")
    # An unbounded input has no ends, so its grid spans three standard deviations each way.
    return space._domain.widen(np.stack(axes, axis=-1).reshape(n, dim), 3 / REACH)
