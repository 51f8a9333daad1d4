"""Memory for controllers. Make these in `start`, and `update` them once in each `step`."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epinet.arrays import Array
from epinet.errors import InputError


def _whole_days(days: ArrayLike, least: int, owner: str) -> Any:
    array = np.asarray(days)
    if array.dtype.kind not in "iuf" or (array < least).any() or (array % 1 != 0).any():
        raise InputError(f"{owner} takes a whole number of days from {least} up, not {days!r}")
    array = np.minimum(array, 2**30).astype(np.int32)
    return array if array.ndim else int(array)


def _keep(values: ArrayLike) -> Array:
    """The values, safe from later changes by the caller. An observation's need no copy."""
    if isinstance(values, np.ndarray) and not values.flags.writeable and values.dtype == float:
        return values
    owner = values.base if isinstance(values, np.ndarray) else None
    if isinstance(owner, np.ndarray) and owner.flags.owndata and not owner.flags.writeable:
        return np.asarray(values, dtype=float)  # An observation's array, which nothing can change.
    kept = np.array(values, dtype=float)
    kept.flags.writeable = False
    return kept


class Delay:
    """A reading as it was some days ago.

    Parameters
    ----------
    days
        The delay, counted in updates: a whole number, or an array of them.

    Examples
    --------
    >>> delay = Delay(days=2)
    >>> [float(delay.update(load)) for load in (1, 2, 3, 4)]
    [1.0, 1.0, 1.0, 2.0]
    """

    def __init__(self, days: ArrayLike) -> None:
        self._days = _whole_days(days, 0, "Delay")
        self._past: deque[Array] = deque(maxlen=int(np.max(self._days)) + 1)

    @property
    def ready(self) -> Any:
        """Whether the last update returned a reading of the full age."""
        return len(self._past) > self._days

    def update(self, values: ArrayLike) -> Array:
        """Take today's reading. Call it once in each step.

        Parameters
        ----------
        values
            A number or an array.

        Returns
        -------
        numpy.ndarray
            The reading of `days` updates ago; until `ready`, the oldest there is.
        """
        self._past.append(_keep(values))
        delayed = self._past[0]
        if not isinstance(self._days, int):
            for age in np.unique(self._days[self._days < len(self._past) - 1]):
                delayed = np.where(self._days == age, self._past[-1 - age], delayed)
        return delayed


class Rolling:
    """The mean of the latest readings.

    Parameters
    ----------
    days
        How many to average: a whole number, or an array of them.

    Examples
    --------
    >>> week = Rolling(days=2)
    >>> [float(week.update(load)) for load in (1, 2, 4)]
    [1.0, 1.5, 3.0]
    """

    def __init__(self, days: ArrayLike) -> None:
        self._days = _whole_days(days, 1, "Rolling")
        self._past: deque[Array] = deque(maxlen=int(np.max(self._days)))

    def update(self, values: ArrayLike) -> Array:
        """Take today's reading. Call it once in each step.

        Parameters
        ----------
        values
            A number or an array.

        Returns
        -------
        numpy.ndarray
            The mean of the last `days` readings, or of as many as there have been.
        """
        self._past.append(_keep(values))
        if isinstance(self._days, int):
            return sum(reversed(self._past), np.zeros(())) / len(self._past)
        within = (past * (age < self._days) for age, past in enumerate(reversed(self._past)))
        return sum(within, np.zeros(())) / np.minimum(self._days, len(self._past))


class Latch:
    """A switch that holds its state between two thresholds.

    Parameters
    ----------
    initially
        Where it is on before the first decision.
    min_days
        Updates for which the first decision, and each change, stands.

    Examples
    --------
    >>> latch = Latch(min_days=2)
    >>> [bool(latch.update(on=load >= 3, off=load < 1)) for load in (3, 0, 2, 0)]
    [True, True, True, False]
    """

    def __init__(self, initially: ArrayLike = False, min_days: ArrayLike = 1) -> None:
        self._state = np.array(initially, dtype=bool)
        days = _whole_days(min_days, 0, "Latch")
        # The smallest integers that will do are the quickest.
        self._days_held = np.maximum(days - 1, 0).astype(np.min_scalar_type(np.max(days)))
        self._days_left: Any = np.zeros_like(self._days_held)
        self._undecided: Any = True

    @property
    def state(self) -> NDArray[np.bool_]:
        """Where the switch is on."""
        return self._state

    def update(self, on: ArrayLike, off: ArrayLike, ready: ArrayLike = True) -> NDArray[np.bool_]:
        """Decide for today. Call it once in each step.

        Parameters
        ----------
        on
            Where to switch on, (members, regions).
        off
            Where to switch off, unless `on`. Elsewhere it holds.
        ready
            Where it may decide at all; false while there is no reading yet.

        Returns
        -------
        numpy.ndarray
            Where the switch is on, (members, regions).
        """
        wanted = np.logical_or(on, self._state & np.logical_not(off))
        is_held = self._days_left > 0
        free = ~is_held
        if ready is not True:
            free = np.logical_and(free, ready)
        decided = switched = (wanted ^ self._state) & free
        if self._undecided is not False:
            decided = switched | (free & self._undecided)
            waiting = self._undecided & ~free
            self._undecided = waiting if waiting.any() else False
        self._state = np.asarray(self._state ^ switched)
        self._state.flags.writeable = False
        self._days_left = self._days_left - _ones(is_held) + _ones(decided) * self._days_held
        return self._state


def _ones(truths: Any) -> Any:
    """As small integers. NumPy's own cast would take several times as long as the arithmetic."""
    return np.asarray(truths).view(np.uint8)
