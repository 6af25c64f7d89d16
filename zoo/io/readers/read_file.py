"""One file of any supported kind and layout as a Panel."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from zoo.io.panel import Panel, join
from zoo.io.readers import dates
from zoo.io.readers.grids import read_grids
from zoo.io.readers.hints import Hints, how_to_give
from zoo.io.readers.layout import NoTableError, find_tables
from zoo.io.readers.table import to_frames
from zoo.io.series import has_role
from zoo.io.simulated import is_labelled
from zoo.support.files import PathLike


def read_file(path: PathLike, hints: Hints) -> Panel:
    grids, tables, sheets, undated = read_grids(path, hints), [], [], []
    for grid in grids:
        try:
            found = find_tables(grid)
        except NoTableError:
            undated.append(grid.sheet)
            if len(undated) == len(grids):
                raise
            continue
        tables += found
        sheets += [grid.sheet] * len(found)
    notes = [note for grid in grids for note in grid.notes]
    if undated:
        notes.append(f"{path}: left out sheets without dates: {', '.join(undated)}.")

    years = set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", Path(path).stem))
    if hints.year is None and len(years) == 1 and dates.lacks_year(tables[0].dates[0]):
        hints = replace(hints, year=int(years.pop()))
        notes.append(
            f"{path}: its dates have no year, so {hints.year} was taken from its name. If that is "
            f"wrong, use {how_to_give('year', str(hints.year))}."
        )
    frames = to_frames(tables, hints, semicolons=grids[0].delimiter == ";")

    # Sheets that share a name and a date hold different series, such as one bank each.
    if len(set(sheets)) > 1:
        cells = Counter((name, day) for f in frames for name in f for day in f.index)
        shared = {name for (name, _), count in cells.items() if count > 1 and not has_role(name)}
        for frame, sheet in zip(frames, sheets, strict=True):
            frame.columns = [f"{sheet}:{name}" if name in shared else name for name in frame]
    whole = join([Panel(f, table.source) for f, table in zip(frames, tables, strict=True)])
    return Panel(whole.frame, str(path), is_labelled(path), notes=tuple(dict.fromkeys(notes)))
