"""Priors made from the data, for a network or a scenario that has no `surveillance`.

There is one for the forecast, and one to judge policies on. This reads the data, chooses the days,
and lays what the user stated over what the recipes make.
"""

import datetime as dt
from collections.abc import Callable, Container, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from epinet import limits
from epinet.calibration.measures import LevelsByMeasure, days_of_change
from epinet.calibration.priors.centring import centred
from epinet.calibration.priors.estimates import Estimates, by_day
from epinet.calibration.priors.forecast_recipe import (
    FORECAST_MODEL,
    ForecastRecipe,
    with_lag_of_reports,
)
from epinet.calibration.priors.policy_recipe import PolicyRecipe
from epinet.calibration.priors.recipe import SERIES, Recipe
from epinet.calibration.priors.steps import STEP_NAMES, Step, scheduled_levels
from epinet.control.builtin.vaccination import Vaccination
from epinet.control.controller import as_confined
from epinet.errors import InputError, Problem, unknown
from epinet.io.scenarios.scenario_layers import layered
from epinet.model.definition import Model, load_model
from epinet.model.parts import LOCKDOWN
from epinet.network.region_arrays import RegionArrays
from epinet.scenario.data_settings import DataSettings, without_series
from epinet.scenario.overrides import without_experiments
from epinet.scenario.record import Record
from epinet.scenario.scenario import Scenario
from epinet.settings.documents import Document
from epinet.surveillance.daily_reports import NoCounts
from epinet.surveillance.periods import MONTH, days_covered, month_ends
from epinet.surveillance.pipeline import Surveillance
from epinet.surveillance.series import USUAL_SERIES, Series
from epinet.surveillance.sources import Published, read_published
from epinet.wording import listing

# A prior starts so many days before the last count. Its usual level is the mean of more.
_DAYS_FOR_FORECAST = 56
_DAYS_FOR_POLICIES = 84
_DAYS_OF_HISTORY = 365
# That for policies starts earlier if need be: so many days before a replay, or before the measures
# first changed.
_DAYS_BEFORE = 28


