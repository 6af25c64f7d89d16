"""Draft a study file from data files. What is not recognised is commented out."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from zoo.io.identifiers import recognise
from zoo.io.panel import Panel
from zoo.io.readers.hints import Hints
from zoo.io.readers.read_file import read_file
from zoo.io.readers.words import is_generic
from zoo.io.series import has_role, split_tenor
from zoo.io.study.study_file import FORMAT_VERSION, SVENSSON

_CURVE_TENORS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y"]
_UNKNOWN = "Not recognised. To use it, remove the # marks, and fill in its role and unit."


def draft(files: Sequence[Path], folder: Path, hints: Hints, needs: Mapping[str, str]) -> str:
    """For a study file in `folder`. `needs` lists each model's roles, with commas."""
    blocks, taken, spans = [], set[str](), []
    given = {key: value for key, value in asdict(hints).items() if value is not None}
    for file in files:
        panel = read_file(file, hints)
        spans.append(panel.dates.diff().median().days if len(panel.dates) > 1 else 1)
        where = {"file": _path_from(folder, file), **given}
        for comment, entry, roles in _entries(panel, file):
            if again := taken & set(roles):
                comment, roles = f"{comment} An earlier series is already {min(again)}.", []
            taken |= set(roles)
            lines = ["[[series]]", *_lines(where | entry)]
            blocks.append(
                "\n".join([f"# {comment}", *(lines if roles else (f"# {x}" for x in lines))])
            )

    present = taken | {role.split(":")[0] for role in taken}
    present |= {"spread"} if {"interbank", "ois"} <= present else set()
    possible = [model for model, roles in needs.items() if _are_met(roles, present)]
    possible.sort(key=lambda model: -needs[model].count(","))  # first, what uses most of the data
    head = [
        "# A draft: check each role, unit and convention, and then `zoo run` this file.",
        f"format = {FORMAT_VERSION}",
        f"# The roles found suit: {', '.join(possible) or 'no model yet. See `zoo list`'}.",
        *_lines({"models": possible[:1]}),
        "",
        "[sample]",
        *_lines({"frequency": "monthly" if max(spans) > 20 else "weekly", "align": "last"}),
        "# start = 2007-01-01",
        "# end = 2009-12-31",
    ]
    return "\n\n".join(["\n".join(head), *blocks]) + "\n"


def _path_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return file.resolve().as_posix()


def _are_met(needs: str, present: set[str]) -> bool:
    each = re.sub(r" \(.*?\)", "", needs).split(", ")
    return all(present & set(alternatives.split(" or ")) for alternatives in each)


def _lines(table: dict[str, Any]) -> list[str]:
    """These values are written alike in JSON and TOML, and a list stays on one line."""
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]


def _entries(panel: Panel, file: Path) -> Iterator[tuple[str, dict[str, Any], list[str]]]:
    """A comment, the keys of a [[series]] table, and the roles that it fills."""
    names = list(panel.frame.columns)
    if set(SVENSSON) <= {name.lower() for name in names}:
        entry = {"svensson": True, "role": "treasury:{tenor}", "tenors": _CURVE_TENORS}
        comment = 'Svensson parameters. For a Bundesbank curve, add convention = "annual".'
        yield comment, entry, [f"treasury:{t}" for t in _CURVE_TENORS]
        return
    if canonical := list(filter(has_role, names)):
        yield "Columns that are named by their roles.", {}, canonical
    patterns: dict[str, str] = {}
    for name in (name for name in names if not has_role(name)):
        # A download whose only column is VALUE is often named after its series.
        labels = re.split(r"[\W_]+", file.stem) if is_generic(name) else [name]
        if known := next(filter(None, map(recognise, labels)), None):
            convention = {"convention": known.convention} if known.convention else {}
            entry = {"column": name, "role": known.role, "unit": "percent", **convention}
            yield f"{known.meaning[0].upper()}{known.meaning[1:]}.", entry, [known.role]
            continue
        start, tenor = split_tenor(name)
        if not tenor:
            patterns[name] = "ROLE:TENOR"
        elif ":" in start:
            patterns[f"{{name}}:{start.split(':', 1)[1]}{{tenor}}"] = "ROLE:{name}:{tenor}"
        else:
            patterns[f"{start}{{tenor}}"] = "ROLE:{tenor}"
    for column, role in patterns.items():
        yield _UNKNOWN, {"column": column, "role": role, "unit": "percent"}, []
