"""Independent square-root factors, measured through sums of exponentials."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zoo.statespace import extended_kernel, op
from zoo.statespace.compiled import Array, run
from zoo.statespace.linear import LinearSystem
from zoo.statespace.linearised import Linearised
from zoo.statespace.op import Tensor
from zoo.statespace.sums import NONE, Layout


@dataclass(frozen=True, kw_only=True)
class ExtendedSystem(Linearised):
    """The measurements of `sums.py` plus noise, under the extended Kalman filter.

    Each factor is a translated CIR process that stays above its `floor`, or a Gaussian one whose
    floor is -inf. Given x, its next value has the mean `drift + persistence x` and the variance
    `variance + variance_slope x`. The filter keeps those moments, and so is approximate.
    """

    layout: Layout
    exponent_constant: Tensor  # (exponent,)
    exponent_slope: Tensor  # (exponent, local state)
    weight: Tensor  # (weight,)
    weight_slope: Tensor  # (weight,)
    noise_variance: Tensor  # (series,)
    drift: Tensor  # (step, state), like the next three
    persistence: Tensor
    variance: Tensor
    variance_slope: Tensor
    initial_mean: Tensor  # (state,), like the next three
    initial_variance: Tensor
    floor: Tensor
    # The rest is data.
    softness: Tensor  # how far above its floor a factor starts to be lifted
    intercept: Tensor  # (date or 1, series)
    multiplier: Tensor  # (date or 1, node)
    scale: Tensor  # (date or 1, part)
    step_index: Tensor  # (date,)

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.n_states, self.layout.columns.shape[1]

    def _matrices(self) -> list[Tensor]:
        term, entry = self.layout.terms[:, 0].astype(int), self.layout.entries[:, 1].astype(int)
        return [
            *(self.exponent_constant[term], self.exponent_slope[term]),
            *(self.weight[entry], self.weight_slope[entry]),
            *(self.noise_variance, self.drift, self.persistence, self.variance),
            *(self.variance_slope, self.initial_mean, self.initial_variance, self.floor),
        ]

    def _data(self, y: Tensor, mask: Tensor) -> list[Tensor]:
        known = (self.intercept, self.multiplier, self.scale, self.softness)
        floats = [array.astype("float64") for array in known]
        return [
            *self.layout,
            *floats,
            self.layout.lone_states(),
            self.step_index.astype("int64"),
            y,
            mask,
        ]

    def log_likelihood(self, y: Tensor, mask: Tensor) -> Tensor:
        data = self._data(y, mask)
        return op.log_likelihood(extended_kernel.score, self._sizes, self._matrices(), data)

    def linearise(self, y: Array) -> LinearSystem:
        matrices = [np.asarray(array, "float64") for array in self._matrices()]
        data = self._data(np.asarray(y, "float64"), np.isfinite(y).astype("float64"))
        predicted, filtered, kept, signal, Z = run(
            extended_kernel.record, self._sizes, *matrices, *data
        )
        step, eye = self.step_index, np.eye(self.n_states)
        persistence, dates = self.persistence[step], np.arange(len(y))
        before = np.roll(filtered, 1, axis=0)
        variance = self.variance[step] + self.variance_slope[step] * np.roll(kept, 1, axis=0)
        variance[0] = self.initial_variance  # never used, but checked like the others
        return LinearSystem(
            n_states=self.n_states,
            intercept=signal - np.matvec(Z, predicted),
            loadings=Z,
            noise_variance=self.noise_variance,
            drift=predicted - persistence * before,  # lifting a mean acts as a drift
            transition=self.persistence[..., None][step] * eye,
            shock_covariance=variance[..., None] * eye,
            initial_mean=self.initial_mean,
            initial_covariance=self.initial_variance * eye,
            measurement_index=dates,
            step_index=dates,
        )

    def _lifted(self, states: Array) -> Array:
        return states + self.softness * np.logaddexp(0, (self.floor - states) / self.softness)

    def draw_states(self, y: Array, rng: np.random.Generator) -> Array:
        return self._lifted(self.linearise(y).draw_states(y, rng))

    def parts(self, states: Array) -> Array:
        """Every part (date, part) at these states, before its scale."""
        layout = self.layout
        group = np.repeat(np.arange(len(layout.columns)), np.diff(layout.groups[:, 0]))
        x, (exponent, node) = states[:, layout.columns[group]], layout.terms.T
        exponents = self.exponent_constant[exponent] + np.vecdot(self.exponent_slope[exponent], x)
        terms, (term, weight) = self.multiplier[:, node] * np.exp(exponents), layout.entries.T
        entries = (self.weight[weight] + self.weight_slope[weight] * x[:, term, 0]) * terms[:, term]
        sums = np.zeros((len(states), len(layout.sums) - 1))
        for m, (first, earlier) in enumerate(layout.sums[:-1]):
            sums[:, m] = entries[:, first : layout.sums[m + 1, 0]].sum(axis=1)
            sums[:, m] += 0 if earlier == NONE else sums[:, earlier]
        above, below, _ = layout.parts.T
        is_log = below == NONE
        parts = sums[:, above] / np.where(is_log, 1, sums[:, np.where(is_log, 0, below)])
        parts[:, is_log] = np.log(parts[:, is_log])
        return parts

    def signal(self, states: Array) -> Array:
        """The data's expected value (date, series) at these states."""
        belongs = self.layout.parts[:, 2, None] == np.arange(self.intercept.shape[1])
        return self.intercept + (self.scale * self.parts(states)) @ belongs

    def measure(self, states: Array, rng: np.random.Generator) -> Array:
        signal = self.signal(states)
        return signal + np.sqrt(self.noise_variance) * rng.standard_normal(signal.shape)

    def move(self, states: Array, step: int, rng: np.random.Generator) -> Array:
        """The next states (..., state), from the exact law: a non-central chi-square."""
        moves = (self.drift, self.persistence, self.variance, self.variance_slope)
        c, T, Q, R = (array[step] for array in moves)
        moved = c + T * states + np.sqrt((Q + R * states).clip(0)) * rng.normal(size=states.shape)
        # Far above its floor, a factor's step is Gaussian to many digits.
        near = (R > 0) & (states - self.floor < 1e8 * R)
        c, T, R, floor = (np.broadcast_to(a, states.shape)[near] for a in (c, T, R, self.floor))
        unit = R / (4 * T)
        freedom = ((c - (1 - T) * floor) / unit).clip(1e-12)
        centre = (T * (states[near] - floor) / unit).clip(0)
        moved[near] = floor + unit * rng.noncentral_chisquare(freedom, centre)
        return moved

    def simulate(self, n_dates: int, rng: np.random.Generator) -> tuple[Array, Array]:
        first = rng.normal(self.initial_mean, np.sqrt(self.initial_variance))
        path = [np.maximum(first, self.floor)]
        for step in self.step_index[1:n_dates]:
            path.append(self.move(path[-1], step, rng))
        return np.array(path), self.measure(np.array(path), rng)

    def initial(self) -> tuple[Array, Array]:
        return self.initial_mean, np.diag(self.initial_variance)

    def starting_at(self, state: Array) -> Self:
        return replace(self, initial_mean=state, initial_variance=np.zeros(self.n_states))
