"""Find the table in a grid of cells: its dates, its header, and what is only title or footer.

Nothing here knows a publisher. A row that might hold data is read or refused, and the rest of what
is passed over is listed in the grid's notes.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from zoo.io.readers import dates
from zoo.io.readers.grids import Grid
from zoo.io.readers.numbers import is_missing, is_number
from zoo.io.readers.table import RawTable, is_generic, text_of
from zoo.io.readers.widen import widen
from zoo.io.series import has_role, is_tenor
from zoo.support.errors import InputError

_DATE_WORD = re.compile(
    r"((observation|obs|as ?of|trade|fixing|effective)[ _]?)?dates?|time([ _]?period|stamp)?|period"
    r"|day|week|month|datum|fecha|data|datetime"
)
_SEARCHED_ROWS = 300


class NoTableError(InputError):
    """The grid has no dates at all, like a workbook's sheet of notes."""


def find_tables(grid: Grid) -> list[RawTable]:
    """One table, or one per date column where each series brings its own dates."""
    grid = _upright(grid)
    counts = _date_counts(grid.rows[:_SEARCHED_ROWS])
    if not counts:
        return [_table(grid, _undated_column(grid), range(max(map(len, grid.rows))))]
    named = [j for j in sorted(counts) if _date_word_row(grid, j) is not None]
    exact = [
        j for j in named if text_of(grid.rows[_date_word_row(grid, j) or 0][j]).lower() == "date"
    ]
    first = (exact or named or [max(sorted(counts), key=counts.__getitem__)])[0]
    width, starts = max(map(len, grid.rows)), [first]
    for j in sorted(counts):
        if j > starts[-1] + 1 and counts[j] > 1 and _starts_block(grid, first, starts[-1], j):
            starts.append(j)
    spans = map(range, [0, *starts[1:]], [*starts[1:], width])
    return [_table(grid, start, span) for start, span in zip(starts, spans, strict=True)]


def _cell(row: list[Any], j: int) -> Any:
    return row[j] if j < len(row) else ""


def _is_date_word(cell: Any) -> bool:
    return bool(_DATE_WORD.fullmatch(text_of(cell).lower().strip("#: ")))


def _date_word_row(grid: Grid, j: int) -> int | None:
    """The last row before column j's dates that names it as dates."""
    found = None
    for i, row in enumerate(grid.rows[:_SEARCHED_ROWS]):
        if _is_date_word(_cell(row, j)):
            found = i
        elif found is not None and dates.looks_like_date(_cell(row, j)):
            break
    return found


def _date_counts(rows: list[list[Any]]) -> Counter[int]:
    """By column. A number counts as a date only under a date's name, or in the first column."""
    counts, numeric_ok = Counter[int](), set[int]()
    for row in rows:
        leading = next((j for j, cell in enumerate(row) if text_of(cell)), 0)
        for j, cell in enumerate(row):
            if _is_date_word(cell):
                numeric_ok.add(j)
            elif dates.looks_like_date(cell):
                counts[j] += not dates.is_numeric(cell) or j in numeric_ok or j == leading
    return +counts


def _undated_column(grid: Grid) -> int:
    """The column named as dates although none can be read, so that the error can name a cell."""
    for row in grid.rows[:_SEARCHED_ROWS]:
        for j, cell in enumerate(row):
            if text_of(cell).lower() == "date" and len(row) > 1:
                return j
    raise NoTableError(
        f"{grid.source}: no column holds dates. Add one named 'date', with dates like 2008-01-04."
    )


