"""Write guesses as the [[series]] tables of a study file. Doubtful ones are commented out."""

import json
import os
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from zoo.io.guessing.guess import CURVE_TENORS, Guess
from zoo.io.readers.hints import Hints
from zoo.io.series import has_role, is_tenor, matching_columns, pattern, tenor_years

type Entry = dict[str, Any]

_TENOR_TEXT = re.compile(r"\d[\d.]*[ _-]?[a-z]+|(?<![a-z])(?:on|o/n|sw|spot week)$", re.I)


def alike(guesses: Sequence[Guess]) -> list[list[Guess]]:
    """In groups that differ only in column, bank and tenor."""
    groups = defaultdict[Guess, list[Guess]](list)
    for guess in guesses:
        groups[replace(guess, column="", name="", tenor="")].append(guess)
    return list(groups.values())


def series_tables(guesses: Sequence[Guess], folder: Path, hints: Hints) -> str:
    """For a study file in `folder`. The clear guesses come first."""
    given = {key: value for key, value in asdict(hints).items() if value is not None}
    columns = defaultdict[Path, list[str]](list)
    for guess in guesses:
        for file in guess.files:
            columns[file].append(guess.column)
    blocks = []
    for group in sorted(alike(guesses), key=lambda group: bool(group[0].doubt)):
        first = group[0]
        files = [path_from(folder, file) for file in first.files]
        present = list(dict.fromkeys(name for file in first.files for name in columns[file]))
        where = {"file": files if files[1:] else files[0], **given}
        measure = {"unit": first.unit, "convention": first.convention}
        tables = []
        for entry in _entries(group, present):
            lines = toml_lines(where | entry | {k: v for k, v in measure.items() if v})
            mark = "# " if first.doubt else ""
            tables.append("\n".join(mark + line for line in ["[[series]]", *lines]))
        said = f"Left out. {first.doubt}" if first.doubt else first.reason
        blocks.append(f"{comment(said)}\n" + "\n\n".join(tables))
    return "\n\n".join(blocks) + "\n"


def comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, 100, initial_indent="# ", subsequent_indent="# ")


def toml_lines(table: dict[str, Any]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in table.items()]


def _toml(value: Any) -> str:
    """On one line, so that it can be commented out. Other values are written alike in JSON."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def path_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return file.resolve().as_posix()


def _entries(group: list[Guess], columns: list[str]) -> Iterator[Entry]:
    """One for each pattern that picks exactly its columns, and else one for each column."""
    if group[0].is_curve:
        yield {"svensson": True, "role": group[0].series, "tenors": CURVE_TENORS}
        return
    if [g.column for g in group if g.column == g.series] == list(filter(has_role, columns)) != []:
        yield {}
        group = [guess for guess in group if guess.column != guess.series]
    by_pattern = defaultdict[str, list[Guess]](list)
    for guess in group:
        by_pattern[_pattern(guess)].append(guess)
    for form, own in by_pattern.items():
        if len(own) > 1 and (entry := _entry_for(form, own, columns)):
            yield entry
        else:
            yield from ({"column": guess.column, "role": guess.series} for guess in own)


def _pattern(guess: Guess) -> str:
    key, colon, rest = guess.column.rpartition(":")
    texts = [text for text in _TENOR_TEXT.findall(rest) if guess.tenor and is_tenor(text)]
    if len(texts) == 1 and tenor_years(texts[0]) == tenor_years(guess.tenor):
        rest = "{tenor}".join(rest.rsplit(texts[0], 1))
    return ("{name}" if key and guess.name else key) + colon + rest


def _entry_for(form: str, group: list[Guess], columns: list[str]) -> Entry | None:
    found, first = matching_columns(form, columns), group[0]
    if any(guess.column not in found for guess in group):
        return None
    parts = [found[guess.column] for guess in group]
    names = {own["name"]: g.name for own, g in zip(parts, group, strict=True) if "name" in own}
    tenors = {tenor_years(own["tenor"]): own["tenor"] for own in parts if "tenor" in own}

    def is_picked(own: dict[str, str]) -> bool:
        is_named = "name" not in own or own["name"] in names
        return is_named and ("tenor" not in own or tenor_years(own["tenor"]) in tenors)

    fixed = {(g.name * (not names), g.tenor * (not tenors)) for g in group}
    has_place = not names or "NAME" in (pattern(first.role) if first.role else "NAME")
    if sum(map(is_picked, found.values())) != len(group) or len(fixed) > 1 or not has_place:
        return None
    role = replace(first, name="{name}" if names else first.name, is_curve=bool(tenors)).series
    entry: Entry = {"column": form, "role": role}
    is_renamed = any(name.lower().replace(" ", "_") != own for name, own in names.items())
    if is_renamed or any(own.get("name") not in (None, *names) for own in found.values()):
        entry["names"] = names if is_renamed else list(names)
    if any("tenor" in own and tenor_years(own["tenor"]) not in tenors for own in found.values()):
        entry["tenors"] = list(tenors.values())
    return entry
