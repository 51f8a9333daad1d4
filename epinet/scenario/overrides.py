"""A scenario as plain settings, and changing its numbers by their dotted paths.

Settings of any other kind may name files or controller types, so `io/scenarios/scenario_reader.py`
lays them over the scenario as one more layer of YAML.
"""

from collections.abc import Container, Mapping
from typing import Any

import attrs

from epinet.config.errors import KeyPath, Problems
from epinet.config.schema import Converter, Field, Mark, fields_of, read_scalar, to_data
from epinet.control.controller import Confined, as_confined
from epinet.control.loading.settings import build, given_settings, is_numeric
from epinet.scenario.scenario import Scenario, Source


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
    for field in fields_of(Confined)[1:]:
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
        numeric = {field.key: field for field in fields_of(cls) if is_numeric(field)}
        if not rest or rest[0] not in numeric:
            return None
        field = numeric[rest.pop(0)]
    if not rest:
        return NumericSetting(section, name, field)
    region = "default" if rest[0] == "default" else scenario.network.index.get(rest[0])
    return NumericSetting(section, name, field, region) if region and len(rest) == 1 else None


def is_number_by_region(value: Any) -> bool:
    """Whether a value is one number, or a mapping to numbers."""
    values = value.values() if isinstance(value, dict) and value else [value]
    return all(read_scalar(float, each) is not Mark.INVALID for each in values)


def with_numbers(
    scenario: Scenario, numbers: Mapping[NumericSetting, Any], source: Source
) -> Scenario:
    """The scenario with other numbers, checked. Mistakes are placed by `source`, which it keeps."""
    values = {"parameters": dict(scenario.parameters), "initial": dict(scenario.initial)}
    settings: dict[str, dict[str, Any]] = {}
    for setting, number in numbers.items():
        if setting.field is None:
            holder = values[setting.section]
            key = setting.name
        else:
            controller = as_confined(scenario.controllers[setting.name]).controller
            holder = settings.setdefault(setting.name, given_settings(controller))
            key = setting.field.key
        new = number if setting.region is None else {setting.region: number}
        holder[key] = _laid_over(holder.get(key), new)
    problems = Problems()
    converter = Converter(problems, scenario.network.index)
    controllers = dict(scenario.controllers)
    for name, own in settings.items():
        entry = controllers[name]
        made = build(type(as_confined(entry).controller), own, converter, ("controllers", name))
        if made is not None and isinstance(entry, Confined):
            controllers[name] = attrs.evolve(entry, controller=made)
        elif made is not None:
            controllers[name] = made
    with problems.collect():
        changed = attrs.evolve(
            scenario,
            controllers=controllers,
            parameters=values["parameters"],
            initial=values["initial"],
            source=source,
        )
    problems.raise_any(source.locate)
    return changed


def _laid_over(old: Any, new: Any) -> Any:
    """Numbers by region merge, and keep an earlier single number as their default."""
    if old is None or not isinstance(new, Mapping):
        return new
    return {**old, **new} if isinstance(old, Mapping) else {"default": old, **new}


def without_experiments(scenario: Scenario) -> Scenario:
    """The scenario on its own, as an experiment hands it back."""
    return attrs.evolve(scenario, sweep=None, sensitivity=None, optimize=None, source=Source())
