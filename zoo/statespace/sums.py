"""Measurements built from sums of exponentials of affine functions of the state.

    term   = multiplier[date, node] * exp(exponent_constant[k] + exponent_slope[k] . x)
    sum    = an earlier sum + terms, each times (weight[j] + weight_slope[j] * x[0])
    part   = one sum over another, or the logarithm of one
    series = intercept[date] + parts, each times scale[date]

Terms, sums and parts come in groups. Within a group x holds only the few states that the group
depends on, and its sums share their terms. Node 0 is the default, for a multiplier of one.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels.compiled import Array

NONE = 2**32 - 1
"""In a table: no earlier sum, or no denominator. Unsigned indices spare compiled loops a test."""


class Layout(NamedTuple):
    """Which numbers enter which series, as integer tables. Row i of `groups` and of `sums` ends
    where row i + 1 starts, so both have a closing row."""

    groups: Array  # first term, first sum, first part
    columns: Array  # (group, local state)
    terms: Array  # exponent, node
    sums: Array  # first entry, earlier sum
    entries: Array  # term, weight
    parts: Array  # numerator, denominator, series

    def lone_states(self) -> Array:
        """For each series the one state that it depends on, or NONE if there are more."""
        columns = np.repeat(self.columns, np.diff(self.groups[:, 2]), axis=0)
        reached = (
            np.unique(columns[self.parts[:, 2] == i]) for i in range(self.parts[:, 2].max() + 1)
        )
        return np.array([states[0] if len(states) == 1 else NONE for states in reached], "uint32")

    def adding(self, series: Array, states: Array) -> "Layout":
        """With one more part for each of these series: the logarithm of one term in one state.

        Those terms take exponent 0 and weight 0, and all other exponents and weights move up one.
        """
        new, one = np.arange(len(series)), np.ones(len(series), int)
        term, total, _ = self.groups[-1]
        tables = (
            (self.groups, self.groups[-1] + 1 + new[:, None]),
            (self.columns, np.outer(states, np.ones(self.columns.shape[1]))),
            (self.terms + np.array([1, 0]), np.c_[0 * one, 0 * one]),
            (self.sums, np.c_[len(self.entries) + 1 + new, NONE * one]),
            (self.entries + np.array([0, 1]), np.c_[term + new, 0 * one]),
            (self.parts, np.c_[total + new, NONE * one, series]),
        )
        return Layout(*(np.concatenate(pair).astype("uint32") for pair in tables))


class Entry(NamedTuple):
    """One term of a sum, as positions in the arrays of exponents, weights and multipliers."""

    exponent: int
    weight: int
    node: int = 0


class LayoutBuilder:
    """Start a group, then add its sums and parts. Parts are numbered in the order of adding."""

    def __init__(self) -> None:
        self._rows: dict[str, list[Sequence[int]]] = {name: [] for name in Layout._fields}
        self._term_of: dict[tuple[int, int], int] = {}

    def _add(self, table: str, *row: int) -> int:
        self._rows[table].append(row)
        return len(self._rows[table]) - 1

    def _counts(self, *tables: str) -> list[int]:
        return [len(self._rows[table]) for table in tables]

    def group(self, columns: Iterable[int]) -> None:
        """Every group names the same number of states. Repeat one to depend on fewer."""
        self._add("groups", *self._counts("terms", "sums", "parts"))
        self._add("columns", *columns)
        self._term_of = {}

    def sum(self, entries: Iterable[Entry], onto: int = NONE) -> int:
        number = self._add("sums", *self._counts("entries"), onto)
        for exponent, weight, node in entries:
            if (exponent, node) not in self._term_of:
                self._term_of[exponent, node] = self._add("terms", exponent, node)
            self._add("entries", self._term_of[exponent, node], weight)
        return number

    def ratio(self, series: int, numerator: int, denominator: int) -> int:
        return self._add("parts", numerator, denominator, series)

    def log(self, series: int, of: int) -> int:
        return self._add("parts", of, NONE, series)

    def finish(self) -> Layout:
        self._add("groups", *self._counts("terms", "sums", "parts"))
        self._add("sums", *self._counts("entries"), NONE)
        return Layout(**{name: np.array(rows, "uint32") for name, rows in self._rows.items()})
