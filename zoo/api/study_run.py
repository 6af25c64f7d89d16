"""Run a study: fit each model unless that is already done, compare them, and write the tables."""

import json
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from zoo.api import modelling
from zoo.api.conclusions import Conclusion
from zoo.api.export import save_table, write_report
from zoo.api.result import Fit
from zoo.api.validation import compare, labels_of
from zoo.evaluation.comparison import comparable_groups
from zoo.inference import store
from zoo.inference.priors import Priors, load_priors, override
from zoo.inference.sampler.progress import Progress
from zoo.inference.tasks.runner import Runner
from zoo.io.panel import Panel
from zoo.io.simulated import write_panel
from zoo.io.study.study_file import FitPlan, Study, load_study
from zoo.io.study.study_panel import build_panel
from zoo.models import registry
from zoo.models.base import Model
from zoo.models.options import option_values, output_options, parse_options
from zoo.summaries import tables
from zoo.summaries.bands import labelled
from zoo.support.cores import available_cores
from zoo.support.errors import InputError, VerdictWarning, ZooWarning, unknown
from zoo.support.files import PathLike, check_writable, read_toml, write_text
from zoo.support.release import release_hash

PANEL, COMPARISON, REPORT = "study-panel.csv", "comparison.csv", "report.html"
_TABLES = ("bands", "shares", "variance", "events", "parameters")

type _Errors = dict[str, str] | None
"""Why each fit failed, or None where the first failure ends the run."""


class Outcome(NamedTuple):
    fits: dict[str, Fit]
    conclusions: list[Conclusion]
    errors: dict[str, str]
    remarks: list[str]


@contextmanager
def _noting(errors: _Errors, name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if errors is None:
            raise
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        errors[name] = textwrap.shorten(f"{kind}{error}", 400)


@dataclass(frozen=True)
class _Job:
    name: str
    model: str
    options: dict[str, Any]
    priors: Priors
    sampler: dict[str, Any]

    def fingerprint(self, panel: Panel) -> str:
        """Of all that the posterior and its draws depend on."""
        from zoo.inference.tasks.fingerprint import of_results

        kind = registry.model_class(self.model)
        late = output_options(kind.Options)
        options = {key: value for key, value in self.options.items() if key not in late}
        model = kind(panel, parse_options(kind.Options, options, self.model))
        inputs = [
            release_hash(),
            of_results(model, self.priors),
            self.model,
            options,
            {key: value for key, value in self.sampler.items() if key != "cores"},
            panel.simulated,
            sha256(panel.to_csv().encode()).hexdigest(),
        ]
        return sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()


def _shared_priors(study: Study) -> tuple[Any, str]:
    """Tables, a preset's name or None, and their place for messages."""
    given = study.fits[0].shared_priors
    return (read_toml(given), str(given)) if isinstance(given, Path) else (given, "[priors]")


def _job(plan: FitPlan, shared: Any, place: str) -> _Job:
    """The model takes those of the shared options and priors that it has."""
    options_class, priors = registry.model_class(plan.model).Options, load_priors(plan.model)
    own = {key.lower() for key in option_values(options_class())}
    options = {key: value for key, value in plan.shared_options.items() if key.lower() in own}
    if isinstance(shared, dict):
        shared = {name: table for name, table in shared.items() if name in priors}
    priors = override(plan.model, override(plan.model, priors, shared, place), plan.priors)
    parsed = parse_options(options_class, options | plan.options, plan.model)
    return _Job(plan.name, plan.model, option_values(parsed), priors, plan.sampler)


def _jobs(study: Study, panel: Panel, errors: _Errors = None) -> list[_Job]:
    """Every fit is checked here, so that the last cannot fail after the first has taken an hour."""
    from zoo.inference.fitting import check_identified
    from zoo.inference.sampler.defaults import Settings

    if not study.fits:
        raise InputError(f'{study.path}: it lists no model. Add a line like models = ["afns3"].')
    jobs, (shared, place) = [], _shared_priors(study)
    for plan in study.fits:
        try:
            with _noting(errors, plan.name):
                job = _job(plan, shared, place)
                Settings(**job.sampler)
                graph = modelling.graph_of(
                    job.model, panel, job.priors, job.options, study.trust_units
                )
                check_identified(graph.model)
                jobs.append(job)
        except InputError as error:
            raise InputError(f"{study.path}, fit '{plan.name}': {error}") from None
    options = sorted({key for job in jobs for key in job.options})
    for name in study.fits[0].shared_options:
        if name.lower() not in map(str.lower, options):
            raise unknown("option", name, options, str(study.path))
    priors = sorted({key for job in jobs for key in job.priors})
    for name in shared if isinstance(shared, dict) else ():
        if name not in (*priors, "model"):
            raise unknown("prior", name, priors, str(study.path))
    for name, window in study.events.items():
        try:
            tables.positions(panel.dates, name, window)
        except InputError as error:
            raise InputError(f"{study.path}, {error}") from None
    return jobs


def _finished(path: Path, job: _Job, fingerprint: str) -> Fit | None:
    try:
        fit = modelling.load(path)
    except InputError:
        return None
    if fit.tree.attrs.get("study_inputs") != fingerprint:
        return None
    if fit.options != job.options:
        fit = fit.with_options(job.options)
        fit.save(path)
    return fit


def _sample(job: _Job, panel: Panel, model_class: type[Model], progress: bool) -> xr.DataTree:
    # Another process may not know a user's own model, or know it as it was before an edit.
    if job.model not in registry.names() or registry.model_class(job.model) is not model_class:
        registry.register(model_class)
    chosen = {"priors": job.priors, "options": job.options, **job.sampler}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ZooWarning)  # `run` warns, for kept fits too
        return modelling.fit(job.model, panel, **chosen, trust_units=True, progress=progress).tree


