"""A finished fit, and everything that can be asked of it."""

import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from zoo.api import readouts
from zoo.inference import claims, restoring, store
from zoo.inference.contents import panel_of
from zoo.inference.priors import Priors
from zoo.inference.sampler.diagnostics import Diagnostics, psis_loo, require_draws
from zoo.inference.sampler.progress import Progress
from zoo.inference.tasks.runner import runner_of
from zoo.io.panel import Panel
from zoo.io.periods import Periods, When, dates_within
from zoo.io.read import Data, read
from zoo.models.base import Model
from zoo.models.options import option_values, output_options
from zoo.summaries import answer as answers
from zoo.summaries import labelling, quantities, tables, verdict
from zoo.summaries.bands import bands, check_prob, labelled
from zoo.summaries.findings import SAMPLER, Finding
from zoo.summaries.labelling import labels_of, withheld
from zoo.summaries.quantities import COMPONENTS
from zoo.summaries.readings import NO
from zoo.summaries.split import split_of
from zoo.support.errors import InputError, VerdictWarning, ZooWarning, unknown
from zoo.support.files import PathLike
from zoo.support.seeds import RandomSeed, one_seed
from zoo.support.spelling import spelled

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from zoo.evaluation.check import Check
    from zoo.monitoring.news import News

type Fits = Sequence[Fit | PathLike] | Mapping[str, Fit | PathLike]


