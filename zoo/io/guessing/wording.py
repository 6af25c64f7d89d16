"""A column's role, bank and tenor, from its name and from what stands around it.

A wrong role is worse than none. So every word of the column's own name must be understood, while
its sheet, titles and file only lend what the name lacks.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from zoo.io.guessing.clues import Clues, clues_of
from zoo.io.guessing.guess import Guess
from zoo.io.guessing.vocabulary import CURRENCIES
from zoo.io.identifiers import currency_of, recognise
from zoo.io.readers.read_file import Description
from zoo.io.readers.words import folded, is_generic
from zoo.io.series import parse_series, tenor_years

UNKNOWN = "No word says what it is."
_CODE = re.compile(r"(?=.*\d)[\w.]{4,}|[A-Z_.]{5,}")
_SHORT_LABEL = 12
"""In words. Longer labels are remarks, in which any word may occur."""
_ROLES = {
    ("interbank",): "interbank",
    ("submission",): "quote",
    ("interbank", "submission"): "quote",
    ("ois",): "ois",
    ("ois", "overnight"): "ois",
    ("ois", "swap"): "ois",
    ("overnight", "swap"): "ois",
    ("ois", "overnight", "swap"): "ois",
    ("overnight",): "ois",
    ("interbank", "ois"): "spread",
    ("interbank", "overnight"): "spread",
    ("interbank", "ois", "overnight"): "spread",
    ("interbank", "overnight", "swap"): "spread",
    ("swap",): "swap",
    ("interbank", "swap"): "swap",
    ("repo",): "repo",
    ("cds",): "cds",
    ("edf",): "edf",
    ("government",): "treasury",
    ("corporate",): "bond",
    ("paper",): "bond",
}
"""By the subjects that one text names, in alphabetical order."""


@dataclass(frozen=True)
class Wording:
    """All that is written about one column of a file."""

    file: Path
    column: str
    about: Description

    @cached_property
    def keys(self) -> list[str]:
        """In a long table, the labels before the column's name that are proper names."""
        return list(filter(self._is_proper_name, self.column.split(":")[:-1]))

    def _is_proper_name(self, key: str) -> bool:
        said, unknown = (clues := clues_of(key)).said, clues.unknown
        if said["veto"] or said["tenor"] or said["subject"].keys() - {"corporate"}:
            return False
        if key == self.about.sheet:  # sheets are often numbered
            unknown = [word for word in unknown if not word.isdigit()]
        is_short = len(key) < 3 and not said["currency"]
        return bool(unknown or said["bank"] or "banks" in said["qualifier"] or is_short)

    @cached_property
    def name(self) -> Clues:
        """Without its proper names, whose words say nothing of the series."""
        return clues_of(":".join(p for p in self.column.split(":") if p not in self.keys))

    @property
    def bank(self) -> str:
        key = clues_of(" ".join(self.keys))
        is_known = key.one("bank") and not key.unknown
        return key.one("bank") if is_known else "_".join(re.findall(r"[^\W_]+", folded(key.text)))

    @cached_property
    def labels(self) -> list[Clues]:
        return [clues_of(label.split(": ", 1)[-1]) for label in self.about.labels]

    @cached_property
    def own(self) -> Clues:
        """The name, or the label that explains it if it is only a code."""
        name = self.name
        if name.unknown and not name.said["subject"] and _CODE.fullmatch(self.column):
            telling = [label for label in self.labels if label.said["subject"]]
            return min(telling, key=lambda label: len(label.unknown), default=name)
        return name

    @cached_property
    def around(self) -> list[Clues]:
        """Nearest first."""
        texts = [self.about.sheet, *self.about.titles, self.file.stem]
        return [*self.labels, *map(clues_of, texts)]

    @cached_property
    def telling(self) -> Clues:
        """The nearest text that says what the series is of."""
        return next((c for c in (self.own, *self.around) if c.said["subject"]), self.own)

    def nearest(self, kind: str) -> str:
        """What the nearest text that speaks of this kind says, if it says one thing."""
        return next((c.one(kind) for c in (self.own, *self.around) if c.said[kind]), "")

    def has(self, meaning: str, kind: str = "qualifier") -> bool:
        return any(meaning in clues.said[kind] for clues in (self.own, *self.around))

    def says(self, qualifier: str) -> bool:
        """Unlike `has`, only in the name or where the subject stands."""
        return any(qualifier in clues.said["qualifier"] for clues in (self.own, self.telling))

    @property
    def tenor(self) -> str:
        """Its own, or the only one that is named around it."""
        for texts in ([self.own], self.labels, self.around):
            if found := {tenor_years(t): t for clues in texts for t in clues.said["tenor"]}:
                return found.popitem()[1] if len(found) == 1 else ""
        return ""

    @property
    def currency(self) -> str:
        folder = self.file.parent.name.upper()
        return self.nearest("currency") or (folder if folder in CURRENCIES else "")


