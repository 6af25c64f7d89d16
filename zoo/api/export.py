"""Results for other readers: the HTML report, and tables as CSV or LaTeX."""

import json
import os
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from zoo.api import modelling
from zoo.api.conclusions import Conclusion, conclude
from zoo.api.result import Fit, Fits
from zoo.api.validation import Comparison
from zoo.evaluation import comparison
from zoo.inference.priors import Priors, error_priors, load_priors
from zoo.inference.sampler.progress import Progress
from zoo.io.checks import coverage
from zoo.models import registry
from zoo.models.options import option_values
from zoo.report.cells import flags
from zoo.report.html import Picture, picture, render
from zoo.report.labels import with_warning
from zoo.report.latex import latex_text
from zoo.summaries.answer import NO, WITH_CARE, Answer, interval_table, trust_in_words
from zoo.summaries.bands import Result, check_prob, to_table
from zoo.summaries.shared import VOLATILITY
from zoo.summaries.tables import Window
from zoo.support.errors import InputError
from zoo.support.files import PathLike, check_writable, csv_text, write_text

SHOWN_PARAMETERS = 8
_SETTINGS = ("seed", "chains", "tune", "draws", "paths", "target_accept", "sampler")
_SCORES = {
    "elpd": "score",
    "elpd_diff": "difference",
    "dse_serial": "its standard error",
    "weight": "stacking weight",
}


def save_table(table: Result, path: PathLike) -> None:
    """Write a result as CSV, or as a LaTeX `tabular` (booktabs) if the name ends in `.tex`.

    A result of simulated data or of a fit that did not converge gets a last column `warning`.
    """
    flat = with_warning(to_table(table), table.attrs)
    is_latex = Path(path).suffix.lower() == ".tex"
    write_text(path, latex_text(flat, flags(table.attrs)) if is_latex else csv_text(flat))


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
    words = ["zoo", "fit", fit.model, "panel.csv", "--out", "fit.nc"]
    for key in _SETTINGS:
        if not (key == "draws" and fit.settings.get("in_rounds")):
            words += [f"--{key.replace('_', '-')}", str(fit.settings[key])]
    # An older fit's meaning may need an option that it does not record.
    for key, value in (option_values(fit._parsed_options({})) if is_known else fit.options).items():
        words += ["--set", f"{key}={value}"] if value != usual.get(key) else []
    versions = json.loads(fit.tree.attrs["versions"])
    return _Recipe(
        shlex.join(words + (["--priors", "priors.toml"] if changed else [])),
        changed.to_toml(),
        sha256(fit.panel.to_csv().encode()).hexdigest(),
        ", ".join(f"{name} {version}" for name, version in versions.items()),
    )


@dataclass
class _Chapter:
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
    tests: list[tuple[str, pd.DataFrame, Picture]] = field(default_factory=list)

    @property
    def priors(self) -> pd.DataFrame:
        """Without those of the robust errors that the fit does not use."""
        idle = list(error_priors())
        if self.fit.options.get("errors") == "robust":
            idle = (
                [] if "error_correlation" in self.fit.tree["posterior"] else ["error_correlation"]
            )
        return self.fit.priors.to_frame().drop(index=idle, errors="ignore").reset_index()


def _chapter(name: str, fit: Fit, windows: Mapping[str, Window], prob: float) -> _Chapter:
    about = registry.describe(fit.model) if fit.model in registry.names() else {}
    marked = " Grey strips are events." if windows else ""
    chapter = _Chapter(
        name,
        fit,
        ". ".join(filter(None, [fit.model, about.get("summary"), about.get("paper")])),
        fit.answer(prob),
        fit._levels(prob),
        picture(
            fit.plot_bands(prob=prob, events=windows),
            f"Posterior medians and {100 * prob:g}% bands. The black line is the data.{marked}",
        ),
        picture(fit.plot_stack(), "Posterior means, which add up to the data."),
        fit.summary(prob).nsmallest(SHOWN_PARAMETERS, "ess_bulk").iloc[:, :7].reset_index(),
        _recipe(fit),
    )
    if windows:
        changes = fit.events(windows, prob=prob)
        tenor = chapter.answer.tenor
        chapter.events = interval_table(changes.sel(tenor=tenor), "event", "component")
        for position, edge in enumerate(("start", "end"), 1):
            chapter.events.insert(position, edge, changes[edge].values)
        chapter.events.insert(3, "tenor", tenor)
    return chapter


def _add_featured(chapter: _Chapter, prob: float) -> None:
    """A figure that these data do not allow is named with the reason, and the rest are drawn."""
    fit = chapter.fit
    if fit.model not in registry.names():
        chapter.not_drawn.append(f"No figures: the code of {fit.model} is not registered.")
        return
    for name in (*fit._model.featured, *({VOLATILITY} & set(fit._outputs()))):
        try:
            figure = fit.plot_bands(name, prob=prob)
        except (ValueError, RuntimeError) as error:
            chapter.not_drawn.append(f"No figure of {name}: {error}")
        else:
            chapter.featured.append(picture(figure, fit._outputs()[name].meaning))
    if not fit._model.featured:
        chapter.not_drawn.append(f"{fit.model} has no figures of its own.")


