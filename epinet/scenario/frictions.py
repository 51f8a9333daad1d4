"""What stands between a policy and its effect in the real world."""

from typing import Annotated

import attrs

from epinet.errors import InputError
from epinet.settings.schema import Amount, PerRegion, Range, Share, check_fields


@attrs.frozen(kw_only=True)
class Adherence:
    """People tire of each measure, and recover when it is lifted. It costs the same all the while.

    Parameters
    ----------
    loss
        The share of a measure's level that is lost once it has lasted very long.
    sd
        How that share differs between members, as a beta distribution.
    days
        How fast people tire and recover: after so many days, 63% of the way.
    """

    loss: Share
    sd: Amount = 0.0
    days: Annotated[float, Range(1)] = 60.0

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
        if self.sd and self.sd**2 >= self.loss * (1 - self.loss):
            raise InputError(f"no share with a mean of {self.loss:g} has an sd of {self.sd:g}")


@attrs.frozen(kw_only=True)
class FrictionCosts:
    """Costs beside the measures' own, in the unit of the regions' `daily_cost`.

    Parameters
    ----------
    travel
        The cost of keeping one traveller at home for a day.
    switch
        The cost of going from open to locked or back, in days of that measure's cost. A smaller
        change of level costs in proportion.
    exponent
        A day costs the measure's cost times the level to this power.
    """

    travel: Amount = 0.0
    switch: Amount = 0.0
    exponent: Annotated[float, Range(0.1, 10)] = 1.0

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()


@attrs.frozen(kw_only=True)
class Frictions:
    """What stands between a policy and its effect. They apply to every controller.

    Parameters
    ----------
    lag
        Days from any decision to its effect, a schedule's too. The first day's measures count as
        already in force.
    imports
        Infections from abroad, a day and per 100,000 susceptible people. They take the model's
        first infection transition, and no measure stops them.
    adherence
        How a measure wears off.
    costs
        What limiting travel and switching cost, and how cost grows with the level.
    """

    lag: Annotated[int, Range(0, 120)] = 0
    imports: Annotated[PerRegion, Range(0, 10_000)] = 0.0
    adherence: Adherence | None = None
    costs: FrictionCosts | None = None

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
