"""Bayesian decomposition of interbank and swap spreads into credit and liquidity premia.

The names in `__all__` are the public API. So are the few that `docs/api.md` lists for
defining a model. The rest of the submodules is internal, and may change.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from zoo import compile_cache as _compile_cache
from zoo.inference import release as _release  # noqa: F401  (notes the source as it is now)

if TYPE_CHECKING:
    from zoo.api import build, fit, list_models, load, priors, read_panel, simulate
    from zoo.errors import InputError, ZooWarning
    from zoo.io.fetch import fetch
    from zoo.io.panel import Panel
    from zoo.io.proxies import principal_component
    from zoo.models.registry import register
    from zoo.reporting import save_table, write_report
    from zoo.result import Fit
    from zoo.showcase import demo
    from zoo.studies import run
    from zoo.validation import calibrate, compare, cross_validate

_compile_cache.protect()

__version__ = version("liquidity-zoo")
__all__ = [
    "Fit",
    "InputError",
    "Panel",
    "ZooWarning",
    "build",
    "calibrate",
    "compare",
    "cross_validate",
    "demo",
    "fetch",
    "fit",
    "list_models",
    "load",
    "principal_component",
    "priors",
    "read_panel",
    "register",
    "run",
    "save_table",
    "simulate",
    "write_report",
]

# Imported on first use, so that `zoo --help` starts at once.
_HOMES = {
    "Fit": "result",
    "InputError": "errors",
    "Panel": "io.panel",
    "ZooWarning": "errors",
    "calibrate": "validation",
    "compare": "validation",
    "cross_validate": "validation",
    "demo": "showcase",
    "fetch": "io.fetch",
    "run": "studies",
    "save_table": "reporting",
    "write_report": "reporting",
    "register": "models.registry",
    "principal_component": "io.proxies",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'zoo' has no attribute '{name}'")
    return getattr(import_module(f"zoo.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
