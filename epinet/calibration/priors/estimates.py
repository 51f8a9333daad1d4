"""Rough estimates from the counts alone, on which an automatic prior is centred.

They are ratios and means, for the two generic models. The calibration does the rest.
"""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.calibration.weekdays import common_factors, own_factors
from epinet.network.graph import Network
from epinet.network.region import TOTAL
from epinet.surveillance.cleaning import CleanSeries
from epinet.surveillance.periods import MONTH
from epinet.surveillance.pipeline import Surveillance

# A region's ratio has so many counts' worth of the nation's added.
_POOLED_COUNTS = 20
# Assumed shares are raised so that at most this share of the people are infected in the data, and
# lowered so that at most this share of the infected are admitted.
_MOST_INFECTED = 0.25
_MOST_ADMITTED = 0.1
# Counts vary by at least this share beyond Poisson; and by this if they are too few to tell.
_LEAST_NOISE = {"flow": 0.05, "level": 0.02}
_USUAL_NOISE = 0.2


def by_day(series: CleanSeries, network: Network) -> Array:
    """(days, regions) new counts a day, or people on the day. NaN where a region has none.

    A series of the whole network alone is shared out by population.
    """
    courses = {region: course.values for region, course in series.regions.items()}
    if series.reports.kind != "occupancy":
        courses = {region: np.diff(totals, prepend=np.nan) for region, totals in courses.items()}
    if is_national(series):
        people = np.array([region.population for region in network])
        return np.outer(courses[TOTAL], people / people.sum())
    blank = np.nan * next(iter(courses.values()))
    return np.column_stack([courses.get(region, blank) for region in network.ids])


def is_national(series: CleanSeries) -> bool:
    return series.regions.keys() == {TOTAL}


def estimate_noise(series: CleanSeries, first_day: int, factor: float) -> float:
    """A multiple of the trusted counts' scatter beyond Poisson, around their centred mean."""
    period, is_flow = series.reports.period, series.reports.kind != "occupancy"
    if period == MONTH:  # From one month to the next, noise cannot be told from change.
        return _USUAL_NOISE
    courses = series.regions.values()
    counts = pd.DataFrame(np.column_stack([course.values for course in courses]))
    is_trusted = np.column_stack([course.is_trusted for course in courses])
    counts = (counts.diff(period) if is_flow else counts).where(is_trusted)[max(first_day, 0) :]
    if period > 1:
        counts = counts.dropna(how="all")
    elif is_flow:
        factors = own_factors(counts.to_numpy(), common_factors(counts.to_numpy()))
        counts /= np.where(factors > 0.2, factors, np.nan)[np.arange(len(counts)) % 7]
    width, fewest = (7, 5) if period == 1 else (3, 3)
    means = counts.rolling(width, center=True, min_periods=fewest).mean().to_numpy()
    usable = (means >= 5) & counts.notna().to_numpy()
    if usable.sum() < 5:
        return _USUAL_NOISE
    means, values = means[usable], counts.to_numpy()[usable]
    excess = ((values - means) ** 2 * width / (width - 1) - means) / means**2
    # Small counts show little of it, and one backlog must not decide it.
    variance = np.average(np.minimum(excess, 1), weights=(means / (means + 50)) ** 2)
    noise = factor * np.sqrt(max(variance, 0))
    return float(np.clip(noise, _LEAST_NOISE["flow" if is_flow else "level"], 1))


