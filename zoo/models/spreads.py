"""Interbank minus OIS, as given or as the difference of the two rates."""

import pandas as pd

from zoo.errors import InputError
from zoo.io.panel import Panel
from zoo.io.series import tenor_years


def interbank_spreads(panel: Panel) -> tuple[pd.DataFrame, list[str]]:
    """Spreads in percent, with one column per tenor, and the panel columns that they come from."""
    spreads = {s.tenor: panel.frame[str(s)] for s in panel.series("spread")}
    used = [f"spread:{tenor}" for tenor in spreads]
    for rate in panel.series("interbank"):
        ois = f"ois:{rate.tenor}"
        if rate.tenor not in spreads and ois in panel.frame:
            spreads[rate.tenor] = panel.frame[str(rate)] - panel.frame[ois]
            used += [str(rate), ois]
    tenors = sorted((tenor for tenor in spreads if spreads[tenor].notna().any()), key=tenor_years)
    if not tenors:
        raise InputError(
            f"{panel.source}: no 'spread' column holds any value. Add columns like spread:3m, or "
            "both interbank:3m and ois:3m on the same dates."
        )
    return pd.DataFrame({tenor: spreads[tenor] for tenor in tenors}), used
