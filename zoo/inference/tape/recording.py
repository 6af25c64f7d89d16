"""Translate a PyTensor graph into a tape, by following one evaluation of it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.linalg
from pytensor.compile.ops import DeepCopyOp, TypeCastingOp
from pytensor.graph import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.linalg.products import Expm
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from zoo.inference.tape.assembler import ZERO, Assembler, Block
from zoo.inference.tape.machine import Code
from zoo.statespace.kernels.compiled import Array

_SAME = (
    DeepCopyOp,
    TypeCastingOp,
    CheckAndRaise,
    SpecifyShape,
    basic.ScalarFromTensor,
    basic.TensorFromScalar,
)
_INDEXING = (subtensor.Subtensor, subtensor.AdvancedSubtensor)
_REARRANGING = (*_INDEXING, DimShuffle, Reshape, basic.Split, basic.Alloc, basic.ExtractDiag)
_WRITING = (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor)
_FIXED_SHAPES = (Elemwise, CAReduce, CumOp, Blockwise)
_OF_ANY_NUMBER = (Code.ADD, Code.MUL, Code.MAXIMUM, Code.MINIMUM, Code.AND, Code.OR)


class UnsupportedError(Exception):
    """The graph has a loop, say, or shapes that depend on the parameters."""


def perform(node: Apply, *arguments: Any) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(arguments), storage)
    return [cell[0] for cell in storage]


def _code(node: Apply) -> Code | None:
    """The machine holds whole numbers and truth values as floats, so it has no bitwise logic."""
    code = Code.__members__.get(type(node.op.scalar_op).__name__.upper())
    is_truth = node.outputs[0].dtype == "bool"
    if code in (Code.AND, Code.OR):
        return code if is_truth else None
    return None if is_truth and code in (Code.ADD, Code.SUB) else code


def _callable(node: Apply) -> Callable[..., Any]:
    """The node as a function of float arrays, if the shapes of its arguments fix its results'."""
    op = getattr(node.op, "core_op", node.op)
    if hasattr(node.op, "as_function"):
        return node.op.as_function(node)
    if isinstance(op, Expm):
        return lambda matrices: [scipy.linalg.expm(matrices)]
    if not (isinstance(node.op, _FIXED_SHAPES) or hasattr(op, "gufunc_signature")):
        raise UnsupportedError(str(node.op))
    dtypes = [variable.dtype for variable in node.inputs]
    return lambda *arguments: perform(node, *map(np.asarray, arguments, dtypes))


