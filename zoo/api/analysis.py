"""From data files to an answer: draft a study of every model that they support, and run it."""

import os
import tempfile
import tomllib
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from zoo.api import duration, study_plan, study_run
from zoo.api.briefing import Briefing
from zoo.api.comparing import joint_labels
from zoo.api.conclusions import Conclusion, in_brief
from zoo.api.drafting import Draft, draft_study, on_columns, on_spreads
from zoo.api.export import save_table
from zoo.api.result import Fit
from zoo.api.results_folder import Results, locked
from zoo.api.robustness import check_minutes
from zoo.evaluation.robustness.variants import as_in_the_paper
from zoo.inference.sampler.progress import Progress
from zoo.io.guessing.guess import Guess
from zoo.io.guessing.guesses import guess_series
from zoo.io.panel import Panel
from zoo.io.periods import Periods, When, spans_of, window
from zoo.io.read import Data, read
from zoo.io.readers.hints import Hints
from zoo.io.readers.read_file import Reader, read_described
from zoo.io.simulated import label_path, write_panel
from zoo.io.study.draft import path_from, toml_lines
from zoo.io.study.study_file import study_of
from zoo.io.study.study_panel import build_panel
from zoo.models import registry
from zoo.summaries import benchmark
from zoo.summaries.bands import labelled
from zoo.summaries.readings import NO
from zoo.support.errors import InputError, ZooWarning
from zoo.support.files import PathLike, read_text, write_text
from zoo.support.guard import check_outputs
from zoo.support.spelling import spelled

STUDY, DATA, ANSWER, READINGS = "study.toml", "analysed-data.csv", "answer.txt", "answer.csv"
SEED = 1
"""By default, so that the same command resumes."""
MINUTES = 6
"""By default, for the refits under other choices, if there are periods."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """What `zoo.analyse` found. `str()` gives the answer in brief, or before fitting the plan.

    `models` are those that the data support, and `lacking` says what each other one lacks. They
    are expected to take `seconds`. `benchmark` is what the data say without a model, and `remarks`
    are on the columns and the models. `fits` holds those that were fitted, and `errors` says why
    any other was not. `study` is the file that repeats it all. With periods, the answer in brief is
    the text of the `briefing`.
    """

    study: Path
    models: list[str]
    lacking: dict[str, str]
    benchmark: list[str]
    remarks: list[str]
    _plan: study_plan.Plan = field(repr=False)
    _text: str = field(repr=False)
    _data: Panel | None = field(repr=False)
    """What was given in memory, which a study can only name as a file."""
    _results: Results = field(repr=False)
    _for_report: list[str] = field(repr=False)
    """The remarks, without the spreads' ranges and the columns that are left out."""
    _seconds: Callable[[], dict[str, float]] = field(repr=False)
    """By model. It is measured on first use, since that compiles each."""
    fits: dict[str, Fit] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    conclusions: list[Conclusion] = field(default_factory=list)
    briefing: Briefing | None = None

    @property
    def seconds(self) -> float:
        return sum(self._seconds().values())

    @property
    def trust(self) -> str:
        """Of the whole sample's answer: `no` if every headline is withheld."""
        return in_brief(self.conclusions).trust if self.conclusions else NO

    @property
    def _answer_on_periods(self) -> Briefing | None:
        """A briefing is always written, but it is the answer only if periods were asked about."""
        return self.briefing if self._plan.study.periods else None

    @property
    def is_withheld(self) -> bool:
        """Whether the question went unanswered. Periods can have figures that the sample lacks."""
        if briefing := self._answer_on_periods:
            return briefing.is_withheld
        return self.trust == NO

    def __str__(self) -> str:
        if not self.conclusions:
            return spelled("\n".join([*self.benchmark, *self.remarks]))
        answer = self._answer_on_periods or in_brief(self.conclusions)
        return "\n".join([str(answer), *study_plan.failures(self.errors)])

    __repr__ = __str__


