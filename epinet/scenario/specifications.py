"""The experiments that a scenario can describe: its sweep, sensitivity and optimize sections."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array
from epinet.errors import InputError, KeyPath, Problem, Problems
from epinet.model.parts import LOCKDOWN
from epinet.settings.schema import Converter, Range, Raw, Share, to_data


@attrs.frozen(kw_only=True)
class Steps:
    """Evenly spaced values of one setting, in place of a list.

    Parameters
    ----------
    low, high
        The first value and the last.
    count
        How many values.
    log
        Space them by even ratios, in place of even steps.
    """

    low: float
    high: float
    count: Annotated[int, Range(2, limits.CASES)]
    log: bool = False

    def __attrs_post_init__(self) -> None:
        if self.log and min(self.low, self.high) <= 0:
            raise InputError("a log scale needs both ends above 0")

    def values(self) -> list[float]:
        spaced = (np.geomspace if self.log else np.linspace)(self.low, self.high, self.count)
        return [float(f"{value:.12g}") for value in spaced]


def _from_numpy(value: Any) -> Any:
    """NumPy's numbers, text and dates as Python's, which tables and YAML know."""
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[D]").item()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if type(value) is dict:
        return {key: _from_numpy(item) for key, item in value.items()}
    return type(value)(map(_from_numpy, value)) if type(value) in (list, tuple) else value


@attrs.frozen(kw_only=True)
class Sweep:
    """Settings to try, for `epinet sweep`. Every case is run with every combination of the grid.

    Parameters
    ----------
    grid
        For the dotted path of each setting, the values to try.
    cases
        Settings that change together: each case has a value for some dotted paths.
    """

    grid: Mapping[str, tuple[Raw, ...] | Steps] = attrs.field(factory=dict)
    cases: tuple[Mapping[str, Raw], ...] = ()

    def __attrs_post_init__(self) -> None:
        grid = {path: _from_numpy(values) for path, values in self.grid.items()}
        object.__setattr__(self, "grid", grid)
        object.__setattr__(self, "cases", _from_numpy(self.cases))

    def settings(self) -> Iterator[tuple[dict[str, Any], dict[str, KeyPath]]]:
        """Each case's settings, and where each of those was written."""
        axes = {path: v.values() if isinstance(v, Steps) else v for path, v in self.grid.items()}
        if not (axes or self.cases) or not all(axes.values()):
            raise InputError("give a grid with values for each setting, or a list of cases")
        if math.prod(map(len, axes.values())) * max(len(self.cases), 1) > limits.CASES:
            raise InputError(f"a sweep may have {limits.CASES:,} cases")
        for n, case in enumerate(self.cases or [{}]):
            places: dict[str, KeyPath] = {path: ("sweep", "cases", str(n), path) for path in case}
            places |= {path: ("sweep", "grid", path) for path in axes}
            for values in itertools.product(*axes.values()):
                yield {**case, **dict(zip(axes, values, strict=True))}, places


@attrs.frozen(kw_only=True)
class Span:
    """The range over which a study may move one setting.

    Parameters
    ----------
    low, high
        Its ends.
    relative
        Take the ends as factors on the setting's present value, in each region.
    log
        Move it by even ratios, in place of even steps.
    whole
        Round it. A controller's `int` settings, and `days`, are rounded anyway.
    by
        "region" gives each region a number of its own, and an attribute such as "state" gives one
        to each group. By default one number serves all regions.
    at_most
        Another of these settings, which this one may not exceed. Such caps may form a chain.
    """

    low: float
    high: float
    relative: bool = False
    log: bool = False
    whole: bool = False
    by: str | None = None
    at_most: str | None = None

    def __attrs_post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError("low must be below high")
        if self.log and self.low <= 0:
            raise InputError("a log scale needs low above 0")

    def value(self, unit: Array) -> Array:
        ends = self.low, self.high
        values = (
            np.exp(np.interp(unit, (0, 1), np.log(ends)))
            if self.log
            else np.interp(unit, (0, 1), ends)
        )
        return np.clip(values, *ends)

    def unit(self, value: Array) -> Array:
        scale = np.log if self.log else np.asarray
        return np.interp(
            scale(np.clip(value, self.low, self.high)), scale([self.low, self.high]), (0, 1)
        )


@attrs.frozen(kw_only=True)
class Ranking:
    """Rank the links and the regions by their share in the growth on day 0, without measures.

    Parameters
    ----------
    cut
        So many of the leading links, and as many regions, are each cut in a run of the scenario.
    """

    cut: Annotated[int, Range(0, limits.CASES)] = 5


