"""Travel between regions: a flux as an object, many as columns, and estimates of them."""

import datetime as dt
import functools
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.errors import InputError, Problems
from epinet.names import RegionIndex
from epinet.network.region import Region
from epinet.settings.schema import checked
from epinet.wording import listing

DEFAULT_MODE = "travel"
Moves = bool | tuple[str, ...]
# Of the fluxes that have one kind of mistake, so many are reported.
_MOST_MISTAKES = 10_000


@attrs.frozen
class Flux:
    """Residents of one region who spend the day in another, or who move there for good.

    Parameters
    ----------
    origin
        The region where they live.
    destination
        The region where they spend the day.
    people
        How many travel on one day. Give either this or `share`.
    share
        The same as a share of the origin's population, from 0 to 1.
    mode
        The means of travel, such as "air", which controllers can limit on its own.
    date
        The day from which it holds, until the next flux of the same pair and mode. By default it
        holds from the start.
    moves
        True if they do not come back; it then applies to those who mix and travel. Or the names of
        the compartments that move. A `share` is a daily rate for each of those, and `people` are
        shared out among them.
    """

    origin: str
    destination: str
    people: float | None = attrs.field(default=None, kw_only=True)
    share: float | None = attrs.field(default=None, kw_only=True)
    mode: str = attrs.field(default=DEFAULT_MODE, kw_only=True)
    date: dt.date | None = attrs.field(default=None, kw_only=True)
    moves: Moves = attrs.field(default=False, kw_only=True)


def moves_as_text(moves: Moves) -> str:
    """As a table has it: nothing for a day trip, "true", or compartments as in "E|I"."""
    if isinstance(moves, bool):
        return "true" if moves else ""
    return "|".join(sorted(set(moves)))


def moves_from_text(text: str) -> Moves:
    if text.lower() in ("", "false", "no", "true", "yes"):
        return text.lower() in ("true", "yes")
    return tuple(name.strip() for name in text.split("|"))


def one_label(text: str, count: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(count, np.int8), pd.Index([text], dtype=object))


def labels(texts: Sequence[str]) -> pd.Categorical:
    """Texts as codes. They are matched as Python matches them; pandas would stop at a NUL."""
    distinct = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    codes = np.fromiter(map(distinct.__getitem__, texts), np.int32, len(texts))
    return pd.Categorical.from_codes(codes, pd.Index(list(distinct), dtype=object))


def ordinals(dates: Iterable[dt.date | None]) -> Any:
    return np.fromiter((date.toordinal() if date else 0 for date in dates), np.int32)


@attrs.frozen(eq=False)
class FluxColumns:
    """Fluxes in some 20 bytes each. `date` has ordinals, and 0 for a flux that has none.

    `amount` counts people, except where it `is_share`. `moves` is as in `moves_as_text`.
    """

    origin: pd.Categorical
    destination: pd.Categorical
    mode: pd.Categorical
    moves: pd.Categorical
    date: Any
    amount: Array
    is_share: Any

    @classmethod
    def of(cls, fluxes: Iterable[Flux], problems: Problems) -> "FluxColumns":
        """A flux that is wrongly written goes into `problems`, and its row gets the amount NaN."""
        rows = []
        for n, flux in enumerate(fluxes):
            rows.append(("", "", "", "", None, math.nan, False))
            with problems.collect("fluxes", str(n)):
                rows[n] = _row_of(flux)
        *texts, date, amount, is_share = list(zip(*rows, strict=True)) or [()] * 7
        origin, destination, mode, moves = map(labels, texts)
        return cls(
            origin,
            destination,
            mode,
            moves,
            ordinals(date),
            np.array(amount, dtype=float),
            np.array(is_share, dtype=bool),
        )

    @classmethod
    def undated(
        cls, origin: Any, destination: Any, mode: str, amount: Array, is_share: bool
    ) -> "FluxColumns":
        count = len(amount)
        modes, moves = (one_label(text, count) for text in (mode, ""))
        dates = np.zeros(count, np.int32)
        return cls(origin, destination, modes, moves, dates, amount, np.full(count, is_share))

    @classmethod
    def joined(cls, parts: Sequence["FluxColumns"]) -> "FluxColumns":
        if len(parts) <= 1:
            return parts[0] if parts else cls.of((), Problems())
        columns = list(zip(*(attrs.astuple(part, recurse=False) for part in parts), strict=True))
        texts = [labels([text for part in each for text in part.tolist()]) for each in columns[:4]]
        return cls(*texts, *map(np.concatenate, columns[4:]))

    def __len__(self) -> int:
        return len(self.amount)

    def take(self, rows: Any) -> "FluxColumns":
        return FluxColumns(*(column[rows] for column in attrs.astuple(self, recurse=False)))

    def moving(self, moves: Moves) -> "FluxColumns":
        """With these `moves` in each row that has none."""
        if not moves:
            return self
        return attrs.evolve(self, moves=labels([own or moves_as_text(moves) for own in self.moves]))

    def dates(self) -> Any:
        """Each flux's date or None, as an array of objects."""
        days, codes = np.unique(self.date, return_inverse=True)
        return np.array([dt.date.fromordinal(day) if day else None for day in days], object)[codes]

    def __iter__(self) -> Iterator[Flux]:
        columns = (self.origin, self.destination, self.mode, self.dates(), self.amount.tolist())
        for origin, destination, mode, date, amount, is_share, moves in zip(
            *columns, self.is_share, self.moves, strict=True
        ):
            given = {"share" if is_share else "people": amount, "moves": moves_from_text(moves)}
            yield Flux(origin, destination, mode=mode, date=date, **given)

    def as_shares(
        self, ids: Sequence[str], index: RegionIndex, population: Array, problems: Problems
    ) -> "FluxColumns":
        """The fluxes that leave their region. Their ends' codes are places in `ids`.

        Day trips become shares. A count of people who move stays one, as the population changes.
        """
        is_sound = ~np.isnan(self.amount)

        def refuse(is_wrong: Any, message: Callable[[int], str]) -> None:
            for row in np.flatnonzero(is_wrong & is_sound)[:_MOST_MISTAKES].tolist():
                problems.add(message(row), ("fluxes", str(row)))
            is_sound[is_wrong] = False

        def unknown_region(names: pd.Categorical, row: int) -> str:
            with (found := Problems()).collect():
                index.find(names[row])
            return found[0].message

        places = {region: n for n, region in enumerate(ids)}
        ends = []
        for names in (self.origin, self.destination):
            found = [places.get(index.get(name) or "", -1) for name in names.categories]
            ends.append(np.array(found, dtype=np.min_scalar_type(-len(ids)))[names.codes])
            refuse(ends[-1] < 0, functools.partial(unknown_region, names))
        origin, destination = ends
        is_sound &= origin != destination
        is_share = self.is_share | (self.moves == "")
        is_divided = is_share & ~self.is_share & (self.amount != 0)
        refuse(
            is_divided & (population == 0)[origin],
            lambda n: f"{self.amount[n]:g} people leave {ids[origin[n]]}, where nobody lives",
        )
        keys = (self.date, self.moves.codes, self.mode.codes, destination, origin, is_sound)
        refuse(
            pd.DataFrame(dict(enumerate(keys))).duplicated().to_numpy(),
            lambda n: (
                f"the flux from {ids[origin[n]]} to {ids[destination[n]]} is given twice; "
                "add the rows up, or give each its own mode or date"
            ),
        )
        regions = pd.CategoricalDtype(pd.Index(ids, dtype=object))
        shares = attrs.evolve(
            self,
            origin=pd.Categorical.from_codes(origin, dtype=regions),
            destination=pd.Categorical.from_codes(destination, dtype=regions),
            amount=self.amount / np.where(is_divided & is_sound, population[origin], 1),
            is_share=is_share,
        ).take(is_sound)
        mode, moves = (each.remove_unused_categories() for each in (shares.mode, shares.moves))
        return attrs.evolve(shares, mode=mode, moves=moves)


