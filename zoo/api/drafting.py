"""Draft a study from guessed series: build its panel, and choose its sample and models."""

import tomllib
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from zoo.io.guessing.guess import Guess
from zoo.io.guessing.measure import NO_MARKET
from zoo.io.guessing.settling import flag_for
from zoo.io.panel import Panel
from zoo.io.periods import When, cut
from zoo.io.readers.hints import Hints
from zoo.io.readers.read_file import Reader
from zoo.io.study.draft import comment, series_tables, toml_lines
from zoo.io.study.study_file import FORMAT_VERSION, study_of
from zoo.io.study.study_panel import build_panel
from zoo.io.tails import without_stale_tails
from zoo.models import registry
from zoo.models.needs import Support, model_support
from zoo.summaries.benchmark import spreads_of
from zoo.support.errors import InputError, ZooWarning

_VARIANTS = ("affine-spread", "afns6-regime", "tvp-constant", "tvp-truthful")
"""Each is fitted to be compared with another model of its family, so it is not the first choice."""
_SHOWN_COLUMNS = 12
_HEAD = (
    "A draft. Check each role, unit and convention, and then `zoo run` this file. To use a series "
    "that is left out, remove its # marks, and replace any word in capitals."
)


@dataclass(frozen=True)
class Draft:
    """A study file's `text` and its `models`. If it cannot run yet, `missing` says why.

    Otherwise `panel` is its sample, outside which the files have `dates_left_out` more. If no model
    suits the series, `panel` has them all.
    """

    text: str
    models: list[str]
    missing: str
    support: list[Support]
    panel: Panel | None = None
    dates_left_out: int = 0


def draft_study(
    guesses: Sequence[Guess],
    path: Path,
    hints: Hints | None = None,
    among: Sequence[str] = (),
    within: tuple[When, When] = (None, None),
    read: Reader | None = None,
    trust_units: bool = False,
) -> Draft:
    """For a study file at `path`, which is not written. The model that uses the most series sets
    the sample, and one of each other family joins it if their spans mostly agree. Given models to
    choose `among`, all those that its sample supports join it. The sample lies `within` a start
    and an end."""
    clear = [guess for guess in guesses if not guess.doubt]
    is_monthly = any(guess.is_monthly and guess.role != "proxy" for guess in clear)
    sample = {"frequency": "monthly" if is_monthly else "weekly", "align": "last"}
    rest = "\n".join(["[sample]", *toml_lines(sample), "{span}"])
    tables = series_tables(guesses, path.parent, hints or Hints())
    support, models, span = list[Support](), list[str](), ""
    inside, left_out = None, 0
    if not clear:
        missing = "No series is clear." + _candidates(guesses, [guess.role for guess in guesses])
    else:
        try:
            whole = _panel(rest.format(span="") + tables, path, read)
            inside = panel = cut(whole, *within)
        except InputError as error:
            missing = str(error)
        else:
            support = model_support(panel, among, trust_units)
            models, span, missing = _choose(
                support, panel, guesses, whole.dates, takes_all=bool(among)
            )
            if not missing:
                inside = _within(panel, next(one for one in support if one.model == models[0]))
                left_out = len(panel.dates) - len(inside.dates)
    if inside is not None:  # so that no figure of a frozen feed is shown, even before a fit
        inside = without_stale_tails(inside, inside.frame.columns.tolist())
    head = [comment(_HEAD), f"format = {FORMAT_VERSION}", ""]
    if missing:
        head.append(comment(f"This cannot run yet. {missing}"))
    head += [*toml_lines({"models": models}), *_others(support, models), ""]
    text = "\n".join([*head, rest.format(span=span), tables])
    return Draft(text, models, missing, support, inside, left_out)


def _within(panel: Panel, support: Support) -> Panel:
    return replace(panel, frame=panel.frame.loc[support.start : support.end])


def _panel(text: str, path: Path, read: Reader | None) -> Panel:
    with warnings.catch_warnings(action="ignore", category=ZooWarning):  # the span is still open
        return build_panel(study_of(tomllib.loads(text), path), read)


