"""Arithmetic on states, parameters and data that lines them up by label, as xarray does."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from zoo.models.parameters import Parameters
from zoo.models.vocabulary.terms import Call, Cell, Term, whole_table
from zoo.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Expression:
    """The right side of an equation. It takes +, -, *, / and whole powers.

    The other operand may be an expression, a number, a scalar parameter or, on the right, a
    DataArray. `laws` say how the states in it move, where that is known.
    """

    terms: tuple[Term, ...]
    laws: tuple[Any, ...] = ()

    __array_ufunc__ = None  # so that NumPy leaves `number * expression` to this class

    def at(self, **labels: Hashable) -> "Expression":
        """At one label of each of these dimensions, as in `rate.at(category="fin_aa")`."""
        return Expression(tuple(term.at(labels) for term in self.terms), self.laws)

    def _with(self, other: "Expression", terms: Sequence[Term]) -> "Expression":
        laws = tuple(dict.fromkeys(self.laws + other.laws))
        return Expression(tuple(term for term in terms if term.number), laws)

    def __add__(self, other: Any) -> "Expression":
        other = labelled(other)
        return self._with(other, self.terms + other.terms)

    def __mul__(self, other: Any) -> "Expression":
        other = labelled(other)
        pairs = ((left, right) for left in self.terms for right in other.terms)
        return self._with(
            other, [Term(a.number * b.number, a.factors + b.factors) for a, b in pairs]
        )

    def __truediv__(self, other: Any) -> "Expression":
        other = labelled(other)
        first = other.terms[0]
        if len(other.terms) > 1 or first.calls() or first.cells("state"):
            return self._with(other, [Term(1.0, (Call("ratio", (self.terms, other.terms)),))])
        cells = [*first.cells("data"), *first.cells("parameter")]
        return self * Expression((Term(1 / first.number, tuple(map(_reciprocal, cells))),))

    def __pow__(self, power: int) -> "Expression":
        if power != int(power) or power < 1:
            raise InputError(f"an expression has no power {power}. Take it before labelling.")
        return self if power == 1 else self * self ** (power - 1)

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: Any) -> "Expression":
        return self + -labelled(other)

    def __radd__(self, other: Any) -> "Expression":
        return labelled(other) + self

    def __rsub__(self, other: Any) -> "Expression":
        return labelled(other) - self

    def __rmul__(self, other: Any) -> "Expression":
        return labelled(other) * self

    def __rtruediv__(self, other: Any) -> "Expression":
        return labelled(other) / self


def _reciprocal(cell: Cell) -> Cell:
    return cell._replace(table=replace(cell.table, values=1 / cell.table.values))


def labelled(values: Any, /, **labels: Collection[Any]) -> Expression:
    """Numbers, data or a function of parameters, with the labels of each axis in order.

    `labelled(loadings, tenor=["3m", "6m"])`. A DataArray brings its own, and may have dates.
    """
    if isinstance(values, Expression):
        return values
    if isinstance(values, xr.DataArray):
        values = values.transpose("date", ..., missing_dims="ignore")
        dates = values.indexes["date"] if "date" in values.dims else None
        labels = {str(dim): values[dim].values.tolist() for dim in values.dims if dim != "date"}
        return Expression((whole_table("data", values.values.astype(float), labels, dates),))
    is_tensor, shape = isinstance(values, pt.TensorVariable), tuple(map(len, labels.values()))
    found = values.type.shape if is_tensor else np.shape(values)
    if len(found) != len(shape) or any(
        n not in (None, m) for n, m in zip(found, shape, strict=True)
    ):
        raise InputError(
            f"an equation got values of shape {found} with labels for the shape {shape}. Label "
            "each axis, by `parameter(p, NAME, DIM)` or `labelled(values, DIM=labels)`, and wrap "
            "a DataArray that comes first in a sum or product in `labelled`."
        )
    if "date" in labels:
        raise InputError("only data may vary by date in an equation. Give it as a DataArray.")
    if is_tensor:
        checked = values if found == shape else pt.specify_shape(values, shape)
        return Expression((whole_table("parameter", checked, labels),))
    if not labels:
        return Expression((Term(float(values)),))
    return Expression((whole_table("data", np.asarray(values, float), labels),))


def labels_of(p: Parameters, *dims: str | None) -> dict[str, list[Any]]:
    for dim in filter(None, dims):
        if dim not in p.coords:
            raise InputError(f"{p.model.name}: '{dim}' has no labels. Add them to its `coords`.")
    return {dim: list(p.coords[dim]) for dim in dims if dim}


def parameter(p: Parameters, name: str, *dims: str, knee: float | None = None) -> Expression:
    """`p(name, *dims)` with its labels, so that each series takes the value of its own."""
    labels = labels_of(p, *dims)
    return labelled(p(name, *dims, knee=knee), **labels)


def pinned(
    p: Parameters, name: str, dim: str, *, free: str, at: float, knee: float | None = None
) -> Expression:
    """One value for each label of `dim`: a parameter for those of `free`, and `at` for the rest.

    That is how a benchmark's unit loading pins the scale of a factor.
    """
    labels = labels_of(p, dim, free)
    rest = [label for label in labels[dim] if label not in labels[free]]
    if not labels[free]:
        return labelled(at)
    values = pt.concatenate([p(name, free, knee=knee), np.full(len(rest), float(at))])
    return labelled(values, **{dim: [*labels[free], *rest]})


def state(name: str = "", /, **over: Sequence[str]) -> Expression:
    """A state by name, with no law yet. `state("gap", tenor=tenors)` is gap:3m, gap:6m and so on,
    and `state(bank=banks)` the states that bear the banks' names."""
    return Expression((whole_table("state", np.array(state_labels(name, **over)), over),))


def state_labels(name: str, /, **over: Sequence[str]) -> list[str]:
    if len(over) > 1:
        raise InputError(f"the state '{name}' may vary over one dimension, not {', '.join(over)}.")
    if not over:
        return [name]
    return [f"{name}:{label}" if name else label for items in over.values() for label in items]


def states(*names: str) -> tuple[Expression, ...]:
    """`state` for each name."""
    return tuple(map(state, names))


def _call(function: Any, argument: Expression) -> Expression:
    return Expression((Term(1.0, (Call(function, (argument.terms,)),)),), argument.laws)


def exp(exponent: Expression) -> Expression:
    """A price: the exponential of what is linear in the states. For `priced`."""
    return _call("exp", exponent)


def log(price: Expression | float) -> Expression:
    """The logarithm of a sum of prices. For `priced`."""
    return _call("log", labelled(price))
