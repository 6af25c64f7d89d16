"""Plan a study: turn its file into jobs, and check them all before any is fitted."""

import json
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

from zoo.api import modelling
from zoo.api.briefing import Question, check_question
from zoo.inference.priors import Priors, load_priors, override, parameter_of
from zoo.io.panel import Panel
from zoo.io.periods import dates_of_periods
from zoo.io.series import tenor_years
from zoo.io.study.study_file import FitPlan, Study
from zoo.io.study.study_panel import build_panel
from zoo.models import registry
from zoo.models.options import option_values, output_options, parse_options
from zoo.summaries import tables
from zoo.support.errors import InputError, unknown
from zoo.support.files import read_toml
from zoo.support.release import release_hash

if TYPE_CHECKING:
    from zoo.inference.graph import Graph


class Failure(NamedTuple):
    """Returned and not raised, since an exception would stop the other processes' fits too."""

    why: str


def attempt[R](work: Callable[[], R], keep_going: bool) -> R | Failure:
    try:
        return work()
    except Exception as error:
        if not keep_going:
            raise
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return Failure(textwrap.shorten(f"{kind}{error}", 400))


@dataclass(frozen=True)
class Job:
    name: str
    model: str
    options: dict[str, Any]
    priors: Priors
    sampler: dict[str, Any]
    panel: Panel

    def fingerprint(self) -> str:
        """Of all that the posterior and its draws depend on."""
        from zoo.inference.tasks.fingerprint import is_built_in, of_inputs

        kind, panel = registry.model_class(self.model), self.panel
        if not is_built_in(kind):  # its code may have been edited
            return uuid4().hex
        late = output_options(kind.Options)
        options = {key: value for key, value in self.options.items() if key not in late}
        model = registry.build(self.model, panel, options)
        inputs = [
            release_hash(),
            of_inputs(model, self.priors),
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


def _without(panel: Panel, patterns: list[str]) -> Panel:
    left_out = []
    for pattern in patterns:
        if not (names := [name for name in panel.frame if fnmatchcase(name, pattern.lower())]):
            raise unknown("series", pattern, panel.frame.columns, "`without`")
        left_out += names
    return replace(panel, frame=panel.frame.drop(columns=left_out)) if left_out else panel


def _job(plan: FitPlan, study: Study, panel: Panel) -> Job:
    """The model takes those of the shared options and priors that it has."""
    from zoo.inference.sampler.defaults import Settings

    shared, place = _shared_priors(study)
    Settings(**plan.sampler)
    options_class, priors = registry.model_class(plan.model).Options, load_priors(plan.model)
    own = {key.lower() for key in option_values(options_class())}
    options = {key: value for key, value in plan.shared_options.items() if key.lower() in own}
    if isinstance(shared, dict):
        shared = {name: table for name, table in shared.items() if parameter_of(name) in priors}
    priors = override(plan.model, override(plan.model, priors, shared, place), plan.priors)
    parsed = parse_options(options_class, options | plan.options, plan.model)
    if plan.sample != study.sample:
        panel = build_panel(replace(study, sample=plan.sample))
    own_panel = _without(panel, plan.without)
    return Job(plan.name, plan.model, option_values(parsed), priors, plan.sampler, own_panel)


@dataclass(frozen=True)
class Plan:
    """A study whose every fit is checked, so that the last cannot fail after the first has taken an
    hour. `graphs` are by job. With `keep_going`, one fit's error is only noted in `errors`."""

    study: Study
    panel: Panel
    jobs: list[Job]
    graphs: dict[str, "Graph"]
    errors: dict[str, str]
    keep_going: bool


def question_of(study: Study) -> Question:
    outside = study.briefing.overlay or None, study.briefing.regress or None
    return Question(study.periods, study.tenor, study.title, study.events, *outside)


def plan_of(study: Study, panel: Panel, keep_going: bool = False) -> Plan:
    from zoo.inference.fitting import check_identified

    def checked(own: FitPlan) -> tuple[Job, "Graph"]:
        job = _job(own, study, panel)
        graph = modelling.graph_of(job.model, job.panel, job.priors, job.options, study.trust_units)
        check_identified(graph.model)
        return job, graph

    if not study.fits:
        raise InputError(f'{study.path}: it lists no model. Add a line like models = ["afns3"].')
    jobs, graphs, errors = [], {}, {}
    for own in study.fits:
        try:
            found = attempt(partial(checked, own), keep_going)
        except InputError as error:
            raise InputError(f"{study.path}, fit '{own.name}': {error}") from None
        if isinstance(found, Failure):
            errors[own.name] = found.why
        else:
            jobs.append(found[0])
            graphs[own.name] = found[1]
    if not jobs:
        raise nothing_fitted(study, errors)
    _check_shared(study, panel, jobs)
    check_question(question_of(study), panel.dates)
    tenors = [t for graph in graphs.values() for t in graph.model.total["tenor"].values.tolist()]
    if study.tenor and tenor_years(study.tenor) not in map(tenor_years, tenors):
        raise unknown("tenor", study.tenor, dict.fromkeys(tenors), str(study.path))
    return Plan(study, panel, jobs, graphs, errors, keep_going)


def failures(errors: dict[str, str]) -> list[str]:
    return [f"{name} gave no result: {error}" for name, error in errors.items()]


def nothing_fitted(study: Study, errors: dict[str, str]) -> InputError:
    return InputError(f"{study.path}: no model could be fitted. {' '.join(failures(errors))}")


def _check_shared(study: Study, panel: Panel, jobs: list[Job]) -> None:
    """Each shared option and prior must be some model's, and each event and period within
    every fit's sample."""
    shared, _ = _shared_priors(study)
    options = sorted({key for job in jobs for key in job.options})
    for name in study.fits[0].shared_options:
        if name.lower() not in map(str.lower, options):
            raise unknown("option", name, options, str(study.path))
    priors = sorted({key for job in jobs for key in job.priors})
    for name in shared if isinstance(shared, dict) else ():
        if parameter_of(name) not in (*priors, "model"):
            raise unknown("prior", name, priors, str(study.path))
    for job in jobs:
        try:
            for name, window in study.events.items():
                tables.positions(job.panel.dates, name, window)
            if study.periods:
                dates_of_periods(job.panel.dates, study.periods)
        except InputError as error:
            own = "" if job.panel.dates.equals(panel.dates) else f"fit '{job.name}', "
            raise InputError(f"{study.path}, {own}{error}") from None
