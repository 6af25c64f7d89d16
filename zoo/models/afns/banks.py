"""AFNS models of Treasury, bank bond and interbank yields.

The six factors are those of Christensen, Lopez and Rudebusch (2009), and the seventh is the
convenience yield of Nobili (2009), section 5. The interbank factor here is the paper's plus its
alpha: the instantaneous spread over the reference bonds. That leaves a risk-neutral drift,
kappa_Q alpha, in place of two parameters that the data cannot tell apart.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from zoo.io.conventions import ACT_360
from zoo.io.panel import Panel
from zoo.io.readers.dates import parse_date
from zoo.io.series import tenor_years
from zoo.models.afns.data import FACTORS, TREASURY_FACTORS, Curves, bank_curves
from zoo.models.afns.model import Afns, AfnsOptions
from zoo.models.afns.scenario import PAPER_BREAK
from zoo.models.base import BASIS_POINTS, output
from zoo.models.options import option, output_option
from zoo.pricing.gaussian_cds import cds_premium
from zoo.pricing.nelson_siegel import Factors
from zoo.support.errors import InputError


@dataclass(frozen=True)
class BankOptions(AfnsOptions):
    benchmark: str = option("", "Bond category with unit loadings. Default: fin_a, or the fullest.")
    reference: str = option(
        "",
        "Category the interbank rate is priced on. Default: fin_aa, bank_aa, aa or the benchmark.",
    )
    day_count: str = option(
        "act360",
        "Whether money-market quotes earn 365/360 of a year's interest, or one as in appendix 1.",
        *("act360", "paper"),
        formerly="paper",
    )
    event: str = output_option(
        "", f"Start of the counterfactual. Default: the break, or {PAPER_BREAK}."
    )
    cds_tenor: str = output_option("5y", "Tenor of the model-implied CDS premium.")
    cds_day_count: str = output_option(
        "auto",
        "The `day_count` of the model-implied CDS premium.",
        *("auto", "act360", "paper"),
        formerly="paper",
    )
    loss_rate: float = output_option(0.5, "Loss on default behind the model-implied CDS premium.")

    def __post_init__(self) -> None:
        if not 0 < self.loss_rate <= 1:
            raise InputError(f"option 'loss_rate' is {self.loss_rate}. Give a share like 0.6.")
        try:
            tenor_years(self.cds_tenor)
        except ValueError as error:
            raise InputError(f"option 'cds_tenor': {error}.") from None


class Afns6(Afns):
    name = "afns6"
    spread = "interbank minus Treasury"
    Options: ClassVar[type[Any]] = BankOptions
    factors: ClassVar[tuple[str, ...]] = tuple(FACTORS)[:6]
    featured = ("counterfactual_spread", "factor_paths")

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        curves = self.curves
        self.coords["category"] = curves.categories
        self.coords["other_category"] = [c for c in curves.categories if c != curves.benchmark]
        self.reference = f"bond:{curves.reference}"

        treasury = {s.years: str(s) for s in curves.series if s.role == "treasury"}
        interbank = [s for s in curves.series if s.role == "interbank"]
        matched = [s for s in interbank if s.years in treasury]
        if not matched:
            raise InputError(
                f"{panel.source}: no interbank tenor has a Treasury yield to take a spread over. "
                f"Add treasury:{interbank[0].tenor}."
            )
        rates = self.observed.sel(series=[str(s) for s in matched]).values
        yields = self.observed.sel(series=[treasury[s.years] for s in matched]).values
        self.total = self.by_date(rates - yields, tenor=[s.tenor for s in matched])

        self.notes.append(
            f"Liquidity is the interbank rate minus {self.reference}, so it is only as good as "
            f"those bonds' match to the panel banks. The benchmark category is {curves.benchmark}."
        )
        if unmatched := [str(s) for s in interbank if s not in matched]:
            self.notes.append(
                f"Fitted but not decomposed, for want of a Treasury yield: {', '.join(unmatched)}."
            )
        is_reference = np.array(self.curve_of_series) == self.reference
        self.has_reference = self.observed[:, is_reference].notnull().any("series")
        if without := int((~self.has_reference & self.total.notnull().any("tenor")).sum()):
            self.notes.append(
                f"{self.reference} has no yield on {without} dates. There the split rests on the "
                "factors' dynamics alone: do not rely on it far from a bond yield."
            )
        if self.accrual == 1:
            self.notes.append(
                "Money-market quotes are converted as in the paper, without the 365/360 of their "
                "day count. That lowers liquidity by 7 bp at a rate of 5%, unless the quotes are "
                "ACT/365. The default, day_count=act360, includes it."
            )
        if options.event:
            self.position("event", options.event)

    def choose_curves(self) -> Curves:
        return bank_curves(self.panel, self.factors, self.options)

    def day(self, name: str, date: str) -> pd.Timestamp:
        try:
            return pd.Timestamp(parse_date(date))
        except ValueError as error:
            raise InputError(f"{self.name}, option '{name}': {error}.") from None

    def position(self, name: str, date: str) -> int:
        """The number of the first date on or after an option's, which needs data on both sides."""
        day = self.day(name, date)
        first, last = self.observed.dropna("date", how="all").indexes["date"][[0, -1]]
        if not first < day <= last:
            raise InputError(
                f"{self.panel.source}: the {name} date {date} is not inside the sample. Use --set "
                f"{name}=DATE with a date after {first:%Y-%m-%d} and up to {last:%Y-%m-%d}."
            )
        return int(self.panel.dates.searchsorted(day))

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        treasury, bonds, interbank = (
            self.curve(paths, name) for name in ("treasury", self.reference, "interbank")
        )
        if not self.curves.riskless_role:
            return {"credit": bonds - treasury, "liquidity": interbank - bonds}
        riskless = self.curve(paths, "riskless")
        return {
            "convenience": riskless - treasury,
            "credit": bonds - riskless,
            "liquidity": interbank - bonds,
        }

    def after_event(self, paths: xr.Dataset) -> xr.DataArray:
        start = self.position("event", self.options.event or PAPER_BREAK)
        return self.by_date(np.arange(len(self.panel.dates)) >= start)

    def held_rate(self, paths: xr.Dataset) -> xr.DataArray:
        """The interbank yield, priced as before any break, with its factor's pre-event mean."""
        states = paths["states"]
        measured = ~self.after_event(paths) & self.has_reference
        before = states.sel(state="interbank", drop=True).where(measured)
        held = states.where(states["state"] != "interbank", before.mean("date"))
        years = self.tenor_years
        values = self.yields_under(paths.assign(states=held), 0, ["interbank"] * len(years), years)
        return self.by_tenor(paths, values)

    @output("percent")
    def counterfactual_rate(self, paths: xr.Dataset) -> xr.DataArray:
        """The interbank yield with its own factor held at its mean before the event (Figure 1)."""
        return self.held_rate(paths)

    @output("bp")
    def counterfactual_spread(self, paths: xr.Dataset) -> xr.DataArray:
        """Interbank minus Treasury, fitted and with the interbank factor held (Figure 7)."""
        rates = {"fitted": self.curve(paths, "interbank"), "counterfactual": self.held_rate(paths)}
        spreads = xr.concat(list(rates.values()), "line") - self.curve(paths, "treasury")
        return BASIS_POINTS * spreads.assign_coords(line=list(rates)).transpose(..., "line")

    @output("bp")
    def effect(self, paths: xr.Dataset) -> xr.DataArray:
        """The fitted interbank yield minus the counterfactual. Negative means lowered."""
        return BASIS_POINTS * (self.curve(paths, "interbank") - self.held_rate(paths))

    @output("bp")
    def average_effect(self, paths: xr.Dataset) -> xr.DataArray:
        """The mean of `effect` from the event on."""
        return self.effect.compute(self, paths).where(self.after_event(paths)).mean("date")

    @output("bp")
    def implied_cds(self, paths: xr.Dataset) -> xr.DataArray:
        """The CDS premium that the reference bonds' spread implies (appendix 3, Figure 8)."""
        accruals = {"auto": self.accrual, "act360": ACT_360, "paper": 1.0}
        at = self.curves.names.index(self.reference)
        riskless = self.curves.unit(*TREASURY_FACTORS, "convenience")
        constants, weights = (
            paths["regime_constants"].values[:, 0, at],
            paths["weights"].values[:, at],
        )
        factors, states = self.pricing_factors(paths, 0), paths["states"]
        premia = [
            cds_premium(
                path,
                tenor_years(self.options.cds_tenor),
                riskless,
                constants[i],
                weights[i] - riskless,
                Factors(factors.decay[i], factors.volatility[i], factors.drift[i], factors.is_hump),
                self.options.loss_rate,
            )
            for i, path in enumerate(states.values)
        ]
        quoted = np.array(premia) / accruals[self.options.cds_day_count]
        return BASIS_POINTS * states.isel(state=0, drop=True).copy(data=quoted)


@dataclass(frozen=True)
class ConvenienceOptions(BankOptions):
    riskless: str = option(
        "auto", "The riskless curve: repo if there is one.", "auto", "repo", "ois"
    )


class Afns7(Afns6):
    """Adds a level factor between the Treasury and the riskless curve (Nobili, eqs. 24 to 26)."""

    name = "afns7"
    Options = ConvenienceOptions
    factors = tuple(FACTORS)
