"""One answer from several fits: theirs if they agree, and otherwise their range.

No score of prediction can choose between two splits of one spread, so none is consulted.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import pandas as pd
import xarray as xr

from zoo.api.result import Fit
from zoo.summaries import answer as answers
from zoo.summaries.answer import Answer, as_text, in_bp, trust_in_words
from zoo.summaries.labelling import labels_of
from zoo.summaries.readings import (
    AVERAGE,
    EFFECT,
    LATEST,
    NO,
    PEAK,
    TRUST,
    WITH_CARE,
    Reading,
    number,
)
from zoo.summaries.split import Split, split_of, tenor_if_known

LEAST_GAP_BP = 2.0
"""Models disagree if one's mean is outside another's interval, and this far from its mean."""
_SAME_SPREAD_BP = 0.01


@dataclass(frozen=True, eq=False)
class Conclusion:
    """What the fits of one spread say together. `str()` gives it in words.

    It rests on the fits named in `models`, and `is_range` if they disagree. `answers` are every
    fit's on the dates that all of them identify, and `table` joins their tables.
    """

    models: list[str]
    is_range: bool
    sentences: list[str]
    trust: str
    reasons: list[str]
    table: pd.DataFrame
    answers: dict[str, Answer]
    verdict: str
    doubts: list[str]

    def __str__(self) -> str:
        return as_text(self.sentences, self.verdict, self.doubts)

    __repr__ = __str__


def _groups(splits: Mapping[str, Split]) -> list[tuple[list[str], pd.DatetimeIndex]]:
    """The fits that report one part of one spread, with the dates that all of them identify.

    Changes from a base period are no rivals to levels, nor to changes from another.
    """
    groups: list[tuple[list[str], xr.DataArray]] = []
    for name, split in splits.items():
        total = split.at(split.tenor)[1]
        for i, (names, shared) in enumerate(groups):
            first, gap = splits[names[0]], abs(shared - total)
            is_alike = (first.component, first.tenor) == (split.component, split.tenor)
            is_alike &= first.base_period == split.base_period
            if is_alike and gap.size and gap.max() <= _SAME_SPREAD_BP:
                groups[i] = [*names, name], shared.sel(date=gap["date"])
                break
        else:
            groups.append(([name], total))
    return [(names, pd.DatetimeIndex(shared["date"].values)) for names, shared in groups]


def _differ(one: Reading, other: Reading) -> bool:
    def is_inside(mean: float, reading: Reading) -> bool:
        return reading.edges[0] <= mean <= reading.edges[1]

    is_near = abs(one.mean - other.mean) <= LEAST_GAP_BP
    return not (is_near or (is_inside(one.mean, other) and is_inside(other.mean, one)))


def _given(found: Mapping[str, Answer], reading: str) -> list[Reading]:
    return [answer.given[reading] for answer in found.values() if reading in answer.given]


def _span(own: Sequence[Reading]) -> str:
    ends = [reading.mean for reading in own]
    ends += [reading.second for reading in own if reading.second is not None]
    if len(ends) == 1:
        return in_bp(own[0])
    return f"between {number(min(ends))} and {number(max(ends))} bp"


def _as_range(found: Mapping[str, Answer], lead: Answer) -> list[str]:
    sentences = [
        "The models disagree, and no score can choose a split. This is the range of their means."
    ]
    if own := _given(found, EFFECT):
        sentences.append(f"The average effect on the {lead.tenor} interbank rate is {_span(own)}.")
    subject = f"the {lead.subject}"
    if own := _given(found, AVERAGE):
        span = f"From {own[0].start:%Y-%m-%d} to {own[0].end:%Y-%m-%d}"
        sentences.append(f"{span} {subject} averaged {_span(own)}.")
        subject = "it"
    if own := _given(found, PEAK):
        sentences.append(f"At its peak {subject} was {_span(own)}.")
    if own := _given(found, LATEST):
        sentences.append(f"On {own[0].end:%Y-%m-%d}, the latest date, {subject} was {_span(own)}.")
    return sentences


def line_of(name: str, answer: Answer) -> str:
    """One model's headline, or why it has none."""
    own, part = answer.readings[answer.headline], answer.component.replace("_", " ")
    if finding := own.withheld_for:
        return f"{name}: its {part} is {finding.mark}."
    if answer.headline == EFFECT:
        return f"{name}: the effect is {in_bp(own)}, against {answer.reference}."
    text = f"{name}: {part} averaged {in_bp(own)}"
    if (other := answer.beside.get(AVERAGE)) and not other.withheld_for:
        text += f", and {answer.companion.replace('_', ' ')} {in_bp(other)}"
    if answer.base_period:
        text += f", as changes from {answer.base_period}"
    return f"{text}."


