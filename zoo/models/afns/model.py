"""Christensen, Lopez and Rudebusch (2009): arbitrage-free Nelson-Siegel models of bank rates.

The paper numbers no equations, so sections are cited. Numbers in brackets are the equations of
Nobili (2009), who adds the convenience yield CY. Rates are in percent, and times in years.

X_LIB here is the paper's X^Lib + alpha^Lib: the instantaneous spread over the reference bonds. That
leaves one drift, kappa_Q alpha^Lib, in place of two parameters that the data cannot tell apart.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from zoo.io.panel import Panel
from zoo.models import vocabulary as v
from zoo.models.afns import data, lower_bound, outputs, settings, yields
from zoo.models.afns.curves import Curves, Regime
from zoo.models.afns.scenario import scenario as paper_scenario
from zoo.models.base import Model, Output, Parameters, PolicyEffect, Scenario, Tensor
from zoo.statespace.linear import LinearSystem

L_T, S_T, L_S, S_S = v.states("level", "slope", "spread_level", "spread_slope")
X_LIB, CY = v.states("interbank", "convenience")
r_T = L_T + S_T  # section 2.2: the Treasury short rate


def short_rate_table(curves: Curves, rates: Mapping[str, v.Expression]) -> v.Affine:
    """Constants (curve,) and weights (curve, factor). In a yield, curvature has slope's weight."""
    weighted_as = ["slope" if name == "curvature" else name for name in curves.factors]
    on = list(dict.fromkeys(weighted_as))
    constants, weights = v.coefficients([rates[name] for name in curves.names], on)
    return v.Affine(constants, weights[:, [on.index(name) for name in weighted_as]])


def kept_stack(p: Parameters, regimes: Sequence[Regime], weights: Tensor) -> Regime:
    """With a first axis of periods, and stored for the outputs."""
    stacked = Regime(*map(pt.stack, zip(*regimes, strict=True)))
    dims = {"K": ("state", "driver"), "constants": ("curve",)}
    for name, value in stacked._asdict().items():
        p.keep(f"regime_{name}", value, "period", *dims.get(name, ("state",)))
    p.keep("weights", weights, "curve", "state")
    return stacked


class Afns3(Model):
    """Treasury yields alone, split into expected short rates and a term premium."""

    name = "afns3"
    spread = "Treasury zero yield"
    factors: ClassVar[tuple[str, ...]] = ("level", "slope", "curvature")
    Options: ClassVar[type[Any]] = settings.TreasuryOptions
    record: data.AfnsRecord

    def __init__(self, panel: Panel, options: Any) -> None:
        self.record = data.treasury_record(panel, options)
        self.condition = "stationary" if options.stationary else ""

    def short_rates(self, p: Parameters) -> dict[str, v.Expression]:
        """Section 2.2: the instantaneous rate at which each curve discounts."""
        return {"treasury": r_T}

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
        curves = self.record.curves
        constants, weights = short_rate_table(curves, self.short_rates(p))
        K, drift, volatility = self.real_dynamics(p)
        decay, pricing_drift = self.pricing_dynamics(p)
        first = Regime(K, drift, volatility, decay, pricing_drift, constants)
        regimes = kept_stack(p, self.regimes(p, first), weights)
        # Unlike the paper, we do not impose stationarity, and so start from priors around typical.
        X = v.mean_reverting_block(
            p,
            self.factors,
            K=regimes.K,
            centre=self.record.typical,
            drift=regimes.drift,
            volatility=regimes.volatility,
            start=self.record.starts,
        )
        # Section 2.2's y(tau) and A(tau) / tau, which zoo/pricing/nelson_siegel.py spells out.
        y = curves.yields(regimes, weights, curves.points)
        # H: all bonds share one deviation, and every other series has its own.
        return v.measured(p, y, noise=v.parameter(p, "noise", "noise_group"), dynamics=X)

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        """The term premium is the rest of the model yield, convexity included."""
        y_T = yields.curve(self.record, paths, "treasury")
        expected = yields.expected_short_rate(self.record, paths)
        return {"expectations": expected, "term_premium": y_T - expected}

    # The hooks.

    record_outputs: ClassVar[tuple[Output, ...]] = outputs.OF_FACTORS
    featured: ClassVar[tuple[str, ...]] = ("factor_paths",)
    headline = "term_premium"
    assumption = "investors expected rates to return to this sample's long-run mean"
    default_periods = 708
    default_errors = "robust"
    start_searches = 16

    def reservations(self) -> dict[str, str]:
        doubt = (
            "Years near the lower bound, which this model does not know, shape its dynamics on all "
            "dates. Fit a sample without them."
        )
        return {"lower bound": doubt} if lower_bound.spells(self.record.short_yields) else {}

    def findings(self, paths: xr.Dataset) -> list[str]:
        return [] if self.condition else [outputs.on_stationarity(self.record, paths)]

    def admits(self, kept: dict[str, np.ndarray]) -> bool:
        return bool(np.linalg.eigvals(kept["regime_K"]).real.min() > 0)

    def sampler_settings(self) -> dict[str, Any]:
        return {"target_accept": 0.9}

    def shock_groups(self) -> list[str]:
        """A crisis can shake bank spreads, or the interbank rate, and leave Treasuries calm."""
        groups = dict.fromkeys(Afns3.factors, "treasury")
        groups |= dict.fromkeys(("spread_level", "spread_slope"), "bonds")
        return [groups.get(name, name) for name in self.factors]

    @classmethod
    def scenario(cls, periods: int, rng: np.random.Generator) -> Scenario:
        return paper_scenario(periods, cls.factors, with_break=issubclass(cls, Afns6Regime))


