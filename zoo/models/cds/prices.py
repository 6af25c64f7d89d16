"""CDS premia and the fixing as sums of exponentials, for the extended filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.io.conventions import ACT_360
from zoo.io.series import Series
from zoo.models.base import Tensor
from zoo.pricing import intensity
from zoo.pricing.square_root import Process
from zoo.statespace.sums import Entry, LayoutBuilder


class CdsPrices:
    """The series are the premia, then the fixings. The states are the banks, then liquidity.

    `times` are the quarterly payment dates and then each loan's. Every bank has an exponent, a
    weight and a node at each of them; position 0 of all three arrays is a plain one. A premium
    is paid for `accrual` years in each calendar year.
    """

    def __init__(
        self, cds: Sequence[Series], banks: Sequence[str], loans: np.ndarray, accrual: float
    ) -> None:
        self.accrual = accrual
        self.loans, self.n_premia, self.n_banks = loans, len(cds), len(banks)
        self.quarters = round(4 * max(s.years for s in cds))
        loan_times = np.array([intensity.loan_times(years) for years in loans])
        self.times = np.r_[np.arange(1, self.quarters + 1) / 4, loan_times.ravel()]
        self.at_loan = self.quarters + np.arange(loan_times.size).reshape(loan_times.shape)
        self.loan_scale = 100 / (ACT_360 * loans)

        builder = LayoutBuilder()
        for i, premium in enumerate(cds):
            bank, dates = banks.index(premium.name), range(round(4 * premium.years))
            builder.group([bank, bank])  # the second slope, liquidity's, is zero here
            protection = builder.sum(self._entry(bank, t, defaults=True) for t in dates)
            builder.ratio(i, protection, builder.sum(self._entry(bank, t) for t in dates))
        for bank in range(len(banks)):
            builder.group([bank, len(banks)])
            one = builder.sum([Entry(0, 0)])
            for i, (maturity, *during) in enumerate(self.at_loan, len(cds)):
                recovered = [self._entry(bank, t, defaults=True) for t in during]
                builder.ratio(i, one, builder.sum([self._entry(bank, maturity), *recovered]))
        self.layout = builder.finish()

    def _entry(self, bank: int, time: int, *, defaults: bool = False) -> Entry:
        """The discounted chance to survive to a time, or the payment for a default at it."""
        position = 1 + bank * len(self.times) + time
        return Entry(position, position if defaults else 0, 1 + time)

    def known(self, discount: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
        """From discount factors (date, time) and eq. 15's weights (date, bank)."""
        premia = np.ones((len(discount), self.n_premia))
        loans = np.multiply.outer(weights, self.loan_scale).reshape(len(weights), -1)
        return {
            "intercept": np.c_[0 * premia, -self.loan_scale / discount[:, self.at_loan[:, 0]]],
            "multiplier": np.c_[premia[:, 0], discount],
            "scale": np.c_[premia / self.accrual, loans],
        }

    def coefficients(self, x: Process, loss: Tensor, eta: Tensor) -> dict[str, Any]:
        """From the banks' pricing dynamics, each field (bank, 1), and liquidity's volatility."""
        curve = intensity.survival(x, loss, self.times)
        is_loan = np.arange(len(self.times)) >= self.quarters
        log_C, L = intensity.liquidity_discount(eta, self.times * is_loan)
        spans = np.zeros(len(self.times))
        spans[self.at_loan[:, 1:]] = np.outer(self.loans, intensity.RECOVERY_WEIGHTS)
        payment = 100 * loss * ~is_loan + (1 - loss) * spans

        def after(first: float, values: Tensor) -> Tensor:
            return pt.concatenate([np.array([first]), values.ravel()])

        slopes = [after(0.0, curve.B), np.r_[0, np.tile(L, self.n_banks)]]
        return {
            "exponent_constant": after(0.0, curve.A + log_C),
            "exponent_slope": pt.stack(slopes, axis=1),
            "weight": after(1.0, payment * curve.G),
            "weight_slope": after(0.0, payment * curve.H),
        }
