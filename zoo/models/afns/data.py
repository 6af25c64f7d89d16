"""The factors and curves of the AFNS family, and the panel columns that they price.

Every model of the family is a choice of factors from `FACTORS`. Every curve discounts at a
constant plus a weighted sum of them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from zoo.io.panel import Panel
from zoo.io.series import Series
from zoo.models.base import Parameters, Tensor
from zoo.support.errors import InputError, unknown


class Factor(NamedTuple):
    typical: float
    """In percent. The drift is sampled at this fixed state, which avoids a funnel with K."""
    decay: str | None = None
    """The parameter that is its risk-neutral rate of decay."""
    driven_by: tuple[str, ...] = ()
    """Its off-diagonal entries in the paper's preferred K."""
    start: str = "start_gap"
    """The prior of its distance from `typical` on the first date."""


FACTORS = {
    "spread_level": Factor(1.0, None, ("spread_slope",), "spread_start_gap"),
    "spread_slope": Factor(
        -0.5, "lambda_S", ("spread_level", "curvature", "interbank"), "spread_start_gap"
    ),
    "level": Factor(5.0),
    "slope": Factor(-1.5, "lambda_T", ("level", "curvature", "interbank")),
    "curvature": Factor(-1.0, "lambda_T", ("interbank",)),
    "interbank": Factor(
        0.0,
        "kappa_Q",
        ("spread_level", "spread_slope", "slope", "curvature"),
        "interbank_start_gap",
    ),
    "convenience": Factor(0.2, start="spread_start_gap"),
}
TREASURY_FACTORS = ("level", "slope", "curvature")


@dataclass(frozen=True)
class Curves:
    """The series that a model prices, and the parts that bond categories play."""

    series: list[Series]
    factors: tuple[str, ...]
    benchmark: str = ""
    reference: str = ""
    riskless_role: str = ""

    @property
    def categories(self) -> list[str]:
        return sorted({s.name for s in self.series if s.role == "bond"})

    @property
    def names(self) -> list[str]:
        bonds = [f"bond:{category}" for category in self.categories]
        riskless = ["riskless"] if self.riskless_role else []
        return ["treasury", *riskless, *bonds, *(["interbank"] if bonds else [])]

    def curve_of(self, series: Series) -> str:
        if series.role == "bond":
            return f"bond:{series.name}"
        return "riskless" if series.role == self.riskless_role else series.role

    def unit(self, *names: str) -> np.ndarray:
        """One for each of these factors, and zero for the model's others."""
        return np.isin(self.factors, names).astype(float)

    def short_rates(self, p: Parameters) -> tuple[Tensor, Tensor]:
        """Each curve's constant (curve,) and weights (curve, factor), as in section 2.2.

        The paper's constants on the interbank and convenience factors are part of those factors.
        """
        treasury = self.unit(*TREASURY_FACTORS)
        riskless = treasury + self.unit("convenience")
        if not self.categories:
            return pt.zeros(1), pt.as_tensor(treasury[None])
        # The benchmark has no constant and unit spread loadings, which pins the spread factors.
        is_other = np.array(self.categories) != self.benchmark
        spread_out = np.eye(len(is_other))[:, is_other]

        def relative(name: str, at_benchmark: float) -> Any:
            fixed = at_benchmark * ~is_other
            return (
                fixed + (spread_out * p(name, "other_category")).sum(1) if is_other.any() else fixed
            )

        loadings = [
            (p("alpha_level", "category"), self.unit("level")),
            (p("alpha_slope", "category"), self.unit("slope", "curvature")),
            (relative("alpha_spread_level", 1.0), self.unit("spread_level")),
            (relative("alpha_spread_slope", 1.0), self.unit("spread_slope")),
        ]
        if self.riskless_role:
            loadings.append((p("alpha_convenience", "category"), self.unit("convenience")))
        bonds = riskless + sum(alpha[:, None] * unit for alpha, unit in loadings)
        constants = relative("alpha_0", 0.0)
        base = np.array([treasury, riskless] if self.riskless_role else [treasury])
        at = self.categories.index(self.reference)
        return (
            pt.concatenate([np.zeros(len(base)), constants, constants[at : at + 1]]),
            pt.concatenate([base, bonds, bonds[at : at + 1] + self.unit("interbank")]),
        )


def treasury_curve(panel: Panel) -> list[Series]:
    series = panel.require("treasury", "Treasury zero yields")
    if len(series) < len(TREASURY_FACTORS):
        raise InputError(
            f"{panel.source}: level, slope and curvature need at least 3 Treasury tenors, and "
            f"there are {len(series)}. Add treasury:TENOR columns."
        )
    return series


def money_market(panel: Panel, role: str, purpose: str) -> list[Series]:
    """Quotes beyond a year pay coupons, so they are not zero yields and are left out."""
    if series := [s for s in panel.require(role, purpose) if s.years <= 1]:
        return series
    raise InputError(f"{panel.source}: no {role} tenor is a year or less. Add one, as {role}:3m.")


def bank_curves(panel: Panel, factors: tuple[str, ...], options: Any) -> Curves:
    """The curves of the six- and seven-factor models, with the options' defaults filled in."""
    series = treasury_curve(panel)
    role = ""
    if "convenience" in factors:
        role = options.riskless
        if role == "auto":
            role = "repo" if panel.series("repo") else "ois"
        series += money_market(panel, role, "a riskless curve, from repo or ois columns")
    bonds = panel.require("bond", "zero yields of bank or corporate bonds")
    series += bonds + money_market(panel, "interbank", "interbank rates")

    cells: dict[str, int] = {}
    for bond in bonds:
        cells[bond.name] = cells.get(bond.name, 0) + int(panel.frame[str(bond)].count())

    def choose(option: str, *preferred: str) -> str:
        given = getattr(options, option).lower()
        if given and given not in cells:
            raise unknown("bond category", given, cells, f"{panel.source}, option '{option}'")
        return given or next(name for name in preferred if name in cells)

    benchmark = choose("benchmark", "fin_a", max(cells, key=cells.__getitem__))
    reference = choose("reference", "fin_aa", "bank_aa", "aa", benchmark)
    return Curves(series, factors, benchmark, reference, role)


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
