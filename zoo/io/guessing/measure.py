"""A guessed series' unit and convention, and whether its values fit its role."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.io.guessing.grammar import Said
from zoo.io.guessing.guess import Guess
from zoo.io.guessing.naming import is_about
from zoo.io.guessing.wording import Wording
from zoo.io.market_quotes import quoting
from zoo.io.series import MONEY_MARKET_ROLES, RATE_ROLES, tenor_years
from zoo.io.study.study_file import PERCENT_PER

NO_MARKET = "No word names its market, which decides how it is quoted."
_MEDIANS: dict[str, dict[str, tuple[float, float]]] = {
    "cds": {"decimal": (0, 0.02), "percent": (0.1, 1.5), "bp": (8, 2500)},
    "spread": {"percent": (0.04, 1), "bp": (5, 500)},
}
"""The median sizes that leave no doubt about the unit. A rate in bp looks like a price."""
_LARGEST_MEDIAN = {"cds": 25, "spread": 5} | dict.fromkeys((*RATE_ROLES, "edf"), 30)
_LEAST_PEAK = 0.2
"""In percent, as `check_units` has them."""


def _stated_unit(guess: Guess, text: Wording) -> str:
    """A title's `percent` is mostly meant for the rates, and not for the premia beside them."""
    titles = [said for said in text.around if is_about(said, guess.role) and said.all("unit")]
    if guess.role in _MEDIANS:
        titles = [s for s in titles if s.all("instrument") or s.one("unit") != "percent"]
    return text.name.one("unit") or (titles[0].one("unit") if titles else "")


def with_units(guesses: list[Guess], texts: list[Wording], frame: pd.DataFrame) -> list[Guess]:
    """Of one file, whose series of one kind are taken to share a unit unless words differ."""
    sizes = frame.abs()
    medians, peaks = sizes.median().to_dict(), sizes.max().to_dict()
    kinds = defaultdict[str, list[str]](list)
    for guess in guesses:
        if not guess.doubt and medians[guess.column] >= 0:
            kinds["rate" if guess.role in RATE_ROLES else guess.role].append(guess.column)
    typical = {kind: float(np.median([medians[c] for c in own])) for kind, own in kinds.items()}
    peak = max((peaks[c] for c in kinds["rate"] if medians[c] <= 30), default=_LEAST_PEAK)
    factors = _discount_factors(guesses, frame)

    def measured(guess: Guess, text: Wording) -> Guess:
        median, values = medians[guess.column], frame[guess.column].dropna()
        guess = replace(guess, median=median)
        if values.empty:
            return guess.doubting("It has no values.")
        if guess.role not in _LARGEST_MEDIAN or guess.column == guess.series:
            return guess
        guess = replace(guess, unit=_stated_unit(guess, text))
        if not guess.unit and guess.role in _MEDIANS:
            usual = median if guess.doubt else typical[guess.role]
            guess = replace(guess, unit=unit_by_size(guess.role, usual))
            doubt = f"With a median of {usual:.3g}, it may be in percent or in basis points."
            guess = guess.doubting("" if guess.unit else doubt)
        elif not guess.unit:
            if guess.role == "edf":
                guess = guess.doubting("No word says if it is in percent.")
            guess = replace(guess, unit="percent")
        scale = PERCENT_PER[guess.unit or "percent"]
        if median * scale > _LARGEST_MEDIAN[guess.role]:
            doubt = "It is too large for its unit: a price, or in basis points."
            return replace(guess, unit="bp").doubting(doubt)
        is_tiny = median * scale < 0.1 if guess.unit == "bp" else peak * scale < _LEAST_PEAK
        if guess.role in RATE_ROLES and is_tiny and not (text.code and guess.unit == "percent"):
            guess = guess.doubting("It stays below 0.2%: near zero, or in another unit.")
        if guess.column in factors:
            guess = guess.doubting(
                "Its curve falls from one with the tenor, like discount factors."
            )
        is_centred = len(values) > 12 and 0.25 < (values > 0).mean() < 0.75 and values.min() < 0
        if is_centred and values.diff().std() > values.std():
            guess = guess.doubting("It swings around zero, like changes and unlike a level.")
        return guess

    return list(map(measured, guesses, texts))


def unit_by_size(role: str, median: float) -> str:
    """Empty if the size leaves it open."""
    if role not in _MEDIANS:
        return "percent" if role == "proxy" or not median > _LARGEST_MEDIAN[role] else ""
    return next((unit for unit, (a, b) in _MEDIANS[role].items() if a <= median <= b), "")


