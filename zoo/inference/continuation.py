"""Parameters that run over time: how they go on after the sample, and how they are summarised.

Such a parameter has a dimension that gains labels at its end when the panel gains dates: `date`
itself, or knots at a fixed spacing from the first date.

- A forecast keeps the entries that were sampled, and draws the new ones by the parameter's `Law`.
- A refit to the past cuts nothing. It blanks the later data, which leaves the later entries to
  that same law, so no later value can reach a score through them.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import graph_replace

from zoo.inference.functions import with_derived
from zoo.models.base import Tensor
from zoo.statespace.kernels.compiled import Array
from zoo.support.errors import InputError


class Law(NamedTuple):
    """How one of PyMC's free variables goes on. `Graph.laws` holds them by name.

    `extend(known, rng, *given)` returns the whole variable, from its sampled entries and the
    values of the tensors in `given`, in one draw. `sentence` tells the reader of a forecast.
    """

    sentence: str
    given: Sequence[Tensor]
    extend: Callable[..., Array]


def independent(variable: Tensor, sentence: str = "") -> Law:
    """For entries that are independent given the other parameters: new ones are prior draws.

    It is the default. A path that sums such steps thereby goes on as a random walk.
    """

    def extend(known: Array, _rng: np.random.Generator, fresh: Array) -> Array:
        whole = np.array(fresh, "float64")
        whole[tuple(map(slice, known.shape))] = known
        return whole

    usual = f"After the sample, {variable.name} is drawn from its prior given the other parameters."
    return Law(sentence or usual, [variable], extend)


def _grows(model: pm.Model, draws: xr.DataArray) -> bool:
    """Whether the model has more entries of this variable than were sampled."""
    for dim in draws.dims[2:]:
        if not np.array_equal(model.coords[dim][: draws.sizes[dim]], draws[dim].values):
            raise InputError(
                f"'{draws.name}' cannot be forecast: more dates change the labels of its dimension "
                f"'{dim}'. Let the model add new labels after the old ones, and keep those."
            )
    return any(len(model.coords[dim]) > draws.sizes[dim] for dim in draws.dims[2:])


def continued(
    model: pm.Model, laws: Mapping[str, Law], draws: xr.Dataset, seed: int
) -> tuple[xr.Dataset, list[str]]:
    """A fit's draws for its `model` on more dates, and a sentence on each law that was used."""
    rng, sentences = np.random.default_rng(seed), []
    shape = (draws.sizes["chain"], draws.sizes["draw"])
    values: dict[Tensor, Array] = {}
    for variable in model.free_RVs:  # each comes after those that it depends on
        if is_new := variable.name not in draws:  # it has entries only after the sample
            known = np.empty((shape[0] * shape[1], *[0] * variable.ndim))
        else:
            known = draws[variable.name].values.reshape(-1, *draws[variable.name].shape[2:])
        if is_new or _grows(model, draws[variable.name]):
            law = laws.get(variable.name) or independent(variable)
            inputs = {earlier: earlier.type() for earlier in values}
            given = pm.compile(
                list(inputs.values()),
                graph_replace(list(law.given), inputs, strict=False),
                random_seed=int(rng.integers(2**62)),
                mode="FAST_COMPILE",
                on_unused_input="ignore",
            )
            rows = zip(known, *values.values(), strict=True)
            with np.errstate(all="ignore"):  # in the unused branch of a switch
                known = np.array([law.extend(own, rng, *given(*rest)) for own, *rest in rows])
            sentences.append(law.sentence)
        values[variable] = known
    free = {variable.name: v.reshape(*shape, *v.shape[1:]) for variable, v in values.items()}
    return with_derived(model, free), list(dict.fromkeys(sentences))


def time_dims(values: xr.DataArray) -> list[str]:
    """Those whose labels are dates."""
    return [str(dim) for dim in values.dims if values[dim].dtype.kind == "M"]


def condensed(parameters: xr.Dataset) -> xr.Dataset:
    """With each dimension of time cut to two entries, `mean` and `last`, to fit in a table.
    Of a volatility's waves, the longest and the shortest stay."""

    def condense(values: xr.DataArray) -> xr.DataArray:
        values = values.isel(wave=[0, -1], missing_dims="ignore")
        for dim in time_dims(values):
            both = xr.concat([values.mean(dim), values.isel({dim: -1}, drop=True)], f"over_{dim}")
            values = both.assign_coords({f"over_{dim}": ["mean", "last"]})
        return values

    return xr.Dataset({name: condense(values) for name, values in parameters.items()})
