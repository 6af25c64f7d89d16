"""Pointwise terms of the non-linear filters, and the linear systems that stand in for them.

Once such a filter has run, its matrices are numbers, which define a linear system. That serves for
residuals, but not for leaving data out: its matrices depend on the very data that is left out.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from zoo.statespace.kernels.compiled import Array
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
    def _filter_without(self, y: Array, blanks: Array) -> tuple[Array, Array]:
        """`one_step` and `left_out`, which share a forward pass."""

    def one_step(self, y: Array) -> Array:
        return self._filter_without(y, NO_BLANKS)[0]

    def left_out(self, y: Array, blanks: Array) -> Array:
        """log p(y) - log p(y with one blank) from the filter itself, for each row (date, series)
        of `blanks`. The series may be WHOLE_DATE."""
        return self._filter_without(y, blanks)[1]

    def terms(self, y: Array) -> Terms:
        dates, terms = np.flatnonzero(np.isfinite(y).any(axis=1)), np.zeros(len(y))
        blanks = np.c_[dates, np.full(len(dates), WHOLE_DATE)]
        one_step, terms[dates] = self._filter_without(y, blanks)
        if not np.isfinite(terms).all():  # without some date, the filter breaks down
            terms = np.where(np.isfinite(terms), terms, self.linearise(y).terms(y).leave_one_out)
        return Terms(one_step, terms)

    def true_cell_terms(self, y: Array, cells: Array) -> Array:
        terms = self.cell_terms(y)
        if cells.any():
            true = self.left_out(y, np.argwhere(cells))
            terms[cells] = np.where(np.isfinite(true), true, terms[cells])
        return terms

    def cell_terms(self, y: Array) -> Array:
        return self.linearise(y).cell_terms(y)

    def deletion_residuals(self, y: Array) -> Array:
        return self.linearise(y).deletion_residuals(y)
