"""Reading text, writing atomically, and finding the files that ship with the package."""

import codecs
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from platformdirs import user_cache_path

from zoo.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

type PathLike = str | os.PathLike[str]

_PACKAGE = Path(__file__).parents[1]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def bundled(folder: str) -> Path:
    """`priors` or `data`: inside an installed package, or beside it in a checkout."""
    installed = _PACKAGE / f"_{folder}"
    return installed if installed.is_dir() else _PACKAGE.parent / folder


def cache_folder() -> Path:
    return Path(os.environ.get("ZOO_CACHE") or user_cache_path("liquidity-zoo"))


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def read_text(path: PathLike) -> str:
    """A file's text, in UTF-8 or in UTF-16 with a byte-order mark."""
    raw = read_bytes(path)
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        if "\0" not in text:
            return text
        line = text.count("\n", 0, text.index("\0")) + 1
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8 text.")


def read_toml(path: PathLike) -> dict[str, Any]:
    text = "\n".join(read_text(path).splitlines())
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return tomllib.loads(text.replace("\xa0", " "))  # as pasted from a web page
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that line.") from None


def check_writable(path: PathLike) -> None:
    """Refuse an output path before the work that it is to hold, creating its folder if need be."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: this is a folder. Give the name of a file to write.")
    if _is_stream(target):
        return
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        probe = _sibling(target)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Use another path."
        ) from None


def _is_stream(target: Path) -> bool:
    """A device or a pipe, which is written to directly and must not be replaced."""
    return target.exists() and not (target.is_file() or target.is_dir())


def _sibling(target: Path) -> Path:
    return target.with_name(f".{uuid4().hex[:12]}.partial{target.suffix}")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A temporary path to write to, which replaces `path` only once it is complete."""
    check_writable(path)
    if _is_stream(Path(path)):
        yield Path(path)
        return
    target = Path(path).resolve()
    partial = _sibling(target)
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as partial:
        # A file's name that is not valid text reaches reports and notes as lone surrogates.
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def csv_text(table: "pd.DataFrame", float_format: str | None = None) -> str:
    """A table as CSV without its index. Text that a spreadsheet would run gets an apostrophe."""
    safe = table.rename(columns=_inert)
    for column in safe.select_dtypes(exclude=["number", "datetime", "bool"]):
        safe[column] = safe[column].map(_inert)
    return safe.to_csv(index=False, lineterminator="\n", float_format=float_format)
