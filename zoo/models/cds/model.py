"""Nobili (2009), "Liquidity risk in money market spreads", section 4 and the appendix.

Each bank's CDS premium reveals its default intensity, a CIR process (eq. 1). The fixing is the mean
rate on loans to the safest banks (eq. 15), and what default cannot explain of it is a common
liquidity intensity, a random walk (eq. 2).
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from zoo.io.conventions import ACT_360, DAYS_A_YEAR
from zoo.io.panel import Panel
from zoo.io.series import Series, tenor_years
from zoo.models.base import (
    BASIS_POINTS,
    Model,
    Parameters,
    Scenario,
    Tensor,
    output,
    stack_components,
)
from zoo.models.cds import drivers as cds_drivers
from zoo.models.cds import scenario as cds_scenario
from zoo.models.cds.data import RankedSystem, choose_cds, discount_factors, prime_weights
from zoo.models.cds.prices import CdsPrices
from zoo.models.options import filter_option, option, output_option
from zoo.models.spreads import interbank_spreads
from zoo.pricing import intensity
from zoo.pricing.square_root import Process, moments
from zoo.support.errors import InputError

SOFTNESS = {"moments": 0.0003, "reset": 0.003}
"""In percent, by filter: well below the premium of the safest bank in the calmest year."""


@dataclass(frozen=True)
class CdsOptions:
    safest: int = option(
        0, "How many banks the fixing averages. Default: 20 in 26, as in the paper."
    )
    loss_rate: float = option(0.0, "Fixes the loss on default, as a share. Default: its prior.")
    day_count: str = option(
        "act360",
        "Whether CDS premia are paid for 365/360 of a year, or for one as in eq. 13.",
        *("act360", "paper"),
        formerly="paper",
    )
    long_rates: str = option(
        "par",
        "Whether OIS and interbank quotes beyond a year pay annually, or all at maturity.",
        *("par", "simple"),
        formerly="simple",
    )
    proxies: str = output_option("", "Proxies of `proxy_regression`, with commas. Default: all.")
    drivers: str = output_option("", "Proxies of the VAR, in Cholesky order. Default: all.")
    var_lags: int = output_option(2, "Lags of the VAR, in dates.")
    var_horizon: int = output_option(26, "Horizon of the variance decomposition, in dates.")
    filter: str = filter_option()

    def __post_init__(self) -> None:
        if not 0 <= self.loss_rate <= 1:
            raise InputError(f"option 'loss_rate' is {self.loss_rate}. Give a share like 0.6.")
        for name, least in {"safest": 0, "var_lags": 1, "var_horizon": 1}.items():
            if getattr(self, name) < least:
                raise InputError(f"option '{name}' is {getattr(self, name)}. Give 1 or more.")


class CdsIntensity(Model):
    name = "cds-intensity"
    spread = "interbank minus OIS"
    Options = CdsOptions
    default_periods = 234
    start_searches = 2  # not for rival modes: a chain from a scattered start can stall
    tolerated_divergences = 0.005
    has_regressors = True
    featured = ("liquidity_intensity", "default_probability", "cds_split")

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        self.cds, self.ranking = choose_cds(panel)
        self.banks = [s.name for s in self.ranking]
        if options.safest > len(self.banks):
            raise InputError(
                f"option 'safest' is {options.safest}, but {panel.source} has CDS premia of "
                f"{len(self.banks)} banks. Give at most that."
            )
        # Eq. 14 prices a loan with one payment.
        spreads, self.used = interbank_spreads(panel, within_year=options.long_rates == "par")
        self.tenors = list(spreads.columns)
        loans = np.array([tenor_years(t) for t in self.tenors])
        accrual = ACT_360 if options.day_count == "act360" else 1.0
        self.prices = CdsPrices(self.cds, self.banks, loans, accrual)
        self.discount = discount_factors(panel, self.prices.times, options.long_rates)
        self.weights = prime_weights(panel.values(self.ranking), options.safest)
        names = [*map(str, self.cds), *(f"spread:{tenor}" for tenor in self.tenors)]
        self.observed = self.by_date(np.c_[panel.values(self.cds), spreads], series=names)
        self.total = self.by_date(spreads.to_numpy(), tenor=self.tenors)
        self.edf = [
            s
            for s in panel.series("edf")
            if Series("cds", s.name, s.tenor) in self.cds and s.years == 1
        ]
        for series in self.edf:
            if not panel.frame[str(series)].dropna().between(0, 100, "left").all():
                raise InputError(
                    f"{panel.place(str(series))}: give probabilities in percent, below 100."
                )
        others = [*self.cds, *panel.series("ois"), *panel.series("proxy"), *self.edf]
        self.used += [str(s) for s in others]
        self.coords = {
            "state": [*self.banks, "(liquidity)"],
            "bank": self.banks,
            "noise_group": ["cds", "fixing"],
        }
        prime = np.unique((self.weights > 0).sum(axis=1))
        counted = " to ".join(dict.fromkeys(map(str, prime[[0, -1]])))
        self.notes.append(
            f"The fixing is taken as the mean loan to the {counted} of {len(self.banks)} banks "
            f"with the lowest {self.ranking[0].tenor} CDS premia. Liquidity is all that those "
            "leave unexplained. Its band is narrow because it takes that choice, and the premia, "
            "as right: try others with --set safest=N."
        )

    def sampler_settings(self) -> dict[str, Any]:
        # A bank near its floor slows the scatter of drifts, the more so the fewer banks there are.
        return {"draws": 3500 if len(self.banks) < 12 else 1500}

    def pricing_dynamics(self, p: Parameters) -> Process:
        """Each bank's parameters scatter around the panel's. The data pin a bank's volatility, so
        that is sampled as it is, and the others as standardised distances."""
        log_sigma = p.pooled("log_sigma", pt.log(p("sigma_typical")), p("sigma_scatter"), "bank")
        drift = p("drift_typical") * pt.exp(p("drift_scatter") * p("drift_distance", "bank"))
        reversion = p("kappa_Q_typical") + p("kappa_Q_scatter") * p("kappa_Q_distance", "bank")
        p.derive("drift", drift, "bank")
        p.derive("kappa_Q", reversion, "bank")
        x = Process(drift, reversion, 0.0, pt.exp(2 * log_sigma))
        for name in ("drift", "reversion", "slope"):
            p.keep(f"pricing_{name}", getattr(x, name), "bank")
        return x

    def system(self, p: Parameters) -> RankedSystem:
        x, eta, n = self.pricing_dynamics(p), p("eta"), len(self.banks)
        loss = p.keep("loss", np.float64(self.options.loss_rate) or p("loss_rate"))

        def with_liquidity(banks: Tensor, liquidity: Tensor) -> Tensor:
            return pt.concatenate([banks * np.ones(n), pt.stack([liquidity]).astype("float64")])

        real = Process(
            with_liquidity(x.drift * p("drift_ratio"), 0.0),
            with_liquidity(x.reversion + p("extra_reversion"), 0.0),
            with_liquidity(0.0, eta**2),
            with_liquidity(x.slope, 0.0),
        )
        by_bank = Process(x.drift[:, None], x.reversion[:, None], 0.0, x.slope[:, None])
        known = self.prices.known(self.discount, self.weights)
        days, step_index = self.panel.steps()
        starts = zip(p.normal("premium_start"), p.normal("liquidity_start"), strict=True)
        initial_mean, initial_variance = (with_liquidity(*pair) for pair in starts)
        is_fixing = np.arange(self.observed.sizes["series"]) >= len(self.cds)
        return RankedSystem(
            n_states=n + 1,
            layout=self.prices.layout,
            **self.prices.coefficients(by_bank, loss, eta),
            **moments(real, p.data("step_years", days / DAYS_A_YEAR)[:, None]),
            **{name: p.data(name, values) for name, values in known.items()},
            noise_variance=p("noise", "noise_group")[1 * is_fixing] ** 2,
            initial_mean=initial_mean,
            initial_variance=initial_variance,
            floor=np.r_[np.zeros(n), -np.inf],
            softness=np.full(n + 1, SOFTNESS[self.options.filter]),
            resets=self.options.filter == "reset",
            step_index=p.data("step_index", step_index),
            ranking=tuple(self.cds.index(s) for s in self.ranking),
            safest=self.options.safest,
            loan_scale=tuple(self.prices.loan_scale),
            quoted=p.data("quoted", np.isfinite(self.panel.values(self.ranking))),
        )

    def survival(
        self, paths: xr.Dataset, i: int, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """F and W (date, bank, time) in draw i."""
        drift, reversion, slope = (
            paths[f"pricing_{name}"].values[i, :, None] for name in ("drift", "reversion", "slope")
        )
        x, loss = Process(drift, reversion, 0.0, slope), paths["loss"].values[i]
        return intensity.survival(x, loss, times, np).at(paths["states"].values[i, :, :-1])

    def labelled(self, paths: xr.Dataset, values: Any, **labels: list[str]) -> xr.DataArray:
        coords = {"sample": paths["sample"], "date": paths["date"], **labels}
        return xr.DataArray(np.asarray(values), coords, tuple(coords))

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        """Credit is the spread with gamma = 0 and C = 1, and liquidity the rest of the model's."""
        eta = paths["eta"].broadcast_like(paths["sample"]).values
        spreads = np.empty((2, len(eta), *self.total.shape))
        for j, (years, at) in enumerate(zip(self.prices.loans, self.prices.at_loan, strict=True)):
            times, riskless = self.prices.times[at], self.discount[:, None, at]
            for i, loss in enumerate(paths["loss"].values):
                F, W = self.survival(paths, i, times)
                log_C, L = intensity.liquidity_discount(eta[i], times)
                illiquid = riskless * np.exp(log_C + L * paths["states"].values[i, :, -1:, None])
                for spread, discount in zip(spreads, (riskless, illiquid), strict=True):
                    growth = self.weights / intensity.loan_value(F, W, discount, loss, years)
                    spread[i, :, j] = growth.sum(axis=1) - 1 / riskless[:, 0, 0]
        credit, whole = (
            self.labelled(paths, s * self.prices.loan_scale, tenor=self.tenors) for s in spreads
        )
        return {"credit": credit, "liquidity": whole - credit}

    @output("bp")
    def liquidity_intensity(self, paths: xr.Dataset) -> xr.DataArray:
        """The common liquidity intensity gamma (eq. 2)."""
        return BASIS_POINTS * paths["states"].isel(state=-1, drop=True)

    @output("percent")
    def default_probability(self, paths: xr.Dataset) -> xr.DataArray:
        """Each bank's risk-neutral chance of default within a year."""
        F = [self.survival(paths, i, np.ones(1))[0][..., 0] for i in range(paths.sizes["sample"])]
        return 100 * (1 - self.labelled(paths, F, bank=self.banks))

    @output("bp per unit")
    def proxy_regression(self, paths: xr.Dataset) -> xr.DataArray:
        """The liquidity part regressed on the proxies, in levels and in changes (Table 2)."""
        premium = BASIS_POINTS * self.components(paths)["liquidity"].where(self.total.notnull())
        return cds_drivers.proxy_regressions(premium, self.panel, self.options.proxies)

    def split_premia(self, paths: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
        """Expected loss and risk premium (sample, date, bank) in the fitted one-year premium.

        Both are in basis points as the premium is quoted.
        """
        if not self.edf:
            raise InputError(
                f"{self.panel.source}: this output needs expected default frequencies. Add columns "
                f"like edf:{self.banks[0]}:1y, in percent, beside the 1y CDS premia, and fit again."
            )
        names, premia = [s.name for s in self.edf], []
        for i, loss in enumerate(paths["loss"].values):
            F, W = self.survival(paths, i, self.prices.times[:4])
            premia.append(intensity.cds_premium(F, W, self.discount[:, None, :4], loss))
        fitted = BASIS_POINTS * self.labelled(paths, premia, bank=self.banks).sel(bank=names)
        hazard = self.by_date(-np.log1p(-self.panel.values(self.edf) / 100), bank=names)
        expected = 100 * BASIS_POINTS * paths["loss"] * hazard
        return expected / self.prices.accrual, (fitted - expected) / self.prices.accrual

    @output("bp")
    def cds_split(self, paths: xr.Dataset) -> xr.DataArray:
        """The banks' mean 1y premium as expected loss and risk premium (Chart A1). Needs EDFs."""
        expected, premium = (part.mean("bank") for part in self.split_premia(paths))
        return stack_components({"expected_loss": expected, "risk_premium": premium})

    @output("bp")
    def risk_premium(self, paths: xr.Dataset) -> xr.DataArray:
        """Each bank's 1y premium minus its expected loss. Needs EDFs."""
        return self.split_premia(paths)[1]

    @output("percent")
    def risk_premium_variance(self, paths: xr.Dataset) -> xr.DataArray:
        """The mean risk premium's variance by driver, from a VAR (appendix). Needs EDFs."""
        premium, given = self.split_premia(paths)[1].mean("bank"), self.options
        return cds_drivers.variance_decomposition(
            premium, self.panel, given.drivers, given.var_lags, given.var_horizon
        )

    @classmethod
    def scenario(cls, periods: int, rng: np.random.Generator) -> Scenario:
        return cds_scenario.scenario(periods, rng)

    def to_columns(self, observed: xr.DataArray) -> xr.DataArray:
        ois = self.panel.frame.reindex(columns=[f"ois:{tenor}" for tenor in self.tenors])
        names = [*map(str, self.cds), *(f"interbank:{tenor}" for tenor in self.tenors)]
        rates = observed + np.c_[np.zeros((len(ois), len(self.cds))), ois]
        return rates.assign_coords(series=names)

    def simulated_as(self, cells: Any) -> Self:
        other = self.copy_with(cells)
        premia = other.observed.sel(series=[str(s) for s in self.ranking]).values
        other.weights = prime_weights(premia, self.options.safest)
        return other

    def side_columns(self, states: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return cds_scenario.side_columns(self.banks, states, rng)
