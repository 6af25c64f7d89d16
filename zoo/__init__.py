"""Bayesian decomposition of interbank and swap spreads into credit and liquidity premia.

The names in `__all__` are the public API. So are the few that `docs/api.md` lists for
defining a model. The rest of the submodules is internal, and may change.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from zoo.support import compile_cache as _compile_cache
from zoo.support import release as _release  # noqa: F401  (notes the source as it is now)

if TYPE_CHECKING:
    from zoo.api.analysis import analyse
    from zoo.api.band_tests import check_halves, check_hold_out
    from zoo.api.export import save_table, write_report
    from zoo.api.modelling import (
        build,
        fit,
        from_trace,
        list_models,
        load,
        principal_component,
        priors,
        read_panel,
        simulate,
    )
    from zoo.api.result import Fit
    from zoo.api.showcase import demo
    from zoo.api.study_run import run
    from zoo.api.validation import calibrate, compare, cross_validate
    from zoo.io.panel import Panel
    from zoo.io.study.fetch import fetch
    from zoo.models.registry import register
    from zoo.support.errors import InputError, ZooWarning

_compile_cache.protect()

__version__ = version("liquidity-zoo")
__all__ = [
    "Fit",
    "InputError",
    "Panel",
    "ZooWarning",
    "analyse",
    "build",
    "calibrate",
    "check_halves",
    "check_hold_out",
    "compare",
    "cross_validate",
    "demo",
    "fetch",
    "fit",
    "from_trace",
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
    "Fit": "api.result",
    "InputError": "support.errors",
    "Panel": "io.panel",
    "ZooWarning": "support.errors",
    "analyse": "api.analysis",
    "calibrate": "api.validation",
    "check_halves": "api.band_tests",
    "check_hold_out": "api.band_tests",
    "compare": "api.validation",
    "cross_validate": "api.validation",
    "demo": "api.showcase",
    "fetch": "io.study.fetch",
    "run": "api.study_run",
    "save_table": "api.export",
    "write_report": "api.export",
    "register": "models.registry",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'zoo' has no attribute '{name}'")
    return getattr(import_module(f"zoo.{_HOMES.get(name, 'api.modelling')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
