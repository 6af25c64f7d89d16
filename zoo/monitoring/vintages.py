"""Join further data to a fit's panel, and say how two vintages of a panel differ."""

import dataclasses
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from zoo.io.calendars import check_further_dates
from zoo.io.panel import Doubt, Panel, are_same
from zoo.io.series import has_role
from zoo.io.tails import STALE
from zoo.io.units import check_units
from zoo.models.base import Model, changed, on_panel
from zoo.models.gate import admitted
from zoo.monitoring.continuity import check_same_units
from zoo.summaries.split import usual_tenor
from zoo.support.errors import InputError

NO_NEW_READING = "incomplete update"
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


def merged(old: Panel, given: Panel, replace: bool) -> Panel:
    """The old panel, with every value that `given` has. With `replace`, only those."""
    _check_columns(old, given)
    frame, notes, source = given.frame, list(given.notes), given.source
    if replace:
        kept = old.frame.reindex_like(frame)
        frame = frame.mask(are_same(frame, kept), kept)
    else:
        filled = frame.dropna(how="all")
        dates = old.dates.union(filled.index).rename("date")
        columns = old.frame.columns.union(frame.columns, sort=False)
        new, kept = (f.reindex(index=dates, columns=columns) for f in (filled, old.frame))
        frame = kept.where(new.isna() | are_same(new, kept), new)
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
        simulated = bool(are_same(frame.reindex_like(old.frame), old.frame).any(axis=None))
    return dataclasses.replace(
        given,
        frame=frame,
        source=source,
        simulated=simulated,
        notes=tuple(notes),
        market=given.market or old.market,
        doubts=(),
    )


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
        return (self.new + self.old).notna() & ~are_same(self.new, self.old)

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


def _on_missing_reading(old: Model, model: Model) -> Doubt | None:
    """If the last of the new dates has no split, the answer's latest value is an earlier one."""
    total, last = model.total.where(model.identified()), model.panel.frame.last_valid_index()
    if last is None or last <= old.panel.dates[-1] or not total.count():
        return None
    tenor = usual_tenor(total)
    if (latest := total.sel(tenor=tenor).dropna("date").indexes["date"][-1]) >= last:
        return None
    blank = [
        name for name in dict.fromkeys(model.used) if pd.isna(model.panel.frame.at[last, name])
    ]
    lacking = [name for name in blank if name.endswith(f":{tenor}")] or blank
    why = f", which lacks {listed(map(model.panel.header, lacking))}" if lacking else ""
    text = (
        f"There is no {tenor} reading for {last:%Y-%m-%d}{why}. The latest value is that of "
        f"{latest:%Y-%m-%d}."
    )
    return Doubt(NO_NEW_READING, text, "Add what is missing, and update again.")


def updated_model(old: Model, given: Panel, replace: bool, trust_units: bool) -> Model:
    """The same model on the merged panel, once that has passed the gate."""
    panel, used = merged(old.panel, given, replace), list(dict.fromkeys(old.used))
    if not replace:
        fitted = [name for name in used if name not in old.only_for_outputs]
        further = panel.frame[fitted].dropna(how="all").index.difference(old.panel.dates)
        dates = pd.DatetimeIndex(further)
        check_further_dates(old.panel.calendar, old.panel.dates, dates, given.source)
    if not trust_units:
        check_same_units(old.panel.frame[used], given)
    if not trust_units and not _had_usual_units(old.panel, used):
        check_units(panel, [name for name in panel.frame if name not in old.panel.frame])
        trust_units = True
    model = admitted(on_panel(old, panel), trust_units, old.panel)
    if not Changes.between(old.panel, model.panel, [*used, *model.used]).sentences():
        is_study = given.source.lower().endswith(".toml")
        cure = "Check its files, and the `end` of its [sample]." if is_study else "Check the file."
        stale = [doubt.text for doubt in model.panel.doubts if doubt.check == STALE]
        cure = " ".join([*panel.notes[len(given.notes) :], *stale, cure])
        raise InputError(
            f"{given.source}: it has no new or revised value of a series that the fit uses "
            f"({listed(used)}). It ends on {given.dates[-1]:%Y-%m-%d}, and the "
            f"fit on {old.panel.dates[-1]:%Y-%m-%d}. {cure}"
        )
    if doubt := _on_missing_reading(old, model):
        doubted = dataclasses.replace(model.panel, doubts=(doubt, *model.panel.doubts))
        return changed(model, panel=doubted, notes=[doubt.text, *model.notes])
    return model
