"""King and Lewis (2015), "Credit Risk, Liquidity, and Lies".

Bank i's quote minus OIS at maturity m, with C its CDS premium, and Cbar and sigma_C the mean and
standard deviation of C across banks, is (eq. 10)

    lambda_mt + phi_t C_imt + beta1_it sigma_C_mt + beta2_t (C_imt - Cbar_mt) + noise,

and the coefficients are independent random walks (eq. 11).
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from zoo.io.panel import Panel
from zoo.models.base import BASIS_POINTS, Model, Parameters, Scenario, output, stack_components
from zoo.models.options import option
from zoo.models.tvp import scenario as tvp_scenario
from zoo.models.tvp.data import match_quotes
from zoo.statespace.linear import LinearSystem
from zoo.support.errors import InputError


class Coefficient(NamedTuple):
    """One term of eq. 10. `dim` is what it varies over besides time: bank, tenor or nothing."""

    name: str
    regressor: xr.DataArray
    dim: str | None = None
    moves: bool = True


@dataclass(frozen=True)
class TvpOptions:
    noise: str = option("series", "Which quotes share a noise scale.", "common", "tenor", "series")


class TvpTruthful(Model):
    """Section 4.4: banks report their true cost, so beta1 = beta2 = 0."""

    name = "tvp-truthful"
    spread = "mean quote minus OIS"
    Options = TvpOptions
    distortions = ("misreporting",)
    default_periods = 309
    start_searches = 2  # from a scattered start, warm-up can take ten times as long
    has_regressors = True
    watched = ("phi",)
    featured: ClassVar[tuple[str, ...]] = ("phi",)
    # Table 3, with each week named by its Friday.
    events: ClassVar[dict[str, tuple[str, str]]] = {
        "Beginning of crisis": ("2007-08-03", "2007-08-31"),
        "TAF": ("2007-12-07", "2008-01-04"),
        "Fed facilities": ("2008-10-03", "2008-11-07"),
        "SCAP": ("2009-05-01", "2009-05-22"),
        "European debt crisis": ("2011-07-29", "2011-09-09"),
    }
    phi_moves: ClassVar[bool] = True

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        quotes = match_quotes(panel)
        self.cds, self.ois, self.used = quotes.cds, quotes.ois, quotes.used
        self.notes += quotes.notes
        count = self.cds.count("bank").where(lambda count: count > 0)
        self.total = quotes.spread.sum("bank") / count
        self.cds_mean = self.cds.sum("bank") / count
        self.cds_sd = (((self.cds - self.cds_mean) ** 2).sum("bank") / count) ** 0.5

        bank, tenor = np.nonzero(quotes.spread.notnull().any("date").values)
        self.cell = {"bank": xr.Variable("series", bank), "tenor": xr.Variable("series", tenor)}
        cells = quotes.spread.isel(self.cell)
        names = [
            f"quote:{b}:{t}" for b, t in zip(cells.bank.values, cells.tenor.values, strict=True)
        ]
        self.observed = self.by_date(cells.values, series=names)
        self.coords = {dim: self.cds[dim].values.tolist() for dim in ("bank", "tenor")}
        self.coords["state"] = [
            label for c in self.coefficients() for label in self.labels(c.name, c.dim)
        ]

    def coefficients(self) -> list[Coefficient]:
        return [
            Coefficient("liquidity", xr.ones_like(self.cds), "tenor"),
            Coefficient("phi", self.cds, moves=self.phi_moves),
        ]

    def labels(self, name: str, dim: str | None) -> list[str]:
        return [f"{name}:{label}" for label in self.coords[dim]] if dim else [name]

    def system(self, p: Parameters) -> LinearSystem:
        n_dates, n_series = self.observed.shape
        regressors, columns, volatility, start_mean, start_variance = [], [], [], [], []
        for name, regressor, dim, moves in self.coefficients():
            labels = self.labels(name, dim)
            ones = np.ones(len(labels))
            regressors.append(
                regressor.broadcast_like(self.cds).isel(self.cell).transpose("date", ...)
            )
            offset = self.cell[dim].values if dim else np.zeros(n_series, int)
            columns.append(self.coords["state"].index(labels[0]) + offset)
            volatility.append(ones * (p(f"sigma_{name}", *filter(None, [dim])) if moves else 0.0))
            mean, variance = p.normal(f"{name}_start")
            start_mean.append(ones * mean)
            start_variance.append(ones * variance)

        if self.options.noise == "tenor":
            noise = p("noise", "tenor")[p.data("tenor_of_series", self.cell["tenor"].values)]
        else:
            noise = p("noise", "series") if self.options.noise == "series" else p("noise")
        days, step_index = self.panel.steps()
        weeks = p.data("step_weeks", days / 7)
        n_states = len(self.coords["state"])
        return LinearSystem(
            n_states=n_states,
            intercept=pt.zeros(n_series),
            loadings=p.data("regressors", np.nan_to_num(np.stack(regressors, axis=-1))),
            loading_columns=p.data("state_of_regressor", np.stack(columns, axis=-1)),
            noise_variance=noise**2 * pt.ones(n_series),
            drift=pt.zeros(n_states),
            transition=pt.eye(n_states),
            shock_covariance=weeks[:, None, None]
            * np.eye(n_states)
            * pt.concatenate(volatility) ** 2,
            initial_mean=pt.concatenate(start_mean),
            initial_covariance=np.eye(n_states) * pt.concatenate(start_variance),
            measurement_index=p.data("date_index", np.arange(n_dates)),
            step_index=p.data("step_index", step_index),
        )

    def path(self, paths: xr.Dataset, name: str, dim: str | None = None) -> xr.DataArray:
        """One coefficient, (sample, date) or (sample, date, dim)."""
        chosen = paths["states"].sel(state=self.labels(name, dim))
        if dim is None:
            return chosen.squeeze("state", drop=True)
        return chosen.rename(state=dim).assign_coords({dim: self.coords[dim]})

    def aggregate_bias(self, paths: xr.Dataset) -> xr.DataArray:
        return 0 * self.total

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        return {
            "liquidity": self.path(paths, "liquidity", "tenor"),
            "credit": self.path(paths, "phi") * self.cds_mean,
            "misreporting": self.aggregate_bias(paths),
        }

    @output("ratio")
    def phi(self, paths: xr.Dataset) -> xr.DataArray:
        """Sensitivity of the true spread to the CDS premium (Figure 5)."""
        return self.path(paths, "phi")

    @output("bp")
    def mean_cds(self, paths: xr.Dataset) -> xr.DataArray:
        """Mean CDS premium of the quoting banks (Table 3). It is data, so its band has no width."""
        return BASIS_POINTS * self.cds_mean.broadcast_like(paths["sample"])

    @output("bp")
    def drivers(self, paths: xr.Dataset) -> xr.DataArray:
        """The true spread, linearised in liquidity, CDS and phi (eq. 12; its variance is Table 2).

        The linearisation points are each draw's least-squares slopes of phi Cbar on Cbar and phi.
        `remainder` is the intercept and the error of that line.
        """
        parts = self.components(paths)
        cds, phi = self.cds_mean, self.path(paths, "phi").astype(float).where(self.total.notnull())
        dc, dp = cds - cds.mean("date"), phi - phi.mean("date")
        dp = dp * self.phi_moves  # a constant phi varies by rounding alone
        centred = stack_components({"cds": dc, "phi": dp}).fillna(0)
        gram = xr.dot(centred, centred.rename(component="other"), dim="date")
        inverse = gram.copy(data=np.linalg.pinv(gram.transpose(..., "component", "other").values))
        moments = xr.dot(centred.rename(component="other"), parts["credit"].fillna(0), dim="date")
        slope = xr.dot(inverse, moments, dim="other")
        linear = {"cds": slope.sel(component="cds") * cds, "phi": slope.sel(component="phi") * phi}
        remainder = parts["credit"] - linear["cds"] - linear["phi"]
        terms = {"liquidity": parts["liquidity"], **linear, "remainder": remainder}
        return BASIS_POINTS * stack_components(terms)

    @classmethod
    def scenario(cls, periods: int, rng: np.random.Generator) -> Scenario:
        return tvp_scenario.scenario(periods, rng, issubclass(cls, TvpMisreporting))

    def to_columns(self, observed: xr.DataArray) -> xr.DataArray:
        return observed + self.ois.values[:, self.cell["tenor"].values]


class TvpConstant(TvpTruthful):
    """Eq. 5 with a constant phi: the regression of Taylor and Williams, with moving intercepts."""

    name = "tvp-constant"
    phi_moves = False


class TvpMisreporting(TvpTruthful):
    """The full model."""

    name = "tvp-misreporting"
    featured = ("phi", "cross_section_slope", "beta1")

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        if not (self.cds_sd > 0).any():
            raise InputError(
                f"{panel.source}: misreporting is measured from differences between banks, but no "
                "date has two banks with different CDS premia. Add banks, or fit tvp-truthful."
            )
        self.notes.append(
            "A cross-section of banks identifies only phi + beta2. Phi itself, and with it the "
            "split between credit and liquidity, rests on the random walks and their priors: "
            "compare the outputs `phi` and `cross_section_slope`."
        )

    def coefficients(self) -> list[Coefficient]:
        return [
            *super().coefficients(),
            Coefficient("beta1", self.cds_sd, "bank"),
            Coefficient("beta2", self.cds - self.cds_mean),
        ]

    def aggregate_bias(self, paths: xr.Dataset) -> xr.DataArray:
        """Mean beta1 of the quoting banks times sigma_C. The beta2 term averages to zero."""
        weights = self.cds.notnull() / self.cds.count("bank").clip(min=1)
        return xr.dot(self.path(paths, "beta1", "bank"), weights, dim="bank") * self.cds_sd

    @output("ratio")
    def beta1(self, paths: xr.Dataset) -> xr.DataArray:
        """Each bank's bias per unit of CDS dispersion."""
        return self.path(paths, "beta1", "bank")

    @output("ratio")
    def beta2(self, paths: xr.Dataset) -> xr.DataArray:
        """Bias per unit of a bank's CDS premium above the mean: the pull towards the pack."""
        return self.path(paths, "beta2")

    @output("ratio")
    def cross_section_slope(self, paths: xr.Dataset) -> xr.DataArray:
        """phi + beta2, the slope of quotes on CDS premia across banks."""
        return self.path(paths, "phi") + self.path(paths, "beta2")

    @output("ratio", has_mean=False)
    def cost_ratio(self, paths: xr.Dataset) -> xr.DataArray:
        """gamma2 / gamma3, the cost of lying over the cost of standing out (Figure 8).

        From beta2 = -phi gamma3 / (gamma2 + gamma3), below eq. 9.
        """
        return -self.path(paths, "phi") / self.path(paths, "beta2") - 1

    @output("bp")
    def bank_bias(self, paths: xr.Dataset) -> xr.DataArray:
        """Each bank's quote minus its true cost: the last two terms of eq. 9."""
        sd, gap = (
            (BASIS_POINTS * x).astype("float32") for x in (self.cds_sd, self.cds - self.cds_mean)
        )
        return self.path(paths, "beta1", "bank") * sd + self.path(paths, "beta2") * gap

    @output("bp")
    def corrected_spread(self, paths: xr.Dataset) -> xr.DataArray:
        """Mean quote minus OIS, less the aggregate bias."""
        return BASIS_POINTS * (self.total - self.aggregate_bias(paths))

    @output("percent")
    def corrected_libor(self, paths: xr.Dataset) -> xr.DataArray:
        """Mean quote less the aggregate bias."""
        return self.ois + self.total - self.aggregate_bias(paths)
