"""How far a fit's answer moves under the choices that another analyst might have made."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from zoo.api import duration, modelling
from zoo.api.export import save_table
from zoo.api.result import Fit
from zoo.evaluation.robustness import ranges, refits
from zoo.evaluation.robustness.variants import CHOICES, Baseline, Variant, variants_of
from zoo.inference.claims import EFFECT, Claims
from zoo.inference.tasks.runner import Runner, runner_of
from zoo.io.periods import Periods, dates_of_periods
from zoo.io.series import tenor_in_words
from zoo.summaries import benchmark
from zoo.summaries import periods as averages
from zoo.summaries.bands import STATISTICS, check_prob, labelled
from zoo.summaries.labelling import labels_of
from zoo.summaries.plain_words import bp
from zoo.summaries.split import split_of, tenor_if_known
from zoo.support.errors import InputError, ZooWarning, unknown
from zoo.support.files import PathLike, write_text
from zoo.support.guard import check_outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE, CURVE, SENTENCES = FILES = "robustness.csv", "robustness.png", "robustness.txt"
_COLUMNS = ["variant", "period", "tenor", "component", *STATISTICS, "choice", "verdict"]


@dataclass(frozen=True, eq=False)
class Robustness:
    """What `zoo.robustness` found about one `component` at one `tenor`. `str()` gives it in words.

    `table` has each variant's bands in basis points by period and component, with its `choice` and
    its `verdict`. Its periods include the changes between them, like "calm to crisis".
    """

    table: pd.DataFrame
    component: str
    tenor: str
    periods: Periods
    prob: float
    sentences: list[str]
    """On the range across the variants, and on the choice that matters most."""
    rows: list[str] = field(repr=False)
    """The periods, and the change from each to the next."""
    fit: Fit = field(repr=False)

    def is_of(self, fit: Fit) -> bool:
        return fit is self.fit or fit.draws().equals(self.fit.draws())

    @property
    def ranges(self) -> pd.DataFrame:
        """By period, the `lowest` and the `highest` of the variants' means."""
        return ranges.ranges(self.table, self.component)

    def plot(self) -> "Figure":
        """The specification curve: every variant's band, beside the fit's own."""
        from zoo.report.specification import plot_specifications

        own = self.table[self.table["component"] == self.component]
        own = own.assign(counts=ranges.counts(own))[own["period"].isin(self.rows)]
        subject = f"{tenor_in_words(self.tenor)} {self.component.replace('_', ' ')}"
        return plot_specifications(own, self.rows, subject, self.table.attrs)

    def save(self, folder: PathLike) -> None:
        """Write `robustness.csv`, `robustness.png` and `robustness.txt`."""
        import matplotlib.pyplot as plt

        from zoo.report.plots import save

        save_table(self.table, Path(folder, TABLE))
        write_text(Path(folder, SENTENCES), f"{self}\n")
        try:
            save(figure := self.plot(), Path(folder, CURVE))
        except Exception as error:  # the table and its sentences are sound all the same
            warnings.warn(f"{CURVE} could not be drawn: {error}", ZooWarning, stacklevel=2)
        else:
            plt.close(figure)

    def __str__(self) -> str:
        table = self.table[self.table["component"] == self.component]
        lines = ["These are SIMULATED data."] if table.attrs["simulated"] else []
        lines += self.sentences
        plain = table[(table["choice"] == ranges.BENCHMARK) & table["period"].isin(self.periods)]
        if len(plain := plain.dropna(subset="mean")):
            figures = (
                f"{bp(m)} in “{p}”" for p, m in zip(plain["period"], plain["mean"], strict=True)
            )
            lines.append(f"Without a model, {plain['verdict'].iloc[0]} is {', '.join(figures)}.")
        others = table[table["choice"] != ranges.BENCHMARK]
        for name, own in others.groupby("variant", sort=False):
            if not ranges.counts(own).any():
                lines.append(f"No figure from {name}: {own['verdict'].iloc[0].rstrip('.')}.")
        return "\n".join(lines)

    __repr__ = __str__


@dataclass(frozen=True)
class Task:
    """`key` names its stored result. One that cannot run has a `result` at once, and no cost."""

    name: str
    choice: str
    seconds: float = 0.0
    key: str = ""
    call: Callable[[], xr.DataTree] | None = None
    result: xr.DataTree | None = None


