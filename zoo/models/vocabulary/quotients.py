"""From ratios and logarithms of sums of prices to the tables of `zoo.statespace.sums`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from zoo.models.parameters import Parameters, Tensor
from zoo.models.vocabulary.expression import Expression
from zoo.models.vocabulary.gather import Sums
from zoo.models.vocabulary.matching import (
    Equations,
    by_series,
    keys_by_series,
    noise_variance,
    positions,
)
from zoo.models.vocabulary.terms import Call, Cell, Term, every_cell
from zoo.models.vocabulary.transitions import square_root_moves
from zoo.statespace.extended import ExtendedSystem
from zoo.statespace.sums import NONE, Entry, LayoutBuilder
from zoo.support.errors import InputError

_FORM = (
    "an equation of `priced` must be data plus data times ratios or logs of sums. Each term of a "
    "sum is `exp` of what is linear in the states, times at most one state"
)


class _Part(NamedTuple):
    series: int
    scale: Any
    call: Call


class _Tables:
    """Numbers each distinct exponent, weight and multiplier, and lays out the sums of them."""

    def __init__(self, order: list[str], width: int) -> None:
        self.order, self.width, self.builder = order, width, LayoutBuilder()
        self.exponents: dict[tuple[tuple[Term, ...], tuple[str, ...]], int] = {}
        self.weights: dict[tuple[Term, ...], int] = {}
        self.multipliers: dict[tuple[Cell, ...], int] = {(): 0}

    def add_group(self, parts: Sequence[_Part], states: Sequence[str]) -> None:
        terms = [term for part in parts for addends in part.call.arguments for term in addends]
        outside = list(dict.fromkeys(label for term in terms for label in term.states()))
        if len(outside) > 1:
            raise InputError(f"{_FORM}, which is the same throughout.")
        local = tuple(dict.fromkeys([*outside, *states])) or (self.order[0],)
        padded = local + local[:1] * (self.width - len(local))
        self.builder.group(map(self.order.index, padded))
        done: dict[frozenset[Entry], int] = {}
        for part in parts:
            sums = [self._sum(self._entries(terms, local), done) for terms in part.call.arguments]
            getattr(self.builder, part.call.function)(part.series, *sums)

    def _entries(self, terms: Sequence[Term], local: tuple[str, ...]) -> list[Entry]:
        weight_of: dict[tuple[int, int], list[Term]] = {}
        for term in terms:
            if any(call.function != "exp" for call in term.calls()) or len(term.states()) > 1:
                raise InputError(f"{_FORM}.")
            exponent = tuple(inner for call in term.calls() for inner in call.arguments[0])
            dated = tuple(cell for cell in term.cells("data") if cell.table.dates is not None)
            rest = tuple(f for f in term.factors if isinstance(f, Cell) and f not in dated)
            key = _number(self.exponents, (exponent, local)), _number(self.multipliers, dated)
            weight_of.setdefault(key, []).append(Term(term.number, rest))
        return [
            Entry(exponent, _number(self.weights, tuple(weight)), node)
            for (exponent, node), weight in weight_of.items()
        ]

    def _sum(self, entries: list[Entry], done: dict[frozenset[Entry], int]) -> int:
        """Added onto the longest earlier sum that it contains, as a longer annuity a shorter."""
        whole = frozenset(entries)
        if whole not in done:
            earlier = max((s for s in done if s < whole), key=len, default=frozenset())
            rest = [entry for entry in entries if entry not in earlier]
            done[whole] = self.builder.sum(rest, done.get(earlier, NONE))
        return done[whole]

    def coefficients(self) -> dict[str, Tensor]:
        constant, slope = Sums(len(self.exponents)), Sums(len(self.exponents), self.width)
        for (terms, local), k in self.exponents.items():
            for term in terms:
                at = positions(term, local, 1, "an exponent")
                (slope if at else constant).add(term, k, *at)
        weight, weight_slope = Sums(len(self.weights)), Sums(len(self.weights))
        for terms, k in self.weights.items():
            for term in terms:
                (weight_slope if term.states() else weight).add(term, k)
        return {
            "exponent_constant": constant.fixed("an exponent"),
            "exponent_slope": slope.fixed("an exponent"),
            "weight": weight.fixed("a weight"),
            "weight_slope": weight_slope.fixed("a weight"),
        }


def _number[K](numbers: dict[K, int], key: K) -> int:
    return numbers.setdefault(key, len(numbers))


def _columns(values: Sequence[Any]) -> np.ndarray:
    """(date, column), with a single row if no value varies by date."""
    return np.nan_to_num(np.column_stack(np.broadcast_arrays(*values)))


def priced(
    p: Parameters,
    signal: Equations,
    *,
    noise: Equations,
    softness: Any,
    dynamics: Sequence[Expression] = (),
    resets: bool = False,
) -> ExtendedSystem:
    """`measured` for square-root factors, and for rates that are ratios or logs of sums of prices.

    The extended filter lifts a factor above its floor over a width of `softness`, which should be
    well below a step's move. With `resets` it is the papers' filter, which resets it there.
    """
    rows, order = by_series(p, signal), list(p.coords["state"])
    intercepts: list[Any] = [0.0] * len(rows)
    # A group is one equation on one set of states. The filter skips it where nothing needs it.
    groups: dict[tuple[str, tuple[str, ...]], list[_Part]] = {}
    for i, (key, row) in enumerate(zip(keys_by_series(p, signal), rows, strict=True)):
        for term in row.terms:
            functions = [call.function for call in term.calls()]
            if (
                term.cells("parameter")
                or term.states()
                or functions not in ([], ["log"], ["ratio"])
            ):
                raise InputError(f"{p.model.name}: {_FORM}.")
            if not functions:
                intercepts[i] = intercepts[i] + term.known()
                continue
            found = {str(cell.value) for cell in every_cell([term]) if cell.table.kind == "state"}
            if strangers := sorted(found - set(order)):
                raise InputError(f"{p.model.name}: '{strangers[0]}' is not among its states.")
            part = _Part(i, term.known(), term.calls()[0])
            groups.setdefault((key, tuple(sorted(found, key=order.index))), []).append(part)

    tables = _Tables(order, max(1, *(len(states) for _, states in groups)))
    for (_, states), parts in groups.items():
        tables.add_group(parts, states)
    scales = [part.scale for parts in groups.values() for part in parts]
    multipliers = [Term(1.0, cells).known() for cells in tables.multipliers]
    return ExtendedSystem(
        layout=tables.builder.finish(),
        **tables.coefficients(),
        **square_root_moves(p, [*rows, *dynamics]),
        noise_variance=noise_variance(p, noise),
        softness=softness * np.ones(len(order)),
        intercept=p.data("intercept", _columns(intercepts)),
        multiplier=p.data("multiplier", _columns(multipliers)),
        scale=p.data("scale", _columns(scales)),
        resets=resets,
    )
