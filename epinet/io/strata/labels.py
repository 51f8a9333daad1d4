"""The labels of strata in a table: age bands that must fit together, or plain names."""

import contextlib
import itertools
import math
import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import attrs

from epinet.config.errors import InputError
from epinet.config.schema import Range
from epinet.config.wording import listing
from epinet.io.tables.table import TableFile
from epinet.model.strata import Band, age_bands

AGE = (
    *("stratum", "age group", "age band", "age class", "ages", "group", "group name"),
    *("alter", "altersgruppe", "età", "range_eta", "fascia", "edad"),
)


@attrs.frozen(kw_only=True)
class AgeFile(TableFile):
    """A table by age.

    Parameters
    ----------
    ages
        Labels for a table that has none: the bands' lower bounds, or their common width.
    """

    ages: Annotated[int | tuple[int, ...], Range(0)] | None = None


class Labels(NamedTuple):
    """A table's strata in order. `bands` is None if they are not ages."""

    names: tuple[str, ...]
    bands: tuple[Band, ...] | None

    @classmethod
    def of_bounds(cls, lows: Sequence[float], top: float = math.inf) -> "Labels":
        bands = tuple(itertools.starmap(Band, itertools.pairwise([*lows, top])))
        return cls(tuple(map(str, bands)), bands)


def are_positions(texts: Sequence[str]) -> bool:
    """Whether labels only count, as 0 to 17 or X1 to X16 do."""
    numbers = [re.fullmatch(r"(?:[XV]|col(?:umn)? ?)?(\d+)(?:\.0*)?", text, re.I) for text in texts]
    counted = [int(found[1]) for found in numbers if found]
    if len(counted) < len(texts) or counted != [*range(counted[0], counted[0] + len(texts))]:
        return False
    return counted[0] == 1 or (counted[0] == 0 and not age_bands(list(map(str, counted))))


def stated_labels(ages: int | tuple[int, ...], count: int) -> Labels:
    lows = [n * ages for n in range(count)] if isinstance(ages, int) else list(ages)
    if len(lows) != count or lows != sorted(set(lows)):
        raise InputError(f"ages must give {count} rising lower bounds, or a width above 0")
    return Labels.of_bounds(lows)


def labels_of(texts: Sequence[str]) -> tuple[Labels, list[int]]:
    """The strata that distinct labels stand for, and the place of each label among them."""
    tidy = [re.sub(r"^(\d+)\.0*$", r"\1", text) for text in texts]
    bands = age_bands(tidy)
    if bands is None:
        return Labels(tuple(tidy), None), list(range(len(tidy)))
    order = sorted(range(len(bands)), key=bands.__getitem__)
    # Bare numbers are lower bounds. In 0-10, 10-20 and so on, each upper bound is left out.
    steps = {bands[later].low - bands[n].high for n, later in itertools.pairwise(order)}
    is_bare = all(text.isdigit() for text in (tidy[n] for n in order[:-1]))
    widths = {bands[later].low - bands[n].low for n, later in itertools.pairwise(order)}
    are_bounds = is_bare and (min(widths, default=1) > 1 or widths == {1, 4, 5})
    for n, later in itertools.pairwise(order):
        step = bands[later].low - bands[n].high
        if bands[n].low == bands[later].low or (step < 0 and steps != {-1}):
            raise InputError(f"the ages {texts[n]} and {texts[later]} overlap")
        if step > 0 and not are_bounds:
            gap = Band(bands[n].high, bands[later].low)
            raise InputError(f"there is a gap between {texts[n]} and {texts[later]}: ages {gap}")
    last = bands[order[-1]]
    top = math.inf if last.high == last.low + 1 else last.high - (steps == {-1})
    labels = Labels.of_bounds([bands[n].low for n in order], top)
    return labels, [order.index(n) for n in range(len(bands))]


def labels_as_given(names: Sequence[str]) -> Labels:
    """Names that stay as they are. They can be merged only if they are plain age bands in order."""
    with contextlib.suppress(InputError):
        if (labels := labels_of(names)[0]).names == tuple(names):
            return labels
    return Labels(tuple(names), None)


def describe_labels(labels: Labels) -> str:
    return listing(labels.names, 12)
