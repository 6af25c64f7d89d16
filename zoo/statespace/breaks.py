"""A linear system that changes regime once, at a date that is integrated out."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.statespace import op
from zoo.statespace.kernels.compiled import Array, run
from zoo.statespace.kernels.linear import unknown_break
from zoo.statespace.linear import LinearSystem
from zoo.statespace.op import Tensor


@dataclass(frozen=True, kw_only=True)
class UnknownBreak(LinearSystem):
    """Both indices are (2, date): each date's version under the old and under the new regime.

    `log_prior` (date,) is the log probability that a date is the new regime's first, which the
    first date cannot be. The new regime's shock covariance must be positive definite. States and
    pointwise terms come from `resolve`, which treats the date as one more drawn parameter.
    """

    log_prior: Tensor

    def log_likelihood(self, y: Tensor, mask: Tensor) -> Tensor:
        y, mask = (pt.as_tensor(array).astype("float64") for array in (y, mask))
        data = [*self.indices(None), self.columns(), y, mask]
        matrices = [*self.stacks(), self.log_prior]
        return op.log_likelihood(unknown_break.score, self.n_states, matrices, data)

    def break_posterior(self, y: Array) -> Array:
        """The probability that each date is the new regime's first, given the data."""
        matrices = [np.asarray(array, "float64") for array in (*self.stacks(), self.log_prior)]
        data = [*self.indices(None), self.columns(), y, np.isfinite(y).astype("float64")]
        return run(unknown_break.score, self.n_states, np.zeros(9, bool), *matrices, *data)[-1]

    def with_break_at(self, position: int) -> LinearSystem:
        values = {field.name: getattr(self, field.name) for field in fields(LinearSystem)}
        for name in ("measurement_index", "step_index"):
            old, new = values[name]
            values[name] = np.concatenate([old[:position], new[position:]])
        return LinearSystem(**values)

    def resolve(self, y: Array, rng: np.random.Generator) -> tuple[LinearSystem, dict[str, Array]]:
        chance = self.break_posterior(y)
        position = rng.choice(len(y), p=chance)
        drawn = {"regime": (np.arange(len(y)) >= position).astype("int8"), "break_chance": chance}
        return self.with_break_at(position), drawn

    def simulate(self, n_dates: int, rng: np.random.Generator) -> tuple[Array, Array]:
        position = rng.choice(n_dates, p=np.exp(self.log_prior))
        return self.with_break_at(position).simulate(n_dates, rng)

    def _smooth(self, y: Array, **_: bool) -> Any:
        raise TypeError("the break date is unknown: call `resolve` or `with_break_at` first")
