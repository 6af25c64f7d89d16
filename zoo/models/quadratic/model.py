"""Dubecq, Monfort, Renne and Roussellet (2013), "Credit and Liquidity in Interbank Rates".

A credit and a liquidity factor follow a weekly VAR(1) whose shocks' variances sum to one (eqs. 5
and 6). Spreads are quadratic in their sum x (eq. 7), and each proxy in its own factor (eq. 9).

The likelihood cannot locate the factors, so appendix A.2 does. Here x = 0 is the intensity's
minimum, and each factor's mean lies `margin` standard deviations above both zero and the minimum
of its proxy.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from zoo.io.panel import Panel
from zoo.io.readers.dates import parse_date
from zoo.io.series import tenor_years
from zoo.models.base import (
    BASIS_POINTS,
    Model,
    Parameters,
    Scenario,
    Tensor,
    output,
    stack_components,
)
from zoo.models.options import option, output_option
from zoo.models.quadratic import scenario as quadratic_scenario
from zoo.models.quadratic.dynamics import FACTORS, dynamics, shock_sd
from zoo.models.spreads import interbank_spreads
from zoo.pricing.quadratic_intensity import WEEKS_A_YEAR, loadings, one_factor_loadings
from zoo.statespace.quadratic import QuadraticSystem
from zoo.statespace.system import StateSpace
from zoo.support.errors import InputError

CURVE_TENORS = [f"{months}m" for months in range(1, 13)]


@dataclass(frozen=True)
class SpreadOptions:
    dates: str = output_option(
        "", "Dates of `term_structure`, with commas. Default: four, evenly spaced."
    )


@dataclass(frozen=True)
class QuadraticOptions(SpreadOptions):
    likelihood: str = option(
        "second-order",
        "A filter on the factors, the paper's filter, or sampled factor paths.",
        *("second-order", "augmented", "exact"),
    )


class AffineSpread(Model):
    """The model without its quadratic terms."""

    name = "affine-spread"
    spread = "interbank minus OIS"
    Options: ClassVar[type[Any]] = SpreadOptions
    default_periods = 280
    start_searches = 48  # climbs are cheap, and the best mode can draw one start in twenty
    featured = ("factor_paths", "term_premium")
    # From the day before each announcement to four weeks after it.
    events: ClassVar[dict[str, tuple[str, str]]] = {
        "SMP": ("2010-05-09", "2010-06-07"),
        "SMP reactivated": ("2011-08-06", "2011-09-04"),
        "VLTRO": ("2011-12-07", "2012-01-05"),
        "OMT": ("2012-07-25", "2012-08-23"),
    }

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        spreads, self.used = interbank_spreads(panel)
        names = [f"proxy:{factor}" for factor in FACTORS]
        for name in names:
            if name not in panel.frame or not panel.frame[name].std() > 0:
                raise InputError(
                    f"{panel.source}: no '{name}' column holds varying values, and only the "
                    "proxies tell credit from liquidity. Add it, at any scale, with more meaning "
                    "more stress."
                )
        proxies = panel.frame[names]
        self.proxy_mean, self.proxy_sd = proxies.mean().to_numpy(), proxies.std().to_numpy()
        self.proxies = (proxies - self.proxy_mean) / self.proxy_sd
        self.used += names
        self.years = np.array([tenor_years(tenor) for tenor in spreads.columns])
        self.total = self.by_date(spreads.to_numpy(), tenor=list(spreads.columns))
        series = [*(f"spread:{tenor}" for tenor in spreads.columns), *names]
        self.observed = self.by_date(np.c_[spreads, self.proxies], series=series)
        self.coords = {
            "state": FACTORS,
            "driver": FACTORS,
            "power": ["constant", "linear", "quadratic"],
        }
        for name in names:
            if self.proxies[name].corr(spreads.mean(axis=1)) < 0:
                self.notes.append(
                    f"{name} falls when spreads rise, but the model takes it to rise with stress. "
                    "Check its sign."
                )
        self.notes.append(
            "The data tell changes in credit from changes in liquidity, but not their levels: "
            "those rest on the prior `margin`, which keeps both factors positive."
        )
        self.chosen_dates()

    def knowing(self, n_dates: int) -> Self:
        proxies = self.panel.frame[self.proxies.columns]
        past = proxies.iloc[:n_dates]
        if not (past.std() > 0).all():
            raise InputError(
                f"{self.panel.source}: a proxy starts after the first forecast. Delay --start."
            )
        standardised = (proxies - past.mean()) / past.std()
        other = self.copy_with(np.c_[self.total, standardised])
        other.proxy_mean, other.proxy_sd = past.mean().to_numpy(), past.std().to_numpy()
        other.proxies = standardised.iloc[:n_dates].reindex(proxies.index)
        return other

    def sampler_settings(self) -> dict[str, Any]:
        # Bounds that bind, such as the cap on proxy noise, need small steps. Steps are cheap here.
        return {"target_accept": 0.99, "tune": 1000, "draws": 1500}

    def intensity(self, p: Parameters) -> tuple[Tensor, Tensor, Tensor]:
        """lambda_0, lambda_1 and lambda_2 of eq. 3."""
        # Sampled where the data are: at zero it would be tied to the slope and both centres.
        at_zero = p("lambda_centre") - p("lambda_1") * p("proxy_centre", "state").sum()
        return at_zero, p("lambda_1"), np.float64(0)

    def proxy_shape(self, p: Parameters) -> tuple[Tensor, Tensor]:
        """Each proxy's curvature, and the factor value above which all rises (A.2's m_i)."""
        return np.zeros(2), np.zeros(2)

    def system(self, p: Parameters) -> StateSpace:
        return self.quadratic_system(p).without_curvature()

    def quadratic_system(self, p: Parameters) -> QuadraticSystem:
        constant, linear, curvature = self.intensity(p)
        persistence = pt.exp(-p("kappa_Q", knee=0.05) / WEEKS_A_YEAR)
        p.keep("intensity", pt.stack([constant, linear, curvature]), "power")
        theta = one_factor_loadings(self.years, linear, curvature, p("mu_Q"), persistence)

        # A proxy is slope * u + bow * u^2, at u = factor - centre.
        centre, slope = p("proxy_centre", "state"), p("proxy_slope", "state")
        bow, lowest = self.proxy_shape(p)
        own = np.eye(2)
        noise = [p("noise") * np.ones(len(self.years)), p("proxy_noise", "state")]
        days, step_index = self.panel.steps()
        return QuadraticSystem(
            n_states=2,
            intercept=pt.concatenate([constant + theta[:, 0], centre * (bow * centre - slope)]),
            loadings=pt.concatenate([theta[:, 1:2] * np.ones(2), own * (slope - 2 * bow * centre)]),
            curvature=pt.concatenate(
                [theta[:, 2:, None] * np.ones((2, 2)), own[:, None] * own * bow]
            ),
            noise_variance=pt.concatenate(noise) ** 2,
            step_index=p.data("step_index", step_index),
            **dynamics(p, p.data("step_weeks", days / 7), lowest),
        )

    def parts(self, paths: xr.Dataset, tenors: list[str], measure: str) -> dict[str, xr.DataArray]:
        """The components under the pricing measure Q (eq. 11) or the real one P (eq. 12)."""
        constant, linear, curvature = paths["intensity"].values.T
        covariance = np.eye(2) * paths["shock_variance"].values[:, None]
        if measure == "P":
            drift, transition = paths["mu"].values, paths["Phi"].values
        else:  # any dynamics will do that give the sum its eq. 4
            mu, kappa = (paths[key].broadcast_like(paths["sample"]) for key in ("mu_Q", "kappa_Q"))
            drift = np.outer(mu, [0.5, 0.5])
            transition = np.multiply.outer(np.exp(-kappa.values / WEEKS_A_YEAR), np.eye(2))
        years = np.array([tenor_years(tenor) for tenor in tenors])
        weights = (linear[:, None] * np.ones(2), curvature[:, None, None] * np.ones((2, 2)))
        A, B, C = loadings(years, *weights, drift, transition, covariance)

        def label(values: np.ndarray) -> xr.DataArray:
            return xr.DataArray(
                values, {"sample": paths["sample"], "tenor": tenors}, ("sample", "tenor")
            )

        credit, liquidity = (paths["states"].sel(state=name, drop=True) for name in FACTORS)
        return {
            "credit": credit * label(B[..., 0]) + credit**2 * label(C[..., 0, 0]),
            "liquidity": liquidity * label(B[..., 1]) + liquidity**2 * label(C[..., 1, 1]),
            "interaction": credit * liquidity * label(2 * C[..., 0, 1]),
            "constant": label(constant[:, None] + A),
        }

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        return self.parts(paths, self.total["tenor"].values.tolist(), "Q")

    def split(self, paths: xr.Dataset, tenors: list[str] | None = None) -> xr.DataArray:
        """The `part`s spread, expectations and term_premium, each by component, in basis points."""
        tenors = tenors or self.total["tenor"].values.tolist()
        priced, expected = (stack_components(self.parts(paths, tenors, m)) for m in "QP")
        stacked = xr.concat([priced, expected, priced - expected], "part")
        return BASIS_POINTS * stacked.assign_coords(part=["spread", "expectations", "term_premium"])

    def chosen_dates(self) -> np.ndarray:
        """The numbers of the last dates on or before those of the option `dates`."""
        dates = self.panel.dates
        if not self.options.dates:
            return np.unique(np.linspace(0, len(dates) - 1, 4).astype(int))
        try:
            days = pd.DatetimeIndex([parse_date(text) for text in self.options.dates.split(",")])
        except ValueError as error:
            raise InputError(f"{self.name}, option 'dates': {error}.") from None
        if days.min() < dates[0] or days.max() > dates[-1] + pd.Timedelta(weeks=1):
            raise InputError(
                f"{self.name}, option 'dates': not all are within the sample. Choose dates from "
                f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
            )
        return np.unique(dates.searchsorted(days, side="right") - 1)

    @output("weekly shocks")
    def factor_paths(self, paths: xr.Dataset) -> xr.DataArray:
        """The credit and liquidity factors (Figure 3)."""
        return paths["states"].rename(state="factor")

    @output("per week")
    def transition(self, paths: xr.Dataset) -> xr.DataArray:
        """The weekly VAR's matrix: each `state` on last week's `driver` (Table 2)."""
        return paths["Phi"]

    @output("bp")
    def expectations(self, paths: xr.Dataset) -> xr.DataArray:
        """The spread that risk-neutral lenders would ask, by component (eq. 12)."""
        return self.split(paths).sel(part="expectations", drop=True)

    @output("bp")
    def term_premium(self, paths: xr.Dataset) -> xr.DataArray:
        """The model spread minus its expectations, by component (Figure 4)."""
        return self.split(paths).sel(part="term_premium", drop=True)

    @output("bp")
    def averages(self, paths: xr.Dataset) -> xr.DataArray:
        """Average components of the spread, its expectations and its term premium (Table 5)."""
        return self.split(paths).mean("date")

    @output("percent", has_mean=False)
    def average_shares(self, paths: xr.Dataset) -> xr.DataArray:
        """`averages` over the average model spread (Table 5, lower half)."""
        levels = self.split(paths).mean("date")
        return 100 * levels / levels.sel(part="spread", drop=True).sum("component")

    @output("bp")
    def term_structure(self, paths: xr.Dataset) -> xr.DataArray:
        """Components from 1 to 12 months on the dates of the option `dates` (Figure 5)."""
        curves = self.split(paths.isel(date=self.chosen_dates()), CURVE_TENORS)
        return curves.rename(date="on").assign_coords(
            on=curves["date"].dt.strftime("%Y-%m-%d").values
        )

    @output("bp")
    def shock_response(self, paths: xr.Dataset) -> xr.DataArray:
        """The spread's slope in x, theta_1 + 2 theta_2 x: its response to a weekly shock of 1."""
        step = xr.DataArray([0.5, 0.0], {"state": list(FACTORS)})
        up, down = (
            stack_components(self.components(paths.assign(states=paths["states"] + sign * step)))
            for sign in (1, -1)
        )
        return BASIS_POINTS * (up - down).sum("component")  # exact for a quadratic

    @classmethod
    def scenario(cls, periods: int, rng: np.random.Generator) -> Scenario:
        return quadratic_scenario.scenario(periods)

    def to_columns(self, observed: xr.DataArray) -> xr.DataArray:
        spreads = np.zeros(len(self.years))
        return observed * np.r_[spreads + 1, self.proxy_sd] + np.r_[spreads, self.proxy_mean]


