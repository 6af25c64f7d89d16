"""A guessed series' unit and convention: from words, or else from its size and its market."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.io.conventions import COMPOUNDED
from zoo.io.guessing import vocabulary
from zoo.io.guessing.guess import Guess
from zoo.io.guessing.wording import Wording, is_zero_rate
from zoo.io.series import MONEY_MARKET_ROLES, RATE_ROLES
from zoo.io.study.study_file import PERCENT_PER

_MEDIANS: dict[str, dict[str, tuple[float, float]]] = {
    "cds": {"decimal": (0, 0.02), "percent": (0.1, 1.5), "bp": (8, 2500)},
    "spread": {"percent": (0.04, 1), "bp": (5, 500)},
}
"""The median sizes that leave no doubt about the unit. A rate in bp looks like a price."""
_LARGEST_MEDIAN = {"cds": 25, "spread": 5} | dict.fromkeys((*RATE_ROLES, "edf"), 30)
_LEAST_PEAK = 0.2
"""In percent, as `check_units` has them."""


def with_units(guesses: list[Guess], frame: pd.DataFrame) -> list[Guess]:
    """Of one file, whose series of one kind are taken to share a unit unless words differ."""
    sizes = frame.abs()
    medians, peaks = sizes.median().to_dict(), sizes.max().to_dict()
    kinds = defaultdict[str, list[str]](list)
    for guess in guesses:
        if not guess.doubt and medians[guess.column] >= 0:
            kinds["rate" if guess.role in RATE_ROLES else guess.role].append(guess.column)
    typical = {kind: float(np.median([medians[c] for c in own])) for kind, own in kinds.items()}
    peak = max((peaks[c] for c in kinds["rate"] if medians[c] <= 30), default=_LEAST_PEAK)

    def measured(guess: Guess) -> Guess:
        median = medians[guess.column]
        if np.isnan(median):
            return guess.doubting("It has no values.")
        if guess.role not in _LARGEST_MEDIAN:
            return guess
        if not guess.unit and guess.role in _MEDIANS:
            guess = _by_size(guess, typical.get(guess.role, median))
        elif not guess.unit and guess.role == "edf":
            guess = guess.doubting("No word says if it is in percent.")
        elif not guess.unit:
            guess = guess.because("By its size it is in percent.", unit="percent")
        if median * PERCENT_PER[guess.unit or "percent"] > _LARGEST_MEDIAN[guess.role]:
            doubt = "It is too large for its unit: a price, or in basis points."
            return replace(guess, unit="bp").doubting(doubt)
        is_tiny = guess.role in RATE_ROLES and guess.unit == "percent" and peak < _LEAST_PEAK
        if is_tiny and guess.column != guess.series:
            return guess.doubting("It stays below 0.2: in percent near zero, or in decimals.")
        return guess

    return list(map(measured, guesses))


def _by_size(guess: Guess, median: float) -> Guess:
    for unit, (least, most) in _MEDIANS[guess.role].items():
        if least <= median <= most:
            return guess.because(f"By its size its unit is {unit}.", unit=unit)
    return guess.doubting(f"A median of {median:.3g} does not tell its unit.")


def with_convention(guess: Guess, text: Wording) -> Guess:
    """Once its currency is settled."""
    role, currency = guess.role, guess.currency
    stated, usual = text.nearest("convention"), text.nearest("usual")

    def quoted(convention: str, why: str) -> Guess:
        return guess.because(f"It is taken as {convention}, {why}.", convention=convention)

    market = f"as is usual for {currency}" if currency else "since no word names its market"
    in_365 = vocabulary.ACT_365_OIS if role in ("ois", "repo") else vocabulary.ACT_365
    day_count = "act365" if currency in in_365 else "act360"
    if role in ("swap", "treasury_par"):
        if role == "swap" and is_zero_rate(text):
            return guess.doubting("It is a zero rate, and the role wants par rates.")
        if stated in COMPOUNDED:
            return quoted(stated, "as written")
        return quoted("annual" if currency in vocabulary.ANNUAL_COUPONS else "semiannual", market)
    if role not in RATE_ROLES:
        return guess
    if stated:
        return quoted(stated, "as written")
    if role in MONEY_MARKET_ROLES:
        if role == "ois" and is_zero_rate(text):
            return quoted("continuous", "as zero rates mostly are")
        is_usual = usual == "act365" and role != "ois"
        return quoted(usual, "as that benchmark is") if is_usual else quoted(day_count, market)
    if guess.is_curve or is_zero_rate(text):
        if usual == "annual":
            return quoted("annual", "as the Bund's zero rates are")
        return quoted("continuous", "as zero rates mostly are")
    if "paper" in text.telling.said["subject"]:
        guess = (
            guess if currency else guess.doubting("Dollar paper is quoted at a discount. Is it?")
        )
        return quoted("discount" if currency in ("USD", "") else day_count, market)
    if text.says("bill") and not text.has("yield"):
        guess = guess.doubting("No word says if this bill's rate is a discount or a yield.")
        return quoted("discount", "as American bills are")
    return quoted("act365" if currency in ("USD", "JPY", "") else day_count, "as a bill's yield")
