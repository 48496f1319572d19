"""Designs on orthogonal arrays, in which every few inputs together form a full grid."""

from itertools import count, product

import numpy as np

from seqdesign._errors import whole_number
from seqdesign.designs._sizes import base_and_power, prime_powers, require_size
from seqdesign.space import Space


def orthogonal_array(
    space: Space, n: int, rng: np.random.Generator, strength: int = 2, centred: bool = False
) -> np.ndarray:
    """A randomised orthogonal array (Owen, 1992), with each point at random in its cell."""
    symbols, q = _array(space.dim, n, strength, rng)
    return space.domain.spread((symbols + (0.5 if centred else rng.random(symbols.shape))) / q)


def oa_lhs(space: Space, n: int, rng: np.random.Generator, strength: int = 2) -> np.ndarray:
    """A Latin hypercube that is also an orthogonal array (Tang, 1993)."""
    symbols, _ = _array(space.dim, n, strength, rng)
    ranks = (symbols + rng.random(symbols.shape)).argsort(axis=0).argsort(axis=0)
    return space.domain.spread((ranks + rng.random(ranks.shape)) / n)


def _array(dim: int, n: int, strength: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Bush's (1952) array on ``q`` symbols, shuffled: the values of every short polynomial."""
    t = whole_number("strength", strength, 2)
    is_small = dim <= t + 1  # Then t free columns and their sum will do, for any q.
    levels = count(2) if is_small else prime_powers(dim - 1)
    require_size(f"orthogonal array of strength {t}", dim, n, (q**t for q in levels))
    q = round(n ** (1 / t))
    coefficients = np.indices([q] * t).reshape(t, n)
    if is_small:
        columns = [*coefficients, coefficients.sum(axis=0) % q]
    else:
        add, multiply = _field(q)
        columns = [coefficients[0]]
        for x in range(dim - 1):
            value = coefficients[0]
            for coefficient in coefficients[1:]:
                value = add[multiply[value, x], coefficient]
            columns.append(value)
    shuffled = [rng.permutation(q)[column] for column in columns[:dim]]
    return rng.permutation(np.column_stack(shuffled)), q


def _field(q: int) -> tuple[np.ndarray, np.ndarray]:
    """The addition and multiplication tables of the field with ``q = p^k`` elements."""
    p, k = base_and_power(q)
    place = p ** np.arange(k)
    digits = np.arange(q)[:, None] // place % p
    add = (digits[:, None] + digits) % p @ place
    # Try each value for x^k until no two nonzero elements multiply to zero.
    for reduction in product(range(p), repeat=k):
        total, shifted = np.zeros((q, q, k), dtype=int), digits
        for power in range(k):
            total += digits[:, power, None, None] * shifted
            shifted = (np.pad(shifted[:, :-1], ((0, 0), (1, 0))) + shifted[:, -1:] * reduction) % p
        multiply = total % p @ place
        if multiply[1:, 1:].all():
            break
    return add, multiply
