"""The strata that a table's labels stand for, and bringing different age bands to the same ones."""

import contextlib
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.errors import InputError
from epinet.model.strata import Band, age_band, age_bands
from epinet.settings.schema import Range
from epinet.tables.table import TableFile
from epinet.wording import listing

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


def stratum_labels(texts: Sequence[str]) -> tuple[Labels, list[int]]:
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
        if (labels := stratum_labels(names)[0]).names == tuple(names):
            return labels
    return Labels(tuple(names), None)


def describe_labels(labels: Labels) -> str:
    return listing(labels.names, 12)


# Where an open band such as 80+ must be split, its people are spread up to this age.
_OLDEST = 100


class Regrouping:
    """From the strata of the population, and those of the matrices, to the scenario's.

    It works on *pieces*: the bands between all the bounds that any of them has.
    """

    def __init__(
        self,
        people: Labels,
        nation: Array,
        matrices: Sequence[Labels],
        bounds: Sequence[int] | None,
    ) -> None:
        """`nation` has the people in each of the population's strata."""
        self.notes: list[str] = []
        self.people = people
        if people.bands is None or any(labels.bands is None for labels in matrices):
            self._check_names(matrices, bounds)
            self.target = people
            self.pieces: Sequence[Band] = ()
            self.from_people = np.eye(len(nation))
        else:
            self._cut(people.bands, [labels.bands or () for labels in matrices], bounds)
        self.weights = self.from_people @ nation + 1e-200
        self.merging = self._membership(self.target).T

    def _check_names(self, matrices: Sequence[Labels], bounds: Sequence[int] | None) -> None:
        for labels in matrices:
            if set(labels.names) != set(self.people.names):
                raise InputError(
                    f"the population has the strata {describe_labels(self.people)}, but the "
                    f"contacts have {describe_labels(labels)}"
                )
        if bounds is not None:
            raise InputError(
                f"bands merges ages, and these are none: {describe_labels(self.people)}"
            )

    def _cut(
        self,
        people: Sequence[Band],
        matrices: Sequence[Sequence[Band]],
        bounds: Sequence[int] | None,
    ) -> None:
        lows = [{band.low for band in bands} for bands in (people, *matrices)]
        youngest, top = people[0].low, people[-1].high
        if any(min(each) != youngest for each in lows):
            raise InputError(
                f"the population starts at age {youngest:g} and the contacts at "
                f"{max(map(min, lows[1:]), key=lambda low: abs(low - youngest)):g}, which leaves "
                "a gap"
            )
        chosen = sorted(set.intersection(*lows)) if bounds is None else list(bounds)
        if chosen != sorted(set(chosen)) or chosen[:1] != [youngest] or chosen[-1] >= top:
            raise InputError(
                f"bands takes rising lower bounds from {youngest:g}, as in [0, 20, 60]"
            )
        for bands in matrices:
            if bands[-1].high < top:
                self.notes.append(
                    f"the contacts end with ages {bands[-1]}, and were taken to hold for older "
                    "people too"
                )
        self.target = Labels.of_bounds(chosen, top)
        edges = sorted(low for low in set(chosen).union(*lows) if low < top)
        self.pieces = Labels.of_bounds(edges, top).bands or ()
        if bounds is None and len(chosen) < min(map(len, lows)):
            self.notes.append(
                "the population and the contacts have different ages, and were merged to the "
                f"bands that they share: {describe_labels(self.target)}; choose others with bands"
            )
        oldest = max(_OLDEST, edges[-1] + 5)
        widths = np.array([min(piece.high, oldest) - piece.low for piece in self.pieces])
        inside = self._membership(self.people) * widths[:, None]
        self.from_people = inside / inside.sum(axis=0)
        if split := _split_by(people, edges):
            self.notes.append(
                f"the population's ages {listing(split)} had to be split, and were taken to have "
                "as many people in each year of age"
            )
        for bands in matrices:
            if split := _split_by(bands, chosen):
                self.notes.append(
                    f"the contacts' ages {listing(split)} had to be split, and everybody within "
                    "each was taken to mix alike"
                )

    def _membership(self, labels: Labels) -> Array:
        """1 where a piece lies in a stratum, (pieces, strata). The last band takes all beyond."""
        if not self.pieces:
            return np.array([[a == b for b in labels.names] for a in self.people.names], float)
        lows = [band.low for band in labels.bands or ()]
        places = np.searchsorted(lows, [piece.low for piece in self.pieces], "right") - 1
        return np.eye(len(lows))[places]

    def population(self, people: Array) -> Array:
        return self.merging @ self.from_people @ people

    def nation_in(self, labels: Labels) -> Array:
        return self.weights @ self._membership(labels)

    def matrix(self, labels: Labels, matrix: Array) -> Array:
        """Rows are averaged over their people. Columns are summed, or shared out by population."""
        if labels == self.target:
            return matrix
        inside = self._membership(labels)
        shares = inside * self.weights[:, None] / np.maximum(self.nation_in(labels), 1e-300)
        pieces = inside @ matrix @ shares.T
        totals = self.merging @ (self.weights[:, None] * pieces) @ self.merging.T
        return totals / (self.merging @ self.weights)[:, None]

    def values(self, given: Mapping[str, float], is_sum: bool) -> Mapping[str, float]:
        """Numbers by age. Those of merged bands are averaged by population, or summed."""
        bands = {label: band for label in given if (band := age_band(label))}
        merged = dict(given)
        for name, stratum in zip(self.target.names, self.target.bands or (), strict=False):
            parts = sorted(
                (b, label) for label, b in bands.items() if stratum.low <= b.low < stratum.high
            )
            is_tiled = all(a.high == b.low for (a, _), (b, _) in itertools.pairwise(parts))
            ends = (parts[0][0].low, parts[-1][0].high) if parts else None
            if len(parts) > 1 and is_tiled and ends == tuple(stratum):
                numbers = [merged.pop(label) for _, label in parts]
                people = [self._people_in(band) for band, _ in parts]
                merged[name] = (
                    sum(numbers) if is_sum else float(np.average(numbers, weights=people))
                )
        return merged

    def _people_in(self, band: Band) -> float:
        lows, highs = np.transpose(self.pieces)
        highs = np.minimum(highs, max(_OLDEST, lows[-1] + 5))
        shared = np.maximum(np.minimum(highs, band.high) - np.maximum(lows, band.low), 0)
        return float(self.weights @ (shared / (highs - lows))) + 1e-200


def _split_by(bands: Sequence[Band], bounds: Sequence[float]) -> list[Band]:
    highs = [*(band.high for band in bands[:-1]), math.inf]
    return [
        b for b, high in zip(bands, highs, strict=True) if any(b.low < x < high for x in bounds)
    ]


def reciprocal(matrix: Array, people: Array) -> Array:
    """The matrix under which a's contacts with b are, in all, as many as b's with a."""
    totals = people[:, None] * matrix
    return (totals + totals.T) / (2 * people[:, None])