def _upright(grid: Grid) -> Grid:
    """With dates down a column, also if they run along a row or stand in a day's corner cell."""
    rows = grid.rows[:_SEARCHED_ROWS]
    down = max(_date_counts(rows).values(), default=0)
    if down > 1:
        return grid
    spelled = [
        (i, j)
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
        if dates.looks_like_date(cell) and not dates.is_numeric(cell)
    ]
    if len(spelled) > 2 and Counter(i for i, _ in spelled).most_common()[0][1] > 2:
        turned = [list(column) for column in zip_longest(*grid.rows, fillvalue="")]
        places = [f"column {j + 1}" for j in range(len(turned))]
        return replace(grid, rows=turned, places=places, delimiter="")
    if len(spelled) == 1:
        [(i, j)] = spelled
        names = [cell for cell in rows[i][j + 1 :] if text_of(cell)]
        if names and all(isinstance(n, str) and not (is_number(n) or is_missing(n)) for n in names):
            day = rows[i][j]
            below = [
                [day if any(map(is_number, row[j + 1 :])) else "", *row[j:]]
                for row in grid.rows[i + 1 :]
            ]
            header = ["date", "name", *rows[i][j + 1 :]]
            return replace(grid, rows=[header, *below], places=grid.places[i:])
    return grid


def _starts_block(grid: Grid, first: int, previous: int, j: int) -> bool:
    """Whether column j dates the columns after it, as in a terminal's export of several series."""
    rows = [row for row in grid.rows if dates.looks_like_date(_cell(row, j))]
    above = grid.rows[grid.rows.index(rows[0]) - 1]
    names = {text_of(_cell(above, k)).lower() for k in (first, j)}
    is_alike = len(names) == 1 or "" in names or _is_date_word(_cell(above, j))
    sides = (slice(previous + 1, j), slice(j + 1, None))
    return is_alike and all(any(any(map(is_number, row[s])) for row in rows) for s in sides)


def _table(grid: Grid, at: int, span: range) -> RawTable:
    named = _date_word_row(grid, at)
    below = range(0 if named is None else named + 1, len(grid.rows))
    dated = [i for i in below if dates.looks_like_date(_cell(grid.rows[i], at))]
    if named is None:  # a title may be a date too
        dated = dated[
            next((k for k, i in enumerate(dated) if _filled(grid.rows[i], span) > 1), 0) :
        ]
    others = [j for j in span if j != at]
    if not dated:
        _check_undated(grid, list(below), at, others)
        raise InputError(f"{grid.source}: no data. It needs dates and at least one series.")
    numeric = [j for j in others if any(is_number(_cell(grid.rows[i], j)) for i in dated)]
    header, names = _header(grid, dated[0], named, numeric or others, others)
    _check_lengths(grid, header, dated)

    passed = sorted(set(range(header + 1, len(grid.rows))) - set(dated))
    passed = [
        i
        for i in passed
        if _filled(grid.rows[i], [at, *numeric]) and grid.rows[i] != grid.rows[header]
    ]
    _check_undated(grid, passed, at, numeric, inside=range(dated[0], dated[-1]))
    passed = [i for i in range(header) if _filled(grid.rows[i], span)] + passed
    if passed:
        listed = ", ".join(grid.places[i] for i in passed[:3]) + (
            " and others" if passed[3:] else ""
        )
        grid.notes.append(f"{grid.source}: took {listed} as titles, labels or footers.")

    identifier = _series_id([row[span.start : span.stop] for row in grid.rows[:header]])
    if identifier and len(numeric) == 1 and is_generic(names[numeric[0]]):
        names[numeric[0]] = identifier
    columns = [(names[j], [_cell(grid.rows[i], j) for i in dated]) for j in others]
    days = [grid.rows[i][at] for i in dated]
    table = RawTable(grid.source, [grid.places[i] for i in dated], days, columns)
    return widen(table, grid.notes)


def _filled(row: list[Any], columns: range | list[int]) -> int:
    return sum(bool(text_of(_cell(row, j))) for j in columns)


def _series_id(preamble: list[list[Any]]) -> str:
    """What the lines above a lone column like VALUE call it: its series ID, or a ticker."""
    text = "\n".join(" ".join(map(text_of, row)).strip() for row in preamble)
    match = re.search(
        r"^series id:?\s+(\S+)|(\S+(?: \S+)? (?:index|curncy|corp|govt))$", text, re.I | re.M
    )
    return (match[1] or match[2]).removeprefix("Security ") if match else ""


