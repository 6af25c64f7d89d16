"""What an expression is made of: terms, which are products of cells of labelled tables."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from zoo.support.errors import InputError

type Labels = Mapping[str, Hashable]


@dataclass(frozen=True, eq=False)
class Table:
    """`values` are states' labels, a tensor, or data of shape (cell,) or (date, cell)."""

    kind: Literal["state", "parameter", "data"]
    values: Any
    offsets: dict[str, dict[Hashable, int]]  # by dimension and label, in the flattened cells
    size: int
    dates: Any = None


class Cell(NamedTuple):
    """An entry of a table, once a label is chosen along each `free` dimension."""

    table: Table
    free: tuple[str, ...]
    position: int = 0

    def at(self, labels: Labels) -> "Cell":
        if not (chosen := [dim for dim in self.free if dim in labels]):
            return self
        position = self.position
        for dim in chosen:
            if labels[dim] not in (offsets := self.table.offsets[dim]):
                raise InputError(
                    f"an equation needs a value for the {dim} '{labels[dim]}', but has values "
                    f"only for {', '.join(map(str, offsets))}. Give that {dim} its own equation."
                )
            position += offsets[labels[dim]]
        return Cell(self.table, tuple(dim for dim in self.free if dim not in labels), position)

    @property
    def value(self) -> Any:
        """A state's label, or data: a number or (date,)."""
        return self.table.values[..., self.position]


class Call(NamedTuple):
    """exp or log of one sum of terms, or the ratio of two."""

    function: Literal["exp", "log", "ratio"]
    arguments: tuple[tuple["Term", ...], ...]

    def at(self, labels: Labels) -> "Call":
        chosen = (tuple(term.at(labels) for term in terms) for terms in self.arguments)
        return Call(self.function, tuple(chosen))


class Term(NamedTuple):
    number: float
    factors: tuple[Cell | Call, ...] = ()

    def at(self, labels: Labels) -> "Term":
        return Term(self.number, tuple(factor.at(labels) for factor in self.factors))

    def cells(self, kind: str) -> list[Cell]:
        """The factors of one kind, without those inside calls."""
        return [f for f in self.factors if isinstance(f, Cell) and f.table.kind == kind]

    def calls(self) -> list[Call]:
        return [factor for factor in self.factors if isinstance(factor, Call)]

    def states(self) -> list[str]:
        return [str(cell.value) for cell in self.cells("state")]

    def known(self) -> Any:
        """The product of the number and the data: a number or (date,)."""
        product = self.number
        for cell in self.cells("data"):
            product = product * cell.value
        return product


def every_cell(terms: Sequence[Term]) -> Iterator[Cell]:
    """Those inside calls too."""
    for term in terms:
        for factor in term.factors:
            if isinstance(factor, Cell):
                yield factor
            else:
                for argument in factor.arguments:
                    yield from every_cell(argument)


def whole_table(
    kind: Any, values: Any, labels: Mapping[str, Collection[Any]], dates: Any = None
) -> Term:
    """`values` has one axis for each of `labels`, after a first one of dates if there are any."""
    offsets, size = {}, 1
    for dim, items in reversed(list(labels.items())):
        offsets[dim] = {label: i * size for i, label in enumerate(items)}
        if len(offsets[dim]) < len(items):
            raise InputError(f"the labels of '{dim}' repeat. Give each once.")
        size *= len(items)
    if kind != "parameter":
        values = np.reshape(values, (size,) if dates is None else (len(dates), size))
    return Term(1.0, (Cell(Table(kind, values, offsets, size, dates), tuple(labels)),))
