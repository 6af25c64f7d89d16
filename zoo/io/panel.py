"""The Panel: checked series on a common set of dates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from zoo.io.calendars import Calendar
from zoo.io.markets import market_of
from zoo.io.series import ROLES, Series, parse_series, pattern
from zoo.support.errors import InputError, unknown
from zoo.support.spreadsheets import csv_text

NEARLY_ALL = 0.9
"""Of rival columns, a model takes one with at least this share of the fullest one's values."""


class Doubt(NamedTuple):
    """About the data. A fit's answer gives it, and asks for care."""

    check: str
    text: str
    cure: str


def are_same(a: Any, b: Any) -> Any:
    """Cell by cell, to the precision of a copy in 32 bits. A blank is the same as nothing."""
    return abs(a - b) <= 1e-9 + 2.5e-7 * abs(b)


@dataclass(frozen=True, eq=False)
class Panel:
    """Series in percent a year by date, oldest first, with NaN in missing cells.

    Get one from `zoo.read_panel`, which checks the data. `frame` has a `date` index and canonical
    column names; columns of no known role keep their own names. `notes` say what reading passed
    over or assumed, and `market` is what the files' names speak of, if they agree.
    """

    frame: pd.DataFrame
    source: str = "the data"
    simulated: bool = False
    origins: Mapping[str, str] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    market: str = ""
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Each column's name in its file, where that is another."""
    stated_units: frozenset[str] = field(default=frozenset(), repr=False)
    """The columns whose unit the user has given."""
    without_codes: frozenset[str] = field(default=frozenset(), repr=False)
    """The columns in which the user has said that no number stands for a missing value."""
    doubts: tuple[Doubt, ...] = field(default=(), repr=False)
    chooses_by_name: bool = field(default=False, repr=False)
    """In fits of formats 1 and 2, a model chose among rival columns whatever their coverage."""

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.frame.index)

    @property
    def calendar(self) -> Calendar:
        return Calendar.of(self.dates)

    def doubting(self, doubt: Doubt) -> Self:
        doubts = tuple(dict.fromkeys((*self.doubts, doubt)))
        return replace(self, doubts=doubts, notes=(*self.notes, f"{doubt.text} {doubt.cure}"))

    def well_covered[K](self, rivals: Mapping[K, list[str]], share: float = NEARLY_ALL) -> list[K]:
        """The keys whose columns hold nearly as many values as any other key's."""
        counts = {key: self.frame[columns].count().sum() for key, columns in rivals.items()}
        least = 0 if self.chooses_by_name else share * max(counts.values(), default=0)
        return [key for key, count in counts.items() if count >= least]

    def series(self, role: str) -> list[Series]:
        """The series of one role that hold any value, by name and then by tenor."""
        filled = self.frame.columns[pd.notna(self.frame.to_numpy()).any(axis=0)].tolist()
        own = (parse_series(name) for name in filled if role in name.lower())
        found = [s for s in own if s is not None and s.role == role]
        return sorted(found, key=lambda s: (s.name, s.years if s.tenor else 0))

    def require(self, role: str, purpose: str) -> list[Series]:
        """`series`, or an error that says what is missing and what it is needed for."""
        if role not in ROLES:
            raise unknown("role", role, ROLES)
        if found := self.series(role):
            return found
        shown = ", ".join(self.frame.columns[:6]) + (", ..." if self.frame.shape[1] > 6 else "")
        raise InputError(
            f"{self.source}: no '{role}' column holds any value, and the model needs {purpose}. "
            f"Add or rename columns as {pattern(role)}. The columns found are: {shown}."
        )

    def values(self, series: list[Series]) -> NDArray[np.float64]:
        """The cells of these series, of shape (date, series)."""
        return self.frame[[str(s) for s in series]].to_numpy(copy=True)

    def steps(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The distinct gaps between dates, in days, and for each date which one leads to it."""
        days = np.diff(self.dates.to_numpy()) / np.timedelta64(1, "D")
        if not len(days):
            raise InputError(f"{self.source}: there is only one date. A model needs at least two.")
        distinct, index = np.unique(days, return_inverse=True)
        return distinct, np.r_[index[0], index]

    def header(self, column: str) -> str:
        """A column as its file names it, for messages."""
        own = self.headers.get(column, column)
        return f"'{column}'" if own == column else f"'{own}' ({column})"

    def place(self, column: str) -> str:
        """Where a column came from, for messages."""
        return f"{self.origins.get(column, self.source)}, column {self.header(column)}"

    def to_csv(self) -> str:
        """The text of a canonical CSV file."""
        return "".join(csv_lines(self))

    def to_xarray(self) -> xr.DataArray:
        coords = {"date": self.dates, "series": np.array(self.frame.columns, dtype=str)}
        return xr.DataArray(self.frame.to_numpy(), coords, name="panel")

    def __repr__(self) -> str:
        label = "Simulated panel" if self.simulated else "Panel"
        first, last = self.dates[[0, -1]].strftime("%Y-%m-%d")
        dates, series = self.frame.shape
        return f"<{label} from {self.source}: {series} series, {dates} dates, {first} to {last}>"


def csv_lines(panel: Panel) -> Iterator[str]:
    """As pandas writes them, but several times as fast, and with one line in memory."""
    yield csv_text(pd.DataFrame(columns=["date", *panel.frame.columns]))
    days = panel.dates.strftime("%Y-%m-%d")
    for day, row in zip(days, panel.frame.to_numpy(float), strict=True):
        yield ",".join([day, *map(repr, row.tolist())]).replace("nan", "") + "\n"


def join(panels: list[Panel]) -> Panel:
    """On the union of their dates. A cell that is given twice must have one value."""
    if len(panels) == 1:
        return panels[0]
    dates = pd.DatetimeIndex(np.unique(np.concatenate([p.dates for p in panels])), name="date")
    columns: dict[str, NDArray[np.float64]] = {}
    origins: dict[str, list[str]] = {}
    for panel in panels:
        for name, new in zip(
            panel.frame.columns, panel.frame.reindex(dates).to_numpy().T, strict=True
        ):
            old = columns.get(name, new)
            if len(clashes := np.flatnonzero(np.isfinite(old + new) & ~are_same(old, new))):
                i = clashes[0]
                raise InputError(
                    f"{panel.place(name)}: {new[i]:g} on {dates[i]:%Y-%m-%d}, but "
                    f"{' and '.join(origins[name])} has {old[i]:g}. "
                    "Keep that value in one source only."
                )
            columns[name] = np.where(np.isnan(old), new, old)
            origins.setdefault(name, []).append(panel.origins.get(name, panel.source))
    return Panel(
        pd.DataFrame(columns, dates.as_unit("us")),
        ", ".join(panel.source for panel in panels),
        any(panel.simulated for panel in panels),
        {name: " and ".join(sources) for name, sources in origins.items()},
        tuple(dict.fromkeys(note for panel in panels for note in panel.notes)),
        market_of(panel.market for panel in panels),
        {name: own for panel in panels for name, own in panel.headers.items()},
        frozenset().union(*(panel.stated_units for panel in panels)),
        frozenset().union(*(panel.without_codes for panel in panels)),
    )
