"""The page on the Python interface, from its signatures and docstrings."""

import functools
import inspect
from collections.abc import Iterator
from typing import Any

import docstring_parser

import epinet
import epinet.gym
from epinet.control.builtin import BUILT_IN
from epinet.settings.docstrings import docstring_summary, parameter_descriptions
from tools.reference.markdown import link, merged, prose, table

_INTRODUCTION = """\
This is everything that `import epinet` offers. It keeps working in later releases, unless
`CHANGELOG.md` gives an upgrade step. Modules inside the package may move.
[Use epinet from Python](../how-to/python.md) has examples."""
_GYM = "These are in `epinet.gym`. [Train an agent](../how-to/agents.md) has examples."
_GROUPS = {
    "Loading and saving": "load_scenario load_network load_model load_result save plot report",
    "Running": "run compare Simulator Result Comparison",
    "Studies": "sweep sensitivity optimize stress calibrate backtest fit observe Findings",
    "Writing plugins": "Controller Observation Actions Delay Rolling Latch Confined Range "
    "PerRegion check_controller",
    "Networks": "Network Region Flux aggregate",
    "Scenarios and models": "Scenario Ensemble Distribution Measure Record Strata Model "
    "Compartment "
    "Parameter Transition Force",
    "Other commands": "validate catalogue scenario_schema new_plugin new_study",
    "Errors": "InputError ControllerError",
}
# The methods of these serve the engine, and users only give them their arguments.
_DESCRIPTIONS = _GROUPS["Scenarios and models"].split()
# Only epinet makes these, or a subclass has the arguments.
_NOT_CALLED = ("Controller", "Observation", "Actions")
_PROPERTY = (property, functools.cached_property)


def api_page() -> Iterator[str]:
    yield from ("# Python interface", _INTRODUCTION)
    contents = ((link(group), f"`{'`, `'.join(n.split())}`") for group, n in _GROUPS.items())
    yield table(["section", "names"], contents)
    for group, names in _GROUPS.items():
        yield f"## {group}"
        for name in names.split():
            exported = getattr(epinet, name)
            yield from _entry(f"### {name}", name, exported)
            if inspect.isclass(exported) and name not in _DESCRIPTIONS:
                yield from _members(name, exported)
    yield from ("## Reinforcement learning", _GYM)
    for name in epinet.gym.__all__:
        yield from _entry(f"### {name}", name, getattr(epinet.gym, name))
    yield from _entry("#### Agent.levels", "levels", epinet.gym.Agent.levels)
    yield from ("## Built-in controllers", "Their arguments are their settings in a scenario.")
    rows = ((f"`{cls.__name__}`", link(name, "controllers.md")) for name, cls in BUILT_IN.items())
    yield table(["class", "type"], rows)


def _members(owner: str, cls: type) -> Iterator[str]:
    members = {name: value for name, value in inspect.getmembers(cls) if name[0] != "_"}
    properties = (
        (f"`{name}`", prose(inspect.getdoc(value) or ""))
        for name, value in members.items()
        if isinstance(value, _PROPERTY)
    )
    yield table(["property", "meaning"], properties)
    for name, value in members.items():
        if inspect.isfunction(value):
            yield from _entry(f"#### {owner}.{name}", name, value)


def _entry(heading: str, name: str, documented: Any) -> Iterator[str]:
    parsed = docstring_parser.parse(inspect.getdoc(documented), docstring_parser.Style.NUMPYDOC)
    yield heading
    is_called = inspect.isfunction(documented) or inspect.isclass(documented)
    if is_called and name not in _NOT_CALLED:
        yield f"`{name}{_signature(documented)}`"
    yield prose(docstring_summary(documented))
    yield from map(prose, (parsed.long_description or "").split("\n\n"))
    meanings = parameter_descriptions(documented).items()
    yield table(["argument", "meaning"], merged((f"`{a}`", prose(text)) for a, text in meanings))
    if parsed.returns:
        yield f"**Returns** `{parsed.returns.type_name}`. {prose(parsed.returns.description or '')}"
    for raised in parsed.raises:
        yield f"**Raises** `{raised.type_name}`. {prose(raised.description or '')}"
    if example := (inspect.getdoc(documented) or "").partition("Examples\n--------\n")[2]:
        yield f"```pycon\n{example}\n```"


def _signature(function: Any) -> inspect.Signature:
    """Without annotations, which the descriptions put in words."""
    return inspect.Signature(
        [
            each.replace(annotation=each.empty, default=_shown(each.default))
            for each in inspect.signature(function).parameters.values()
            if each.name != "self"
        ]
    )


class _Elided:
    def __repr__(self) -> str:
        return "..."


def _shown(default: Any) -> Any:
    is_plain = isinstance(default, str | int | float | tuple | None)
    return default if is_plain or default is inspect.Parameter.empty else _Elided()
