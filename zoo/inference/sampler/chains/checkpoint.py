"""Keep a long fit's state between rounds, so that it can go on after being killed."""

import os
import pickle
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil

from zoo.support.errors import InputError, ZooWarning
from zoo.support.files import atomic, cache_folder

WORTH_KEEPING = 10.0
"""Seconds of work."""
_STALE_DAYS = 14


class Checkpoint:
    """`name` returns a checksum of all that the run depends on. Most fits never need it."""

    def __init__(self, name: Callable[[], str]) -> None:
        self._name, self._folder = name, cache_folder() / "unfinished"
        self._kept_at, self._is_used, self._can_write = time.monotonic(), False, True

    @cached_property
    def _path(self) -> Path:
        return self._folder / f"{self._name()}.pickle"

    def load(self) -> Any:
        """The state of a run that has ended unfinished, or None."""
        with suppress(Exception):  # unpickling a damaged file can raise anything
            for file in self._folder.iterdir():
                if time.time() - file.stat().st_mtime > _STALE_DAYS * 86400:
                    file.unlink()
            if any(self._folder.iterdir()):
                owner, state = pickle.loads(self._path.read_bytes())
                if owner == _identity(os.getpid()) or owner != _identity(owner[0]):
                    self._is_used = True
                    return state
        return None

    def keep(self, state: Any) -> None:
        if not self._can_write or time.monotonic() - self._kept_at < WORTH_KEEPING:
            return
        try:
            with atomic(self._path) as partial:
                partial.write_bytes(pickle.dumps((_identity(os.getpid()), state)))
        except (InputError, OSError) as error:
            self._can_write = False
            warnings.warn(
                f"this fit's rounds cannot be stored, so it cannot be resumed ({error}). Set "
                "ZOO_CACHE to a folder that can be written.",
                ZooWarning,
                stacklevel=2,
            )
        self._kept_at, self._is_used = time.monotonic(), True

    def discard(self) -> None:
        if self._is_used:
            with suppress(OSError):
                self._path.unlink()


def _identity(pid: int) -> tuple[int, float | None]:
    """A process's number may be given to another, so its start is part of it."""
    try:
        return pid, psutil.Process(pid).create_time()
    except psutil.Error:
        return pid, None
