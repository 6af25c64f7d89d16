"""One column's guessed meaning."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from zoo.io.series import canonical_tenor, pattern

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
    market: str = ""
    issuer: str = ""
    reason: str = ""
    doubt: str = ""
    is_curve: bool = False
    is_monthly: bool = field(default=False, repr=False)
    is_settled: bool = field(default=False, repr=False)
    """Whether the user has said what it is."""
    median: float = field(default=0.0, repr=False, compare=False)

    @property
    def series(self) -> str:
        """Its name in the panel, with capitals for what is not known, as in `cds:ubs:TENOR`."""
        without_role = "ROLE:NAME:TENOR" if self.name else "ROLE:TENOR"
        form = pattern(self.role) if self.role else without_role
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

    def __str__(self) -> str:
        place = f"{' and '.join(file.name for file in self.files)}, '{self.column}'"
        if self.doubt:
            return f"{place} is left out. {self.doubt}"
        return f"{place} is {self.series}. {self.reason}"
