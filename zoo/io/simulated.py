"""The label that marks a CSV file as simulated, kept beside it so that the CSV stays canonical."""

import json
from hashlib import sha256
from pathlib import Path
from typing import Any

from zoo.io.panel import Panel
from zoo.support.errors import InputError
from zoo.support.files import PathLike, read_text, write_text


def label_path(path: PathLike) -> Path:
    return Path(path).with_suffix(".simulated.json")


def _digest(text: str) -> str:
    return sha256("\n".join(text.splitlines()).encode()).hexdigest()


def write_panel(path: PathLike, panel: Panel, **details: Any) -> None:
    """Write the canonical CSV, and beside a simulated one its label, with these details."""
    write_text(path, text := panel.to_csv())
    if panel.simulated:
        label = {"simulated": True, **details, "sha256": _digest(text)}
        write_text(label_path(path), json.dumps(label, indent=1) + "\n")


def is_labelled(path: PathLike) -> bool:
    """Whether a label belongs to this very content, and not to a file since overwritten."""
    label = label_path(path)
    try:
        return label.is_file() and _digest(read_text(path)) in read_text(label)
    except InputError:
        return False  # a workbook, say, that shares its name with a labelled CSV file
