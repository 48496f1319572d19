"""Refuse a size for which a design does not exist, naming the nearest that work."""

import math
from collections.abc import Iterable, Iterator
from itertools import count

from seqdesign._errors import InputError


def require_size(what: str, dim: int, n: int, sizes: Iterable[int]) -> int:
    """The position of ``n`` among ``sizes``, which must increase without end."""
    below: list[int] = []
    for size in sizes:
        if size >= n:
            break
        below.append(size)
    if size > n:
        nearest = " or ".join(map(str, [*below[-1:], size]))
        raise InputError(f"No {what} in {dim} inputs has {n} points. Take {nearest}.")
    return len(below)


def base_and_power(q: int) -> tuple[int, int]:
    """The least prime factor ``p`` of ``q``, and the whole ``k`` nearest to ``log_p(q)``."""
    p = next((factor for factor in range(2, math.isqrt(q) + 1) if q % factor == 0), q)
    return p, round(math.log(q, p))


def prime_powers(start: int, least_prime: int = 2) -> Iterator[int]:
    """The powers of primes of at least ``least_prime``, from ``start`` upwards."""
    for q in count(max(start, 2)):
        p, k = base_and_power(q)
        if p**k == q and p >= least_prime:
            yield q