def _or_its_error(sample: Callable[[], xr.DataTree]) -> xr.DataTree:
    """An exception would stop the other processes' fits too."""
    errors: dict[str, str] = {}
    with _noting(errors, "error"):
        return sample()
    return xr.DataTree(xr.Dataset(attrs=errors))


def _fits(
    jobs: list[_Job],
    panel: Panel,
    folder: Path,
    progress: bool,
    scheduler: str | None,
    errors: _Errors = None,
) -> Iterator[tuple[str, Fit]]:
    """Those that are already finished, and then the others as they finish, each saved."""
    from zoo.inference.sampler.defaults import Settings

    # A fit's chains already fill that many cores.
    runner = Runner(Progress(progress), available_cores() // Settings.chains, scheduler)
    calls, release = {}, release_hash()
    fingerprints = {job.name: job.fingerprint(panel) for job in jobs}
    for job in jobs:
        if fit := _finished(path := folder / f"{job.name}.nc", job, fingerprints[job.name]):
            runner.progress.say(f"{job.name}: its inputs have not changed, so {path} is kept.")
            yield job.name, fit
        else:
            shown = progress and runner.workers <= 1
            call = partial(_sample, job, panel, registry.model_class(job.model), shown)
            calls[job.name] = call if errors is None else partial(_or_its_error, call)
    for name, tree in runner.results(calls):
        if errors is not None and "error" in tree.attrs:
            errors[name] = tree.attrs["error"]
            runner.progress.say(f"{name} could not be fitted: {errors[name]}")
            if (path := folder / f"{name}.nc").exists():  # it is of other inputs
                path.replace(folder / f"{name}.previous.nc")
            continue
        if release_hash() == release:  # or else nobody knows which code made this fit
            tree.attrs["study_inputs"] = fingerprints[name]
        with store.rescuing(tree, name):
            if (path := folder / f"{name}.nc").exists():
                path.replace(folder / f"{name}.previous.nc")
            (fit := Fit(tree)).save(path)
        runner.progress.say(f"Wrote {path}.")
        yield name, fit


def _write_tables(name: str, fit: Fit, study: Study, folder: Path) -> None:
    import matplotlib.pyplot as plt

    from zoo.report import plots

    summaries = {"bands": fit.decompose(), "shares": fit.shares(), "variance": fit.variance()}
    if study.events:
        summaries["events"] = fit.events(study.events)
    else:
        (folder / f"{name}-events.csv").unlink(missing_ok=True)  # it would describe an older fit
    for kind, summary in summaries.items():
        save_table(summary, folder / f"{name}-{kind}.csv")
    save_table(fit.summary(), folder / f"{name}-parameters.csv")
    write_text(
        folder / f"{name}-notes.txt",
        "\n".join([fit._in_words(), str(fit.diagnostics), *fit.notes, ""]),
    )
    plots.save(figure := fit.plot_bands(), folder / f"{name}-bands.png")
    plt.close(figure)


def _compare(fits: dict[str, Fit]) -> pd.DataFrame:
    """LOO within each `group` of fits that observe the same cells. Empty if there is none."""
    groups = comparable_groups({name: fit.tree for name, fit in fits.items()})
    compared = [compare({name: fits[name] for name in g}) for g in groups if len(g) > 1]
    numbered = [table.assign(group=i) for i, table in enumerate(compared, 1)]
    return labelled(pd.concat(numbered), labels_of(fits)) if numbered else pd.DataFrame()


def run(
    study: PathLike,
    out: PathLike,
    *,
    data: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> dict[str, Fit]:
    """Fit every model of a study file, and write the fits, tables, figures and report into `out`.

    `study` may name a bundled study. Data files are looked for in `data`, or else beside the study
    file. A fit in `out` whose inputs and code have not changed is kept, so an interrupted run
    resumes. `scheduler` is the address of a Dask cluster to fit on.
    """
    return carry_out(study, out, data=data, scheduler=scheduler, progress=progress).fits


def carry_out(
    study: PathLike,
    out: PathLike,
    *,
    data: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    keep_going: bool = False,
    remarks: Sequence[str] = (),
) -> Outcome:
    """`run`, with what the report concludes. With `keep_going`, a fit's error is a remark."""
    plan, folder = load_study(study, data), Path(out)
    check_writable(folder / PANEL)
    own = [
        PANEL,
        COMPARISON,
        *(f"{f.name}-{kind}.csv" for f in plan.fits for kind in _TABLES),
    ]
    for file in (file for entry in plan.series for file in entry.files):
        if file.resolve() in {(folder / name).resolve() for name in own}:
            raise InputError(f"{file}: the study would overwrite this input. Use another --out.")
    panel = build_panel(plan)
    errors: _Errors = {} if keep_going else None
    jobs = _jobs(plan, panel, errors)
    write_panel(folder / PANEL, panel)
    for stale in (COMPARISON, REPORT):
        (folder / stale).unlink(missing_ok=True)
    done = {}
    for name, fit in _fits(jobs, panel, folder, progress, scheduler, errors):
        if doubts := fit._doubts():
            warnings.warn(f"{name}: {doubts}", VerdictWarning, stacklevel=3)
        with _noting(errors, name):
            _write_tables(name, fit, plan, folder)
            done[name] = fit
    fits, errors = {job.name: done[job.name] for job in jobs if job.name in done}, errors or {}
    for name in errors:
        for kind in (*(f"{kind}.csv" for kind in _TABLES), "notes.txt", "bands.png"):
            (folder / f"{name}-{kind}").unlink(missing_ok=True)  # it would describe an older fit
    failures = [f"{name} gave no result: {error}" for name, error in errors.items()]
    if not fits:
        raise InputError(f"{plan.path}: no model could be fitted. {' '.join(failures)}")
    said = [*failures, *remarks]
    if len(table := _compare(fits)):
        save_table(table, folder / COMPARISON)
    if alone := [name for name in fits if name not in table.index and len(fits) > 1]:
        Progress(progress).say(
            f"Not compared, as no other fit has the same series: {', '.join(alone)}."
        )
    chosen: dict[str, Any] = {"title": plan.title or None, "events": plan.events or None}
    conclusions = write_report(fits, folder / REPORT, **chosen, remarks=said, progress=progress)
    return Outcome(fits, conclusions, errors, said)
