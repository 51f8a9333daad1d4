"""What the user gave: a prior of their own, or the parts to keep in one made from the data."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import pandas as pd

from epinet.calibration.priors.automatic import AutomaticPrior
from epinet.calibration.priors.forecast_recipe import FORECAST_MODEL
from epinet.calibration.priors.policy_recipe import POLICY_MODEL
from epinet.calibration.priors.steps import STEP_NAMES
from epinet.errors import InputError, Problem, Problems
from epinet.io.networks.network_files import network_from
from epinet.io.networks.network_reader import NetworkFiles
from epinet.io.scenarios.scenario_layers import (
    file_layers,
    from_documents,
    is_scenario,
    load_scenario,
    scenario_document,
    settings_layers,
)
from epinet.io.scenarios.scenario_reader import read_section
from epinet.model.definition import Model, load_model
from epinet.model.parts import Parameter
from epinet.network.graph import Network
from epinet.scenario.measures import factor_name, with_measures
from epinet.scenario.scenario import Scenario
from epinet.scenario.scenario_messages import dated_settings
from epinet.settings.bundled import bundled, find, merged
from epinet.settings.documents import Document, Place
from epinet.settings.schema import declared_fields, to_data
from epinet.settings.yaml_files import read_document
from epinet.tables.table_reader import TABLE_SUFFIXES
from epinet.wording import listing

PriorSource: TypeAlias = Scenario | Network | AutomaticPrior | str | Path | pd.DataFrame
# The sections that are made from the data, unless or as far as they are stated.
_MADE = ("description", "start", "recent_incidence", "surveillance", "drift", "ensemble", "caveats")


def stated_prior(
    source: PriorSource, settings: Mapping[str, Any], **ensemble: int
) -> Scenario | AutomaticPrior:
    """A scenario is a prior of its own if it says what some series counts.

    `ensemble` may have its `members` and `seed`.
    """
    with_ensemble = {**settings, **{f"ensemble.{key}": value for key, value in ensemble.items()}}
    if isinstance(source, AutomaticPrior):
        return source
    if isinstance(source, pd.DataFrame):
        network = {"network": {"regions": source}, "name": "regions"}
        return _automatic([Document(network, {(): Place("", Path())})], with_ensemble)
    if isinstance(source, Network) or (not isinstance(source, Scenario) and _is_network(source)):
        return _automatic([_document_of_network(source)], with_ensemble)
    if isinstance(source, Scenario) and source.surveillance and not with_ensemble:
        return source
    series = merged([*_layers(source), *settings_layers(settings)]).data.get("surveillance") or {}
    if not isinstance(series, dict) or any(map(_says_what_it_counts, series.values())):
        return load_scenario(
            source, settings, members=ensemble.get("members"), seed=ensemble.get("seed")
        )
    plugins = source.source.plugins if isinstance(source, Scenario) else ()
    return _automatic(_layers(source), with_ensemble, plugins)


def _says_what_it_counts(series: Any) -> bool:
    return series is not None and not (
        isinstance(series, dict) and {"flow", "level"}.isdisjoint(series)
    )


def _is_network(source: str | Path) -> bool:
    try:
        file = find("scenario", source, Path())
    except InputError:
        is_folder = Path(source, "network.yaml").is_file()
        if is_folder or str(source) in bundled("network") or _is_table(source):
            return True
        raise
    if _is_table(file) or is_scenario(file):
        return _is_table(file)
    data = read_document(file).data
    keys = {field.key for field in declared_fields(NetworkFiles)} - {"name"}
    return bool(data.keys() & keys) or str(data.get("extends")) in bundled("network")


def _is_table(path: str | Path) -> bool:
    return str(path).lower().endswith((*TABLE_SUFFIXES, ".graphml"))


def _document_of_network(source: Network | str | Path) -> Document:
    if isinstance(source, Network):
        name = source.name
    elif source in bundled("network"):
        name = read_document(find("network", source, Path())).data.get("name", "")
    else:
        name = Path(source).stem
    return Document({"network": source, "name": name or "network"}, {(): Place("", Path())})


def _layers(source: Scenario | str | Path) -> list[Document]:
    if not isinstance(source, Scenario):
        return file_layers(source)
    document = scenario_document(source, [])
    if source.start == attrs.fields(Scenario).start.default:
        del document.data["start"]
    usual = (with_measures(load_model(n), source.measures) for n in ("siqhrd", FORECAST_MODEL))
    if to_data(source.model) in map(to_data, usual):
        del document.data["model"]
    return [document]


def _automatic(
    layers: list[Document], settings: Mapping[str, Any], plugins: Any = ()
) -> AutomaticPrior:
    model = load_model(POLICY_MODEL)
    # The data decide how many steps there are. Until then the factor of any may be stated.
    steps = dict.fromkeys(STEP_NAMES, Parameter(1))
    model = attrs.evolve(model, parameters={**model.parameters, **steps})
    # Each layer's plugins are found beside its own file.
    listed = [Document({"plugins": each.data.pop("plugins", None)}, each.places) for each in layers]
    whole = merged(layers)
    unused = list(_remove_what_the_model_lacks(whole.data, model))
    for layer in settings_layers(settings):
        whole.overlay(layer)
    _refuse_another_model(whole)
    if whole.data.get("network") is not None:
        whole.data["network"], columns = _bare_network(whole, model)
        unused += [f"the regions' columns {listing(columns, 14)}"] if columns else []
    stated = {key: whole.data[key] for key in _MADE if whole.data.get(key) is not None}
    whole.data = {k: v for k, v in whole.data.items() if k not in _MADE or k == "start"}
    base = from_documents([*listed, whole, Document({"model": model})], plugins)
    for what, times in dated_settings(base) if "start" not in stated else ():
        if any(isinstance(when, int) for when in times):
            message = (
                f"{what} go by day numbers, but the data decide the start; set start, or give dates"
            )
            raise InputError(Problem(message, place=base.locate(())))
    if base.basic_reproduction_number is not None:
        gamma: Any = base.parameters.get("gamma", model.parameters["gamma"].default)
        if isinstance(gamma, float):
            parameters = {**base.parameters, "beta": base.basic_reproduction_number * gamma}
            base = attrs.evolve(base, parameters=parameters, basic_reproduction_number=None)
    unused_in_words = (
        f"the prior is made from the data, and does not use "
        f"{listing(unused, 12)}; to keep a model of your own, give it a surveillance section"
    )
    return AutomaticPrior(
        base, Document(stated, whole.places), (unused_in_words,) if unused else ()
    )


def _refuse_another_model(document: Document) -> None:
    """An automatic prior would drop it, and give the numbers of another disease or population."""
    instead = {
        "model": "state the disease's timing as parameters.sigma and parameters.gamma",
        "strata": "calibrate on each region's people together",
        "state": "calibrate on all the data",
    }
    for key, advice in instead.items():
        value = document.data.pop(key, None)
        if value is not None and value not in (FORECAST_MODEL, POLICY_MODEL):
            message = (
                f"a prior that is made from the data cannot use this. To keep it, say what the "
                f"data count in a surveillance section, and what is uncertain in an ensemble; or "
                f"else set {key}: null, and {advice}"
            )
            raise InputError(Problem(message, (key,), document.locate((key,))))


def _remove_what_the_model_lacks(data: dict[str, Any], model: Model) -> Iterator[str]:
    """A scenario was written for another model. This names each setting that it removes."""
    measures = data["measures"] if isinstance(data.get("measures"), dict) else {}
    known = {*model.compartments, *model.parameters, *map(factor_name, measures)}
    sections = {key: data.get(key) for key in ("parameters", "initial", "drift")}
    if isinstance(changes := data.get("changes"), dict):
        sections |= {
            f"changes.{when}": values for when, values in changes.items() if when[0].isdigit()
        }
    for key, section in sections.items():
        for name in [n for n in section if n not in known] if isinstance(section, dict) else ():
            del section[name]  # type: ignore[union-attr]
            yield f"{key}.{name}"
    if isinstance(ensemble := data.get("ensemble"), dict):
        drawn = {*map(str, [*(ensemble.get("vary") or ()), *(ensemble.get("draw") or ())])}
        if drawn - known or ensemble.get("samples"):
            data["ensemble"] = {"seed": ensemble["seed"]} if "seed" in ensemble else None
            yield "ensemble"


def _bare_network(document: Document, model: Model) -> tuple[Network, list[str]]:
    """The network without its people and rates, which are of another day or another model.

    Also gives the names of those that this model would have read.
    """
    network = document.data["network"]
    if not isinstance(network, Network):
        with (problems := Problems()).collect("network"):
            section = read_section(document, "network")
            network = network_from(section, model)
        problems.raise_any(document.locate)
    own = [*model.compartments, *model.parameters]
    paper = load_model("siqhrd")
    removed = {*own, *paper.compartments, *paper.parameters, "cases"}
    found = {n for r in network for n in (*r.compartments, *r.parameters, *r.attributes)}
    regions = [
        attrs.evolve(
            region,
            compartments={},
            parameters={},
            attributes={k: v for k, v in region.attributes.items() if k not in removed},
        )
        for region in network
    ]
    return attrs.evolve(network, regions=regions), [name for name in own if name in found]
