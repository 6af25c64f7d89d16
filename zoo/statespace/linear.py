"""The linear Gaussian state-space system."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from zoo.statespace import op
from zoo.statespace.kernels.compiled import Array, run
from zoo.statespace.kernels.linear import kalman_score, kalman_terms
from zoo.statespace.op import Tensor
from zoo.statespace.system import StateSpace, Terms

_STACKED_NDIM = {
    "intercept": 2,
    "loadings": 3,
    "noise_variance": 2,
    "drift": 2,
    "transition": 3,
    "shock_covariance": 3,
}


@dataclass(frozen=True, kw_only=True)
class LinearSystem(StateSpace):
    """y_t = intercept + loadings x_t + noise, and x_t = drift + transition x_{t-1} + shock.

    Each of those six arrays is either constant or a stack of versions along a new first axis: one
    per regime, time step or date. The two indices, of shape (date,), pick each date's version.
    `step_index[t]` belongs to the move into date t, so its first entry has no effect.

    Loadings that are mostly zero are faster as (series, k), with `loading_columns` of the same
    shape naming the state that each entry belongs to.
    """

    intercept: Tensor  # (series,)
    loadings: Tensor  # (series, state)
    noise_variance: Tensor  # (series,), positive
    drift: Tensor  # (state,)
    transition: Tensor  # (state, state)
    shock_covariance: Tensor  # (state, state), positive semi-definite
    initial_mean: Tensor  # (state,), of the first date's state
    initial_covariance: Tensor  # (state, state), positive definite
    measurement_index: Tensor = None
    step_index: Tensor = None
    loading_columns: Tensor = None

    def stacks(self) -> list[Tensor]:
        """d, Z, H, c, T, Q, a0 and P0, with a version axis on the first six."""
        arrays = ((getattr(self, name), ndim) for name, ndim in _STACKED_NDIM.items())
        stacked = [array if array.ndim == ndim else array[None] for array, ndim in arrays]
        return [*stacked, self.initial_mean, self.initial_covariance]

    def indices(self, constant: Tensor) -> list[Tensor]:
        """The measurement and step indices, with `constant` (zeros) for one that is not given."""
        names = list(_STACKED_NDIM)
        indices = []
        for field, group in (("measurement_index", names[:3]), ("step_index", names[3:])):
            index = getattr(self, field)
            stacked = [name for name in group if getattr(self, name).ndim == _STACKED_NDIM[name]]
            if index is None and stacked:
                raise ValueError(f"{stacked[0]} is a stack of versions, so {field} is needed")
            indices.append((constant if index is None else index).astype("int64"))
        return indices

    def columns(self) -> Tensor:
        """`loading_columns`, or none for dense loadings. Unsigned, to spare loops a test."""
        given = self.loading_columns
        return (np.zeros((0, 0)) if given is None else given).astype("uint32")

    def on_every_state(self, loadings: Array) -> Array:
        """A stack of this system's loadings as (version, series, state), zeros included."""
        if self.loading_columns is None:
            return loadings
        return np.einsum("tik,ikj->tij", loadings, np.eye(self.n_states)[self.columns()])

    def log_likelihood(self, y: Tensor, mask: Tensor) -> Tensor:
        y, mask = (pt.as_tensor(array).astype("float64") for array in (y, mask))
        data = [*self.indices(pt.zeros(y.shape[:1], "int64")), self.columns(), y, mask]
        return op.log_likelihood(kalman_score.score, self.n_states, self.stacks(), data)

    def _smooth(self, y: Array, *, by_date: bool = False, by_cell: bool = False) -> Any:
        return run(
            kalman_terms.smooth,
            self.n_states,
            np.array([by_date, by_cell]),
            *(np.asarray(array, "float64") for array in self.stacks()),
            *self.indices(np.zeros(len(y))),
            self.columns(),
            np.asarray(y, "float64"),
            np.isfinite(y).astype("float64"),
        )

    def smooth(self, y: Array) -> tuple[Array, Array]:
        """Means (date, state) and covariances (date, state, state) given all the data."""
        mean, slot, covariance, *_ = self._smooth(y)
        return mean, covariance[slot]

    def terms(self, y: Array) -> Terms:
        return Terms(*self._smooth(y, by_date=True)[3:5])

    def cell_terms(self, y: Array) -> Array:
        return self._smooth(y, by_cell=True)[5]

    def deletion_residuals(self, y: Array) -> Array:
        mean, covariance = self.smooth(y)
        d, Z, H = (_pick(stack, self.indices(np.zeros(len(y)))[0]) for stack in self.stacks()[:3])
        Z = self.on_every_state(Z)
        variance = np.where(np.isnan(y), np.nan, H - np.vecdot(Z @ covariance, Z))
        return (y - d - np.matvec(Z, mean)) / np.sqrt(variance)

    def initial(self) -> tuple[Array, Array]:
        return self.initial_mean, self.initial_covariance

    def simulate(self, n_dates: int, rng: np.random.Generator) -> tuple[Array, Array]:
        c, T, Q, a0, P0 = (np.asarray(array, "float64") for array in self.stacks()[3:])
        _, step = self.indices(np.zeros(n_dates))
        normal = rng.standard_normal((n_dates, self.n_states))
        impulses = _pick(c, step) + np.matvec(_pick(covariance_root(Q), step), normal)
        impulses[0] = a0 + covariance_root(P0) @ normal[0]
        transitions = np.broadcast_to(T, (len(T), self.n_states, self.n_states))
        _pick(transitions, step)  # the compiled loop checks no index
        states = run(kalman_terms.propagate, self.n_states, transitions, step, impulses)
        return states, self.measure(states, rng)

    def measure(self, states: Array, rng: np.random.Generator) -> Array:
        measurement, _ = self.indices(np.zeros(len(states)))
        d, Z, H = (_pick(stack, measurement) for stack in self.stacks()[:3])
        loaded = states[:, None] if self.loading_columns is None else states[:, self.columns()]
        signal = d + np.vecdot(Z, loaded)
        return signal + np.sqrt(H) * rng.standard_normal(signal.shape)

    def starting_at(self, state: Array) -> Self:
        known = np.zeros((self.n_states, self.n_states))
        return replace(self, initial_mean=state, initial_covariance=known)

    def draw_states(self, y: Array, rng: np.random.Generator) -> Array:
        """Durbin and Koopman's (2002) simulation smoother, which allows a singular shock."""
        states, simulated = self.simulate(len(y), rng)
        centred = replace(
            self,
            intercept=np.zeros_like(self.intercept),
            drift=np.zeros_like(self.drift),
            initial_mean=np.zeros_like(self.initial_mean),
        )
        return states + centred._smooth(y - simulated)[0]


def _pick(stack: Array, index: Array) -> Array:
    """Each date's version, in a shape that broadcasts over dates."""
    if len(stack) == 1 or np.array_equal(index, np.arange(len(stack))):
        return stack
    return stack[index]


def covariance_root(covariance: Array) -> Array:
    """R with RR' = covariance, which may be singular. Correlations keep small scales exact."""
    scale = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))[..., None]
    if np.count_nonzero(covariance) == np.count_nonzero(scale):
        return scale * np.eye(covariance.shape[-1])
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisor / divisor.mT)
    # The symmetric root is unique, so a seed's draws do not depend on the eigenvectors' signs.
    return scale * (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.mT
