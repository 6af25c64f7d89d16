"""The briefing: a fit's answer for named periods, in two pages for a reader who knows no model."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from zoo.api.result import Fit
from zoo.api.robustness import Robustness, benchmark_rows, default_periods
from zoo.inference.claims import EFFECT, Claims
from zoo.io.outside import to_draw
from zoo.io.periods import Periods, dates_of_periods, slipped
from zoo.io.read import Data, read
from zoo.io.series import tenor_in_words
from zoo.models import registry
from zoo.report.html import Picture, picture, render
from zoo.report.labels import with_warning
from zoo.summaries import period_words
from zoo.summaries import periods as averages
from zoo.summaries.answer import Answer, listed
from zoo.summaries.bands import to_table
from zoo.summaries.period_words import Row
from zoo.summaries.plain_words import between, bp, capitalised, day, doubt, part_in_words
from zoo.summaries.split import tenor_if_known, whole_of
from zoo.summaries.tables import Window
from zoo.support.errors import InputError, ZooWarning
from zoo.support.files import PathLike, write_text
from zoo.support.spreadsheets import write_workbook

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE, WORKBOOK = "briefing.html", "briefing.xlsx"
# So that it prints on two pages. The workbook has everything.
_MOST_SENTENCES, _MOST_ROWS, _MOST_SERIES, _MOST_DOUBTS = 5, 9, 3, 3


@dataclass(frozen=True)
class Question:
    """What a briefing is asked. Without `periods` it is about the whole sample."""

    periods: Periods | None = None
    tenor: str | None = None
    title: str | None = None
    events: Mapping[str, Window] | None = None
    overlay: Data | None = None
    regress: Data | None = None
    prob: float = 0.9


@dataclass(frozen=True, eq=False)
class Briefing:
    """`str()` gives its text. Each of the `cells` is a figure with a smaller line below it."""

    title: str
    simulated: bool
    is_withheld: bool
    """Whether no period gets a figure for the headline."""
    answer: list[str]
    firmness: list[str]
    outside: list[str]
    assumptions: list[str]
    chart: Picture = field(repr=False)
    header: list[str]
    cells: list[list[tuple[str, str]]]
    table_note: str
    sheets: dict[str, pd.DataFrame] = field(repr=False)

    def __str__(self) -> str:
        title = f"{self.title} (SIMULATED data)" if self.simulated else self.title
        parts = [[title], self.answer, self.firmness, self.outside, self.assumptions]
        return "\n\n".join("\n".join(part) for part in parts if part)

    __repr__ = __str__

    def save(self, page: PathLike, workbook: PathLike) -> None:
        write_text(page, render("briefing", briefing=self, title=self.title))
        text = pd.DataFrame({"text": [line for line in str(self).splitlines() if line]})
        write_workbook(workbook, {"briefing": text, **self.sheets})


def _rows(fit: Fit, periods: Periods, answer: Answer, table: xr.Dataset) -> list[Row]:
    dates, draws = dates_of_periods(fit.panel.dates, periods), fit.draws()
    effects = fit.periods(periods, EFFECT, prob=answer.prob) if answer.headline == EFFECT else None
    plain = benchmark_rows(fit, periods, answer.tenor)
    premia, rows = plain[plain["component"] == "credit"].set_index("period")["mean"], []
    for name, own in averages.in_sequence(dates).items():
        at = table.sel(period=name, tenor=answer.tenor)
        levels, shares = (
            at.sel(measure=measure).reset_coords(drop=True).to_dataframe()
            for measure in (averages.LEVEL, averages.SHARE)
        )
        spans = [averages.counted(draws, dates[period], answer.tenor) for period in own]
        findings = {
            part: averages.touching(fit._findings, part, answer.tenor, *spans)
            for part in levels.index
        }
        if effects is not None:
            effect = effects.sel(period=name, tenor=answer.tenor, measure=averages.LEVEL)
            levels.loc[EFFECT] = [float(effect[column]) for column in levels]
            findings[EFFECT] = answer.readings[EFFECT].findings
        edges = dates[own[0]][0], dates[own[-1]][-1]
        rows.append(Row(name, own, *edges, levels, shares, findings, premia.get(name, math.nan)))
    return rows


def _parts(answer: Answer, rows: Sequence[Row]) -> list[str]:
    """The headline, its companion, and any other part that rounds to something."""
    first = [answer.component, answer.companion]
    if answer.headline == EFFECT:
        first.insert(0, EFFECT)
    sizes = pd.concat([row.levels["mean"].abs() for row in rows], axis=1).max(axis=1)
    others = [part for part in sizes.index[sizes >= 0.5] if part != "total"]
    return list(dict.fromkeys(filter(None, [*first, *others])))


def _on_choices(robustness: Robustness | None, rows: Sequence[Row], headline: str) -> list[str]:
    if robustness is None:
        return [
            "The fit was not repeated under other choices of data, model or priors. Those often "
            "move the answer by more than its band."
        ]
    if all(row.why_withheld(headline) for row in rows):
        return []
    return robustness.sentences


def _on_benchmark(fit: Fit, periods: Periods, tenor: str, headline: str) -> list[str]:
    table = benchmark_rows(fit, periods, tenor).dropna()
    own = table[(table["component"] == headline) & table["period"].isin(list(periods))]
    if own.empty:
        return []
    means = list(zip(own["period"], own["mean"], strict=True))[:_MOST_SENTENCES]
    figures = listed([f"{bp(mean)} in “{name}”" for name, mean in means])
    text = f"Without a model, {own['verdict'].iloc[0]} is {figures}."
    if headline == "liquidity" and not fit.tree.attrs["base_period"]:
        text += (
            " That is the least that liquidity can be, if lenders charge no more than the premium."
        )
    return [text]


def _on_doubts(rows: Sequence[Row], headline: str) -> list[str]:
    given = [row for row in rows if not row.why_withheld(headline)]
    clauses = dict.fromkeys(doubt(f) for row in given for f in row.findings[headline])
    if not clauses:
        return []
    return [f"Take the figures with care: {'; '.join(list(clauses)[:_MOST_DOUBTS])}."]


def _on_outside(fit: Fit, data: Data, answer: Answer) -> tuple[list[str], xr.Dataset]:
    """A slope is told for the series' whole range, since its unit is unknown."""
    outside, part = read(data), part_in_words(answer.component)
    slopes, said = fit.regress(outside, prob=answer.prob), []
    frame = outside.frame.loc[fit.panel.dates[0] : fit.panel.dates[-1]]
    at = slopes.sel(tenor=answer.tenor)
    is_doubtful = "warning" in at.coords and bool(at["warning"].item())
    for name in at["series"].values.tolist()[:_MOST_SERIES]:
        swing = at.sel(series=name) * (frame[name].max() - frame[name].min())
        mean, lower, upper = (float(swing[key]) for key in ("mean", "lower", "upper"))
        if pd.isna(mean) or not fit.diagnostics.ok:
            said.append(f"No link between {part} and “{name}” could be estimated.")
            continue
        verdict = (
            "so the data show no clear link"
            if lower < 0 < upper
            else "which need not be its effect"
        )
        said.append(
            f"A rise in “{name}” from its lowest to its highest value goes with a change in {part} "
            f"of {bp(mean)} ({between(lower, upper)}), {verdict}."
        )
    if is_doubtful:
        said.append("These estimates include dates whose split is not trusted.")
    return said, slopes


