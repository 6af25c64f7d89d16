"""Christensen, Lopez and Rudebusch (2009): arbitrage-free Nelson-Siegel models of bank rates.

The paper numbers no equations, so sections are cited. Numbers in brackets are the equations of
Nobili (2009), who adds the convenience yield CY. Rates are in percent, and times in years.

X_LIB here is the paper's X^Lib + alpha^Lib: the instantaneous spread over the reference bonds. That
leaves one drift, kappa_Q alpha^Lib, in place of two parameters that the data cannot tell apart.
"""

from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from zoo.models import vocabulary as v
from zoo.models.afns.data import TreasuryData
from zoo.models.afns.outputs import AfnsOutputs, BankOutputs, BreakOutputs
from zoo.models.afns.regimes import Regime, kept_stack, model_yields, short_rate_table
from zoo.models.afns.settings import ConvenienceOptions
from zoo.models.base import Parameters, Tensor
from zoo.statespace.linear import LinearSystem

L_T, S_T, L_S, S_S = v.states("level", "slope", "spread_level", "spread_slope")
X_LIB, CY = v.states("interbank", "convenience")


class Afns(AfnsOutputs):
    """The equations of the whole family. Each model below chooses its `factors`."""

    def short_rates(self, p: Parameters) -> dict[str, v.Expression]:
        """Section 2.2: the instantaneous rate at which each curve discounts."""
        r_T = L_T + S_T
        if "interbank" not in self.factors:
            return {"treasury": r_T}

        def alpha(name: str, benchmark: float | None = None) -> v.Expression:
            """One for each bond category (i, c). Section 3.1 fixes some for the benchmark."""
            if benchmark is None:
                return v.parameter(p, f"alpha_{name}", "category")
            return v.pinned(p, f"alpha_{name}", "category", free="other_category", at=benchmark)

        r_ic = (1 + alpha("level")) * L_T + (1 + alpha("slope")) * S_T
        r_ic += alpha("spread_level", benchmark=1) * L_S + alpha("spread_slope", benchmark=1) * S_S
        if "convenience" in self.factors:
            r_ic += (1 + alpha("convenience")) * CY  # [26]
        r_ic += alpha("0", benchmark=0)
        r_lib = r_ic.at(category=self.curves.reference) + X_LIB  # Fin, AA by default
        bonds = {f"bond:{name}": r_ic.at(category=name) for name in self.curves.categories}
        # [24], whose constant e is part of CY
        return {"treasury": r_T, "riskless": r_T + CY, **bonds, "interbank": r_lib}

    def pricing_dynamics(self, p: Parameters) -> tuple[Tensor, Tensor]:
        """Section 2.2: each factor's decay and drift under Q, where Sigma is as under P.

        dL_S = 0    dS_S = -lambda_S S_S dt          dX_LIB = (drift_Q - kappa_Q X_LIB) dt
        dL_T = 0    dS_T = lambda_T (C_T - S_T) dt   dC_T = -lambda_T C_T dt    dCY = 0 [25]
        """
        decay = {
            "spread_slope": "lambda_S",
            "slope": "lambda_T",
            "curvature": "lambda_T",
            "interbank": "kappa_Q",
        }
        decays = [p(decay[x], knee=0.01) if x in decay else np.float64(0) for x in self.factors]
        drifts = [p("drift_Q") if x == "interbank" else np.float64(0) for x in self.factors]
        return pt.stack(decays), pt.stack(drifts)

    def real_dynamics(self, p: Parameters) -> tuple[Tensor, Tensor, Tensor]:
        """End of section 2.2: K, a drift and Sigma, for dX = K (theta - X) dt + Sigma dW.

        K and theta are free, so the risk premium Gamma needs no parameters of its own. What is
        sampled in theta's place is the drift at a typical state, K (theta - typical).
        """
        K = pt.eye(len(self.factors)) * p("K_diagonal", "state")
        if links := self.coords["link"]:  # by default those of the preferred K of section 3.2
            if self.options.K.lower() == "shrinkage":
                cross = p.derive("K_cross", p("K_scale") * p("K_cross_unit", "link"), "link")
            else:
                cross = p("K_cross", "link")
            K += v.link_matrix(self.factors, links, cross)
        return K, p("drift", "state"), p("sigma", "state")

    def regimes(self, p: Parameters, first: Regime) -> list[Regime]:
        return [first]

    def system(self, p: Parameters) -> LinearSystem:
        """Section 3.1: y = A + B X + noise, and the exact transition of X between dates."""
        constants, weights = short_rate_table(self.curves, self.short_rates(p))
        first = Regime(*self.real_dynamics(p), *self.pricing_dynamics(p), constants)
        regimes = kept_stack(p, self.regimes(p, first), weights)
        # Unlike the paper, we do not impose stationarity, and so start from priors around typical.
        X = v.mean_reverting_block(
            p,
            self.factors,
            K=regimes.K,
            centre=self.typical,
            drift=regimes.drift,
            volatility=regimes.volatility,
            start=self.starts,
        )
        # Section 2.2's y(tau) and A(tau) / tau, which zoo/pricing/nelson_siegel.py spells out.
        y = model_yields(self.curves, regimes, weights, self.curve_of_series, self.years)
        # H: all bonds share one deviation, and every other series has its own.
        return v.measured(p, y, noise=v.parameter(p, "noise", "noise_group"), dynamics=X)


