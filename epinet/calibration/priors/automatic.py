"""A prior made from the data, for a network or a scenario that has no `surveillance`.

It is an ordinary scenario of the model `generic`, centred on `estimates.py`. The numbers here were
chosen for their forecasts; docs/explanation/calibration.md says on which data.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from epinet.calibration.caveats import BALANCE
from epinet.calibration.measures import do_vary
from epinet.calibration.priors.estimates import Estimates, is_national, noise_of
from epinet.calibration.priors.levels import (
    Step,
    mean_factor,
    scheduled_levels,
    steps_of,
    with_steps,
)
from epinet.config import limits
from epinet.config.arrays import Array
from epinet.config.documents import Document
from epinet.config.errors import InputError, Problem, unknown
from epinet.config.wording import listing, long_date, significant
from epinet.control.region_arrays import RegionArrays
from epinet.io.scenarios.scenario_reader import layered
from epinet.network.graph import Network
from epinet.scenario.data_settings import DataSettings, without_series
from epinet.scenario.scenario import Scenario
from epinet.surveillance.pipeline import Surveillance
from epinet.surveillance.reports import NoCounts
from epinet.surveillance.series import USUAL_SERIES, Series
from epinet.surveillance.sources import Published, read_published

MODEL = "generic"
SERIES: dict[str, dict[str, Any]] = {
    "cases": {"flow": ["E", "I"], "share": "detected"},
    "admissions": {"flow": ["A", "H"]},
    "hospitalised": {"level": "H"},
    "icu_patients": {"level": "icu_patients", "delay": 2},
    "deaths": {"flow": ["F", "D"]},
}
_IN_HOSPITAL = {"admissions", "hospitalised", "icu_patients"}
# The prior starts so many days before the last count. Its usual level is the mean of more.
_DAYS = 56
_DAYS_OF_HISTORY = 365
# It starts earlier if need be: so many days before a replay, or before the measures first changed.
_DAYS_BEFORE = 28
_MEMBERS = 500
# The reproduction number that transmission returns to, at the usual level of infection.
_BALANCE = 1.04
_DRIFT = {
    "beta": {"sd": 0.09, "shared": 0.17, "days": 16},
    "detected": {"sd": 0.15, "shared": 0.1, "days": 20},
    "admitted": {"sd": 0.25, "shared": 0.25, "days": 60},
    "discharge": {"sd": 0.15, "shared": 0.15, "days": 60},
    "mortality": {"sd": 0.15, "shared": 0.15, "days": 60},
    "icu_share": {"sd": 0.15, "shared": 0.15, "days": 60},
}
# That of beta suits weekly growth of this root mean square, and follows the data's own with this
# elasticity. The usual growth counts as so many weeks of data.
_USUAL_GROWTH = 0.23
_ELASTICITY = 0.7
_WEEKS_ASSUMED = 4
# A forecast needs only growth rates, and the series' lags behind one another. The effect of a dated
# measure also depends on the days between infections, here 6 as for COVID-19; and on the lag behind
# infection, here 6 days for a case and 13 for an admission.
_RATES_UNDER_MEASURES = {"sigma": 0.333, "gamma": 0.333, "days_to_admission": 4.0}
_FURTHER_DELAY = {"mean": 3, "sd": 1.5}
_DRAW_OF_PEOPLE = {"distribution": "lognormal", "mean": 1.2, "sd": 0.8, "relative": True}
_DRAW_OF_UNSEEN = {"distribution": "gamma", "mean": 1, "sd": 0.5, "shared": True, "relative": True}
_DRAW_OF_RHO = {"distribution": "beta", "mean": 0.6, "sd": 0.15, "shared": True}

# For the saved file, by section.
COMMENTS = {
    "format": (
        "A prior that was made from the data. Copy this folder, edit it, and calibrate again:\n"
        "  epinet calibrate FOLDER DATA"
    ),
    "network": "regions.csv has each region's people on day 0 and its rates, from its counts.",
    "model": "model.yaml says what each compartment and parameter is.",
    "start": "Counts before this day are not used.",
    "parameters": (
        "Transmission returns to beta, which keeps the epidemic about level.\n"
        "With a reaction, it also falls by itself as infections rise."
    ),
    "ensemble": "What could be otherwise: the people on day 0, and whatever no series shows.",
    "drift": "How far each rate wanders, in each region and in all, and for how many days.",
    "surveillance": "What the data count. Noise is their scatter beyond Poisson, as a share.",
    "caveats": "A comparison repeats this. Delete it once it is no longer true.",
}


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
                f"the data hold no usable count of {listing(SERIES)} from {start} on",
                *data.warnings(),
            )
        shared = {
            name: significant(values[0])
            for name, values in estimates.parameters.items()
            if not np.ptp(values) and name not in self.base.parameters
        }
        steps = steps_of(levels) if do_vary(levels) and not self._states("rho") else []
        rates = {name: float(values.mean()) for name, values in estimates.parameters.items()}
        parameters = {name: shared[name] for name in self._worth_stating(shared)}
        if "beta" in parameters:
            contacts = mean_factor(levels, steps, rates["rho"])
            parameters["beta"] = significant(_BALANCE * rates["gamma"] / contacts)
        if "reaction" in parameters and (do_vary(levels) or self.covering):
            parameters["reaction"] = 0.0  # Or it would take the credit, and undo any other policy.
        sections = {
            "description": f"A prior made from the data up to {long_date(data.reports.last)}.",
            "start": start,
            "parameters": parameters,
            "recent_incidence": "steady",
            "surveillance": dict(_surveillance(data, estimates, start, do_vary(levels))),
            "drift": dict(_drift(set(estimates.series), estimates.weekly_growth)),
            "ensemble": {"members": _MEMBERS, "draw": self._draws(estimates, steps)},
            "caveats": {} if "beta" in self.base.parameters else {"S": BALANCE},
        }
        base = attrs.evolve(
            self.base,
            model=with_steps(self.base.model, steps) if steps else self.base.model,
            network=_network(self.base.network, estimates, {*shared, *self.base.parameters}),
            data=attrs.evolve(published.settings, until=None),
        )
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

    def _states(self, name: str) -> bool:
        """Whether the user has given a parameter a value, a distribution or a drift."""
        ensemble = self._section("ensemble")
        drawn = (*(ensemble.get("vary") or ()), *(ensemble.get("draw") or ()))
        changed = (key for values in self.base.changes.values() for key in values)
        return name in {*self.base.parameters, *drawn, *changed, *self._section("drift")}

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
        usable = {
            name: series
            for name, series in data.series.items()
            if name not in removed
            and any(data.reports.date(each.last_day) > start for each in series.regions.values())
        }
        if not usable:
            return None
        assumed = base.nominal_parameters(RegionArrays.of(base.network, base.model))
        if has_measures:
            rates = {n: v for n, v in _RATES_UNDER_MEASURES.items() if n not in base.parameters}
            assumed |= {name: np.full(len(base.network), rate) for name, rate in rates.items()}
        data = attrs.evolve(data, series=usable)
        return Estimates(data, base.network, start, assumed, set(base.parameters))

    def _worth_stating(self, shared: Mapping[str, float]) -> Iterator[str]:
        """Those that are not at their default, and those that a user is likeliest to change."""
        for name, value in shared.items():
            if value != self.base.model.parameters[name].default or name in ("beta", "reaction"):
                yield name

    def _draws(self, estimates: Estimates, steps: list[Step]) -> dict[str, Any]:
        seen = set(estimates.series)
        is_seen = {
            "admitted": seen != {"cases"},
            "discharge": bool(seen - {"cases", "admissions"}),
            "mortality": "deaths" in seen,
            "icu_share": "icu_patients" in seen,
        }
        draws: dict[str, Any] = dict.fromkeys(estimates.people, _DRAW_OF_PEOPLE)
        draws |= {name: _DRAW_OF_UNSEEN for name in is_seen if not is_seen[name]}
        draws |= {step.name: step.draw() for step in steps} or {"rho": _DRAW_OF_RHO}
        ensemble = self._section("ensemble")
        own = {*self.base.parameters, *(ensemble.get("vary") or ())}
        return {name: dict(draw) for name, draw in draws.items() if name not in own}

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


def _surveillance(
    data: Surveillance, estimates: Estimates, start: dt.date, has_measures: bool
) -> Iterator[tuple[str, dict[str, Any]]]:
    for name in (name for name in SERIES if name in estimates.series):
        series = data.series[name]
        settings: dict[str, Any] = {
            "noise": significant(noise_of(series, (start - data.reports.first).days), 2),
            "every": "week" if series.reports.period == 7 else "day",
            "by": "total" if is_national(series) else "region",
        }
        if has_measures:
            mean = SERIES[name].get("delay", 0) + _FURTHER_DELAY["mean"]
            settings["delay"] = _FURTHER_DELAY | {"mean": mean}
        yield name, SERIES[name] | settings


def _drift(seen: set[str], weekly_growth: Array) -> Iterator[tuple[str, dict[str, Any]]]:
    """Transmission drifts, and so does each rate that some series depends on."""
    squares = np.append(weekly_growth / _USUAL_GROWTH, np.ones(_WEEKS_ASSUMED)) ** 2
    scale = float(squares.mean()) ** (_ELASTICITY / 2)
    beta = _DRIFT["beta"]
    yield "beta", beta | {part: significant(scale * beta[part], 2) for part in ("sd", "shared")}
    drifts = {
        "detected": "cases" in seen,
        "admitted": bool(seen & _IN_HOSPITAL),
        "discharge": bool(seen & {"hospitalised", "icu_patients"}),
        "mortality": "deaths" in seen,
        "icu_share": "icu_patients" in seen and len(seen) > 1,
    }
    yield from ((name, dict(_DRIFT[name])) for name in drifts if drifts[name])


def _network(network: Network, estimates: Estimates, shared: set[str]) -> Network:
    def of_region(values: Mapping[str, Array], n: int) -> dict[str, float]:
        return {name: significant(each[n]) for name, each in values.items() if name not in shared}

    regions = [
        attrs.evolve(
            region,
            compartments=of_region(estimates.people, n),
            parameters=of_region(estimates.parameters, n),
        )
        for n, region in enumerate(network)
    ]
    return attrs.evolve(network, regions=regions)


def assumptions_in_words(prior: Scenario) -> str:
    rates = prior.nominal_parameters(RegionArrays.of(prior.network, prior.model))
    days = sum(1 / max(float(rates[name].mean()), 0.01) for name in ("sigma", "gamma"))
    return (
        "The prior was made from the data, and is saved in prior/ for you to edit. It assumes "
        f"{days:.2g} days from one infection to the next, and, unless you set beta, that "
        "transmission returns to a reproduction number near 1."
    )
