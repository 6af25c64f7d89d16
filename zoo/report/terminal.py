"""Tables on standard output."""

import sys

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from zoo.report.cells import are_numbers, cell_text


def print_table(frame: pd.DataFrame, title: str = "") -> None:
    """Print a table without its index. Only prose is wrapped; numbers are never cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, numeric in zip(frame.columns, are_numbers(frame), strict=True):
        table.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(cell_text(value)) for value in row))
    has_numbers = not frame.select_dtypes("number").empty
    console = Console(width=None if sys.stdout.isatty() and not has_numbers else 1000)
    if title:
        console.print(Text(title))
    console.print(table)
