"""Series names: `role:tenor`, `role:name:tenor`, `proxy:name` or `proxy:credit:name`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

_YEARS_PER = {"d": Fraction(1, 365), "w": Fraction(7, 365), "m": Fraction(1, 12), "y": Fraction(1)}
_TENOR = re.compile(
    r"(\d+(?:\.\d+)?)[\s_-]*(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\.?"
)
_TENOR_WORDS = {
    "on": "1d",
    "o/n": "1d",
    "overnight": "1d",
    "sw": "1w",
    "s/w": "1w",
    "spot week": "1w",
}

MONEY_MARKET_ROLES = ("interbank", "ois", "repo", "quote")
"""Quoted ACT/360: simple interest up to a year, and par rates with annual payments beyond."""
RATE_ROLES = ("treasury", "bond", "treasury_par", "swap", *MONEY_MARKET_ROLES)
_NAMED_ROLES = ("bond", "quote", "cds", "edf", "proxy")
ROLES = (*RATE_ROLES, "spread", "cds", "edf", "proxy")
PROXY_FACTORS = ("credit", "liquidity")
"""Each may have several proxies, like `proxy:credit:itraxx`, whose name is `credit:itraxx`."""


def tenor_years(tenor: str) -> float:
    """`3m` as 0.25. Months are twelfths of a year, and days 365ths."""
    return float(_exact_years(tenor))


@cache
def _exact_years(tenor: str) -> Fraction:
    text = " ".join(tenor.lower().split())
    match = _TENOR.fullmatch(_TENOR_WORDS.get(text, text))
    if not match or not float(match[1]):
        raise ValueError(f"'{tenor}' is not a tenor. Write it like 1d, 1w, 3m or 5y")
    return Fraction(match[1]) * _YEARS_PER[match[2][0]]


def main_tenor(tenors: Sequence[str]) -> str:
    """The one that markets quote: nearest to 3 months on a money-market curve, else to 10 years."""
    usual = 0.25 if max(map(tenor_years, tenors)) <= 1 else 10
    return min(tenors, key=lambda tenor: abs(tenor_years(tenor) - usual))


def is_tenor(text: str) -> bool:
    try:
        return bool(_exact_years(text))
    except ValueError:
        return False


def split_tenor(column: str) -> tuple[str, str]:
    """A source's name like `Barclays:libor_3m` as its start and its tenor, which may be empty."""
    for start in (0, *(match.end() for match in re.finditer(r"[:_ ]", column))):
        if is_tenor(column[start:]):
            return column[:start], column[start:]
    return column, ""


def canonical_tenor(tenor: str, role: str) -> str:
    """One spelling per tenor and role: a year is `12m` in the money market and `1y` elsewhere."""
    years = _exact_years(tenor)
    if years == 1 and role in (*MONEY_MARKET_ROLES, "spread"):
        return "12m"
    for unit in "ymwd":
        count = years / _YEARS_PER[unit]
        if count.denominator == 1:
            return f"{count}{unit}"
    return f"{float(years):.10g}y"


def pattern(role: str) -> str:
    """How a column of this role is named, for messages."""
    if role == "proxy":
        return "proxy:NAME"
    return f"{role}:NAME:TENOR" if role in _NAMED_ROLES else f"{role}:TENOR"


@dataclass(frozen=True)
class Series:
    """A parsed column name. `name` or `tenor` is empty where the role has none."""

    role: str
    name: str = ""
    tenor: str = ""

    @property
    def years(self) -> float:
        return tenor_years(self.tenor)

    def __str__(self) -> str:
        return ":".join(part for part in (self.role, self.name, self.tenor) if part)


def has_role(column: str) -> bool:
    role, colon, _ = column.partition(":")
    return bool(colon) and role.strip().lower() in ROLES


def is_rate_column(column: str) -> bool:
    """Whether it is in percent, unlike a proxy or a column of no known role."""
    return has_role(column) and not column.startswith("proxy:")


def named_series(name: str, column: str) -> str:
    """In a long table, bank `a` and column `quote:3m` give quote:a:3m, and `3M` gives a:3M."""
    role, _, tenor = column.partition(":")
    return f"{role}:{name}:{tenor}" if has_role(column) else f"{name}:{column}"


def parse_series(column: str) -> Series | None:
    """None if the name starts with no known role; ValueError if it does but is malformed."""
    role, *parts = (part.strip() for part in column.lower().split(":"))
    if role not in ROLES or not parts:
        return None
    if role == "proxy" and len(parts) == 2 and parts[0] in PROXY_FACTORS and parts[1]:
        return Series(role, name=":".join(parts))
    if len(parts) != pattern(role).count(":") or not all(parts):
        others = ", proxy:credit:NAME or proxy:liquidity:NAME" if role == "proxy" else ""
        raise ValueError(f"a {role} column is named {pattern(role)}{others}. Rename it")
    if role == "proxy":
        return Series(role, name=parts[0])
    return Series(role, parts[0] if len(parts) == 2 else "", canonical_tenor(parts[-1], role))


def matching_columns(pattern: str, names: list[str]) -> dict[str, dict[str, str]]:
    """The columns that a pattern with {name}, {tenor} and * matches, and what those stood for."""
    text = " ".join(pattern.split())
    if exact := [name for name in names if name.lower() == text.lower()]:
        return {name: {} for name in exact}
    expression = re.escape(text).replace(r"\*", ".*")
    for field in ("name", "tenor"):
        expression = expression.replace(rf"\{{{field}\}}", f"(?P<{field}>[^:]+)", 1)
    found = {name: re.fullmatch(expression, name, re.I) for name in names}
    fields = {name: match.groupdict() for name, match in found.items() if match}
    return {name: parts for name, parts in fields.items() if is_tenor(parts.get("tenor", "1y"))}


def tenor_in_words(tenor: str) -> str:
    """`3m` as "3-month"."""
    unit = {"d": "day", "w": "week", "m": "month", "y": "year"}.get(tenor[-1])
    return f"{tenor[:-1]}-{unit}" if unit else "overnight"