@dataclass(frozen=True)
class Request:
    """The arguments of `analyse` that shape its study. None stands for a default."""

    models: Sequence[str]
    sampler: dict[str, Any]
    options: Mapping[str, Any]
    start: When
    end: When
    tenor: str | None
    trust_units: bool
    roles: Mapping[str, str]
    periods: Periods = field(default_factory=dict)
    title: str | None = None
    overlay: PathLike | None = None
    regress: PathLike | None = None
    minutes: float | None = None


def _sources(data: Data, hints: Hints) -> tuple[list[Path], Panel | None]:
    """The files, and all that is in memory."""
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not sources:
        raise InputError("no data was given. Pass a file, a DataFrame or an xarray object.")
    files = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
    for file in files:
        if file.suffix.lower() == ".toml":
            raise InputError(f"{file}: this is a study, and not data. Use `zoo run {file}`.")
    others = [source for source in sources if not isinstance(source, str | os.PathLike)]
    return files, read(others, hints) if others else None


def _signed(text: str) -> str:
    digest = sha256("\n".join(text.splitlines()).encode()).hexdigest()[:12]
    return f"# Written by `zoo analyse`, which will not replace it once edited ({digest}).\n{text}"


def _check_unedited(path: Path) -> None:
    if path.exists():
        lines = read_text(path).splitlines()
        if _signed("\n".join([*lines[1:], ""])).splitlines() != lines:
            raise InputError(
                f"{path}: this study has edits of yours. Run it with `zoo run {path} --out "
                f"{path.parent}`, or delete it to start afresh."
            )


def write_study(planned: Analysis, folder: Path) -> None:
    if planned._data:
        write_panel(folder / DATA, planned._data)
    write_text(folder / STUDY, _signed(planned._text))


def _on_models(draft: Draft, lacking: dict[str, str]) -> list[str]:
    assert draft.panel is not None
    first, last = draft.panel.dates[[0, -1]].strftime("%Y-%m-%d")
    lines = [f"The data support {', '.join(draft.models)}, from {first} to {last}."]
    if draft.dates_left_out:
        lines[0] += (
            f" Outside that span, {draft.dates_left_out} dates are left out, since "
            f"{draft.models[0]} lacks some series on them."
        )
    by_reason = defaultdict[str, list[str]](list)
    for model, reason in lacking.items():
        by_reason[reason].append(model)
    return lines + [f"Not {', '.join(models)}: {reason}" for reason, models in by_reason.items()]


def _asked(request: Request, folder: Path) -> list[str]:
    """The tables of a study that shape its briefing."""
    spans = spans_of(request.periods) if request.periods else {}
    periods = {name: f"{a:%Y-%m-%d}:{b:%Y-%m-%d}" for name, (a, b) in spans.items()}
    minutes = MINUTES * bool(periods) if request.minutes is None else request.minutes
    briefing: dict[str, Any] = {"minutes": minutes} if minutes else {}
    for key, file in (("overlay", request.overlay), ("regress", request.regress)):
        if file is not None:
            if not isinstance(file, str | os.PathLike):
                raise InputError(
                    f"the {key} must be a file, which a study can name. Save it first."
                )
            briefing[key] = path_from(folder, Path(file))
    tables = {"periods": periods, "briefing": briefing}
    return [tomli_w.dumps({name: table}) for name, table in tables.items() if table]


def _text(draft: Draft, request: Request, sampler: dict[str, Any], folder: Path) -> str:
    top = {"title": request.title, "tenor": request.tenor, "trust_units": request.trust_units}
    options = {key: str(value) for key, value in request.options.items()}
    if (
        request.periods
        and draft.panel
        and (tenor := benchmark.tenor_of(draft.panel, request.tenor))
    ):
        for model in draft.models:
            options = as_in_the_paper(model, draft.panel, tenor) | options
    lines = [*toml_lines({key: value for key, value in top.items() if value}), draft.text]
    lines += ["[options]", tomli_w.dumps(options)] if options else []
    return "\n".join([*lines, *_asked(request, folder), "[sampler]", *toml_lines(sampler), ""])


