"""PyTensor graphs as plain functions that threads can call at the same time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile import Mode, get_mode
from pytensor.graph import vectorize_graph
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key
from pytensor.link.numba.linker import NumbaLinker

from zoo.models.base import Tensor
from zoo.statespace.kernels.compiled import Array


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


class Compiled(NamedTuple):
    """Takes float64 arrays, whose shapes are not checked, and returns a tuple of arrays."""

    machine_code: Callable[..., Any]
    data: dict[str, Any]
    """The values of the graph's shared variables, by name."""

    def __call__(self, *arguments: Any) -> Any:
        return self.machine_code(*arguments, *self.data.values())


def compile_function(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Compiled:
    """Machine code, cached on disk."""
    mode = Mode(linker=_GilFreeLinker(), optimizer=get_mode("NUMBA").provided_optimizer)
    function = pm.compile(inputs, outputs, mode=mode, on_unused_input="ignore")
    shared = list(zip(function.maker.inputs, function.input_storage, strict=True))[len(inputs) :]
    names = [spec.variable.name for spec, _ in shared]
    keys = [name if names.count(name) == 1 else f"{name} {i}" for i, name in enumerate(names)]
    # Once glibc has freed a block this large, it keeps smaller ones. Otherwise a filter's
    # arrays go back to the system after every gradient, and faulting them in costs a third.
    np.empty(30 * 2**20, "uint8")
    return Compiled(
        function.vm.jit_fn,
        {key: storage.data for key, (_, storage) in zip(keys, shared, strict=True)},
    )


def interpret_function(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., Any]:
    """The same through NumPy, uncompiled: for a few calls on large arrays, from one thread."""
    return pm.compile(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


def observations(model: pm.Model) -> dict[Tensor, Tensor]:
    """Each observed variable's data. A graph that kept the variable would draw it at random."""
    return {variable: model.rvs_to_values[variable] for variable in model.observed_RVs}


def with_derived(model: pm.Model, free: Mapping[str, Array]) -> xr.Dataset:
    """A labelled posterior, from values (chain, draw, ...) of all the model's free variables."""
    batches = {rv: pt.tensor(shape=(None, None, *rv.type.shape)) for rv in model.free_RVs}
    named = [*model.free_RVs, *model.deterministics]
    outputs = vectorize_graph(named, batches | observations(model))
    function = interpret_function(list(batches.values()), outputs)
    results = function(*(np.array(free[rv.name], "float64") for rv in batches))
    draws = xr.Dataset(
        {
            variable.name: (
                ("chain", "draw", *model.named_vars_to_dims.get(variable.name, ())),
                np.array(values),
            )
            for variable, values in zip(named, results, strict=True)
            if values.ndim > variable.ndim  # what fixed parameters alone decide has no draws
        }
    )
    labels = model.coords | {dim: np.arange(draws.sizes[dim]) for dim in ("chain", "draw")}
    return draws.assign_coords({dim: np.asarray(labels[dim]) for dim in draws.dims})
