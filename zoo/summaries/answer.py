"""A fit's main result, in a few sentences, and whether to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.inference.sampler.diagnostics import Diagnostics
from zoo.summaries.bands import IDENTIFIED, bands, labelled
from zoo.summaries.sense import Finding, Split, whole_of

YES, WITH_CARE, NO = TRUST = ("yes", "with care", "no")
LEAST_SPREAD_BP = 5.0
"""A share of less is mostly the noise of its denominator."""


def number(value: float) -> str:
    return f"{round(value, 1) + 0.0:.1f}"  # adding zero drops the sign of -0.0


def interval(band: xr.Dataset) -> str:
    """One cell of a summary as `mean (lower to upper)`. A ratio has its median for a mean."""
    mean, lower, median, upper = (float(band[k]) for k in ("mean", "lower", "median", "upper"))
    if np.isnan(median):
        return ""
    centre = number(median if np.isnan(mean) else mean)
    return centre if lower == upper else f"{centre} ({number(lower)} to {number(upper)})"


def interval_table(summary: xr.Dataset, rows: str, columns: str) -> pd.DataFrame:
    """A summary over two dimensions as text, with the rows' labels in the first column."""
    labels = summary[rows].values.tolist()
    cells = {
        column: [interval(summary.sel({rows: row, columns: column})) for row in labels]
        for column in summary[columns].values.tolist()
    }
    table = pd.DataFrame({rows: labels, **cells})
    if IDENTIFIED in summary.coords and not summary[IDENTIFIED].all():
        table["warning"] = np.where(summary[IDENTIFIED], "", "not identified")
    return table


def _reading(
    part: xr.DataArray, true: xr.DataArray, prob: float, is_change: bool
) -> dict[str, float]:
    """From draws of the part and of the true spread or its change, on one date or on average."""
    level, share = bands(part, prob), bands(100 * part / true, prob)
    size = -true if is_change and true.mean() < 0 else true
    has_share = float(size.quantile((1 - prob) / 2)) > LEAST_SPREAD_BP
    row = {key: float(level[key]) for key in ("mean", "lower", "upper")} | {
        "spread": float(true.mean())
    }
    if not has_share:
        return row | dict.fromkeys(("share", "share_lower", "share_upper"), np.nan)
    # A ratio of means, so that it agrees with the two numbers printed beside it.
    row["share"] = 100 * row["mean"] / row["spread"]
    return row | {f"share_{edge}": float(share[edge]) for edge in ("lower", "upper")}


def readings(split: Split, distortions: Sequence[str], prob: float) -> pd.DataFrame:
    """The headline part's `latest` value, its `peak` and its `average`, as in `Answer.table`."""
    parts, total = split.at(split.tenor)
    parts, dates = parts.astype(float), total.indexes["date"]
    part = parts.sel(component=split.component, drop=True)
    is_change = bool(split.base_period)
    true = total - parts.sel(component=[*distortions, *["constant"] * is_change]).sum("component")
    peak = int(part.mean("sample").values.argmax())
    rows = {}
    for name, span in {"latest": [-1], "peak": [peak], "average": slice(None)}.items():
        own, whole = (values.isel(date=span).mean("date") for values in (part, true))
        first, last = dates[span][[0, -1]]
        rows[name] = {"start": first, "end": last, **_reading(own, whole, prob, is_change)}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("reading")
    if is_change:
        table["base_period"] = split.base_period
    return (
        table.assign(warning="not identified") if split.component in split.unidentified else table
    )


def verdict(diagnostics: Diagnostics, findings: Sequence[Finding]) -> tuple[str, list[str]]:
    """One of `TRUST`, and the reasons for it, gravest first."""
    reasons = []
    if diagnostics.has_several_answers:
        reasons.append("The posterior has several answers, so do not rely on these numbers.")
    elif not diagnostics.ok:
        reasons.append(f"The sampler did not converge. {diagnostics.cure}")
    elif diagnostics.doubts:
        doubts = " and ".join(diagnostics.doubts)
        reasons.append(f"The sampler converged, but {doubts}. Check that other seeds agree.")
    reasons += diagnostics.other_answers
    others = [finding.text for finding in findings if not finding.is_grave]
    if grave := [finding.text for finding in findings if finding.is_grave]:
        return NO, [*grave, *reasons, *others]
    reasons += others
    return NO if not diagnostics.ok else WITH_CARE if reasons else YES, reasons


def trust_in_words(trust: str) -> str:
    return {
        YES: "Yes, as far as the model goes: the sampler converged, and the split passes the sense "
        "checks. The intervals take the model's form and priors as given.",
        WITH_CARE: "With care.",
        NO: "No.",
    }[trust]


def as_text(sentences: Sequence[str], trust: str, reasons: Sequence[str]) -> str:
    lines = [*sentences, f"Can it be trusted? {trust_in_words(trust)}"]
    return "\n".join([*lines, *(f"- {reason}" for reason in reasons)])


