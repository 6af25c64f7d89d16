"""Hash objects together with the user's code and files that they refer to.

Code is read from memory, since a notebook has no source file and a file may be newer than its
import. A pickle will not do: it names importable code without its content, and its bytes differ
between processes.
"""

import copyreg
import dis
import os
import sys
import sysconfig
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, reduce
from hashlib import file_digest, sha256
from importlib import import_module
from importlib.util import resolve_name
from inspect import isgetsetdescriptor, ismemberdescriptor
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr

from zoo.io.panel import Panel
from zoo.support.release import library_versions

_LARGEST_READ = 2**24
"""Bytes. A larger file is known by its size and time."""
_LOOKS_UP_BY_TEXT = {"eval", "exec", "globals", "__import__"}
_BOOKKEEPING = {"_abc_impl", "__annotations__", "__doc__", "__firstlineno__", "__slotnames__"}
_MADE_IN_PYTHON = 1 << 9  # Py_TPFLAGS_HEAPTYPE


def digest(value: Any, own: Collection[str] = ()) -> str:
    """Equal only for equal values and code. What cannot be examined equals nothing.

    `own` names packages to treat as the user's code even if they are installed.
    """
    try:
        return _Walk(own).of(value)
    except Exception:  # a lock or a connection, say, whose own hooks may raise anything
        return uuid4().hex


