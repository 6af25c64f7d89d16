"""Pointwise terms of the non-linear filters, and the linear systems that stand in for them.

Once such a filter has run, its matrices are numbers, which define a linear system. That serves for
residuals, but not for leaving data out: its matrices depend on the very data that is left out.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from zoo.statespace.kernels.compiled import Array
from zoo.statespace.kernels.quadratic.steps import Dynamics, Tape
from zoo.statespace.linear import LinearSystem
from zoo.statespace.system import StateSpace, Terms

NO_BLANKS = np.empty((0, 2), "int64")
WHOLE_DATE = -1


@dataclass(frozen=True, kw_only=True)
class Linearised(StateSpace):
    @abstractmethod
    def linearise(self, y: Array) -> LinearSystem:
        """The linear system that stands in for this one on these data."""

    @abstractmethod
    def one_step(self, y: Array) -> Array: ...

    @abstractmethod
    def left_out(self, y: Array, blanks: Array) -> Array:
        """log p(y) - log p(y with one blank) from the filter itself, for each row (date, series)
        of `blanks`. The series may be WHOLE_DATE."""

    def terms(self, y: Array) -> Terms:
        dates, terms = np.flatnonzero(np.isfinite(y).any(axis=1)), np.zeros(len(y))
        terms[dates] = self.left_out(y, np.c_[dates, np.full(len(dates), WHOLE_DATE)])
        if not np.isfinite(terms).all():  # without some date, the filter breaks down
            terms = np.where(np.isfinite(terms), terms, self.linearise(y).terms(y).leave_one_out)
        return Terms(self.one_step(y), terms)

    def true_cell_terms(self, y: Array, cells: Array) -> Array:
        terms, true = self.cell_terms(y), self.left_out(y, np.argwhere(cells))
        terms[cells] = np.where(np.isfinite(true), true, terms[cells])
        return terms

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
