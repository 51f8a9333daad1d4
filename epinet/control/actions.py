"""What a controller may do. Proposals go onto controls, which combine them in any order alike."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from epinet import limits
from epinet.arrays import Array
from epinet.errors import InputError, unknown
from epinet.model.parts import LOCKDOWN
from epinet.model.strata import ALL, select_all
from epinet.network.region_arrays import RegionArrays, to_engine

Direction = Literal["both", "in", "out"]
# The positions of the strata that a proposal is confined to; none if it is for everybody.
Chosen = tuple[int, ...]


def _capped_product(a: Array, b: Array) -> Array:
    return np.minimum(a * b, limits.LARGEST)


class Rule(NamedTuple):
    """How proposals on one control combine, what it reads when untouched, and its largest value."""

    combine: Any
    untouched: float
    top: float


RULES = {
    "measure": Rule(np.maximum, 0.0, 1.0),
    "travel": Rule(np.multiply, 1.0, 1.0),
    "corridors": Rule(np.multiply, 1.0, 1.0),
    "contacts": Rule(np.multiply, 1.0, 1.0),
    "scales": Rule(_capped_product, 1.0, np.inf),
    "transfers": Rule(np.add, 0.0, np.inf),
    "moves": Rule(np.add, 0.0, np.inf),
    "spending": Rule(np.add, 0.0, np.inf),
    "series": Rule(lambda old, new: new, np.nan, np.inf),
}


@attrs.define
class Controls:
    """One day's combined proposals. Arrays are (regions, members), or (regions, 1) if alike."""

    measure: dict[str, Array] = attrs.field(factory=dict)  # levels
    travel: dict[tuple[Direction, str | None], Array] = attrs.field(factory=dict)
    corridors: dict[tuple[int, str | None], Array] = attrs.field(factory=dict)  # (1, members)
    contacts: dict[tuple[str, Chosen], Array] = attrs.field(factory=dict)  # by setting
    scales: dict[tuple[str, Chosen], Array] = attrs.field(factory=dict)  # by parameter
    transfers: dict[tuple[str, str, Chosen], Array] = attrs.field(factory=dict)
    moves: dict[tuple[str, str], Array] = attrs.field(factory=dict)  # by compartment and side
    spending: dict[None, Array] = attrs.field(factory=dict)
    series: dict[tuple[str, str], Array] = attrs.field(factory=dict)

    # For messages: each controller's own level by measure, and who asked for each transfer.
    proposed_by: dict[str, dict[str, Array]] = attrs.field(factory=dict)
    transferred_by: dict[tuple[str, str], dict[str, None]] = attrs.field(factory=dict)

    def reset(self) -> None:
        self.proposed_by.clear()
        self.transferred_by.clear()
        for control in RULES:
            getattr(self, control).clear()


