"""Sense checks: results that no economist would sign, however well the sampler converged."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.models.hooks import ReportHooks
from zoo.summaries.prior_share import prior_shares

NEGATIVE_BP, NEGATIVE_DATES = 1.0, 0.1
"""Credit is negative if its 95% quantile is this far below zero, on this share of the dates."""
NIL_SHARE = 0.05
"""Credit is nil if its average is confidently within this share of the spread from zero."""
RESIDUAL_BP, RESIDUAL_SHARE, RESIDUAL_GRAVE = 5.0, 0.2, 0.5
OFFSET_BP, OFFSET_RATIO = 20.0, 2.0
"""Parts offset if this much cancels, and their sizes add up to this multiple of the spread."""
PRIOR_BP, PRIOR_SHARE = 1.0, 0.5
"""The priors' share of an average's variance matters if its deviation is at least this."""
UNMEASURED_SHARE = 0.5
"""Of a change in the spread. With more in `other`, the named parts are not the story."""
NOT_IDENTIFIED = "not identified"

ADVICE = {
    "negative credit": "Check that the series which measure credit fit the borrowers, or try "
    "another model.",
    "no credit": "Check that the series which measure credit fit the borrowers, or try another "
    "model.",
    "residual": "Check that date's data (`zoo outliers`), or fit a shorter sample around it.",
    "offsetting parts": "Quote the total and not its parts, or try a model with fewer parts.",
    "mostly unmeasured": "It may be credit or liquidity that the proxies miss, so quote the named "
    "parts as what the proxies account for, or add proxies.",
    "mostly the prior": "Fit again under other values of those priors (--priors), and report the "
    "range.",
}


class Finding(NamedTuple):
    """A failed check. It is grave if it undoes the headline, and not only some other number."""

    check: str
    text: str
    is_grave: bool


class Split(NamedTuple):
    """What the checks read, in basis points."""

    parts: xr.DataArray  # (sample, date, tenor, component)
    total: xr.DataArray  # (date, tenor), NaN where the split is not identified
    component: str  # of the headline
    tenor: str
    base_period: str = ""  # if the parts are changes from one, whose spread is the `constant`
    unidentified: Mapping[str, str] = MappingProxyType({})  # components, with the reasons
    whole: str = "spread"  # or "yield"

    def at(self, tenor: str) -> tuple[xr.DataArray, xr.DataArray]:
        """The parts and the total of one tenor, on the dates that count."""
        parts, total = (a.sel(tenor=tenor, drop=True) for a in (self.parts, self.total))
        counted = (total.notnull() & parts[0].notnull().all("component")).values
        return parts.isel(date=counted), total.isel(date=counted)

    @property
    def tenors(self) -> list[str]:
        """Those that have such dates, with the headline's first."""
        known = self.total.dropna("tenor", how="all")["tenor"].values.tolist()
        return sorted(known, key=lambda tenor: tenor != self.tenor)


def whole_of(spread: str) -> str:
    """The word for what a model splits, from its `spread`."""
    return "yield" if spread.endswith("yield") else "spread"


def _negative_credit(split: Split, tenor: str) -> Iterator[tuple[str, bool]]:
    parts, _ = split.at(tenor)
    if "credit" not in parts["component"]:
        return
    credit = parts.sel(component="credit")
    below = (credit < -NEGATIVE_BP).mean("sample") >= 0.95
    on_average = bool((credit.mean("date") < -NEGATIVE_BP).mean() >= 0.95)
    if on_average or below.mean() >= NEGATIVE_DATES or below[-1]:
        text = f"The {tenor} credit part is confidently negative on "
        if below.any():
            means = credit.mean("sample").where(below).to_series()
            text += (
                f"{int(below.sum())} of {below.size} dates, and falls to {means.min():.0f} bp on "
                f"{means.idxmin():%Y-%m-%d}"
            )
        else:
            text += f"average, at {float(credit.mean()):.0f} bp"
        yield f"{text}. Lenders do not pay to bear default risk, so the rest is overstated.", True