def _assumptions(fit: Fit, answer: Answer, periods: Periods) -> list[str]:
    def bonds(match: re.Match[str]) -> str:
        return f"the {match[1].replace('_', ' ').upper()} bond curve"

    dates, paper = fit.panel.dates, ""
    if fit.model in registry.names():
        paper = registry.describe(fit.model)["paper"]
    model = (
        f"the model of {paper}"
        if re.fullmatch(r"[^:;]+\(\d{4}\)", paper)
        else "a statistical model"
    )
    found = [
        f"The split is never observed. It is estimated by {model}, from {len(dates)} dates between "
        f"{day(dates[0])} and {day(dates[-1])}.",
        f"It assumes that {re.sub(r'bond:(\S+)', bonds, answer.assumption)}. The bands leave that "
        "doubt out.",
    ]
    if event := Claims.of(fit.tree).event:
        found.append(
            f"The event is that of {day(pd.Timestamp(event))}. Its effect is measured against a "
            "rate whose gap to the reference bonds had stayed at its earlier mean."
        )
    if base := answer.base_period:
        span = " to ".join(day(pd.Timestamp(edge)) for edge in base.split(" to "))
        found.append(f"The parts are changes from the base period, {span}.")
    if answer.net_of:
        found.append(f"Shares are of the spread net of {listed(answer.net_of)}.")
    if moved := [f"“{name}”" for name in periods if slipped(dates, {name: periods[name]})]:
        found.append(f"The data cover {listed(moved)} only on the dates that the table gives.")
    if answer.gaps:
        found.append("Dates on which the data cannot tell the parts apart are left out.")
    return found