@attrs.frozen(kw_only=True)
class Sensitivity:
    """What `epinet sensitivity` examines: `settings`, the `network`, or both.

    Parameters
    ----------
    settings
        For the dotted path of each setting, its range.
    network
        Find which links and regions matter, as with network: {cut: 5}.
    metrics
        The outcomes to explain, beside `infected_at_end`. By default deaths, cost, and the
        scenario's own metrics.
    samples
        A power of 2. The study tries `samples` × (numbers varied + 2) combinations of values.
    members
        Score each combination or cut by the mean of so many of the ensemble's members. By default
        it gets one unperturbed run.
    """

    settings: Mapping[str, Span] = attrs.field(factory=dict)
    network: Ranking | None = None
    metrics: tuple[str, ...] = ()
    samples: Annotated[int, Range(8, 2**20)] = 1024
    members: Annotated[int, Range(1, limits.MEMBERS)] | None = None

    def __attrs_post_init__(self) -> None:
        if not (self.settings or self.network):
            raise InputError("give the 'settings' to vary, or network: {cut: 5}")
        if self.samples & (self.samples - 1):
            raise InputError(
                f"samples must be a power of 2, such as {2 ** self.samples.bit_length()}"
            )


Bound = float | Literal["baseline"]


@attrs.frozen(kw_only=True)
class Limit:
    """A ceiling on one metric.

    Parameters
    ----------
    at_most
        A number, or "baseline" for the mean under the scenario as it stands.
    probability
        The share of members that must stay within the ceiling. Without it, their mean must.
    """

    at_most: Bound
    probability: Share | None = None


@attrs.frozen(kw_only=True)
class OpenLoop:
    """A plan: a measure's levels that are fixed in advance, for each period and region.

    Parameters
    ----------
    every
        Days for which a level holds.
    by
        "region", or an attribute: regions that have the same value of it share their levels. There
        may be 20,000 levels in all.
    measure
        "lockdown", or one of the scenario's `measures`.
    replaces
        The controller whose place the plan takes; by default one with the measure's name. The
        others, such as a travel rule, go on acting.
    """

    every: Annotated[int, Range(1, limits.DAYS)] = 7
    by: str = "region"
    measure: str = LOCKDOWN
    replaces: str | None = None


@attrs.frozen(kw_only=True)
class Optimize:
    """What `epinet optimize` searches for. Give either `settings` or `plan`.

    Parameters
    ----------
    minimize
        A metric; or weights on several, as in {new_deaths: 1, economic_cost: 0.2}.
    settings
        For the dotted path of each setting to tune, its range.
    plan
        Seek the best fixed lockdown levels for the unperturbed run.
    constraints
        For each metric, the ceiling that the policy must keep to.
    front
        Further ceilings on one metric. The search is made again under each, to show the trade-off.
    generations
        How many rounds the search makes.
    population
        How many candidate policies each round tries.
    members
        Every candidate of a round is scored on the same so many draws, so that chance does not
        decide between them. Each round has new draws.
    """

    minimize: str | Mapping[str, float]
    settings: Mapping[str, Span] = attrs.field(factory=dict)
    plan: OpenLoop | None = None
    constraints: Mapping[str, Bound | Limit] = attrs.field(factory=dict)
    front: Mapping[str, tuple[float, ...]] = attrs.field(factory=dict)
    generations: Annotated[int, Range(1, 100_000)] = 60
    population: Annotated[int, Range(4, 10_000)] = 36
    members: Annotated[int, Range(1, limits.MEMBERS)] = 32

    def __attrs_post_init__(self) -> None:
        if len(self.front) > 1 or not self.minimize:
            raise InputError("minimize needs a metric, and front takes the limits of just one")
        if bool(self.settings) == bool(self.plan):
            raise InputError("give either the settings to tune, or plan: {every: 7}")

    @property
    def weights(self) -> Mapping[str, float]:
        """The objective, as a weight on each of its metrics."""
        return {self.minimize: 1.0} if isinstance(self.minimize, str) else self.minimize


Specification = Sweep | Sensitivity | Optimize
EXPERIMENTS: dict[str, type[Specification]] = {
    "sweep": Sweep,
    "sensitivity": Sensitivity,
    "optimize": Optimize,
}


@attrs.frozen
class Draft:
    """A section that is wrong or incomplete.

    It stops only its own experiment: the scenario still runs, and later settings may complete it.
    """

    settings: Any
    problems: tuple[Problem, ...]


def specification(section: str, settings: Any) -> Specification | Draft | None:
    """The settings of one section, checked."""
    if settings is None or isinstance(settings, Draft):
        return settings
    converter = Converter(Problems())
    converted = converter.convert(EXPERIMENTS[section], settings, (section,))
    return Draft(settings, tuple(converter.problems)) if converter.problems else converted


def section_settings(experiment: Specification | Draft) -> Any:
    """The inverse of `specification`, as a copy that further settings can be laid over."""
    if isinstance(experiment, Draft):
        return copy.deepcopy(experiment.settings)
    if not isinstance(experiment, Sweep):
        return to_data(experiment)
    # A sweep's values can be anything that a setting takes, even a network, and stay as they are.
    grid = {
        path: to_data(values) if isinstance(values, Steps) else list(values)
        for path, values in experiment.grid.items()
    }
    settings = {"grid": grid, "cases": [dict(case) for case in experiment.cases]}
    return copy.deepcopy({key: value for key, value in settings.items() if value})
