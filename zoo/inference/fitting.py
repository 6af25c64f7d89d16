"""From a model's name and a panel to a finished fit."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from hashlib import sha256
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from zoo.inference import claims, paths, store
from zoo.inference.contents import with_parameters
from zoo.inference.graph import BREAK_PLACE, OBSERVED, Graph
from zoo.inference.restoring import diagnostics_of
from zoo.inference.robust_errors import OUTLIER_TERMS
from zoo.inference.sampler import outliers, sampling
from zoo.inference.sampler.checkpoint import Checkpoint
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.diagnostics import (
    MIN_ESS,
    MODE,
    Mixing,
    diagnose,
    mixing,
    of_trajectories,
)
from zoo.inference.sampler.kernel import Drawn
from zoo.inference.sampler.memory import check_memory
from zoo.inference.sampler.modes import rivals
from zoo.inference.sampler.modes.finding import find_modes
from zoo.inference.sampler.modes.mixture import mixed
from zoo.inference.sampler.progress import Progress
from zoo.inference.sampler.stopping import FULL, Goal
from zoo.inference.tasks import fingerprint
from zoo.inference.upgrade import FORMAT_VERSION
from zoo.models import identification
from zoo.models.base import Model, changed
from zoo.models.options import option_values
from zoo.models.stress import stressed_dates
from zoo.support import packing
from zoo.support.compile_cache import naming_faults
from zoo.support.errors import InputError
from zoo.support.release import release_hash

FEWEST_ADMITTED = 10
_SECOND_SEARCHES = 4


def _choose_draws(
    posterior: paths.Posterior, admitted: np.ndarray, wanted: int, modes: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Evenly spaced draws among those that meet the model's condition, and a note on that.
    `modes` has every draw's, and each mode keeps its share."""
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
    by_mode = admitted[np.argsort(modes[admitted], kind="stable")]
    return np.sort(paths.evenly_spaced(by_mode, wanted)), notes


def check_identified(model: Model) -> None:
    if model.total.notnull().any() and not model.total.where(model.identified()).count():
        reasons = "; ".join(identification.in_words(model.lacking()))
        raise InputError(
            f"{model.panel.source}: {model.name} cannot split the spread on any date, as there is "
            f"{reasons}. Give dates on which none of these is lacking."
        )


def _checkpoint(
    graph: Graph, settings: Settings, any_seed: bool, is_warm: bool, goal: Goal
) -> Checkpoint:
    # The outliers are settled in the run, and are part of its state.
    model = changed(graph.model, outlier_terms=None)

    def name() -> str:
        own = replace(settings, cores=1, seed=0 if any_seed else settings.seed)
        posterior = fingerprint.of_posterior(model, graph.priors)
        return sha256(
            repr([release_hash(), posterior, own, any_seed, is_warm, goal]).encode()
        ).hexdigest()

    return Checkpoint(name)


def _add_second_reading(
    tree: xr.DataTree, graph: Graph, settings: Settings, progress: Progress
) -> None:
    """Its parts on the stressed dates, at its posterior's peak."""
    other, is_stressed = graph.model.second_reading(), stressed_dates(graph.model.total)
    if other is None or not is_stressed.any():
        return
    started = time.perf_counter()
    with progress.waiting("Reading the stressed dates a second way..."), threadpool_limits(1):
        density, quiet = Density(Graph(other, graph.priors)), Progress(False)
        best = find_modes(density, _SECOND_SEARCHES, settings.seed, settings.cores, quiet).best
        density = density.with_data_of(density.graph)
        parts = rivals.parts_at_peaks(density, [best], settings.seed, settings.cores)
    parts = parts.squeeze("mode", drop=True).where(other.by_date(is_stressed))
    tree["components"][claims.SECOND_READING] = parts
    seconds = json.loads(tree.attrs["seconds"])
    tree.attrs["seconds"] = json.dumps(seconds | {"second_reading": time.perf_counter() - started})


