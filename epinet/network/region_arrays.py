"""What stays the same throughout a run, as arrays over the regions."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from epinet.arrays import Array, Indices
from epinet.errors import InputError, unknown
from epinet.model.definition import Model
from epinet.model.strata import ALL, NeedsStrata, Strata, stratum_shares
from epinet.names import RegionIndex
from epinet.network.links import Links
from epinet.network.region import group_names

if TYPE_CHECKING:  # Workers start sooner without pandas and networkx.
    from epinet.network.graph import Network


@attrs.frozen(slots=False, eq=False)
class RegionArrays:
    """A network and model without their objects, light enough to send to a worker."""

    model: Model
    ids: tuple[str, ...]
    index: RegionIndex
    positions: dict[str, int]
    columns: dict[str, list[Any]]
    links: Links
    strata: Strata | None = None
    _cache: dict[Any, Any] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, network: "Network", model: Model, strata: Strata | None = None) -> "RegionArrays":
        columns = network.columns
        return cls(
            model, network.ids, network.index, network.positions, columns, network.links, strata
        )

    @property
    def stratum_names(self) -> tuple[str, ...]:
        return self.strata.names if self.strata else (ALL,)

    @functools.cached_property
    def stratum_shares(self) -> Array:
        """Each stratum's share of each region's people, (strata, regions)."""
        return stratum_shares(
            self.strata.population if self.strata else {"default": np.ones(1)}, self.ids
        )

    def check_setting(self, setting: str) -> None:
        if setting != ALL and self.strata is None:
            raise NeedsStrata(
                f"setting {setting!r} needs a scenario with strata, as in strata: italy"
            )
        if setting != ALL and self.strata and setting not in self.strata.contacts:
            raise InputError(unknown("setting", setting, [*self.strata.contacts, ALL]))

    @property
    def population(self) -> Array:
        return self.attribute("population")

    @property
    def icu_beds(self) -> Array:
        return self.attribute("icu_beds")

    @functools.cached_property
    def has_beds(self) -> bool:
        return bool(self.icu_beds.any())

    def attribute(self, name: str) -> Any:
        if name not in self._cache:
            if name not in self.columns:
                raise InputError(unknown("region attribute", name, self.columns))
            values = self.columns[name]
            if all(isinstance(value, int | float | None) for value in values):
                self._cache[name] = np.array(values, dtype=float)
            else:
                self._cache[name] = np.array(["" if v is None else str(v) for v in values])
        # Set on every call, since an array comes back writeable from a pickle.
        self._cache[name].flags.writeable = False
        return self._cache[name]

    def grouping(self, attribute: str) -> tuple[Indices, Any]:
        """Each region's group, and the (groups, regions) matrix that sums over groups."""
        if ("groups", attribute) not in self._cache:
            groups = np.unique(group_names(self.columns, attribute), return_inverse=True)[1]
            entries = (np.ones(len(groups)), (groups, np.arange(len(groups))))
            self._cache["groups", attribute] = groups, scipy.sparse.csr_array(entries)
        return self._cache["groups", attribute]

    def position(self, region: str) -> int:
        return self.positions[self.index.find(str(region))]

    def per_region(self, values: float | Mapping[str, float], default: ArrayLike) -> Array:
        if not isinstance(values, Mapping):
            return np.full(len(self.ids), values, dtype=float)
        array = np.full(len(self.ids), values.get("default", default), dtype=float)
        for region, value in values.items():
            if region != "default":
                array[self.position(region)] = value
        return array

    def check_compartment(self, name: str) -> None:
        if not isinstance(name, str) or name not in self.model.compartments:
            raise InputError(unknown("compartment", name, self.model.compartments))

    def check_measure(self, name: str) -> None:
        if not isinstance(name, str) or name not in self.model.measure_names:
            hint = "" if self.model.measures else " (a scenario lists others under measures)"
            raise InputError(unknown("measure", name, self.model.measure_names) + hint)

    def check_parameter(self, name: str) -> None:
        if not isinstance(name, str) or name not in self.model.parameters:
            raise InputError(unknown("parameter", name, self.model.parameters))


def to_engine(values: Any, members: int | None, regions: int, caller: str) -> Any:
    """A controller's (members, regions) values as floats in the engine's (regions, members or 1).

    `members` is None for a controller that sees one member at a time.
    """
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        hint = "; write obs.per_region({...})" if isinstance(values, Mapping) else ""
        raise InputError(f"{caller} takes numbers, not {values!r:.60}{hint}")
    shape = (1,) * (2 - array.ndim) + array.shape
    if len(shape) > 2 or shape[0] not in (1, members) or shape[1] not in (1, regions):
        wanted = f"(members, regions) = ({members}, {regions})" if members else f"({regions},)"
        hint = ""
        if array.shape == (members,):
            hint = "; for one value per member, write values[:, None]"
        raise InputError(f"{caller} got shape {array.shape}, which does not fit {wanted}{hint}")
    columns = np.empty((regions, shape[0]))
    columns[...] = array.reshape(shape).T
    return columns
