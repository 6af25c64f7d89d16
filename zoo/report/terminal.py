"""Tables on standard output."""

import sys
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def _cell(value: Any) -> Text:
    if pd.isna(value):
        return Text("")
    if isinstance(value, pd.Timestamp):
        return Text(f"{value:%Y-%m-%d}")
    if isinstance(value, float):
        return Text(f"{value:.1f}" if abs(value) >= 100 else f"{value:.4g}")
    return Text(str(value))


def print_table(frame: pd.DataFrame, title: str = "") -> None:
    """Print a table without its index. Only prose is wrapped; numbers are never cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, column in frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        table.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*map(_cell, row))
    has_numbers = not frame.select_dtypes("number").empty
    console = Console(width=None if sys.stdout.isatty() and not has_numbers else 1000)
    if title:
        console.print(Text(title))
    console.print(table)
