"""The likelihood of many persistent errors under the extended filter, from a state that does not
grow with their number. See `kernels/extended/error_memory.py`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph import Apply

from zoo.statespace import op
from zoo.statespace.extended import ExtendedSystem
from zoo.statespace.kernels.compiled import Array, run
from zoo.statespace.kernels.extended import memory_score
from zoo.statespace.linearised import WHOLE_DATE
from zoo.statespace.op import Tensor

FEWEST_SLOTS, _MORE_SLOTS = 4, 8
"""Few choices, since each is compiled apart."""


def slots_needed(mask: Array, persists: Array) -> int:
    """The most persistent series that are blank between two values while another is seen."""
    seen = (mask != 0)[:, persists]
    begun, unfinished = (np.logical_or.accumulate(rows) for rows in (seen, seen[::-1]))
    blank = begun & unfinished[::-1] & ~seen
    return int(blank[seen.any(axis=1)].sum(axis=1).max(initial=0))


def _sizes(n: int, local: int, slots: int) -> tuple[int, int, int]:
    return 2 * n + slots + (FEWEST_SLOTS - slots) % _MORE_SLOTS, local, n


class _SlottedOp(op.FilterOp):
    """Its own size has a slot for every series. A tape takes the size that the gaps need, which
    change with the outliers and with the cells that a refit leaves out."""

    def as_function(self, _node: Apply) -> Callable[..., Any]:
        _, local, n = self.n_states  # type: ignore[misc]
        wanted = np.array(self.wanted)

        def score(*arrays: Array) -> Any:
            sizes = _sizes(n, local, slots_needed(*arrays[-2:]))
            return run(memory_score.score, sizes, wanted, *arrays)

        return score


class Remembering(NamedTuple):
    """`factors` has no errors. The rest is as in `error_memory.Errors`."""

    factors: ExtendedSystem
    decay: Tensor
    renewal: Tensor
    persists: Array

    def _arguments(self, y: Tensor, mask: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        matrices = [self.decay, self.renewal, *self.factors._matrices()]
        return matrices, [*self.factors._data(y, mask), self.persists]

    def log_likelihood(self, y: Tensor, mask: Tensor) -> Tensor:
        sizes = _sizes(*self.factors._sizes, int(self.persists.sum()))
        return op.log_likelihood(memory_score.score, sizes, *self._arguments(y, mask), _SlottedOp)

    def filter_without(self, y: Array, blanks: Array) -> tuple[Array, Array]:
        matrices, data = self._arguments(np.asarray(y, "float64"), np.isfinite(y).astype("float64"))
        slots = slots_needed(*data[-2:]) + bool((blanks[:, 1] != WHOLE_DATE).any())
        floats = [np.asarray(array, "float64") for array in matrices]
        return run(memory_score.terms, _sizes(*self.factors._sizes, slots), blanks, *floats, *data)


@dataclass(frozen=True, kw_only=True)
class WithShortcut(ExtendedSystem):
    """Factors and errors as one state, whose log densities `shortcut` gives for less."""

    shortcut: Remembering

    def log_likelihood(self, y: Tensor, mask: Tensor) -> Tensor:
        return self.shortcut.log_likelihood(y, mask)

    def _filter_without(self, y: Array, blanks: Array) -> tuple[Array, Array]:
        return self.shortcut.filter_without(y, blanks)