def from_identifier(text: Wording) -> Guess | None:
    """A name of the panel's own, or a vendor's code, settles the unit and convention too."""
    guess = Guess((text.file,), text.column)
    if series := parse_series(text.column):
        known = replace(guess, role=series.role, name=series.name, tenor=series.tenor)
        return known.because("It is named by its role.", unit="percent")
    # A download whose only column is VALUE is often named after its series.
    codes = re.split(r"[\W_]+", text.file.stem) if is_generic(text.column) else [text.column]
    for code in (*codes, *(label.text for label in text.labels)):
        if (found := recognise(code)) and (series := parse_series(found.role)):
            guess = replace(guess, role=series.role, name=series.name, tenor=series.tenor)
            return guess.because(
                f"The name is that of the {found.meaning}.",
                unit="percent",
                convention=found.convention,
                currency=currency_of(code),
            )
    return None


def from_words(text: Wording) -> Guess:
    """Its unit is filled in only if it is written, and its convention not yet."""
    guess = Guess((text.file,), text.column, tenor=text.tenor, currency=text.currency)
    if proxy := _proxy(guess, text):
        return proxy
    guess = replace(guess, name=text.bank, unit=text.nearest("unit"))
    if veto := _veto(text):
        return replace(guess, tenor="").doubting(
            f"{veto} suggests something other than a rate that a model uses."
        )
    subjects = text.telling.said["subject"]
    if not subjects:
        return guess.doubting(UNKNOWN)
    is_borrowed, unknown = text.own is not text.telling, text.own.unknown
    if is_borrowed and unknown and (len(unknown) > 2 or not guess.tenor):
        return replace(guess, tenor="").doubting(UNKNOWN)
    if len({text.own.one("currency"), text.telling.one("currency")} - {""}) > 1:
        return guess.doubting(f"Its currency is not that of '{text.telling.text[:60]}'.")
    where = f" in '{text.telling.text[:60]}'" if is_borrowed else ""
    words = " and ".join(f"'{word}'" for word in subjects.values()) + where
    if not (role := _ROLES.get(tuple(sorted(subjects)))):
        return guess.doubting(f"The words {words} name different rates.")
    guess = _narrowed(_named(replace(guess, role=role), text), text)
    if not guess.tenor:
        guess = guess.doubting("It has no one tenor.")
    return replace(guess, reason=f"The role is from {words}. {guess.reason}".strip())


def _veto(text: Wording) -> str:
    if len(text.own.said["currency"]) > 1:
        return "A pair of currencies"
    texts = [text.name, text.own, text.telling]
    texts += [label for label in text.labels if label.length <= _SHORT_LABEL]
    if text.telling is not text.own:
        texts += [clues for clues in text.around if clues.length <= _SHORT_LABEL]
    words = [word for clues in texts for word in clues.said["veto"].values()]
    words += [
        clues_of(t).said["veto"].get("derived", "") for t in (text.about.sheet, text.file.stem)
    ]
    return next((f"The word '{word}'" for word in words if word), "")


def _proxy(guess: Guess, text: Wording) -> Guess | None:
    """A gauge of stress says so in its own name."""
    said = text.own.said
    guess = replace(guess, role="proxy", tenor="", unit="percent")
    if "may be liquidity" in said["qualifier"]:
        return replace(guess, name="liquidity").doubting(
            "It may gauge liquidity, but only if it rises with stress."
        )
    if said["veto"] or said["bank"] or text.keys:
        return None
    is_of_many = "banks" in said["qualifier"] and not text.own.unknown
    if said["subject"].keys() <= {"cds"} and (_is_basket(text) or (said["subject"] and is_of_many)):
        guess = guess.because("CDS premia of many borrowers gauge credit risk.", name="credit")
        is_one = said["tenor"] and not _is_basket(text) and said["qualifier"]["banks"] != "banks"
        return guess.doubting("It may be of one bank.") if is_one else guess
    kinds = [kind for kind in ("credit", "liquidity") if kind in said["qualifier"]]
    if len(kinds) != 1 or said["subject"]:
        return None
    guess = guess.because(f"The role is from '{said['qualifier'][kinds[0]]}'.", name=kinds[0])
    is_plain = not text.own.unknown and not is_of_many
    if is_plain or text.has("gauge"):
        return guess
    return guess.doubting(f"It may not be a gauge of {kinds[0]} risk that rises with stress.")


