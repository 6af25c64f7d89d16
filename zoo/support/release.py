"""Name the zoo's code, bundled files and libraries. A result is reused only by what made it."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from uuid import uuid4

from zoo.support.files import bundled

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = (
    "arviz",
    "arviz_base",
    "arviz_stats",
    "llvmlite",
    "numba",
    "numpy",
    "nutpie",
    "pandas",
    "pymc",
    "pytensor",
    "scipy",
    "xarray",
)


def _contents(folder: Path, pattern: str) -> str:
    found = sha256()
    for file in sorted(folder.rglob(pattern)):
        with suppress(OSError):  # a folder, or an editor's lock
            found.update(sha256(file.read_bytes()).digest())
            found.update(ascii(file.relative_to(folder).as_posix()).encode())
    return found.hexdigest()


_SOURCE_AT_IMPORT, _THIS_PROCESS = _contents(_PACKAGE, "*.py"), uuid4().hex


def library_versions(name: str) -> Iterable[str]:
    """The installed one, and the loaded one too if the library was upgraded since its import."""
    found = {str(getattr(sys.modules.get(name), "__version__", ""))}
    with suppress(PackageNotFoundError):
        found.add(version(name))
    return sorted(found - {""})


def release_hash() -> str:
    source = _contents(_PACKAGE, "*.py")
    parts = [
        source,
        # After an edit, this process runs a mix of old and new code that no other can share.
        source == _SOURCE_AT_IMPORT or _THIS_PROCESS,
        [_contents(bundled(folder), "*") for folder in ("priors", "data")],
        [library_versions(name) for name in _LIBRARIES],
        sys.version_info[:2],
    ]
    return sha256(repr(parts).encode()).hexdigest()
