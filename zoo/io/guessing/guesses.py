"""From data files to a guess for each of their columns, such that the clear ones fit together."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.io.banks import bank_of
from zoo.io.guessing.grammar import Said, parse
from zoo.io.guessing.guess import Guess
from zoo.io.guessing.measure import with_convention, with_units
from zoo.io.guessing.naming import contradiction, guess_of
from zoo.io.guessing.settling import answers_by_column, confirmed
from zoo.io.guessing.wording import Wording, left_over, wording_of
from zoo.io.plausibility import check_values
from zoo.io.readers.hints import Hints
from zoo.io.readers.read_file import Reader, read_described
from zoo.io.series import PROXY_FACTORS, RATE_ROLES, has_role
from zoo.io.study.study_file import SVENSSON
from zoo.support.errors import InputError
from zoo.support.files import PathLike

_MONTHLY = np.timedelta64(20, "D")
_OF_A_MARKET = (*RATE_ROLES, "spread")


@dataclass
class _Found:
    guess: Guess
    said: Said
    text: Wording
    values: pd.Series
    is_simulated: bool

    def doubt(self, doubt: str) -> None:
        """What the user has settled stays."""
        self.guess = self.guess if self.guess.is_settled else self.guess.doubting(doubt)

    @property
    def size(self) -> int:
        return len(self.values) * len(self.guess.fills)


def guess_series(
    files: Sequence[PathLike],
    hints: Hints | None = None,
    read: Reader = read_described,
    roles: Mapping[str, str] | None = None,
) -> list[Guess]:
    """A guess for each column of the files, with its reason. `str(guess)` is a sentence on it.

    Those with no `doubt` are of one market and frequency, and no two are the same series, so a
    study can take them all. `roles` has what the user says of some columns.
    """
    paths = dict.fromkeys(map(Path, files))
    found = [one for path in paths for one in _of_file(path, hints or Hints(), read)]
    answers = answers_by_column([one.guess for one in found], roles or {})
    for one, answer in zip(found, answers, strict=True):
        one.guess = replace(one.guess, market=answer.pop("market", one.guess.market))
    _fill_markets(found)
    for one, answer in zip(found, answers, strict=True):
        one.guess = with_convention(one.guess, one.text, one.said, one.is_simulated)
        one.guess = confirmed(one.guess, answer) if answer else one.guess
    rates = [one for one in _clear(found) if one.guess.role in _OF_A_MARKET]
    proxies = [one for one in _clear(found) if one.guess.role == "proxy"]
    _keep_one(rates, "market", proxies if rates else [])
    _keep_one([one for one in _clear(found) if one.guess.role.startswith("treasury")], "issuer", [])
    _keep_given_names(found)
    found = _joined(found)
    _keep_settled(found)
    _keep_one_frequency(found)
    _keep_one_proxy(found)
    _keep_one_source(found)
    return [one.guess for one in found]


def _clear(found: list[_Found]) -> list[_Found]:
    return [one for one in found if not one.guess.doubt]


def _of_file(path: Path, hints: Hints, read: Reader) -> list[_Found]:
    panel, described = read(path, hints)
    frame = panel.frame
    texts = [wording_of(path, name, described[name]) for name in frame]
    if set(SVENSSON) <= {name.lower() for name in frame}:
        texts, others = [text for text in texts if text.column.lower() == SVENSSON[0]], texts
        guesses, names = [_curve(texts[0], others, frame)], [parse("zero")]
    else:
        # Columns that differ only in bank or tenor say the same of the others.
        kinds = {
            (t.code is None, *t.name.words("instrument"), *left_over(t.name)): t for t in texts
        }
        pairs = [guess_of(text, list(kinds.values())) for text in texts]
        guesses, names = with_units([p[0] for p in pairs], texts, frame), [p[1] for p in pairs]
        clear = {g.column: g.series for g in guesses if not g.doubt}
        check_values(frame[list(clear)], str(path), hints, clear)
    found = []
    for guess, said, text in zip(guesses, names, texts, strict=True):
        values = frame[text.column].dropna()
        is_monthly = len(values) > 1 and np.median(np.diff(values.index)) > _MONTHLY
        guess = replace(guess, is_monthly=bool(is_monthly))
        found.append(_Found(guess, said, text, values, panel.simulated))
    return found


def _curve(text: Wording, others: list[Wording], frame: pd.DataFrame) -> Guess:
    """A file of Svensson parameters. Its vendor's codes, or else a title, say whose curve it is."""
    name = parse("government zero 1y") if any(o.code for o in others) else parse("1y")
    guess, said = guess_of(replace(text, name=name, around=text.around[-2:]), [])
    market = next((o.code.market for o in others if o.code), guess.market)
    doubt = guess.doubt
    if not doubt and "treasury" not in guess.role:
        doubt = "It may not be a government's curve."
    guess = Guess((text.file,), text.column, "treasury", issuer=guess.issuer, is_curve=True)
    guess = guess.because("These are a Svensson curve's parameters.", unit="percent", doubt=doubt)
    guess = replace(guess, market=market or said.one("usual market"))
    if words := [word for other in others for word in other.name.words("derived")]:
        guess = guess.doubting(f"'{words[0]}' in another column suggests another kind of curve.")
    sizes = frame.rename(columns=str.lower)[SVENSSON].median()
    if not (sizes["tau1"] < 12 and not sizes["tau2"] > 30 and 0.2 < abs(sizes["beta0"]) < 30):
        guess = guess.doubting("Its betas may not be in percent, or its taus not in years.")
    return guess.doubting(contradiction(text, [], "treasury"))


