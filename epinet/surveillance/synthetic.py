"""A surveillance table from a simulation, on which to try a fit or a calibration."""

import logging
from typing import Annotated

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array, day_dates
from epinet.engine.block import Block
from epinet.engine.measure_checks import check_measures
from epinet.engine.past_counts import noisy_counts
from epinet.engine.preparing import prepare_run
from epinet.engine.solvers import Backend
from epinet.errors import InputError
from epinet.io.scenarios.scenario_layers import load_scenario
from epinet.messages import Doubt
from epinet.scenario.ensemble import Draws
from epinet.scenario.random_streams import stream
from epinet.scenario.scenario import Scenario
from epinet.settings.schema import Range, checked
from epinet.simulation.run import ScenarioSource, as_scenario
from epinet.simulation.simulator import Simulator
from epinet.wording import LOG

# Reports dip after the weekend, as most countries' do. Monday is first.
_WEEK = np.array([0.8, 0.9, 1.05, 1.1, 1.1, 1.1, 0.95])


def observe(scenario: ScenarioSource, *, noise: float | None = None, seed: int = 1) -> pd.DataFrame:
    """Simulate what an authority would publish of a scenario's unperturbed run.

    With a `surveillance` section, those are its series, and any drift takes one random course.
    Without one they are the series that `fit` reads.

    Parameters
    ----------
    scenario
        A `Scenario`, the path of its YAML file, or a bundled name such as "italy/regional".
    noise
        How much counts vary beyond Poisson, as a share of their mean; with 0 all is exact. By
        default each series has its own. Without a `surveillance` section the default is 0.15, cases
        and deaths also dip after weekends, and counts of patients vary by a fifth of `noise`.
    seed
        The seed of that noise.

    Returns
    -------
    pandas.DataFrame
        A row for each date and region, and a column for each series.
    """
    noise = checked(Annotated[float, Range(0, 2)] | None, noise, "noise")
    scenario = as_scenario(scenario)
    if scenario.surveillance:
        return _own_series(scenario, noise, checked(Annotated[int, Range(0)], seed, "seed"))
    return _series_of_a_fit(scenario, 0.15 if noise is None else noise, seed)


def _own_series(scenario: Scenario, noise: float | None, seed: int) -> pd.DataFrame:
    setup = attrs.evolve(prepare_run(scenario), seed=seed)
    block = Block(setup, Draws(np.arange(1)), Backend(setup))
    reports: dict[str, dict[int, Array]] = {name: {} for name in block.state.reporters}
    for day in range(setup.days + 1):
        for name, reporter in block.state.reporters.items():
            series = reporter.series
            if reporter.day % series.period == 0 and (day or not series.is_flow):
                reports[name][day] = reporter.mean_report()[:, 0]
        if day < setup.days:
            block.advance()
            check_measures(block)
    setup.refuse_faults(block.state.adjustments)
    for message in block.state.adjustments.messages(setup.start):
        LOG.log(logging.WARNING if isinstance(message, Doubt) else logging.INFO, message)
    columns = {}
    for series in setup.series:
        days = np.array(list(reports[series.name]), int)
        counts = np.reshape([*reports[series.name].values()], (len(days), len(series.areas)))
        if noise != 0:
            uniform = stream(seed, "surveillance", series.name).random((2, *counts.shape))
            counts = noisy_counts(counts, series.noise if noise is None else noise, *uniform)
        index = pd.MultiIndex.from_product([day_dates(setup.start, days), series.areas])
        columns[series.name] = pd.Series(counts.ravel(), index)
    table = pd.DataFrame(columns).rename_axis(["date", "region"]).reset_index()
    if noise != 0:
        table = table.astype({n: "Int64" if table[n].hasnans else int for n in columns})
    return table.sort_values("date", kind="stable", ignore_index=True)


def _series_of_a_fit(scenario: Scenario, noise: float, seed: int) -> pd.DataFrame:
    loaded = load_scenario(scenario, {"record": None}, nominal=True)
    model = loaded.model
    result = Simulator(loaded, engine="numpy").run()
    if not model.with_role("detected"):
        raise InputError(f"model {model.name} has no compartment with the role detected")
    random = stream(seed, "surveillance")
    dates = day_dates(loaded.start, np.arange(loaded.days + 1))
    week = _WEEK[pd.DatetimeIndex(dates[1:]).day_of_week, None]

    def people(*variables: str) -> Array:
        return sum(
            (result.curves.mean[name][:, :-1] for name in variables), np.zeros((len(dates), 1))
        )

    def total(values: Array) -> Array:
        if noise:
            daily = week * np.maximum(np.diff(values, axis=0), 0)
            counts = random.poisson(random.gamma(noise**-2, daily * noise**2))
            values = np.cumsum(np.vstack([np.rint(values[0]), counts]), axis=0)
        return values

    def present(values: Array) -> Array:
        return np.rint(values * random.lognormal(0, noise / 5, values.shape)) if noise else values

    dead = model.with_role("dead")
    wards = model.with_role("hospital")
    columns = {"cases": total(people("cases"))}
    if dead:
        columns["deaths"] = total(people(*dead))
    if wards:
        home = people(*(name for name in model.with_role("detected") if name not in dead + wards))
        columns |= {"hospitalised": present(people(*wards)), "icu": present(people("icu_patients"))}
        columns |= {"quarantined": present(home + 0 * columns["cases"])}
        columns["recovered"] = total(people("cases") - home - people(*wards, *dead))
    index = pd.MultiIndex.from_product([dates, loaded.network.ids], names=["date", "region"])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return (table.astype(int) if noise else table).reset_index()
