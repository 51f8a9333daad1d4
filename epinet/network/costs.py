"""The daily cost of a lockdown, from whatever is known of a region's economy."""

from collections.abc import Mapping
from typing import Annotated, Any

import attrs

from epinet.config.errors import InputError
from epinet.config.schema import Amount, Range, Share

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
