"""Deal with a table's columns of text: in a long table they name the series."""

from dataclasses import replace
from typing import Any

from zoo.io.readers.numbers import is_missing, is_number
from zoo.io.readers.table import RawTable, is_generic, text_of
from zoo.io.series import has_role, named_series
from zoo.support.errors import InputError

_KEY_WORDS = {
    *("bank", "bank_id", "name", "contributor", "ticker", "id", "key", "series", "variable"),
    *("role", "tenor", "maturity", "term", "rating"),
}
_SDMX_VALUE = "obs_value"

type Column = tuple[str, list[Any]]


def widen(table: RawTable, notes: list[str]) -> RawTable:
    """One column per series. A long table's are named `key:column`, as in `Barclays:3M`."""
    filled = [(n, list(c)) for n, c in table.columns if n or not all(map(is_missing, c))]
    repeats = len(set(table.dates)) < len(table.dates)
    is_sdmx = _SDMX_VALUE in (name.lower() for name, _ in filled)

    def is_text(name: str, cells: list[Any]) -> bool:
        if is_sdmx:
            return name.lower() != _SDMX_VALUE
        if has_role(name) or all(map(is_missing, cells)):
            return False
        return (repeats and name.lower() in _KEY_WORDS) or not any(map(is_number, cells))

    texts = [column for column in filled if is_text(*column)]
    values = [column for column in filled if column not in texts]
    keys = _keys(table, texts)
    if unused := [name or "unnamed" for name, cells in texts if (name, cells) not in keys]:
        notes.append(f"{table.source}: left out columns without numbers: {', '.join(unused)}.")
    if not keys:
        return replace(table, columns=values)

    labels = [":".join(map(text_of, key)) for key in zip(*(c for _, c in keys), strict=True)]
    first_place = dict(zip(reversed(table.dates), reversed(table.rows), strict=True))
    position = {date: i for i, date in enumerate(dict.fromkeys(table.dates))}
    spelled: dict[str, str] = {}
    rows_of: dict[str, list[int | None]] = {}
    for i, (label, date) in enumerate(zip(labels, table.dates, strict=True)):
        if not label.strip(":"):
            raise InputError(
                f"{table.source}, {table.rows[i]}: '{keys[0][0]}' is empty. Fill it in."
            )
        label = spelled.setdefault(label.lower(), label)
        if label not in rows_of:
            rows_of[label] = [None] * len(position)
        if (earlier := rows_of[label][position[date]]) is not None:
            raise InputError(
                f"{table.source}, {table.rows[i]}: duplicate of {label} on {date}, first seen at "
                f"{table.rows[earlier]}. Keep one of the rows."
            )
        rows_of[label][position[date]] = i

    columns, places = [], {}
    for label, rows in rows_of.items():
        own_places = ["" if i is None else table.rows[i] for i in rows]
        for name, cells in values:
            whole = label if len(values) == 1 and is_generic(name) else named_series(label, name)
            columns.append((whole, [None if i is None else cells[i] for i in rows]))
            places[whole] = own_places
    return RawTable(
        table.source, [first_place[d] for d in position], list(position), columns, places
    )


def _keys(table: RawTable, texts: list[Column]) -> list[Column]:
    """The columns named like keys, and as many others as it takes to tell a date's rows apart."""

    def distinct(columns: list[Column]) -> int:
        return len(set(zip(table.dates, *(cells for _, cells in columns), strict=True)))

    chosen = [column for column in texts if column[0].lower() in _KEY_WORDS]
    for column in texts:
        # A column of remarks may differ between two copies of a row, but it is mostly empty.
        if not any(map(is_missing, column[1])) and distinct([*chosen, column]) > distinct(chosen):
            chosen.append(column)
    return [column for column in texts if column in chosen]
