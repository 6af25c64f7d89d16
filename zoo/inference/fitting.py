"""From a model's name and a panel to a finished fit."""

import json
import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.inference import paths, store
from zoo.inference.graph import BREAK_PLACE, OBSERVED, Graph
from zoo.inference.robust_errors import OUTLIER_TERMS
from zoo.inference.sampler import outliers, rivals, sampling
from zoo.inference.sampler.diagnostics import MIN_ESS, diagnose
from zoo.inference.sampler.memory import check_memory
from zoo.inference.sampler.progress import Progress
from zoo.inference.store import with_parameters
from zoo.models import identification
from zoo.models.base import Model
from zoo.models.options import option_values
from zoo.support.errors import InputError

FEWEST_ADMITTED = 10


def _choose_draws(
    posterior: paths.Posterior, admitted: np.ndarray, wanted: int
) -> tuple[np.ndarray, list[str]]:
    """Evenly spaced draws among those that meet the model's condition, and a note on that."""
    condition, notes = posterior.graph.model.condition, []
    if condition:
        found = f"{len(admitted)} of {len(posterior.numbers)} draws are {condition}"
        if len(admitted) < FEWEST_ADMITTED:
            admitted = posterior.numbers
            notes = [f"Only {found}, too few for a band, so the bands are NOT conditioned on it."]
        else:
            notes = [f"{found}. Bands and forecasts use only those; parameters and LOO use all."]
            if len(admitted) < min(wanted, MIN_ESS):
                notes[0] += " So few make rough bands: raise --draws."
    return paths.evenly_spaced(admitted, wanted), notes


def check_identified(model: Model) -> None:
    if model.total.notnull().any() and not model.total.where(model.identified()).count():
        reasons = "; ".join(identification.in_words(model.lacking()))
        raise InputError(
            f"{model.panel.source}: {model.name} cannot split the spread on any date, as there is "
            f"{reasons}. Give these series on the same dates."
        )


def fit(graph: Graph, settings: sampling.Settings, progress: Progress) -> xr.DataTree:
    """Sample, draw the paths, and gather everything that the fit file holds."""
    model = graph.model
    if not graph.sampled:
        raise InputError("every parameter's prior is Fixed, so nothing can be sampled. Free one.")
    check_identified(model)
    check_memory(graph, settings)
    cells = int(model.observed.count())
    label = "simulated " if model.panel.simulated else ""
    progress.say(
        f"{model.name}: {cells} {label}values in {model.observed.sizes['series']} series on "
        f"{len(model.panel.dates)} dates, seed {settings.seed}."
    )
    for note in model.notes + identification.note(model.lacking()):
        progress.say(f"Note: {note}")
    progress.say("Compiling (slow only the first time)...")

    started = time.perf_counter()
    sampled = sampling.sample(graph, settings, progress)
    sampled.seconds["compile_and_sample"] = time.perf_counter() - started
    bare = xr.DataTree.from_dict({"posterior": sampled.draws, "sample_stats": sampled.statistics})
    with store.rescuing(bare, model.name):
        return finish(graph, settings, sampled, progress)


def finish(
    graph: Graph, settings: sampling.Settings, sampled: sampling.Sampled, progress: Progress
) -> xr.DataTree:
    """All that follows the sampling: paths, pointwise terms, the verdict and the records."""
    model, (draws, statistics, search, seconds) = graph.model, sampled
    started = time.perf_counter()
    posterior = paths.Posterior(graph, draws, settings.seed, settings.cores, progress)
    one_step, leave_one_out, admitted = posterior.survey()
    numbers, conditioning = _choose_draws(posterior, admitted, settings.paths)
    drawn = posterior.paths(numbers)
    joint = with_parameters(drawn, draws)
    components, found = paths.components(model, joint), rivals.Rivals()
    if search:
        of_chain = drawn["of_chain"].values
        found = rivals.assess(
            search, settings.chains, components, of_chain, settings.seed, settings.cores
        )
        if BREAK_PLACE in draws:
            found = rivals.with_dates(found, search, draws[BREAK_PLACE].values)
    findings = found.notes + conditioning + outliers.notes(posterior) + model.findings(joint)
    lacking = model.lacking()
    constants = model.panel.to_xarray().rename(series="column").to_dataset()
    constants[store.FIRST_STATE] = posterior.first_state_prior()
    if model.outlier_terms is not None:
        constants[OUTLIER_TERMS] = model.outlier_terms
    for note in findings:
        progress.say(f"Note: {note}")
    tree = xr.DataTree.from_dict(
        {
            "posterior": draws,
            "sample_stats": statistics,
            "log_likelihood": xr.Dataset({OBSERVED: leave_one_out}),
            "one_step_log_likelihood": xr.Dataset({OBSERVED: one_step}),
            "observed_data": xr.Dataset({OBSERVED: model.observed}),
            "constant_data": constants,
            "paths": drawn,
            "components": components.assign(lacking=lacking),
        }
    )
    diagnostics = replace(diagnose(tree, model.tolerated_divergences), **found.verdict)
    seconds["rest"] = time.perf_counter() - started
    records: Mapping[str, Any] = {
        "options": option_values(model.options),
        "settings": asdict(settings),
        "distortions": model.distortions,
        "notes": model.notes + identification.note(lacking) + findings,
        "diagnostics": asdict(diagnostics),
        "versions": store.package_versions(),
        "seconds": seconds,
    }
    tree.attrs = {
        "zoo_format": store.FORMAT_VERSION,
        "model": model.name,
        "spread": model.spread,
        "source": model.panel.source,
        "simulated": int(model.panel.simulated),
        "seed": settings.seed,
        "priors": graph.priors.to_toml(),
        **{key: json.dumps(record) for key, record in records.items()},
    }
    return tree
