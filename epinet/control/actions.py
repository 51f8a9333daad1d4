"""What a controller may do. Proposals go onto levers, which combine them in any order alike."""

from typing import Any, Literal, NamedTuple, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from epinet.control.territory import Territory, to_engine
from epinet.core import limits
from epinet.core.errors import InputError, unknown
from epinet.core.links import Array

Direction = Literal["both", "in", "out"]


def _capped_product(a: Array, b: Array) -> Array:
    return np.minimum(a * b, limits.LARGEST)


class Rule(NamedTuple):
    """How proposals on one lever combine, what it reads when untouched, and its largest value."""

    combine: Any
    untouched: float
    top: float


RULES = {
    "lockdown": Rule(np.maximum, 0.0, 1.0),
    "travel": Rule(np.multiply, 1.0, 1.0),
    "corridors": Rule(np.multiply, 1.0, 1.0),
    "scales": Rule(_capped_product, 1.0, np.inf),
    "transfers": Rule(np.add, 0.0, np.inf),
    "spending": Rule(np.add, 0.0, np.inf),
    "series": Rule(lambda old, new: new, np.nan, np.inf),
}


@attrs.define
class Levers:
    """One day's combined proposals. Arrays are (regions, members), or (regions, 1) if alike."""

    lockdown: dict[None, Array] = attrs.field(factory=dict)
    travel: dict[tuple[Direction, str | None], Array] = attrs.field(factory=dict)
    corridors: dict[tuple[int, str | None], Array] = attrs.field(factory=dict)  # (1, members)
    scales: dict[str, Array] = attrs.field(factory=dict)
    transfers: dict[tuple[str, str], Array] = attrs.field(factory=dict)
    spending: dict[None, Array] = attrs.field(factory=dict)
    series: dict[tuple[str, str], Array] = attrs.field(factory=dict)

    def reset(self) -> None:
        for lever in RULES:
            getattr(self, lever).clear()


