"""Low-discrepancy designs: lattices and scrambled nets."""

import math
from itertools import count

import numpy as np
from scipy.stats import qmc

from seqdesign._errors import InputError, whole_number
from seqdesign.designs._sizes import base_and_power, prime_powers, require_size
from seqdesign.space import Space

_GENERATOR_WORK = 4_000_000


def lattice(space: Space, n: int, rng: np.random.Generator, shifts: int = 1) -> np.ndarray:
    """Good lattice points, shifted at random (Cranley and Patterson, 1976).

    With several ``shifts``, consecutive blocks of ``n / shifts`` rows are independent copies, whose
    spread estimates the error of an integral. The generator is chosen one input at a time, for the
    least wrap-around discrepancy.
    """
    shifts = whole_number("shifts", shifts)
    if n % shifts:
        raise InputError(f"n, {n}, must be a multiple of shifts, {shifts}.")
    m = n // shifts
    usable = [h for h in range(1, m // 2 + 2) if math.gcd(h, m) == 1]
    tried = rng.permutation(usable)[: max(_GENERATOR_WORK // m, 4)]
    columns = np.append(1, tried)[:, None] * np.arange(m) % m / m
    factors = 1.5 - columns * (1 - columns)
    chosen, running = [0], factors[0]
    while len(chosen) < space.dim:
        chosen.append(int((factors @ running).argmin()))
        running = running * factors[chosen[-1]]
        running /= running.max()
    blocks = [(columns[chosen].T + rng.random(space.dim)) % 1 for _ in range(shifts)]
    return space.domain.spread(np.vstack(blocks))


def sobol(space: Space, n: int, rng: np.random.Generator) -> np.ndarray:
    """A scrambled Sobol' net."""
    require_size("Sobol' net", space.dim, n, (2**m for m in count()))
    return space.domain.spread(qmc.Sobol(space.dim, rng=rng).random(n))


def faure(space: Space, n: int, rng: np.random.Generator) -> np.ndarray:
    """A Faure (1982) net with Owen's (1995) scrambling: one point in every box of volume 1 / n.

    ``n`` is a power of a prime, the base, that is at least the number of inputs.
    """
    require_size("Faure net", space.dim, n, prime_powers(space.dim, least_prime=space.dim))
    base, m = base_and_power(n)
    digits = np.arange(n)[:, None] // base ** np.arange(m) % base
    pascal = np.array([[math.comb(j, i) % base for i in range(m)] for j in range(m)])
    columns = []
    for _ in range(space.dim):
        cell = np.zeros(n, dtype=int)
        for place, digit in enumerate(digits.T):  # Each box shuffles its own next digit.
            shuffles = rng.permuted(np.tile(np.arange(base), (base**place, 1)), axis=1)
            cell = cell * base + shuffles[cell, digit]
        columns.append((cell + rng.random(n)) / n)
        digits = digits @ pascal % base
    return space.domain.spread(np.column_stack(columns))