def _choose(
    support: list[Support],
    panel: Panel,
    guesses: Sequence[Guess],
    all_dates: pd.DatetimeIndex,
    takes_all: bool,
) -> tuple[list[str], str, str]:
    """The models, the lines for the sample's span, and what is missing."""
    ranked = sorted(support, key=lambda one: one.model in _VARIANTS)
    if takes_all:  # Treasury yields often outnumber the other series, but split no spread
        ranked.sort(key=lambda one: one.model == "afns3")
    lead = next((one for one in ranked + support if not one.lacks), None)
    if lead is None:
        wanted = {name for guess in guesses if guess.doubt for name in (guess.role, guess.series)}
        near = [one for one in ranked if one.met] or ranked
        # What only awaits the user's word is nearer than what no file holds.
        lead = next((one for one in near if wanted.issuperset(one.missing)), near[0])
        missing = f"The nearest model is {lead.model}. {lead.lacks}"
        return [lead.model], "", missing + _candidates(guesses, lead.missing)
    inside, kind_of = _within(panel, lead), str if takes_all else registry.family
    chosen = {kind_of(lead.model): lead.model}
    for one in ranked:
        if one.lacks or (kind := kind_of(one.model)) in chosen:
            continue
        own = panel.frame.loc[one.start : one.end].index
        is_alike = 2 * len(own.intersection(inside.dates)) >= max(len(own), len(inside.dates))
        if (is_alike or takes_all) and not model_support(inside, [one.model], True)[0].lacks:
            chosen[kind] = one.model
    days = f"start = {lead.start:%Y-%m-%d}", f"end = {lead.end:%Y-%m-%d}"
    # An open end lets the same study take in newer downloads.
    lines = [
        f"# {line}" if day in all_dates[[0, -1]] else line
        for day, line in zip((lead.start, lead.end), days, strict=True)
    ]
    span = [comment(f"On these dates, every role of {lead.model} has data."), *lines, ""]
    return list(chosen.values()), "\n".join(span), ""


def _meets(guess: Guess, needs: Sequence[str]) -> bool:
    return any({guess.role, guess.series} & set(need.split(" or ")) for need in needs)


def _candidates(guesses: Sequence[Guess], needs: Sequence[str]) -> str:
    fitting = [g for g in guesses if g.doubt and g.role and _meets(g, needs)]
    if not fitting:
        return ""
    return f" '{fitting[0].column}' may be {fitting[0].series}, but is left out. {fitting[0].doubt}"


def _others(support: list[Support], chosen: list[str]) -> list[str]:
    verdicts = defaultdict[str, list[str]](list)
    for one in support:
        if one.model not in chosen:
            can = f"Possible too, from {one.start!s:.10} to {one.end!s:.10}."
            verdicts[one.lacks or can].append(one.model)
    return [comment(f"{', '.join(models)}: {verdict}") for verdict, models in verdicts.items()]


def on_columns(guesses: Sequence[Guess], listing: str) -> list[str]:
    """What was guessed, and what was left out, with the flag that takes it. `listing` has all."""
    taken = [f"'{g.column}' as {g.series}" for g in guesses if not g.doubt and g.column != g.series]
    doubted = sorted((g for g in guesses if g.doubt), key=lambda guess: not guess.role)
    left = [f"{g} To use it: {flag_for(g, list(guesses))}" for g in doubted[:_SHOWN_COLUMNS]]
    if more := len(taken[_SHOWN_COLUMNS:]):
        taken[_SHOWN_COLUMNS:] = [f"{more} more columns, which {listing} lists"]
    if more := len(doubted[_SHOWN_COLUMNS:]):
        left.append(f"Also left out: {more} more columns, which {listing} lists.")
    if any(guess.doubt == NO_MARKET for guess in doubted):
        left.append('To give all columns one market, add its currency, as in --as "*=usd".')
    return [f"Check these guesses: it reads {', '.join(taken)}.", *left] if taken else left


def on_spreads(panel: Panel | None) -> list[str]:
    """Each spread's mean and range, in which a wrong role or unit shows. Then the panel's notes."""
    if panel is None:
        return []
    lines = [
        f"The {name} averages {own.mean():.0f} bp, from {own.min():.0f} to {own.max():.0f}."
        for name, own in spreads_of(panel).items()
    ]
    return [*lines, *panel.notes]