def _conclusion(found: dict[str, Answer]) -> Conclusion:
    """The lead is the first fit whose headline is given. It need not be the most trusted, since a
    fuller model often knows of more doubts."""
    sound = [name for name, answer in found.items() if answer.trust != NO]
    with_figures = [name for name, answer in found.items() if answer.given]
    lead_name = next(iter([*sound, *with_figures, *found]))
    lead, table = (
        found[lead_name],
        pd.concat({n: a.table for n, a in found.items()}, names=["model"]),
    )
    pairs = (combinations(_given(found, reading), 2) for reading in (EFFECT, AVERAGE, PEAK, LATEST))
    if not any(_differ(*pair) for own in pairs for pair in own):
        others = [line_of(name, answer) for name, answer in found.items() if name != lead_name]
        named = [f"That is the answer of {lead_name}.", *others] if others else []
        sentences = lead.sentences
        sentences[len(lead.figures) : len(lead.figures)] = named
        words = lead.verdict, lead.doubts
        return Conclusion(
            [lead_name], False, sentences, lead.trust, lead.reasons, table, found, *words
        )

    told = [found[name] for name in with_figures]
    gaps = list(dict.fromkeys(gap for answer in found.values() for gap in answer.gaps))
    sentences = _as_range(found, lead)
    sentences += [line_of(name, answer) for name, answer in found.items()]
    sentences += [f"{name}: {aside}" for name, own in found.items() for aside in own.asides]
    sentences += [*replace(lead, gaps=gaps, net_of=[]).scope, *lead.benchmark]
    sentences.append(answers.assuming([answer.assumption for answer in told]))

    def attributed(by_model: Mapping[str, list[str]]) -> list[str]:
        """Each model's gravest first, and a doubt that several share only once."""
        ranked = sorted((i, text) for own in by_model.values() for i, text in enumerate(own))
        texts = dict.fromkeys(text for _, text in ranked)
        return [f"{', '.join(n for n in by_model if t in by_model[n])}: {t}" for t in texts]

    trust = max(lead.trust, WITH_CARE, key=TRUST.index)
    return Conclusion(
        with_figures,
        True,
        answers.labelled_simulated(sentences, lead.simulated),
        trust,
        attributed({name: answer.reasons for name, answer in found.items()}),
        table,
        found,
        trust_in_words(trust, True),
        attributed({name: found[name].doubts for name in with_figures}),
    )


def conclude(
    fits: Mapping[str, Fit], prob: float = 0.9, tenor: str | None = None
) -> list[Conclusion]:
    """One for each spread and part. `tenor` is taken where a fit has it."""
    splits = {
        name: split_of(fit.tree, tenor=tenor_if_known(fit.tree, tenor))
        for name, fit in fits.items()
    }

    def answer(name: str, dates: pd.DatetimeIndex) -> Answer:
        fit, own = fits[name], splits[name].tenor
        return answers.of_fit(fit.tree, fit._findings, labels_of(fit.tree), prob, None, own, dates)

    return [_conclusion({n: answer(n, dates) for n in names}) for names, dates in _groups(splits)]


def _aside(conclusion: Conclusion, is_change: bool) -> list[str]:
    """A conclusion beside the one that is told in full, whose doubts do not cover it."""
    lines = [line_of(name, answer) for name, answer in conclusion.answers.items()]
    heads = [answer.readings[answer.headline] for answer in conclusion.answers.values()]
    lead = next(iter(conclusion.answers.values()))
    if is_change and not lead.base_period:
        lines.insert(0, "Other models give levels, and not changes.")
    doubts = Counter(f.text for own in heads if own.trust == WITH_CARE for f in own.findings)
    if conclusion.is_range:
        lines.append("Those models disagree, and the data cannot decide.")
    return lines + [
        f"Take those with care: {text[0].lower()}{text[1:]}" for text, _ in doubts.most_common(1)
    ]


def in_brief(conclusions: Sequence[Conclusion]) -> Conclusion:
    """The first conclusion whose headline is given, with one line for every other one's models."""
    first = next((own for own in conclusions if own.trust != NO), conclusions[0])
    others = [own for own in conclusions if own is not first]
    is_change = bool(next(iter(first.answers.values())).base_period)
    asides = [line for own in others for line in _aside(own, is_change)]
    return replace(first, sentences=[*first.sentences, *asides])


def lead_of(conclusions: Sequence[Conclusion]) -> str:
    """The name of the fit that a briefing is about."""
    return in_brief(conclusions).models[0]
