"""What a user can say about a file whose content leaves it open."""

import codecs
from dataclasses import dataclass

from zoo.support.errors import InputError, unknown

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMALS = ("point", "comma")


@dataclass(frozen=True)
class Hints:
    """Each is a flag of the command line, a key of a study's series, and a `read_panel` keyword."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    year: int | None = None

    def __post_init__(self) -> None:
        for name, choices in {"date_order": DATE_ORDERS, "decimal": DECIMALS}.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(name.replace("_", " "), getattr(self, name), choices)
        if self.year is not None and self.year not in range(1700, 2200):
            raise InputError(f"the year is {self.year!r}. Give one like 2008.")
        try:
            codecs.decode(b"", self.encoding or "utf-8").encode()
        except (LookupError, AttributeError):
            raise InputError(f"unknown encoding '{self.encoding}'. Give one like cp1250.") from None


def how_to_give(name: str, value: str) -> str:
    """A hint's spellings, for messages."""
    shown = value if value.isdigit() else f'"{value}"'
    return f"--{name.replace('_', '-')} {value} ({name} = {shown} in a study file or in Python)"
