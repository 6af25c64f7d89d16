"""What a table of variants says: their range, and the choice that matters most."""

from collections.abc import Mapping, Sequence

import pandas as pd

from zoo.evaluation.robustness.refits import UNCONVERGED
from zoo.evaluation.robustness.variants import CHOICES
from zoo.inference.claims import EFFECT
from zoo.summaries.findings import NOT_IDENTIFIED
from zoo.summaries.plain_words import between, bp, counted_as, part_in_words

FIT, BENCHMARK = "the fit", "benchmark"
"""Each is the name of a variant and of its choice."""
STUDY = "study"
"""The choice of a study's other fits of the same model."""

type Rows = Mapping[str, tuple[str, ...]]
"""As `zoo.summaries.periods.rows_of` gives them."""


def counts(table: pd.DataFrame) -> pd.Series:
    """Which rows enter a range. A split that fails a sense check does: another analyst would have
    got it, and leaving it out would make the answer look firmer than it is."""
    is_void = table["verdict"].str.contains(f"{UNCONVERGED}|{NOT_IDENTIFIED}")
    return table["mean"].notna() & ~is_void & (table["choice"] != BENCHMARK)


def ranges(table: pd.DataFrame, component: str) -> pd.DataFrame:
    """By period, the `lowest` and `highest` mean, the fit's included. It lacks a period that no
    other variant has."""
    own = table[counts(table) & (table["component"] == component)]
    own = own[own["period"].isin(own.loc[own["choice"] != FIT, "period"])]
    return own.groupby("period", sort=False)["mean"].agg(lowest="min", highest="max")


def shifts(table: pd.DataFrame, component: str, rows: Sequence[str]) -> pd.DataFrame:
    """By choice and variant, how far each row's mean lies from the fit's."""
    own = table[(table["component"] == component) & table["period"].isin(rows)]
    fit = own[own["choice"] == FIT].set_index("period")["mean"]
    others = own[counts(own) & (own["choice"] != FIT)]
    means = others.pivot(index=["choice", "variant"], columns="period", values="mean")
    return (means - fit[means.columns]).dropna(how="all")


def _subject(component: str, periods: tuple[str, ...]) -> str:
    part = "the effect" if component == EFFECT else part_in_words(component)
    if periods[1:]:
        return f"the change in {part} from “{periods[0]}” to “{periods[1]}”"
    return f"{part} in “{periods[0]}”"


def sentences(table: pd.DataFrame, component: str, rows: Rows, prob: float) -> list[str]:
    """On the level and the change among `rows` whose ranges are widest. Rows that the fit
    withholds are passed over, unless all are."""
    found = ranges(table, component).filter(list(rows), axis=0)
    moved = shifts(table, component, list(rows))
    tried = table.loc[~table["choice"].isin([FIT, BENCHMARK]), "variant"].nunique()
    if moved.empty:
        return [f"No other choice gave a figure to compare, of {counted_as(tried, 'variant')}."]
    own = table[(table["choice"] == FIT) & (table["component"] == component)].set_index("period")
    is_withheld = own["verdict"].str.contains(f"not trusted|{UNCONVERGED}")
    if given := [row for row in found.index if not is_withheld[row]]:
        found, moved = found.loc[given], moved[given].dropna(how="all")
    width, told = found["highest"] - found["lowest"], []
    for _, kind in width.groupby(lambda row: len(rows[row])):
        lowest, highest = found.loc[row := kind.idxmax()]
        span = f"lies between {between(lowest, highest, 'and')}"
        if bp(lowest) == bp(highest):
            span = f"stays at {bp(lowest)}"
        told.append(
            f"{_subject(component, rows[row])} {span}, "
            f"against the fit's own {'' if given else 'untrusted '}{100 * prob:g}% band of "
            f"{between(own.at[row, 'lower'], own.at[row, 'upper'])}"
        )
    lost = f" ({tried - len(moved)} more failed or were not run)" if tried > len(moved) else ""
    choice, variant = moved.abs().mean(axis=1).idxmax()
    row = moved.loc[choice, variant].abs().idxmax()
    start = own.at[row, "mean"]
    words = CHOICES[choice][0] if choice in CHOICES else "among the study's own fits"
    with_it = variant if variant.startswith("without") else f"with {variant}"
    return [
        f"Across {counted_as(len(moved), 'other choice')}{lost}, {'; and '.join(told)}.",
        f"The choice that matters most is {words}: {with_it}, {_subject(component, rows[row])} is "
        f"{bp(start + moved.at[(choice, variant), row])} and not {bp(start)}.",
    ]