def _fill_markets(found: list[_Found]) -> None:
    """A rate that names no market is of the only one that its file, or else any file, names."""
    of_file = defaultdict[Path, set[str]](set)
    for one in found:
        if one.guess.market and one.guess.role in _OF_A_MARKET and not left_over(one.text.name):
            of_file[one.text.file].add(one.guess.market)
    for one in found:
        if one.guess.role in _OF_A_MARKET and not (one.guess.market or has_role(one.guess.column)):
            possible = of_file.get(one.text.file) or set(one.said.all("usual market"))
            if len(possible := possible or set().union(*of_file.values())) == 1:
                one.guess = replace(one.guess, market=min(possible))
            elif possible:
                one.doubt(f"It may be of any of {', '.join(sorted(possible))}.")


def _keep_one(voters: list[_Found], field: str, bystanders: list[_Found]) -> None:
    """The market or issuer that the user has chosen, or else the one that has the most series."""
    voters = [one for one in voters if getattr(one.guess, field) or field == "issuer"]
    chosen = [one for one in voters if one.guess.is_settled] or voters or bystanders
    series = {(getattr(one.guess, field), name) for one in chosen for name in one.guess.fills}
    ranked = Counter(own for own, _ in series if own or field == "issuer").most_common()
    for one in (*voters, *bystanders):
        if not (own := getattr(one.guess, field)) and field == "market":
            continue
        if has_role(one.guess.column) or not ranked:
            continue
        if ranked[1:] and ranked[0][1] == ranked[1][1]:
            one.doubt(f"The files have more than one {field}, and none has the most series.")
        elif own != ranked[0][0]:
            best = ranked[0][0] or "another"
            one.doubt(f"It is of {own or 'no named issuer'}, and more series are of {best}.")


def _keep_settled(found: list[_Found]) -> None:
    taken: dict[str, Guess] = {}
    for one in sorted(_clear(found), key=lambda one: not one.guess.is_settled):
        rival = next((taken[name] for name in one.guess.fills if name in taken), None)
        if rival and one.guess.is_settled:
            raise InputError(
                f"--as makes both '{rival.column}' of {rival.files[0].name} and "
                f"'{one.guess.column}' of {one.guess.files[0].name} {rival.series}. Name one, as "
                f'in --as "{rival.column} of {rival.files[0].name}={rival.series}".'
            )
        if rival:
            one.doubt(f"You chose '{rival.column}' for that.")
        elif one.guess.is_settled:
            taken |= dict.fromkeys(one.guess.fills, one.guess)


def _keep_given_names(found: list[_Found]) -> None:
    """A column that is named by its role cannot be renamed, so its bank's spelling is the one."""
    names = {one.guess.name for one in found if has_role(one.guess.column)}
    given = {bank_of(name): name for name in sorted(names)}
    for one in found:
        if one.guess.name and not has_role(one.guess.column) and one.guess.name not in names:
            one.guess = replace(one.guess, name=given.get(one.guess.name, one.guess.name))


def _joined(found: list[_Found]) -> list[_Found]:
    """Files that continue each other, such as one for each year, give one series."""
    kept, first = [], dict[Guess, _Found]()
    for one in found:
        earlier = first.setdefault(replace(one.guess, files=(), reason=""), one)
        if earlier is one or one.guess.doubt or (earlier.values - one.values).abs().max() > 0:
            kept.append(one)
        else:
            earlier.values = earlier.values.combine_first(one.values)
            earlier.guess = replace(earlier.guess, files=earlier.guess.files + one.guess.files)
    return kept


def _keep_one_frequency(found: list[_Found]) -> None:
    """A monthly value may be a mean, which belongs to no one week."""
    clear = _clear(found)
    finer = {one.guess.role for one in clear if not one.guess.is_monthly}
    if all(one.guess.role in finer for one in clear):
        for one in clear:
            if one.guess.is_monthly:
                one.doubt("It is monthly, and other series of its role are more frequent.")


def _keep_one_proxy(found: list[_Found]) -> None:
    """One that is named by its role, or else of the market, or else the longest.

    A further one gets a name of its own, under which the user can confirm it.
    """
    chosen: dict[str, _Found] = {}
    proxies = [one for one in _clear(found) if one.guess.role == "proxy"]
    proxies.sort(
        key=lambda o: (
            not (has_role(o.guess.column) or o.guess.is_settled),
            not o.guess.market,
            -o.size,
        )
    )
    for one in proxies:
        if (best := chosen.setdefault(one.guess.name, one)) is not one:
            one.doubt(f"'{best.guess.column}' is already {best.guess.series}.")
            label = "_".join(re.findall(r"[^\W_]+", one.guess.column.lower()))
            if one.guess.name in PROXY_FACTORS and label and not has_role(one.guess.column):
                named = replace(one.guess, name=f"{one.guess.name}:{label}")
                more = f" spread-curve can take this one too, as {named.series}."
                one.guess = replace(named, doubt=named.doubt + more)


def _keep_one_source(found: list[_Found]) -> None:
    """Two files that share a series hold two curves, which are not mixed. The fuller one stays."""
    curves = defaultdict[tuple[Path, str, str], list[_Found]](list)
    for one in _clear(found):
        curves[one.text.file, one.guess.role, one.guess.name].append(one)
    taken: dict[str, Path] = {}
    for curve in sorted(curves.values(), key=lambda curve: -sum(one.size for one in curve)):
        counts = Counter(series for one in curve for series in one.guess.fills)
        rival = next((taken[series] for series in counts if series in taken), None)
        for one in curve:
            if rival:
                one.doubt(f"{rival.name} already gives such series, with more values.")
            elif counts[one.guess.fills[0]] > 1 and not has_role(one.guess.column):
                one.doubt(f"Another column of the file would be {one.guess.series} too.")
            else:
                taken |= dict.fromkeys(one.guess.fills, one.text.file)
