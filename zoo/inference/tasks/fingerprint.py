"""Name all that a model brings to a result, so that no edit leaves a stale one in use."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors
from pytensor.tensor import TensorType

from zoo.inference.graph import Graph
from zoo.inference.priors import Priors
from zoo.inference.tasks.digest import digest
from zoo.models.base import Model
from zoo.support.release import release_hash


def of_results(model: Model, priors: Priors) -> str:
    """The same in every process, while the code, data, options and priors are."""
    parts: list[Any] = [_numbers(priors), type(model), _state(model)]
    if own := _own_packages(model):
        # Its `system` may read a file or a setting that neither its code nor its state shows.
        parts.append(_operations(Graph(model, priors), with_data=True))
    return digest(parts, own)


def of_compiled(graph: Graph) -> str:
    """The same for graphs that differ in their data alone, and so can share compiled code."""
    model = graph.model
    parts = [release_hash(), _numbers(graph.priors), type(model), model.options, model.panel]
    if own := _own_packages(model):
        parts.append(_state(model) | {"observed": None})  # an Op of its own may hold any of it
    return digest([parts, _operations(graph, with_data=False)], own)


def _numbers(priors: Priors) -> dict[str, Any]:
    """Rewording a prior's description changes no result."""
    return {name: replace(p, unit="", meaning="", reason="") for name, p in sorted(priors.items())}


def _own_packages(model: Model) -> set[str]:
    """Those that define a user's model and its bases. None do for a built-in model."""
    kinds = [kind for kind in type(model).__mro__ if issubclass(kind, Model)]
    return {kind.__module__.partition(".")[0] for kind in kinds} - {"zoo"}


def _state(model: Model) -> dict[str, Any]:
    """Without what depends on how the panel was read, or on what has been asked of the model."""
    return {
        name: value
        for name, value in sorted(vars(model).items())
        if name != "notes" and not isinstance(getattr(type(model), name, None), cached_property)
    }


def _operations(graph: Graph, *, with_data: bool) -> list[Any]:
    model = graph.pymc
    outputs = [*model.basic_RVs, *model.potentials, *model.deterministics, *graph.kept.values()]
    numbers = {variable: number for number, variable in enumerate(ancestors(outputs))}
    found: list[Any] = []
    for variable in numbers:
        if node := variable.owner:
            found.append(f"{node.op} {[numbers[given] for given in node.inputs]}".encode())
        elif isinstance(variable, Constant):
            found.append(variable.data)
        elif isinstance(variable, SharedVariable) and isinstance(variable.type, TensorType):
            values = variable.get_value()
            found.append(values if with_data else values.shape)
    return found
