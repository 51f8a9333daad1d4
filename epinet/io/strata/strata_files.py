"""Strata from the tables and settings that describe them, and back to settings."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.errors import InputError, Problem, filed_under
from epinet.io.strata.labels import AGE, AgeFile, Labels, Regrouping, labels_as_given, reciprocal
from epinet.io.strata.matrices import ContactFile, Matrices, read_matrices, without_summed_settings
from epinet.io.strata.populations import Population, read_population
from epinet.model.definition import Model
from epinet.model.strata import ALL, Strata, seems_transposed
from epinet.names import RegionIndex
from epinet.network.aggregation import merged_parts
from epinet.network.graph import Network
from epinet.scenario.checks import national_people
from epinet.settings.bundled import extended, merged
from epinet.settings.documents import Document, Place, text_keys
from epinet.settings.schema import Amount, Converter, Range, declared_fields, to_data
from epinet.tables.table_reader import named_file, take_table
from epinet.wording import listing

_File: TypeAlias = str | Path | pd.DataFrame


@attrs.frozen(kw_only=True)
class StrataFiles:
    """A division of each region's people, such as by age: its tables, or their numbers.

    Parameters
    ----------
    names
        The strata, where `population` and `contacts` are lists of numbers in this order.
    population
        A table of the people in each stratum, which is read as shares of each region's population;
        or a list of numbers for each region or "default".
    contacts
        A table of daily contacts; or for each setting, such as "school", a table or a list of rows.
    bands
        The lower bounds of the age bands to use. By default, those that all tables share.
    reciprocal
        Balance each matrix, so that a's contacts with b are as many in all as b's with a.
    """

    names: tuple[str, ...] = ()
    population: Mapping[str, tuple[Amount, ...]] | _File | AgeFile
    contacts: (
        Mapping[str, _File | ContactFile | tuple[tuple[Amount, ...], ...]] | _File | ContactFile
    )
    bands: Annotated[tuple[int, ...], Range(0)] | None = None
    reciprocal: bool = False


def strata_from(document: Document, network: Network, model: Model) -> Strata:
    if isinstance(document.data.get("extends"), Strata):
        strata = document.data.pop("extends")
        base = Document(text_keys(strata_settings(strata)), {(): Place("", Path())})
        whole = merged([base, document])
    else:
        whole = merged(extended("strata", document))
    if whole.data.get("population") is None:
        raise InputError(
            "needs the tables population and contacts, or bundled ones, as in extends: italy"
        )
    if whole.data.get("contacts") is None:
        raise InputError("has a population but no contacts; give a table, as in contacts: mine.csv")
    problems = whole.problems
    converter = Converter(problems)
    notes: list[str] = []
    for section in ("parameters", "relative"):
        with problems.collect(section):
            _read_values(whole, section, model, notes)
    settings = converter.arguments(
        [*declared_fields(StrataFiles), *declared_fields(Strata)], whole.data, ()
    )
    problems.raise_any(whole.locate)
    files = StrataFiles(
        **{f.key: settings.pop(f.key) for f in declared_fields(StrataFiles) if f.key in settings}
    )
    with problems.collect():
        strata = _StrataReader(whole, files, network, notes).strata(settings)
    problems.raise_any(whole.locate)
    return strata


def _read_values(document: Document, section: str, model: Model, notes: list[str]) -> None:
    """Replace the name of a table of values by its columns."""
    table = take_table(document, (section,), {"age": AGE, **dict.fromkeys(model.parameters, ())})
    if table is None:
        return
    table.require("age")
    ages = table.texts("age")
    columns = {name: table.numbers(name, signed=True) for name in table.found if name != "age"}
    table.problems.raise_any()
    if not columns:
        table.complain(
            "no column is a parameter of the model; name one, as in columns: "
            f"{{{next(iter(model.parameters))}: its header}}"
        )
    for row, age in enumerate(ages):
        if age in ages[:row] or any(np.isnan(values[row]) for values in columns.values()):
            table.complain("each stratum needs one row, with no blank values", row)
    table.problems.raise_any()
    unused = [h for n, h in enumerate(table.headers) if h and n not in table.found.values()]
    notes += table.notes
    if unused and not table.layout.columns:
        notes.append(
            f"{table.name}: {listing(unused)} are no parameters of the model, and were not used"
        )
    document.data[section] = {
        n: dict(zip(ages, v.tolist(), strict=True)) for n, v in columns.items()
    }


@attrs.frozen
class _StrataReader:
    document: Document
    files: StrataFiles
    network: Network
    notes: list[str]

    def strata(self, settings: dict[str, Any]) -> Strata:
        population = self._population()
        with filed_under("population"):
            nation = national_people(population.people, self.network)
        sources = self._matrices(population.labels)
        regrouping = Regrouping(
            population.labels, nation, [m.labels for m in sources], self.files.bands
        )
        settings["oriented"] = settings.get("oriented") or self._is_oriented(sources, regrouping)
        contacts = self._contacts(sources, regrouping)
        for section in ("parameters", "relative", "initial"):
            held = settings.get(section, {}).items()
            settings[section] = {n: regrouping.values(v, section == "initial") for n, v in held}
        settings["travel"] = regrouping.values(settings.get("travel", {}), False)
        notes = [*settings.pop("notes", ()), *population.notes, *self.notes, *regrouping.notes]
        by_region = {region: regrouping.population(n) for region, n in population.people.items()}
        return Strata(
            regrouping.target.names,
            by_region,
            contacts,
            notes=tuple(dict.fromkeys(notes)),
            **settings,
        )

    def _population(self) -> Population:
        given = self.files.population
        if isinstance(given, Mapping):
            known = {key: key if key == "default" else self.network.index.get(key) for key in given}
            people = {r: self._array(given[key], 1) for key, r in known.items() if r}
            notes = [
                f"strata.population: left out {key}, not in the network"
                for key, r in known.items()
                if not r
            ]
            return Population(labels_as_given(self.files.names), people, notes)
        source = given if isinstance(given, AgeFile) else AgeFile(file=given)
        file = named_file(self.document, ("population",), source)
        population = read_population(
            file, source, _index_with_parts(self.network), _level_of(self.network)
        )
        for region, numbers in population.people.items():
            if not numbers.any():
                raise InputError(f"the population of {region} has nobody in any stratum")
        return population

    def _array(self, numbers: Any, axes: int) -> Array:
        size = len(self.files.names)
        rows = numbers if axes == 2 else [numbers] * size
        if not 0 < size == len(rows) or any(len(row) != size for row in rows):
            raise InputError(
                f"each list of numbers needs one for each of the {size} strata in names"
            )
        return np.array(numbers, dtype=float)

    def _matrices(self, expected: Labels) -> list[Matrices]:
        given = self.files.contacts
        by_setting: Mapping[Any, Any] = given if isinstance(given, Mapping) else {None: given}
        sources = []
        for setting, each in by_setting.items():
            if isinstance(each, tuple):
                matrices = {setting: self._array(each, 2)}
                sources.append(Matrices(labels_as_given(self.files.names), matrices, []))
                continue
            source = each if isinstance(each, ContactFile) else ContactFile(file=each)
            path = ("contacts",) if setting is None else ("contacts", setting)
            found = read_matrices(named_file(self.document, path, source), source, expected)
            if setting is not None:
                if setting not in found.by_setting and [*found.by_setting] != [ALL]:
                    raise InputError(
                        f"the table for {setting} has other settings: {listing(found.by_setting)}"
                    )
                matrix = found.by_setting.get(setting, found.by_setting.get(ALL))
                found = found._replace(by_setting={setting: np.asarray(matrix)})
            self.notes.extend(found.notes)
            sources.append(found)
        if not sources:
            raise InputError("contacts names no table")
        return sources

    def _is_oriented(self, sources: list[Matrices], regrouping: Regrouping) -> bool:
        """Tables are judged before they are merged, which would blur which way round they are."""
        if all(source.is_oriented for source in sources):
            return True
        if self.files.names or any(source.labels != sources[0].labels for source in sources):
            return False
        unmerged = {s: m for source in sources for s, m in source.by_setting.items()}
        if seems_transposed(unmerged, regrouping.nation_in(sources[0].labels)):
            message = (
                "the matrix balances far better when transposed, so its columns may be the people "
                "who have the contacts; give each table transpose: true if they are, or "
                "transpose: false if its rows are"
            )
            raise InputError(Problem(message, ("contacts",)))
        return True

    def _contacts(self, sources: list[Matrices], regrouping: Regrouping) -> dict[str, Array]:
        contacts = {
            setting: regrouping.matrix(source.labels, matrix)
            for source in sources
            for setting, matrix in source.by_setting.items()
        }
        if not self.files.names:
            contacts = without_summed_settings(contacts, self.notes)
        if self.files.reciprocal:
            people = regrouping.nation_in(regrouping.target)
            return {setting: reciprocal(matrix, people) for setting, matrix in contacts.items()}
        return contacts


def _index_with_parts(network: Network) -> RegionIndex:
    """A place that was merged into a region is found as that region, and so added to it."""
    return RegionIndex(
        {r.id: [r.name, *r.aliases, *itertools.chain(*merged_parts(r))] for r in network}
    )


def _level_of(network: Network) -> dict[str, str]:
    """The `level` that all its regions have; or else that they are all `published`, if they are."""
    for column in ("level", "published"):
        values = set(network.columns.get(column, [None]))
        if len(values) == 1 and None not in values:
            return {column: network.groups(column)[0]}
    return {}


def strata_settings(strata: Strata) -> dict[str, Any]:
    arrays = {"names": strata.names, "population": strata.population, "contacts": strata.contacts}
    return {**to_data(strata), **to_data(arrays)}
