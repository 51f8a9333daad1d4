"""A scenario as plain settings, and the numbers among those that members can differ in."""

from collections.abc import Container, Mapping
from typing import Any

import attrs

from epinet.control.controller import Confined, as_confined
from epinet.control.loading.settings import given_settings, is_numeric
from epinet.errors import KeyPath
from epinet.scenario.scenario import Scenario, Source
from epinet.settings.documents import split_path
from epinet.settings.schema import Field, declared_fields, to_data


def describe(scenario: Scenario) -> dict[str, Any]:
    """A scenario as data, but with its network, model, strata, state and controllers as objects.

    Its experiments are left out, since they decide none of its numbers.
    """
    data = {
        "name": scenario.name,
        "network": scenario.network,
        "model": scenario.model,
        "start": scenario.start,
        "days": scenario.days,
        **({"strata": scenario.strata} if scenario.strata else {}),
        **({"state": scenario.state} if scenario.state else {}),
        **to_data(scenario),
    }
    if ensemble := scenario.ensemble:
        # These are written even at their defaults, because a reader will look for them.
        always: dict[str, Any] = {"members": ensemble.members, "seed": ensemble.seed}
        if ensemble.vary:
            always["spread"] = ensemble.spread
        data["ensemble"] = always | to_data(ensemble)
    data["controllers"] = {
        name: _controller_settings(as_confined(entry))
        for name, entry in scenario.controllers.items()
    }
    return data


def _controller_settings(confined: Confined) -> dict[str, Any]:
    settings = {"type": type(confined.controller), **to_data(given_settings(confined.controller))}
    for field in declared_fields(Confined)[1:]:
        value = getattr(confined, field.attribute)
        if value != field.default:
            settings[field.key] = to_data(value)
    return settings


@attrs.frozen
class NumericSetting:
    """A parameter, an initial compartment or a controller's number: what members can differ in.

    `name` is that of the parameter, compartment or controller. `region` is an id, or "default",
    or None for all regions.
    """

    section: str
    name: str
    field: Field | None = None
    region: str | None = None


def numeric_setting(scenario: Scenario, keys: KeyPath) -> NumericSetting | None:
    """What a path leads to, or None if that is anything else."""
    model = scenario.model
    known: Mapping[str, Container[str]] = {
        "parameters": model.parameters,
        "initial": model.compartments,
        "controllers": scenario.controllers,
    }
    if len(keys) < 2 or keys[1] not in known.get(keys[0], ()):
        return None
    section, name, *rest = keys
    field = None
    if section == "controllers":
        cls = type(as_confined(scenario.controllers[name]).controller)
        numeric = {field.key: field for field in declared_fields(cls) if is_numeric(field)}
        if not rest or rest[0] not in numeric:
            return None
        field = numeric[rest.pop(0)]
    if not rest:
        return NumericSetting(section, name, field)
    region = "default" if rest[0] == "default" else scenario.network.index.get(rest[0])
    return NumericSetting(section, name, field, region) if region and len(rest) == 1 else None


def without_experiments(scenario: Scenario) -> Scenario:
    """The scenario on its own, as an experiment hands it back."""
    return attrs.evolve(scenario, sweep=None, sensitivity=None, optimize=None, source=Source())


def setting_keys(scenario: Scenario, path: str) -> KeyPath:
    """The keys of a dotted path, with the id of any region that it gives a number for."""
    keys = split_path(path)
    setting = numeric_setting(scenario, keys)
    return (*keys[:-1], setting.region) if setting and setting.region else keys
