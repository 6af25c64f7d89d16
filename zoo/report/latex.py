"""Tables as LaTeX."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from zoo.report.cells import are_numbers, cell_text

# pandas escapes neither the signs that the default font misprints, nor a bracket or star at the
# start of a row, which the line break before it would take as its argument.
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
)


def _cell(value: Any) -> str:
    text = cell_text(value).translate(_ESCAPES)
    return f"$-${text[1:]}" if text.startswith("-") and not isinstance(value, str) else text


def _row(values: Iterable[Any]) -> str:
    return " & ".join(map(_cell, values)) + r" \\"


def latex_text(table: pd.DataFrame, footnotes: Sequence[str]) -> str:
    """A `tabular` for the booktabs package, without the table's index."""
    columns = "".join("r" if is_number else "l" for is_number in are_numbers(table))
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        _row(table.columns),
        r"\midrule",
        *map(_row, table.itertuples(index=False)),
        r"\bottomrule",
        *(rf"\multicolumn{{{len(columns)}}}{{l}}{{{_cell(note)}}} \\" for note in footnotes),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