def _discount_factors(guesses: list[Guess], frame: pd.DataFrame) -> set[str]:
    """The columns of any curve that, read as discount factors, has much one rate at all tenors."""
    curves, found = defaultdict[tuple[str, str], dict[str, float]](dict), set[str]()
    for guess in (guess for guess in guesses if guess.role in RATE_ROLES and guess.tenor):
        curves[guess.role, guess.name][guess.column] = tenor_years(guess.tenor)
    for years in (pd.Series(own) for own in curves.values() if len(set(own.values())) > 1):
        cells = frame[years.sort_values().index]
        if cells.min(axis=None) > 0 and cells.max(axis=None) < 1.1:
            rates = (-cells.apply(np.log) / years).abs().median()
            grows = (abs(cells.iloc[:, -1] - 1) < abs(cells.iloc[:, 0] - 1)).mean() < 0.1
            if grows and rates.max() < min(3 * rates.min() + 0.02, 0.3):
                found |= set(years.index)
    return found


def _instrument(guess: Guess, said: Said, stated: str) -> str:
    """As the table of conventions has it. Empty if the words leave it open."""
    curve, is_paper = said.one("curve"), "paper" in said.all("instrument")
    if curve == "zero":
        return f"{guess.issuer} zero".strip() if guess.role == "treasury" else ""
    if guess.role in ("interbank", "quote"):
        return said.one("benchmark") or "interbank"
    if guess.role not in ("treasury", "bond"):
        return "coupon bond" if guess.role == "treasury_par" else guess.role
    if guess.role == "bond" and not is_paper:
        return ""
    is_discount = stated == "discount" or (
        is_paper and not said.all("yield") and guess.market == "USD"
    )
    if (
        curve == "bill"
        and not (is_discount or said.all("yield"))
        and guess.market in ("USD", "GBP")
    ):
        return ""
    return f"{'paper' if is_paper else 'bill'} {'discount' if is_discount else 'yield'}"


def with_convention(guess: Guess, text: Wording, said: Said, is_simulated: bool) -> Guess:
    """Once its market is settled. One that the name states wins over the market's."""
    role, stated = guess.role, said.one("convention")
    if guess.column == guess.series or (role not in RATE_ROLES and not stated):
        return guess
    if text.code and text.code.convention is not None and not stated:
        return replace(guess, convention=text.code.convention)
    if role == "swap" and (frequency := said.one("frequency")):
        stated = {"": frequency, "act365": frequency}.get(stated, f"{frequency}_{stated}")
    titles = [s for s in text.around if is_about(s, role) and s.all("convention")]
    titled = titles[0].one("convention") if titles and not (stated or guess.is_curve) else ""
    is_zero, is_par = said.one("curve") == "zero", role in ("swap", "treasury_par")
    if titled in (("continuous", "annual") if is_zero else ("act360", "act365")) and not is_par:
        stated = titled
    if titled == "discount" and role in ("treasury", "bond") and not is_zero:
        stated = titled
    instrument = _instrument(guess, said, stated)
    row = quoting(guess.market, instrument, tenor_years(guess.tenor or "1y"))
    if is_par and stated == "act365" and row and row.convention != "annual_act360":
        stated = ""  # a year's coupons are the rate, as in the table
    if stated and not instrument.endswith("discount"):
        fitting = ("annual", "semiannual", "quarterly", "annual_act360")
        if not is_par:
            fitting = ("act360", "act365", "continuous", "annual")
        if role not in RATE_ROLES or stated not in fitting or (is_zero and role == "swap"):
            guess = replace(
                guess, convention="annual_act360" if is_par and stated == "act360" else ""
            )
            return guess.doubting(
                f"'{said.words('convention', 'curve')[0]}' leaves its quoting open."
            )
        if row and row.convention == f"semiannual_{stated}":
            stated = row.convention
        return guess.because(f"It is {stated}, as written.", convention=stated)
    if row is None and is_simulated and role in MONEY_MARKET_ROLES:
        return guess.because("Simulated rates are quoted as their role is.")
    if row is None and said.one("curve") == "bill" and guess.market in ("USD", "GBP"):
        guess = replace(guess, convention="discount" if guess.market == "USD" else "discount365")
        return guess.doubting("No word says if this bill's rate is a discount or a yield.")
    if row is None and not guess.market:
        return guess.doubting(NO_MARKET)
    if row is None:
        return guess.doubting(
            f"It is not known how {guess.market} quotes this. Add its convention."
        )
    guess = guess.because(
        f"It is {row.convention}, as in {guess.market}.", convention=row.convention
    )
    if not row.source:
        return guess.doubting(f"It is probably {row.convention}, but no source here confirms that.")
    if titled and titled != stated and not row.convention.endswith(titled):
        return guess.doubting(f"'{titles[0].text[:60]}' may speak of how it is quoted.")
    return guess