def _no_credit(split: Split, tenor: str) -> Iterator[tuple[str, bool]]:
    parts, total = split.at(tenor)
    if tenor == split.tenor and "credit" in parts["component"]:
        credit = parts.sel(component="credit").mean("date")
        if (abs(credit) < NIL_SHARE * total.mean()).mean() >= 0.95:
            text = f"The {tenor} credit part averages {float(credit.mean()):.1f} bp, so the model"
            yield f"{text} finds no link to credit risk, and splits nothing.", False


def _negative_premium(split: Split, tenor: str) -> Iterator[tuple[str, bool]]:
    """In the figures that the answer quotes."""
    part = split.at(tenor)[0].sel(component=split.component)
    for when, draws in (
        ("on the latest date", part.isel(date=-1)),
        ("on average", part.mean("date")),
    ):
        if (draws < -NEGATIVE_BP).mean() >= 0.95:
            text = f"The {tenor} {split.component} part is confidently negative {when}"
            yield f"{text}, at {float(draws.mean()):.0f} bp, and so is no premium.", False
            return


def _means(split: Split, tenor: str) -> tuple[pd.DataFrame, pd.Series]:
    parts, total = split.at(tenor)
    return pd.DataFrame(parts.mean("sample", skipna=False).to_pandas()), total.to_series()


def _changes(split: Split, tenor: str) -> tuple[pd.DataFrame, pd.Series]:
    """`_means` against the base period."""
    means, total = _means(split, tenor)
    return means.drop(columns="constant"), total - means["constant"]


def _residual(split: Split, tenor: str) -> Iterator[tuple[str, bool]]:
    means, total = _means(split, tenor)
    for when, date in (("its peak", total.idxmax()), ("the latest date", total.index[-1])):
        left, spread = total[date] - means.loc[date].sum(), total[date]
        if abs(left) > max(RESIDUAL_BP, RESIDUAL_SHARE * abs(spread)):
            text = (
                f"The parts miss the {tenor} {split.whole} at {when}, {date:%Y-%m-%d}: of "
                f"{spread:.0f} bp, {left:.0f} are left in the residual."
            )
            yield text, abs(left) > RESIDUAL_GRAVE * abs(spread)
            return


def _offsetting(split: Split, tenor: str) -> Iterator[tuple[str, bool]]:
    """On the occasions that the answer quotes, and at the spread's own peak."""
    means, total = _means(split, tenor)
    dates = (means[split.component].idxmax(), total.index[-1], total.idxmax())
    occasions = [("On average", means.mean(), total.abs().mean(), total.mean())]
    occasions += [(f"On {d:%Y-%m-%d}", means.loc[d], abs(total[d]), total[d]) for d in dates]
    for when, parts, size, spread in occasions:
        gross = parts.abs().sum()
        if gross > OFFSET_RATIO * size and (gross - abs(parts.sum())) / 2 > OFFSET_BP:
            high, low = (
                f"{name.replace('_', ' ')} is {parts[name]:.0f} bp"
                for name in (parts.idxmax(), parts.idxmin())
            )
            text = f"{when} the {tenor} parts offset each other and dwarf a {split.whole} of"
            yield f"{text} {spread:.0f} bp: {high}, and {low}.", True
            return
    for when, parts, size, spread in occasions:
        if (own := parts[split.component]) > size + OFFSET_BP and parts.min() < 0:
            text = (
                f"{when} the {tenor} {split.component.replace('_', ' ')} part, at {own:.0f} bp, "
                f"exceeds the whole {split.whole} of {spread:.0f} bp, and is offset by "
                f"{parts.min():.0f} bp of {str(parts.idxmin()).replace('_', ' ')}."
            )
            yield text, False
            return