def plan(
    data: Data,
    folder: Path,
    request: Request,
    hints: Hints,
    settle: Callable[[list[Guess]], list[Guess]] = list,
    say: Callable[[str], None] = lambda _: None,
) -> Analysis:
    """Read each file once, and check every fit. It writes nothing. `settle` may put the doubtful
    guesses to the user, and `say` gets the benchmark and the remarks as soon as they are known."""
    from zoo.inference.sampler.defaults import Settings

    wanted = list(dict.fromkeys(name.lower() for name in request.models))
    for name in wanted:
        registry.check_known(name)
    given = {key: value for key, value in request.sampler.items() if value is not None}
    sampler: dict[str, Any] = {"seed": SEED} | given
    checked = Settings(**sampler)
    sampler = {key: getattr(checked, key) for key in sampler}
    window(request.start, request.end)
    check_minutes(request.minutes)
    _asked(request, folder)
    files, in_memory = _sources(data, hints)
    path, drafts = folder / STUDY, [folder / DATA, label_path(folder / DATA)] if in_memory else []
    check_outputs([path, *drafts, folder / ANSWER, folder / READINGS], files, follow=False)
    _check_unedited(path)

    read_once = _reader(folder / DATA, in_memory)
    files += drafts[:1]
    guesses = settle(guess_series(files, hints, read_once, request.roles))
    within, among = (request.start, request.end), wanted or registry.names()
    draft = draft_study(guesses, path, hints, among, within, read_once, request.trust_units)
    on_data = [*on_columns(guesses, STUDY), *on_spreads(draft.panel)]
    plain = benchmark.of_panel(draft.panel, request.tenor) if draft.panel else []
    if draft.missing:
        refusal = (
            f"{', '.join(map(str, files))}: no model can be fitted. {draft.missing} "
            "`zoo list` says what each model needs."
        )
        raise InputError("\n".join([refusal, *plain, *on_data]))
    lacking = {
        one.model: one.lacks or f"It needs other dates. Analyse it alone, with --model {one.model}."
        for one in draft.support
        if one.model not in draft.models
    }
    remarks = [*on_data, *_on_models(draft, lacking)]
    say("\n".join([*plain, *remarks]))

    text = _text(draft, request, sampler, folder)
    study = study_of(tomllib.loads(text), path)
    results = study_run.results_of(study, folder, [READINGS, ANSWER])
    planned = study_plan.plan_of(study, build_panel(study, read_once), keep_going=True)
    doubts = [doubt for graph in planned.graphs.values() for doubt in graph.model.panel.doubts]
    lines = dict.fromkeys(f"{doubt.text} {doubt.cure}" for doubt in doubts)
    if found := [line for line in lines if line not in remarks]:
        remarks += found
        say("\n".join(found))

    @cache
    def seconds() -> dict[str, float]:
        return {name: duration.seconds(graph, sampler) for name, graph in planned.graphs.items()}

    clear = [guess for guess in guesses if not guess.doubt]
    left_out = set(on_columns(guesses, STUDY)) - set(on_columns(clear, STUDY))
    left_out |= set(on_spreads(draft.panel)) - set(draft.panel.notes if draft.panel else ())
    for_report = [remark for remark in remarks if remark not in left_out]
    if count := len(guesses) - len(clear):
        for_report.append(f"Columns that were left out, which {STUDY} lists: {count}.")
    hidden = planned, text, in_memory, results, for_report, seconds
    return Analysis(path, draft.models, lacking, plain, remarks, *hidden)


def _reader(name: Path, in_memory: Panel | None) -> Reader:
    """A study spells a file's path from its own folder, so files are known by where they are.
    What is `in_memory` is read as the file that will have this `name`."""
    known: dict[tuple[Path, Hints], Any] = {}

    def read_once(path: PathLike, hints: Hints) -> Any:
        if (key := (Path(path).resolve(), hints)) not in known:
            if in_memory and key[0] == name.resolve():
                with tempfile.TemporaryDirectory() as folder:
                    write_panel(copy := Path(folder, name.name), in_memory)
                    panel, described = read_described(copy, hints)
                known[key] = replace(panel, origins={}), described
            else:
                known[key] = read_described(path, hints)
        return known[key]

    return read_once


