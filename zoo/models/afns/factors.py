"""The factors of the AFNS family, and which of them pull on each other."""

from typing import NamedTuple

import numpy as np

from zoo.support.errors import InputError, unknown


class Factor(NamedTuple):
    typical: float
    """In percent. The drift is sampled at this fixed state, which avoids a funnel with K."""
    driven_by: tuple[str, ...] = ()
    """Its off-diagonal entries in the paper's preferred K."""
    start: str = "start_gap"
    """The prior of its distance from `typical` on the first date."""


FACTORS = {
    "spread_level": Factor(1.0, ("spread_slope",), "spread_start_gap"),
    "spread_slope": Factor(-0.5, ("spread_level", "curvature", "interbank"), "spread_start_gap"),
    "level": Factor(5.0),
    "slope": Factor(-1.5, ("level", "curvature", "interbank")),
    "curvature": Factor(-1.0, ("interbank",)),
    "interbank": Factor(
        0.0,
        ("spread_level", "spread_slope", "slope", "curvature"),
        "interbank_start_gap",
    ),
    "convenience": Factor(0.2, start="spread_start_gap"),
}
TREASURY_FACTORS = ("level", "slope", "curvature")


def links(factors: tuple[str, ...], pattern: str) -> list[tuple[int, int]]:
    """The (row, column) of each free off-diagonal entry of K."""
    n = len(factors)
    off_diagonal = [(i, j) for i in range(n) for j in range(n) if i != j]
    if pattern in ("full", "shrinkage", "diagonal"):
        return [] if pattern == "diagonal" else off_diagonal
    if pattern == "paper":
        return [(i, j) for i, j in off_diagonal if factors[j] in FACTORS[factors[i]].driven_by]
    rows = [row.replace(" ", "") for row in pattern.split("/")]
    if not set(pattern) <= set("01/ "):
        raise unknown("pattern", pattern, ("paper", "diagonal", "full", "shrinkage"), "option 'K'")
    if [len(row) for row in rows] != [n] * n or any(rows[i][i] != "1" for i in range(n)):
        example = "/".join("".join(map(str, row)) for row in np.tri(n, dtype=int))
        raise InputError(
            f"option 'K': a mask has {n} rows of {n} digits, with ones on the diagonal, in the "
            f"order {', '.join(factors)}. Write it like {example}."
        )
    return [(i, j) for i, j in off_diagonal if rows[i][j] == "1"]