class Afns6(Afns3):
    """The paper's model. It adds two factors for bank bonds, and one for the interbank rate."""

    name = "afns6"
    spread = "interbank minus Treasury"
    factors = ("spread_level", "spread_slope", *Afns3.factors, "interbank")
    Options: ClassVar[type[Any]] = settings.BankOptions

    def __init__(self, panel: Panel, options: Any) -> None:
        self.record = data.bank_record(panel, options, self.factors)
        self.condition = "stationary" if options.stationary else ""
        self.assumption = f"{self.record.reference} has the credit risk of the panel's banks"

    def short_rates(self, p: Parameters) -> dict[str, v.Expression]:
        """Section 2.2: the rates of the bond categories, and the interbank rate."""
        curves = self.record.curves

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
        r_lib = r_ic.at(category=curves.reference) + X_LIB  # Fin, AA by default
        bonds = {f"bond:{name}": r_ic.at(category=name) for name in curves.categories}
        # [24], whose constant e is part of CY
        return {"treasury": r_T, "riskless": r_T + CY, **bonds, "interbank": r_lib}

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        names = ("treasury", self.record.reference, "interbank")
        y_T, y_ref, y_lib = (yields.curve(self.record, paths, name) for name in names)
        if "convenience" not in self.factors:
            return {"credit": y_ref - y_T, "liquidity": y_lib - y_ref}
        y_rf = yields.curve(self.record, paths, "riskless")
        return {"convenience": y_rf - y_T, "credit": y_ref - y_rf, "liquidity": y_lib - y_ref}

    # The hooks.

    record_outputs: ClassVar[tuple[Output, ...]] = (*outputs.OF_FACTORS, *outputs.OF_BANKS)
    featured = ("effect", "counterfactual_spread", "factor_paths")
    headline = "liquidity"
    advice: ClassVar = {
        "negative credit": "Check the convention of the reference bonds.",
        "offsetting parts": "Add bank bonds near this tenor, if the panel has none.",
    }

    def reservations(self) -> dict[str, str]:
        """The lower bound distorts expectations, which this split does not use."""
        return {}

    def is_narrow_under_stress(self) -> bool:
        return self.options.errors == "paper"  # an option that every model has

    def policy_effect(self, paths: xr.Dataset) -> PolicyEffect | None:
        return outputs.policy_effect(self.record, paths)


class Afns7(Afns6):
    """Adds a level factor between the Treasury and the riskless curve: Nobili's [24] to [26]."""

    name = "afns7"
    Options = settings.ConvenienceOptions
    factors = (*Afns6.factors, "convenience")
    record_outputs = (*Afns6.record_outputs, outputs.counterfactual_over_riskless)


class Afns6Regime(Afns6):
    """Section 4: the 12 parameters of psi_Lib change at a break. Their changes have the priors."""

    name = "afns6-regime"
    Options = settings.RegimeOptions

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        self.record = data.with_break(self.record)

    def regimes(self, p: Parameters, first: Regime) -> list[Regime]:
        lib = self.record.curves.unit("interbank")  # one for X_LIB, and zero for the other factors
        is_libor = np.isin(self.record.curves.names, "interbank")  # likewise among the curves
        K_change = p("K_change", "changed_link")  # the free entries in its row and its column
        kappa_Q_ratio = pt.exp(lib * p("log_kappa_Q_change"))
        second = Regime(
            K=first.K + v.link_matrix(self.factors, self.coords["changed_link"], K_change),
            # With the new K here, theta would be lost whenever that K nears zero: a funnel.
            drift=first.drift + (first.K * lib).sum(1) * p("theta_change"),
            volatility=first.volatility * pt.exp(lib * p("log_sigma_change")),
            decay=first.decay * kappa_Q_ratio,
            pricing_drift=first.pricing_drift * kappa_Q_ratio,  # the risk-neutral mean stays
            constants=first.constants + is_libor * p("alpha_change"),
        )
        return [first, second]

    def system(self, p: Parameters) -> LinearSystem:
        dates = np.array(self.record.break_dates)
        return v.with_break(p, super().system(p), dates, is_known=self.options.break_is_known)

    # The hooks.

    record_outputs = (*Afns6.record_outputs, outputs.break_date)
    break_parameters = (
        "K_change",
        "theta_change",
        "alpha_change",
        "log_sigma_change",
        "log_kappa_Q_change",
    )

    def findings(self, paths: xr.Dataset) -> list[str]:
        if self.options.break_is_known:
            return super().findings(paths)
        return [*super().findings(paths), outputs.on_unknown_break(self.record, paths)]

    def sampler_settings(self) -> dict[str, Any]:
        # With an unknown break, the step must also suit the dates that chains seldom visit.
        return {"target_accept": 0.9 if self.options.break_is_known else 0.97}
