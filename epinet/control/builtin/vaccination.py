"""A vaccination campaign."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import attrs
import numpy as np

from epinet.arrays import Array, fill
from epinet.control.actions import Actions
from epinet.control.controller import Controller
from epinet.control.observation import Observation
from epinet.errors import InputError
from epinet.model.strata import select_all
from epinet.settings.schema import Amount, PerRegion, Range, Share

# Doses take effect after the day's infections, so some susceptible people must be left for those.
_MOST_IN_A_DAY = 0.9
_TINY = 1e-300


@attrs.define(kw_only=True)
class Vaccination(Controller):
    """Give a daily supply of doses, one to a person, in an order of priority.

    Parameters
    ----------
    supply
        Doses a day, as a share of each region's population. With `coverage`, those after its last
        date; none by default, if that is from a `file`.
    stock
        Doses in all, as a share of each region's population. The default is no limit in practice.
    uptake
        The share of people who accept a dose: one number, or by stratum.
    priority
        Strata in the order in which they are served, as in ["80+", "60-79"]. A range or a list of
        strata is served together, by population. Those not named come last.
    efficacy
        The share of dosed susceptible people who move to `target`. The others stay as they were.
    source
        The compartment of those whom a dose can protect.
    target
        The compartment of those whom it has protected.
    wasted_on
        Other compartments whose people take doses, to no effect, such as the recovered.
    dose_cost
        What one dose costs, in the unit of the regions' `daily_cost`.
    coverage
        By date: the share of people who have had a dose by its end, with straight lines between.
        A scenario may give a table as `file` in its place.
    newcomers
        Also offer doses to those who are born, move in, or age into a stratum during the campaign.
    """

    supply: Share = 0.005
    stock: Amount = 100.0
    # The mapping comes first, or it would be taken for one by region.
    uptake: Annotated[Mapping[str, float] | float, Range(0, 1)] = 1.0
    priority: tuple[str | tuple[str, ...], ...] = ()
    efficacy: Share = 1.0
    source: str = "S"
    target: str = "V"
    wasted_on: tuple[str, ...] = ()
    dose_cost: Amount = 0.0
    coverage: Mapping[dt.date, Annotated[PerRegion, Range(0, 1)]] = attrs.field(factory=dict)
    newcomers: bool = True

    memory_depends_on: ClassVar = ("source", "target", "uptake")

    def start(self, obs: Observation) -> None:
        if {self.source, self.target} & set(self.wasted_on):
            raise InputError("wasted_on cannot name the source or the target")
        self.groups = [select_all(obs.strata, group) for group in (*self.priority, "all")]
        self.people = obs.by_stratum("population")
        self.accepting = obs.per_stratum(self.uptake, 1)[:, None, None]
        # As on the day before: the people in both compartments, and those who were to move.
        self.in_source = obs.by_stratum(self.source)
        self.in_target = obs.by_stratum(self.target)
        self.protected = np.zeros(self.people.shape)
        # Who would still take a dose: in all, and as a share of the people in the source.
        self.waiting = np.maximum(self.accepting * self.people - self.in_target, 0)
        self.willing = np.minimum(self.waiting / np.maximum(self.people - self.in_target, _TINY), 1)
        self.given = np.zeros(self.people.shape[1:])
        if self.coverage:
            self._lay_out_coverage(obs)

    def _lay_out_coverage(self, obs: Observation) -> None:
        """By day from its first date. People who are protected already count toward it."""
        dates = sorted(self.coverage)
        self.first_date = dates[0]
        days = np.array([(date - dates[0]).days for date in dates])
        shares = np.array([obs.per_region(self.coverage[date], np.nan) for date in dates])
        self.daily_coverage = np.zeros((days[-1] + 1, len(obs.regions)))
        for n, own in enumerate(shares.T):
            if (known := ~np.isnan(own)).any():
                every_day = np.arange(days[-1] + 1)
                self.daily_coverage[:, n] = np.interp(every_day, days[known], own[known], left=0)
        if self.target not in obs.model.counting.after_infection:
            self.given = self.in_target.sum(axis=0) / np.maximum(self.efficacy, _TINY)

    def _offered(self, obs: Observation) -> Array:
        """Today's doses. A run that starts within the `coverage`, or after it, first catches up."""
        if not self.coverage:
            return self.supply * obs.population
        day, last = (obs.date - self.first_date).days, len(self.daily_coverage) - 1
        share = self.daily_coverage[min(day, last)] if day >= 0 else 0
        due = np.maximum(share * obs.population - self.given, 0)
        return due + self.supply * obs.population if day > last else due

    def step(self, obs: Observation, act: Actions) -> None:
        self._count_arrivals(obs)
        susceptible = self.in_source
        useful = np.minimum(self.willing * susceptible, self.waiting)
        others = np.maximum(self.people - susceptible - self.in_target, 0)
        reached: Any = sum(obs.by_stratum(name) for name in self.wasted_on)
        wasted = (self.waiting - useful) * np.minimum(reached / np.maximum(others, _TINY), 1)
        eligible = useful + wasted
        most = eligible * np.minimum(_MOST_IN_A_DAY / np.maximum(self.willing, _TINY), 1)
        left = np.maximum(self.stock * obs.population - self.given, 0)
        doses = self._shared_out(np.minimum(self._offered(obs), left), most)

        dosed = doses * useful / np.maximum(eligible, _TINY)
        self.protected = self.efficacy * dosed
        remaining = susceptible - self.protected
        willing = np.maximum(useful - dosed, 0) / np.maximum(remaining, _TINY)
        self.willing = np.where(remaining > 0, willing, self.accepting)
        self.waiting = np.maximum(self.waiting - doses, 0)
        given = doses.sum(axis=0)
        self.given = self.given + given
        for name, people in zip(obs.strata, self.protected, strict=True):
            if people.any():
                act.transfer(self.source, self.target, people, strata=name)
        act.record("doses", given, total="sum")
        if np.any(self.dose_cost):
            act.spend(self.dose_cost * given)

    def _count_arrivals(self, obs: Observation) -> None:
        """People who have entered the source since yesterday accept a dose at the full `uptake`.

        They are its net growth, plus those who have left it for the target. People who come back
        from the target have had their dose, and cancel out. Deaths would hide newcomers from that
        count, so those are counted from their rates.
        """
        in_source, in_target = obs.by_stratum(self.source), obs.by_stratum(self.target)
        people = obs.by_stratum("population")
        moved = np.minimum(in_target - self.in_target, self.protected)
        arrived = in_source - self.in_source + moved
        if self.newcomers and (arrivals := obs.arrivals(self.source)):
            aged = arrivals.pop("ageing", 0 * people)
            new = sum(arrivals.values(), 0 * people)
            arrived = np.maximum(arrived - aged, new)
            # Who refused in one stratum refuses in the next, unless that has a higher uptake.
            younger = np.roll(self.willing - self.accepting, 1, axis=0)
            willing = np.clip(younger + self.accepting, 0, 1)
            share = np.minimum(aged / np.maximum(in_source, _TINY), 1)
            self.willing = self.willing + share * (willing - self.willing)
            stayed = np.clip((people - new - aged) / np.maximum(self.people, _TINY), 0, 1)
            self.waiting = stayed * self.waiting + self.accepting * new + willing * aged
        share = np.clip(arrived, 0, in_source) / np.maximum(in_source, _TINY)
        self.willing = self.willing + share * (self.accepting - self.willing)
        self.people, self.in_source, self.in_target = people, in_source, in_target

    def _shared_out(self, supply: Array, most: Array) -> Array:
        """Doses by stratum.

        What one cannot take goes to the rest of its group, then to the next.
        """
        doses = np.zeros_like(most)
        for group in map(list, self.groups):
            offered = supply - doses.sum(axis=0)
            doses[group] += fill(offered.clip(0), self.people[group], most[group] - doses[group])
        return doses
