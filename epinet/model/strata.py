"""Strata: age groups, or any other division of each region's people, and who meets whom."""

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array
from epinet.errors import InputError, Problems, unknown
from epinet.names import fold
from epinet.settings.schema import NO_SETTING, Amount, Range, check_fields
from epinet.wording import listing

# Bare numbers that stop short of this are positions or codes, not ages.
OLD_AGE = 50

_OPEN_ENDED = re.compile(
    r"\+|>|≥|over|plus|more|older|above|mehr|älter|oltre|più|\bge|_ge|gte", re.I
)
_BELOW = re.compile(r"<|under|unter|less|below|meno|\blt|_lt", re.I)


class Band(NamedTuple):
    """The ages from `low` up to, but not including, `high`."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"{self.low:g}+"
        return f"{self.low:g}" if self.high == self.low + 1 else f"{self.low:g}-{self.high - 1:g}"


def age_band(label: str) -> Band | None:
    """The band that a label names, or None if it names none."""
    numbers = [int(digits) for digits in re.findall(r"\d+", label)]
    if not 1 <= len(numbers) <= 2 or numbers[0] > 130:
        return None
    if len(numbers) == 2:
        high = numbers[1] if _BELOW.search(label) else numbers[1] + 1
        return Band(numbers[0], high) if numbers[0] < high else None
    if _OPEN_ENDED.search(label):
        return Band(numbers[0], math.inf)
    return Band(0, numbers[0]) if _BELOW.search(label) else Band(numbers[0], numbers[0] + 1)


def age_bands(labels: Sequence[str]) -> list[Band] | None:
    """The bands of labels that are all ages. Q1 and Q2, or 1 to 5, are not."""
    bands = [band for label in labels if (band := age_band(label))]
    if len(bands) < len(labels) or not bands:
        return None
    is_spread = any(band.high > band.low + 1 for band in bands) or max(bands).low >= OLD_AGE
    return bands if is_spread else None


def ageing_rates(labels: Sequence[str]) -> Array:
    """The daily rate at which people leave each band for the next. None leave the last."""
    bands = [band for label in labels if (band := age_band(label))]
    gaps = [young.high != old.low for young, old in itertools.pairwise(bands)]
    if len(bands) < max(len(labels), 2) or any(gaps):
        raise InputError(
            "needs age bands that follow each other from the youngest, as in 0-19, 20-64 and 65+; "
            f"the strata are {listing(labels, 12)}"
        )
    return np.array([*(1 / (365 * (band.high - band.low)) for band in bands[:-1]), 0])


# The one stratum of a scenario without strata, and the name of all settings together.
ALL = "all"
# Numbers by stratum. A key may also be a range of whole age bands, or "default".
ByStratum = Mapping[str, float]


class NeedsStrata(InputError):
    """A controller named a setting or a stratum, in a scenario that has none."""


def _arrays_by_key(default_key: str, given: Any) -> dict[str, Array]:
    entries = given if isinstance(given, Mapping) else {default_key: given}
    try:
        return {str(key): np.array(values, dtype=float) for key, values in entries.items()}
    except (TypeError, ValueError):
        raise InputError("strata take their population and contacts as arrays of numbers") from None


def _as_names(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names)


def _by_region(population: Any) -> dict[str, Array]:
    return _arrays_by_key("default", population)


def _by_setting(contacts: Any) -> dict[str, Array]:
    return _arrays_by_key(ALL, contacts)


@attrs.frozen(slots=False, eq=False, repr=False)
class Strata:
    """A division of each region's people, such as by age, that works with any model.

    Numbers by stratum are mappings such as {"0-19": 0.2, "default": 1}. With age bands, a key may
    span several of them, as "60+" does.

    Parameters
    ----------
    names
        The strata, in the order of the arrays.
    population
        The people in each stratum, read as shares: one list, or a list for each region id or
        "default".
    contacts
        The daily contacts of one person of a row's stratum with people of a column's: one matrix,
        or a matrix for each setting.
    normalise
        Divide the contacts by the spectral radius of their sum, so that `beta` keeps its meaning.
        Otherwise `beta` is the risk per contact.
    parameters
        Values by parameter and stratum, which replace the regions' own. Draws and controllers still
        multiply them.
    relative
        Factors by parameter and stratum, scaled so that each region's mean over its people stays.
    initial
        Weights by compartment and stratum that share out day 0's people; by population otherwise.
    travel
        Factors on each stratum's share of travellers.
    ageing
        Move each age band's people on to the next, at one over its width in years of 365 days.
    costs
        For each setting, what stopping all its contacts for a day costs, as a share of the region's
        `daily_cost`. Any limit is charged by the contacts that it stops.
    credit
        Where the numbers come from.
    notes
        What reading the tables had to assume. Results list these.
    oriented
        The rows of the contacts are known to be the people who have them. Otherwise contacts that
        would balance far better when transposed are refused.
    """

    names: tuple[str, ...] = attrs.field(metadata=NO_SETTING, converter=_as_names)
    population: Mapping[str, Array] = attrs.field(metadata=NO_SETTING, converter=_by_region)
    contacts: Mapping[str, Array] = attrs.field(metadata=NO_SETTING, converter=_by_setting)
    normalise: bool = attrs.field(default=True, kw_only=True)
    parameters: Mapping[str, ByStratum] = attrs.field(factory=dict, kw_only=True)
    relative: Annotated[Mapping[str, ByStratum], Range(0)] = attrs.field(factory=dict, kw_only=True)
    initial: Annotated[Mapping[str, ByStratum], Range(0)] = attrs.field(factory=dict, kw_only=True)
    travel: Mapping[str, Amount] = attrs.field(factory=dict, kw_only=True)
    ageing: bool = attrs.field(default=False, kw_only=True)
    costs: Mapping[str, Amount] = attrs.field(factory=dict, kw_only=True)
    credit: str = attrs.field(default="", kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    oriented: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        problems = check_fields(self)
        self._check_arrays(problems)
        problems.raise_any()
        for section in ("parameters", "relative", "initial"):
            for name, values in getattr(self, section).items():
                with problems.collect(section, name):
                    spread = by_stratum(self.names, values, 1 if section == "relative" else 0)
                    if section != "parameters" and not spread.any():
                        raise InputError("give some stratum a number above 0")
        for name in self.parameters.keys() & self.relative.keys():
            problems.add("is also in parameters; give values or factors", ("relative", name))
        with problems.collect("travel"):
            by_stratum(self.names, self.travel, 1)
        if self.ageing:
            with problems.collect("ageing"):
                ageing_rates(self.names)
        for setting in self.costs.keys() - self.contacts.keys():
            problems.add(unknown("setting", setting, self.contacts), ("costs", setting))
        problems.raise_any()

    def __repr__(self) -> str:
        return f"<Strata {listing(self.names)}; settings {listing(self.contacts)}>"

    def _check_arrays(self, problems: Problems) -> None:
        size = len(self.names)
        if not all(isinstance(name, str) and name not in ("", "default") for name in self.names):
            raise InputError("each stratum needs a name, and none can be called 'default'")
        if not 0 < len(set(self.names)) == size <= limits.STRATA:
            raise InputError(f"there can be 1 to {limits.STRATA} strata, each with its own name")
        for section, shape in (("population", (size,)), ("contacts", (size, size))):
            for key, values in getattr(self, section).items():
                if values.shape != shape:
                    message = f"has the shape {values.shape}, but {size} strata need {shape}"
                    problems.add(message, (section, key))
                elif not ((values >= 0) & (values <= limits.LARGEST)).all():
                    problems.add("has a value that is negative or missing", (section, key))
                elif section == "population" and not values.any():
                    problems.add("has nobody in any stratum", (section, key))
        if ALL in self.contacts and len(self.contacts) > 1:
            problems.add("would be counted on top of the other settings", ("contacts", ALL))
        if not problems and spectral_radius(over_all_settings(self.contacts)) < 1e-12:
            problems.add("no chain of contacts can pass on an infection", ("contacts",))


# LAPACK is quickest up to this size. Beyond it, it can fail on the repeated eigenvalues of strata
# that mix alike.
_MOST_FOR_LAPACK = 24


def spectral_radius(matrices: Array) -> Any:
    """The largest eigenvalue of each of some (..., n, n) matrices, which are not negative.

    Power iteration finds it, once the bounds of Collatz and Wielandt agree. They need not, if some
    strata never reach others; Gelfand's formula then gives it from a very high power.
    """
    if matrices.shape[-1] == 1:
        return np.abs(matrices[..., 0, 0])
    if matrices.shape[-1] <= _MOST_FOR_LAPACK:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)
    tiny = np.finfo(float).tiny
    vectors = np.ones((*matrices.shape[:-1], 1))
    for _ in range(100):
        images = matrices @ vectors
        ratios = (images / np.maximum(vectors, tiny))[..., 0]
        if (np.ptp(ratios, axis=-1) <= 1e-13 * ratios.max(axis=-1)).all():
            return ratios.max(axis=-1)
        vectors = images / np.maximum(images.max(axis=-2, keepdims=True), tiny)
    radius = np.ones(matrices.shape[:-2])
    for squarings in range(56):
        norms = matrices.max(axis=(-2, -1))
        radius = radius * norms ** (0.5**squarings)
        matrices = matrices / np.maximum(norms, tiny)[..., None, None]
        matrices = matrices @ matrices
    return radius


def over_all_settings(contacts: Mapping[str, Array]) -> Array:
    return sum(contacts.values(), np.zeros((1, 1)))


def stratum_shares(population: Mapping[str, Array], regions: Sequence[str]) -> Array:
    """Each stratum's share of each region's people, (strata, regions)."""
    if "default" not in population and (missing := [r for r in regions if r not in population]):
        raise InputError(
            f"has no people for {listing(missing)}; give strata.population a table with this "
            "network's regions, or one without regions to use everywhere"
        )
    people = np.array([population[r if r in population else "default"] for r in regions]).T
    return people / people.sum(axis=0)


@functools.lru_cache(maxsize=1024)
def select(names: tuple[str, ...], label: str) -> tuple[int, ...]:
    """The positions of the strata that a name, or a range of ages, stands for."""
    if label in names:
        return (names.index(label),)
    if label == ALL:
        return tuple(range(len(names)))
    if names == (ALL,):
        raise NeedsStrata(f"stratum {label!r} needs a scenario with strata, as in strata: italy")
    bands = age_bands(names)
    if bands and (wanted := age_band(label)):
        inside = [n for n, band in enumerate(bands) if wanted.low <= band.low < wanted.high]
        lows, highs = ({bands[n][end] for n in inside} for end in (0, 1))
        if wanted.low in lows and (wanted.high in highs or wanted.high > max(bands).high):
            return tuple(inside)
        raise InputError(f"the ages {label} are not whole strata of {listing(names, 20)}")
    if alike := [n for n, name in enumerate(names) if fold(name) == fold(label)]:
        return (alike[0],)
    raise InputError(unknown("stratum", label, names))


def select_all(names: tuple[str, ...], labels: str | Sequence[str]) -> tuple[int, ...]:
    """`select` for one label or several."""
    listed = [labels] if isinstance(labels, str) else labels
    if not isinstance(listed, list | tuple) or not all(isinstance(x, str) for x in listed):
        raise InputError(f"strata takes a name such as {names[-1]!r}, or a list, not {labels!r}")
    return tuple(sorted({n for label in listed for n in select(names, label)}))


def by_stratum(names: tuple[str, ...], values: float | ByStratum, default: float) -> Array:
    """One number, or numbers by stratum, as a (strata,) array."""
    if not isinstance(values, Mapping):
        return np.full(len(names), float(values))
    array = np.full(len(names), values.get("default", default), dtype=float)
    given: dict[int, str] = {}
    for label in (label for label in values if label != "default"):
        for n in select(names, label):
            if given.setdefault(n, label) != label:
                raise InputError(f"{given[n]} and {label} both cover {names[n]}")
            array[n] = values[label]
    return array


def imbalance(matrix: Array, people: Array) -> float:
    """The share of contacts that the other side does not report; 0 for a reciprocal matrix."""
    totals = people[:, None] * matrix
    return float(np.abs(totals - totals.T).sum() / max(2 * totals.sum(), 1e-300))


def seems_transposed(contacts: Mapping[str, Array], people: Array) -> bool:
    """Whether the contacts would balance far better the other way round."""
    matrix = over_all_settings(contacts)
    return imbalance(matrix, people) > 1.5 * imbalance(matrix.T, people) + 0.005
