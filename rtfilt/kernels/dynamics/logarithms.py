"""log2 and exp2 to 1e-10, in plain arithmetic, so that a loop over them is vectorised."""

import math

import numpy as np

from rtfilt.native.primitives import fma, inline

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# The series of 2 atanh(s) / ln 2 in s^2, and of 2^x, highest power first.
_LOG_TERMS = tuple(2 / math.log(2) / power for power in range(11, 0, -2))
_EXP_TERMS = tuple(math.log(2) ** power / math.factorial(power) for power in range(9, -1, -1))


@inline
def _polynomial(terms: tuple[float, ...], x: float) -> float:
    total = 0.0
    for term in terms:
        total = fma(total, x, term)
    return total


@inline
def log2(x: float) -> float:
    """For a finite `x` that is not negative. Zero gives -1023."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    near_one = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)
    return fma(s, _polynomial(_LOG_TERMS, s * s), float(np.int32(exponent)))


@inline
def exp2(x: float) -> float:
    """For `x` within +-1022. Zero gives exactly 1."""
    whole = np.rint(x)
    power = np.int64((np.int64(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)
    return float(power * _polynomial(_EXP_TERMS, x - whole))
