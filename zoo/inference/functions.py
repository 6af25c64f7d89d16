"""PyTensor graphs as plain functions that threads can call at the same time."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import pymc as pm
from pytensor.compile import Mode, get_mode
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.linker import NumbaLinker

from zoo.models.base import Tensor


class _GilFreeLinker(NumbaLinker):
    def jit_compile(self, function_and_key: tuple[Any, str | None]) -> Any:
        function, key = function_and_key
        # Numba's cache does not record `nogil`, so this variant needs a key of its own.
        wrapper = compile_numba_function_src(
            "def gil_free(*arguments): return inner(*arguments)",
            "gil_free",
            {"inner": function, "__name__": __name__},
            cache_key=key and f"{key}_gil_free",
        )
        return numba.njit(wrapper, nogil=True, cache=key is not None, no_cfunc_wrapper=True)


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
    """The same without compilation, for a few calls from one thread."""
    return pm.compile(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