@dataclass(frozen=True)
class Plan:
    """`tasks` are the cheapest first."""

    fit: Fit
    periods: Periods
    tenor: str
    component: str
    prob: float
    tasks: list[Task]
    runner: Runner

    @property
    def calls(self) -> dict[str, Callable[[], xr.DataTree]]:
        return {task.key: task.call for task in self.tasks if task.call}

    @property
    def cost(self) -> str:
        done, count = self.runner.finished(self.calls), len(self.calls)
        left = [task.seconds for task in self.tasks if task.call and task.key not in done]
        wait = max([sum(left) / self.runner.workers, *left])
        text = f"Refitting under {count} other choices, of which {len(done)} are already stored."
        return f"{text} That will take roughly {duration.in_words(wait)}." if left else text


def default_periods(fit: Fit) -> Periods:
    dates = fit.panel.dates
    if event := Claims.of(fit.tree).event:
        return {"since the event": (event, dates[-1].date())}
    return {"whole sample": (dates[0].date(), dates[-1].date())}


def _task(variant: Variant, fit: Fit, tenor: str, periods: Periods) -> Task:
    if not refits.covered(variant.panel.dates, periods, fit.panel.dates):
        return Task(variant.name, variant.choice, result=refits.without_draws(refits.UNCOVERED))
    try:
        problem = refits.problem_of(variant, fit.settings)
    except InputError as error:
        return Task(variant.name, variant.choice, result=refits.failure(error))
    seconds = duration.variant_seconds(fit.tree, fit._model, problem.model)
    call = partial(refits.refit, problem, tenor)
    return Task(variant.name, variant.choice, seconds, problem.name(f"variant {tenor}"), call)


def _finished(name: str, other: Fit, fit: Fit, tenor: str) -> Task:
    choice = ranges.STUDY if other.model == fit.model else "model"
    name = f"the model {name}" if name == other.model else f"the fit {name}"
    try:
        result = refits.read_off(other.tree, tenor, other.diagnostics.ok)
    except InputError as error:
        result = refits.failure(error)
    return Task(name, choice, result=result)


def _within(tasks: list[Task], seconds: float) -> list[Task]:
    """Every choice gets its cheapest variant before any gets a second. The reference bonds come
    first whatever they cost, since a range without them would hide what decides an effect."""
    tasks = sorted(tasks, key=lambda task: (task.choice != "reference", task.seconds))
    turns = [sum(t.choice == task.choice for t in tasks[:i]) for i, task in enumerate(tasks)]
    skipped = refits.without_draws("not run, for lack of time")
    for i in sorted(range(len(tasks)), key=turns.__getitem__):
        if tasks[i].seconds <= seconds:
            seconds -= tasks[i].seconds
        else:
            tasks[i] = Task(tasks[i].name, tasks[i].choice, result=skipped)
    return tasks


def check_minutes(minutes: float | None) -> None:
    if minutes is not None and not minutes >= 0:
        raise InputError(f"--minutes is {minutes}. Give 0 or more.")


def plan(
    fit: Fit,
    periods: Periods | None,
    runner: Runner,
    tenor: str | None = None,
    choices: Sequence[str] = (),
    minutes: float | None = None,
    prob: float = 0.9,
    others: Mapping[str, Fit] | None = None,
) -> Plan:
    """It checks everything, and fits nothing. `others` are variants that are fitted already."""
    check_prob(prob)
    check_minutes(minutes)
    choices = list(dict.fromkeys([choices] if isinstance(choices, str) else choices))
    for choice in choices:
        if choice not in CHOICES:
            raise unknown("choice", choice, CHOICES)
    periods, split = periods or default_periods(fit), split_of(fit.tree, tenor=tenor)
    fit.periods(periods)  # which warns of any slip
    over = fit.tree.attrs["spread"].split("minus")[-1]
    alike = {n: f for n, f in (others or {}).items() if f.tree.attrs["spread"].endswith(over)}
    tasks = [_finished(name, other, fit, split.tenor) for name, other in alike.items()]
    if minutes != 0:
        inside = dates_of_periods(fit.panel.dates, periods).values()
        edges = min(own[0] for own in inside), max(own[-1] for own in inside)
        baseline = Baseline(fit._model, fit.priors, split.tenor, *edges)
        have = {other.model for other in alike.values()} - {fit.model}
        variants = variants_of(baseline, choices or list(CHOICES))
        tasks += [
            _task(one, fit, split.tenor, periods) for one in variants if one.model not in have
        ]
    budget = math.inf if minutes is None else 60 * minutes * runner.workers
    component = EFFECT if Claims.of(fit.tree).event else split.component
    return Plan(fit, periods, split.tenor, component, prob, _within(tasks, budget), runner)


