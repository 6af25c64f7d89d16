"""Feldhütter and Lando (2007), "Decomposing Swap Spreads".

Treasury par rates, corporate yields by rating, 3m LIBOR and swap rates are priced from six
translated CIR factors. A swap spread is then convenience yield, LIBOR's credit risk, and a rest
that is specific to swaps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from zoo.io.conventions import ACT_360, DAYS_A_YEAR, continuous_to_simple, simple_to_continuous
from zoo.io.panel import Panel
from zoo.io.series import Series
from zoo.models.base import BASIS_POINTS, Model, Parameters, Scenario, output
from zoo.models.options import filter_option, option
from zoo.models.swap import factors as swap_factors
from zoo.models.swap import scenario as swap_scenario
from zoo.models.swap.factors import RISKLESS, SWAP_SPECIFIC, TREASURY, credit_rate
from zoo.models.swap.prices import SwapPrices
from zoo.models.swap.ratings import read_generator
from zoo.pricing import swaps
from zoo.pricing.square_root import moments
from zoo.pricing.swaps import QUARTER
from zoo.statespace.extended import ExtendedSystem
from zoo.support.errors import InputError, unknown

LIBOR = Series("interbank", tenor="3m")


@dataclass(frozen=True)
class SwapOptions:
    generator: str = option("paper", "Rating migration: paper (Table II), or a CSV file.")
    libor_rating: str = option("aa", "The rating of the banks behind LIBOR.")
    noise: str = option(
        "common", "One noise scale, as in the paper, or one per role.", "common", "by_role"
    )
    bond_shift: float = option(0.0, "Section 5.4's check: bp added to every corporate yield.")
    bond_markup: float = option(
        0.0, "Section 5.4's check: percent added to every corporate spread."
    )
    filter: str = filter_option()

    def __post_init__(self) -> None:
        if self.generator.lower() != "paper":  # as text, so that the fit does not need the file
            object.__setattr__(self, "generator", str(read_generator(self.generator)))
        if self.bond_markup <= -100:
            raise InputError(f"option 'bond_markup' is {self.bond_markup:g}. Give more than -100.")


class Curves:
    """One draw's prices on all dates, at every quarter up to the longest tenor."""

    def __init__(self, draw: dict[str, np.ndarray], years: np.ndarray) -> None:
        self.draw, self.years = draw, years
        self.x, self.states = swap_factors.kept_process(draw), draw["states"].astype("float64")
        self.times = QUARTER * np.arange(1, round(years.max() / QUARTER) + 1)
        self.riskless = self.bonds(RISKLESS)

    def bonds(self, rate: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        exponents = swaps.discount(
            self.x, rate[None], self.times if times is None else times, xp=np
        )
        return swaps.prices(exponents, self.states)

    def rated_bonds(self, rating: int, times: np.ndarray | None = None) -> np.ndarray:
        modes = zip(self.draw["mode_weights"][rating], self.draw["mode_rates"], strict=True)
        return np.sum([weight * self.bonds(rate, times) for weight, rate in modes], axis=0)

    def par(self, bonds: np.ndarray) -> np.ndarray:
        return swaps.par_rates(bonds, self.years)

    def swap(self, over_riskless: np.ndarray) -> np.ndarray:
        """Swap rates if LIBOR's short rate were this far above the riskless one."""
        rates = np.array([RISKLESS, RISKLESS + over_riskless])
        quarter = swaps.discount(self.x, rates, np.full(2, QUARTER), xp=np)
        floating = swaps.floating_payments(self.x, RISKLESS, quarter, self.times - QUARTER, np)
        return swaps.swap_rates(swaps.prices(floating, self.states), self.riskless, self.years)


class SwapSpread(Model):
    name = "swap-spread"
    spread = "swap minus Treasury par"
    Options = SwapOptions
    default_periods = 472
    start_searches = 8
    known_modes = (swap_factors.FAST_SWAP_FACTOR,)
    tolerated_divergences = 0.005
    headline = "convenience"
    featured = ("riskless_distance", "credit_premium")

    def __init__(self, panel: Panel, options: Any) -> None:
        super().__init__(panel, options)
        self.generator = read_generator(options.generator)
        ratings = self.generator.ratings
        if options.libor_rating.lower() not in ratings:
            raise unknown("rating", options.libor_rating, ratings, "option 'libor_rating'")
        self.libor_rating = ratings.index(options.libor_rating.lower())
        rating_of = self.rated_bonds()
        self.anchor = max(rating_of.values())
        treasury = self.coupon_rates("treasury_par", "Treasury par rates")
        swap = self.coupon_rates("swap", "swap rates")
        libor = [LIBOR] if LIBOR in panel.series("interbank") else []
        self.series = [*treasury, *rating_of, *libor, *swap]
        self.used = [str(s) for s in self.series]
        self.is_libor = np.array([s == LIBOR for s in self.series])
        rates = panel.values(self.series)
        rates[:, self.is_libor] = simple_to_continuous(rates[:, self.is_libor], QUARTER, ACT_360)
        self.observed = self.by_date(rates, series=self.used)

        tenors = [s.tenor for s in swap if Series("treasury_par", tenor=s.tenor) in treasury]
        if not tenors:
            raise InputError(
                f"{panel.source}: no swap tenor has a Treasury par rate to take a spread over. "
                f"Add treasury_par:{swap[0].tenor}."
            )
        self.years = np.array([s.years for s in swap if s.tenor in tenors])
        above, below = (
            panel.values([Series(role, tenor=tenor) for tenor in tenors])
            for role in ("swap", "treasury_par")
        )
        self.total = self.by_date(above - below, tenor=tenors)

        markup = options.bond_markup / 100
        self.prices = SwapPrices(self.series, rating_of, len(ratings), markup / (1 + markup))
        self.shift = np.array([s.role == "bond" for s in self.series]) * options.bond_shift
        self.shift = self.shift / BASIS_POINTS / (1 + markup)
        self.noise_of = [s.role if options.noise == "by_role" else "all" for s in self.series]
        self.coords = swap_factors.COORDS | {
            "rating": ratings,
            "stepped_rating": [r for i, r in enumerate(ratings) if i != self.anchor],
            "mode": [str(j + 1) for j in range(len(ratings))],
            "loading": [*swap_factors.FACTORS, "constant"],
            "noise_group": list(dict.fromkeys(self.noise_of)),
        }
        self.add_notes(rating_of, [s for s in swap if s.tenor not in tenors])

    def add_notes(self, bonds: dict[Series, int], unmatched: list[Series]) -> None:
        self.notes.append(
            "The riskless rate is never observed: it is the part of corporate spreads that all "
            "ratings share. Any illiquidity of corporate bonds counts as convenience yield."
        )
        if len({bond.years for bond in bonds}) == 1:
            self.notes.append(
                "Corporate yields have one maturity, so the slope of credit risk, and with it the "
                "split at other tenors, rests on the priors and the model's form."
            )
        if unmatched:
            listed = ", ".join(map(str, unmatched))
            self.notes.append(f"Fitted but not decomposed, for want of a par rate: {listed}.")
        if without := int(self.total.isnull().all("tenor").sum()):
            self.notes.append(
                f"{without} dates have no swap spread. Their bands come from the other series, "
                "and averages leave them out."
            )

    def coupon_rates(self, role: str, purpose: str) -> list[Series]:
        found = [s for s in self.panel.require(role, purpose) if s.years % 0.5 == 0]
        if not found:
            raise InputError(
                f"{self.panel.source}: no {role} tenor is a whole number of half years, as "
                f"semi-annual coupons need. Add one, such as {role}:5y."
            )
        return found

    def rated_bonds(self) -> dict[Series, int]:
        """The bonds whose category is a rating, or ends in one like fin_aa, and that rating."""
        ratings = self.generator.ratings
        named = {s: s.name.split("_")[-1] for s in self.panel.require("bond", "corporate yields")}
        rated = {s: ratings.index(name) for s, name in named.items() if name in ratings}
        if len(set(rated.values())) < 2:
            raise InputError(
                f"{self.panel.source}: bonds of two ratings at least are needed to tell credit "
                f"from convenience. Name them like bond:{ratings[1]}:5y, with a rating from: "
                f"{', '.join(ratings)}."
            )
        return rated

    def sampler_settings(self) -> dict[str, Any]:
        # A factor that hugs its floor bends the posterior, and that floor mixes slowly.
        return {"target_accept": 0.97, "draws": 1800}

    def loss_rates(self, p: Parameters) -> Any:
        """Each rating's nu over the anchor's. Up to the anchor, and from it, they add up steps."""
        ratings = np.arange(len(self.generator.ratings))[:, None]
        stepped, is_worse = np.delete(ratings, self.anchor), ratings >= self.anchor
        adds = (stepped <= ratings) & (is_worse == (stepped > self.anchor))
        steps = p("loss_step", "stepped_rating", knee=0.02)
        nu = is_worse[:, 0] + (adds * steps).sum(-1)
        p.derive("nu", nu[stepped], "stepped_rating")
        return nu

    def system(self, p: Parameters) -> ExtendedSystem:
        factors, nu = swap_factors.dynamics(p), self.loss_rates(p)
        credit = credit_rate(p("credit_on_treasury"))
        libor_credit = p.keep("libor_credit", nu[self.libor_rating] * credit, "loading")
        modes, weights = swaps.rating_modes(100 * p("migration") * self.generator.rates, nu)
        mode_rates = p.keep("mode_rates", RISKLESS - modes[:, None] * credit, "mode", "loading")
        p.keep("mode_weights", weights, "rating", "mode")
        libor = RISKLESS + libor_credit + SWAP_SPECIFIC

        days, step_index = self.panel.steps()
        group = np.array([self.coords["noise_group"].index(name) for name in self.noise_of])
        initial_mean, initial_variance = swap_factors.initial(p)
        return ExtendedSystem(
            n_states=len(swap_factors.FACTORS),
            layout=self.prices.layout,
            **self.prices.coefficients(factors.pricing, libor, mode_rates, weights),
            **moments(factors.real, p.data("step_years", days / DAYS_A_YEAR)[:, None]),
            noise_variance=p("noise", "noise_group")[group] ** 2,
            initial_mean=initial_mean,
            initial_variance=initial_variance,
            floor=factors.floor,
            softness=pt.as_tensor(swap_factors.SOFTNESS),
            intercept=p.data("intercept", -self.shift[None]),
            multiplier=np.ones((1, 1)),
            scale=p.data("scale", self.prices.scale),
            step_index=p.data("step_index", step_index),
            resets=self.options.filter == "reset",
        )

    def each_draw(
        self, paths: xr.Dataset, compute: Callable[[Curves], Any], **labels: list[str]
    ) -> xr.DataArray:
        """`compute` gives arrays of shape (*labels, date, tenor), or (date,) without labels."""
        wanted = ("pricing_", "mode_", "libor_credit", "states")
        values = {name: paths[name].values for name in map(str, paths) if name.startswith(wanted)}
        draws = ({name: v[i] for name, v in values.items()} for i in range(paths.sizes["sample"]))
        results = np.array([compute(Curves(draw, self.years)) for draw in draws])
        coords = {"sample": paths["sample"], **labels, "date": paths["date"]}
        coords |= {"tenor": self.total["tenor"]} if results.ndim > 2 else {}
        return xr.DataArray(results, coords, tuple(coords)).transpose(
            "sample", "date", "tenor", ..., missing_dims="ignore"
        )

    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        """A swap on a riskless LIBOR is the riskless par rate, so convenience is exact. Credit and
        the swap factor compound within each quarter, and share that small remainder equally."""

        def split(curves: Curves) -> list[np.ndarray]:
            riskless, credit = curves.par(curves.riskless), curves.draw["libor_credit"]
            both = curves.swap(credit + SWAP_SPECIFIC) - riskless
            difference = curves.swap(credit) - curves.swap(SWAP_SPECIFIC)
            convenience = riskless - curves.par(curves.bonds(TREASURY))
            return [convenience, (both + difference) / 2, (both - difference) / 2]

        names = ["convenience", "credit", "swap_specific"]
        parts = self.each_draw(paths, split, part=names)
        return {name: parts.sel(part=name, drop=True) for name in names}

    @output("percent")
    def factor_paths(self, paths: xr.Dataset) -> xr.DataArray:
        """The six factors, as distances from their typical levels."""
        return paths["states"].rename(state="factor")

    @output("percent")
    def riskless_curve(self, paths: xr.Dataset) -> xr.DataArray:
        """The implied riskless par rates (Figure 4)."""
        return self.each_draw(paths, lambda curves: curves.par(curves.riskless))

    @output("bp")
    def riskless_distance(self, paths: xr.Dataset) -> xr.DataArray:
        """Treasury, swap and top-rated par rates minus the riskless one (Figures 9 and 10)."""

        def distances(curves: Curves) -> np.ndarray:
            swap = curves.swap(curves.draw["libor_credit"] + SWAP_SPECIFIC)
            rates = [curves.par(curves.bonds(TREASURY)), swap, curves.par(curves.rated_bonds(0))]
            return np.array(rates) - curves.par(curves.riskless)

        lines = ["treasury", "swap", self.generator.ratings[0]]
        return BASIS_POINTS * self.each_draw(paths, distances, line=lines)

    @output("bp")
    def credit_premium(self, paths: xr.Dataset) -> xr.DataArray:
        """The 3m yield of LIBOR's rating, AA by default, minus the riskless one (Figure 5)."""

        def premium(curves: Curves) -> np.ndarray:
            rated = curves.rated_bonds(self.libor_rating, np.array([QUARTER]))[:, 0]
            return 100 * np.log(curves.riskless[:, 0] / rated) / QUARTER

        return BASIS_POINTS * self.each_draw(paths, premium)

    @classmethod
    def scenario(cls, periods: int, rng: np.random.Generator) -> Scenario:
        return swap_scenario.scenario(periods)

    def to_columns(self, observed: xr.DataArray) -> xr.DataArray:
        simple = continuous_to_simple(observed.values, QUARTER, ACT_360)
        return observed.copy(data=np.where(self.is_libor, simple, observed.values))
