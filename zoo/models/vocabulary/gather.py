"""From terms, entry by entry, to a few operations on whole arrays.

The graph must stay small, since each operation costs time to compile and in every gradient. So all
parameters go into one vector, and an array is weights times entries gathered from it.
"""

from collections import Counter
from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.models.parameters import Parameters, Tensor
from zoo.models.vocabulary.terms import Term
from zoo.support.errors import InputError

type Index = tuple[int, ...]
type Product = tuple[int, ...]
"""Positions in the vector of parameters."""


class Sums:
    """An array each of whose entries is a sum of terms. Their states and calls are passed over."""

    def __init__(self, *shape: int) -> None:
        self._shape = shape
        self._weights: dict[tuple[Index, Product], Any] = {}
        self._starts: dict[Tensor, int] = {}
        self._length = 0

    def add(self, term: Term, *index: int) -> None:
        positions = []
        for cell in term.cells("parameter"):
            if cell.table.values not in self._starts:
                self._starts[cell.table.values] = self._length
                self._length += cell.table.size
            positions.append(self._starts[cell.table.values] + cell.position)
        key = index, tuple(positions)
        self._weights[key] = self._weights.get(key, 0.0) + term.known()

    @property
    def is_dated(self) -> bool:
        return any(np.ndim(weight) for weight in self._weights.values())

    def fixed(self, what: str) -> Tensor:
        """The array, which is NumPy's if no parameter enters. `what` names it in an error."""
        if self.is_dated:
            raise InputError(f"{what} cannot vary by date. Take the data out of it.")
        return self._array(lambda _, weights: weights)

    def by_date(self, p: Parameters, name: str) -> Tensor:
        """The same, with a first axis of dates if any data has one. Gaps in it count as zero."""

        def as_input(number: int, weights: np.ndarray) -> Tensor:
            if weights.ndim == len(self._shape):
                return weights
            return p.data(f"{name}_data_{number}", np.where(np.isfinite(weights), weights, 0.0))

        return self._array(as_input)

    def _layers(self) -> list[dict[tuple[Index, Product], Any]]:
        """In each, an entry has one product at most, and all products are equally long."""
        layers, seen = dict[tuple[int, int], Any](), Counter[tuple[Index, int]]()
        for (index, product), weight in self._weights.items():
            rank = seen[index, len(product)]
            seen[index, len(product)] += 1
            layers.setdefault((len(product), rank), {})[index, product] = weight
        return list(layers.values())

    def _array(self, as_input: Any) -> Tensor:
        flat = [pt.atleast_1d(source).ravel() for source in self._starts]
        vector = pt.concatenate(flat) if len(flat) > 1 else flat[0] if flat else None
        addends = []
        for number, layer in enumerate(self._layers()):
            dates = np.broadcast_shapes(*map(np.shape, layer.values()))
            weights, (_, first) = np.zeros((*dates, *self._shape)), next(iter(layer))
            positions = np.tile(np.array(first, int), (*self._shape, 1))
            for (index, product), weight in layer.items():
                weights.T[index[::-1]], positions[index] = weight, product
            factors = [self._taken(vector, positions[..., i]) for i in range(len(first))]
            if dates or not factors or (weights != 1).any():
                factors.append(as_input(number, weights))
            addends.append(pt.mul(*factors) if len(factors) > 1 else factors[0])
        if not addends:
            return np.zeros(self._shape)
        return pt.add(*addends) if len(addends) > 1 else addends[0]

    def _taken(self, vector: Tensor, positions: np.ndarray) -> Tensor:
        is_whole = np.array_equal(positions.ravel(), np.arange(self._length))
        taken = vector if is_whole else vector[positions.ravel()]
        return taken if positions.ndim == 1 else taken.reshape(positions.shape)
