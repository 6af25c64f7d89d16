"""How a table's values are written for people: in a terminal, in HTML and in LaTeX."""

from typing import Any

import pandas as pd


def cell_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, float):
        return f"{value:.1f}" if abs(value) >= 100 else f"{value:.4g}"
    return str(value)


def are_numbers(table: pd.DataFrame) -> list[bool]:
    """By column. Numbers are aligned right."""
    return [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]


def flags(labels: dict[Any, Any]) -> list[str]:
    """The warnings that travel with a result, from its attributes."""
    found = ["SIMULATED DATA"] if labels.get("simulated") else []
    found += [] if labels.get("converged", True) else ["NOT CONVERGED"]
    return found + ([f"{p.upper()} NOT IDENTIFIED"] if (p := labels.get("unidentified")) else [])


def on_base(labels: dict[Any, Any]) -> str:
    """Words that name a result's base period, if it has one."""
    base = labels.get("base_period")
    return f"parts are changes from the base period {base}" if base else ""
