"""Run a study: fit each model unless that is already done, compare them, and write the tables."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from zoo.api import briefing, modelling, robustness
from zoo.api.briefing import Briefing, briefing_of
from zoo.api.chapters import Chapter, chapter_of, discreet
from zoo.api.comparing import compare, joint_labels
from zoo.api.conclusions import Conclusion, conclude, lead_of
from zoo.api.export import save_table
from zoo.api.reporting import write_page
from zoo.api.result import Fit, doubts_of, in_words
from zoo.api.results_folder import Results, locked
from zoo.api.study_plan import (
    Failure,
    Job,
    Plan,
    attempt,
    failures,
    nothing_fitted,
    plan_of,
    question_of,
)
from zoo.evaluation.comparable import comparable_groups
from zoo.inference import store
from zoo.inference.sampler.checkpoint import until_saved
from zoo.inference.sampler.progress import Progress
from zoo.inference.tasks.runner import Runner, runner_of
from zoo.io.simulated import label_path, write_panel
from zoo.io.study.study_file import Study, load_study
from zoo.io.study.study_panel import build_panel
from zoo.models import registry
from zoo.models.base import Model
from zoo.summaries.bands import labelled
from zoo.support.cores import available_cores
from zoo.support.errors import InputError, VerdictWarning, ZooWarning
from zoo.support.files import PathLike, without_folders, write_text
from zoo.support.release import release_hash

PANEL, COMPARISON, REPORT = "study-panel.csv", "comparison.csv", "report.html"
_TABLES = ("bands", "shares", "variance", "events", "periods", "parameters")


class Outcome(NamedTuple):
    """`errors` says why any fit failed."""

    fits: dict[str, Fit]
    conclusions: list[Conclusion]
    errors: dict[str, str]


def _finished(results: Results, job: Job, fingerprint: str) -> Fit | None:
    """From an earlier run, or from one that was stopped."""
    published, aside = (folder / f"{job.name}.nc" for folder in (results.folder, results.work))
    if fit := _of_inputs(published, fingerprint):
        if aside != published:
            aside.unlink(missing_ok=True)
    else:
        results.outdated.add(job.name)
        fit = _of_inputs(aside, fingerprint)
    if fit and fit.options != job.options:
        fit = fit.with_options(job.options)
        fit.save(aside)
    return fit


def _of_inputs(path: Path, fingerprint: str) -> Fit | None:
    try:
        fit = modelling.load(path)
    except InputError:
        return None
    return fit if fit.tree.attrs.get("study_inputs") == fingerprint else None


def _sample(job: Job, model_class: type[Model], progress: bool) -> xr.DataTree:
    # Another process may not know a user's own model, or know it as it was before an edit.
    if job.model not in registry.names() or registry.model_class(job.model) is not model_class:
        registry.register(model_class)
    chosen = {"priors": job.priors, "options": job.options, **job.sampler}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ZooWarning)  # `run` warns, for kept fits too
        fit = modelling.fit(job.model, job.panel, **chosen, trust_units=True, progress=progress)
    return fit.tree


def _fits(
    plan: Plan, results: Results, progress: bool, scheduler: str | None
) -> Iterator[tuple[str, Fit | Failure]]:
    """Those that are already finished, and then the others as they finish, each saved."""
    from zoo.inference.sampler.defaults import Settings

    # A fit's chains already fill that many cores.
    cores = min(job.sampler.get("cores", available_cores()) for job in plan.jobs)
    runner = Runner(Progress(progress), cores // Settings.chains, scheduler)
    calls, release = {}, release_hash()
    fingerprints = {job.name: job.fingerprint() for job in plan.jobs}
    for job in plan.jobs:
        if fit := _finished(results, job, fingerprints[job.name]):
            path = results.folder / f"{job.name}.nc"
            runner.progress.say(f"{job.name}: its inputs have not changed, so {path} is kept.")
            yield job.name, fit
        else:
            shown = progress and runner.workers <= 1
            call = partial(_sample, job, registry.model_class(job.model), shown)
            calls[job.name] = partial(attempt, call, plan.keep_going)
    sampled = runner.results(calls)
    for _ in calls:
        with until_saved():
            name, found = next(sampled)
            if not isinstance(found, Failure):
                if release_hash() == release:  # or else nobody knows which code made this fit
                    found.attrs["study_inputs"] = fingerprints[name]
                with store.rescuing(found, name):
                    store.save(found, results.work / f"{name}.nc")
        if isinstance(found, Failure):
            runner.progress.say(f"{name} could not be fitted: {found.why}")
            yield name, found
        else:
            runner.progress.say(f"Wrote {results.work / name}.nc.")
            yield name, Fit(found)
    next(sampled, None)  # which lets its workers go


def _write_tables(name: str, fit: Fit, study: Study, folder: Path) -> None:
    import matplotlib.pyplot as plt

    from zoo.report import plots

    summaries = {"bands": fit.decompose(), "shares": fit.shares(), "variance": fit.variance()}
    if study.events:
        summaries["events"] = fit.events(study.events)
    if study.periods:
        summaries["periods"] = fit.periods(study.periods)
    for kind, summary in summaries.items():
        save_table(summary, folder / f"{name}-{kind}.csv")
    save_table(fit.summary(), folder / f"{name}-parameters.csv")
    write_text(
        folder / f"{name}-notes.txt",
        "\n".join([in_words(fit), str(fit.diagnostics), *fit.notes, ""]),
    )
    path = folder / f"{name}-bands.png"
    try:
        plots.save(figure := fit.plot_bands(events=study.events, periods=study.periods), path)
    except Exception as error:  # the fit and its answer are sound all the same
        warnings.warn(f"{path} could not be drawn: {error}", ZooWarning, stacklevel=2)
    else:
        plt.close(figure)


def _compare(fits: dict[str, Fit]) -> pd.DataFrame:
    """LOO within each `group` of fits that observe the same cells. Empty if there is none.

    It is made again after every fit, so it takes no refits.
    """
    groups = comparable_groups({name: fit.tree for name, fit in fits.items()})
    alike = [{name: fits[name] for name in group} for group in groups if len(group) > 1]
    compared = [compare(group, refits=0, evidence=False) for group in alike]
    numbered = [table.assign(group=i) for i, table in enumerate(compared, 1)]
    return labelled(pd.concat(numbered), joint_labels(fits)) if numbered else pd.DataFrame()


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
    return run_study(study, out, data, scheduler, progress).fits


def run_study(
    study: PathLike, out: PathLike, data: PathLike | None, scheduler: str | None, progress: bool
) -> Outcome:
    """`run`, with what the fits conclude."""
    loaded, folder = load_study(study, data), Path(out)
    with locked(folder):
        results = results_of(loaded, folder)
        plan = plan_of(loaded, build_panel(loaded))
        results.begin()
        *_, outcome = outcomes(plan, results, progress, scheduler)
        Report(plan, results.work, progress, scheduler).finish(outcome)
        results.publish()
    return outcome


def _files_of(fit: str) -> list[str]:
    return [f"{fit}-{kind}" for kind in (*(f"{t}.csv" for t in _TABLES), "notes.txt", "bands.png")]


def results_of(study: Study, folder: Path, more: Sequence[str] = ()) -> Results:
    """`more` names further files of the run."""
    fits = [fit.name for fit in study.fits]
    names = [PANEL, label_path(PANEL).name, *(name for fit in fits for name in _files_of(fit))]
    names += [*robustness.FILES, briefing.PAGE, briefing.WORKBOOK]
    return Results.checked(folder, [*names, COMPARISON, *more, REPORT], fits, study.inputs)


def outcomes(
    plan: Plan, results: Results, progress: bool, scheduler: str | None
) -> Iterator[Outcome]:
    """Fit in the plan's order. After each fit, write its tables and yield all that is known."""
    study, folder, done, errors = plan.study, results.work, dict[str, Fit](), dict(plan.errors)
    if folder != results.folder:
        Progress(progress).say(
            f"The earlier results stay until the new ones in {folder} are whole."
        )
    for name in errors:
        results.outdated.add(name)
        (folder / f"{name}.nc").unlink(missing_ok=True)  # a stopped run's, of other inputs
    for name, fit in _fits(plan, results, progress, scheduler):
        if isinstance(fit, Failure):
            errors[name] = fit.why
            (folder / f"{name}.nc").unlink(missing_ok=True)
        elif failure := attempt(partial(_write_tables, name, fit, study, folder), plan.keep_going):
            errors[name] = failure.why
            for file in _files_of(name):
                (folder / file).unlink(missing_ok=True)
        else:
            if not done:
                write_panel(folder / PANEL, plan.panel)
            done[name] = fit
            if doubts := doubts_of(fit):
                warnings.warn(f"{name}: {doubts}", VerdictWarning, stacklevel=3)
        if fits := {own.name: done[own.name] for own in study.fits if own.name in done}:
            told = {name: without_folders(why, study.inputs) for name, why in errors.items()}
            yield Outcome(fits, conclude(fits, tenor=study.tenor), told)
    if not done:
        raise nothing_fitted(study, errors)