class Actions:
    """What a controller may do on one day. The engine makes it, and passes it to `step`.

    Values are (members, regions) arrays, or anything that broadcasts to that, such as one number.
    """

    __slots__ = ("_controls", "_inside", "_member", "_members", "_name", "_region_arrays")

    def __init__(
        self,
        controls: Controls,
        region_arrays: RegionArrays,
        members: int,
        name: str,
        inside: NDArray[np.bool_] | None = None,
        member: int | None = None,
    ) -> None:
        self._controls = controls
        self._region_arrays = region_arrays
        self._name = name
        self._members = members
        self._member = member
        self._inside = inside

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(unknown("action", name, (n for n in dir(Actions) if n[0] != "_")))

    @property
    def applies(self) -> NDArray[np.bool_]:
        """Where this controller's actions count, (regions,): everywhere, unless it is confined."""
        everywhere = np.ones(len(self._region_arrays.ids), bool)
        return everywhere if self._inside is None else self._inside[:, 0].copy()

    def lockdown(self, level: ArrayLike) -> None:
        """Ask for a lockdown. Of several controllers' levels, the highest applies.

        Parameters
        ----------
        level
            Booleans, or levels from 0 (open) to 1 (locked), (members, regions).
        """
        self._propose_level(LOCKDOWN, self._read(level, "measure", "act.lockdown"))

    def measure(self, name: str, level: ArrayLike) -> None:
        """Ask for a measure. Of several controllers' levels, the highest applies.

        Parameters
        ----------
        name
            One of the scenario's `measures`, or "lockdown".
        level
            Booleans, or levels from 0 (lifted) to 1 (in full), (members, regions).
        """
        self._region_arrays.check_measure(name)
        self._propose_level(name, self._read(level, "measure", "act.measure"))

    def limit_travel(
        self, factor: ArrayLike, *, direction: Direction = "both", mode: str | None = None
    ) -> None:
        """Limit the travel to and from regions. A link follows the stricter of its two ends.

        Parameters
        ----------
        factor
            The share of travel that remains, from 0 to 1, (members, regions).
        direction
            "in" limits only visitors, "out" only residents, and "both" all of them.
        mode
            Limit only this means of travel.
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
        """Limit the travel between two regions.

        Parameters
        ----------
        origin, destination
            The regions, by id or name.
        factor
            The share of travel that remains, from 0 to 1. Of a (members, regions) array, the
            origin's column applies.
        both_ways
            Whether the way back is limited too.
        mode
            Limit only this means of travel.
        """
        self._check_mode(mode)
        region_arrays = self._region_arrays
        i = region_arrays.position(origin)
        j = region_arrays.position(destination)
        starts = region_arrays.links.origin
        ends = region_arrays.links.destination
        found = (starts == i) & (ends == j) | both_ways & (starts == j) & (ends == i)
        if not found.any():
            raise InputError(f"nobody travels from {origin} to {destination} in this network")
        values = self._read(factor, "corridors", "act.limit_corridor")
        if self._inside is None or self._inside[[i, j]].any():
            for link in np.flatnonzero(found):
                self._combine("corridors", (int(link), mode), values[i : i + 1])

    def limit_contacts(
        self,
        factor: ArrayLike,
        *,
        setting: str | None = None,
        strata: str | Sequence[str] | None = None,
    ) -> None:
        """Limit the contacts that are made in regions, by residents and visitors alike.

        Parameters
        ----------
        factor
            The share of contacts that remains, from 0 to 1, (members, regions).
        setting
            Limit only this setting of the contact matrix, such as "school".
        strata
            Limit only these strata, such as "70+". Their contacts with each other are multiplied
            by `factor`, and those with other strata by its square root.
        """
        self._region_arrays.check_setting(setting or ALL)
        values = self._read(factor, "contacts", "act.limit_contacts")
        self._propose("contacts", (setting or ALL, self._chosen(strata)), values)

    def scale(
        self, parameter: str, factor: ArrayLike, *, strata: str | Sequence[str] | None = None
    ) -> None:
        """Multiply a model parameter for this day. The product stays within its bounds.

        Parameters
        ----------
        parameter
            Its name, such as "alpha".
        factor
            From 0 up, (members, regions).
        strata
            Multiply it only for these strata.
        """
        self._region_arrays.check_parameter(parameter)
        if self._chosen(strata) and (
            reader := self._region_arrays.model.regional_parameters.get(parameter)
        ):
            raise InputError(
                f"{parameter} cannot differ by stratum, since {reader} is that of a whole region"
            )
        values = self._read(factor, "scales", "act.scale")
        self._propose("scales", (parameter, self._chosen(strata)), values)

    def transfer(
        self,
        source: str,
        target: str,
        people: ArrayLike,
        *,
        strata: str | Sequence[str] | None = None,
    ) -> None:
        """Move people between compartments at the end of the day, as far as there are any.

        Parameters
        ----------
        source
            The compartment that they leave.
        target
            The compartment that they enter.
        people
            How many, (members, regions). Strata give them in proportion to their people in
            `source`.
        strata
            Take them only from these strata.
        """
        self._region_arrays.check_compartment(source)
        self._region_arrays.check_compartment(target)
        if source == target:
            raise InputError(f"act.transfer needs two different compartments, not {source} twice")
        others = [name for name in (source, target) if name in self._region_arrays.model.not_people]
        if len(others) == 1:
            raise InputError(
                f"act.transfer cannot link people with {others[0]}, which is not people"
            )
        if others and self._chosen(strata):
            raise InputError(f"{source} is not people, and so is in no stratum")
        self._controls.transferred_by.setdefault((source, target), {})[repr(self._name)] = None
        values = self._read(people, "transfers", "act.transfer")
        self._propose("transfers", (source, target, self._chosen(strata)), values)

    def move(self, compartment: str, send: ArrayLike, receive: ArrayLike) -> None:
        """Move people between regions for good, at the end of the day. None counts as a new case.

        As many move as both sides allow in all, in proportion to what each region offers.

        Parameters
        ----------
        compartment
            The compartment that they are in, and stay in.
        send
            The most that each region sends, (members, regions). Strata give them in proportion.
        receive
            The most that each region takes, (members, regions).
        """
        model = self._region_arrays.model
        self._region_arrays.check_compartment(compartment)
        if compartment in model.not_people:
            raise InputError(
                f"act.move moves people, which {compartment} is not; give the network a flux table "
                f"with moves: [{compartment}]"
            )
        if compartment in model.with_role("dead"):
            raise InputError(f"the dead in {compartment} cannot move; they count where they died")
        for side, people in (("send", send), ("receive", receive)):
            self._propose("moves", (compartment, side), self._read(people, "moves", "act.move"))

    def spend(self, cost: ArrayLike) -> None:
        """Add to each region's cost of this day.

        Parameters
        ----------
        cost
            In the unit of the regions' `daily_cost`, (members, regions).
        """
        self._propose("spending", None, self._read(cost, "spending", "act.spend"))

    def record(
        self, name: str, values: ArrayLike, *, total: Literal["mean", "sum"] = "mean"
    ) -> None:
        """Put a series of your own into the result. It is 0 where the controller does not act.

        Parameters
        ----------
        name
            It becomes the variable `controller.name`.
        values
            Today's numbers, (members, regions).
        total
            How the whole network's value is found: "mean", weighted by population, or "sum".
        """
        if total not in ("mean", "sum"):
            raise InputError(unknown("total", total, ("mean", "sum")))
        array = self._shape(values, "act.record")
        if not np.isfinite(array).all():
            raise InputError("act.record got NaN or infinity; record a number in every region")
        if self._inside is not None:
            array = np.where(self._inside, array, 0.0)
        self._combine("series", (f"{self._name}.{name}", total), array)

    def _propose_level(self, measure: str, levels: Array) -> None:
        self._controls.proposed_by.setdefault(measure, {})[self._name] = levels
        self._propose("measure", measure, levels)

    def _check_mode(self, mode: str | None) -> None:
        if mode is not None and mode not in self._region_arrays.links.modes:
            raise InputError(unknown("mode", mode, self._region_arrays.links.modes))

    def _chosen(self, strata: str | Sequence[str] | None) -> Chosen:
        if strata is None:
            return ()
        names = self._region_arrays.stratum_names
        chosen = select_all(names, strata)
        if not chosen:
            raise InputError("strata is empty; name some, or leave it out to act on everybody")
        return chosen if len(chosen) < len(names) else ()

    def _shape(self, values: ArrayLike, caller: str) -> Array:
        members = self._members if self._member is None else None
        return to_engine(values, members, len(self._region_arrays.ids), caller)

    def _read(self, values: Any, control: str, caller: str) -> Array:
        array = self._shape(values, caller)
        top = RULES[control].top
        if getattr(values, "dtype", None) == np.bool_:
            return array
        low = array.min()
        high = array.max()
        if not (low >= 0 and high <= top):
            if low >= -1e-12 and high <= top + 1e-12:  # Rounding, as in 0.1 + 0.9 * 1.
                return np.clip(array, 0, top)
            region, member = np.argwhere(~((array >= 0) & (array <= top)))[0]
            value = array[region, member]
            where = self._region_arrays.ids[region]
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

    def _propose(self, control: str, key: Any, values: Array) -> None:
        if self._inside is not None:
            values = np.where(self._inside, values, RULES[control].untouched)
        self._combine(control, key, values)

    def _combine(self, control: str, key: Any, values: Array) -> None:
        combine, untouched, _ = RULES[control]
        held = getattr(self._controls, control)
        if self._member is None:
            held[key] = combine(held[key], values) if key in held else values
            return
        if key not in held or held[key].shape[1] < self._members:
            held[key] = np.full((len(values), self._members), held.get(key, untouched))
        held[key][:, self._member] = combine(held[key][:, self._member], values[:, 0])
