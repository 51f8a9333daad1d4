"""The places that surveillance files name, matched to the network's regions."""

import difflib
import functools
from collections.abc import Iterable, Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.errors import InputError, Problem, Problems, unknown
from epinet.messages import Doubt
from epinet.names import RegionIndex, fold
from epinet.network.aggregation import merged_parts
from epinet.network.graph import Network
from epinet.network.region import TOTAL, Region, fips_code
from epinet.scenario.data_settings import DataSettings
from epinet.surveillance.european_levels import Unit, code_readings, units_around
from epinet.surveillance.shapes import Extract
from epinet.tables.table_format import as_several
from epinet.wording import listing

# Regions without data that hold more of the people than this make unknown places suspect.
_ABSENT_SHARE = 0.1
# A region's own rows are no sum of its parts if they have under this share of theirs.
_LEAST_OF_PARTS = 0.8


class Places:
    """Knows the network's names, and the settings `aliases` and `leave_out`.

    Without a network, each place is a region of its own, under its first spelling. `groups` are
    further areas that have counts of their own, such as the whole network.
    """

    def __init__(
        self, network: Network | None, settings: DataSettings, groups: Iterable[str] = ()
    ) -> None:
        self.network = network
        self.left_out = {fold(name): name for name in as_several(settings.leave_out)}
        self._stated = {fold(alias) for alias in settings.aliases}
        self._absent_is_zero = settings.absent == "zero"
        # The second also knows the names of the regions' parts.
        self.own_index = self.index = None
        self._units = units_around(network) if network else {}
        # By region: its parts, by their folded names.
        self._parts: dict[str, dict[str, Unit]] = {}
        self._first_spelling: dict[str, str] = {}
        if network:
            names = self._names(network, settings.aliases, groups)
            self.own_index = self.index = RegionIndex(names)
            # A part goes by its names, unless they are a region's.
            for whole in network:
                parts = (
                    (n, part) for part in self._parts_in(whole) for n in (part.id, *part.names)
                )
                self._parts[whole.id] = {fold(n): p for n, p in parts if not self.index.get(n)}
                names[whole.id] += self._parts[whole.id]
            if any(self._parts.values()):
                self.index = RegionIndex(names)

    def _names(
        self, network: Network, aliases: Mapping[str, str], groups: Iterable[str]
    ) -> dict[str, list[str]]:
        """An alias that is stated takes its name from any region that had it."""
        names = {r.id: [r.name, *r.aliases, *filter(None, [fips_code(r)])] for r in network}
        names = {r: [n for n in own if fold(n) not in self._stated] for r, own in names.items()}
        names |= {group: [] for group in groups if network.index.get(group) is None}
        problems = Problems()
        for alias, region in aliases.items():
            with problems.collect("aliases", alias):
                names[region if region in names else network[region].id].append(alias)
        problems.raise_any()
        return names

    def _parts_in(self, region: Region) -> list[Unit]:
        """Those that were merged into it, or else the finer bundled places, the finest last."""
        if merged := merged_parts(region):
            return [Unit(names[0], (*names[1:],), "", frozenset(names[:1])) for names in merged]
        if not self._units:
            return []
        cover = self._units[region.id].cover
        inside = (unit for unit in self._units.values() if unit.cover <= cover)
        return sorted(inside, key=lambda unit: -len(unit.cover))

    def region_of(self, place: str) -> str | None:
        """Its region's id; None if it is left out or not in the network."""
        if fold(place) in self.left_out:
            return None
        if place == TOTAL:
            return place
        if self.index is None:
            is_code = not any(map(str.isalpha, place))  # 1.11 and 11.1 are two places.
            return place if is_code else self._first_spelling.setdefault(fold(place), place)
        region = self.index.get(place)
        return None if region in self._regions_left_out else region

    def wholes_or_parts(
        self, region: str, places: Mapping[str, Array], series: str, notes: list[str]
    ) -> list[Array]:
        """The reports that add up to a region's, from those of its places by their folded names.

        Its own come first. Its parts' serve on other days, and only if they make up the region.
        """
        parts = self._parts.get(region, {})
        covers = {name: parts[name].cover for name in places if name in parts}
        if not (covers and self.network):
            return list(places.values())
        whole = self.network[region]
        units = self._parts_in(whole)
        everything = frozenset().union(*(unit.cover for unit in units))
        absent = everything.difference(*covers.values())
        stated = [name for name in places if name in self._stated and name not in covers]
        # Beside Bremerhaven, Bremen is the city and not the state.
        for unit in (unit for unit in units if unit.cover <= absent):
            named = {*map(fold, unit.names)} & places.keys() - {*stated, *covers}
            covers |= dict.fromkeys(named, unit.cover)
        absent = everything.difference(*covers.values())
        outer = [name for name, own in covers.items() if not any(own < c for c in covers.values())]
        reports = [places[name] for name in (*outer, *stated)]
        # A place with a stated alias may be any of the parts.
        is_complete = len(absent) <= len(stated) or self._absent_is_zero
        if own := [places[name] for name in places if name not in (*covers, *stated)]:
            values = np.fmax.reduce(own)
            is_shared = ~np.isnan(values) & ~np.isnan(reports).all(axis=0)
            if (
                values[is_shared].sum()
                < _LEAST_OF_PARTS * np.nansum(reports, axis=0)[is_shared].sum()
            ):
                raise InputError(
                    f"{whole.name} has fewer {series} than its parts together; if its own rows are "
                    f"of people in none of those, add them with aliases, from its name to {region}"
                )
            others = np.sum(reports, axis=0) if is_complete else np.nan
            return [np.where(np.isnan(values), others, values)]
        if not is_complete:
            names = sorted(self._units[n].names[0] if n in self._units else n for n in absent)
            notes.append(
                Doubt(
                    f"there are no {series} for {listing(names, 4)}, so those of {whole.name} are "
                    "missing; if they had none, set absent=zero"
                )
            )
        return reports if is_complete else []

    def with_codes_of_one_level(self, extract: Extract) -> Extract:
        """Bare numbers become ids, since Paris's 75 is also a region's number."""
        numbers = {p for p in extract.rows["place"].unique() if p.isdecimal()} - self._stated
        readings = code_readings(numbers, self._units.values()) if self._units else []
        if not (readings and self.network):
            return extract
        own = [self._units[region].cover for region in self.network.ids]
        for number, unit in sorted(readings[0].items()):
            meanings = {
                each[number].cover: each[number].names[0] for each in readings if number in each
            }
            about = f"{extract.file}: {number} in {extract.region_header!r}"
            if len(meanings) > 1:
                raise InputError(
                    f"{about} may be {' or '.join(meanings.values())}; say which with "
                    f"aliases.{number}"
                )
            if any(cover < unit.cover for cover in own):
                raise InputError(
                    f"{about} is {unit.names[0]}, which holds several regions; set network.level "
                    f"to {unit.level}, or say what the numbers are with aliases"
                )
        ids = {number: unit.id for number, unit in readings[0].items()}
        ids = {n: region for n, region in ids.items() if n not in self.left_out}
        # A number that its level lacks must not be matched in another.
        ids |= {n: f"no. {n}" for n in numbers - readings[0].keys() if self.region_of(n)}
        places = extract.rows["place"].map(lambda place: ids.get(place, place)).astype("category")
        return attrs.evolve(extract, rows=extract.rows.assign(place=places))

    def refuse_namesakes(self, extract: Extract) -> None:
        """A bundled place's names are spellings, so two that report on one day are two places."""
        if not self._units:
            return
        rows = extract.rows.dropna(subset="value").drop_duplicates(["place", "date"])
        meant = {}
        for place in rows["place"].unique():
            if (region := self.region_of(place)) in self._parts and fold(place) not in self._stated:
                part = self._parts[region].get(fold(place))
                meant[place] = part.id if part else region
        rows = rows.assign(
            meant=rows["place"].map(meant), name=rows["place"].map({p: fold(p) for p in meant})
        )
        rows = rows.dropna(subset="meant").drop_duplicates(["name", "date"])
        for _, clash in rows[rows.duplicated(["meant", "date"], keep=False)].groupby(
            ["meant", "date"]
        ):
            one, other = clash["place"].iloc[:2]
            raise InputError(
                Problem(
                    f"{one!r} and {other!r} both report, and both are names of "
                    f'{clash["meant"].iloc[0]}; give one its region, as in aliases."{one}", or '
                    "list it in leave_out",
                    place=f"{extract.file}, line {clash['line'].iloc[1]}",
                )
            )

    def without_the_nation(self, extract: Extract, notes: list[str]) -> Extract:
        """That is a place outside the network, with its name or the sum of the others' numbers."""
        rows = extract.rows
        kept = [place for place in rows["place"].unique() if fold(place) not in self.left_out]
        if len(kept) < 3 or (self.index and all(map(self.index.get, kept))):
            return extract
        places = rows["place"].cat
        sizes = np.bincount(places.codes, rows["value"].fillna(0), len(places.categories))
        sizes = pd.Series(sizes, places.categories)[kept]
        nation = sizes.idxmax()
        # Without a network's name for it, it must at least be large.
        if self.index.get(nation) if self.index else sizes[nation] < sizes.sum() / 20:
            return extract
        values, is_nation = rows["value"], rows["place"] == nation
        is_other = rows["place"].isin(kept) & ~is_nation
        both = pd.DataFrame({"own": values.where(is_nation), "others": values.where(is_other)})
        sums = both.groupby(rows["date"]).sum(min_count=1)
        own, others = sums["own"], sums["others"]
        is_shared = (own > 0) & others.notna()
        gaps, size = abs(own - others)[is_shared], own[is_shared]
        is_sum = len(size) >= 3 and (gaps <= (0.05 if self.index else 0) * size).mean() >= 0.9
        if not (is_sum or (self.network and len(size) and fold(nation) == fold(self.network.name))):
            return extract
        share = others[is_shared].sum() / size.sum()
        verdict = (
            f"of which the other places add up to {share:.1%}"
            if gaps.any()
            else "and agrees with the sum of the other places"
        )
        notes.append(
            f"{extract.file}: {nation} is the national total of {extract.series.name}, {verdict}"
        )
        return attrs.evolve(extract, rows=rows[~is_nation])

    @functools.cached_property
    def _regions_left_out(self) -> set[str | None]:
        """Those that were named as the network names them. An alias stands for one place only."""
        regions = self.network or ()
        return {r.id for r in regions if {fold(r.id), fold(r.name)} & self.left_out.keys()}

    def check(self, first_seen: Mapping[str, str]) -> list[str]:
        """Refuse unknown places that are probably regions, and return what to say of the others.

        `first_seen` has the file and line of each place that has data.
        """
        seen = set(map(fold, first_seen))
        for key, name in self.left_out.items():
            if key not in seen and not (self.index and self.index.get(name)):
                raise InputError(Problem(unknown("place", name, first_seen), ("leave_out",)))
        if self.network is None or self.index is None:
            return []
        strangers = [
            place
            for place in first_seen
            if place != TOTAL and self.index.get(place) is None and fold(place) not in self.left_out
        ]
        present = {*map(self.region_of, first_seen), *self._regions_left_out}
        absent = [region for region in self.network if region.id not in present]
        names = [name for region in absent for name in (region.id, region.name, *region.aliases)]
        people = sum(region.population for region in self.network)
        many_absent = sum(region.population for region in absent) > _ABSENT_SHARE * people
        problems = Problems()
        for place in strangers:
            if len(problems) < 20 and (many_absent or _resembles(place, names)):
                try:
                    self.index.find(place)
                except InputError as error:
                    advice = (
                        f"There are no data for {listing((r.name for r in absent), 4)}: set "
                        f'aliases."{place}" to its region, or list it in leave_out'
                    )
                    problems.add(f"{error}. {advice}".replace("?.", "?"), place=first_seen[place])
        problems.raise_any()
        notes = (
            [f"left out the data of {listing(strangers)}, not in the network"] if strangers else []
        )
        if strangers and absent:
            notes[0] += f"; if one of them is {listing(r.name for r in absent)}, say so in aliases"
        return notes

    def check_series(self, name: str, extracts: Sequence[Extract]) -> list[str]:
        """Say how much of one series is in unknown places; refuse it if regions then lack it."""
        if self.network is None or self.index is None:
            return []
        sizes = pd.concat(
            each.rows.groupby("place")["value"].agg("sum" if each.kind == "count" else "max")
            for each in extracts
        ).dropna()
        sizes = sizes[[fold(place) not in self.left_out for place in sizes.index]]
        lost = sizes[[self.region_of(place) is None for place in sizes.index]]
        share = lost.sum() / max(sizes.sum(), 1)
        if share < 0.005:
            return []
        places = lost.sort_values(ascending=False).index.unique()
        found = f"{share:.0%} of the {name} are of {listing(places, 4)}, not in the network"
        present = {*map(self.region_of, sizes.index), *self._regions_left_out}
        absent = [region for region in self.network if region.id not in present]
        people = sum(region.population for region in self.network)
        if min(share, sum(r.population for r in absent) / people) > _ABSENT_SHARE:
            raise InputError(
                f"{found}, and there are no {name} for {listing((r.name for r in absent), 4)}; "
                f'set aliases."{places[0]}" to its region, or list it in leave_out'
            )
        return [found]


def _resembles(place: str, names: list[str]) -> bool:
    if place.isdigit():
        return place.lstrip("0") in (name.lstrip("0") for name in names)
    return bool(difflib.get_close_matches(fold(place), [*map(fold, names)], n=1, cutoff=0.75))
