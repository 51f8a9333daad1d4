"""`np.exp`, `np.log`, `np.log1p` and `np.power` for lanes, right to a few units in the last place.

The C library takes one number at a time. Here the argument is brought into a narrow range, where a
short series holds (Cody and Waite 1980). Extreme arguments are left to the C library.
"""

import math
from typing import Any

import numpy as np

from epinet.engine.compiled.lanes import anywhere, exponent_of, for_lanes, times_power_of_two

# log 2 in two parts. The first is short, so that its product with an exponent is exact.
_LOG_2_HIGH = 355 / 512
_LOG_2_LOW = -2.1219444005469058e-4
# The highest power comes first.
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ARTANH_SERIES = tuple(1 / n for n in range(21, 0, -2))


@for_lanes(np.exp)
def _exp(x: Any) -> Any:
    if anywhere(~(np.abs(x) < 700)):
        return math.exp(x)
    exponent = np.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - exponent * _LOG_2_HIGH - exponent * _LOG_2_LOW
    total = rest * 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return times_power_of_two(total, exponent)


@for_lanes(np.log)
def _log(x: Any) -> Any:
    if anywhere(~((x > 1e-300) & (x < 1e300))):
        return math.log(x)
    exponent = exponent_of(x * math.sqrt(2))
    near_1 = times_power_of_two(x, 0.0 - exponent)
    ratio = (near_1 - 1) / (near_1 + 1)  # The logarithm is twice its inverse hyperbolic tangent.
    square, total = ratio * ratio, ratio * 0.0
    for coefficient in _ARTANH_SERIES:
        total = total * square + coefficient
    return exponent * _LOG_2_HIGH + (2 * ratio * total + exponent * _LOG_2_LOW)


@for_lanes(np.power)
def _power(x: Any, exponent: Any) -> Any:
    """The error of the logarithm is multiplied by the exponent, so this is for moderate answers."""
    if anywhere(~(x > 0)):
        return math.pow(x, exponent)
    logarithm = exponent * np.log(x)
    if anywhere(~(np.abs(logarithm) < 20)):
        return math.pow(x, exponent)
    return np.exp(logarithm)


@for_lanes(np.log1p)
def _log1p(x: Any) -> Any:
    """For finite x above -1. The second term makes up for the rounding of 1 + x."""
    rounded = 1 + x
    return np.log(rounded) + (x - (rounded - 1)) / rounded