class Estimates:
    """`parameters` and `people` on day 0, each (regions,) by name; and `infections` by day.

    `weekly_growth` is that of all the data, and `first_growth` is by the day, from the `start`.
    `assumed` has every parameter's default or stated value. Those in `stated` stay as they are.
    Each series of the `data` must have some count from the `start` on.
    """

    def __init__(
        self,
        data: Surveillance,
        network: Network,
        start: dt.date,
        assumed: Mapping[str, Array],
        stated: set[str],
    ) -> None:
        self.population = np.array([region.population for region in network], float)
        self.parameters = dict(assumed)
        self.stated = stated
        first = max((start - data.reports.first).days, 0)
        whole = {name: by_day(each, network) for name, each in data.series.items()}
        self.series = {name: values[first:] for name, values in whole.items()}
        patients = self._patients()
        admissions = self._admissions(patients)
        self.infections = infections = self._infections(admissions)
        if admissions is None:
            admissions = infections * self.parameters["admitted"]
        if patients is None:
            patients = self._filling(admissions)
        self._split_exits(patients)
        order = ("admissions", "hospitalised", "cases", "icu_patients", "deaths")
        chief = next(name for name in order if name in self.series)
        self._set_usual(infections, whole[chief], self.series[chief])
        self.weekly_growth = _weekly_growth(whole[chief])
        first_weeks = _weekly_growth(self.series[chief][:21])
        self.first_growth = float(first_weeks.mean() / 7) if len(first_weeks) else 0.0
        self.people = self._on_day_0(infections, patients)

    def _set(self, name: str, values: Array | float) -> Array:
        if name not in self.stated:
            self.parameters[name] = values + 0 * self.population
        return self.parameters[name]

    @property
    def _exit_rate(self) -> Array:
        return np.maximum(self.parameters["discharge"] + self.parameters["mortality"], 1e-3)

    def _patients(self) -> Array | None:
        patients, icu = (self.series.get(name) for name in ("hospitalised", "icu_patients"))
        share = self.parameters["icu_share"]
        if patients is None:
            return None if icu is None else icu / np.maximum(share, 1e-3)
        if icu is not None:
            self._set("icu_share", np.minimum(_ratio(icu, patients, share), 0.6))
        return patients

    def _admissions(self, patients: Array | None) -> Array | None:
        admissions, deaths = (self.series.get(name) for name in ("admissions", "deaths"))
        if patients is not None:
            rises = _weekly_mean(np.diff(patients, axis=0, prepend=np.nan))
            if admissions is None:
                return np.fmax(self._exit_rate * patients + rises, self._exit_rate * patients / 5)
            exits = _ratio(np.maximum(admissions - rises, 0), patients, self._exit_rate)
            self._set("discharge", np.clip(exits - self.parameters["mortality"], 0.01, 0.5))
        elif admissions is None and deaths is not None:
            return deaths * self._exit_rate / np.maximum(self.parameters["mortality"], 1e-4)
        return admissions

    def _infections(self, admissions: Array | None) -> Array:
        """No count shows how many are infected, so that rests on an assumed share."""
        cases = self.series.get("cases")
        if cases is None:
            assert admissions is not None
            return admissions / self._share("admitted", admissions, self.parameters["admitted"])
        detected = self.parameters["detected"]
        if admissions is not None:
            per_case = _ratio(admissions, cases, _MOST_ADMITTED).mean()
            detected = np.minimum(detected, _MOST_ADMITTED / per_case)
        infections = cases / self._share("detected", cases, detected)
        if admissions is not None:
            earlier = _lagged(infections, self.parameters["days_to_admission"])
            shares = _ratio(admissions, earlier, self.parameters["admitted"])
            self._set("admitted", np.minimum(shares, 0.4))
            infections = np.where(np.isnan(cases).all(axis=0), admissions / shares, infections)
        return infections

    def _share(self, name: str, counts: Array, assumed: Array) -> Array:
        per_head = np.nansum(counts) / max(self.population[~np.isnan(counts).all(axis=0)].sum(), 1)
        raised = np.maximum(assumed, min(per_head / _MOST_INFECTED, 1))
        return np.maximum(self._set(name, raised), 1e-9)

    def _filling(self, admissions: Array) -> Array:
        """The patients that these admissions keep in hospital."""
        recent = pd.DataFrame(admissions).ewm(alpha=min(self._exit_rate.mean(), 1)).mean()
        return recent.to_numpy() / self._exit_rate

    def _split_exits(self, patients: Array) -> None:
        if "deaths" in self.series:
            exits = self._exit_rate
            earlier = _lagged(patients, self.parameters["days_to_death"])
            rates = _ratio(self.series["deaths"], earlier, self.parameters["mortality"])
            mortality = self._set("mortality", np.minimum(rates, 0.3))
            self._set("discharge", np.maximum(exits - mortality, exits / 5))

    def _set_usual(self, infections: Array, all_counts: Array, recent: Array) -> None:
        """The mean of all the data: half the region's own and half the nation's, on logarithms."""
        own = self._filled(pd.DataFrame(infections).mean().to_numpy())
        national = own.sum() / self.population.sum() * self.population
        longer = (np.nanmean(all_counts) + 1e-3) / (np.nanmean(recent) + 1e-3)
        infectious = np.sqrt(own * national) * longer / self.parameters["gamma"]
        self._set("usual", infectious / np.maximum(self.population, 1))

    def _filled(self, values: Array) -> Array:
        """Regions without a value get the others' per head. None is zero, or it could not grow."""
        is_known = ~np.isnan(values)
        per_head = max(values[is_known].sum(), 1) / max(self.population[is_known].sum(), 1)
        usual = per_head * self.population
        return np.maximum(np.where(is_known, values, usual), usual / 20 + 0.5)

    def _on_day_0(self, infections: Array, patients: Array) -> dict[str, Array]:
        """From the first week of each region's counts, as if they had been steady."""
        rates = self.parameters
        infected, in_hospital = (
            self._filled(pd.DataFrame(each).apply(lambda own: own.dropna()[:7].mean()).to_numpy())
            for each in (infections, patients)
        )
        people = {
            "E": infected / np.maximum(rates["sigma"], 0.01),
            "I": infected / np.maximum(rates["gamma"], 0.01),
            "A": infected * rates["admitted"] * rates["days_to_admission"],
            "H": in_hospital,
            "F": in_hospital * rates["mortality"] * rates["days_to_death"],
        }
        # The draws multiply these, and must stay within the population.
        room = np.minimum(0.05 * self.population / sum(people.values()), 1)
        return {name: each * room for name, each in people.items()}


def _ratio(top: Array, bottom: Array, assumed: Array | float) -> Array:
    """Of each region's sums over the days that both have, shrunk toward the nation's."""
    is_known = ~np.isnan(top + bottom)
    tops, bottoms = (np.where(is_known, each, 0).sum(axis=0) for each in (top, bottom))
    national = (tops.sum() + 1) / (bottoms.sum() + 1 / max(float(np.mean(assumed)), 1e-9))
    return (tops + _POOLED_COUNTS) / (bottoms + _POOLED_COUNTS / national)


def _weekly_growth(values: Array) -> Array:
    """The logarithm of each week's sum over the last one's, in the regions that have both."""
    weeks = pd.DataFrame(values).rolling(7).mean().to_numpy()[::-7][::-1]
    is_known = ~np.isnan(weeks[1:] + weeks[:-1])
    later, earlier = (np.where(is_known, each, 0).sum(axis=1) for each in (weeks[1:], weeks[:-1]))
    return np.log((later + 5) / (earlier + 5))[is_known.any(axis=1)]  # Few counts show no growth.


def _lagged(values: Array, days: Array) -> Array:
    return pd.DataFrame(values).shift(min(round(days.mean()), len(values) // 2)).to_numpy()


def _weekly_mean(values: Array) -> Array:
    return pd.DataFrame(values).rolling(7, center=True, min_periods=1).mean().to_numpy()
