"""Compare fits of the same data by leave-one-date-out cross-validation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import InputError
from zoo.inference.diagnostics import psis_loo


def _cells(tree: xr.DataTree) -> xr.DataArray:
    return tree["observed_data"]["y"].dropna("date", how="all")


def check_comparable(trees: Mapping[str, xr.DataTree]) -> None:
    """Predictive densities can be compared only on the same values in the same units."""
    (first_name, first), *others = trees.items()
    for name, other in others:
        ours, theirs = xr.align(_cells(first), _cells(other), join="outer")
        same = np.isclose(ours, theirs, rtol=1e-9, atol=1e-12, equal_nan=True)
        if same.all():
            continue
        row, column = np.argwhere(~same)[0]
        values = [cells.values[row, column] for cells in (ours, theirs)]
        shown = ["not observed" if np.isnan(value) else f"{value:.6g}" for value in values]
        raise InputError(
            f"{first_name} and {name} were not fitted to the same observed values, so their LOO "
            f"scores cannot be compared: {(~same).sum()} cells differ. For one, "
            f"{ours['series'].values[column]} on {ours['date'].to_index()[row]:%Y-%m-%d} is "
            f"{shown[0]} in the first and {shown[1]} in the second. Fit both to the same series "
            "and dates."
        )


def compare(trees: Mapping[str, xr.DataTree]) -> tuple[pd.DataFrame, list[str]]:
    """ArviZ's comparison table, best first, and cautions about it in words."""
    import arviz as az

    check_comparable(trees)
    scores = {name: psis_loo(tree) for name, tree in trees.items()}
    # Stacking exponentiates each date's term, which overflows for a wide panel and underflows in
    # a crisis. A shift common to all models changes neither weights nor differences.
    best = np.max([score.elpd_i.values for score in scores.values()], axis=0)
    shifted = {
        name: replace(score, elpd_i=score.elpd_i - best, log_weights=None)
        for name, score in scores.items()
    }
    table = az.compare(shifted, round_to="none").rename_axis("model")

    reliable = np.all([score.pareto_k.values <= score.good_k for score in scores.values()], axis=0)
    if reliable.all():
        return table, []
    caution = f"LOO is unreliable (high Pareto k) on {(~reliable).sum()} of {len(best)} dates."
    if reliable.sum() > 1:
        winner, *rest = table.index
        gaps = {n: (scores[n].elpd_i - scores[winner].elpd_i).values[reliable] for n in rest}
        listed = ", ".join(
            f"{name} {gap.sum():+.1f} (se {gap.std() * len(gap) ** 0.5:.1f})"
            for name, gap in gaps.items()
        )
        caution += f" On the other dates, elpd_diff against {winner} is: {listed}."
    return table, [caution]
