"""PyTensor graphs as plain functions that threads can call at the same time."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import pymc as pm
from pytensor.compile import Mode, get_mode
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key
from pytensor.link.numba.linker import NumbaLinker

from zoo.models.base import Tensor


class _GilFreeLinker(NumbaLinker):
    """Compiles the graph's own function. PyTensor wraps it first, and every wrapper makes LLVM
    optimise the whole graph once more."""

    def fgraph_convert(self, fgraph: Any, **options: Any) -> Any:
        return numba_funcify_and_cache_key(fgraph, **options)

    def jit_compile(self, function_and_key: tuple[Any, str | None]) -> Any:
        function, key = function_and_key[0].py_func, function_and_key[1]
        if key is not None:
            # Numba names the cache file after the source file, which is a new one in every run.
            function.__code__ = function.__code__.replace(co_filename="<string>")
            CACHED_SRC_FUNCTIONS[function] = f"{key}_gil_free"
        return numba.njit(function, nogil=True, cache=key is not None, no_cfunc_wrapper=True)


def compile_function(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., Any]:
    """Machine code, cached on disk, that takes float64 arrays and returns a tuple of arrays.

    The arguments' shapes are not checked.
    """
    mode = Mode(linker=_GilFreeLinker(), optimizer=get_mode("NUMBA").provided_optimizer)
    function = pm.compile(inputs, outputs, mode=mode, on_unused_input="ignore")
    data = [storage.data for storage in function.input_storage[len(inputs) :]]
    machine_code = function.vm.jit_fn
    return lambda *arguments: machine_code(*arguments, *data)


def interpret_function(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., Any]:
    """The same through NumPy, uncompiled: for a few calls on large arrays, from one thread."""
    return pm.compile(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
