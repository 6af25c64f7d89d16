"""Keep a compile cache that is unwritable or damaged from stopping a fit."""

import atexit
import configparser
import os
import shlex
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from zoo.support.errors import ZooWarning

_CURE = "To keep it, set PYTENSOR_FLAGS=base_compiledir=FOLDER to a folder with free space."
_warned: set[str] = set()


class _BeforePyTensor:
    """An import finder that finds nothing. PyTensor needs its folder as it is imported, by any of
    many modules, and commands that never import it should neither probe the disk nor warn."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name == "pytensor":
            _prepare()


def protect() -> None:
    if "pytensor" in sys.modules:
        _prepare()
    else:
        sys.meta_path.insert(0, _BeforePyTensor())


@cache
def _prepare() -> None:
    _guard_numba()
    if "pytensor" not in sys.modules:
        _choose_folder()


def _warn_once(kind: str, message: str) -> None:
    if kind not in _warned:
        _warned.add(kind)
        warnings.warn(message, ZooWarning, stacklevel=2)


def _unwritable(cause: object) -> None:
    _warn_once(
        "write",
        f"compiled code cannot be cached ({cause}), so the next run compiles again. {_CURE}",
    )


def _settings() -> dict[str, str]:
    """PyTensor's own, which cannot be asked of it before it is imported."""
    files = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    known = {name: os.environ.get(name, "") for name in ("LSCRATCH", "TMPDIR", "TEMP", "TMP")}
    known |= {"USER": os.environ.get("USER", Path.home().name), "PID": str(os.getpid())}
    parser, found = configparser.ConfigParser(known), {}
    with suppress(configparser.Error):
        parser.read([Path(file).expanduser() for file in files], "utf-8")
        for key in ("base_compiledir", "compiledir"):
            found[key] = parser.get("global", key, fallback="")
    flags = shlex.shlex(os.environ.get("PYTENSOR_FLAGS", ""), posix=True)
    flags.whitespace, flags.whitespace_split = ",", True
    return found | dict(flag.strip().partition("=")[::2] for flag in flags)


def _temporary_folder() -> Path:
    """Private to this run, since code is loaded from it."""
    folder = tempfile.mkdtemp(prefix="zoo-compiled-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _probe(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as inside:
        Path(inside, "probe").write_bytes(b"0")


def _choose_folder() -> None:
    try:
        home = Path.home()
    except RuntimeError as error:  # a container's user may have none, and PyTensor asks for it
        home = _temporary_folder()
        os.environ["USERPROFILE" if os.name == "nt" else "HOME"] = str(home)
        _unwritable(error)
    given, local = _settings(), os.name == "nt" and os.environ.get("LOCALAPPDATA")
    usual = Path(local, "PyTensor") if local else home / ".pytensor"
    base = Path(given.get("base_compiledir") or usual).expanduser()
    try:
        (base / "numba").mkdir(parents=True, exist_ok=True)
        if own := given.get("compiledir"):
            _probe(Path(own).expanduser())
        else:
            _probe(base)
            for folder in base.glob("compiledir_*"):
                if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
                    raise PermissionError(f"no access to {folder}")
    except OSError as error:
        spare = _temporary_folder()
        moved = {"compiledir": spare / "compiledir"}
        # A cache that can still be read is worth keeping, and a failed write to it is survived.
        if not os.access(base / "numba", os.R_OK | os.X_OK) or not (base / "numba").is_dir():
            moved["base_compiledir"] = spare
            _unwritable(f"{base}: {error.strerror}")
        flags = [f"{key}={shlex.quote(str(path))}" for key, path in moved.items()]
        # Worker processes inherit this.
        os.environ["PYTENSOR_FLAGS"] = ",".join([os.environ.get("PYTENSOR_FLAGS", ""), *flags])


def _guard_numba() -> None:
    """Numba lets every fault of its cache through, and has no setting for that."""
    from numba.core.caching import Cache
    from numba.core.dispatcher import Dispatcher

    def damaged(stored: Any, error: Exception) -> None:
        _forget(stored)
        _warn_once(
            "read",
            f"cached code in {stored.cache_path} cannot be read ({error}). Compiling it again.",
        )

    def unsaved(stored: Any, error: Exception) -> None:
        _forget(stored)
        _unwritable(f"{stored.cache_path}: {getattr(error, 'strerror', None) or error}")

    _survive(Cache, "load_overload", damaged)
    _survive(Cache, "save_overload", unsaved)
    _survive(Dispatcher, "enable_caching", lambda _, error: _unwritable(error))


def _forget(stored: Any) -> None:
    """A damaged index blocks every later save, and one without its data may name older data."""
    with suppress(OSError):
        Path(stored._cache_file._index_path).unlink()


def _survive(owner: type, name: str, instead: Callable[[Any, Exception], None]) -> None:
    method = getattr(owner, name)

    def guarded(self: Any, *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except Exception as error:  # unpickling a damaged file can raise anything
            return instead(self, error)

    setattr(owner, name, guarded)
