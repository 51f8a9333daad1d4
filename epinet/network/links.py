"""A network's fluxes as sparse arrays, on any date."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import attrs
import numpy as np
from numpy.typing import NDArray

from epinet.arrays import Array

if TYPE_CHECKING:  # Workers start sooner without pandas.
    from epinet.network.fluxes import FluxColumns

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


# Positions take four bytes, since there may be millions. Widen them before multiplying.
Positions = NDArray[np.int32]


@attrs.frozen(eq=False)
class Timeline:
    """Values in numbered slots, each holding from its date until the slot's next one."""

    initial: Array
    dates: Positions
    slots: Positions
    values: Array

    @classmethod
    def of(cls, initial: Array, dates: Any, slots: Any, values: Any) -> "Timeline":
        dates, slots = (np.asarray(x, dtype=np.int32) for x in (dates, slots))
        order = np.argsort(dates, kind="stable")
        return cls(initial, dates[order], slots[order], np.asarray(values, dtype=float)[order])

    def version(self, date: dt.date) -> int:
        return int(np.searchsorted(self.dates, np.int32(date.toordinal()), side="right"))

    def on(self, date: dt.date) -> Array:
        values = self.initial.copy()
        end = self.version(date)
        values[self.slots[:end]] = self.values[:end]  # Of repeated slots, NumPy keeps the last.
        return values


@attrs.frozen(eq=False)
class Links:
    """Each linked pair of regions once, sorted by origin, and its routes: one per mode.

    Day trips and each kind of migration have `Links` of their own, with the same links and routes.
    """

    regions: int
    origin: Positions
    destination: Positions
    modes: tuple[str, ...]
    route_link: Positions
    route_mode: Positions
    shares: Timeline
    mobility: Timeline
    weekdays: Array  # (7, modes)

    @classmethod
    def of(
        cls,
        regions: int,
        fluxes: "FluxColumns",
        mobility: Sequence[tuple[int, dt.date, float]],
        weekdays: Mapping[Weekday, float | Mapping[str, float]],
        among: Any,
    ) -> "Links":
        """The routes of all fluxes, with the amounts of those `among` them.

        `mobility` has rows of (region, date, index).
        """
        modes = tuple(sorted(fluxes.mode.categories))
        width = max(len(modes), 1)
        mode = np.array([*map(modes.index, fluxes.mode.categories)], np.int32)[fluxes.mode.codes]
        ends = (fluxes.origin.codes, fluxes.destination.codes)
        keys = np.ravel_multi_index((*ends, mode), (regions, regions, width))
        routes, route_of_row = np.unique(keys, return_inverse=True)
        pairs, route_link = np.unique(routes // width, return_inverse=True)
        origin, destination = np.array(np.divmod(pairs, regions), np.int32)
        week = np.ones((7, len(modes)))
        for day, factor in weekdays.items():
            by_mode = factor if isinstance(factor, Mapping) else {"default": factor}
            week[WEEKDAYS.index(day)] = [by_mode.get(m, by_mode.get("default", 1)) for m in modes]
        amounts = (fluxes.date[among], route_of_row[among], fluxes.amount[among])
        return cls(
            regions,
            origin,
            destination,
            modes,
            route_link.astype(np.int32),
            (routes % width).astype(np.int32),
            Timeline.of(np.broadcast_to(0.0, len(routes)), *amounts),
            Timeline.of(
                np.ones(regions),
                [date.toordinal() for _, date, _ in mobility],
                [region for region, _, _ in mobility],
                [index for _, _, index in mobility],
            ),
            week,
        )

    def without_factors(self) -> "Links":
        """Without the weekdays and the mobility index, which describe only people."""
        usual = Timeline.of(np.ones(self.regions), [], [], [])
        return attrs.evolve(self, mobility=usual, weekdays=np.ones_like(self.weekdays))

    def is_steady(self) -> bool:
        """Whether the fluxes are the same on every date."""
        dated = self.shares.dates.any() or self.mobility.dates.any()
        return not dated and bool((self.weekdays == 1).all())

    def version(self, date: dt.date) -> tuple[int, int, bytes]:
        """Equal for two dates only if their fluxes are."""
        weekday = self.weekdays[date.weekday()].tobytes()
        return self.shares.version(date), self.mobility.version(date), weekday

    @property
    def route_origin(self) -> Positions:
        return self.origin[self.route_link]

    @property
    def route_destination(self) -> Positions:
        return self.destination[self.route_link]

    def routes_on(self, date: dt.date, weekdays: bool = True) -> Array:
        """For each route, the share of the origin's residents who take it that day."""
        by_mode = self.weekdays[date.weekday(), self.route_mode] if weekdays else 1
        return self.shares.on(date) * by_mode * self.mobility.on(date)[self.route_origin]

    def by_link(self, routes: Array) -> Array:
        """Routes summed over modes."""
        return np.bincount(self.route_link, routes, len(self.origin)).astype(float)

    def days_of_change(self) -> list[int]:
        """As ordinals: the earliest date, and each on which a flux or a mobility index changes."""
        days = np.union1d(self.shares.dates, self.mobility.dates).tolist()
        return sorted({1, *days} - {0})

    def busiest(self) -> tuple[Array, list[dt.date]]:
        """For each region, the largest share that is ever away, and a date on which it is."""
        starts = self.days_of_change()
        most = np.zeros(self.regions)
        when = np.ones(self.regions, dtype=int)
        days = 7 if (self.weekdays != 1).any() else 1
        for start, following in zip(starts, [*starts[1:], starts[-1] + 7], strict=True):
            for day in range(start, min(start + days, following)):
                routes = self.routes_on(dt.date.fromordinal(day))
                away = np.bincount(self.route_origin, routes, self.regions)
                when[away > most] = day
                most = np.maximum(most, away)
        return most, [dt.date.fromordinal(day) for day in when]


class Migration(NamedTuple):
    """The fluxes that move the same compartments for good, as daily rates or as daily counts.

    `compartments` is empty for those who mix and travel.
    """

    compartments: tuple[str, ...]
    is_share: bool
    links: Links
