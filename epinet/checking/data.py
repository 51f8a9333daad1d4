"""`validate`: checking a scenario, or showing what is read from surveillance files."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epinet.calibration.inputs import read_inputs, split_settings
from epinet.calibration.observed_counts import Observations
from epinet.checking.validation import validation
from epinet.errors import InputError
from epinet.io.networks.network_files import load_network
from epinet.io.scenarios.scenario_layers import is_scenario, load_scenario
from epinet.messages import message_paragraphs, sorted_out
from epinet.network.graph import Network
from epinet.paper_fit.fitted import FitSettings, fit_inputs
from epinet.results.findings import describe_data
from epinet.scenario.scenario import Scenario
from epinet.settings.documents import split_path
from epinet.simulation.run import ScenarioSource, as_scenario
from epinet.surveillance.pipeline import read_surveillance
from epinet.surveillance.sources import is_surveillance_path


def validate(
    scenario: ScenarioSource | Network, data: Any = None, settings: Mapping[str, Any] | None = None
) -> str:
    """Check a scenario, or show what would be read from surveillance files without fitting them.

    A scenario's experiments are checked too, and a few of its members are run from start to end.

    Parameters
    ----------
    scenario
        A `Scenario`, its file or a bundled name. With `data` it may also be a network. A
        surveillance file alone is read with each of its places as a region.
    data
        Surveillance tables to read: as for `calibrate` if the scenario has a `surveillance`
        section, and else as for `fit`; or, where that cannot read them, as for an automatic prior.
    settings
        By dotted path: those of the data if there are any, and else those of the scenario.

    Returns
    -------
    str
        A description of what was read, any assumptions and repairs, and any warnings.

    Raises
    ------
    InputError
        With every mistake, and its file and line.
    """
    description, messages = checked_and_described(scenario, data, settings or {})
    return "\n\n".join([description, *message_paragraphs(**sorted_out(messages))])


def checked_and_described(
    source: ScenarioSource | Network, data: Any, settings: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """What was read, and the messages that a run or a fit is known to give."""
    if isinstance(source, pd.DataFrame) and data is not None:
        source = load_network(regions=source)
    if data is not None and (scenario := _with_surveillance(source, settings)):
        return _as_for_calibrate(scenario, data, split_settings(settings)[1])
    if data is not None:
        try:
            network, chosen = fit_inputs(source, settings)
            surveillance = read_surveillance(data, chosen, network)
        except InputError as error:  # An automatic prior has other series.
            try:
                description, notes = _as_for_calibrate(source, data, settings)
            except InputError:
                raise error from None
            return description, [
                f"this is what calibrate reads, from its start; fit would refuse: {error}",
                *notes,
            ]
    elif is_surveillance_path(source):
        surveillance = read_surveillance(source, FitSettings.of(settings, None), None)
    elif isinstance(source, Network):
        raise InputError(
            "a network is checked when it is loaded; give surveillance data to read against it"
        )
    else:
        return validation(load_scenario(source, settings) if settings else as_scenario(source))
    return describe_data(surveillance.table()), surveillance.reports.notes


def _as_for_calibrate(
    source: ScenarioSource | Network, data: Any, settings: Mapping[str, Any]
) -> tuple[str, list[str]]:
    _, setup, surveillance = read_inputs(source, data, settings)
    notes = Observations(surveillance, setup, surveillance.reports.last, 0).notes
    return describe_data(surveillance.table()), [*surveillance.reports.notes, *notes]


def _with_surveillance(
    source: ScenarioSource | Network, settings: Mapping[str, Any]
) -> Scenario | None:
    """The scenario, if it is one that says itself which series to read."""
    if isinstance(source, Network) or not (isinstance(source, Scenario) or is_scenario(source)):
        return None
    of_scenario = split_settings(settings)[0]
    if any(split_path(path)[0] == "surveillance" for path in of_scenario):
        return load_scenario(source, of_scenario)
    scenario = as_scenario(source)
    if not scenario.surveillance:
        return None  # The settings may then be a fit's, which no scenario would take.
    return load_scenario(source, of_scenario) if of_scenario else scenario