class Actions:
    """The levers of one step. Values are (members, regions), or broadcast to that."""

    __slots__ = ("_inside", "_levers", "_member", "_members", "_name", "_territory")

    def __init__(
        self,
        levers: Levers,
        territory: Territory,
        members: int,
        name: str,
        inside: NDArray[np.bool_] | None = None,
        member: int | None = None,
    ) -> None:
        self._levers, self._territory, self._name = levers, territory, name
        self._members, self._member, self._inside = members, member, inside

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(unknown("action", name, (n for n in dir(Actions) if n[0] != "_")))

    def lockdown(self, level: ArrayLike) -> None:
        """Ask for a lockdown: booleans, or levels from 0 (open) to 1. The highest asked applies."""
        self._propose("lockdown", None, self._read(level, "lockdown", "act.lockdown"))

    def limit_travel(
        self, factor: ArrayLike, *, direction: Direction = "both", mode: str | None = None
    ) -> None:
        """Multiply a region's travel factor by 0 to 1; a link follows the stricter of its ends.

        `direction` "in" limits only visitors, "out" only residents. `mode` limits one mode alone.
        """
        if direction not in ("both", "in", "out"):
            raise InputError(unknown("direction", direction, ("both", "in", "out")))
        self._check_mode(mode)
        self._propose("travel", (direction, mode), self._read(factor, "travel", "act.limit_travel"))

    def limit_corridor(
        self,
        origin: str,
        destination: str,
        factor: ArrayLike,
        *,
        both_ways: bool = True,
        mode: str | None = None,
    ) -> None:
        """Multiply the flux between two regions by 0 to 1. An array's `origin` column applies."""
        self._check_mode(mode)
        territory = self._territory
        i, j = territory.position(origin), territory.position(destination)
        starts, ends = territory.links.origin, territory.links.destination
        found = (starts == i) & (ends == j) | both_ways & (starts == j) & (ends == i)
        if not found.any():
            raise InputError(f"nobody travels from {origin} to {destination} in this network")
        values = self._read(factor, "corridors", "act.limit_corridor")
        if self._inside is None or self._inside[[i, j]].any():
            for link in np.flatnonzero(found):
                self._combine("corridors", (int(link), mode), values[i : i + 1])

    def scale(self, parameter: str, factor: ArrayLike) -> None:
        """Multiply a model parameter for this step. The product stays within its bounds."""
        self._territory.check_parameter(parameter)
        self._propose("scales", parameter, self._read(factor, "scales", "act.scale"))

    def transfer(self, source: str, target: str, people: ArrayLike) -> None:
        """Move people between compartments at the end of the step, as far as there are any."""
        self._territory.check_compartment(source)
        self._territory.check_compartment(target)
        if source == target:
            raise InputError(f"act.transfer needs two different compartments, not {source} twice")
        self._propose(
            "transfers", (source, target), self._read(people, "transfers", "act.transfer")
        )

    def spend(self, cost: ArrayLike) -> None:
        """Add to each region's cost of this step, in the unit of `daily_cost`."""
        self._propose("spending", None, self._read(cost, "spending", "act.spend"))

    def record(
        self, name: str, values: ArrayLike, *, total: Literal["mean", "sum"] = "mean"
    ) -> None:
        """Put a series into the result, as the variable `controller.name`.

        The whole network's value is the population-weighted mean, or the sum.
        """
        if total not in ("mean", "sum"):
            raise InputError(unknown("total", total, ("mean", "sum")))
        array = self._shape(values, "act.record")
        if not np.isfinite(array).all():
            raise InputError("act.record got NaN or infinity; record a number in every region")
        self._combine("series", (f"{self._name}.{name}", total), array)

    def _check_mode(self, mode: str | None) -> None:
        if mode is not None and mode not in self._territory.links.modes:
            raise InputError(unknown("mode", mode, self._territory.links.modes))

    def _shape(self, values: ArrayLike, caller: str) -> Array:
        members = self._members if self._member is None else None
        return to_engine(values, members, len(self._territory.ids), caller)

    def _read(self, values: Any, lever: str, caller: str) -> Array:
        array, top = self._shape(values, caller), RULES[lever].top
        if getattr(values, "dtype", None) == np.bool_:
            return array
        low, high = array.min(), array.max()
        if not (low >= 0 and high <= top):
            if low >= -1e-12 and high <= top + 1e-12:  # Rounding, as in 0.1 + 0.9 * 1.
                return np.clip(array, 0, top)
            region, member = np.argwhere(~((array >= 0) & (array <= top)))[0]
            value, where = array[region, member], self._territory.ids[region]
            if np.isnan(value):
                raise InputError(
                    f"{caller} got NaN for {where}; look for 0/0, as in a region with no people or "
                    "no beds, and divide by np.maximum(x, 1) instead"
                )
            allowed, fix = (
                ("0 to 1", "np.clip(x, 0, 1)") if top == 1 else ("0 up", "np.maximum(x, 0)")
            )
            raise InputError(
                f"{caller} got {value:g} for {where}, but takes values from {allowed}; write {fix}"
            )
        return array if high <= limits.LARGEST else np.minimum(array, limits.LARGEST)

    def _propose(self, lever: str, key: Any, values: Array) -> None:
        if self._inside is not None:
            values = np.where(self._inside, values, RULES[lever].untouched)
        self._combine(lever, key, values)

    def _combine(self, lever: str, key: Any, values: Array) -> None:
        combine, untouched, _ = RULES[lever]
        held = getattr(self._levers, lever)
        if self._member is None:
            held[key] = combine(held[key], values) if key in held else values
            return
        if key not in held or held[key].shape[1] < self._members:
            held[key] = np.full((len(values), self._members), held.get(key, untouched))
        held[key][:, self._member] = combine(held[key][:, self._member], values[:, 0])
