"""One answer from several fits: the best model's, or a range where the data cannot choose."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations

import pandas as pd
import xarray as xr

from zoo.api.result import Fit
from zoo.evaluation import comparison
from zoo.models import registry
from zoo.summaries.answer import NO, TRUST, WITH_CARE, YES, Answer, as_text, number, readings
from zoo.summaries.sense import Split
from zoo.support.errors import InputError

LEAST_GAP_BP = 2.0
"""Models disagree if one's mean is outside another's interval, and this far from its mean."""
LEAST_LEAD, ERRORS = 4.0, 2.0
"""A model predicts better if its LOO score leads by this much, and by so many standard errors."""
_SAME_SPREAD_BP = 0.01


@dataclass(frozen=True, eq=False)
class Conclusion:
    """What the fits of one spread say together. `str()` gives it in words.

    It rests on the fits named in `models`, and `is_range` if they disagree. `table` has every fit's
    `Answer.table` on the dates that all of them identify, with each fit's own `trust`.
    """

    models: list[str]
    is_range: bool
    sentences: list[str]
    trust: str
    reasons: list[str]
    table: pd.DataFrame

    def __str__(self) -> str:
        return as_text(self.sentences, self.trust, self.reasons)

    __repr__ = __str__


def _groups(splits: Mapping[str, Split]) -> list[dict[str, Split]]:
    """The fits that report one part of one spread, each cut to the dates that all identify.

    Changes from a base period are no rivals to levels, nor to changes from another.
    """
    groups: list[tuple[xr.DataArray, dict[str, Split]]] = []
    for name, split in splits.items():
        total = split.at(split.tenor)[1]
        for i, (shared, group) in enumerate(groups):
            first, gap = next(iter(group.values())), abs(shared - total)
            is_alike = (first.component, first.tenor) == (split.component, split.tenor)
            is_alike &= first.base_period == split.base_period
            if is_alike and gap.size and gap.max() <= _SAME_SPREAD_BP:
                groups[i] = shared.sel(date=gap["date"]), group | {name: split}
                break
        else:
            groups.append((total, {name: split}))
    return [
        {
            name: s._replace(total=s.total.where(s.total["date"].isin(shared["date"])))
            for name, s in group.items()
        }
        for shared, group in groups
    ]


def _leads(fits: Mapping[str, Fit]) -> dict[tuple[str, str], tuple[float, float]]:
    """For each ordered pair that can be scored alike, the first's lead and its standard error."""
    leads = {}
    for names in comparison.comparable_groups({name: fit.tree for name, fit in fits.items()}):
        if len(names) > 1:
            with suppress(InputError):  # too few draws
                scores = comparison.stored_scores({n: fits[n].tree for n in names})[0]["elpd"]
                for one, other in permutations(names, 2):
                    gaps = scores.sel(model=one, drop=True) - scores.sel(model=other, drop=True)
                    leads[one, other] = float(gaps.sum()), comparison.serial_error(gaps)
    return leads