class Afns3(TreasuryData, Afns):
    """Treasury yields alone, split into expected short rates and a term premium."""

    name = "afns3"
    factors = ("level", "slope", "curvature")
    headline = "term_premium"

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        """The term premium is the rest of the model yield, convexity included."""
        expected = self.expected_short_rate(paths)
        return {"expectations": expected, "term_premium": self.curve(paths, "treasury") - expected}


class Afns6(BankOutputs, Afns):
    """The paper's model."""

    name = "afns6"
    factors: ClassVar[tuple[str, ...]] = (
        "spread_level",
        "spread_slope",
        *Afns3.factors,
        "interbank",
    )

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        y_T, y_ref, y_lib = (
            self.curve(paths, c) for c in ("treasury", self.reference, "interbank")
        )
        if "convenience" not in self.factors:
            return {"credit": y_ref - y_T, "liquidity": y_lib - y_ref}
        y_rf = self.curve(paths, "riskless")
        return {"convenience": y_rf - y_T, "credit": y_ref - y_rf, "liquidity": y_lib - y_ref}


class Afns7(Afns6):
    """Adds a level factor between the Treasury and the riskless curve: Nobili's [24] to [26]."""

    name = "afns7"
    Options = ConvenienceOptions
    factors = (*Afns6.factors, "convenience")


class Afns6Regime(BreakOutputs, Afns6):
    """Section 4: the 12 parameters of psi_Lib change at a break. Their changes have the priors."""

    name = "afns6-regime"

    def regimes(self, p: Parameters, first: Regime) -> list[Regime]:
        lib = self.curves.unit("interbank")  # one for X_LIB, and zero for the other factors
        K_change = p("K_change", "changed_link")  # the free entries in its row and its column
        kappa_Q_ratio = pt.exp(lib * p("log_kappa_Q_change"))
        second = Regime(
            K=first.K + v.link_matrix(self.factors, self.coords["changed_link"], K_change),
            # With the new K here, theta would be lost whenever that K nears zero: a funnel.
            drift=first.drift + (first.K * lib).sum(1) * p("theta_change"),
            volatility=first.volatility * pt.exp(lib * p("log_sigma_change")),
            decay=first.decay * kappa_Q_ratio,
            pricing_drift=first.pricing_drift * kappa_Q_ratio,  # the risk-neutral mean stays
            constants=first.constants + np.isin(self.curves.names, "interbank") * p("alpha_change"),
        )
        return [first, second]

    def system(self, p: Parameters) -> LinearSystem:
        return v.with_break(p, super().system(p), self.candidates, is_known=not self.is_unknown)
