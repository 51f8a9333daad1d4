"""Contact matrices: a long table of all settings, or a square one with or without labels."""

import re
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.errors import InputError, filed_under
from epinet.io.strata.labels import (
    AGE,
    AgeFile,
    Labels,
    are_positions,
    describe_labels,
    stated_labels,
    stratum_labels,
)
from epinet.messages import Doubt
from epinet.model.strata import ALL, OLD_AGE, age_band, over_all_settings
from epinet.settings.schema import Amount
from epinet.tables import cells
from epinet.tables.grids import Row, Rows
from epinet.tables.non_data_rows import means_everybody
from epinet.tables.table import Table, header_key
from epinet.tables.table_reader import Grid, read_grid
from epinet.wording import listing

_SPELLINGS = {
    "setting": ("location", "location_contact", "layer", "place"),
    "age": (*AGE, "age_contactor", "participant age", "part_age", "from", "age from"),
    "contact_age": ("contact stratum", "age_contactee", "age_cotactee", "cnt_age", "to", "age to"),
    "contacts": ("value", "mean", "mean contacts", "mean_number_of_contacts", "rate"),
}
# The sizes in which Prem et al. and Mistry et al. publish matrices of five-year bands.
_FIVE_YEAR_SIZES = (16, 18)


@attrs.frozen(kw_only=True)
class ContactFile(AgeFile):
    """A contact matrix. A row is the person who has the contacts.

    Parameters
    ----------
    weight
        Multiplies the matrix.
    transpose
        The columns, not the rows, are the people who have the contacts. It must be stated, either
        way, for a matrix that would balance far better when transposed.
    """

    weight: Amount = 1.0
    transpose: bool | None = None


class Matrices(NamedTuple):
    labels: Labels
    by_setting: dict[str, Array]
    notes: list[str]
    # Whether its source says which way round it is.
    is_oriented: bool = False


def read_matrices(file: Any, source: ContactFile, expected: Labels) -> Matrices:
    """`expected` are the population's strata, which a matrix without labels may share."""
    grid = read_grid(file, source, _SPELLINGS, "strata.contacts")
    header = grid.rows[grid.start]
    wanted = ("contact_age", "contacts", *_SPELLINGS["contact_age"], *source.columns.values())
    is_long = {header_key(cell) for cell in header.cells} & set(map(header_key, wanted))
    with filed_under(place=grid.name):
        if is_long and len(grid.rows) - grid.start != len(header.cells):
            found = _long(grid.table(header, grid.rows[grid.start + 1 :], source, _SPELLINGS))
        else:
            found = _square(grid, source, expected)
    turned = {
        s: source.weight * (m.T if source.transpose else m) for s, m in found.by_setting.items()
    }
    return found._replace(by_setting=turned, is_oriented=source.transpose is not None)


def without_summed_settings(matrices: dict[str, Array], notes: list[str]) -> dict[str, Array]:
    """Leave out a setting that stands for all the others, by its name or by its numbers."""
    whole = over_all_settings(matrices)
    for setting, matrix in matrices.items():
        is_sum = (
            len(matrices) > 2
            and matrix.any()
            and np.abs(whole - 2 * matrix).sum() < 0.01 * matrix.sum()
        )
        if len(matrices) > 1 and (means_everybody(setting) or is_sum):
            others = {name: each for name, each in matrices.items() if name != setting}
            notes.append(
                f"the setting {setting!r} stands for all the others and was left out; they add up "
                f"to {(whole - matrix).sum() / max(matrix.sum(), 1e-300):.0%} of it"
            )
            return others
    return matrices


def _long(table: Table) -> Matrices:
    table.require("age", "contact_age", "contacts")
    rows = pd.DataFrame({name: table.texts(name) for name in ("age", "contact_age")})
    rows["setting"] = table.texts("setting") if "setting" in table.found else ALL
    keys = list(rows)
    rows["contacts"] = table.numbers("contacts")
    table.problems.raise_any()
    for fault, wrong in (
        (
            "has a blank cell; write 0 for no contacts",
            (rows[keys] == "").any(axis=1) | rows["contacts"].isna(),
        ),
        (
            "repeats an earlier row's setting and ages; keep one country or survey",
            rows.duplicated(keys),
        ),
    ):
        for row in np.flatnonzero(wrong)[:1]:
            table.complain(f"the row {fault}", int(row))
    table.problems.raise_any()
    rows = rows[
        ~(rows["age"].map(means_everybody) | rows["contact_age"].map(means_everybody)).astype(bool)
    ]
    if rows.empty:
        raise InputError("has no contacts")
    labels, (own, met) = _aligned(*(list(rows[key].unique()) for key in ("age", "contact_age")))
    matrices = {}
    for setting, part in rows.groupby("setting", sort=False):
        matrix = np.zeros((len(labels.names),) * 2)
        matrix[part["age"].map(own), part["contact_age"].map(met)] = part["contacts"]
        matrices[str(setting)] = matrix
        if missing := matrix.size - len(part):
            table.notes.append(
                f"{table.name}: {missing:,} pairs of strata have no row for {setting}, and were "
                "taken to have no contacts there"
            )
    return Matrices(labels, without_summed_settings(matrices, table.notes), table.notes)