class _Group:
    """The fits of one part of one spread."""

    def __init__(
        self, fits: Mapping[str, Fit], answers: Mapping[str, Answer], splits: Mapping[str, Split]
    ) -> None:
        self.fits, self.answers, self.splits = fits, answers, splits
        self.leads = _leads({name: fits[name] for name in splits})
        self.tables = {
            name: readings(split, answers[name].net_of, answers[name].prob)
            for name, split in splits.items()
        }

    def beats(self, one: str, other: str) -> bool:
        lead, error = self.leads.get((one, other), (0.0, 0.0))
        return lead > max(LEAST_LEAD, ERRORS * error)

    def differ(self, one: str, other: str) -> bool:
        a, b = (self.tables[name].loc[["latest", "average"]] for name in (one, other))
        inside = a["mean"].between(b["lower"], b["upper"]) & b["mean"].between(
            a["lower"], a["upper"]
        )
        return bool((~inside & ((a["mean"] - b["mean"]).abs() > LEAST_GAP_BP)).any())

    def contenders(self) -> list[str]:
        """Best first, and without those that another beats.

        Nonsense is set aside only for a fit that makes sense, and not for one with a lesser fault.
        """
        answers = {name: self.answers[name] for name in self.splits}
        sound = [name for name, own in answers.items() if own.trust != NO]
        if not any(set(answers[name].failed_checks) <= {"mostly the prior"} for name in sound):
            sound = [name for name in answers if self.fits[name].diagnostics.ok] or list(answers)
        left = [name for name in sound if not any(self.beats(other, name) for other in sound)]
        return sorted(left, key=lambda n: sum(self.leads.get((o, n), (0, 0))[0] > 0 for o in left))

    def scores(self, one: str, other: str) -> str:
        if (one, other) not in self.leads:
            return f"{one} and {other} cannot be ranked by a score on the same data"
        lead, error = self.leads[one, other]
        size = f"{abs(lead):.0f} in LOO score, with a standard error of {error:.0f}"
        if self.beats(one, other) or self.beats(other, one):
            return f"{one} predicts {'better' if lead > 0 else 'worse'} than {other} (by {size})"
        return f"{one} and {other} predict the data alike (they differ by {size})"

    def span(self, names: list[str], reading: str) -> str:
        rows = pd.DataFrame({name: self.tables[name].loc[reading] for name in names}).T
        means = rows["mean"].astype(float)
        low, high = (f"{number(means[n])} bp ({n})" for n in (means.idxmin(), means.idxmax()))
        text = (
            f"between {low} and {high}. Together their {100 * self.answers[names[0]].prob:g}% "
            f"intervals span {number(rows['lower'].min())} to {number(rows['upper'].max())}"
        )
        if rows["share"].isna().any():
            return text
        low, high = (round(share) for share in (rows["share"].min(), rows["share"].max()))
        return f"{text}, and its share is {low}% to {high}%"

    def as_range(self, names: list[str]) -> list[str]:
        first, table = self.answers[names[0]], self.tables[names[0]]
        start, end = (table[edge].dt.strftime("%Y-%m-%d") for edge in ("start", "end"))
        gaps = (gap for name in self.splits for gap in self.answers[name].gaps)
        label = " on these SIMULATED data" if first.simulated else ""
        return [
            f"The models disagree{label}, so the answer is a range.",
            f"The latest {first.subject}, on {end['latest']}, is {self.span(names, 'latest')}.",
            f"Its peak is {self.span(names, 'peak')}.",
            f"From {start['average']} to {end['average']} it averaged "
            f"{self.span(names, 'average')}.",
            *replace(first, gaps=list(dict.fromkeys(gaps))).scope,
        ]

    def why_they_differ(self, one: str, other: str) -> str:
        """Where the difference goes, on average, and what each model assumes."""

        def averages(name: str) -> pd.Series:
            split = self.splits[name]
            parts, total = split.at(split.tenor)
            means = parts.mean(["sample", "date"]).to_series()
            means["residual"] = float(total.mean()) - means.sum()
            return means

        gaps = averages(one).sub(averages(other), fill_value=0)
        gaps = gaps[gaps.abs() >= 1].sort_values(key=abs, ascending=False)
        moved = ", ".join(
            f"{abs(gap):.0f} bp {'more' if gap > 0 else 'less'} in {str(part).replace('_', ' ')}"
            for part, gap in gaps.items()
        )
        text = f"On average {one} puts {moved}." if moved else "They differ in the timing."
        models = [self.fits[name].model for name in (one, other)]
        if models[0] == models[1]:
            return f"{text} They are one model under other options, priors or data."
        known = [model for model in models if model in registry.names()]
        return " ".join([text, *(f"{m}: {registry.describe(m)['summary']}." for m in known)])

    def aside(self, name: str, best: str) -> str:
        """What another model says, and why it is not the answer."""
        latest, average = (number(self.tables[name].at[r, "mean"]) for r in ("latest", "average"))
        own, text = self.answers[name], f"{name} gives {latest} bp latest and {average} on average"
        if own.trust == NO:
            checks = f"it fails a sense check: {', '.join(own.failed_checks)}"
            fault = checks if self.fits[name].diagnostics.ok else "its sampler failed"
            text += f", but is not to be trusted ({fault})"
        return f"{text}; {self.scores(name, best)}."

    def conclusion(self) -> Conclusion:
        names = self.contenders()
        best = names[0]
        is_range = any(self.differ(one, other) for one, other in permutations(names, 2))
        if is_range:
            average = {name: self.tables[name].at["average", "mean"] for name in names}
            low, *_, high = sorted(names, key=average.__getitem__)
            sentences, trust = self.as_range(names), WITH_CARE
            reasons = [
                f"The data cannot choose a split: {self.scores(high, low)}. "
                f"{self.why_they_differ(high, low)}"
            ]
        else:
            names, sentences, trust, reasons = [best], list(self.answers[best].sentences), YES, []
            sentences.append(f"This is the answer of the model {best}.")
        for name in names:
            own = self.answers[name]
            trust = max(trust, own.trust, key=TRUST.index)
            reasons += [f"{name}: {reason}" if is_range else reason for reason in own.reasons]
        for name in (name for name in self.splits if name not in names):
            # A better score does not vouch for a split. Only a flawed and beaten rival is no doubt.
            is_flawed = self.answers[name].trust == NO and trust != NO
            is_rival = not (is_flawed and any(self.beats(kept, name) for kept in names))
            if is_rival and all(self.differ(name, kept) for kept in names):
                trust = max(trust, WITH_CARE, key=TRUST.index)
                reasons.append(f"Another model disagrees. {self.aside(name, best)}")
            else:
                sentences.append(self.aside(name, best))
        labelled = {
            n: table.assign(trust=self.answers[n].trust) for n, table in self.tables.items()
        }
        table = pd.concat(labelled, names=["model"])
        return Conclusion(names, is_range, sentences, trust, reasons, table)


def conclude(
    fits: Mapping[str, Fit], answers: Mapping[str, Answer] | None = None
) -> list[Conclusion]:
    """One for each spread and part. `answers` are the fits' own, if checks have added to them."""
    answers = answers or {name: fit.answer() for name, fit in fits.items()}
    groups = _groups({name: fit._split() for name, fit in fits.items()})
    return [_Group(fits, answers, splits).conclusion() for splits in groups]