class Report:
    """The report and the comparison of a study. Each fit's chapter is made once."""

    def __init__(
        self, plan: Plan, folder: Path, progress: bool, scheduler: str | None = None
    ) -> None:
        self.study, self.folder, self.progress = plan.study, folder, Progress(progress)
        self.chapters: dict[str, Chapter] = {}
        cores = min(job.sampler.get("cores", available_cores()) for job in plan.jobs)
        self.runner = runner_of(progress, scheduler, cores)

    def finish(self, outcome: Outcome, remarks: Sequence[str] = ()) -> Briefing:
        """With the refits under other choices, once every fit is done."""
        return self.write(outcome, remarks, self.study.briefing.minutes)

    def write(self, outcome: Outcome, remarks: Sequence[str] = (), minutes: float = 0) -> Briefing:
        fits, study = outcome.fits, self.study
        if len(table := _compare(fits)):
            save_table(table, self.folder / COMPARISON)
        if alone := [name for name in fits if name not in table.index and len(fits) > 1]:
            self.progress.say(
                f"Not compared, as no other fit has the same series: {', '.join(alone)}."
            )
        for name in (name for name in fits if name not in self.chapters):
            self.progress.say(f"Report: {name}...")
            events = study.events or None
            self.chapters[name] = chapter_of(
                name, fits[name], events, tenor=study.tenor, periods=study.periods
            )
        chapters, said = [self.chapters[name] for name in fits], failures(outcome.errors)
        said += [
            without_folders(remark, study.inputs) for remark in discreet(remarks, [*fits.values()])
        ]
        lead, question = lead_of(outcome.conclusions), question_of(study)
        asked = question.periods, question.tenor, question.prob
        if varied := robustness.among(fits, lead, *asked, minutes, self.runner):
            varied.save(self.folder)
        brief = briefing_of(fits[lead], question, varied)
        brief.save(self.folder / briefing.PAGE, self.folder / briefing.WORKBOOK)
        write_page(self.folder / REPORT, brief, varied, chapters, outcome.conclusions, said)
        return brief