@attrs.frozen(eq=False)
class AutomaticPrior:
    """What was stated, from which both priors can be made on any day of the data.

    `base` has all that stays as it is. `stated` has the settings that go over what is made. The
    prior for policies starts some weeks before the date that it is `covering`.
    """

    base: Scenario
    stated: Document
    assumptions: tuple[str, ...] = ()
    covering: dt.date | None = None

    def read(self, data: Any, settings: Mapping[str, Any]) -> Published:
        network = self.base.network
        section = without_series(self.base.data, {each.name for each in USUAL_SERIES} - {*SERIES})
        stated = self._section("surveillance")
        wanted = [
            Series(
                name,
                "count" if "flow" in SERIES[name] else "occupancy",
                is_dated_by_last_day=True,
                hub_target=str((stated.get(name) or {}).get("hub_target", "")),
            )
            for name in SERIES
        ]
        chosen = DataSettings.of(settings, network.index, section)
        return read_published(data, chosen, network, wanted)

    def for_policies(
        self, published: Published, until: dt.date | None = None, as_of: dt.date | None = None
    ) -> tuple[Scenario, list[Step]]:
        """The prior as known on a day, with first guesses at its drift; and its steps."""
        data = self._history(published, until, as_of, _DAYS_FOR_POLICIES, self.covering)
        start = min(self._start(data, _DAYS_FOR_POLICIES), self._start_of_measures(data))
        _check_campaigns(self.base, start, "start" in self.stated.data)
        recipe = PolicyRecipe(*self._ingredients(self.base, data, start))
        names = [step.name for step in recipe.steps if step.measure == LOCKDOWN]
        for name in sorted({*self.base.parameters, *self._drawn()} & {*STEP_NAMES} - {*names}):
            message = f"the levels in force during the data have only {listing(names) or 'rho'}"
            path = ("parameters", name)
            raise InputError(Problem(message, path, self.base.locate(path)))
        return self._scenario(recipe, published, balanced_on=1), recipe.steps

    def for_forecast(
        self,
        published: Published,
        until: dt.date | None = None,
        as_of: dt.date | None = None,
        learnt_steps: Callable[[], list[Step]] = list,
        days: int = _DAYS_FOR_FORECAST,
    ) -> Scenario:
        """The prior for the last so many `days`, as known on a day.

        It asks for the `learnt_steps` only if the level changes on those days or soon after.
        """
        data = self._history(published, until, as_of, days, None)
        start = self._start(data, days)
        base = _without_what_is_for_policies(self.base)
        levels = scheduled_levels(base, start, data.reports.last + dt.timedelta(_DAYS_FOR_FORECAST))
        steps = []
        if len(days_of_change(levels)):
            steps = learnt_steps()
            base = with_lag_of_reports(base, "cases" in self._delayed())
        recipe = ForecastRecipe(*self._ingredients(base, data, start), steps)
        return self._scenario(recipe, published, balanced_on=(data.reports.last - start).days)

    def for_all_dates(self, published: Published) -> Scenario:
        """A prior that starts before every date, even one that a later release withdrew."""
        prior = self.for_forecast(published, days=limits.DAYS)
        first = min(int(each.rows["date"].min()) for each in published.extracts if len(each.rows))
        start = min(prior.start, dt.date.fromordinal(first - 7))
        return prior if "start" in self.stated.data else attrs.evolve(prior, start=start)

    def stated_drift(self) -> set[str]:
        """The parameters whose drift the user has spoken of."""
        return set(self._section("drift"))

    def _ingredients(
        self, base: Scenario, data: Surveillance, start: dt.date
    ) -> tuple[Scenario, Surveillance, dt.date, Estimates, LevelsByMeasure, set[str], set[str]]:
        """The arguments of a `Recipe`."""
        series = self._section("surveillance")
        first = max((start - data.reports.first).days, 0)
        usable = {
            name: each
            for name, each in data.series.items()
            if series.get(name, {}) is not None
            and each.regions
            and not np.isnan(by_day(each, base.network)[first:]).all()
        }
        reports = [
            course.is_reported[first:]
            for each in usable.values()
            for course in each.regions.values()
        ]
        if np.count_nonzero(np.any(reports, axis=0)) < 2:
            raise NoCounts(
                f"the data hold no usable count of {listing(SERIES)} from {start} on; a prior "
                "needs two dates at least",
                *data.messages(),
            )
        assumed = base.nominal_parameters(RegionArrays.of(base.network, base.model))
        estimates = Estimates(
            attrs.evolve(data, series=usable), base.network, start, assumed, set(base.parameters)
        )
        levels = scheduled_levels(base, start, data.reports.last)
        return base, data, start, estimates, levels, self._drawn(), self._delayed()

    def _scenario(self, recipe: Recipe, published: Published, balanced_on: int) -> Scenario:
        base = attrs.evolve(
            recipe.base,
            model=recipe.model(),
            network=recipe.network(),
            data=attrs.evolve(published.settings, until=None),
        )
        prior = layered(base, [Document(recipe.sections()), self._stated_for(recipe)])
        return prior if "beta" in base.parameters else centred(prior, balanced_on)

    def _section(self, name: str) -> dict[str, Any]:
        section = self.stated.data.get(name)
        return section if isinstance(section, dict) else {}

    def _drawn(self) -> set[str]:
        """The names that the user has given a distribution or a drift."""
        ensemble = self._section("ensemble")
        return {
            *(ensemble.get("vary") or ()),
            *(ensemble.get("draw") or ()),
            *self._section("drift"),
        }

    def _delayed(self) -> set[str]:
        """The series that the user has given a delay."""
        series = self._section("surveillance")
        return {name for name, each in series.items() if isinstance(each, dict) and "delay" in each}

    def _history(
        self,
        published: Published,
        until: dt.date | None,
        as_of: dt.date | None,
        days: int,
        covering: dt.date | None,
    ) -> Surveillance:
        last = until or published.settings.until or dt.date.max
        dates = [each.rows["date"][each.rows["value"].notna()] for each in published.extracts]
        latest = min(
            max((int(each.max()) for each in dates if len(each)), default=1), last.toordinal()
        )
        since = dt.date.fromordinal(max(latest - max(days, _DAYS_OF_HISTORY), 1))
        if "start" in self.stated.data:
            since = min(since, self.base.start)
        if covering:
            since = min(since, covering - dt.timedelta(_DAYS_BEFORE))
        return Surveillance.of(published, until, since, as_of)

    def _start(self, data: Surveillance, days: int) -> dt.date:
        if "start" in self.stated.data:
            return self.base.start
        if any(each.period == MONTH for each in data.reports.series.values()):
            last = data.reports.last.toordinal()
            days = last - int(month_ends(last - days - MONTH))  # In whole months.
        return max(_first_day(data), data.reports.last - dt.timedelta(days))

    def _start_of_measures(self, data: Surveillance) -> dt.date:
        """Some weeks before the replay, the first change of level, and any vaccination."""
        if "start" in self.stated.data:
            return self.base.start
        first = _first_day(data)
        levels = scheduled_levels(self.base, first, data.reports.last)
        dates = [first + dt.timedelta(int(day)) for day in days_of_change(levels)[:1]]
        dates += (day for _, day in _campaigns(self.base) if isinstance(day, dt.date))
        earliest = min([*dates, self.covering or dt.date.max])
        return max(first, earliest - dt.timedelta(_DAYS_BEFORE))

    def _stated_for(self, recipe: Recipe) -> Document:
        """Without the settings of series that these data lack, as an early round's may.

        A forecast also goes without those of what only the other model has.
        """
        series = self._section("surveillance")
        for name in series.keys() - SERIES.keys():
            path = ("surveillance", name)
            raise InputError(
                Problem(unknown("series", name, SERIES), path, self.stated.locate(path))
            )
        lacking = _names_of(self.base.model) - _names_of(recipe.base.model)
        ensemble = {
            key: _without(value, lacking) if key in ("draw", "vary") else value
            for key, value in self._section("ensemble").items()
        }
        ensemble = _without(ensemble, [key for key in ensemble if ensemble[key] == {}])
        kept = {
            "surveillance": _without(series, SERIES.keys() - recipe.seen),
            "drift": _without(self._section("drift"), lacking),
            "ensemble": ensemble,
        }
        data = self.stated.data | {key: kept[key] for key in kept if self._section(key)}
        data = _without(data, [key for key in kept if data.get(key) == {}])
        return Document(data, self.stated.places)


