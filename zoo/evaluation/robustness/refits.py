"""Fit one variant, and read its periods. What is stored serves any periods."""

import json
import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd
import xarray as xr

from zoo.evaluation.robustness.variants import Variant
from zoo.inference import fitting
from zoo.inference.claims import EFFECT, Claims
from zoo.inference.graph import Graph
from zoo.inference.restoring import diagnostics_of, model_of
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.progress import Progress
from zoo.inference.sampler.stopping import ONE_OF_MANY
from zoo.inference.tasks.refit import Problem, is_usable, rough_settings
from zoo.io.calendars import Calendar
from zoo.io.periods import Periods, dates_of_periods, slipped
from zoo.models import registry
from zoo.models.base import Model
from zoo.models.gate import admitted
from zoo.summaries import periods as averages
from zoo.summaries import quantities, verdict
from zoo.summaries.bands import IDENTIFIED, bands, to_table
from zoo.summaries.findings import NOT_IDENTIFIED, SAMPLER
from zoo.summaries.split import split_of
from zoo.support.errors import InputError, ZooWarning

OK, FAILED, UNCONVERGED = "ok", "failed", "did not converge"
UNCOVERED, OTHER_BASE = "its dates do not cover the period", "its parts have another zero"


def problem_of(variant: Variant, settings: Mapping[str, Any]) -> Problem:
    """`settings` are those of the fit that is varied."""
    with warnings.catch_warnings(action="ignore", category=ZooWarning):
        model = admitted(registry.build(variant.model, variant.panel, variant.options), True)
    fitting.check_identified(model)
    return Problem(model, variant.priors, rough_settings(model, Settings(**settings)))


def without_draws(outcome: str) -> xr.DataTree:
    return xr.DataTree(xr.Dataset(attrs={"outcome": outcome}))


def failure(error: Exception) -> xr.DataTree:
    return without_draws(f"{FAILED}: {textwrap.shorten(str(error), 300)}")


def read_off(
    tree: xr.DataTree, tenor: str, has_converged: bool, model: Model | None = None
) -> xr.DataTree:
    """A fit's parts at one tenor, with any policy's effect among them, and its grave findings."""
    tenor = split_of(tree, tenor=tenor).tenor
    draws = quantities.component_draws(tree).sel(tenor=[tenor])
    if Claims.of(tree).event:
        effect = quantities.output_draws(tree, model or model_of(tree), EFFECT).sel(tenor=[tenor])
        effect = effect.reset_coords(drop=True).expand_dims(component=[EFFECT])
        both = xr.concat([draws.reset_coords(drop=True), effect], "component")
        draws = both.assign_coords({k: v for k, v in draws.coords.items() if k == IDENTIFIED})
    grave = [f for f in verdict.findings_of(tree) if f.is_grave and f.check != SAMPLER]
    about = {
        "outcome": OK if has_converged else UNCONVERGED,
        "base_period": tree.attrs["base_period"],
        verdict.VERDICT: json.dumps({"findings": [asdict(finding) for finding in grave]}),
    }
    return xr.DataTree(xr.Dataset({"draws": draws.drop_attrs()}, attrs=about))


def refit(problem: Problem, tenor: str) -> xr.DataTree:
    """A variant's fault is its result. One of the machine stops the run, which can resume."""
    try:
        with warnings.catch_warnings(action="ignore", category=ZooWarning):
            graph = Graph(problem.model, problem.priors)
            tree = fitting.fit(graph, problem.settings, Progress(False), goal=ONE_OF_MANY)
            return read_off(tree, tenor, is_usable(diagnostics_of(tree)), graph.model)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        return failure(error)


def covered(dates: pd.DatetimeIndex, periods: Periods, of_fit: pd.DatetimeIndex) -> Periods:
    """Those that these dates stand for. One that slips on the fit's own dates may slip here."""
    found, in_span = {}, dates
    if not Calendar.of(dates).months and dates.isin(of_fit).all():
        # Every second date stands for those between.
        in_span = of_fit[max(of_fit.get_loc(dates[0]) - 1, 0) : of_fit.get_loc(dates[-1]) + 1]
    for name, period in periods.items():
        try:
            dates_of_periods(dates, {name: period})
            if not slipped(in_span, {name: period}) or slipped(of_fit, {name: period}):
                found[name] = period
        except InputError:  # it has no date there
            continue
    return found


def rows_of(found: xr.DataTree, own: xr.DataTree, periods: Periods, prob: float) -> pd.DataFrame:
    """By period and component, with a `verdict`. `own` is the fit's, and sets the rows."""
    own_dates = pd.DatetimeIndex(own["draws"]["date"].values)
    wanted = averages.rows_of(dates_of_periods(own_dates, periods))
    rows = pd.MultiIndex.from_product(
        [list(wanted), own["draws"]["component"].values], names=["period", "component"]
    )
    if "draws" not in found:
        return pd.DataFrame({"verdict": found.attrs["outcome"]}, rows).reset_index()
    draws = found.to_dataset()["draws"].rename("components")
    dates = pd.DatetimeIndex(draws["date"].values)
    if not (within := covered(dates, periods, own_dates)):
        return pd.DataFrame({"verdict": UNCOVERED}, rows).reset_index()

    inside, findings = dates_of_periods(dates, within), verdict.findings_of(found)
    summary = bands(averages.averages(draws, inside), prob)
    table = to_table(averages.with_warnings(summary, draws, inside, findings))
    marks = table.pop("warning") if "warning" in table else pd.Series("", table.index)
    on_effect = "; ".join(dict.fromkeys(finding.mark for finding in findings if finding.effect))
    marks = marks.mask((table["component"] == EFFECT) & (marks != NOT_IDENTIFIED), on_effect)
    if found.attrs["outcome"] != OK:
        marks[:] = found.attrs["outcome"]
    table = table.assign(verdict=marks.replace("", OK)).set_index(["period", "component"])
    table = table.drop(columns="tenor").reindex(rows).reset_index()
    has_part = table["component"].isin(draws["component"].values)
    table["verdict"] = table["verdict"].fillna(UNCOVERED).where(has_part, "it has no such part")
    if bool(found.attrs["base_period"]) != bool(own.attrs["base_period"]):
        is_level = table["period"].isin(list(periods)) & (table["component"] != "total")
        table.loc[is_level & has_part, ["mean", "lower", "median", "upper"]] = float("nan")
        table.loc[is_level & has_part, "verdict"] = OTHER_BASE
    return table
