"""A region: its people, hospitals, parameters and attributes, and what a lockdown costs it."""

from collections.abc import Mapping
from typing import Annotated, Any

import attrs

from epinet.errors import InputError, Problems, unknown
from epinet.names import TOTALS, fold
from epinet.settings.schema import Amount, Range, Share, check_fields

TOTAL = "total"
# The columns of a regions table that are not compartments, parameters or attributes.
OWN_COLUMNS = ("region", "name", "aliases", "population", "icu_beds", "daily_cost", "lat", "lon")


@attrs.frozen
class Region:
    """A node of the network: a place whose people mix evenly.

    Parameters
    ----------
    id
        What tables and scenarios call it.
    population
        Its residents.
    icu_beds
        Its intensive-care beds.
    compartments
        People on day 0, by compartment. Whoever is in none is susceptible.
    parameters
        Its own values of the model's parameters. The others take the model's defaults.
    daily_cost
        The cost of one day of full lockdown, in the network's `currency`.
    name
        Its label; the id by default.
    aliases
        Other names by which tables may call it.
    lat, lon
        Its place on a map, in degrees.
    attributes
        Anything else, such as its state or its GDP, for grouping and for controllers.
    not_people
        Those of `compartments` that hold something else, such as mosquitoes, and so may exceed the
        population. Reading a table fills it in from the model.

    Examples
    --------
    >>> Region("north", 500_000, icu_beds=60, compartments={"I": 40}).compartments["I"]
    40.0
    """

    id: str
    population: Annotated[float, Range(0, 1e12)]
    icu_beds: Amount = 0.0
    compartments: Annotated[Mapping[str, float], Range(0)] = attrs.field(factory=dict, kw_only=True)
    parameters: Mapping[str, float] = attrs.field(factory=dict, kw_only=True)
    daily_cost: Amount | None = attrs.field(default=None, kw_only=True)
    name: str = attrs.field(default="", kw_only=True)
    aliases: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    lat: Annotated[float, Range(-90, 90)] | None = attrs.field(default=None, kw_only=True)
    lon: Annotated[float, Range(-180, 360)] | None = attrs.field(default=None, kw_only=True)
    attributes: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True)
    not_people: tuple[str, ...] = attrs.field(default=(), kw_only=True, eq=False)

    def __attrs_post_init__(self) -> None:
        problems = Problems()
        with problems.collect(str(self.id)):
            check_fields(self).raise_any()
        problems.raise_any()
        if not self.id.strip() or fold(self.id) in (*TOTALS, "default"):
            problems.add(f"a region cannot have the id {self.id!r}")
        people = sum(n for name, n in self.compartments.items() if name not in self.not_people)
        if people > self.population * (1 + 1e-9):
            problems.add(
                f"its compartments hold {people:,.10g} people, more than its population of "
                f"{self.population:,.10g}",
                (self.id,),
            )
        problems.raise_any()
        object.__setattr__(self, "name", self.name or self.id)

    def columns(self) -> dict[str, Any]:
        """The region as one row of a regions table.

        Returns
        -------
        dict
            Values by column, without those that it lacks.
        """
        row = {
            "region": self.id,
            "name": self.name,
            "aliases": "|".join(self.aliases) or None,
            "population": self.population,
            "icu_beds": self.icu_beds,
            "daily_cost": self.daily_cost,
            "lat": self.lat,
            "lon": self.lon,
            **self.compartments,
            **self.parameters,
        }
        row |= {name: value for name, value in self.attributes.items() if name not in row}
        return {column: value for column, value in row.items() if value is not None}


def group_names(columns: Mapping[str, list[Any]], attribute: str) -> list[str]:
    if attribute not in columns:
        raise InputError(unknown("region attribute", attribute, columns))
    values = columns[attribute]
    if None in values:
        region = columns["region"][values.index(None)]
        raise InputError(f"region {region!r} has no {attribute}, so it belongs to no group")
    return [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values]


PARTS = (
    "added_value_loss",
    "social_care_cost",
    "layoff_requests",
    "monthly_income",
    "self_employed",
    "gdp",
)
_DAYS_IN_MONTH = 30


@attrs.frozen(kw_only=True)
class Costs:
    """How to work out the cost of a day in lockdown, for a region that has no `daily_cost`.

    Parameters
    ----------
    share_of_gdp
        The share of a day's GDP that is lost. Each region then needs its yearly `gdp`.
    layoff_share
        The share of their `monthly_income` that is paid for `layoff_requests`.
    grant
        The monthly payment to each of the `self_employed`.
    unit
        The money, in the unit of those payments, that makes one unit of cost.
    """

    share_of_gdp: Share | None = None
    layoff_share: Share = 0.65
    grant: Amount = 600.0
    unit: Annotated[float, Range(1e-9)] = 1e6

    def daily(self, known: Mapping[str, Any]) -> float | None:
        """The cost from a region's attributes, or None if they do not give one."""
        if self.share_of_gdp is not None:
            if "gdp" not in known:
                raise InputError(
                    "costs.share_of_gdp needs the region's gdp; add it, or give a daily_cost"
                )
            return self.share_of_gdp * known["gdp"] / 365
        if not known.keys() & {*PARTS} - {"gdp", "monthly_income"}:
            return None
        if "layoff_requests" in known and "monthly_income" not in known:
            raise InputError("layoff_requests need a monthly_income")
        layoffs = (
            known.get("layoff_requests", 0) * self.layoff_share * known.get("monthly_income", 0)
        )
        monthly = layoffs + known.get("self_employed", 0) * self.grant
        social_care = known.get("social_care_cost", monthly / _DAYS_IN_MONTH / self.unit)
        return known.get("added_value_loss", 0) + social_care


def fips_code(region: Region) -> str | None:
    """The code of a US state or county, with the leading zero that a number lacks."""
    if (code := region.attributes.get("fips")) is None:
        return None
    digits = str(code).removesuffix(".0")
    return digits.zfill(2 if len(digits) <= 2 else 5)
