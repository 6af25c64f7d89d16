"""Join further data to a fit's panel, and say how two vintages of a panel differ."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.io.panel import Panel
from zoo.io.series import has_role
from zoo.io.units import check_units
from zoo.models.base import Model
from zoo.monitoring.continuity import check_same_units
from zoo.support.errors import InputError

_SAME = 1e-9
_UPDATED = ", last updated from "
_SHOWN = 6


def listed(names: Iterable[object]) -> str:
    names = [str(name) for name in names]
    rest = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _span(dates: pd.Index) -> str:
    days = pd.DatetimeIndex(dates).strftime("%Y-%m-%d")
    return days[0] if len(days) == 1 else f"{days[0]} to {days[-1]}"


def _original(panel: Panel) -> str:
    return panel.source.partition(_UPDATED)[0]


def _check_columns(old: Panel, given: Panel) -> None:
    if not any(map(has_role, given.frame.columns)):
        study = _original(old)
        cure = (
            f"The fit came from the study {study}: save the downloads where that reads them, and "
            "give the study in place of the files."
            if study.lower().endswith(".toml")
            else "Name them alike, or give a study file that does (`zoo init`)."
        )
        raise InputError(
            f"{given.source}: its columns ({listed(given.frame.columns)}) are none of the fit's "
            f"({listed(old.frame.columns)}). {cure}"
        )


def _check_calendar(old: Panel, dates: pd.Index, source: str) -> None:
    """Daily values among weekly means, or Thursdays among Fridays, are hardly ever meant."""
    before, after = (np.diff(d.to_numpy()) / np.timedelta64(1, "D") for d in (old.dates, dates))
    usual = np.median(before)
    if (after < usual / 2).sum() > (before < usual / 2).sum() + 1:
        raise InputError(
            f"{source}: its dates are not on the fit's calendar. The fit has one every {usual:g} "
            f"days, up to {old.dates[-1]:%A %Y-%m-%d}, and these would leave steps of "
            f"{after.min():g}. Give dates like the fit's, as a study file makes them, or else give "
            "all the data with --replace."
        )


def merged(old: Panel, given: Panel, replace: bool) -> Panel:
    """The old panel, with every value that `given` has. With `replace`, only those."""
    _check_columns(old, given)
    frame, notes, source = given.frame, list(given.notes), given.source
    if not replace:
        filled = frame.dropna(how="all")
        dates = old.dates.union(filled.index).rename("date")
        _check_calendar(old, dates, source)
        columns = old.frame.columns.union(frame.columns, sort=False)
        new, kept = (f.reindex(index=dates, columns=columns) for f in (filled, old.frame))
        frame = kept.where(new.isna() | (abs(new - kept) <= _SAME), new)
        blank = (given.frame.isna() & old.frame.reindex_like(given.frame).notna()).sum()
        if blank.any():
            notes.append(
                f"Kept {counted(blank.sum(), 'value')} of {listed(blank.index[blank > 0])} that "
                f"the earlier fit has, and that {source} leaves blank. To drop them, give all the "
                "data with --replace."
            )
        if (kept.notna() & new.isna()).any(axis=None):
            source = f"{_original(old)}{_UPDATED}{source}"
    simulated = given.simulated or (old.simulated and not replace)
    if old.simulated and not simulated:  # a copy of simulated data may have lost its label
        simulated = bool((abs(frame.reindex_like(old.frame) - old.frame) <= _SAME).any(axis=None))
    return Panel(frame, source, simulated, given.origins, tuple(notes))


def _had_usual_units(old: Panel, used: list[str]) -> bool:
    """If not, its maker vouched for the units, and need not do so again every week."""
    with suppress(InputError):
        check_units(old, used)
        return True
    return False


class Changes(NamedTuple):
    """Between two vintages. Each frame is on the dates of both, and the columns that are used."""

    old: pd.DataFrame
    new: pd.DataFrame
    last: pd.Timestamp  # of the old vintage

    @classmethod
    def between(cls, old: Panel, new: Panel, used: Iterable[str]) -> "Changes":
        dates, columns = old.dates.union(new.dates), list(dict.fromkeys(used))
        before, after = (p.frame.reindex(index=dates, columns=columns) for p in (old, new))
        return cls(before, after, old.dates[-1])

    @property
    def added(self) -> pd.DataFrame:
        return self.old.isna() & self.new.notna()

    @property
    def revised(self) -> pd.DataFrame:
        return abs(self.new - self.old) > _SAME

    @property
    def dropped(self) -> pd.DataFrame:
        return self.old.notna() & self.new.isna()

    def sentences(self) -> list[str]:
        """None if nothing changed."""
        found, is_later = [], self.old.index > self.last

        def values(cells: pd.DataFrame) -> str:
            names, dates = cells.columns[cells.any()], cells.index[cells.any(axis=1)]
            return f"{counted(cells.sum().sum(), 'value')} of {listed(names)}, {_span(dates)}"

        if (later := self.added[is_later]).any(axis=None):
            dates = later.index[later.any(axis=1)]
            found.append(
                f"Added {counted(len(dates), 'date')}, {_span(dates)}, with "
                f"{counted(later.sum().sum(), 'value')}."
            )
            recent = self.old[~is_later].iloc[-len(dates) - 1 :].notna().any()
            if len(silent := later.columns[recent & ~later.any()]):
                found.append(f"There is no new value of {listed(silent)}.")
        if len(series := self.new.columns[self.new.notna().any() & self.old.isna().all()]):
            found.append(f"Added the series {listed(series)}.")
        if (late := self.added[~is_later].drop(columns=series)).any(axis=None):
            found.append(f"Filled in {values(late)}.")
        if self.revised.any(axis=None):
            day, name = abs(self.new - self.old).stack().idxmax()
            found.append(
                f"Revised {values(self.revised)}. The largest revision takes {name} on "
                f"{day:%Y-%m-%d} from {self.old.at[day, name]:.6g} to {self.new.at[day, name]:.6g}."
            )
        if self.dropped.any(axis=None):
            found.append(f"Dropped {values(self.dropped)}.")
        return found


def updated_model(old: Model, given: Panel, replace: bool, trust_units: bool) -> Model:
    """The same model on the merged panel, once the new data have passed every check."""
    panel = merged(old.panel, given, replace)
    if not trust_units:
        check_same_units(old.panel.frame[list(dict.fromkeys(old.used))], given)
    model = type(old)(panel, old.options)
    if not trust_units and _had_usual_units(old.panel, old.used):
        check_units(panel, model.used)
    if not Changes.between(old.panel, panel, [*old.used, *model.used]).sentences():
        is_study = given.source.lower().endswith(".toml")
        cure = "Check its files, and the `end` of its [sample]." if is_study else "Check the file."
        cure = " ".join([*panel.notes[len(given.notes) :], cure])
        raise InputError(
            f"{given.source}: it has no new or revised value of a series that the fit uses "
            f"({listed(dict.fromkeys(old.used))}). It ends on {given.dates[-1]:%Y-%m-%d}, and the "
            f"fit on {old.panel.dates[-1]:%Y-%m-%d}. {cure}"
        )
    model.note_on_panel()
    return model