def _first_day(data: Surveillance) -> dt.date:
    """The first count of a flow is of the period before it."""
    first = data.reports.first
    periods = [each.period for each in data.reports.series.values() if each.kind == "count"]
    return first - dt.timedelta(int(days_covered(first, 0, max(periods, default=0))))


def _campaigns(base: Scenario) -> Iterator[tuple[str, int | dt.date | None]]:
    """The name and first day of each vaccination that goes by a daily supply alone."""
    for name, entry in base.controllers.items():
        confined = as_confined(entry)
        if isinstance(confined.controller, Vaccination) and not confined.controller.coverage:
            yield name, confined.start


def _check_campaigns(base: Scenario, start: dt.date, is_stated: bool) -> None:
    """A campaign gives no dose before day 0, so the data must not decide how many it has given."""
    for name, first in _campaigns(base):
        if (first is None and not is_stated) or (isinstance(first, dt.date) and first < start):
            message = (
                f"the prior starts on {start}, and does not know who was vaccinated by then; give "
                "a table as file, or shares by date as coverage, or a from date that is no earlier"
            )
            raise InputError(
                Problem(message, ("controllers", name), base.locate(("controllers", name)))
            )


def _names_of(model: Model) -> set[str]:
    return {*model.compartments, *model.parameters}


def _without(section: Any, names: Container[str]) -> Any:
    if isinstance(section, Mapping):
        return {name: value for name, value in section.items() if name not in names}
    return [name for name in section if name not in names] if isinstance(section, list) else section


def _without_what_is_for_policies(base: Scenario) -> Scenario:
    """The stated scenario, for the forecast's model.

    Vaccination goes too. Its past is in the growth that the counts show, and a forecast that
    expects transmission to return to a balance would have to undo the rest.
    """
    model = load_model(FORECAST_MODEL)
    lacking = _names_of(base.model) - _names_of(model)
    return attrs.evolve(
        without_experiments(base),
        source=base.source,
        model=model,
        parameters=_without(base.parameters, lacking),
        initial=_without(base.initial, lacking),
        changes={when: _without(values, lacking) for when, values in base.changes.items()},
        controllers={
            name: entry
            for name, entry in base.controllers.items()
            if not isinstance(as_confined(entry).controller, Vaccination)
        },
        metrics={},
        record=Record(),
    )
