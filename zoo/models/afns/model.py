"""Arbitrage-free Nelson-Siegel models: what the whole family shares, and the Treasury model.

Christensen, Lopez and Rudebusch (2009). Yields are affine in the factors, whose real-world dynamics
dx = K (theta - x) dt + Sigma dW are sampled as (drift - K (x - typical)) dt + Sigma dW.
"""

import itertools
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from scipy.linalg import expm

from zoo.io.conventions import ACT_360, DAYS_A_YEAR, continuous_to_simple, simple_to_continuous
from zoo.io.panel import Panel
from zoo.io.series import MONEY_MARKET_ROLES, tenor_years
from zoo.models.afns import scenario as afns_scenario
from zoo.models.afns.data import FACTORS, TREASURY_FACTORS, Curves, links, treasury_curve
from zoo.models.base import BASIS_POINTS, Model, Parameters, Scenario, Tensor, output
from zoo.models.options import option
from zoo.pricing.nelson_siegel import Factors, zero_yields
from zoo.statespace.discretise import discretise
from zoo.statespace.linear import LinearSystem
from zoo.support.errors import InputError

_STATIONARY = "Take bands and forecasts from stationary draws only."


class Regime(NamedTuple):
    """Everything that a break can change."""

    K: Tensor
    drift: Tensor  # real-world, at the typical state
    volatility: Tensor
    decay: Tensor
    pricing_drift: Tensor
    constants: Tensor  # of each curve


@dataclass(frozen=True)
class AfnsOptions:
    K: str = option("paper", "paper, diagonal, full, shrinkage, or a mask like 100/111/001.")
    stationary: bool = option(False, _STATIONARY)


@dataclass(frozen=True)
class TreasuryOptions(AfnsOptions):
    # Expectations look ten years ahead, where one explosive draw would swamp the mean of all.
    stationary: bool = option(True, _STATIONARY)