def user_sources() -> list[tuple[str, int]]:
    """The files of the user's imported modules, and when each was last changed."""
    found = []
    for module in list(sys.modules.values()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if isinstance(file, str) and not _is_installed(file):
            with suppress(OSError):
                found.append((file, Path(file).stat().st_mtime_ns))
    return found


@cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(
        path.is_relative_to(folder)
        for folder in (sysconfig.get_path("stdlib"), Path(__file__).parents[2])
    )


def _file(path: str | PurePath) -> Any:
    with suppress(OSError, ValueError):
        if (file := Path(path)).is_file():
            if (status := file.stat()).st_size > _LARGEST_READ:
                return status.st_size, status.st_mtime_ns
            with file.open("rb") as opened:
                return file_digest(opened, "sha256").digest()
    return None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class _Walk:
    def __init__(self, own: Collection[str]) -> None:
        self.own = own
        self.seen: dict[int, tuple[Any, str]] = {}  # holds each object, so that no id is reused
        self.versions = cache(library_versions)

    def of(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex):
            return repr(value)
        if id(value) not in self.seen:
            self.seen[id(value)] = value, f"the enclosing {getattr(value, '__qualname__', '')}"
            found = sha256(type(value).__name__.encode())
            for part in self._parts(value):
                found.update(sha256(part if type(part) is bytes else self._of(part)).digest())
            self.seen[id(value)] = value, found.hexdigest()
        return self.seen[id(value)][1]

    def _of(self, value: Any) -> bytes:
        return self.of(value).encode()

    def _parts(self, value: Any) -> Collection[Any]:
        kind = type(value)
        if kind is bytes:
            return [value]
        if kind is str or isinstance(value, PurePath):  # either may name a file that the code reads
            return [ascii(str(value)).encode(), _file(value)]
        if kind in (list, tuple):
            return value
        if kind in (set, frozenset):
            return sorted(map(self._of, value))
        if kind in (dict, MappingProxyType):
            return list(value.items())
        if kind is np.ndarray:
            cells = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, cells]
        match value:
            case Panel():
                return [value.frame]
            case pd.DataFrame():
                return [value.index, value.columns, [c.to_numpy() for _, c in value.items()]]
            case pd.Series():
                return [value.index, value.name, value.to_numpy()]
            case pd.Index():
                return [list(value.names), value.to_numpy()]
            case xr.Variable():
                return [value.dims, value.values, value.attrs]
            case xr.DataArray():
                return [value.variable, dict(value.coords.variables)]
            case xr.Dataset():
                return [dict(value.variables), value.attrs]
            case ModuleType():
                return self._module(value)
            case type():
                return self._class(value)
            case FunctionType():
                return self._function(value)
            case CodeType():  # without its file and lines, which differ from cell to cell
                names = value.co_names, value.co_varnames, value.co_freevars
                return [value.co_code, value.co_exceptiontable, value.co_consts, names]
            case MethodType():
                return [value.__func__, value.__self__]
            case property():
                return [value.fget, value.fset]
            case cached_property():
                return [value.func]
        return self._object(value)

    def _is_library(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        if module is None or name == "__main__" or str(name).partition(".")[0] in self.own:
            return False
        file = vars(module).get("__file__")
        return _is_installed(file) if file else name in sys.builtin_module_names

    def _module(self, module: ModuleType) -> list[Any]:
        name, file = module.__name__, vars(module).get("__file__")
        package = name.partition(".")[0]
        if package == "zoo":
            return [name.encode()]
        if self._is_library(name):
            return [name.encode(), self.versions(package), file and _file(file)]
        members = {key: value for key, value in vars(module).items() if not key.startswith("__")}
        return [name.encode(), sorted(members.items()), file and _file(file)]

    def _class(self, kind: type) -> list[Any]:
        if not kind.__flags__ & _MADE_IN_PYTHON:
            return [repr(kind).encode()]
        if self._is_library(kind.__module__):
            home = sys.modules[kind.__module__]
            with suppress(AttributeError):  # a class may claim any module
                if reduce(getattr, kind.__qualname__.split("."), home) is kind:
                    return [home, kind.__qualname__.encode()]
        members = {
            key: value
            for key, value in vars(kind).items()
            if not (key in _BOOKKEEPING or isgetsetdescriptor(value) or ismemberdescriptor(value))
        }
        return [kind.__qualname__.encode(), kind.__bases__, sorted(members.items())]

    def _function(self, function: FunctionType) -> list[Any]:
        scope, code = function.__globals__, function.__code__
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        parts = [code, enclosed, function.__defaults__, function.__kwdefaults__]
        home = sys.modules.get(scope.get("__name__", ""))
        if home and vars(home) is scope and self._is_library(home.__name__):
            return [home, code.co_qualname.encode(), parts if "<" in code.co_qualname else None]
        parts += [vars(function), [list(self._used(inner, scope)) for inner in _nested(code)]]
        if file := scope.get("__file__"):
            texts = [c for inner in _nested(code) for c in inner.co_consts if isinstance(c, str)]
            parts.append([_file(Path(file).parent / text) for text in texts])
            if scope.get("__name__") != "__main__":
                parts.append(_file(file))  # which is what a worker imports
        return parts

    def _used(self, code: CodeType, scope: Mapping[str, Any]) -> Iterator[Any]:
        """The globals that this code reads, and the modules that it imports."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        if "import_module" in code.co_names:
            raise LookupError("what it imports is known only when it runs")
        for i, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                if step.argval in _LOOKS_UP_BY_TEXT:
                    raise LookupError("what it uses is known only when it runs")
                yield scope.get(step.argval)
            elif step.opname == "IMPORT_NAME":
                level, members = steps[i - 2].argval, steps[i - 1].argval
                name = resolve_name("." * level + step.argval, scope.get("__package__"))
                with suppress(ImportError):
                    yield __import__(name, fromlist=members or ())  # for `import a.b`, this is a
                    yield import_module(name)

    def _object(self, value: Any) -> list[Any]:
        kind = type(value)
        if value is os.environ:  # too much of it changes, and the graph shows what was read
            return []
        if self._is_library(kind.__module__) and hasattr(value, "__wrapped__"):
            return [kind, value.__wrapped__]  # cached, compiled, static and class methods
        reducer = copyreg.dispatch_table.get(kind)
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return [kind, sys.modules.get(getattr(value, "__module__", "")), recipe.encode()]
        return [kind, *(list(part) if isinstance(part, Iterator) else part for part in recipe)]
