"""A logarithm on whole vectors. LLVM's own calls the C library once for each lane."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir


def logarithm(b: ir.IRBuilder, x: Any) -> Any:
    """With `x = 2^e m` and `m` near 1, `log x = e log 2 + 2 artanh((m − 1)/(m + 1))`."""
    info = np.finfo(np.float64 if x.type.element == ir.DoubleType() else np.float32)
    words = ir.VectorType(ir.IntType(info.bits), x.type.count)

    def real(number: float) -> Any:
        return x.type([number] * x.type.count)

    bits, shift = b.bitcast(x, words), words([info.nmant] * words.count)
    exponent = b.ashr(b.sub(bits, b.bitcast(real(math.sqrt(0.5)), words)), shift)
    m = b.bitcast(b.sub(bits, b.shl(exponent, shift)), x.type)  # from √½ to √2
    s = b.fdiv(b.fsub(m, real(1)), b.fadd(m, real(1)))
    square, series = b.fmul(s, s), real(0)
    for k in reversed(range(info.nmant // 5 + 1)):  # s² < 2⁻⁵, so each term gives five bits
        series = b.fadd(b.fmul(series, square, flags=["contract"]), real(2 / (2 * k + 1)))
    whole = b.sitofp(b.trunc(exponent, ir.VectorType(ir.IntType(32), words.count)), x.type)
    result = b.fadd(b.fmul(whole, real(math.log(2))), b.fmul(s, series))
    result = b.select(b.fcmp_ordered("<", x, real(math.inf)), result, x)
    irregular = b.select(b.fcmp_ordered("==", x, real(0)), real(-math.inf), real(math.nan))
    return b.select(b.fcmp_ordered(">", x, real(0)), result, irregular)
