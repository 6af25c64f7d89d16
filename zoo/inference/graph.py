"""Build a model's PyMC graph from its priors, and evaluate its system at given parameters."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph import Constant, vectorize_graph

from zoo.inference.continuation import Law
from zoo.inference.functions import interpret_function, observations
from zoo.inference.priors import Prior, Priors, entry_labels
from zoo.inference.robust_errors import OUTLIER_TERMS, with_robust_errors
from zoo.inference.transforms import Softplus
from zoo.models import registry
from zoo.models.base import Model, Tensor, changed
from zoo.models.options import asks_for_robust_errors
from zoo.statespace.kernels.compiled import Array
from zoo.statespace.linear import LinearSystem
from zoo.statespace.sampled_path import continued_path, sampled_path
from zoo.statespace.system import StateSpace, filled_and_mask, observe
from zoo.support.errors import InputError, in_users_code, unknown

OBSERVED = "y"
SAMPLED_STATES = "sampled_states"
BREAK_PLACE = "break_place"


class Graph:
    """A model as a `pm.Model`, held in `pymc`. It is also the `Parameters` that the model sees."""

    def __init__(self, model: Model, priors: Priors) -> None:
        self.model, self.priors = model, priors
        self.parameters: dict[str, Tensor] = {}
        self.conditional: list[str] = []  # parameters whose priors are not in the priors file
        self.drawn_for: dict[str, str] = {}  # by free variable, the parameter that it decides
        self.free_by_prior: dict[str, Tensor] = {}  # by the key of its prior, each such variable
        self.laws: dict[str, Law] = {}  # how a free variable goes on, if not as `independent`
        self.break_dates = np.zeros(0, int)  # the numbers of those that the sampler chooses among
        self.kept: dict[str, Tensor] = {}
        self.dims: dict[str, tuple[str, ...]] = {}
        self.coords = {
            "date": model.observed["date"].values,
            "series": model.observed["series"].values,
            **model.coords,
        }
        with pm.Model(coords=self.coords, model=None) as self.pymc:
            self.system = _system_of(model, self)
            self.is_linear = isinstance(self.system, LinearSystem)  # its likelihood is then exact
            if asks_for_robust_errors(model.options):
                self.system = with_robust_errors(self, self.system)
            cells = model.observed
            reads_cells = type(model).simulated_as is not Model.simulated_as
            check = partial(_check_cells, model.name, cells, model.has_regressors, reads_cells)
            y = observe(OBSERVED, self.system, cells.values, ("date", "series"), check=check)
            # Through `y` and not its data, so that they follow `pm.observe` too.
            model.restrictions(self, self.system, *filled_and_mask(y))

    def add_coords(self, **coords: Any) -> None:
        self.coords |= coords
        self.pymc.add_coords(coords)

    def discount(self, terms: Array) -> None:
        """Set the log densities (date, series) of outliers, with zero in other cells.

        A blank cell keeps the term that it had, by which a refit scores the value held out.
        """
        terms = np.where(self.model.observed.isnull(), self.model.outlier_cells(), terms)
        self.model = changed(self.model, outlier_terms=self.model.observed.copy(data=terms))
        self.pymc[OUTLIER_TERMS].set_value(terms)

    def _prior(self, name: str) -> Prior:
        if name not in self.priors:
            raise InputError(f"{self.model.name}: its priors file has no [{name}]. Add that table.")
        return self.priors[name]

    def __call__(self, name: str, *dims: str, knee: float | None = None) -> Tensor:
        if name not in self.parameters:
            shape = tuple(len(self.coords[dim]) for dim in dims)
            known = len(self.pymc.free_RVs)
            if self.priors.by_label(name):
                self.parameters[name] = self._by_entry(name, dims, shape, knee)
            else:
                self.parameters[name] = self._drawn(name, name, dims, shape, knee)
            self.drawn_for |= {variable.name: name for variable in self.pymc.free_RVs[known:]}
            self.dims[name] = dims
        return self.parameters[name]

    def _drawn(
        self, key: str, name: str, dims: tuple[str, ...], shape: tuple[int, ...], knee: float | None
    ) -> Tensor:
        """A variable of this `name` with the prior of this `key`."""
        value = _variable(name, self._prior(key), dims, shape, knee)
        if self.priors[key].distribution != "Fixed":
            self.free_by_prior[key] = self.pymc.free_RVs[-1]
        return value

    def _by_entry(
        self, name: str, dims: tuple[str, ...], shape: tuple[int, ...], knee: float | None
    ) -> Tensor:
        """One variable for each entry with a prior of its own, and one for the others."""
        own = self.priors.by_label(name)
        labels = entry_labels(self.coords[dim] for dim in dims) if dims else []
        for label in own:
            if label not in labels:
                raise unknown("label", label, labels, f"the prior [{own[label]}]")
        pieces = [self._drawn(key, key, (), (), knee)[None] for key in own.values()]
        if others := [label for label in labels if label not in own]:
            self.add_coords(**{f"{name}_label": others})
            rest = self._drawn(name, f"{name}[others]", (f"{name}_label",), (len(others),), knee)
            pieces.append(rest)
        order = np.array([[*own, *others].index(label) for label in labels]).reshape(shape)
        value = pt.concatenate(pieces)[order]
        if not any(key in self.free_by_prior for key in (name, *own.values())):
            return pt.as_tensor(value.eval(mode="FAST_COMPILE"), name=name)
        return pm.Deterministic(name, pt.specify_shape(value, shape), dims=dims)

    def pooled(self, name: str, mean: Tensor, sd: Tensor, *dims: str, **settings: Any) -> Tensor:
        shape = tuple(len(self.coords[dim]) for dim in dims)
        self.parameters[name] = pm.Normal(name, mean, sd, dims=dims, shape=shape, **settings)
        self.dims[name] = dims
        self.conditional.append(name)
        return self.parameters[name]

    def normal(self, name: str) -> tuple[Tensor, Tensor]:
        arguments = self._prior(name).arguments
        return np.float64(arguments["mu"]), np.float64(arguments["sigma"] ** 2)

    def data(self, name: str, values: ArrayLike) -> Tensor:
        # In any other order a kernel would copy it for every gradient.
        return (
            self.pymc[name] if name in self.pymc else pm.Data(name, np.asarray(values, order="C"))
        )

    def path(self, system: LinearSystem, anchor: Tensor, scale: Tensor) -> Tensor:
        path = sampled_path(SAMPLED_STATES, system, anchor, scale)
        self.parameters[SAMPLED_STATES], self.dims[SAMPLED_STATES] = path, ("date", "state")
        self.conditional.append(SAMPLED_STATES)
        self.laws[SAMPLED_STATES] = Law(
            "After the sample, the sampled states follow the model's own dynamics.",
            [pt.as_tensor(array) for array in (*system.stacks()[3:6], system.step_index)],
            continued_path,
        )
        return path

    def break_place(self, dates: np.ndarray) -> Tensor:
        # Continuous, so that all parameters are of one kind. Only its whole part matters.
        place = pm.Uniform(BREAK_PLACE, 0.0, np.float64(len(dates)), default_transform=None)
        self.parameters[BREAK_PLACE], self.dims[BREAK_PLACE] = place, ()
        self.conditional.append(BREAK_PLACE)
        self.break_dates = dates
        return place

    def restrict(self, name: str, value: Tensor) -> None:
        prior = self._prior(name)
        if self.priors.by_label(name):
            raise InputError(f"the prior [{name}] is one for all labels. Name it {name} alone.")
        if prior.distribution == "Fixed":
            raise InputError(f"the prior [{name}] cannot be Fixed. Give it a distribution.")
        pm.Potential(name, pm.logp(getattr(pm, prior.distribution).dist(**prior.arguments), value))

    def derive(self, name: str, value: Tensor, *dims: str) -> Tensor:
        return pm.Deterministic(name, value, dims=dims or None)

    def keep(self, name: str, value: Tensor, *dims: str) -> Tensor:
        self.kept[name], self.dims[name] = pt.as_tensor(value), dims
        return value

    @property
    def sampled(self) -> list[str]:
        """The names of the parameters that are not fixed."""
        return [name for name, value in self.parameters.items() if not isinstance(value, Constant)]


def _system_of(model: Model, p: Graph) -> StateSpace:
    try:
        return model.system(p)
    except ValueError as error:
        if isinstance(error, InputError) or registry.is_built_in(model.name):
            raise
        # The usual slip, of which xarray says only that some dimensions do not match.
        raise InputError(
            f"{in_users_code(error, model.system.__code__.co_filename)}. If that line combines "
            "data with `p(NAME)`, write `parameter(p, NAME) * data`, with the parameter first."
        ) from error


def _check_cells(
    name: str, built: xr.DataArray, has_regressors: bool, reads_cells: bool, cells: Array
) -> None:
    """Refuse new observations that the rest of the graph, made for `built`, does not suit."""
    cure = "Give the new panel to zoo.build."
    if cells.shape != built.shape:
        raise InputError(
            f"{name} was built for {built.shape[0]} dates and {built.shape[1]} series, and the new "
            f"observations have the shape {cells.shape}. {cure}"
        )
    given = ~np.isnan(cells)
    faults = {
        "is infinite. Mark a gap with NaN.": np.isinf(cells),
        f"was a gap, for which the model has no regressors. {cure}": (
            has_regressors & given & np.isnan(built.values)
        ),
        f"has changed, and the model's equations were made from the old value. {cure}": (
            reads_cells & given & (cells != built.values)
        ),
    }
    for fault, where in faults.items():
        if where.any():
            row, column = np.argwhere(where)[0]
            series, date = built["series"].values[column], built.indexes["date"][row]
            raise InputError(f"{name}, new observations: {series} on {date:%Y-%m-%d} {fault}")


def _variable(
    name: str, prior: Prior, dims: tuple[str, ...], shape: tuple[int, ...], knee: float | None
) -> Tensor:
    def scaled(draw: Tensor) -> Tensor:
        return prior.floor + (draw**0.5 if prior.on == "variance" else draw)

    if prior.distribution == "Fixed":
        return pt.as_tensor(np.full(shape, scaled(prior.arguments["value"])), name=name)
    family = getattr(pm, prior.distribution)
    arguments: dict[str, Any] = {key: np.float64(value) for key, value in prior.arguments.items()}
    if prior.distribution == "HalfNormal":
        # Where a scale is near its floor, the floor is also about the width of its posterior.
        arguments["default_transform"] = Softplus(
            knee or prior.floor or prior.arguments["sigma"] / 10
        )
    if prior.on == "value" and not prior.floor:
        return family(name, **arguments, dims=dims or None, shape=shape)
    raw = f"{name}_variance" if prior.on == "variance" else f"{name}_above_floor"
    draw = family(raw, **arguments, dims=dims or None, shape=shape)
    return pm.Deterministic(name, scaled(draw), dims=dims or None)


class Evaluator:
    """From many values of the parameters at once to their numeric systems and kept quantities."""

    def __init__(self, graph: Graph) -> None:
        self._system, self._kept = graph.system, list(graph.kept)
        wanted = {key: pt.as_tensor(value) for key, value in graph.system.arrays().items()}
        wanted |= {f"kept:{name}": value for name, value in graph.kept.items()}
        self._inputs = {
            name: pt.tensor(name, shape=(None, *graph.parameters[name].type.shape))
            for name in graph.sampled
        }
        batches = {graph.parameters[name]: batch for name, batch in self._inputs.items()}
        outputs = vectorize_graph(list(wanted.values()), batches | observations(graph.pymc))
        self._ndims = {key: value.ndim for key, value in wanted.items()}
        self._function = interpret_function(list(self._inputs.values()), outputs)

    def __call__(self, values: Mapping[str, Array]) -> list[tuple[StateSpace, dict[str, Array]]]:
        """`values` has a first axis of draws."""
        arguments = [np.array(values[name], "float64") for name in self._inputs]
        with np.errstate(all="ignore"):  # in the unused branch of a switch
            computed = dict(zip(self._ndims, self._function(*arguments), strict=True))
        results = []
        for i in range(len(arguments[0])):
            arrays = {
                key: np.asarray(array[i if len(array) > 1 else 0])
                if array.ndim > self._ndims[key]
                else array
                for key, array in computed.items()
            }
            kept = {name: arrays.pop(f"kept:{name}") for name in self._kept}
            results.append((self._system.with_arrays(arrays), kept))
        return results
