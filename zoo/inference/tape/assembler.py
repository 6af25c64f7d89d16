"""Write a tape's instructions. A tensor here is an array of addresses in the memory."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from zoo.inference.tape.machine import WIDTH, Code
from zoo.statespace.kernels.compiled import Array

ZERO = 0
"""The address of the constant zero, which sums skip."""


class Block(NamedTuple):
    """A tensor whose numbers lie side by side."""

    start: int
    shape: tuple[int, ...]

    def of(self, memory: Array) -> Array:
        return memory[self.start : self.start + int(np.prod(self.shape))].reshape(self.shape)

    @property
    def addresses(self) -> Array:
        return self.start + np.arange(np.prod(self.shape, dtype=int)).reshape(self.shape)


class Call(NamedTuple):
    """An operation that the machine lacks, such as a filter. It runs after instruction `after`."""

    after: int
    function: Callable[..., Any]
    arguments: list[Any]
    """Each is a Block, or a variable that the data decide."""
    results: dict[int, Block]


class Assembler:
    def __init__(self) -> None:
        self.size = 1
        self.calls: list[Call] = []
        self._rows: list[list[int]] = []
        self._table: list[Array] = [np.zeros(0, int)]
        self._table_size = 0

    def finished(self) -> tuple[Array, Array]:
        """The instructions and the table."""
        rows = np.array(self._rows, "uint64").reshape(-1, WIDTH)
        return rows, np.concatenate(self._table).astype("uint32")

    def reserve(self, shape: tuple[int, ...]) -> Block:
        block = Block(self.size, shape)
        self.size += int(np.prod(shape))
        return block

    def _emit(self, code: Code, shape: tuple[int, ...], *arguments: int) -> Block:
        out = self.reserve(shape)
        row = [code, self.size - out.start, out.start, *arguments]
        self._rows.append(row + [0] * (WIDTH - len(row)))
        return out

    def _listed(self, numbers: Array) -> int:
        self._table.append(numbers.ravel())
        self._table_size += numbers.size
        return self._table_size - numbers.size

    def packed(self, tensor: Array) -> Block:
        flat = tensor.ravel()
        if flat.size and (np.diff(flat) == 1).all():
            return Block(int(flat[0]), tensor.shape)
        return self._emit(Code.GATHER, tensor.shape, self._listed(flat))

    def _strided(self, tensor: Array) -> tuple[int, int]:
        flat = tensor.ravel()
        stride = int(flat[1] - flat[0]) if flat.size > 1 else 0
        if flat.size and stride >= 0 and (np.diff(flat) == stride).all():
            return int(flat[0]), stride
        return self.packed(tensor).start, 1

    def apply(self, code: Code, *operands: Array) -> Array:
        """Element by element, with broadcasting."""
        alike = np.broadcast_arrays(*operands)
        places = (number for operand in alike for number in self._strided(operand))
        return self._emit(code, alike[0].shape, *places).addresses

    def sums(self, terms: Array, targets: Array, shape: tuple[int, ...]) -> Array:
        """Adds each of `terms` to the element of the result that `targets` numbers."""
        kept = terms.ravel() != ZERO
        order = np.argsort(targets.ravel()[kept], kind="stable")
        terms, targets = terms.ravel()[kept][order], targets.ravel()[kept][order]
        counts = np.bincount(targets, minlength=np.prod(shape, dtype=int))
        result, shared = np.full(len(counts), ZERO), counts[targets] > 1
        result[targets[~shared]] = terms[~shared]
        if len(several := counts[counts > 1]):
            places = self._listed(terms[shared]), self._listed(several)
            result[counts > 1] = self._emit(Code.SUMS, several.shape, *places).addresses
        return result.reshape(shape)

    def row_sums(self, terms: Array) -> Array:
        """Over the last axis."""
        shape = terms.shape[:-1]
        targets = np.arange(np.prod(shape, dtype=int)).repeat(terms.shape[-1])
        return self.sums(terms, targets, shape)

    def fold(self, code: Code, terms: Array) -> Array:
        """Over the last axis, which is not empty, by halving it."""
        while half := terms.shape[-1] // 2:
            paired = self.apply(code, terms[..., :half], terms[..., half : 2 * half])
            terms = np.concatenate([paired, terms[..., 2 * half :]], axis=-1)
        return terms[..., 0]

    def product(self, left: Array, right: Array) -> Array:
        """Of two matrices."""
        shape = (left.shape[0], right.shape[1])
        if not (left.size and right.size):
            return np.full(shape, ZERO)
        starts = self.packed(left).start, self.packed(right).start
        return self._emit(Code.PRODUCT, shape, *starts, *left.shape, shape[1]).addresses

    def call(
        self, function: Callable[..., Any], arguments: list[Any], results: dict[int, Block]
    ) -> None:
        self.calls.append(Call(len(self._rows), function, arguments, results))
