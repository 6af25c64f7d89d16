"""The six-factor model with a break in the interbank factor: Christensen et al., section 4."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from zoo.io.panel import Panel
from zoo.models.afns import scenario as afns_scenario
from zoo.models.afns.banks import Afns6, BankOptions
from zoo.models.afns.model import Regime
from zoo.models.base import Parameters, Scenario, output
from zoo.models.options import option
from zoo.statespace.breaks import UnknownBreak
from zoo.statespace.linear import LinearSystem
from zoo.support.errors import InputError

SHORTEST_REGIME = 10
"""In dates, when the break is unknown and no window is given."""


@dataclass(frozen=True)
class RegimeOptions(BankOptions):
    break_: str = option(afns_scenario.PAPER_BREAK, "First date of the new regime, or unknown.")
    window: str = option("", "START:END within which an unknown break lies. Default: anywhere.")


class Afns6Regime(Afns6):
    """The 12 parameters of Table 7 change, and the priors are on their changes."""

    name = "afns6-regime"
    Options = RegimeOptions

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        self.is_unknown = options.break_.lower() == "unknown"
        self.candidates = self.break_candidates()
        own = self.factors.index("interbank")
        self.changing = [*(link for link in self.links if own in link), (own, own)]
        self.coords["period"] = ["before", "after"]
        self.coords["changed_link"] = [
            f"{self.factors[i]}<-{self.factors[j]}" for i, j in self.changing
        ]

    def sampler_settings(self) -> dict[str, Any]:
        # A short regime leaves its volatility a long left tail, in which its drift is pinned tight.
        return {"target_accept": 0.99}

    def break_candidates(self) -> np.ndarray:
        """The numbers of the dates that may be the new regime's first."""
        window = self.options.window
        if window and not self.is_unknown:
            raise InputError("option 'window' is for an unknown break. Add --set break=unknown.")
        if not self.is_unknown:
            return np.array([self.position("break", self.options.break_)])
        with_data = np.flatnonzero(self.observed.notnull().any("series").values)
        candidates = with_data[SHORTEST_REGIME : 1 - SHORTEST_REGIME]
        if window:
            start, _, end = window.partition(":")
            inside = self.panel.dates.slice_indexer(
                self.day("window", start), self.day("window", end)
            )
            candidates = np.intersect1d(with_data[1:], np.arange(len(self.panel.dates))[inside])
        if not len(candidates):
            raise InputError(
                f"{self.panel.source}: no date can be the break. Give --set window=START:END "
                "around some of the sample's dates."
            )
        return candidates

    def regimes(self, p: Parameters, first: Regime) -> list[Regime]:
        own = self.curves.unit("interbank")
        K = first.K[tuple(np.transpose(self.changing))].inc(p("K_change", "changed_link"))
        faster = pt.exp(own * p("log_kappa_Q_change"))
        is_interbank = np.array(self.curves.names) == "interbank"
        second = Regime(
            K,
            # With the new K here, theta would be lost whenever that K nears zero: a funnel.
            first.drift + first.K[:, self.factors.index("interbank")] * p("theta_change"),
            first.volatility * pt.exp(own * p("log_sigma_change")),
            first.decay * faster,
            first.pricing_drift * faster,  # the risk-neutral mean stays, as in the paper
            first.constants + is_interbank * p("alpha_change"),
        )
        return [first, second]

    def assemble(self, p: Parameters, step_index: np.ndarray, **matrices: Any) -> LinearSystem:
        numbers, steps_per_regime = np.arange(len(step_index)), step_index.max() + 1
        regime = (
            np.array([[0], [1]]) + 0 * numbers
            if self.is_unknown
            else 1 * (numbers >= self.candidates[0])
        )
        indices = {
            "measurement_index": p.data("regime_index", regime),
            "step_index": p.data("step_index", step_index + steps_per_regime * regime),
        }
        if not self.is_unknown:
            p.keep("regime", indices["measurement_index"].astype("int8"), "date")
            return LinearSystem(**indices, **matrices)
        chance = p.data("break_prior", np.isin(numbers, self.candidates) / len(self.candidates))
        return UnknownBreak(log_prior=pt.log(chance), **indices, **matrices)

    def yields(self, paths: xr.Dataset, curves: list[str], years: np.ndarray) -> np.ndarray:
        before, after = (self.yields_under(paths, period, curves, years) for period in (0, 1))
        return np.where(paths["regime"].values[..., None], after, before)

    def after_event(self, paths: xr.Dataset) -> xr.DataArray:
        return super().after_event(paths) if self.options.event else paths["regime"] == 1

    @output("probability")
    def break_date(self, paths: xr.Dataset) -> xr.DataArray:
        """The chance that each date starts the new regime. Its `mean` is the date's posterior."""
        if self.is_unknown:
            return paths["break_chance"]
        return (paths["regime"] - paths["regime"].shift(date=1, fill_value=0)).astype(float)

    def findings(self, paths: xr.Dataset) -> list[str]:
        if not self.is_unknown:
            return super().findings(paths)
        chance = paths["break_chance"].mean("sample").values
        positions = [chance.argmax(), *np.searchsorted(chance.cumsum(), [0.05, 0.95])]
        mode, lower, upper = self.panel.dates[positions].strftime("%Y-%m-%d")
        return [
            *super().findings(paths),
            f"The likeliest break is {mode} (probability {chance.max():.2f}), and 90% lies from "
            f"{lower} to {upper}. That assumes a break: LOO against afns6 tests for it.",
        ]

    @classmethod
    def scenario(cls, periods: int, rng: np.random.Generator) -> Scenario:
        return afns_scenario.scenario(periods, cls.factors, with_break=True)
