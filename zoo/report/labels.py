"""The warnings that travel with a result, from its attributes into an exported table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

COLUMN = "warning"


def with_warning(table: pd.DataFrame, labels: Mapping[Any, Any]) -> pd.DataFrame:
    """With a last column `warning`, if one applies.

    Where `labels` name the `unconverged` models, the rows of other models are not blamed.
    """
    failed = pd.Series(not labels.get("converged", True), table.index)
    if "unconverged" in labels and "model" in table:
        failed = table["model"].isin(labels["unconverged"])
    simulated = ["simulated"] if labels.get("simulated") else []
    if not (simulated or failed.any()):
        return table
    earlier = table[COLUMN].fillna("").astype(str) if COLUMN in table else [""] * len(table)
    cells = []
    for old, has_failed in zip(earlier, failed, strict=True):
        found = [*old.split("; "), *simulated, "did not converge" if has_failed else ""]
        cells.append("; ".join(filter(None, dict.fromkeys(found))))
    return table.drop(columns=COLUMN, errors="ignore").assign(**{COLUMN: cells})