def _add_checks(chapter: _Chapter, check: bool) -> None:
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
        row = found.sensitivity.loc[f"mean {chapter.answer.component}"]
        if row["rests_on_prior"] and "mostly the prior" not in chapter.answer.failed_checks:
            reason = "The average moves with the priors. Report it under others too (--priors)."
            chapter.answer = chapter.answer.doubted(WITH_CARE, reason)


def _add_tests(chapter: _Chapter, refit: bool | None, progress: bool) -> None:
    from zoo.api import band_tests

    fit = chapter.fit
    for name in band_tests.TESTS:
        found = None
        with suppress(InputError):  # it has no banks, too few draws, or no code at hand
            found = (
                band_tests.run(fit, name, None, None, progress)
                if refit
                else band_tests.finished(fit, name)
            )
        if found is not None:
            drawn = picture(found.plot(), f"The {name} test.")
            chapter.tests.append((str(found), found.table.round(2).reset_index(), drawn))
            chapter.findings.append(str(found))
            if found.verdict == "failed":
                reason = f"Its bands failed the {name} test on these data."
                chapter.answer = chapter.answer.doubted(NO, reason)


def _comparison(group: dict[str, Fit], prob: float) -> dict[str, object]:
    result = Comparison.by_date(group)
    caption = "Cumulated scores against the best model. A line falls where its model loses."
    pictures = [picture(result.plot_difference(), caption)]
    caption = "Each model's band, and in black their mixture by stacking weights."
    with suppress(InputError):  # the models share no such component, or no spread
        component = next(iter(group.values()))._headline()
        pictures.append(picture(result.plot_bands(component, prob=prob), caption))
    table = result.table[list(_SCORES)].round(2).rename(columns=_SCORES).reset_index()
    return {"table": table, "notes": result.notes, "pictures": pictures}


def _panels(fits: Mapping[str, Fit]) -> list[dict[str, object]]:
    """One entry for each distinct data set."""
    from zoo.report.plots import plot_coverage

    users: dict[str, list[str]] = {}
    for name, fit in fits.items():
        users.setdefault(fit.panel.to_csv(), []).append(name)
    found: list[dict[str, object]] = []
    for names in users.values():
        panel = fits[names[0]].panel
        frame, kind = panel.frame, "Simulated data" if panel.simulated else "Data"
        spans = coverage(panel).reindex(columns=["first", "last", "values", "missing"])
        levels = frame.agg(["min", "median", "max"]).T.round(3)
        caption = "Dates with a value are dark. Rates are in percent a year."
        found.append(
            {
                "description": f"{kind} of {', '.join(names)}: {frame.shape[1]} series on "
                f"{len(frame)} dates, from {panel.source}.",
                "picture": picture(plot_coverage(panel), caption),
                "table": spans.join(levels).reset_index(),
            }
        )
    return found


def write_report(
    fits: Fit | PathLike | Fits,
    out: PathLike,
    *,
    title: str | None = None,
    events: Mapping[str, Window] | None = None,
    prob: float = 0.9,
    check: bool = True,
    refit: bool | None = None,
    remarks: Sequence[str] = (),
    progress: bool = True,
) -> list[Conclusion]:
    """Write one self-contained HTML file on one or more fits, with the answer first.

    `events` are windows `{name: (start, end)}`, by default those of each model's paper. `check`
    runs `Fit.check`, which takes most of the time. `refit` runs the hold-out and halves tests; by
    default they are shown if an earlier run has stored their refits. `remarks` are printed below
    the answer. Returns what the fits conclude together, once for each spread.
    """
    check_prob(prob)
    check_writable(out)
    named = modelling.name_fits([fits] if isinstance(fits, Fit | str | os.PathLike) else fits)
    if not named:
        raise InputError("no fit was given. Give one or more.")
    chapters = []
    for name, fit in named.items():
        Progress(progress).say(f"Report: {name}...")
        chapter = _chapter(name, fit, fit._paper_events() if events is None else events, prob)
        _add_featured(chapter, prob)
        _add_checks(chapter, check)
        if refit is not False:
            _add_tests(chapter, refit, progress)
        chapters.append(chapter)
    groups = comparison.comparable_groups({name: fit.tree for name, fit in named.items()})
    spreads = dict.fromkeys(fit.tree.attrs["spread"] for fit in named.values())
    conclusions = conclude(named, {chapter.name: chapter.answer for chapter in chapters})
    page = render(
        "report",
        title=title or f"Decomposition of {' and of '.join(spreads)}",
        percent=f"{100 * prob:g}%",
        simulated=[name for name, fit in named.items() if fit.panel.simulated],
        chapters=chapters,
        conclusions=conclusions if len(conclusions) < len(chapters) else [],
        in_words=trust_in_words,
        remarks=remarks,
        comparisons=[
            _comparison({name: named[name] for name in group}, prob)
            for group in groups
            if len(group) > 1
        ],
        uncompared=[group[0] for group in groups if len(group) == 1],
        panels=_panels(named),
    )
    write_text(out, page)
    return conclusions
