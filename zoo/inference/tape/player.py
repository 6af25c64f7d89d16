"""A graph as a function that plays its tape."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
from pytensor.graph import Apply, Variable

from zoo.inference.tape.assembler import Block
from zoo.inference.tape.machine import execute
from zoo.inference.tape.recording import Recording, UnsupportedError, perform
from zoo.statespace.kernels.compiled import Array

_AGREEMENT = 1e-6
"""With NumPy, relative to an output's largest entry."""


class Tape:
    """Takes arrays of the shapes of `inputs`' values, and returns a tuple of float64 arrays.

    `shared` has the graph's shared variables by name, and `data` their values. Calls that overlap
    have a memory each.
    """

    def __init__(
        self,
        nodes: Sequence[Apply],
        inputs: Mapping[Variable, Array],
        outputs: Sequence[Variable],
        shared: Mapping[str, Variable],
        data: Mapping[str, Array],
    ) -> None:
        self._graph, self._shared, self.data = (nodes, inputs, outputs), shared, dict(data)
        with np.errstate(all="ignore"):  # in the unused branch of a switch
            given = {shared[name]: values for name, values in data.items()}
            self._recording = Recording(nodes, inputs, given, outputs)
        self._instructions, self._table = self._recording.assembler.finished()
        self._known = self._recording.known
        # Not by thread: nutpie's threads lose what is local to them after every call.
        self._idle: list[tuple[Any, ...]] = []
        for ours, theirs in zip(self(*inputs.values()), self._recording.expected, strict=True):
            limit = _AGREEMENT * np.abs(theirs).max(initial=0, where=np.isfinite(theirs))
            if not np.allclose(ours, theirs, rtol=0, atol=limit, equal_nan=True):
                raise UnsupportedError("the tape and NumPy disagree")

    def with_data(self, data: Mapping[str, Array]) -> "Tape":
        changed = {
            self._shared[name]: values
            for name, values in data.items()
            if not _same(values, self.data[name])
        }
        known = self._known | changed
        with np.errstate(all="ignore"):
            for node in self._recording.data_nodes:
                if any(not self._serves(v, changed[v]) for v in node.inputs if v in changed):
                    break
                if changed.keys() & node.inputs:
                    results = perform(node, *(known[variable] for variable in node.inputs))
                    changed.update(zip(node.outputs, results, strict=True))
                    known.update(changed)
        if not all(self._serves(variable, value) for variable, value in changed.items()):
            return Tape(*self._graph, self._shared, data)
        other = copy(self)
        other.data, other._known, other._idle = dict(data), known, []
        return other

    def _serves(self, variable: Variable, value: Array) -> bool:
        """Whether the recording holds for this new value."""
        if variable in self._recording.structural:
            return _same(value, self._known[variable])
        return np.shape(value) == np.shape(self._known[variable])

    def _load(self) -> tuple[Any, ...]:
        """A new memory, and the views of it that a call needs."""
        recording, memory = self._recording, np.zeros(self._recording.assembler.size)
        for variable, block in recording.placed.items():
            block.of(memory)[...] = self._known[variable]
        steps, done = [], 0
        for after, function, arguments, results in recording.assembler.calls:
            given = [a.of(memory) if isinstance(a, Block) else self._known[a] for a in arguments]
            wanted = [(number, block.of(memory)) for number, block in results.items()]
            steps.append((self._instructions[done:after], function, given, wanted))
            done = after
        inputs = [block.of(memory) for block in recording.inputs]
        outputs = [block.of(memory) for block in recording.outputs]
        return memory, inputs, steps, self._instructions[done:], outputs

    def __call__(self, *arguments: Array) -> tuple[Array, ...]:
        try:
            loaded = self._idle.pop()
        except IndexError:
            loaded = self._load()
        memory, inputs, steps, last, outputs = loaded
        for view, argument in zip(inputs, arguments, strict=True):
            view[...] = argument
        with np.errstate(all="ignore"):
            for instructions, function, given, wanted in steps:
                if len(instructions):
                    execute(instructions, self._table, memory)
                results = function(*given)
                for number, view in wanted:
                    view[...] = results[number]
        execute(last, self._table, memory)
        copies = tuple(view.copy() for view in outputs)
        self._idle.append(loaded)
        return copies


def _same(one: Array, other: Array) -> bool:
    return one is other or np.array_equal(one, other, equal_nan=True)
