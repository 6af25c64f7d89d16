"""Present values in the swap-spread model: in its equations, and for a draw of the posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.models import vocabulary as v
from zoo.models.base import Tensor
from zoo.models.swap.factors import FACTORS
from zoo.pricing import swaps
from zoo.pricing.swaps import QUARTER


def as_arrays(*rates: v.Expression) -> Tensor:
    """Short rates as `zoo.pricing.swaps` takes them: (rate, loading), with the constant last."""
    constant, loadings = v.coefficients(rates, FACTORS)
    xp: Any = np if isinstance(constant, np.ndarray) and isinstance(loadings, np.ndarray) else pt
    return xp.concatenate([loadings, constant[:, None]], axis=1)


@dataclass(frozen=True)
class Price:
    """exp(A + B . X) as a function of the time in years. `rows` gives each time's A and B."""

    A: Tensor
    B: Tensor
    rows: dict[float, int]
    of_row: v.Expression

    def __call__(self, years: float) -> v.Expression:
        return self.of_row.at(row=self.rows[years])


def _prices(A: Tensor, B: Tensor, times: Sequence[Sequence[float]]) -> list[Price]:
    """A and B have a row for each of the times, list after list."""
    rows = range(sum(map(len, times)))
    slopes = v.labelled(B, row=rows, factor=FACTORS) * v.state(factor=FACTORS)
    of_row = v.exp(v.labelled(A, row=rows) + sum(slopes.at(factor=name) for name in FACTORS))
    numbers = iter(rows)
    return [Price(A, B, {years: next(numbers) for years in own}, of_row) for own in times]


def discounted(Q: v.Process, *bonds: tuple[v.Expression, Sequence[float]]) -> list[Price]:
    """E exp(-integral of a short rate) under Q, for each pair of a rate and the times needed.

    They are priced together, since each call of the closed form takes long to compile.
    """
    rates, times = zip(*bonds, strict=True)
    each = np.repeat(np.arange(len(bonds)), [len(own) for own in times])
    return _prices(*swaps.discount(Q, as_arrays(*rates)[each], np.concatenate(times)), times)


def floating_payment(
    Q: v.Process, r: v.Expression, P: Price, v_LIB: Price, fixings: Sequence[float]
) -> Price:
    """The value of 1 plus a quarter's LIBOR, as a function of the time at which it is fixed."""
    A, B = zip(*((x.A[x.rows[QUARTER]], x.B[x.rows[QUARTER]]) for x in (P, v_LIB)), strict=True)
    exponents = swaps.floating_payments(Q, as_arrays(r)[0], (A, B), np.array(fixings))
    return _prices(*exponents, [fixings])[0]


class Curves:
    """One draw's prices on all dates, at every quarter up to the longest tenor.

    `rates` has the short rates `treasury`, `riskless` and `swap_specific`, from `as_arrays`.
    """

    def __init__(
        self, draw: Mapping[str, Any], rates: Mapping[str, Any], years: np.ndarray
    ) -> None:
        self.draw, self.years = draw, years
        self.x = v.Process(*(draw[f"pricing_{name}"] for name in v.Process._fields))
        self.states, self.riskless_rate = draw["states"].astype("float64"), rates["riskless"]
        self.treasury_rate, self.swap_specific = rates["treasury"], rates["swap_specific"]
        self.libor_credit = draw["libor_credit"]
        self.times = QUARTER * np.arange(1, round(years.max() / QUARTER) + 1)
        self.riskless = self.bonds(self.riskless_rate)

    def bonds(self, rate: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        exponents = swaps.discount(
            self.x, rate[None], self.times if times is None else times, xp=np
        )
        return swaps.prices(exponents, self.states)

    def rated_bonds(self, rating: int, times: np.ndarray | None = None) -> np.ndarray:
        modes = zip(self.draw["mode_weights"][rating], self.draw["mode_rates"], strict=True)
        return np.sum([weight * self.bonds(rate, times) for weight, rate in modes], axis=0)

    def par(self, bonds: np.ndarray) -> np.ndarray:
        return swaps.par_rates(bonds, self.years)

    def swap(self, over_riskless: np.ndarray) -> np.ndarray:
        """Swap rates if LIBOR's short rate were this far above the riskless one."""
        r = self.riskless_rate
        rates = np.array([r, r + over_riskless])
        quarter = swaps.discount(self.x, rates, np.full(2, QUARTER), xp=np)
        floating = swaps.floating_payments(self.x, r, quarter, self.times - QUARTER, np)
        return swaps.swap_rates(swaps.prices(floating, self.states), self.riskless, self.years)
