"""From scores by unit to a comparison table and its cautions."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from zoo.inference.sampler.diagnostics import psis_loo
from zoo.support.errors import InputError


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
            f"{first_name} and {name} were not fitted to the same observed values, so their "
            f"scores cannot be compared: {(~same).sum()} cells differ. For one, "
            f"{ours['series'].values[column]} on {ours['date'].to_index()[row]:%Y-%m-%d} is "
            f"{shown[0]} in the first and {shown[1]} in the second. Fit both to the same series "
            "and dates."
        )


def comparable_groups(trees: Mapping[str, xr.DataTree]) -> list[list[str]]:
    """The names, grouped by the values that their fits observe."""
    groups: list[list[str]] = []
    for name, tree in trees.items():
        for group in groups:
            with suppress(InputError):
                check_comparable({group[0]: trees[group[0]], name: tree})
                group.append(name)
                break
        else:
            groups.append([name])
    return groups


def log_mean_density(terms: np.ndarray) -> np.ndarray:
    """Of log densities (chain, draw, ...), over the draws."""
    return logsumexp(terms, axis=(0, 1)) - np.log(terms.shape[0] * terms.shape[1])


def serial_error(differences: xr.DataArray) -> float:
    """The standard error of a sum over units. Where those have dates, it comes from the dates'
    sums and ArviZ's effective sample size, and so allows for dependence."""
    import arviz as az

    if "date" in differences.coords:
        differences = differences.groupby("date").sum()
    values = differences.values
    count = len(values)
    if "date" not in differences.dims or count < 8 or not values.std():
        return float(values.std() * count**0.5)
    return float(values.std() * count / min(count, az.ess(values[None], method="mean")) ** 0.5)


def table_of(pointwise: xr.Dataset, good_k: float = 0.7) -> pd.DataFrame:
    """ArviZ's comparison table from scores by (model, unit), with `dse_serial` added."""
    import arviz as az
    from arviz_stats.utils import ELPDDataLOO

    # Stacking exponentiates each unit's term, which overflows for a wide panel and underflows in
    # a crisis. A shift common to all models changes neither weights nor differences.
    best, scores = pointwise["elpd"].max("model").values, {}
    for name in pointwise["model"].values.tolist():
        own = pointwise.sel(model=name).reset_coords(drop=True)
        scores[name] = ELPDDataLOO(
            elpd=float(own["elpd"].sum()),
            se=float(own["elpd"].std(ddof=1) * own.sizes["unit"] ** 0.5),
            p=float(own["p"].sum(skipna=False)),
            n_samples=0,
            n_data_points=own.sizes["unit"],
            scale="log",
            warning=not own["reliable"].all(),
            good_k=good_k,
            elpd_i=own["elpd"] - best,
            pareto_k=own["pareto_k"].where(own["reliable"] | (own["pareto_k"] > good_k), np.inf),
        )
    if len(scores) > 1:
        table = az.compare(scores, round_to="none")
    else:
        [(name, only)] = scores.items()
        table = pd.DataFrame({"elpd": only.elpd, "se": only.se, "p": only.p, "weight": 1.0}, [name])
    gaps = pointwise["elpd"] - pointwise["elpd"].sel(model=table.index[0], drop=True)
    table["dse_serial"] = [serial_error(gaps.sel(model=name)) for name in table.index]
    return table.rename_axis("model")


def cautions(pointwise: xr.Dataset) -> list[str]:
    """What was refitted, and what remains unreliable, in words."""
    labels = [name for name in ("series", "bank", "date") if name in pointwise.coords]
    units = "cells" if len(labels) > 1 else f"{labels[0].removesuffix('s')}s"
    refitted = pointwise["refitted"].sum("unit").to_series()
    listed = ", ".join(f"{name} {count}" for name, count in refitted.items() if count)
    notes = [f"Refits: {listed}."] if listed else []
    reliable = pointwise["reliable"].all("model").values
    if reliable.all():
        return notes
    unreliable = pointwise.isel(unit=~reliable)
    order = np.argsort(-unreliable["pareto_k"].max("model").values, kind="stable")
    worst = unreliable.isel(unit=order[:3])
    names = zip(*(worst[label].to_series().astype(str) for label in labels), strict=True)
    caution = (
        f"LOO is unreliable (high Pareto k) on {(~reliable).sum()} of {len(reliable)} {units}, "
        f"such as {', '.join(map(' '.join, names))}."
    )
    if stubborn := int((pointwise["refitted"] & ~pointwise["reliable"]).any("model").sum()):
        caution += f" On {stubborn}, a refit did not converge or rarely predicted such values."
    winner, *rest = pointwise["elpd"].sum("unit").to_series().sort_values(ascending=False).index
    if reliable.sum() > 1 and rest:
        gaps = (pointwise["elpd"] - pointwise["elpd"].sel(model=winner, drop=True)).isel(
            unit=reliable
        )
        listed = ", ".join(
            f"{name} {float(gap.sum()):+.1f} (se {serial_error(gap):.1f})"
            for name, gap in ((name, gaps.sel(model=name)) for name in rest)
        )
        caution += f" On the other {units}, elpd_diff against {winner} is: {listed}."
    return [*notes, caution]


def stored_scores(trees: Mapping[str, xr.DataTree]) -> tuple[xr.Dataset, float]:
    """Scores by (model, unit) from the stored terms by date, and the limit of Pareto k.

    They need no model's code.
    """
    check_comparable(trees)
    scores = []
    for tree in trees.values():
        loo, terms = psis_loo(tree), tree["log_likelihood"].to_dataset()["y"].values
        elpd, k, dates = loo.elpd_i.values, loo.pareto_k.values, loo.elpd_i["date"].values
        scores.append(scores_of(elpd, log_mean_density(terms), k, loo.good_k, {"date": dates}))
    return xr.concat(scores, "model").assign_coords(model=list(trees)), loo.good_k


def scores_of(
    elpd: np.ndarray,
    within: np.ndarray,
    k: np.ndarray,
    good_k: float,
    labels: Mapping[str, Any],
    refitted: Any = False,
) -> xr.Dataset:
    """One model's scores by unit. `within` is each unit's score when it is not left out."""
    k = np.nan_to_num(k, nan=np.inf, posinf=np.inf)
    columns = {"elpd": elpd, "p": within - elpd, "pareto_k": k, "reliable": k <= good_k}
    columns["refitted"] = np.broadcast_to(refitted, k.shape)
    coords = {name: ("unit", np.asarray(values)) for name, values in labels.items()}
    return xr.Dataset({name: ("unit", values) for name, values in columns.items()}, coords)
