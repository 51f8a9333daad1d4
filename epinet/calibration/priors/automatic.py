"""A prior made from the data, for a network or a scenario that has no `surveillance`.

This reads the data, chooses the days, and lays what the user stated over what `recipe.py` makes.
"""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from epinet.calibration.measures import do_vary
from epinet.calibration.priors.estimates import Estimates, by_day
from epinet.calibration.priors.levels import scheduled_levels
from epinet.calibration.priors.recipe import RATES_UNDER_MEASURES, SERIES, Recipe
from epinet.config import limits
from epinet.config.documents import Document
from epinet.config.errors import InputError, Problem, unknown
from epinet.config.wording import listing
from epinet.control.region_arrays import RegionArrays
from epinet.io.scenarios.scenario_layers import layered
from epinet.scenario.data_settings import DataSettings, without_series
from epinet.scenario.scenario import Scenario
from epinet.surveillance.pipeline import Surveillance
from epinet.surveillance.reports import NoCounts
from epinet.surveillance.series import USUAL_SERIES, Series
from epinet.surveillance.sources import Published, read_published

# The prior starts so many days before the last count. Its usual level is the mean of more.
_DAYS = 56
_DAYS_OF_HISTORY = 365
# It starts earlier if need be: so many days before a replay, or before the measures first changed.
_DAYS_BEFORE = 28


@attrs.frozen(eq=False)
class AutomaticPrior:
    """What was stated, from which a prior can be made on any day of the data.

    `base` has all that stays as it is. `stated` has the settings that go over what is made. The
    prior starts some weeks before the date that it is `covering`.
    """

    base: Scenario
    stated: Document
    warnings: tuple[str, ...] = ()
    covering: dt.date | None = None

    def warnings_with(self, learn: bool) -> tuple[str, ...]:
        of_learning = (
            "--learn settles what best predicts the next count, while an automatic prior is set "
            "for weeks ahead and can then forecast worse; backtest it with and without --learn"
        )
        return (*self.warnings, of_learning) if learn else self.warnings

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

    def made(
        self,
        published: Published,
        until: dt.date | None = None,
        as_of: dt.date | None = None,
        days: int = _DAYS,
    ) -> Scenario:
        """The prior for the last so many `days` of the data, as known on a day."""
        data = self._history(published, until, as_of, days)
        start = self._start(data, days)
        levels = scheduled_levels(self.base, start, data.reports.last)
        estimates = self._estimates(data, start, do_vary(levels))
        if not estimates:
            raise NoCounts(
                f"the data hold no usable count of {listing(SERIES)} from {start} on; a prior "
                "needs two dates at least",
                *data.warnings(),
            )
        recipe = Recipe(self.base, data, start, estimates, levels, self._drawn())
        base = attrs.evolve(
            self.base,
            model=recipe.model(),
            network=recipe.network(),
            data=attrs.evolve(published.settings, until=None),
        )
        sections = recipe.sections(has_reaction=not (do_vary(levels) or self.covering))
        return layered(base, [Document(sections), self._stated_for(set(estimates.series))])

    def for_all_dates(self, published: Published) -> Scenario:
        """A prior that starts before every date, even one that a later release withdrew."""
        prior = self.made(published, days=limits.DAYS)
        first = min(int(each.rows["date"].min()) for each in published.extracts if len(each.rows))
        start = min(prior.start, dt.date.fromordinal(first - 7))
        return prior if "start" in self.stated.data else attrs.evolve(prior, start=start)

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

    def _history(
        self, published: Published, until: dt.date | None, as_of: dt.date | None, days: int
    ) -> Surveillance:
        last = until or published.settings.until or dt.date.max
        dates = [each.rows["date"][each.rows["value"].notna()] for each in published.extracts]
        latest = min(
            max((int(each.max()) for each in dates if len(each)), default=1), last.toordinal()
        )
        since = dt.date.fromordinal(max(latest - max(days, _DAYS_OF_HISTORY), 1))
        if "start" in self.stated.data:
            since = min(since, self.base.start)
        if self.covering:
            since = min(since, self.covering - dt.timedelta(_DAYS_BEFORE))
        return Surveillance.of(published, until, since, as_of)

    def _start(self, data: Surveillance, days: int) -> dt.date:
        if "start" in self.stated.data:
            return self.base.start
        reports = data.reports
        # The first count of a flow is of the period before it.
        periods = [each.period for each in reports.series.values() if each.kind == "count"]
        first = reports.first - dt.timedelta(max(periods, default=0))
        levels = scheduled_levels(self.base, first, reports.last)
        changes = np.flatnonzero(np.diff(levels, axis=0).any(axis=1))[:1] + 1
        dates = [
            *(first + dt.timedelta(int(day)) for day in changes),
            *filter(None, [self.covering]),
        ]
        starts = (date - dt.timedelta(_DAYS_BEFORE) for date in dates)
        return max(first, min([reports.last - dt.timedelta(days), *starts]))

    def _estimates(
        self, data: Surveillance, start: dt.date, has_measures: bool
    ) -> Estimates | None:
        base = self.base
        removed = [name for name, each in self._section("surveillance").items() if each is None]
        first = max((start - data.reports.first).days, 0)
        usable = {
            name: series
            for name, series in data.series.items()
            if name not in removed
            and series.regions
            and not np.isnan(by_day(series, base.network)[first:]).all()
        }
        if not usable:
            return None
        assumed = base.nominal_parameters(RegionArrays.of(base.network, base.model))
        if has_measures:
            rates = {n: v for n, v in RATES_UNDER_MEASURES.items() if n not in base.parameters}
            assumed |= {name: np.full(len(base.network), rate) for name, rate in rates.items()}
        data = attrs.evolve(data, series=usable)
        return Estimates(data, base.network, start, assumed, set(base.parameters))

    def _stated_for(self, seen: set[str]) -> Document:
        """Without the settings of series that these data lack, as an early round's may."""
        series = self._section("surveillance")
        for name in series.keys() - SERIES.keys():
            path = ("surveillance", name)
            raise InputError(
                Problem(unknown("series", name, SERIES), path, self.stated.locate(path))
            )
        kept = {name: each for name, each in series.items() if name in seen}
        data = {key: value for key, value in self.stated.data.items() if key != "surveillance"}
        return Document(data | ({"surveillance": kept} if kept else {}), self.stated.places)
