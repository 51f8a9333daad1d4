"""The operations of a model's expressions and the bounds on its rates, for lanes.

A rate is seldom out of bounds, so one test of all lanes comes before any mending or counting.
A fault is counted in place `n` of `StepFaults.counts`, for the first `count` lanes.
"""

from typing import Any

from epinet.engine.compiled.compiling import inlined
from epinet.engine.compiled.lanes import anywhere, either, how_many
from epinet.engine.dynamics import NOBODY
from epinet.limits import LARGEST, ROUNDING


@inlined
def divide(a: Any, b: Any) -> Any:
    return either(b == 0, 0.0, a / b)


@inlined
def per_head(number: Any, people: Any) -> Any:
    return min(max(number / max(people, NOBODY), 0.0), LARGEST)


@inlined
def bounded(rate: Any, by_zero: Any, people: Any, faults: Any, n: int, count: int) -> Any:
    """As `Rate.at`. `by_zero` is where it divides something by zero."""
    if not anywhere(~((rate >= 0) & (rate <= LARGEST)) | by_zero):
        return rate
    is_invalid = ~((rate >= -ROUNDING) & (rate <= LARGEST)) | by_zero
    faults[n] += how_many(is_invalid & (people > 0), count)
    return min(max(rate, 0.0), LARGEST)


@inlined
def capped(amount: Any, total: Any, people: Any, faults: Any, n: int, count: int) -> Any:
    """As `step_shares`: `amount`, over the `total` share that would leave where that exceeds 1."""
    if not anywhere(total > 1):
        return amount
    faults[n] += how_many((total > 1 + ROUNDING) & (people > 0), count)
    return amount / max(total, 1.0)