def among(
    fits: Mapping[str, Fit],
    lead: str,
    periods: Periods | None,
    tenor: str | None,
    prob: float,
    minutes: float,
    runner: Runner,
) -> Robustness | None:
    """Of the `lead` fit, with the others as variants. None if nothing is set beside it."""
    others = {name: fit for name, fit in fits.items() if name != lead}
    tenor = tenor_if_known(fits[lead].tree, tenor)
    with warnings.catch_warnings(action="ignore", category=ZooWarning):  # slips are told already
        planned = plan(fits[lead], periods, runner, tenor, (), minutes, prob, others)
    return carry_out(planned) if planned.tasks else None


def benchmark_rows(fit: Fit, periods: Periods, tenor: str) -> pd.DataFrame:
    """The plain benchmark by period and component. Its `verdict` says what it is."""
    plain = benchmark.by_date(fit.tree, tenor)
    if plain.empty:
        return pd.DataFrame(columns=["period", "component", "mean", "median", "verdict"])
    paths = xr.DataArray(plain.reindex(fit.panel.dates), dims=("date", "component"))
    means = averages.averages(paths, dates_of_periods(fit.panel.dates, periods))
    table = means.to_dataframe("mean").reset_index().assign(median=lambda table: table["mean"])
    return table.assign(verdict=table["component"].map(plain.attrs))


def carry_out(planned: Plan) -> Robustness:
    fit, periods, tenor, prob = planned.fit, planned.periods, planned.tenor, planned.prob
    if calls := planned.calls:
        planned.runner.progress.say(planned.cost)
    done = dict(zip(calls, planned.runner.stored("Variants", calls), strict=True))
    own = refits.read_off(fit.tree, tenor, fit.diagnostics.ok)
    tables = []
    for task in [Task(ranges.FIT, ranges.FIT, result=own), *planned.tasks]:
        found = done[task.key] if task.result is None else task.result
        table = refits.rows_of(found, own, periods, prob)
        tables.append(table.assign(variant=task.name, choice=task.choice))
    if len(plain := benchmark_rows(fit, periods, tenor)):
        tables.append(plain.assign(variant=ranges.BENCHMARK, choice=ranges.BENCHMARK))
    table = pd.concat(tables, ignore_index=True).assign(tenor=tenor)[_COLUMNS]
    labels = labels_of(fit.tree) | {"prob": prob, "market": fit.tree.attrs["market"]}
    rows = averages.in_sequence(dates_of_periods(fit.panel.dates, periods))
    said = ranges.sentences(table, planned.component, rows, prob)
    about = planned.component, tenor, periods, prob
    return Robustness(labelled(table, labels), *about, said, list(rows), fit)


def robustness(
    fit: Fit | PathLike,
    periods: Periods | None = None,
    out: PathLike | None = None,
    *,
    tenor: str | None = None,
    choices: Sequence[str] = (),
    minutes: float | None = None,
    prob: float = 0.9,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Robustness:
    """Refit under other choices, and compare the parts in `periods`, by default the whole sample.

    `choices` are among frequency, span, cds-tenor, banks, reference, proxies, errors, priors and
    model: by default all that apply. Variants beyond an expected wait of `minutes` are listed and
    not run. Finished refits are stored, and serve any periods. `out` is a folder to write to.
    `scheduler` is a Dask address; otherwise `workers` local processes share the refits.
    """
    if out is not None:
        check_outputs([Path(out, name) for name in FILES], [] if isinstance(fit, Fit) else [fit])
    opened = fit if isinstance(fit, Fit) else modelling.load(fit)
    runner = runner_of(progress, scheduler, workers)
    found = carry_out(plan(opened, periods, runner, tenor, choices, minutes, prob))
    if out is not None:
        found.save(out)
    return found
