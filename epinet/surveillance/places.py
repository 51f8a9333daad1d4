"""Matching the places of a surveillance table to the regions of a network."""

import difflib
import functools
from collections.abc import Iterable, Mapping

from epinet.config.errors import InputError, Problem, Problems, unknown
from epinet.config.names import RegionIndex, fold
from epinet.config.wording import listing
from epinet.network.graph import Network
from epinet.network.region import TOTAL
from epinet.surveillance.data_settings import DataSettings, as_several

# Regions without data that hold more of the people than this make unknown places suspect.
_ABSENT_SHARE = 0.1


class Places:
    """Knows the network's names, and the settings `aliases` and `leave_out`.

    Without a network, each place is a region of its own. `groups` are further areas that have
    counts of their own, such as the whole network.
    """

    def __init__(
        self, network: Network | None, settings: DataSettings, groups: Iterable[str] = ()
    ) -> None:
        self.network = network
        self.left_out = {fold(name): name for name in as_several(settings.leave_out)}
        self.index = None
        if network:
            names = {region.id: [region.name, *region.aliases] for region in network}
            names |= {group: [] for group in groups if network.index.get(group) is None}
            problems = Problems()
            for alias, region in settings.aliases.items():
                with problems.collect("aliases", alias):
                    names[region if region in names else network[region].id].append(alias)
            problems.raise_any()
            self.index = RegionIndex(names)

    def region_of(self, place: str) -> str | None:
        """Its region's id; None if it is left out or not in the network."""
        if fold(place) in self.left_out:
            return None
        if self.index is None or place == TOTAL:
            return place
        region = self.index.get(place)
        return None if region in self._regions_left_out else region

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


def _resembles(place: str, names: list[str]) -> bool:
    if place.isdigit():
        return place.lstrip("0") in (name.lstrip("0") for name in names)
    return bool(difflib.get_close_matches(fold(place), [*map(fold, names)], n=1, cutoff=0.75))
