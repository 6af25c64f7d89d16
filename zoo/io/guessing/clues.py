"""What one name or title says, word by word."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from zoo.io.guessing import vocabulary
from zoo.io.guessing.vocabulary import MEANINGS, UNIT_OF_TENOR
from zoo.io.readers.words import folded
from zoo.io.series import is_tenor

_SIGNS = {"€STR": "estr", "€str": "estr", "€": " eur ", "£": " gbp ", "$": " usd ", "%": " pct "}
_UNSPACED = re.compile("|".join(word for word in MEANINGS if word[0] > "\u2e7f"))
"""Words of scripts that put no space between words."""
_WORD = re.compile(r"[0-9]+(?:[.,][0-9]+)?|[^\W\d_]+")
_TENOR_THEN_WORD = re.compile(r"(?<=[0-9])([wmy])([a-z]{3,})")
"""As in usd3mlibor."""
_LONGEST_PHRASE, _LONGEST_TEXT = 4, 400


@dataclass
class Clues:
    """`said[kind]` maps each meaning of that kind to the words that gave it, in their order."""

    text: str
    said: defaultdict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    unknown: list[str] = field(default_factory=list)
    length: int = 0

    def one(self, kind: str) -> str:
        """The meaning of this kind, if there is just one."""
        return next(iter(self.said[kind])) if len(self.said[kind]) == 1 else ""


@lru_cache(maxsize=2**12)
def clues_of(text: str) -> Clues:
    words = list(_words(text[:_LONGEST_TEXT]))
    clues, i = Clues(text, length=len(words)), 0
    while i < len(words):
        tenor, count = _tenor(words[i:], after_subject=bool(clues.said["subject"]))
        if tenor:
            clues.said["tenor"][vocabulary.ROUNDED_TENORS.get(tenor, tenor)] = tenor
        elif count := _phrase(words[i:]):
            phrase = words[i : i + count]
            for kind, meaning in MEANINGS["".join(phrase)]:
                clues.said[kind].setdefault(meaning, " ".join(phrase))
        else:
            clues.unknown.append(words[i])
        i += count or 1
    return clues


def _words(text: str) -> Iterator[str]:
    for sign, word in _SIGNS.items():
        text = text.replace(sign, word)
    text = _UNSPACED.sub(r" \g<0> ", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))
    text = _TENOR_THEN_WORD.sub(lambda m: f"{m[1]} {m[2]}" if _is_joined(m) else m[0], text)
    for word in _WORD.findall(re.sub(r"\b(o)/(n)\b|\b(s)/(w)\b", r"\1\2\3\4", text)):
        # As in USDLIBOR or Swapsatz.
        cuts = () if word in MEANINGS else range(3, len(word) - 2)
        cut = next((k for k in cuts if _is_part(word[:k]) and _is_part(word[k:])), 0)
        yield from filter(None, (word[:cut], word[cut:]))


def _is_joined(match: re.Match[str]) -> bool:
    return _is_part(match[2]) and match[0] not in UNIT_OF_TENOR


def _is_part(word: str) -> bool:
    return any(kind != "bank" for kind, _ in MEANINGS.get(word, ()))


def _phrase(words: list[str]) -> int:
    """How many of the first words make the longest phrase that is known."""
    counts = range(min(_LONGEST_PHRASE, len(words)), 0, -1)
    return next((count for count in counts if "".join(words[:count]) in MEANINGS), 0)


def _tenor(words: list[str], after_subject: bool) -> tuple[str, int]:
    """The tenor that the first words give, if any, and how many they are."""
    first, second, third = [*words[:3], "", ""][:3]
    count = str(vocabulary.COUNTS.get(first, first)).replace(",", ".")
    if second in UNIT_OF_TENOR and is_tenor(tenor := count + UNIT_OF_TENOR[second]):
        return tenor, 2
    # As in euribor_m3. By itself, M3 is more likely the money supply.
    is_reversed = after_subject and first in ("w", "m", "y") and third not in UNIT_OF_TENOR
    if is_reversed and is_tenor(second + first):
        return second + first, 2
    if second and first + second in vocabulary.TENOR_WORDS:
        return vocabulary.TENOR_WORDS[first + second], 2
    if first in vocabulary.TENOR_WORDS and _phrase(words) < 2:
        return vocabulary.TENOR_WORDS[first], 1
    return ("", 0) if second else (vocabulary.TENOR_LETTERS.get(first, ""), 0)