def fit(
    graph: Graph,
    settings: Settings,
    progress: Progress,
    *,
    any_seed: bool = False,
    earlier: np.ndarray | None = None,
    density: Density | None = None,
    goal: Goal = FULL,
) -> xr.DataTree:
    """Sample, draw the paths, and gather everything that the fit file holds.

    A like fit that was killed is resumed: with `any_seed`, whatever its seed was.
    `earlier` is as for `search.search`, and `density` is the graph's, if that has been made.
    """
    if not graph.sampled:
        raise InputError("every parameter's prior is Fixed, so nothing can be sampled. Free one.")
    check_identified(graph.model)
    check_memory(graph, settings)
    is_warm = earlier is not None
    with naming_faults(), _checkpoint(graph, settings, any_seed, is_warm, goal) as checkpoint:
        return _fit(graph, settings, progress, earlier, density, checkpoint, goal)


def _fit(
    graph: Graph,
    settings: Settings,
    progress: Progress,
    earlier: np.ndarray | None,
    density: Density | None,
    checkpoint: Checkpoint,
    goal: Goal,
) -> xr.DataTree:
    model = graph.model
    finished = checkpoint.load() or {"seed": settings.seed}
    settings = replace(settings, seed=finished["seed"])
    cells = int(model.observed.count())
    label = "simulated " if model.panel.simulated else ""
    progress.say(
        f"{model.name}: {cells} {label}values in {model.observed.sizes['series']} series on "
        f"{len(model.panel.dates)} dates, seed {settings.seed}."
    )
    progress.note(model.notes + identification.note(model.lacking()))
    if len(finished) > 1:
        done = sum(own.length for own in finished.values() if isinstance(own, Drawn))
        progress.say(f"Resuming a fit that stopped after {done} draws a chain.")
    started = time.perf_counter()
    with progress.waiting("Compiling (slow only the first time)..."):
        density, keep = density or Density(graph), partial(checkpoint.keep, finished)
    seconds = {"compile": time.perf_counter() - started}
    job = sampling.Job(density, settings, progress, goal, earlier, finished, keep, seconds)

    sampled = sampling.sample(job)
    while True:
        tree, findings = _assembled(job, sampled)
        shortfall = diagnostics_of(tree).parts_shortfall
        has_given_up = any(mode.gave_up for mode in sampled.mixture.modes)
        if shortfall <= 1 or has_given_up or not settings.in_rounds:
            break
        progress.say("The parts need more draws.")
        sampled = sampling.extended(job, sampled, shortfall)
    with store.rescuing(tree, model.name):
        _add_second_reading(tree, graph, settings, progress)
    progress.note(findings)
    return tree


def _assembled(job: sampling.Job, sampled: sampling.Sampled) -> tuple[xr.DataTree, list[str]]:
    """Also the notes that it adds, which wait until no further round can follow."""
    (found, mixture), graph, settings = sampled, job.density.graph, job.settings
    draws, statistics = mixed(mixture, settings)
    groups: dict[str, Any] = {"posterior": draws, "sample_stats": statistics}
    if (warm_up := mixture.modes[0].warm_up) is not None:
        groups["warmup_sample_stats"] = warm_up
        settings = replace(settings, target_accept=warm_up.attrs["target_accept"])
    for number, mode in enumerate(mixture.modes if found.regions else [], 1):
        groups[f"posterior_in_mode_{number}"] = mode.draws
        groups[f"sample_stats_in_mode_{number}"] = mode.statistics
        groups[f"warmup_sample_stats_in_mode_{number}"] = mode.warm_up
    stopped = [mode.gave_up for mode in mixture.modes if mode.gave_up]

    def of_search(fitted: xr.Dataset, drawn: xr.Dataset) -> rivals.Rivals:
        if not (search := found.search):
            return rivals.Rivals(mixture.verdict, stopped)
        if found.regions:
            modes = statistics[MODE].values[drawn["of_chain"], drawn["of_draw"]]
            sampled_in, origins = mixture.order, mixture.order[modes - 1]
        else:
            sampled_in = np.array(search.assign(settings.chains))
            origins = sampled_in[drawn["of_chain"].values]
        own = rivals.assess(job.density, search, sampled_in, fitted, origins, mixture, settings)
        if BREAK_PLACE in draws:
            own = rivals.with_dates(own, graph, search, draws[BREAK_PLACE].values)
        return rivals.Rivals(own.verdict | mixture.verdict, stopped + own.notes)

    seconds = job.seconds | {"compile_and_sample": sum(job.seconds.values())}
    with store.rescuing(xr.DataTree.from_dict(groups), graph.model.name):
        return _finished(graph, settings, groups, mixture.mixing, of_search, seconds, job.progress)