def _offsetting_changes(split: Split, tenor: str) -> Iterator[tuple[str, bool]]:
    """Changes may well cancel, but should not dwarf all that the spread has ever done."""
    means, change = _changes(split, tenor)
    gross, largest = means.abs().sum(axis=1), change.abs().max()
    cancelled = ((gross - means.sum(axis=1).abs()) / 2).where(gross > OFFSET_RATIO * largest, 0)
    if cancelled.max() > OFFSET_BP:
        parts = means.loc[date := cancelled.idxmax()]
        high, low = (f"{name} is {parts[name]:.0f} bp" for name in (parts.idxmax(), parts.idxmin()))
        text = (
            f"On {date:%Y-%m-%d} the {tenor} parts offset each other: {high}, and {low}, though "
            f"the spread was never more than {largest:.0f} bp from its base."
        )
        yield text, True


def _unmeasured(split: Split, tenor: str) -> Iterator[tuple[str, bool]]:
    means, change = _changes(split, tenor)
    if tenor != split.tenor or "other" not in means:
        return
    for when, date in (("its largest", change.abs().idxmax()), ("the latest", change.index[-1])):
        if abs(other := means.at[date, "other"]) > max(
            RESIDUAL_BP, UNMEASURED_SHARE * abs(change[date])
        ):
            text = (
                f"No proxy accounts for most of the {tenor} spread's change at {when}, "
                f"{date:%Y-%m-%d}: of {change[date]:.0f} bp, {other:.0f} are in `other`."
            )
            yield text, False
            return


def _not_identified(split: Split) -> list[Finding]:
    """The headline's first."""
    return [
        Finding(
            NOT_IDENTIFIED, f"The {name} part is not identified. {why}", name == split.component
        )
        for name, why in sorted(split.unidentified.items(), key=lambda x: x[0] != split.component)
    ]


def _mostly_prior(split: Split, scores: Mapping[str, np.ndarray], known: str) -> Iterator[str]:
    if known:
        yield f"The split is mostly the prior. {known}"
        return
    average = split.at(split.tenor)[0].sel(component=split.component).mean("date").values
    if average.std() < PRIOR_BP:
        return
    shares = prior_shares(average.astype(float), scores)
    if shares.sum() > PRIOR_SHARE:
        leading = shares.index[shares >= shares.max() / 3][:3]
        yield (
            f"The split is mostly the prior: {min(shares.sum(), 1):.0%} of the doubt about the "
            f"average is as the priors had it, chiefly on {' and '.join(leading)}."
        )


def findings(
    split: Split, scores: Mapping[str, np.ndarray], model: type[ReportHooks]
) -> list[Finding]:
    """Each failed check once, at the headline's tenor if it fails there, with what to try.

    `scores` are from `prior_share.scores_of`.
    """
    found, cures = _not_identified(split), ADVICE | model.advice
    checks = {
        "negative credit": _negative_credit,
        "no credit": _no_credit,
        "residual": _residual,
        "offsetting parts": _offsetting,
    }
    if "negative premium" in cures:  # most models' parts have no natural zero
        checks["negative premium"] = _negative_premium
    if split.base_period:  # a change in credit may be negative, or nil on average
        checks = {
            "residual": _residual,
            "offsetting parts": _offsetting_changes,
            "mostly unmeasured": _unmeasured,
        }
    for name, check in checks.items():
        if failed := {tenor: f for tenor in split.tenors for f in check(split, tenor)}:
            shown = (
                split.tenor if split.tenor in failed else max(failed, key=lambda t: failed[t][1])
            )
            text, is_grave = failed.pop(shown)
            also = f" The same check fails at {', '.join(failed)}." if failed else ""
            is_grave = bool(is_grave and shown == split.tenor)
            found.append(Finding(name, f"{text}{also} {cures[name]}", is_grave))
    name = "mostly the prior"
    texts = _mostly_prior(split, scores, model.rests_on_prior)
    return found + [Finding(name, f"{text} {cures[name]}", False) for text in texts]
