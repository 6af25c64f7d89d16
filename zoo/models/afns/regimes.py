"""The parameters that a break can change, and the yields that they give."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from zoo.models.afns.curves import Curves
from zoo.models.base import Parameters, Tensor
from zoo.models.vocabulary import Affine, Expression, coefficients
from zoo.pricing.nelson_siegel import Factors, zero_yields

_DIMS = {"K": ("state", "driver"), "constants": ("curve",)}


class Regime(NamedTuple):
    """Each field has one value for each factor, but `K` is a matrix and `constants` by curve."""

    K: Tensor
    drift: Tensor  # real-world, at the typical state
    volatility: Tensor
    decay: Tensor  # this and the next are risk-neutral
    pricing_drift: Tensor
    constants: Tensor  # of the short rates


def short_rate_table(curves: Curves, rates: Mapping[str, Expression]) -> Affine:
    """Constants (curve,) and weights (curve, factor). In a yield, curvature has slope's weight."""
    weighted_as = ["slope" if name == "curvature" else name for name in curves.factors]
    on = list(dict.fromkeys(weighted_as))
    constants, weights = coefficients([rates[name] for name in curves.names], on)
    return Affine(constants, weights[:, [on.index(name) for name in weighted_as]])


def kept_stack(p: Parameters, regimes: Sequence[Regime], weights: Tensor) -> Regime:
    """With a first axis of periods, and stored for the outputs."""
    stacked = Regime(*map(pt.stack, zip(*regimes, strict=True)))
    for name, value in stacked._asdict().items():
        p.keep(f"regime_{name}", value, "period", *_DIMS.get(name, ("state",)))
    p.keep("weights", weights, "curve", "state")
    return stacked


def pricing_factors(curves: Curves, regimes: Regime) -> Factors:
    """With fields of shape (first axis, 1, factor)."""
    decay, volatility, drift = regimes.decay, regimes.volatility, regimes.pricing_drift
    return Factors(decay[:, None], volatility[:, None], drift[:, None], curves.unit("curvature"))


def model_yields(
    curves: Curves,
    regimes: Regime,
    weights: Tensor,
    names: Sequence[str],
    years: np.ndarray,
    xp: Any = pt,
) -> Affine:
    """A(tau) / tau and B(tau) for pairs of a curve and a tenor, along the regimes' first axis."""
    at = np.array([curves.names.index(name) for name in names])
    factors = pricing_factors(curves, regimes)
    return Affine(*zero_yields(years, regimes.constants[:, at], weights[..., at, :], factors, xp))