def _row_of(flux: Flux) -> tuple[Any, ...]:
    if not isinstance(flux, Flux) or (flux.people is None) == (flux.share is None):
        raise InputError("write a flux as Flux(origin, destination, people=...) or share=...")
    amount = flux.people if flux.share is None else flux.share
    if not isinstance(amount, float | numbers.Real) or not 0 <= amount < math.inf:
        raise InputError(f"a flux is a number from 0 up, not {amount!r}")
    date = flux.date if flux.date is None else checked(dt.date, flux.date, "date")
    ends = (str(flux.origin), str(flux.destination))
    moves = "" if flux.moves is False else moves_as_text(checked(Moves, flux.moves, "moves"))
    return (*ends, str(flux.mode), moves, date, amount, flux.share is not None)


_EARTH_KM = 6371.0


def travellers_from_connections(connections: Array, passengers: float) -> Array:
    """A daily total of passengers, shared out by the number of trains or ferries."""
    if not connections.sum():
        raise InputError("there are no connections to share the passengers among")
    return passengers * connections / connections.sum()


def travellers_from_flights(weekly_flights: Array, seats: Array | float) -> Array:
    return weekly_flights * seats / 7


def fluxes_from_coordinates(
    regions: Sequence[Region],
    law: Literal["gravity", "radiation"],
    travelling: float,
    distance_power: float,
    nearest: int,
    mode: str,
) -> FluxColumns:
    """The share `travelling` of each region's people, spread over its `nearest` regions.

    Gravity weighs a destination by its population over distance to `distance_power`. Radiation
    (Simini et al., Nature 484, 2012) weighs it against the people who live nearer.
    """
    from scipy.spatial import KDTree

    if missing := [region.id for region in regions if region.lat is None or region.lon is None]:
        raise InputError(f"the {law} model needs lat and lon, which {listing(missing)} lack")
    if len(regions) == 1:
        return FluxColumns.joined([])
    regions = sorted(regions, key=lambda region: region.id)  # Ties in distance then fall alike.
    lat, lon = np.radians(np.array([[region.lat, region.lon] for region in regions], float)).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    chords, near = KDTree(points).query(points, min(nearest + 1, len(regions)))
    distance = np.maximum(2 * _EARTH_KM * np.arcsin(np.minimum(chords / 2, 1)), 1)
    population = np.array([region.population for region in regions])
    there = population[near] * (near != np.arange(len(regions))[:, None])
    if law == "gravity":
        weights = there / distance**distance_power
    else:
        within = np.maximum(population[:, None] + np.cumsum(there, axis=1) - there, 1)
        weights = there / (within * (within + there))
    shares = travelling * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    origin, rank = np.nonzero(shares)
    ids = labels([region.id for region in regions])
    return FluxColumns.undated(
        ids[origin], ids[near[origin, rank]], mode, shares[origin, rank], True
    )