@dataclass(frozen=True, eq=False)
class Answer:
    """What a fit says of one `component` at one `tenor`. `str()` gives it in words.

    `table` has the rows `latest`, `peak` and `average`. Its columns are their `start` and `end`,
    the part's `mean`, `lower` and `upper` and the `spread` in basis points, and the part's `share`
    with its edges in percent. The spread is `net_of` any distortions, such as misreporting. `trust`
    is `yes`, `with care` or `no`, for these `reasons`. `failed_checks` names the sense checks among
    them, and `gaps` are the dates left out. With a `base_period`, the part and the `spread` are
    changes from their averages in it. A part that is not `identified` has no figure to quote.
    """

    component: str
    tenor: str
    spread: str
    prob: float
    table: pd.DataFrame
    trust: str
    reasons: list[str]
    failed_checks: list[str]
    gaps: list[str]
    net_of: list[str]
    simulated: bool
    base_period: str = ""
    identified: bool = True

    @property
    def subject(self) -> str:
        change = "change in the " * bool(self.base_period)
        return f"{change}{self.tenor} {self.component.replace('_', ' ')} part"

    @property
    def _whole(self) -> str:
        return whole_of(self.spread)

    def _value(self, reading: str) -> str:
        row = self.table.loc[reading]
        mean, low, high, whole = (number(row[k]) for k in ("mean", "lower", "upper", "spread"))
        text = f"{mean} bp ({100 * self.prob:g}% interval {low} to {high})"
        article = "an average" if reading == "average" else "a"
        spread = f"{article} {'true ' * bool(self.net_of)}{self._whole}"
        if self.base_period:
            spread = f"{article} change in the {self._whole}"
        if np.isnan(row["share"]):
            return f"{text}, in {spread} of {whole} bp, which is too small for a share"
        share, low, high = (f"{round(row[f'share{k}'])}%" for k in ("", "_lower", "_upper"))
        return f"{text}, or {share} ({low} to {high}) of {spread} of {whole} bp"

    @property
    def sentences(self) -> list[str]:
        start, end = (self.table[edge].dt.strftime("%Y-%m-%d") for edge in ("start", "end"))
        label = "In these SIMULATED data, the" if self.simulated else "The"
        figures = [
            f"{label} latest {self.subject}, on {end['latest']}, is {self._value('latest')}.",
            f"It peaked on {end['peak']} at {self._value('peak')}.",
            f"From {start['average']} to {end['average']} the {self.subject} averaged "
            f"{self._value('average')}.",
        ]
        if not self.identified:
            lead = (
                f"{label} {self.tenor} {self.component.replace('_', ' ')} part is not identified. "
                "The figures that follow are no estimate of it, and do not show that it is small."
            )
            figures.insert(0, lead)
        return [*figures, *self.scope]

    @property
    def scope(self) -> list[str]:
        """What was split, and on which dates it was not."""
        net = f", and the true spread is net of {' and '.join(self.net_of)}" if self.net_of else ""
        found = [f"The {self._whole} is {'the ' * (self._whole == 'yield')}{self.spread}{net}."]
        if self.base_period:
            found.append(f"Changes are from the average of the base period, {self.base_period}.")
        if self.gaps:
            found.append(f"This leaves out the dates that have {', or '.join(self.gaps)}.")
        return found

    def doubted(self, trust: str, reason: str) -> "Answer":
        """With a further reason, and trusted no more than this."""
        reasons = [reason, *self.reasons] if trust == NO else [*self.reasons, reason]
        return replace(self, trust=max(self.trust, trust, key=TRUST.index), reasons=reasons)

    def __str__(self) -> str:
        return as_text(self.sentences, self.trust, self.reasons)

    __repr__ = __str__


def of_split(
    split: Split,
    findings: Sequence[Finding],
    diagnostics: Diagnostics,
    prob: float,
    *,
    spread: str,
    distortions: Sequence[str],
    gaps: list[str],
    labels: dict[str, Any],
) -> Answer:
    """`labels` are the fit's warnings. Only the `distortions` that are ever nonzero count."""
    net_of = [
        name
        for name in distortions
        if name in split.parts["component"] and split.parts.sel(component=name).fillna(0).any()
    ]
    trust, reasons = verdict(diagnostics, findings)
    return Answer(
        component=split.component,
        tenor=split.tenor,
        spread=spread,
        prob=prob,
        table=labelled(readings(split, net_of, prob), labels),
        trust=trust,
        reasons=reasons,
        failed_checks=[finding.check for finding in findings],
        gaps=gaps,
        net_of=net_of,
        simulated=bool(labels["simulated"]),
        base_period=split.base_period,
        identified=split.component not in split.unidentified,
    )
