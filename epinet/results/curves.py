"""A run's curves: the members' mean and sd, their quantiles, and a few members' own paths."""

import datetime as dt
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array, Indices, day_dates, last_axis_quantiles
from epinet.errors import InputError
from epinet.model.strata import Strata

Columns = dict[str, Any]
QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
# The members that keep their paths stand at these places in the order of the infections.
_SHOWN = (0.5, 0.05, 0.25, 0.75, 0.95)
# So many values stay in the processor's cache while they are gathered and sorted.
_SORTED_AT_ONCE = 100_000


def _labels(owner: "Curves | Spread", start: dt.date, day: Indices, region: Indices) -> Columns:
    """The first columns of a long table, from each row's positions in the owner's arrays."""
    return {
        "day": owner.days[day],
        "date": day_dates(start, owner.days)[day],
        "region": pd.Categorical.from_codes(region, owner.regions),
    }


def _long_frame(
    owner: "Curves | Spread", start: dt.date, variables: Sequence[str], arrays: Columns
) -> pd.DataFrame:
    """A column for each (days, regions, variables) array, where the first of them is known."""
    day, region, variable = kept = np.nonzero(~np.isnan(next(iter(arrays.values()))))
    columns = _labels(owner, start, day, region)
    columns["variable"] = pd.Categorical.from_codes(variable, variables)
    return pd.DataFrame(columns | {name: values[kept] for name, values in arrays.items()})


@attrs.frozen(eq=False)
class Curves:
    """Mean and sd over members, each (days, regions) by variable. NaN was not recorded."""

    days: Indices
    regions: tuple[str, ...]
    mean: Mapping[str, Array]
    sd: Mapping[str, Array]

    def column(self, region: str) -> int:
        if region not in self.regions:
            raise InputError(f"region {region!r} was not recorded; see record.regions")
        return self.regions.index(region)

    def frame(self, start: dt.date, part: slice = slice(None)) -> pd.DataFrame:
        """Some days of the curves, one row for each day, region and variable."""
        names = list(self.mean)
        mean, sd = (
            np.stack([a[name][part] for name in names], axis=-1) if names else np.empty((0, 0, 0))
            for a in (self.mean, self.sd)
        )
        shown = attrs.evolve(self, days=self.days[part])
        return _long_frame(shown, start, names, {"mean": mean, "sd": sd})


class StratumResults(NamedTuple):
    """What a run with strata adds: the strata, a row of metrics for each, and their curves."""

    strata: Strata
    metrics: pd.DataFrame
    curves: Mapping[str, Curves]

    def frame(self, start: dt.date, part: slice = slice(None)) -> pd.DataFrame:
        """Some days of the curves, one row for each day, region, stratum and variable."""
        frames = [c.frame(start, part).assign(stratum=name) for name, c in self.curves.items()]
        frame = pd.concat(frames).sort_values(["day", "region"], kind="stable", ignore_index=True)
        frame["stratum"] = pd.Categorical(frame["stratum"], list(self.curves))
        return frame[["day", "date", "region", "stratum", "variable", "mean", "sd"]]


@attrs.frozen(eq=False)
class Spread:
    """`quantiles` and `paths` are (quantiles or members, days, regions, variables).

    They are in single precision, and the quantiles are those of `sampled` members.
    """

    days: Indices
    regions: tuple[str, ...]
    variables: tuple[str, ...]
    sampled: int
    quantiles: Any
    members: tuple[int, ...]
    paths: Any

    @classmethod
    def of(
        cls,
        days: Indices,
        regions: tuple[str, ...],
        blocks: Sequence[Mapping[str, Any]],
        infections: pd.Series,
    ) -> "Spread":
        """Each block has (days, regions, members) by variable, of the members in `infections`."""
        variables = tuple(name for name in blocks[0] if all(name in block for block in blocks))
        last = len(infections) - 1
        order = np.argsort(infections.to_numpy(), kind="stable")
        shown = list(dict.fromkeys(order[np.rint(np.multiply(_SHOWN, last)).astype(int)]))
        shape = (len(days), len(regions), len(variables))
        quantiles = np.empty((len(QUANTILES), *shape), np.float32)
        paths = np.empty((len(shown), *shape), np.float32)
        step = max(_SORTED_AT_ONCE // (len(regions) * len(infections)), 1)
        for (n, name), first in itertools.product(enumerate(variables), range(0, len(days), step)):
            some = slice(first, min(first + step, len(days)))
            values = np.concatenate([block[name][some] for block in blocks], axis=-1)
            found = last_axis_quantiles(values, [*QUANTILES.values()])
            # A controller may record nothing in some members.
            own = np.where(np.isnan(found[..., :1]), np.nan, values[..., shown])
            quantiles[:, some, :, n], paths[:, some, :, n] = (
                x.transpose(2, 0, 1) for x in (found, own)
            )
        members = tuple(infections.index[shown].tolist())
        return cls(days, regions, variables, len(infections), quantiles, members, paths)

    def quantile_frame(self, start: dt.date) -> pd.DataFrame:
        arrays = dict(zip(QUANTILES, self.quantiles, strict=True))
        return _long_frame(self, start, self.variables, arrays)

    def path_frame(self, start: dt.date) -> pd.DataFrame:
        member, day, region = np.indices(self.paths.shape[:3]).reshape(3, -1)
        labels = {"member": np.array(self.members)[member], **_labels(self, start, day, region)}
        values = pd.DataFrame(self.paths[member, day, region], columns=self.variables)
        # A compartment may be called `day`, and still needs a column of its own.
        values = values.rename(columns={name: f"{name} (people)" for name in labels})
        return pd.concat([pd.DataFrame(labels), values], axis=1)

    @classmethod
    def from_frames(
        cls, quantiles: pd.DataFrame, paths: pd.DataFrame, sampled: int, ids: dict[str, str]
    ) -> "Spread":
        """`ids` gives the id of a region that the frames spell otherwise."""
        members, days, regions = (paths[key].unique() for key in ("member", "day", "region"))
        variables = pd.Index([name.removesuffix(" (people)") for name in paths.columns[4:]])
        shape = (len(days), len(regions), len(variables))
        values = np.full((len(QUANTILES), *shape), np.nan, np.float32)
        values[
            :,
            np.searchsorted(days, quantiles["day"]),
            pd.Index(list(regions)).get_indexer(quantiles["region"].astype(str)),
            variables.get_indexer(quantiles["variable"].astype(str)),
        ] = quantiles[[*QUANTILES]].to_numpy(np.float32).T
        if (~np.isnan(values[0])).sum() != paths.iloc[:, 4:].count().sum() // len(members):
            raise ValueError("its quantiles do not have the rows that were written")
        return cls(
            days,
            tuple(ids.get(region, region) for region in regions),
            tuple(variables),
            sampled,
            values,
            tuple(members.tolist()),
            paths.iloc[:, 4:].to_numpy(np.float32).reshape(len(members), *shape),
        )
