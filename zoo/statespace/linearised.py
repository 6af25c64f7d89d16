"""Smoothing, draws and leave-one-out terms for the non-linear filters.

Once such a filter has run, its matrices are numbers, and it equals the linear filter of a system
with those matrices on each date. Everything after the likelihood is taken from that system. Later
matrices depend a little on a date's data, so its leave-one-out term is approximate.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from zoo.statespace.compiled import Array
from zoo.statespace.linear import LinearSystem
from zoo.statespace.steps import Dynamics, Tape
from zoo.statespace.system import StateSpace, Terms


@dataclass(frozen=True, kw_only=True)
class Linearised(StateSpace):
    @abstractmethod
    def linearise(self, y: Array) -> LinearSystem:
        """The linear system that stands in for this one on these data."""

    def terms(self, y: Array) -> Terms:
        return self.linearise(y).terms(y)

    def cell_terms(self, y: Array) -> Array:
        return self.linearise(y).cell_terms(y)

    def deletion_residuals(self, y: Array) -> Array:
        return self.linearise(y).deletion_residuals(y)


def frozen(m: Dynamics, step: Array, tape: Tape, d: Array, Z: Array, H: Array) -> LinearSystem:
    """The linear system with a forward pass's matrices. d, Z and H may be constant or by date."""
    T, dates = m.T[step], np.arange(len(step))
    filtered = tape.predicted + tape.update
    # Moving a filtered mean into the support shifts the next prediction, as a drift would.
    drift = tape.predicted - np.matvec(T, np.roll(filtered, 1, axis=0))
    covariance = m.Q[step] + np.einsum("tk,tkij->tij", tape.predicted, m.R[step])
    covariance[0] = m.P0  # never used, but checked like the others
    return LinearSystem(
        n_states=len(m.a0),
        intercept=d,
        loadings=Z,
        noise_variance=H,
        drift=drift,
        transition=T,
        shock_covariance=covariance,
        initial_mean=m.a0,
        initial_covariance=m.P0,
        measurement_index=dates,
        step_index=dates,
    )
