"""A scenario as it was known on a past day, so that a backtest knows no later measure."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import attrs

from epinet.control.builtin.schedule import Schedule
from epinet.control.builtin.vaccination import Vaccination
from epinet.control.controller import Confined, as_confined
from epinet.network.graph import Network
from epinet.scenario.scenario import Scenario


def as_known_on(scenario: Scenario, date: dt.date) -> Scenario:
    """Without what is dated later: whatever was in force on that day stays so."""
    today = scenario.day_of(date)

    def so_far(dated: Mapping[Any, Any]) -> dict[Any, Any]:
        return {when: each for when, each in dated.items() if scenario.day_of(when) <= today}

    controllers = {}
    for name, entry in scenario.controllers.items():
        confined = as_confined(entry)
        controller = confined.controller
        if confined.start is not None and scenario.day_of(confined.start) > today:
            continue
        if isinstance(controller, Schedule):
            controller = attrs.evolve(controller, changes=so_far(controller.changes))
        if isinstance(controller, Vaccination) and controller.coverage:
            controller = attrs.evolve(controller, coverage=so_far(controller.coverage) or {date: 0})
        has_ended = confined.until is not None and scenario.day_of(confined.until) < today
        known = attrs.evolve(
            confined, controller=controller, until=confined.until if has_ended else None
        )
        controllers[name] = known if isinstance(entry, Confined) else controller
    return attrs.evolve(
        scenario,
        network=_travel_known_on(scenario.network, date),
        changes=so_far(scenario.changes),
        controllers=controllers,
    )


def _travel_known_on(network: Network, date: dt.date) -> Network:
    links = (network.links, *(kind.links for kind in network.migrations))
    if all(each.days_of_change()[-1] <= date.toordinal() for each in links):
        return network
    return attrs.evolve(
        network,
        fluxes=[flux for flux in network.fluxes if flux.date is None or flux.date <= date],
        mobility={
            region: {day: index for day, index in dated.items() if day <= date}
            for region, dated in network.mobility.items()
        },
    )
