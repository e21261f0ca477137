"""From decimal digits to floats, rounded exactly as Python rounds them."""

from fractions import Fraction

import numpy as np

from driftwire_models.compiled import compiled_step

MOST_DIGITS = 18
_POWERS = 120
_SPLIT = 2.0**27 + 1
_EXACT_TENS = [Fraction(10) ** power for power in range(-_POWERS, _POWERS + 1)]
_TENS = np.array([float(ten) for ten in _EXACT_TENS])
_TENS_REST = np.array([float(ten - Fraction(float(ten))) for ten in _EXACT_TENS])


@compiled_step
def scaled(digits: int, power: int) -> float:
    """The float nearest to `digits * 10**power`, by products of twice the precision; NaN if in any doubt."""
    if abs(power) > _POWERS:
        return np.nan
    high, ten = float(digits), float(_TENS[_POWERS + power])
    if digits < 2**53 and abs(power) <= 22:
        return high * ten if power >= 0 else high / float(_TENS[_POWERS - power])
    product = high * ten
    # Dekker's method gives the rounding error of that product exactly.
    a, b = high * _SPLIT - (high * _SPLIT - high), ten * _SPLIT - (ten * _SPLIT - ten)
    error = ((a * b - product) + a * (ten - b) + (high - a) * b) + (high - a) * (ten - b)
    error += high * _TENS_REST[_POWERS + power] + (digits - int(high)) * ten
    value = product + error
    rest = error - (value - product)
    return value if value + rest * 1.000001 == value else np.nan


@compiled_step
def shortest(bits: int) -> float:
    """A float32 as the number that its shortest digits spell, from six on; NaN if in any doubt."""
    single = np.uint32(bits & 0x7FFFFFFF).view(np.float32)
    size, exponent = float(single), (bits >> 23) & 255
    sign = -1.0 if bits >> 31 else 1.0
    if exponent == 0 or exponent == 255:
        return sign * size if size == 0 or exponent else np.nan
    # 1233 / 4096 is log10(2).
    decade = (exponent - 127) * 1233 >> 12
    decade += size >= _TENS[_POWERS + decade + 1]
    for power in range(5 - decade, 9 - decade):
        product = size * _TENS[_POWERS + power]
        digits = np.rint(product)
        # Up to 10¹² the product is exact, so that a tie is a true one.
        if not 0 <= power <= 12 and abs(abs(product - digits) - 0.5) < 1e-5:
            break
        short = scaled(int(digits), -power)
        if short != short or np.float32(short) == single:
            return sign * short
    return np.nan
