"""Keys for compiled code and finished tasks on disk."""

import inspect
import sys
from functools import cache
from hashlib import sha256
from pathlib import Path


@cache
def source_hash(module: str) -> str:
    """Of a module and of the zoo's modules that it uses, however indirectly.

    Numba notices edits to a cached function's own file only, not to what it calls.
    """
    sources, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        sources[name] = inspect.getsource(sys.modules[name])
        for value in vars(sys.modules[name]).values():
            home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
            if str(home).startswith("zoo.") and home not in (*sources, *waiting):
                waiting.append(str(home))
    return sha256(repr(sorted(sources.items())).encode()).hexdigest()


@cache
def package_hash() -> str:
    """Of all the zoo's code. A stored result is reused only by the code that made it."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()