class Afns(Model):
    """A subclass chooses the factors and the curves."""

    factors: ClassVar[tuple[str, ...]]
    default_periods = 708
    start_searches = 16
    featured: ClassVar[tuple[str, ...]] = ("factor_paths",)

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        self.curves = self.choose_curves()
        series = self.curves.series
        self.used = [str(s) for s in series]
        self.years = np.array([s.years for s in series])
        self.curve_of_series = [self.curves.curve_of(s) for s in series]
        self.is_simple = np.array([s.role in MONEY_MARKET_ROLES for s in series])
        self.accrual = ACT_360 if getattr(options, "day_count", "") == "act360" else 1.0
        yields, simple = panel.values(series), self.is_simple
        for rate in itertools.compress(series, simple):
            if panel.frame[str(rate)].min() <= -90:
                raise InputError(
                    f"{panel.place(str(rate))}: below -90%. Give it in percent a year."
                )
        yields[:, simple] = simple_to_continuous(
            yields[:, simple], self.years[simple], self.accrual
        )
        self.observed = self.by_date(yields, series=self.used)

        self.typical = np.array([FACTORS[name].typical for name in self.factors])
        self.links = links(self.factors, options.K.lower())
        # The paper gives all bonds one noise scale, and every other series its own.
        self.noise_of_series = ["bond" if s.role == "bond" else str(s) for s in series]
        self.coords = {
            "state": self.factors,
            "driver": self.factors,
            "link": [f"{self.factors[i]}<-{self.factors[j]}" for i, j in self.links],
            "curve": self.curves.names,
            "noise_group": list(dict.fromkeys(self.noise_of_series)),
            "period": ["all"],
        }
        if options.stationary:
            self.condition = "stationary"

    def choose_curves(self) -> Curves:
        return Curves(treasury_curve(self.panel), self.factors)

    def first_regime(self, p: Parameters, constants: Tensor) -> Regime:
        K = pt.eye(len(self.factors)) * p("K_diagonal", "state")
        if self.links and self.options.K.lower() == "shrinkage":
            cross = p.derive("K_cross", p("K_scale") * p("K_cross_unit", "link"), "link")
        elif self.links:
            cross = p("K_cross", "link")
        if self.links:
            K = K[tuple(np.transpose(self.links))].set(cross)
        decays = [FACTORS[name].decay for name in self.factors]
        pricing_drift = self.curves.unit("interbank")
        return Regime(
            K,
            p("drift", "state"),
            p("sigma", "state"),
            pt.stack([p(name, knee=0.01) if name else np.float64(0) for name in decays]),
            pricing_drift * p("drift_Q") if pricing_drift.any() else pt.as_tensor(pricing_drift),
            constants,
        )

    def regimes(self, p: Parameters, first: Regime) -> list[Regime]:
        return [first]

    def assemble(self, p: Parameters, step_index: np.ndarray, **matrices: Any) -> LinearSystem:
        """The system, once it is known which regime holds on which date."""
        return LinearSystem(
            measurement_index=p.data("regime_index", np.zeros_like(step_index)),
            step_index=p.data("step_index", step_index),
            **matrices,
        )

    def system(self, p: Parameters) -> LinearSystem:
        n = len(self.factors)
        constants, weights = self.curves.short_rates(p)
        regimes = self.regimes(p, self.first_regime(p, constants))
        stacked = Regime(*map(pt.stack, zip(*regimes, strict=True)))
        dims = {"K": ("state", "driver"), "constants": ("curve",)}
        for name, value in stacked._asdict().items():
            p.keep(f"regime_{name}", value, "period", *dims.get(name, ("state",)))
        p.keep("weights", weights, "curve", "state")

        curve = np.array([self.curves.names.index(name) for name in self.curve_of_series])
        factors = Factors(
            stacked.decay[:, None],
            stacked.volatility[:, None],
            stacked.pricing_drift[:, None],
            self.curves.unit("curvature"),
        )
        intercept, loadings = zero_yields(
            self.years, stacked.constants[:, curve], weights[curve], factors
        )
        days, step_index = self.panel.steps()
        K = pt.specify_shape(stacked.K, (len(regimes), n, n))
        drift, transition, shock_covariance = discretise(
            K,
            stacked.drift + (K * self.typical).sum(-1),
            stacked.volatility,
            p.data("step_years", days / DAYS_A_YEAR),
            days.max() / DAYS_A_YEAR,
        )
        group = np.array([self.coords["noise_group"].index(name) for name in self.noise_of_series])
        gap_mean, gap_variance = np.transpose([p.normal(FACTORS[f].start) for f in self.factors])
        return self.assemble(
            p,
            step_index,
            n_states=n,
            intercept=intercept,
            loadings=loadings,
            noise_variance=p("noise", "noise_group")[group] ** 2,
            drift=drift,
            transition=transition,
            shock_covariance=shock_covariance,
            initial_mean=pt.as_tensor(self.typical + gap_mean),
            initial_covariance=pt.as_tensor(gap_variance * np.eye(n)),
        )

    def sampler_settings(self) -> dict[str, Any]:
        return {"target_accept": 0.9}

    def admits(self, kept: dict[str, np.ndarray]) -> bool:
        return bool(np.linalg.eigvals(kept["regime_K"]).real.min() > 0)

    def findings(self, paths: xr.Dataset) -> list[str]:
        if self.condition:
            return []
        chance = (self.roots(paths) > 0).mean("sample").to_series()
        listed = " and ".join(
            f"{value:.2f}" + (f" {period} the break" if len(chance) > 1 else "")
            for period, value in chance.items()
        )
        return [
            f"The factors are stationary with posterior probability {listed}. To condition the "
            "bands on that, use --set stationary=true."
        ]

    def roots(self, paths: xr.Dataset) -> xr.DataArray:
        K = paths["regime_K"]
        return K.isel(state=0, driver=0, drop=True).copy(
            data=np.linalg.eigvals(K.values).real.min(-1)
        )

    def pricing_factors(self, paths: xr.Dataset, period: int) -> Factors:
        """With fields of shape (sample, 1, factor)."""
        names = ("decay", "volatility", "pricing_drift")
        decay, volatility, drift = (
            paths[f"regime_{name}"].values[:, period, None] for name in names
        )
        return Factors(decay, volatility, drift, self.curves.unit("curvature"))

    def yields_under(
        self, paths: xr.Dataset, period: int, curves: list[str], years: np.ndarray
    ) -> np.ndarray:
        """Model yields (sample, date, series) in percent, for pairs of a curve and a tenor."""
        curve = [self.curves.names.index(name) for name in curves]
        constants = paths["regime_constants"].values[:, period, curve]
        weights, factors = paths["weights"].values[:, curve], self.pricing_factors(paths, period)
        intercept, loadings = zero_yields(years, constants, weights, factors, np)
        return intercept[:, None] + paths["states"].values @ loadings.mT

    def yields(self, paths: xr.Dataset, curves: list[str], years: np.ndarray) -> np.ndarray:
        """`yields_under` the regime that holds on each date."""
        return self.yields_under(paths, 0, curves, years)

    def by_tenor(self, paths: xr.Dataset, values: np.ndarray) -> xr.DataArray:
        coords = {"sample": paths["sample"], "date": paths["date"], "tenor": self.total["tenor"]}
        return xr.DataArray(values, coords, tuple(coords))

    @property
    def tenor_years(self) -> np.ndarray:
        return np.array([tenor_years(tenor) for tenor in self.total["tenor"].values])

    def curve(self, paths: xr.Dataset, name: str) -> xr.DataArray:
        """One curve's model yields at the tenors of the spread."""
        years = self.tenor_years
        return self.by_tenor(paths, self.yields(paths, [name] * len(years), years))

    @output("percent")
    def factor_paths(self, paths: xr.Dataset) -> xr.DataArray:
        """The factors (Figure 6 is the interbank factor)."""
        return paths["states"].rename(state="factor")

    @output("per year")
    def mean_reversion(self, paths: xr.Dataset) -> xr.DataArray:
        """The matrix K: how each `driver` pulls on each `state` (Tables 3, 6 and 7)."""
        return paths["regime_K"]

    @output("per year")
    def slowest_root(self, paths: xr.Dataset) -> xr.DataArray:
        """The smallest real part of K's eigenvalues. Stationarity means that it is positive."""
        return self.roots(paths)

    @output("percent", has_mean=False)
    def theta(self, paths: xr.Dataset) -> xr.DataArray:
        """The factors' long-run means, where the drift is zero (Tables 3, 6 and 7)."""
        drift = paths["regime_drift"]
        gap = np.matvec(np.linalg.pinv(paths["regime_K"].values), drift.values)
        return drift.copy(data=self.typical + gap)

    @output("bp")
    def fit_errors(self, paths: xr.Dataset) -> xr.DataArray:
        """Mean and root mean square of each series' observed minus model yield (Table 5)."""
        moments = []
        for first in range(0, paths.sizes["sample"], 50):  # all at once would take gigabytes
            some = paths.isel(sample=slice(first, first + 50))
            errors = self.observed.values - self.yields(some, self.curve_of_series, self.years)
            moments.append(np.stack([np.nanmean(errors, 1), np.nanmean(errors**2, 1) ** 0.5], -1))
        coords = {"sample": paths["sample"], "series": self.used, "statistic": ["mean", "rmse"]}
        return BASIS_POINTS * xr.DataArray(np.concatenate(moments), coords, tuple(coords))

    @classmethod
    def scenario(cls, periods: int, rng: np.random.Generator) -> Scenario:
        return afns_scenario.scenario(periods, cls.factors, with_break=False)

    def to_columns(self, observed: xr.DataArray) -> xr.DataArray:
        simple = continuous_to_simple(observed.values, self.years, self.accrual)
        return observed.copy(data=np.where(self.is_simple, simple, observed.values))


class Afns3(Afns):
    """Treasury yields alone, split into expected short rates and a term premium."""

    name = "afns3"
    spread = "Treasury zero yield"
    Options = TreasuryOptions
    factors = TREASURY_FACTORS
    headline = "term_premium"

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        self.total = self.by_date(self.observed.values, tenor=[s.tenor for s in self.curves.series])

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        """Expectations are the real-world mean of the short rate over the bond's life.

        The term premium is the rest of the model yield, convexity included.
        """
        K, n = paths["regime_K"].values[:, 0], len(self.factors)
        # The state (x, 1, integral of the short rate) follows one linear equation.
        generator = np.zeros((len(K), n + 2, n + 2))
        generator[:, :n, :n] = -K
        generator[:, :n, n] = paths["regime_drift"].values[:, 0] + K @ self.typical
        generator[:, -1, :n] = self.curves.unit("level", "slope")
        years = self.tenor_years
        average = expm(generator[:, None] * years[:, None, None])[..., -1, :] / years[:, None]
        expected = average[:, None, :, n] + paths["states"].values @ average[..., :n].mT
        expectations = self.by_tenor(paths, expected)
        premium = self.curve(paths, "treasury") - expectations
        return {"expectations": expectations, "term_premium": premium}