def _header(
    grid: Grid, first: int, named: int | None, numeric: list[int], others: list[int]
) -> tuple[int, dict[int, str]]:
    """The last row of the header, and each column's name."""

    def names_in(i: int) -> dict[int, str]:
        return {j: text_of(_cell(grid.rows[i], j)) for j in others}

    def tells_apart(names: dict[int, str]) -> bool:
        own = [names[j].lower() for j in numeric if names[j]]
        return len(set(own)) == len(own) and not all(map(is_generic, own))

    def has_roles(i: int) -> bool:
        return any(map(has_role, names_in(i).values()))

    if named is not None and (tells_apart(names_in(named)) or has_roles(named)):
        return named, names_in(named)
    above = [i for i in range(first) if _filled(grid.rows[i], numeric)]
    labels = [i for i in above if not any(is_number(_cell(grid.rows[i], j)) for j in numeric)]
    if not labels and named is None:
        raise InputError(
            f"{grid.source}, {grid.places[first]}: no header comes before the data. Add a row of "
            "names, as in date,ois:3m."
        )
    whole = [i for i in labels if _filled(grid.rows[i], numeric) == len(numeric)]
    whole = [i for i in whole if tells_apart(names_in(i))]
    last = labels[-1] if named is None else named
    names, group = names_in(last), ""
    are_tenors = all(is_tenor(names[j]) for j in numeric) and not tells_apart(names)
    if whole and not are_tenors and (named is None or len(numeric) > 1):
        best = max(whole, key=lambda i: (has_roles(i), any(map(is_tenor, names_in(i).values()))))
        own = names_in(best)
        return best, own if named is None else names | {j: own[j] for j in numeric}
    if last - 1 in labels and len(numeric) > 1:  # two rows, such as banks above tenors
        for j in numeric:
            group = names_in(last - 1)[j] or group
            names[j] = ":".join(filter(None, [group, "" if is_generic(names[j]) else names[j]]))
    return last, names


def _check_lengths(grid: Grid, header: int, dated: list[int]) -> None:
    """A line of another length has lost or gained a separator, which would shift its values."""
    if not grid.delimiter:
        return
    rows = {i: grid.rows[i] for i in dated if _filled(grid.rows[i], range(len(grid.rows[i]))) > 1}
    names = grid.rows[header]
    named = max(j for j, name in enumerate(names) if name.strip()) + 1
    lengths = Counter(map(len, rows.values()))
    usual = (
        len(names) if len(names) in lengths else max(lengths, key=lengths.__getitem__, default=0)
    )
    for i, row in rows.items():
        if len(row) != usual or len(row) < named or any(map(text_of, row[len(names) :])):
            raise InputError(
                f"{grid.source}, {grid.places[i]}: {len(row)} cells, but the header has "
                f"{len(names)}. Give every row one cell per column, empty where a value is "
                "missing. Between commas, write decimals with a point."
            )


def _check_undated(
    grid: Grid, rows: list[int], at: int, numeric: list[int], inside: range = range(0)
) -> None:
    """Refuse a row of numbers whose date cannot be read, unless it is a labelled footer."""
    for i in rows:
        label = text_of(_cell(grid.rows[i], at))
        if re.match(r"//|#(?![#A-Z])", label):  # a comment, unlike a spreadsheet's #REF!
            continue
        is_word = label[:1].isalpha() and not re.search(r"\d", label) and not is_missing(label)
        if any(is_number(_cell(grid.rows[i], j)) for j in numeric):
            if i in inside or not is_word:
                raise InputError(
                    f"{grid.source}, {grid.places[i]}, column 'date': '{label}' is not a date. "
                    "Write dates as YYYY-MM-DD, or delete the row."
                )
        elif (
            grid.delimiter
            and dates.looks_like_date(re.split(r"[\s,;|]", label)[0])
            and len(label) > 12
        ):
            raise InputError(
                f"{grid.source}, {grid.places[i]}: its cells are separated in another way than "
                "the rest. Use one separator throughout."
            )
