"""The warnings that travel with a result, from its attributes into an exported table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

COLUMN = "warning"


def _with_standing_of_parts(table: pd.DataFrame, labels: Mapping[Any, Any]) -> pd.DataFrame:
    """In a table by component: any base period, and a warning on parts that are not identified."""
    if "component" not in table or not labels.keys() & {"base_period", "unidentified"}:
        return table
    if base := labels.get("base_period"):
        table = table.assign(base_period=base)
    is_unknown = table["component"].isin(labels.get("unidentified", "").split(" and "))
    if COLUMN not in table and not is_unknown.any():
        return table
    cells = table.get(COLUMN, pd.Series("", table.index)).mask(is_unknown, "not identified")
    return table.drop(columns=COLUMN, errors="ignore").assign(**{COLUMN: cells})


def with_warning(table: pd.DataFrame, labels: Mapping[Any, Any]) -> pd.DataFrame:
    """With a last column `warning`, if one applies.

    Where `labels` name the `unconverged` models, the rows of other models are not blamed.
    """
    table = _with_standing_of_parts(table, labels)
    failed = pd.Series(not labels.get("converged", True), table.index)
    if "unconverged" in labels and "model" in table:
        failed = table["model"].isin(labels["unconverged"])
    simulated = ["simulated"] if labels.get("simulated") else []
    caveat = labels.get("caveat", "")
    if not (simulated or caveat or failed.any()):
        return table
    earlier = table[COLUMN].fillna("").astype(str) if COLUMN in table else [""] * len(table)
    cells = []
    for old, has_failed in zip(earlier, failed, strict=True):
        found = [*old.split("; "), caveat, *simulated, "did not converge" if has_failed else ""]
        cells.append("; ".join(filter(None, dict.fromkeys(found))))
    return table.drop(columns=COLUMN, errors="ignore").assign(**{COLUMN: cells})
