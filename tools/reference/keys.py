"""The pages on settings, from the classes that check them."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from epinet import (
    Compartment,
    Confined,
    Distribution,
    Ensemble,
    Force,
    Model,
    Parameter,
    Record,
    Scenario,
    Strata,
    Transition,
)
from epinet.control.builtin import BUILT_IN
from epinet.control.builtin.schedule import Change
from epinet.control.loading.settings import controller_settings
from epinet.io.networks.flux_tables import FluxFile, FluxModel
from epinet.io.networks.network_reader import NetworkFiles
from epinet.io.scenarios.dated_tables import DatedTable, ScheduleTable
from epinet.io.scenarios.formats import SCENARIO_FORMATS
from epinet.io.strata.labels import AgeFile
from epinet.io.strata.matrices import ContactFile
from epinet.io.strata.strata_files import StrataFiles
from epinet.model.reported_series import ReportedSeries, ReportingDelay
from epinet.network.region import Costs
from epinet.paper_fit.fitted import FitSettings
from epinet.scenario import specifications
from epinet.scenario.data_settings import DataSettings
from epinet.scenario.ensemble import Drift
from epinet.scenario.frictions import Adherence, FrictionCosts, Frictions
from epinet.scenario.measures import Measure
from epinet.scenario.metrics import OwnMetric
from epinet.settings.docstrings import docstring_summary, parameter_descriptions
from epinet.settings.schema import (
    Field,
    Mark,
    Range,
    declared_fields,
    has_fields,
    unwrap,
    written_shape,
)
from epinet.tables.table import TableFile
from epinet.tables.table_format import TableFormat
from tools.reference.markdown import link, merged, prose, table

_SCENARIO = {
    Scenario: "Top level",
    Measure: "Measure",
    Ensemble: "Ensemble",
    Distribution: "Distribution",
    Record: "Record",
    NetworkFiles: "Network",
    Costs: "Costs",
    TableFormat: "Table settings",
    TableFile: "Table",
    DatedTable: "Table over time",
    FluxFile: "Flux table",
    FluxModel: "Flux model",
    Model: "Model",
    Compartment: "Compartment",
    Parameter: "Parameter",
    Transition: "Transition",
    Force: "Force",
    StrataFiles: "Strata",
    AgeFile: "Table by age",
    ContactFile: "Contact matrix",
    ReportedSeries: "Reported series",
    ReportingDelay: "Reporting delay",
    Drift: "Drift",
    Frictions: "Frictions",
    Adherence: "Adherence",
    FrictionCosts: "Further costs",
    OwnMetric: "Metric",
    specifications.Sweep: "Sweep",
    specifications.Steps: "Steps",
    specifications.Sensitivity: "Sensitivity",
    specifications.Ranking: "Ranking",
    specifications.Optimize: "Optimize",
    specifications.Span: "Range",
    specifications.Limit: "Limit",
    specifications.OpenLoop: "Plan",
}
_HEADINGS = _SCENARIO | {
    Change: "Change",
    ScheduleTable: "Schedule from a table",
    DataSettings: "Reading",
    FitSettings: "Fitting",
}
_NOUNS = {
    float: "number",
    int: "whole number",
    bool: "`true` or `false`",
    str: "text",
    Path: "text",
    dt.date: "date",
    Any: "any value",
}
_HEADER = ("key", "takes", "default", "meaning")
_EXTENDS = ("`extends`", "text", "", "A file or a [bundled name](bundled.md) to start from.")


def scenario_page() -> Iterator[str]:
    yield "# Scenario keys"
    yield (
        "Every key of a scenario file. [Write a scenario](../how-to/scenarios.md) shows how they "
        'fit together. "By region" means one number for all regions, or a mapping such as '
        "`{default: 1, lombardy: 2}`."
    )
    for cls, heading in _SCENARIO.items():
        before: list[Sequence[str]] = []
        if cls in (Scenario, NetworkFiles, Model, StrataFiles):
            before.append(_EXTENDS)
        if cls is Scenario:
            before += _read_by_the_loader()
        after = list(_rows(Strata, declared_fields(Strata))) if cls is StrataFiles else []
        yield from _section(heading, cls, before, after)


def _read_by_the_loader() -> Iterator[Sequence[str]]:
    """The keys that never become settings of a `Scenario` as they are written."""
    meanings = parameter_descriptions(Scenario)
    for key, default in (("network", "required"), ("model", "`siqhrd`"), ("strata", "")):
        yield f"`{key}`", f"name, file or {link(key.title())}", default, meanings[key]
    yield "`state`", "file", "", meanings["state"]
    controllers = "mapping of [controllers](controllers.md)"
    yield "`controllers`", controllers, "", "The policy. You choose the name of each."
    yield (
        "`plugins`",
        "list of text",
        "",
        "Python files to run, beside any inherited ones.",
    )
    for key, cls in specifications.EXPERIMENTS.items():
        yield f"`{key}`", link(_HEADINGS[cls]), "", f"What `epinet {key}` does."
    formats = " or ".join(map(str, SCENARIO_FORMATS))
    yield (
        "`format`",
        formats,
        "`1`",
        "The version of [this file format](results.md#formats).",
    )


def controllers_page() -> Iterator[str]:
    yield "# Built-in controllers"
    yield (
        "Name one as the `type` of a controller. `epinet list` prints the same settings, and "
        "[Set a policy](../how-to/policies.md) has examples."
    )
    for name, cls in BUILT_IN.items():
        yield from (f"## {name}", prose(docstring_summary(cls)))
        yield table(_HEADER, _rows(cls, controller_settings(cls)))
    yield from _section(_HEADINGS[Change], Change)
    yield from _section(_HEADINGS[ScheduleTable], ScheduleTable)
    yield "## Where and when"
    yield "Any controller takes these, unless it has a setting of that name itself."
    yield table(_HEADER, _rows(Confined, declared_fields(Confined)[1:]))


def data_page() -> Iterator[str]:
    yield "# Data settings"
    yield (
        "`validate`, `calibrate`, `backtest` and `fit` take these with `--set`. Those for reading "
        "may also stand in a scenario's section `data`, which `--set` overrides. "
        "[Read surveillance data](../how-to/surveillance.md) has examples."
    )
    for cls in (DataSettings, FitSettings):
        yield from _section(_HEADINGS[cls], cls)


def _section(
    heading: str,
    cls: type,
    before: Sequence[Sequence[str]] = (),
    after: Sequence[Sequence[str]] = (),
) -> Iterator[str]:
    """A class's own keys. For those that it inherits, it points to its parent's section."""
    own = [field for field in declared_fields(cls) if field.attribute in cls.__annotations__]
    yield from (f"## {heading}", prose(docstring_summary(cls)))
    yield table(_HEADER, [*before, *_rows(cls, own), *after])
    if parents := [parent for parent in cls.__mro__[1:] if parent in _HEADINGS]:
        links = (
            link(_HEADINGS[parent], "scenario.md" if parent in _SCENARIO else "")
            for parent in parents
        )
        yield f"It also takes the keys under {' and '.join(links)}."


def _rows(cls: type, fields: Sequence[Field]) -> Iterator[Sequence[str]]:
    meanings = parameter_descriptions(cls)
    yield from merged(
        (f"`{f.key}`", _forms(f.kind), _default(f.default), prose(meanings[f.argument]))
        for f in fields
    )


def _default(value: Any) -> str:
    if value is Mark.REQUIRED:
        return "required"
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    if isinstance(value, int | float):
        return f"`{value:.10g}`"
    if value and isinstance(value, str | dt.date | tuple):
        return f"`{list(value) if isinstance(value, tuple) else value}`"
    return ""


def _forms(kind: Any, marks: tuple[Any, ...] = ()) -> str:
    """The forms that an annotation allows in YAML."""
    options, own = unwrap(kind)
    marks += own
    if Mark.BY_REGION in marks:
        return f"{_form(options[0], marks)}, by region"
    return " or ".join(dict.fromkeys(filter(None, (_form(each, marks) for each in options))))


def _form(kind: Any, marks: tuple[Any, ...]) -> str:
    """Nothing for what only Python can give, such as a data frame."""
    if get_origin(kind) is Annotated:
        return _forms(kind, marks)
    if get_origin(kind) is Literal:
        return " or ".join(f"`{choice}`" for choice in get_args(kind))
    if has_fields(kind):
        return link(_HEADINGS[kind], "data-settings.md" if kind is DataSettings else "")
    if written_shape(kind) != "scalar":
        items = _forms(get_args(kind)[get_origin(kind) is Mapping], marks)
        return f"{written_shape(kind)} of {f'({items})' if ' or ' in items else items}"
    bounds = [f"({mark})" for mark in marks if isinstance(mark, Range) and kind in (int, float)]
    return " ".join([_NOUNS.get(kind, ""), *bounds[-1:]])