class Fit:
    """A posterior with its data, priors and settings. From `zoo.fit`, `from_trace` or `load`.

    `tree` is the DataTree that its file holds. Where a method has an argument `of`, that names one
    of `outputs()`; the default is the components of the spread.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    @property
    def model(self) -> str:
        return self.tree.attrs["model"]

    @property
    def options(self) -> dict[str, Any]:
        return restoring.record_of(self.tree, "options")

    @property
    def settings(self) -> dict[str, Any]:
        """The sampler's settings, the seed among them."""
        return restoring.record_of(self.tree, "settings")

    @property
    def notes(self) -> list[str]:
        """What was left out of the data, and what else a reader should know."""
        return [spelled(note) for note in restoring.record_of(self.tree, "notes")]

    @property
    def priors(self) -> Priors:
        return restoring.priors_of(self.tree)

    @property
    def panel(self) -> Panel:
        return panel_of(self.tree)

    @property
    def diagnostics(self) -> Diagnostics:
        return restoring.diagnostics_of(self.tree)

    @cached_property
    def _model(self) -> Model:
        return restoring.model_of(self.tree)

    @cached_property
    def _findings(self) -> list[Finding]:
        return verdict.findings_of(self.tree)

    def save(self, path: PathLike) -> None:
        """Write the fit as NetCDF. An existing file is replaced only once the new one is whole."""
        store.save(self.tree, path)

    def with_options(self, options: Mapping[str, Any]) -> "Fit":
        """This fit with other values of the options that need no refit, such as an event date."""
        model = restoring.model_of(self.tree, options)
        merged, fitted = option_values(model.options), option_values(self._model.options)
        for key in merged | fitted:
            if merged.get(key) != fitted.get(key) and key not in output_options(model.Options):
                raise InputError(f"option '{key}' changes the posterior. Fit again with it.")
        tree = self.tree.copy()
        tree.attrs = self.tree.attrs | {"options": json.dumps(merged)}
        claims.record(tree, model)
        return judged(Fit(tree))

    def answer(
        self, tenor: str | None = None, *, prob: float = 0.9, component: str | None = None
    ) -> answers.Answer:
        """A part's average, peak and latest value, as far as they can be trusted. Print it.

        The `tenor` is by default the nearest to 3 months, or to 10 years on a long curve. The
        `component` is by default the model's headline.
        """
        if not isinstance(tenor, str | None):
            raise InputError(f'the tenor is {tenor}. Give one like "3m", or write prob={tenor}.')
        check_prob(prob)
        labels = labels_of(self.tree)
        return answers.of_fit(self.tree, self._findings, labels, prob, component, tenor)

    def identified(self) -> xr.DataArray:
        """By (date, tenor), whether the data can separate the parts. Averages omit the rest."""
        return labelled(labelling.identified(self.tree), labels_of(self.tree))

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """ArviZ's summary of the parameters, with equal-tailed intervals."""
        check_prob(prob)
        table = tables.parameters(self.tree["posterior"].to_dataset(), self.priors, prob)
        return labelled(table, labels_of(self.tree))

    def outputs(self) -> pd.DataFrame:
        """The names that `of` takes, with their units and meanings."""
        rows = [(COMPONENTS, "bp", f"The parts of the spread: {self.tree.attrs['spread']}.")]
        rows += [
            (n, out.unit, out.meaning) for n, out in quantities.outputs_of(self._model).items()
        ]
        return pd.DataFrame(rows, columns=["output", "unit", "meaning"]).set_index("output")

    def outliers(self) -> pd.DataFrame:
        """The values that the fit discounted, as the panel quotes them."""
        model = self._model
        quoted = model.as_quoted(model.observed).where(model.outlier_cells() != 0)
        return labelled(quoted.to_series().dropna().to_frame("value"), labels_of(self.tree))

    def draws(self, of: str = COMPONENTS) -> xr.DataArray:
        """Joint posterior draws along `sample`.

        If some cells are not `identified()`, a coordinate of that name says which, as in bands.
        """
        if of == COMPONENTS:
            draws = quantities.component_draws(self.tree)
        else:
            draws = quantities.output_draws(self.tree, self._model, of)
        marks = withheld(self._findings) if "component" in draws.dims else {}
        return draws.assign_attrs(labels_of(self.tree) | marks)

    def _has_mean(self, of: str) -> bool:
        return of == COMPONENTS or quantities.output_named(self._model, of).has_mean

    def bands(self, of: str = COMPONENTS, *, prob: float = 0.9) -> xr.Dataset:
        """`mean`, `lower`, `median` and `upper` of an output. The band is equal-tailed."""
        draws = self.draws(of)
        return labelled(bands(draws, prob, has_mean=self._has_mean(of)), draws.attrs)

    def decompose(
        self,
        prob: float = 0.9,
        *,
        filtered: bool = False,
        real_time: bool = False,
        every: int | None = None,
        start: When = None,
        scheduler: str | None = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Bands of the components by (date, tenor, component), in basis points.

        With `filtered` or `real_time`, a last dimension `estimate` sets each date's band from the
        data up to that date beside the smoothed one. Filtered bands are quick, but their parameters
        use the whole sample, as the attribute `hindsight` says. Real-time bands use no later data:
        the model is refitted `every` so many dates from `start`, by default each quarter from the
        26th date. `scheduler` is a Dask address; otherwise `workers` processes share the refits.
        """
        if filtered and real_time:
            raise InputError("--filtered and --real-time are two kinds of band. Choose one.")
        if not real_time and (every, start) != (None, None):
            raise InputError("--every and --from time the refits of --real-time. Add that.")
        smoothed = self.bands(prob=prob)
        if not (filtered or real_time):
            return smoothed
        from zoo.api import routine

        if filtered:
            return routine.beside_filtered(self.tree, self._model, smoothed)
        runner = runner_of(progress, scheduler, workers)
        return routine.beside_real_time(self.tree, self._model, smoothed, every, start, runner)

    def shares(
        self, of: str = COMPONENTS, *, prob: float = 0.9, start: When = None, end: When = None
    ) -> xr.Dataset:
        """Each component's average level, and its share of the true spread.

        The average is from `start` to `end`, where a year or a month stands for all of it.
        """
        draws, dates = self.draws(of), None
        if (start, end) != (None, None) and "date" in draws.dims:
            usable = self.panel.dates[self.identified().any("tenor").values]
            dates = dates_within(usable, start, end, "the fit's identified split")
            draws = draws.sel(date=dates.values)
        table = tables.shares(draws, restoring.record_of(self.tree, "distortions"), prob)
        return labelled(table, labels_of(self.tree) | withheld(self._findings, dates))

    def variance(self, of: str = COMPONENTS, *, prob: float = 0.9) -> xr.Dataset:
        """The spread's variance over time, by component."""
        table = tables.variance(self.draws(of), prob)
        return labelled(table, labels_of(self.tree) | withheld(self._findings))

    def events(
        self,
        windows: Mapping[str, tables.Window] | None = None,
        of: str = COMPONENTS,
        *,
        prob: float = 0.9,
    ) -> xr.Dataset:
        """Changes over windows `{name: (start, end)}`, with the probability of each sign.

        By default, the windows of the model's paper that lie within the sample.
        """
        windows = readouts.paper_events(self.model, self.panel) if windows is None else windows
        table = tables.events(self.draws(of), windows, prob)
        if not self._has_mean(of):
            table = table.assign(mean=table["mean"].where(False))
        labels = labels_of(self.tree)
        for note in tables.slipped(self.panel.dates, windows):
            warnings.warn(note, ZooWarning, stacklevel=2)
            labels["caveat"] = "a window moved to the sample's dates"
        return labelled(table, labels)

    def periods(self, periods: Periods, of: str = COMPONENTS, *, prob: float = 0.9) -> xr.Dataset:
        """Each part's average `level` and `share` in periods like `{"crisis": "2008-09:2008-12"}`.

        Further rows, like "calm to crisis", have the change between each two periods, and each
        part's share of it. Shares are in percent of the true spread, or of its change.
        """
        draws, has_mean = self.draws(of), self._has_mean(of)
        return readouts.period_table(self.tree, draws, self._findings, periods, prob, has_mean)

    def regress(
        self,
        data: Data,
        of: str = COMPONENTS,
        *,
        component: str | None = None,
        levels: bool = False,
        together: bool = False,
        start: When = None,
        end: When = None,
        prob: float = 0.9,
    ) -> xr.Dataset:
        """Bands by (series, tenor) of a part's slope on outside series, in bp per unit of each.

        The `component` is by default the headline. Its changes are regressed on each series'
        changes, or on all `together`. In `levels`, unrelated series often seem to have an effect.
        """
        chosen = component, (start, end), levels, together, prob
        return readouts.slopes(self.tree, self.draws(of), self._findings, read(data), *chosen)

    def loo(self) -> Any:
        """ArviZ's PSIS estimate of leave-one-date-out predictive accuracy."""
        loo, labels = psis_loo(self.tree), labels_of(self.tree)
        loo.elpd_i, loo.pareto_k = labelled(loo.elpd_i, labels), labelled(loo.pareto_k, labels)
        return loo

    def log_likelihood(self, by: str = "date") -> xr.DataArray:
        """Leave-one-out log densities in every draw, by `date` or by `cell`.

        Cells are computed on demand, at 4 bytes per cell and draw.
        """
        if by == "date":
            terms = self.tree["log_likelihood"].to_dataset()["y"]
        elif by == "cell":
            terms = restoring.posterior_of(self.tree, self._model).cell_terms()
        else:
            raise unknown("unit of leave-one-out", by, ("date", "cell"))
        return labelled(terms, labels_of(self.tree))

    def to_arviz(self, by: str = "cell", *, random_seed: RandomSeed = None) -> xr.DataTree:
        """The fit with every group that ArviZ's functions take, computed now.

        `posterior` has the parameters and the answer's readings, like `mean_liquidity`. `parts` and
        `outputs` have a path for every chain and draw. The observations are the observed cells.
        By `date` they are whole dates, as in `loo`, and there is no predictive group or log prior.
        """
        from zoo.evaluation.arviz_tree import arviz_tree

        if by not in ("cell", "date"):
            raise unknown("unit of leave-one-out", by, ("cell", "date"))
        tree = arviz_tree(self.tree, self._model, by, one_seed(None, random_seed))
        labels = labels_of(self.tree) | withheld(self._findings)
        for node in tree.subtree:
            node.attrs = dict(labels)
        if doubts := doubts_of(self):
            warnings.warn(doubts, VerdictWarning, stacklevel=2)
        return tree

    @cached_property
    def idata(self) -> xr.DataTree:
        """What `to_arviz()` returns, computed on first use."""
        return self.to_arviz()

    def to_pymc(self) -> "pm.Model":
        """The PyMC model of this fit, with its data, priors, options and discounted values."""
        from zoo.inference.graph import Graph

        graph = Graph(self._model, self.priors)
        if len(graph.break_dates):
            message = "PyMC's samplers cannot move this model's break between dates. Use zoo.fit."
            warnings.warn(message, ZooWarning, stacklevel=2)
        else:
            restoring.built[graph.pymc] = graph.model, graph.priors
        return graph.pymc

    def check(self) -> "Check":
        """How far the answers rest on the priors, and whether the model fits. Print the result."""
        from zoo.evaluation.check import check

        require_draws(self.tree)
        found = check(restoring.posterior_of(self.tree, self._model), self.tree)
        return replace(
            found,
            sensitivity=labelled(found.sensitivity, labels_of(self.tree)),
            predictive=labelled(found.predictive, labels_of(self.tree)),
        )

    def update(
        self,
        data: Data,
        *,
        replace: bool = False,
        draws: int | None = None,
        tune: int | None = None,
        target_accept: float | None = None,
        seed: int | None = None,
        cores: int | None = None,
        trust_units: bool = False,
        progress: bool = True,
    ) -> "Fit":
        """A new fit with further or revised `data`, and this one's options, priors and settings.

        Values in `data` are added to this fit's or take their place. With `replace`, `data` is
        all the data. The chains start from this fit's draws where that can be trusted. The last of
        the new fit's `notes` says if they did, and its `news` says what changed.
        """
        from zoo.api import routine
        from zoo.monitoring.vintages import updated_model

        model = updated_model(self._model, read(data), replace, trust_units)
        chosen = {"draws": draws, "tune": tune, "target_accept": target_accept}
        chosen |= {"seed": seed, "cores": cores}
        tree = routine.updated(self.tree, self._model, model, chosen, Progress(progress))
        result = judged(Fit(tree))
        if doubts := doubts_of(result):
            warnings.warn(doubts, VerdictWarning, stacklevel=2)
        return result

    def news(
        self, earlier: "Fit", *, tenor: str | None = None, component: str | None = None
    ) -> "News":
        """What changed since an `earlier` fit of this model, and why the latest premium did.

        Print it, or save its `table`. By default it is about the part and tenor of the answer.
        """
        from zoo.api.routine import Vintage, news_between

        if not isinstance(earlier, Fit) or earlier.model != self.model:
            raise InputError(f"news needs an earlier Fit of {self.model}. Give one from zoo.load.")
        now = self.answer(tenor, component=component)
        then = earlier.answer(now.tenor, component=now.component)
        return news_between(
            Vintage(earlier.tree, earlier._model, then), Vintage(self.tree, self._model, now)
        )

    def forecast(
        self,
        horizon: int | None = None,
        of: str = COMPONENTS,
        *,
        prob: float = 0.9,
        given: Data | None = None,
        trust_units: bool = False,
    ) -> xr.Dataset:
        """Bands for the next `horizon` dates, of an output or of the panel's own `series`.

        `total` is the sum of the components here. What depends on future data is NaN. The
        attribute `continued` says how any parameter that runs over time goes on.

        `given` is a scenario: future values of some series, as the panel quotes them. The horizon
        is then by default its last date, and the attribute `scenario` has the notes on it.
        """
        from zoo.api.routine import forecast_bands

        check_prob(prob)
        ahead = forecast_bands(self.tree, self._model, horizon, of, prob, given, trust_units)
        if "component" not in ahead.dims:
            return ahead
        return labelled(ahead, labelling.withheld_ahead(self._findings, split_of(self.tree)))

    def responses(
        self,
        horizon: int = 26,
        of: str = COMPONENTS,
        *,
        prob: float = 0.9,
        order: Sequence[str] = (),
    ) -> xr.Dataset:
        """Bands of the `response` to each factor's shock, and of that factor's `variance_share`.

        They are by (measure, factor, horizon), for the `components` or the panel's own `series`.
        Shares are in percent of the forecast variance. Where shocks are correlated, the factors in
        `order` come first. The attributes `shock` and `ordering` say what was assumed.
        """
        from zoo.api.routine import response_bands

        check_prob(prob)
        return response_bands(self.tree, self._model, horizon, of, prob, order)

    def plot_bands(
        self,
        of: str = COMPONENTS,
        *,
        prob: float = 0.9,
        tenor: str | None = None,
        components: Sequence[str] | None = None,
        events: Mapping[str, tables.Window] | None = None,
        periods: Periods | None = None,
        start: When = None,
        end: When = None,
        title: str | None = None,
        overlay: Data | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Medians and bands, one panel per tenor. The data behind it is `bands(of)`.

        `events` are windows `{name: (start, end)}` to shade, and so are named `periods`. It shows
        the dates from `start` to `end`, and the series of `overlay` on a second axis.
        """
        from zoo.api import figures
        from zoo.report.plots import plot_bands

        summary = figures.shown(self.bands(of, prob=prob), tenor, components)
        if components is None and of == COMPONENTS:
            summary = summary.drop_sel(component="residual", errors="ignore")
        summary = figures.within(summary, self.tree, start, end)
        added = figures.annotations(self.tree, summary, events, periods, overlay, title)
        return plot_bands(summary, ax, added)

    def plot_stack(
        self,
        of: str = COMPONENTS,
        *,
        tenor: str | None = None,
        events: Mapping[str, tables.Window] | None = None,
        periods: Periods | None = None,
        start: When = None,
        end: When = None,
        title: str | None = None,
        overlay: Data | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The components' posterior means, stacked under the observed spread. It takes the marks
        of `plot_bands`."""
        from zoo.api import figures
        from zoo.report.plots import plot_stack

        summary = figures.within(figures.shown(self.bands(of), tenor, None), self.tree, start, end)
        added = figures.annotations(self.tree, summary, events, periods, overlay, title)
        return plot_stack(summary, ax, added)

    def plot_priors(self, *, tenor: str | None = None) -> "Figure":
        """Prior against posterior, for the six parameters that the headline depends on most."""
        from zoo.api import figures
        from zoo.report.prior_plots import plot_priors

        return plot_priors(figures.priors_behind(self.tree, self.answer(tenor)))

    def plot_responses(
        self, responses: xr.Dataset | None = None, *, tenor: str | None = None
    ) -> "Figure":
        """A figure of what `responses` returned, by default for its own defaults.

        It shows one `tenor`, by default the answer's. Of the series, it shows those of that tenor
        and those that have none.
        """
        from zoo.api import figures
        from zoo.report.response_plots import plot_responses

        table = self.responses() if responses is None else responses
        return plot_responses(figures.responses_at(table, split_of(self.tree, tenor=tenor).tenor))

    def __repr__(self) -> str:
        return f"{in_words(self)}\n{self.diagnostics.brief}"

    def _repr_html_(self) -> str:
        from zoo.api.intervals import average_levels
        from zoo.report.cells import flags
        from zoo.report.html import render

        shown = {"answer": self.answer(), "levels": average_levels(self.shares())}
        return render("fit", fit=self, flags=flags(labels_of(self.tree)), **shown)


def judged(fit: Fit) -> Fit:
    """The fit, with the verdict on it as it now stands stored in it."""
    fit._findings, headline = verdict.judge(fit.tree), {"trust": NO}
    with suppress(InputError):  # it has no split
        found = fit.answer()
        headline = {"component": found.component, "tenor": found.tenor, "trust": found.trust}
    verdict.store(fit.tree, fit._findings, headline)
    return fit


def doubts_of(fit: Fit) -> str:
    """What a program must be warned of: the sampler's faults, and any withheld reading."""
    diagnostics = fit.diagnostics
    lines = [diagnostics.brief] if diagnostics.doubts or not diagnostics.ok else []
    with suppress(InputError):  # it has no split
        for name, reading in fit.answer().readings.items():
            if (finding := reading.withheld_for) and finding.check != SAMPLER:
                lines.append(f"Sense check: the {name} reading is withheld. {finding}")
    return "\n".join(lines)


def in_words(fit: Fit, prob: float = 0.9) -> str:
    """The answer, and then what was fitted."""
    try:
        text = str(fit.answer(prob=prob))
    except InputError as error:  # a fit should print, whatever it holds
        text = f"There is no answer: {error}"
    return f"{text}\n\nFit of {fit.model} to {fit.panel!r}"
