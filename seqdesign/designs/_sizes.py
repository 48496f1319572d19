"""Refuse a size for which a design does not exist, naming the nearest that work."""

from collections.abc import Iterable, Iterator
from itertools import count

from seqdesign._errors import InputError


def require_size(what: str, dim: int, n: int, sizes: Iterable[int]) -> None:
    """``sizes`` must increase without end."""
    below: list[int] = []
    for size in sizes:
        if size == n:
            return
        if size > n:
            nearest = " or ".join(map(str, [*below[-1:], size]))
            raise InputError(f"No {what} in {dim} inputs has {n} points. Take {nearest}.")
        below.append(size)


def prime_power(q: int) -> tuple[int, int] | None:
    """``(p, k)`` if ``q`` is ``p^k`` for a prime ``p``."""
    p = next((factor for factor in range(2, int(q**0.5) + 1) if q % factor == 0), q)
    k = next(k for k in count(1) if p**k >= q)
    return (p, k) if p**k == q else None


def prime_powers(start: int) -> Iterator[int]:
    """From ``start`` upwards."""
    return filter(prime_power, count(max(start, 2)))
