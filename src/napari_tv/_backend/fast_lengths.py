"""The lengths at which Fourier transforms are fast, on either backend."""

from __future__ import annotations

import functools

RADICES = (8, 9, 6, 5, 4, 3, 2)


@functools.lru_cache(256)
def radices(length: int) -> tuple[int, ...] | None:
    """The fewest whose product is `length`, or None if it has a prime factor above 5."""
    if length == 1:
        return ()
    rests = {radix: radices(length // radix) for radix in RADICES if length % radix == 0}
    ways = [(radix, *rest) for radix, rest in rests.items() if rest is not None]
    return min(ways, key=len, default=None)


def fast_length(least: int) -> int:
    """The first length from `least` on that has no prime factor above 5."""
    return next(n for n in range(least, 2 * least + 1) if radices(n) is not None)
