"""What the report says of one fit."""

import json
import shlex
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from typing import NamedTuple

import pandas as pd

from zoo.api import band_tests
from zoo.api.intervals import average_levels, marked_intervals
from zoo.api.readouts import paper_events
from zoo.api.result import Fit
from zoo.inference.priors import Priors, error_priors, load_priors
from zoo.inference.restoring import record_of
from zoo.io.periods import Periods
from zoo.io.study.study_file import files_among
from zoo.models import registry
from zoo.models.options import option_values
from zoo.report import discretion
from zoo.report.html import Picture, picture
from zoo.summaries.answer import Answer
from zoo.summaries.quantities import outputs_of
from zoo.summaries.shared import VOLATILITY
from zoo.summaries.split import tenor_if_known
from zoo.summaries.tables import Window
from zoo.summaries.verdict import BAND_TESTS
from zoo.support.errors import InputError
from zoo.support.files import without_folders

SHOWN_PARAMETERS = 8
_SETTINGS = ("seed", "chains", "tune", "draws", "paths", "target_accept", "sampler")


class _Recipe(NamedTuple):
    command: str
    priors: str  # TOML, of those that are not the defaults
    checksum: str
    versions: str


def _recipe(fit: Fit) -> _Recipe:
    is_known = fit.model in registry.names()
    usual_priors = load_priors(fit.model) if is_known else Priors({})
    usual = option_values(registry.model_class(fit.model).Options()) if is_known else {}
    changed = Priors({name: p for name, p in fit.priors.items() if p != usual_priors.get(name)})
    own_code = [] if registry.is_built_in(fit.model) else ["--load", "model.py"]
    words = ["zoo", *own_code, "fit", fit.model, "panel.csv", "--out", "fit.nc"]
    for key in _SETTINGS:
        if not (key == "draws" and fit.settings["in_rounds"]):
            words += [f"--{key.replace('_', '-')}", str(fit.settings[key])]
    for key, value in fit.options.items():
        if value != usual.get(key):
            words += ["--set", without_folders(f"{key}={value}", files_among([value]))]
    versions = json.loads(fit.tree.attrs["versions"])
    return _Recipe(
        shlex.join(words + (["--priors", "priors.toml"] if changed else [])),
        changed.to_toml(),
        sha256(fit.panel.to_csv().encode()).hexdigest(),
        ", ".join(f"{name} {version}" for name, version in versions.items()),
    )


@dataclass
class Chapter:
    """All that the report says of one fit."""

    name: str
    fit: Fit
    about: str
    answer: Answer
    levels: pd.DataFrame
    bands: Picture
    stack: Picture
    parameters: pd.DataFrame
    recipe: _Recipe
    findings: list[str] = field(default_factory=list)
    events: pd.DataFrame | None = None
    predictive: pd.DataFrame | None = None
    featured: list[Picture] = field(default_factory=list)
    not_drawn: list[str] = field(default_factory=list)
    tests: list[tuple[str, pd.DataFrame | None, Picture | None]] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        return discreet(self.fit.notes, [self.fit])

    @property
    def priors(self) -> pd.DataFrame:
        """Without those of the robust errors that the fit does not use."""
        idle = list(error_priors())
        if self.fit.options.get("errors") == "robust":
            idle = (
                [] if "error_correlation" in self.fit.tree["posterior"] else ["error_correlation"]
            )
        return self.fit.priors.to_frame().drop(index=idle, errors="ignore").reset_index()


def _events(fit: Fit, windows: Mapping[str, Window], tenor: str, prob: float) -> pd.DataFrame:
    changes = fit.events(windows, prob=prob).sel(tenor=tenor)
    table = marked_intervals(changes, "event")
    for position, edge in enumerate(("start", "end"), 1):
        table.insert(position, edge, changes[edge].values)
    table.insert(3, "tenor", tenor)
    return table


def chapter_of(
    name: str,
    fit: Fit,
    events: Mapping[str, Window] | None,
    prob: float = 0.9,
    tenor: str | None = None,
    check: bool = True,
    periods: Periods | None = None,
) -> Chapter:
    """It only shows the fit's verdict, and adds nothing to it."""
    about = registry.describe(fit.model) if fit.model in registry.names() else {}
    windows = paper_events(fit.model, fit.panel) if events is None else events
    shaded = {"events": windows, "periods": periods}
    strips = " and ".join(kind for kind in shaded if shaded[kind])
    marked = f" Grey strips are {strips}." if strips else ""
    answer = fit.answer(tenor_if_known(fit.tree, tenor), prob=prob)
    chapter = Chapter(
        name,
        fit,
        ". ".join(filter(None, [fit.model, about.get("summary"), about.get("paper")])),
        answer,
        average_levels(fit.shares(prob=prob)),
        picture(
            lambda: fit.plot_bands(prob=prob, events=windows, periods=periods),
            f"Posterior medians and {100 * prob:g}% bands. The black line is the data.{marked}",
        ),
        picture(fit.plot_stack, "Posterior means, which add up to the data."),
        fit.summary(prob).nsmallest(SHOWN_PARAMETERS, "ess_bulk").iloc[:, :7].reset_index(),
        _recipe(fit),
        events=_events(fit, windows, answer.tenor, prob) if windows else None,
    )
    _add_featured(chapter, prob)
    _add_checks(chapter, check)
    _add_tests(chapter)
    return chapter


def _add_featured(chapter: Chapter, prob: float) -> None:
    fit = chapter.fit
    if fit.model not in registry.names():
        chapter.not_drawn.append(f"No figures: the code of {fit.model} is not registered.")
        return
    outputs = outputs_of(fit._model)
    for name in (*fit._model.featured, *({VOLATILITY} & set(outputs))):
        draw = partial(fit.plot_bands, name, prob=prob)
        chapter.featured.append(picture(draw, outputs[name].meaning, f" of {name}"))
    if not fit._model.featured:
        chapter.not_drawn.append(f"{fit.model} has no figures of its own.")


def _add_checks(chapter: Chapter, check: bool) -> None:
    if not chapter.fit.diagnostics.ok:
        return
    if not check:
        chapter.findings = ["The weight of the priors, and the model's fit, were not checked."]
        return
    try:
        found = chapter.fit.check()
    except (ValueError, RuntimeError) as error:  # the other fits still deserve their report
        chapter.findings = [f"The priors and the model's fit could not be checked: {error}"]
    else:
        chapter.findings, chapter.predictive = found.sentences, found.predictive.reset_index()


def _add_tests(chapter: Chapter) -> None:
    """Those that the fit records, with their figures if the cache still has their refits."""
    for name, stored in record_of(chapter.fit.tree, BAND_TESTS).items():
        table, drawn = None, None
        with suppress(InputError):  # its code is not at hand
            if found := band_tests.finished(chapter.fit, name):
                table = found.table.round(2).reset_index()
                drawn = picture(found.plot, f"The {name} test.")
        chapter.tests.append((stored["text"], table, drawn))
        chapter.findings.append(stored["text"])


def used_columns(fits: Iterable[Fit]) -> set[str]:
    """The columns that any of them used. Without a model's code, only the observed are known."""
    found = set()
    for fit in fits:
        found.update(fit.tree["observed_data"].to_dataset()["series"].values.tolist())
        with suppress(InputError):
            found.update(fit._model.used)
    return found


def discreet(notes: Sequence[str], fits: Sequence[Fit]) -> list[str]:
    """Without the columns that none of these fits used."""
    used, columns = used_columns(fits), {name for fit in fits for name in fit.panel.frame}
    return discretion.without_unused(notes, used, columns - used)
