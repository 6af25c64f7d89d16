"""The series of the swap-spread model as sums of exponentials, for the extended filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.io.series import Series
from zoo.models.base import Tensor
from zoo.models.swap.factors import FACTORS, RISKLESS, TREASURY
from zoo.pricing.square_root import Process
from zoo.pricing.swaps import QUARTER, discount, floating_payments
from zoo.statespace.sums import NONE, Entry, LayoutBuilder

_PLUS, _MINUS, _FIRST_MODE = 0, 1, 2
"""Positions in the weights: 1, -1, and then eq. 5's c, row after row."""


class SwapPrices:
    """`layout` and `scale` say how the series follow from the arrays of `coefficients`.

    `rating_of` gives each bond series' row of the generator. Bond yields lie a share
    `treasury_share` of the way from the model's to the Treasury yield.
    """

    def __init__(
        self,
        series: Sequence[Series],
        rating_of: dict[Series, int],
        n_ratings: int,
        treasury_share: float,
    ) -> None:
        self._series, self._n_ratings = list(series), n_ratings
        self._builder, self._scales = LayoutBuilder(), list[float]()
        # Rates are numbered as in `coefficients`. The first two bonds are a quarter's.
        self._bonds = {(1, QUARTER): 0, (2, QUARTER): 1}
        swaps = self._of("swap")
        self._quarters = round(swaps[-1].years / QUARTER)
        self._add_par_rates()
        self._add_swaps()
        self._add_bonds(rating_of, treasury_share)
        for rate in self._of("interbank"):
            self._start_group()
            self._add_yield(rate, [Entry(self._bond(2, QUARTER), _PLUS)])
        self.layout, self.scale = self._builder.finish(), np.array([self._scales])

    def _of(self, role: str) -> list[Series]:
        return sorted((s for s in self._series if s.role == role), key=lambda s: s.years)

    def _bond(self, rate: int, years: float) -> int:
        """The position of a bond's exponent. The floating payments come before all bonds."""
        return self._quarters + self._bonds.setdefault((rate, years), len(self._bonds))

    def _start_group(self) -> None:
        self._builder.group(range(len(FACTORS)))

    def _add_yield(self, series: Series, price: list[Entry], share: float = 1.0) -> None:
        self._builder.log(self._series.index(series), self._builder.sum(price))
        self._scales.append(-100 * share / series.years)

    def _add_coupon(self, series: Series, leg: int, annuity: int) -> None:
        self._builder.ratio(self._series.index(series), leg, annuity)
        self._scales.append(200)

    def _add_par_rates(self) -> None:
        self._start_group()
        add, annuity, done = self._builder.sum, NONE, 0.0
        for rate in self._of("treasury_par"):
            coupons = np.arange(done, rate.years, 0.5) + 0.5
            annuity = add([Entry(self._bond(0, t), _PLUS) for t in coupons], annuity)
            ends = [Entry(self._bond(0, 0.0), _PLUS), Entry(self._bond(0, rate.years), _MINUS)]
            self._add_coupon(rate, add(ends), annuity)
            done = rate.years

    def _add_swaps(self) -> None:
        self._start_group()
        add, leg, annuity, done = self._builder.sum, NONE, NONE, 0
        for rate in self._of("swap"):
            quarters = range(done, done := round(rate.years / QUARTER))
            bonds = [self._bond(1, QUARTER * (i + 1)) for i in quarters]
            payments = [Entry(i, _PLUS) for i in quarters] + [Entry(b, _MINUS) for b in bonds]
            leg, annuity = add(payments, leg), add([Entry(b, _PLUS) for b in bonds[1::2]], annuity)
            self._add_coupon(rate, leg, annuity)

    def _add_bonds(self, rating_of: dict[Series, int], treasury_share: float) -> None:
        modes = range(self._n_ratings)
        for years in sorted({bond.years for bond in rating_of}):
            self._start_group()
            for bond in (bond for bond in rating_of if bond.years == years):
                row = _FIRST_MODE + rating_of[bond] * len(modes)
                price = [Entry(self._bond(3 + j, years), row + j) for j in modes]
                self._add_yield(bond, price, 1 - treasury_share)
                if treasury_share:
                    self._add_yield(bond, [Entry(self._bond(0, years), _PLUS)], treasury_share)

    def coefficients(
        self, x: Process, libor: Tensor, mode_rates: Tensor, mode_weights: Tensor
    ) -> dict[str, Any]:
        """From the pricing dynamics, the rate of eq. 7, and the rates and weights of eq. 5."""
        rates = pt.concatenate([np.array([TREASURY, RISKLESS]), libor[None], mode_rates])
        which, years = np.transpose(list(self._bonds))
        A, B = discount(x, rates[which.astype(int)], years)
        fixings = QUARTER * np.arange(self._quarters)
        floating = floating_payments(x, RISKLESS, (A[:2], B[:2]), fixings)
        return {
            "exponent_constant": pt.concatenate([floating[0], A]),
            "exponent_slope": pt.concatenate([floating[1], B]),
            "weight": pt.concatenate([np.array([1.0, -1.0]), mode_weights.ravel()]),
            "weight_slope": np.zeros(_FIRST_MODE + self._n_ratings**2),
        }