def finish(
    graph: Graph, settings: Settings, draws: xr.Dataset, statistics: xr.Dataset, progress: Progress
) -> xr.DataTree:
    """The fit of draws that were made elsewhere, with no search for modes."""
    groups = {"posterior": draws, "sample_stats": statistics}
    verdict = of_trajectories([statistics]) | {"search_confirmed": not graph.model.start_searches}
    tree, findings = _finished(
        graph, settings, groups, mixing(draws), lambda *_: rivals.Rivals(verdict), {}, progress
    )
    _add_second_reading(tree, graph, settings, progress)
    progress.note(findings)
    return tree


def _finished(
    graph: Graph,
    settings: Settings,
    groups: Mapping[str, Any],
    of_parameters: Mixing,
    of_sampler: Callable[[xr.Dataset, xr.Dataset], rivals.Rivals],
    seconds: dict[str, float],
    progress: Progress,
) -> tuple[xr.DataTree, list[str]]:
    """All that follows the sampling: paths, pointwise terms, the verdict and the records.
    `of_sampler` gives the sampler's share of the verdict, from the components and the paths."""
    model, draws, statistics = graph.model, groups["posterior"], groups["sample_stats"]
    settings = replace(settings, draws=draws.sizes["draw"])
    started = time.perf_counter()
    posterior = paths.Posterior(graph, draws, settings.seed, settings.cores, progress)
    one_step, leave_one_out, admitted = posterior.survey()
    modes = np.ravel(statistics.get(MODE, np.ones(len(posterior.numbers), int)))
    numbers, conditioning = _choose_draws(posterior, admitted, settings.paths, modes)
    drawn = posterior.paths(numbers)
    joint = with_parameters(drawn, draws)
    components = paths.components(model, joint)
    found = of_sampler(components, drawn)
    findings = [*found.notes, *conditioning, *outliers.notes(posterior), *model.findings(joint)]
    lacking = model.lacking()
    constants = model.panel.to_xarray().rename(series="column").to_dataset()
    constants[store.FIRST_STATE] = posterior.first_state_prior()
    if model.outlier_terms is not None:
        constants[OUTLIER_TERMS] = model.outlier_terms
    tree = xr.DataTree.from_dict(
        {
            **groups,
            "log_likelihood": xr.Dataset({OBSERVED: leave_one_out}),
            "one_step_log_likelihood": xr.Dataset({OBSERVED: one_step}),
            "observed_data": xr.Dataset({OBSERVED: model.observed}),
            "constant_data": constants,
            "paths": drawn,
            "components": components.assign(lacking=lacking),
        }
    )
    packing.round_large(tree)
    tolerated = model.tolerated_divergences
    diagnostics = diagnose(tree, of_parameters, tolerated_divergences=tolerated, **found.verdict)
    seconds["rest"] = time.perf_counter() - started
    records: Mapping[str, Any] = {
        "options": option_values(model.options),
        "settings": asdict(settings),
        "distortions": model.distortions,
        "unidentified_parts": model.unidentified_parts(joint),
        "notes": model.notes + identification.note(lacking) + findings,
        "diagnostics": asdict(diagnostics),
        "versions": store.package_versions(),
        "seconds": seconds,
        "band_tests": {},
        "data_doubts": model.panel.doubts,
    }
    tree.attrs = {
        "zoo_format": FORMAT_VERSION,
        "model": model.name,
        "spread": model.spread,
        "base_period": model.base_period,
        "source": model.panel.source,
        "market": model.panel.market,
        "simulated": int(model.panel.simulated),
        "chooses_by_name": int(model.panel.chooses_by_name),
        "seed": settings.seed,
        "priors": graph.priors.to_toml(),
        **{key: json.dumps(record) for key, record in records.items()},
    }
    claims.record(tree, model)
    return tree, findings
