"""The band that figures and the report draw around a mean curve."""

import numpy as np

from epinet.config.arrays import Array, Indices
from epinet.config.wording import count
from epinet.results.result import Result
from epinet.results.spread import Spread


def band(
    result: Result,
    variable: str,
    columns: slice | list[int] = slice(None),
    rows: slice | Indices = slice(None),
) -> Array:
    """Its lower and upper edges, (2, days, regions), for some columns and rows of `result.curves`.

    It is the middle 90% of the members. Older folders and the regions of a very large run have no
    quantiles, and get the mean ± 2 sd, cut off at nobody and at everybody.
    """
    curves = result.curves
    regions = np.arange(len(curves.regions))[columns]
    spread = result.spread
    if spread and (len(spread.regions) == len(curves.regions) or variable not in curves.mean):
        return _outer_quantiles(spread, variable)[:, rows][..., columns]
    people = [result.network[region].population for region in curves.regions[:-1]]
    people.append(sum(region.population for region in result.network))
    mean, sd = (values[variable][rows][:, regions] for values in (curves.mean, curves.sd))
    edges = np.clip([mean - 2 * sd, mean + 2 * sd], 0, np.array(people)[regions])
    if spread and regions[-1] == len(people) - 1:
        edges[..., -1] = _outer_quantiles(spread, variable)[:, rows, -1]
    return edges


def _outer_quantiles(spread: Spread, variable: str) -> Array:
    return spread.quantiles[[0, -1], ..., spread.variables.index(variable)]


def band_in_words(result: Result, of_regions: bool) -> str:
    """What a band shows. Nothing for a single run, which has none."""
    members = len(result.members)
    spread = result.spread
    if members == 1:
        return ""
    if spread is None or (of_regions and len(spread.regions) < len(result.curves.regions)):
        return "the mean ± 2 sd"
    return f"the middle 90% of {count(spread.sampled, 'member')}"