def _chart(fit: Fit, answer: Answer, parts: Sequence[str], question: Question) -> Picture:
    is_effect = answer.headline == EFFECT
    shown = [part for part in parts if part not in ("residual", "constant")]
    subject = f"{tenor_in_words(answer.tenor)} {whole_of(answer.spread)}"
    title = f"The effect on the {subject}" if is_effect else f"The {subject} and its parts"

    def draw() -> "Figure":
        figure = fit.plot_bands(
            EFFECT if is_effect else "components",
            prob=question.prob,
            tenor=answer.tenor,
            components=None if is_effect else [*shown, "total"],
            events=question.events,
            periods=question.periods,
            title=title,
            overlay=question.overlay,
        )
        figure.axes[0].set_title("", loc="left")  # the figure's own title has the tenor
        return figure

    what = "The effect" if is_effect else "Each part"
    caption = f"{what}, with its {100 * question.prob:g}% band."
    if question.periods:
        caption += " Grey strips are the periods."
    drawn = picture(draw, caption)
    return drawn if drawn.address else Picture("", "The chart could not be drawn.")


def check_question(question: Question, dates: pd.DatetimeIndex) -> None:
    """Before any fit: its periods and its outside series must meet these dates."""
    if question.periods:
        dates_of_periods(dates, question.periods)
    for data in (question.overlay, question.regress):
        if data is not None:
            to_draw(read(data), dates)


def briefing_of(fit: Fit, question: Question, robustness: Robustness | None = None) -> Briefing:
    periods, prob = question.periods or default_periods(fit), question.prob
    answer = fit.answer(tenor_if_known(fit.tree, question.tenor), prob=prob)
    with warnings.catch_warnings(action="ignore", category=ZooWarning):  # it tells of slips itself
        table = fit.periods(periods, prob=prob)
        rows = _rows(fit, periods, answer, table)
    parts, tenor = _parts(answer, rows), tenor_in_words(answer.tenor)
    headline, subject = parts[0], f"{tenor} {whole_of(answer.spread)}"
    sheets: dict[str, xr.Dataset | pd.DataFrame] = {"periods": table}
    sheets["bands"] = fit.decompose(prob).sel(tenor=[answer.tenor])
    if question.events:
        sheets["events"] = fit.events(question.events, prob=prob)

    header = ["Period", capitalised(whole_of(answer.spread))]
    header += [capitalised(part_in_words(part).removeprefix("the ")) for part in parts]
    if headline != EFFECT:
        header.append(f"Share of {part_in_words(headline)}")
    cells = [period_words.cells(row, parts) for row in rows[:_MOST_ROWS]]
    note = f"Averages, with {100 * prob:g}% bands below them."
    if robustness is not None:
        sheets["robustness"], spans = robustness.table, robustness.ranges
        header.append(f"{capitalised(part_in_words(headline))} under other choices")
        for row, own in zip(rows, cells, strict=False):
            own.append((between(*spans.loc[row.name]) if row.name in spans.index else "", ""))
    if rows[_MOST_ROWS:]:
        note += f" The workbook has {len(rows) - _MOST_ROWS} more rows."

    outside: list[str] = []
    if question.regress is not None:
        try:
            outside, sheets["regressions"] = _on_outside(fit, question.regress, answer)
        except InputError as error:  # the rest of the briefing stands
            warnings.warn(str(error), ZooWarning, stacklevel=2)
            outside = ["The outside series have too few dates for an estimate."]
    told = [part for part in parts if part != "constant"][: 1 if headline == EFFECT else None]
    said = [period_words.sentence(r, subject, told, bool(answer.base_period)) for r in rows]
    spread = answer.spread.replace("interbank", answer.market or "interbank rate")
    if answer.market and answer.market not in spread:
        spread = f"{spread}, {answer.market}"
    return Briefing(
        title=question.title or f"What made the {tenor} {whole_of(answer.spread)}: {spread}",
        simulated=answer.simulated,
        is_withheld=all(row.why_withheld(headline) for row in rows),
        answer=said[:_MOST_SENTENCES],
        firmness=[
            *_on_choices(robustness, rows, headline),
            *_on_benchmark(fit, periods, answer.tenor, headline),
            *_on_doubts(rows, headline),
        ],
        outside=outside,
        assumptions=_assumptions(fit, answer, periods),
        chart=_chart(fit, answer, parts, question),
        header=header,
        cells=cells,
        table_note=note,
        sheets={name: with_warning(to_table(own), own.attrs) for name, own in sheets.items()},
    )
