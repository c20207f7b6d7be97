"""The fast Fourier transform of many lines at once, one in each lane of a vector.

No butterfly then moves data between lanes. The forward transform decimates in frequency, in place,
and leaves the spectrum in digit-reversed order. The inverse decimates in time, and starts from that
order. A convolution only multiplies in between, so the spectrum is never sorted.

That takes lengths with the factors 2, 3 and 5. `ChirpPlan` turns any other into one of those.
"""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..fast_lengths import RADICES, fast_length, radices
from .emitter import Complex, Emitter, Word


class Stage(NamedTuple):
    """One pass over a line. It takes butterflies of `radix` entries that lie `span` apart."""

    radix: Any
    span: Any
    twiddles: Any


def as_factors(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Complex numbers as `Emitter.factor` reads them."""
    return np.ascontiguousarray(numbers, np.result_type(dtype, np.complex64))


class LinePlan:
    """The tables for lines of one length. `address` is what `transform` takes."""

    def __init__(self, length: int, dtype: np.dtype) -> None:
        chosen = radices(length)
        assert chosen is not None
        self._twiddles, words, span = [], [length, len(chosen)], length
        for radix in chosen:
            span //= radix
            turns = np.outer(np.arange(span), np.arange(1, radix)) / (radix * span)
            self._twiddles.append(as_factors(np.exp(-2j * np.pi * turns), dtype))
            words += Stage(radix, span, self._twiddles[-1].ctypes.data)
        self._words = np.array(words, np.int64)
        self.address = self._words.ctypes.data
        self.room = length
        self.places = np.arange(length).reshape(chosen).transpose().ravel()
        """Where in the transformed line each frequency lies."""


class ChirpPlan:
    """The tables for lines of any length, which `chirp_transform` takes by their `address`.

    As `jk = (j² + k² − (k − j)²) / 2`, a Fourier transform is a convolution with a chirp, between
    two multiplications by it. That convolution may have any longer, fast length.

    Bluestein (1970), "A linear filtering approach to the computation of discrete Fourier
    transform", IEEE Transactions on Audio and Electroacoustics 18, 451–455.
    """

    def __init__(self, length: int, dtype: np.dtype) -> None:
        self.room = fast_length(2 * length - 1)
        """How many entries of its line the transform writes."""
        self.places = np.arange(length)
        self._inner = LinePlan(self.room, dtype)
        chirp = np.exp(-1j * np.pi * (self.places**2 % (2 * length)) / length)
        kernel, spectrum = np.zeros((2, self.room), complex)
        kernel[self.places] = kernel[-self.places] = chirp.conj()
        spectrum[self._inner.places] = np.fft.fft(kernel) / self.room
        self._factors = as_factors(chirp, dtype), as_factors(spectrum, dtype)
        words = [length, self._inner.address, *(each.ctypes.data for each in self._factors)]
        self._words = np.array(words, np.int64)
        self.address = self._words.ctypes.data


def chirp_transform(code: Emitter, plan: Word, line: Word, sign: int) -> None:
    """As `transform`, but from natural order to natural order."""
    length, inner, chirp, spectrum = (code.word(plan + 8 * k) for k in range(4))

    def multiply(factors: Word, count: Word) -> None:
        with code.count(0, count) as k:
            factor = code.factor(factors + k * (2 * code.item))
            code.put(line, k, code.get(line, k) * (factor if sign < 0 else factor.conjugate()))

    multiply(chirp, length)
    with code.count(length, code.word(inner)) as k:
        code.put(line, k, code.zero)
    transform(code, inner, line, -1)
    multiply(spectrum, code.word(inner))
    transform(code, inner, line, +1)
    multiply(chirp, length)


def transform(code: Emitter, plan: Word, line: Word, sign: int) -> None:
    """The line's transform with `exp(sign · 2πi jk/n)`: forward at −1, and unscaled back at +1."""
    code.call(_transform, plan, line, sign=sign)


def _transform(code: Emitter, plan: Word, line: Word, sign: int) -> None:
    length, stages = code.word(plan), code.word(plan + 8)
    with code.count(0, stages) as k:
        number = k if sign < 0 else stages - 1 - k
        stage = code.record(Stage, plan + 16 + number * (8 * len(Stage._fields)))
        for radix in RADICES:
            with code.when(stage.radix.equals(radix)):
                _pass(code, line, length, stage._replace(radix=radix), sign)


def _pass(code: Emitter, line: Word, length: Word, stage: Stage, sign: int) -> None:
    radix, span, twiddles = stage

    def butterfly(first: Word, factors: Word | None) -> None:
        def twiddled(values: list[Complex]) -> list[Complex]:
            if factors is None:
                return values
            each = [code.factor(factors + 2 * code.item * j) for j in range(radix - 1)]
            each = each if sign < 0 else [factor.conjugate() for factor in each]
            return [values[0], *(a * b for a, b in zip(values[1:], each, strict=True))]

        values = [code.get(line, first + span * j) for j in range(radix)]
        values = twiddled(_dft(values, sign)) if sign < 0 else _dft(twiddled(values), sign)
        for j, value in enumerate(values):
            code.put(line, first + span * j, value)

    with code.count(0, length, span * radix) as block:
        butterfly(block, None)  # all its twiddle factors are 1
        with code.count(1, span) as k:
            butterfly(block + k, twiddles + k * (2 * code.item * (radix - 1)))


def _dft(x: list[Complex], sign: int) -> list[Complex]:
    """The discrete Fourier transform of a few vectors, as straight-line code."""
    n = len(x)
    if n == 2:
        return [x[0] + x[1], x[0] - x[1]]
    if n in (3, 5):
        return _prime_dft(x, sign)
    inner = 3 if n == 9 else 2  # Cooley and Tukey's split
    parts = [_dft(x[j::inner], sign) for j in range(inner)]
    columns = [
        _dft([_rotated(part[k], j * k, n, sign) for j, part in enumerate(parts)], sign)
        for k in range(n // inner)
    ]
    return [column[j] for j in range(inner) for column in columns]


def _rotated(value: Complex, steps: int, n: int, sign: int) -> Complex:
    if 4 * steps == n:
        return value.turned(sign)
    return value * cmath.exp(sign * 2j * math.pi * steps / n) if steps else value


def _prime_dft(x: list[Complex], sign: int) -> list[Complex]:
    """Opposite entries are paired: their sums meet cosines, and their differences sines."""
    n, halves = len(x), range(1, len(x) // 2 + 1)
    sums, differences = {j: x[j] + x[-j] for j in halves}, {j: x[j] - x[-j] for j in halves}
    result = [sum(sums.values(), x[0])] * n
    for k in halves:
        even = sum((sums[j] * math.cos(2 * math.pi * j * k / n) for j in halves), x[0])
        first, *rest = (differences[j] * math.sin(2 * math.pi * j * k / n) for j in halves)
        odd = sum(rest, first).turned(sign)
        result[k], result[-k] = even + odd, even - odd
    return result
