"""One column's guessed meaning."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from zoo.io.conventions import CONVENTIONS
from zoo.io.series import ROLES, canonical_tenor, is_tenor, parse_series, pattern
from zoo.io.study.study_file import PERCENT_PER
from zoo.support.errors import InputError

CURVE_TENORS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y"]
"""At which a curve of Svensson parameters is taken."""


@dataclass(frozen=True)
class Guess:
    """What `column` of `files` seems to hold, and the `reason`.

    A guess with a `doubt` is not used unless someone confirms it, and may lack its role, name or
    tenor. Several files are the same series on different dates. A guess that `is_curve` stands for
    a file's Svensson parameters.
    """

    files: tuple[Path, ...]
    column: str
    role: str = ""
    name: str = ""
    tenor: str = ""
    unit: str = ""
    convention: str = ""
    currency: str = ""
    reason: str = ""
    doubt: str = ""
    is_curve: bool = False
    is_monthly: bool = field(default=False, repr=False)

    @property
    def series(self) -> str:
        """Its name in the panel, with capitals for what is not known, as in `cds:ubs:TENOR`."""
        form = pattern(self.role) if self.role else f"ROLE:{'NAME:' * bool(self.name)}TENOR"
        tenor = canonical_tenor(self.tenor, self.role) if self.tenor else "TENOR"
        parts = {"NAME": self.name or "NAME", "TENOR": "{tenor}" if self.is_curve else tenor}
        return ":".join(parts.get(part, part) for part in form.split(":"))

    @property
    def fills(self) -> list[str]:
        if not self.is_curve:
            return [self.series]
        return [replace(self, tenor=tenor, is_curve=False).series for tenor in CURVE_TENORS]

    def doubting(self, doubt: str) -> Self:
        """The first doubt stays."""
        return replace(self, doubt=self.doubt or doubt)

    def because(self, reason: str, **changes: Any) -> Self:
        return replace(self, reason=f"{self.reason} {reason}".strip(), **changes)

    def confirmed(self, answer: str) -> Self:
        """As a user confirms it: by `yes`, or by corrections like `ois bp` or `proxy:credit`."""
        changes = {"unit": self.unit or "percent"}
        for word in answer.lower().replace(",", " ").split():
            changes |= _correction(word)
        if changes.get("role", self.role) != self.role:
            changes.setdefault("convention", "")
        guess = replace(self, doubt="", reason="").because("As you said.", **changes)
        if lacking := [part for part in ("ROLE", "NAME", "TENOR") if part in guess.series]:
            raise InputError(f"'{self.column}' still needs its {' and '.join(lacking).lower()}.")
        return guess

    def __str__(self) -> str:
        place = f"{' and '.join(file.name for file in self.files)}, '{self.column}'"
        if self.doubt:
            return f"{place} is left out. {self.doubt}"
        return f"{place} is {self.series}. {self.reason}"


def _correction(word: str) -> dict[str, str]:
    for key, choices in (("role", ROLES), ("unit", PERCENT_PER), ("convention", CONVENTIONS)):
        if word in choices:
            return {key: word}
    if is_tenor(word):
        return {"tenor": word}
    try:
        series = parse_series(word)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    if series:
        return {"role": series.role, "name": series.name, "tenor": series.tenor}
    if word not in ("y", "yes"):
        raise InputError(f"'{word}' is no role, tenor, unit or convention.")
    return {}