class Recording:
    """A variable is *live* if the inputs move it, and is *data* if only shared variables do.

    `known` has the values of all that are not live. The tape holds for other data too, so long as
    their shapes stay, and so do the values in `structural`, which are indices and sizes.
    """

    def __init__(
        self,
        nodes: Sequence[Apply],
        inputs: Mapping[Variable, Array],
        data: Mapping[Variable, Array],
        outputs: Sequence[Variable],
    ) -> None:
        self.assembler = Assembler()
        self.inputs = [self.assembler.reserve(value.shape) for value in inputs.values()]
        self.data_nodes: list[Apply] = []
        self.structural: set[Variable] = set()
        self.placed: dict[Variable, Block] = {}
        self._live = {v: block.addresses for v, block in zip(inputs, self.inputs, strict=True)}
        self._data, self._values = set(data), {**inputs, **data}
        self._used = {variable for node in nodes for variable in node.inputs} | set(outputs)
        self._values |= {v: v.data for v in self._used if isinstance(v, Constant)}
        for node in _by_stage(nodes):
            self._follow(node)
        self.outputs = [self.assembler.packed(self._addresses(output)) for output in outputs]
        self.expected = [self._values[output] for output in outputs]
        self.known = {v: value for v, value in self._values.items() if v not in self._live}
        del self._values, self._live

    def _follow(self, node: Apply) -> None:
        if hasattr(node.op, "fgraph"):  # a loop, which would be slow even to follow once
            raise UnsupportedError(str(node.op))
        results = perform(node, *(self._values[variable] for variable in node.inputs))
        self._values.update(zip(node.outputs, results, strict=True))
        if isinstance(node.op, Shape | Shape_i):
            return
        if any(variable in self._live for variable in node.inputs):
            found = self._translate(node)
            if found is None:
                found = self._call(node)
            self._live.update(zip(node.outputs, map(np.asarray, found), strict=True))
        elif self._data.intersection(node.inputs):
            self._data.update(node.outputs)
            self.data_nodes.append(node)

    def _addresses(self, variable: Variable) -> Array:
        if variable in self._live:
            return self._live[variable]
        value = np.asarray(self._values[variable])
        if variable not in self._data and not value.any():
            return np.full(value.shape, ZERO)
        if variable not in self.placed:
            self.placed[variable] = self.assembler.reserve(value.shape)
        addresses = self.placed[variable].addresses
        return addresses if variable in self._data else np.where(value == 0, ZERO, addresses)

    def _structure(self, variables: Sequence[Variable]) -> list[Any]:
        if any(variable in self._live for variable in variables):
            raise UnsupportedError("an index, a size or an assertion that the parameters move")
        self.structural.update(variables)
        return [self._values[variable] for variable in variables]

    def _translate(self, node: Apply) -> list[Array] | None:
        op, (first, *rest) = node.op, node.inputs
        core = getattr(op, "core_op", op)
        if isinstance(op, _SAME):
            self._structure(rest)
            return [self._addresses(first)]
        if isinstance(core, _REARRANGING):
            moved = perform(node, self._addresses(first).astype("float64"), *self._structure(rest))
            if any(np.asarray(part).dtype != "float64" for part in moved):
                raise UnsupportedError(str(op))
            return [np.asarray(part).astype(int) for part in moved]
        if isinstance(op, basic.MakeVector):
            return [np.array([self._addresses(variable) for variable in node.inputs])]
        if isinstance(op, basic.Join):
            return [np.concatenate([self._addresses(v) for v in node.inputs], axis=op.axis)]
        if isinstance(op, _WRITING):
            return [self._write(node)]
        if isinstance(core, Dot):
            return [self._product(*map(self._addresses, node.inputs))]
        if isinstance(op, CAReduce):
            return self._reduce(node)
        return self._elementwise(node) if isinstance(op, Elemwise) else None

    def _write(self, node: Apply) -> Array:
        whole, part = map(self._addresses, node.inputs[:2])
        where = subtensor.unflatten_index_variables(
            self._structure(node.inputs[2:]), node.op.idx_list
        )
        if node.op.set_instead_of_inc:
            whole = whole.copy()
            whole[where] = part
            return whole
        if getattr(node.op, "ignore_duplicates", False):
            raise UnsupportedError(str(node.op))
        numbers = np.arange(whole.size).reshape(whole.shape)
        added = np.broadcast_to(part, np.shape(numbers[where]))
        terms, targets = np.append(whole, added), np.append(numbers, numbers[where])
        return self.assembler.sums(terms, targets, whole.shape)

    def _product(self, left: Array, right: Array) -> Array:
        if left.ndim == right.ndim == 2:
            return self.assembler.product(left, right)
        terms = self.assembler.apply(Code.MUL, left[..., None, :], right.mT[..., None, :, :])
        return self.assembler.row_sums(terms)

    def _reduce(self, node: Apply) -> list[Array] | None:
        terms, kept = self._addresses(node.inputs[0]), np.shape(self._values[node.outputs[0]])
        axes = range(terms.ndim) if node.op.axis is None else node.op.axis
        if not terms.size or (code := _code(node)) is None:
            return None
        terms = np.moveaxis(terms, list(axes), range(-len(axes), 0)).reshape(*kept, -1)
        if code in (Code.AND, Code.OR) and node.inputs[0].dtype != "bool":
            terms = self.assembler.apply(Code.NEQ, terms, np.array(ZERO))
        if code == Code.ADD:
            return [self.assembler.row_sums(terms)]
        return [self.assembler.fold(code, terms)]

    def _elementwise(self, node: Apply) -> list[Array] | None:
        name, dtype = type(node.op.scalar_op).__name__, node.outputs[0].dtype
        if (code := _code(node)) is None and name not in ("Cast", "Identity", "Second"):
            return None
        operands, apply = [self._addresses(v) for v in node.inputs], self.assembler.apply
        if code == Code.ADD and any((operand == ZERO).any() for operand in operands):
            return [self.assembler.row_sums(np.stack(np.broadcast_arrays(*operands), axis=-1))]
        if code in _OF_ANY_NUMBER:  # the smallest first, while they need no broadcasting
            return [reduce(partial(apply, code), sorted(operands, key=np.size))]
        if code is not None:
            return [apply(code, *operands)]
        if name == "Cast" and dtype == "bool":
            return [apply(Code.NEQ, *operands, np.array(ZERO))]
        if name == "Cast" and "int" in dtype:
            return [apply(Code.TRUNC, *operands)]
        return [np.broadcast_arrays(*operands)[-1]]

    def _call(self, node: Apply) -> list[Array]:
        pack, reserve = self.assembler.packed, self.assembler.reserve
        arguments = [pack(self._live[v]) if v in self._live else v for v in node.inputs]
        results = {
            number: reserve(np.shape(self._values[output]))
            for number, output in enumerate(node.outputs)
            if output in self._used
        }
        self.assembler.call(_callable(node), arguments, results)
        unused = Block(0, (0,))
        return [results.get(number, unused).addresses for number in range(len(node.outputs))]


def _by_stage(nodes: Sequence[Apply]) -> list[Apply]:
    """An order with the likely calls side by side, so that the machine is seldom interrupted."""
    stages: dict[Apply | None, int] = defaultdict(int)
    for node in nodes:
        is_call = hasattr(node.op, "as_function") or isinstance(node.op, Blockwise)
        latest = max((stages[v.owner] + stages[v.owner] % 2 for v in node.inputs), default=0)
        stages[node] = latest + is_call
    return sorted(nodes, key=stages.__getitem__)