def _named(guess: Guess, text: Wording) -> Guess:
    """With its bank, if it has one. Any other word that is not understood raises a doubt."""
    own, role, name = text.own, guess.role, text.bank
    unknown = own.unknown
    if text.column.startswith(f"{text.about.sheet}:"):
        unknown = [w for w in unknown if w not in clues_of(text.about.sheet).unknown or w.isalpha()]
    if role not in ("interbank", "quote", "cds", "edf"):
        name, unknown = "", [*text.keys, *own.said["bank"].values(), *unknown]
    elif name:
        if role == "interbank" and not (text.has("banks") or clues_of(name).said["bank"]):
            unknown = [*text.keys, *unknown]
    elif own.one("bank"):
        name = own.one("bank")
        if role == "interbank" and not (own.said["subject"] or own.said["tenor"]):
            guess = guess.doubting("A bank's bare name may head its share price.")
    elif role != "interbank" and unknown:
        name = "_".join(unknown)
        if role != "quote" and own is text.telling and all(map(str.isalpha, unknown)):
            unknown = []
    elif ":" not in text.column and not own.said["currency"]:
        name = text.nearest("bank")
    # The panel's own fixing often stands among its banks.
    if role == "interbank" or (role == "quote" and ":" in text.column):
        role = "quote" if name else "interbank"
    guess = replace(guess, role=role, name=name)
    if unknown:
        return guess.doubting(f"'{' '.join(unknown)}' is not understood.")
    if role in ("quote", "cds", "edf") and (not name or _is_basket(text)):
        return guess.doubting("It names no bank.")
    return guess


def _is_basket(text: Wording) -> bool:
    return "basket" in clues_of(text.column).said["qualifier"]


def _narrowed(guess: Guess, text: Wording) -> Guess:
    """What each role needs besides its subject."""
    subjects, role = list(text.telling.said["subject"]), guess.role
    years = tenor_years(guess.tenor) if guess.tenor else 1
    if role == "spread":
        if subjects[0] != "interbank" or not (text.own is text.telling or text.says("spread")):
            return guess.doubting("It may not be the interbank rate minus the OIS rate.")
        return guess
    if text.says("spread") and role != "cds":
        return replace(guess, role="").doubting("It is a spread, but not of interbank over OIS.")
    if subjects == ["overnight"] and not (
        text.has("swap", "subject") or text.has("ois", "subject")
    ):
        return guess.doubting("An overnight rate, or its past average, is not a swap on that rate.")
    if role == "swap" and (years < 1 or any(text.has(s, "subject") for s in ("ois", "overnight"))):
        return replace(guess, role="ois").doubting("It may be an overnight index swap or another.")
    if role in ("interbank", "quote") and years > 1:
        return guess.doubting("Beyond a year, it may be a swap on that rate.")
    if role == "repo" and years < 7 / 365:
        return guess.doubting("It may be a policy rate.")
    if role == "treasury" and years >= 1 and not text.says("bill") and not is_zero_rate(text):
        reason = "No word says zero-coupon, so it is taken as the yield of a coupon bond."
        return guess.because("" if text.has("par") else reason, role="treasury_par")
    if role == "bond":
        sector = "fin" if text.says("financial") or text.says("banks") else ""
        name = "_".join(filter(None, (sector, text.nearest("rating"))))
        guess = replace(guess, name=name or ("cp" if subjects == ["paper"] else "corp"))
        if subjects == ["corporate"] and not is_zero_rate(text):
            return guess.doubting("The role wants zero-coupon yields, and no word says so.")
    return guess


def is_zero_rate(text: Wording) -> bool:
    for clues in (text.own, *text.around):
        if kinds := clues.said["qualifier"].keys() & {"zero", "par"}:
            return kinds == {"zero"}
    return False
