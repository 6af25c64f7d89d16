"""Simulation-based calibration: fit data drawn from the priors, and see where the truth ranks."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from zoo.analysis.sensitivity import flatten
from zoo.errors import InputError
from zoo.inference.graph import Graph
from zoo.inference.paths import components, evenly_spaced
from zoo.inference.prior_draws import restricted_draw
from zoo.inference.refit import USABLE_RHAT, Problem
from zoo.inference.store import with_parameters
from zoo.inference.tasks import Runner

PROBS = {"covered_50": 0.5, "covered_90": 0.9}
FALSE_ALARM = 0.01
"""The chance that a right model fails, over all of its tests together."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """`table` has each quantity's coverage with its Monte Carlo error, and a p-value.

    `replicates` has the ranks of the truth, which are uniform for a right model. `str()` gives
    the verdict.
    """

    table: pd.DataFrame
    replicates: xr.Dataset
    notes: list[str]

    @property
    def failures(self) -> list[str]:
        return self.table.index[self.table["p_value"] < FALSE_ALARM / len(self.table)].tolist()

    @property
    def ok(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        count = f"{self.replicates.sizes['replicate']} simulated panels"
        verdict = f"PASSED: no miscalibration shows in {count}."
        if not self.ok:
            verdict = (
                f"FAILED: in {count}, these are miscalibrated: {', '.join(self.failures[:8])}."
            )
        return "\n".join([verdict, *self.notes])


def _rank(draws: xr.DataArray, truth: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    """Between 0 and 1, and exactly uniform if the truth is one more draw."""
    below = (draws < truth).sum("sample")
    return ((below + rng.random(below.shape)) / (draws.sizes["sample"] + 1)).where(truth.notnull())


def replicate(problem: Problem) -> xr.DataTree:
    rng = np.random.default_rng([problem.settings.seed, 1])
    truth = restricted_draw(Graph(problem.model, problem.priors), rng)
    model = problem.model.simulated_as(truth.cells[0])
    try:
        posterior, verdict = replace(problem, model=model).sample()
        numbers = evenly_spaced(posterior.numbers, problem.settings.paths)
        paths = with_parameters(posterior.paths(numbers), posterior.draws)
    except (ValueError, RuntimeError) as error:
        return xr.DataTree(xr.Dataset(attrs={"error": str(error)[:200]}))

    drawn, true = (components(model, p)["parts"] for p in (paths, truth.paths))
    name = model.headline_among(true["component"].values.tolist())
    drawn = drawn.sel(component=name, drop=True)
    true = true.sel(component=name, drop=True).isel(sample=0, drop=True)
    cells = _rank(drawn, true, rng).values
    cells = cells[np.isfinite(cells)]
    ranks = {f"mean {name}": _rank(drawn.mean(["date", "tenor"]), true.mean(), rng)}
    ranks |= {
        str(key): _rank(paths[key], value.isel(sample=0, drop=True), rng)
        for key, value in truth.parameters.items()
        if "date" not in value.dims
    }
    flat = flatten(xr.Dataset(ranks))
    found = {"rank": ("quantity", flat.to_numpy()), **verdict}
    found |= {key: (abs(cells - 0.5) < prob / 2).mean() for key, prob in PROBS.items()}
    return xr.DataTree(
        xr.Dataset(found, {"quantity": flat.index.tolist()}, {"band": f"{name} band"})
    )


def _coverage(inside: dict[str, np.ndarray]) -> dict[str, float]:
    """From each replicate's share of covered values."""
    row: dict[str, float] = {}
    for key, values in inside.items():
        row |= {key: values.mean(), f"{key}_error": stats.sem(values)}
    return row


def _summary(replicates: xr.Dataset) -> pd.DataFrame:
    band = {key: replicates[key].values for key in PROBS}
    count = replicates.sizes["replicate"]
    # A share of dates varies less than one yes or no, but its law is skewed, so a t-test would
    # reject too often. Its variance is floored at a quarter of the binomial's instead.
    scores = [
        abs(band[key].mean() - prob)
        / max(stats.sem(band[key]), (prob * (1 - prob) / count / 4) ** 0.5)
        for key, prob in PROBS.items()
    ]
    rows = {
        replicates.attrs["band"]: _coverage(band)
        | {"p_value": min(1, 4 * stats.t.sf(max(scores), count - 1))}
    }
    for quantity, ranks in replicates["rank"].to_pandas().items():
        # The ranks show a bias, and their distances from the middle a wrong width.
        tests = (stats.kstest(values, "uniform").pvalue for values in (ranks, 2 * abs(ranks - 0.5)))
        inside = {
            key: 1.0 * (abs(ranks.to_numpy() - 0.5) < prob / 2) for key, prob in PROBS.items()
        }
        rows[quantity] = _coverage(inside) | {"p_value": min(1, 2 * min(tests))}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")


def calibrate(problem: Problem, count: int, runner: Runner) -> Calibration:
    problems = [problem.seeded(number) for number in range(count)]
    results = runner.stored(
        "Replicates", {p.name("replicate"): partial(replicate, p) for p in problems}
    )
    errors = [result.attrs["error"] for result in results if "error" in result.attrs]
    if count - len(errors) < 2:
        raise InputError(f"{problem.model.name}: its replicates cannot be fitted: {errors[0]}")
    fitted = [result.to_dataset() for result in results if "error" not in result.attrs]
    replicates, notes = xr.concat(fitted, "replicate"), []
    if errors:
        notes.append(
            f"{len(errors)} more could not be fitted, which may flatter the rest: {errors[0]}"
        )
    if slow := int((~(replicates["rhat"] <= USABLE_RHAT)).sum()):
        notes.append(
            f"{slow} fits had an R-hat above {USABLE_RHAT}. They are counted: try more --draws."
        )
    return Calibration(_summary(replicates), replicates, notes)