def _aligned(own: list[str], met: list[str]) -> tuple[Labels, list[dict[str, int]]]:
    """The strata of both axes, and for each axis the place of each of its labels."""
    labels, order = stratum_labels(own)
    others, other_order = stratum_labels(met)
    if set(labels.names) != set(others.names):
        raise InputError(
            f"its rows have the strata {describe_labels(labels)}, but its columns have "
            f"{describe_labels(others)}"
        )
    places = [labels.names.index(others.names[n]) for n in other_order]
    return labels, [dict(zip(own, order, strict=True)), dict(zip(met, places, strict=True))]


def _with_labels_first(grid: Grid) -> list[Row]:
    """The rows, with any column of labels in front and without columns of remarks."""
    header, *body = grid.rows[grid.start :]
    body = [row for row in body if any(map(cells.number_readings, row.cells))]
    columns = [
        [cells.as_text(row.cells[n]) if n < len(row.cells) else "" for row in body]
        for n in range(len(header.cells))
    ]
    wordy = [
        n
        for n, texts in enumerate(columns)
        if any(texts) and not any(map(cells.number_readings, texts))
    ]
    headers = set(map(cells.as_text, header.cells))
    side = next((n for n in wordy if set(columns[n]) <= headers), 0)
    remarks = [n for n in wordy if n != side and not age_band(cells.as_text(header.cells[n]))]
    if not (side or remarks):
        return list(grid.rows[grid.start :])
    if remarks:
        grid.notes.append(
            f"{grid.name}: skipped column {listing(n + 1 for n in remarks)} as remarks"
        )
    order = [side, *(n for n in range(len(columns)) if n != side and n not in remarks)]
    return [
        Row(row.line, [(row.cells + [""] * len(columns))[n] for n in order])
        for row in (header, *body)
    ]


def _square(grid: Grid, source: ContactFile, expected: Labels) -> Matrices:
    rows = _with_labels_first(grid)
    width = max(n + 1 for row in rows[:3] for n, cell in enumerate(row.cells) if cell != "")
    headers = [f"column {n + 1}" for n in range(width)]
    top = [cells.as_text(cell) for cell in rows[0].cells if cell != ""]
    has_words = not all(map(cells.number_readings, top[1:] or top))
    table = grid.table(Row(0, headers), rows[1:], source, {})
    # Labels that are numbers show only in the shape: a blank corner, or one row too many.
    has_top = has_words or len(top) < width or len(table.rows) == width
    if not has_top:
        table.rows = Rows.of([Row(rows[0].line, rows[0].cells[:width]), *table.rows])
    has_side = width > len(table.rows) and (width == len(table.rows) + 1 or has_words)
    columns = list(range(has_side, width))
    top = top[-len(columns) :]
    if has_top and len(columns) > len(table.rows) and means_everybody(top[-1]):
        columns, top = columns[:-1], top[:-1]
    if len(columns) != len(table.rows):
        raise InputError(
            f"has {len(table.rows)} rows and {len(columns)} columns of numbers, but a contact "
            "matrix is square; a long table needs the headers age, contact_age and contacts"
        )
    matrix = table.block(columns)
    table.problems.raise_any()
    for row in np.flatnonzero(np.isnan(matrix).any(axis=1))[:1]:
        table.complain("the row has a blank cell; write 0 for no contacts", int(row))
    table.problems.raise_any()
    axes = [table.texts(0) if has_side else [], top if has_top else []]
    axes = [
        texts
        for texts in axes
        if texts and (not are_positions(texts) or tuple(texts) == expected.names)
    ]
    if any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", text) for texts in axes for text in texts):
        raise InputError("its first row or column has a blank cell; write 0 for no contacts")
    if source.ages is not None:
        return Matrices(stated_labels(source.ages, len(matrix)), {ALL: matrix}, table.notes)
    if not axes:
        return Matrices(_assumed_labels(table, len(matrix), expected), {ALL: matrix}, table.notes)
    if any(len(set(texts)) < len(matrix) for texts in axes):
        raise InputError(f"needs a label of its own for each stratum, but has {listing(axes[-1])}")
    labels, (own, met) = _aligned(axes[0], axes[-1])
    ordered = np.empty_like(matrix)
    ordered[np.ix_([*own.values()], [*met.values()])] = matrix
    return Matrices(labels, {ALL: ordered}, table.notes)


def _assumed_labels(table: Table, size: int, expected: Labels) -> Labels:
    if size == len(expected.names):
        labels, words = expected, "those of the population, in their order"
    elif expected.bands and size in _FIVE_YEAR_SIZES:
        labels, words = stated_labels(5, size), f"five-year bands up to {5 * size - 5}+"
    elif expected.bands and size > OLD_AGE:
        labels, words = stated_labels(1, size), f"single years up to {size - 1}+"
    else:
        raise InputError(
            f"has {size} rows without labels, and the population has {len(expected.names)} strata; "
            "give the bands' width or lower bounds, as in ages: [0, 20, 60]"
        )
    table.notes.append(
        Doubt(f"{table.name} has no labels, so its strata were taken as {words}; if not, set ages")
    )
    return labels