class Quadratic(AffineSpread):
    name = "quadratic"
    Options = QuadraticOptions

    def intensity(self, p: Parameters) -> tuple[Tensor, Tensor, Tensor]:
        return p("lambda_0"), np.float64(0), p("lambda_2")

    def proxy_shape(self, p: Parameters) -> tuple[Tensor, Tensor]:
        """Even at full bend a proxy's parabola turns below its lowest value, so that each value
        has one factor behind it. Otherwise the filter can slip onto the falling side."""
        centre, slope = p("proxy_centre", "state"), p("proxy_slope", "state")
        depth = p("proxy_clearance") - p.data("proxy_minimum", self.proxies.min())
        bow = p("proxy_bend", "state") * slope**2 / (4 * depth)
        rounding = shock_sd(p) / 4
        return bow, rounding * pt.softplus((centre - slope / (2 * bow)) / rounding)

    def system(self, p: Parameters) -> StateSpace:
        system = self.quadratic_system(p)
        if self.options.likelihood == "second-order":
            return system.second_order()
        if self.options.likelihood == "augmented":
            return system
        return system.given_path(p.path(system.without_curvature(), *self.guess_path(p, system)))

    def findings(self, paths: xr.Dataset) -> list[str]:
        if self.options.likelihood != "augmented":
            return []
        parts = stack_components(self.components(paths)).sum("component")
        error = float(((self.total - parts.mean("sample")) ** 2).mean() ** 0.5)
        noise = float(paths["noise"].mean())
        if error < 1.5 * noise:
            return []
        return [
            f"DO NOT USE these components: they miss the spreads by {BASIS_POINTS * error:.0f} bp, "
            f"while the filter claims {BASIS_POINTS * noise:.0f} bp. The augmented filter has let "
            "the factors' squares drift away from the factors. Use the default likelihood."
        ]

    def sampler_settings(self) -> dict[str, Any]:
        if self.options.likelihood != "exact":
            return {"target_accept": 0.99, "tune": 1000, "draws": 2000}
        # The paths' common level mixes slowly. With this many coordinates, low-rank adaptation
        # takes three times as long and mixes no better.
        return {
            "target_accept": 0.95,
            "tune": 1500,
            "draws": 1000,
            "thin": 16,
            "adaptation": "diag",
        }

    def pilot(self) -> Model | None:
        if self.options.likelihood != "exact":
            return None
        return Quadratic(self.panel, replace(self.options, likelihood="second-order"))

    def restrictions(self, p: Parameters, system: Any, y: Tensor, mask: Tensor) -> None:
        """A persistent factor can spend a whole sample on the falling side of its proxy or of the
        intensity, however high its mean. So monotonicity needs a prior on the path too."""
        count = system.count_below(y, mask, self.proxy_shape(p)[1], shock_sd(p) / 2)
        p.restrict("falling_share", abs(count) / (2 * y.shape[0]))

    def guess_path(self, p: Parameters, system: QuadraticSystem) -> tuple[Tensor, Tensor]:
        """Each factor where its proxy puts it, and how far from there it may lie."""
        centre, slope = p("proxy_centre", "state"), p("proxy_slope", "state")
        filled = p.data("proxies_filled", self.proxies.interpolate(limit_direction="both"))
        steepness = pt.sqrt(1 + 4 * self.proxy_shape(p)[0] * filled / slope**2)
        seen = p.data("proxies_seen", 1.0 * self.proxies.notna())
        precision = seen * (slope * steepness / p("proxy_noise", "state")) ** 2
        precision += 2 / pt.diagonal(system.shock_covariance[0])
        return centre + 2 * filled / (slope * (1 + steepness)), precision**-0.5