def estimate(planned: Analysis) -> str:
    minutes = planned._plan.study.briefing.minutes
    refits = f"Refits under other choices will then take up to {duration.in_words(60 * minutes)}. "
    return (
        f"Fitting will take roughly {duration.in_words(planned.seconds)}, less any fits that are "
        "already finished. The cheapest model goes first, and the report is written after each. "
        f"{refits * bool(minutes)}If you stop it, the same command resumes."
    )


def carry_out(planned: Analysis, progress: bool) -> Analysis:
    """The answer is written before the report, so that no failure there can lose it."""
    results, found = planned._results, planned
    folder = results.work
    with Progress(progress).waiting("Timing the models (slow only the first time)..."):
        seconds = planned._seconds()
    Progress(progress).say(estimate(planned))
    jobs = sorted(planned._plan.jobs, key=lambda job: seconds[job.name])
    plan = replace(planned._plan, jobs=jobs)
    results.begin()
    write_study(planned, folder)
    report = study_run.Report(plan, folder, progress)
    for outcome in study_run.outcomes(plan, results, progress, None):
        found = replace(planned, **outcome._asdict())
        table = pd.concat([conclusion.table for conclusion in found.conclusions])
        table = table[sorted(table.columns, key=lambda name: name == "trust")]
        save_table(labelled(table, joint_labels(found.fits)), folder / READINGS)
        write_text(folder / ANSWER, f"{found}\n")
        waiting = [job.name for job in jobs if job.name not in (*found.fits, *found.errors)]
        pending = [f"Not fitted yet: {', '.join(waiting)}."] if waiting else []
        try:
            write = report.write if waiting else report.finish
            found = replace(found, briefing=write(outcome, [*pending, *planned._for_report]))
            write_text(folder / ANSWER, f"{found}\n")
        except Exception as error:
            warnings.warn(f"the report could not be written: {error}", ZooWarning, stacklevel=2)
    if folder != results.folder:
        _check_unedited(planned.study)
        drafts = [STUDY, DATA, label_path(DATA).name] if planned._data else [STUDY]
        replace(results, names=[*drafts, *results.names]).publish()
    return found


def analyse(
    data: Data,
    out: PathLike,
    *,
    models: str | Sequence[str] = (),
    roles: Mapping[str, str] | None = None,
    start: When = None,
    end: When = None,
    tenor: str | None = None,
    periods: Periods | None = None,
    title: str | None = None,
    overlay: PathLike | None = None,
    regress: PathLike | None = None,
    minutes: float | None = None,
    options: Mapping[str, Any] | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    cores: int | None = None,
    trust_units: bool = False,
    dry_run: bool = False,
    progress: bool = True,
    **hints: Any,
) -> Analysis:
    """Fit, check and compare every model that the data support, or those of them in `models`.

    Print the result for the answer, which is about this `tenor`. The sample lies within `start` and
    `end`, where a year or a month stands for all of it, and each model takes those of the `options`
    that it has. Writes `report.html`, the tables, the fits and `study.toml` into `out`. Finished
    fits are kept, and one model's failure does not stop the rest. `dry_run` only writes the study.
    `roles` says what columns are, as in `{"3M": "ois:3m"}`. The `seed` is 1 by default, and `hints`
    are those of `read_panel`.

    The briefing is about the `periods`, like `{"crisis": "2008-09:2008-12"}`. With those, the first
    model is also refitted under other choices for about `minutes`, by default 6. The series in the
    file `overlay` join its chart, and its part is regressed on those in the file `regress`.
    """
    sampler = {"draws": draws, "tune": tune, "chains": chains, "seed": seed, "cores": cores}
    wanted = [models] if isinstance(models, str) else models
    chosen = options or {}, start, end, tenor, trust_units, roles or {}
    request = Request(wanted, sampler, *chosen, periods or {}, title, overlay, regress, minutes)
    say = Progress(progress and not dry_run).say
    with locked(Path(out)):
        planned = plan(data, Path(out), request, Hints(**hints), say=say)
        if not dry_run:
            return carry_out(planned, progress)
        write_study(planned, Path(out))
        return planned
