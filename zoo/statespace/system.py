"""What every kind of state-space system offers, and its PyMC distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import extract_obs_data
from pytensor.tensor.sharedvar import TensorSharedVariable

from zoo.statespace.kernels.compiled import Array
from zoo.statespace.op import Tensor, is_data
from zoo.support.errors import InputError


class Terms(NamedTuple):
    """Log densities of the data at one value of the parameters, each of shape (date,)."""

    one_step: Array  # log p(y_t | earlier dates); they sum to the log-likelihood
    leave_one_out: Array  # log p(y_t | all other dates)


@dataclass(frozen=True, kw_only=True)
class StateSpace(ABC):
    """A system whose fields are tensors inside a PyMC graph, and arrays once evaluated.

    `log_likelihood` is for the first form and the other methods for the second, where data `y`
    has shape (date, series) with NaN in missing cells.
    """

    n_states: int

    def arrays(self) -> dict[str, Tensor]:
        """The fields that hold tensors or arrays."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if hasattr(value, "ndim")}

    def with_arrays(self, arrays: dict[str, Tensor]) -> Self:
        return replace(self, **arrays)

    @abstractmethod
    def log_likelihood(self, y: Tensor, mask: Tensor) -> Tensor:
        """log p(y) over the cells where `mask` is not zero, with the states integrated out."""

    @abstractmethod
    def simulate(self, n_dates: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """States (date, state) and complete data (date, series)."""

    @abstractmethod
    def starting_at(self, state: Array) -> Self:
        """This system with a known first state, to simulate from."""

    def resolve(self, y: Array, rng: np.random.Generator) -> tuple["StateSpace", dict[str, Array]]:
        """Draw any discrete unknown, given the data. Returns the system given that draw, and
        arrays of shape (date,) that describe it."""
        return self, {}

    @abstractmethod
    def measure(self, states: Array, rng: np.random.Generator) -> Array:
        """Complete data (date, series) at these states, with noise."""

    @abstractmethod
    def draw_states(self, y: Array, rng: np.random.Generator) -> Array:
        """One joint draw of the path (date, state), given all the data."""

    def draw_cells(self, y: Array, rng: np.random.Generator) -> Array:
        """One predictive draw of every cell (date, series), given all the data. A blank cell gets
        what might have been seen there, and any other cell the same states with a fresh error."""
        return self.measure(self.draw_states(y, rng), rng)

    @abstractmethod
    def terms(self, y: Array) -> Terms:
        """One-step and leave-one-out log densities by date."""

    def one_step(self, y: Array) -> Array:
        """The first of `terms`, which may cost less alone."""
        return self.terms(y).one_step

    @abstractmethod
    def cell_terms(self, y: Array) -> Array:
        """log p(cell | all other cells), of shape (date, series) with NaN in missing cells."""

    def true_cell_terms(self, y: Array, cells: Array) -> Array:
        """Where `cell_terms` is an approximation: the same, but exact in the marked `cells`."""
        return self.cell_terms(y)

    def deletion_residuals(self, y: Array) -> Array:
        """Each cell's distance from its mean given all other cells, in standard deviations."""
        raise NotImplementedError

    def initial(self) -> tuple[Array, Array]:
        """The mean and covariance of the first date's state."""
        raise NotImplementedError


type Check = Callable[[Array], None]
_FILLED, _MASK = "cells_filled", "cells_mask"


class _Cells(TensorSharedVariable):
    """Data that keeps its gaps as NaN, which `pm.Data` refuses. `tag.check` vets new values."""

    def set_value(self, new_value: Any, borrow: bool = False) -> None:
        # `pm.set_data` turns NaN into a masked array, which no compiled code takes.
        cells = np.ascontiguousarray(np.ma.filled(np.ma.asarray(new_value, "float64"), np.nan))
        if check := self.tag.check:
            check(cells)
        super().set_value(cells, borrow)


def filled_and_mask(y: Tensor) -> tuple[Tensor, Tensor]:
    """Data with NaN in its gaps, as `log_likelihood` takes it."""
    is_gap = pt.isnan(y)
    filled, mask = pt.where(is_gap, 0.0, y), (~is_gap).astype("float64")
    filled.name, mask.name = _FILLED, _MASK
    return filled, mask


def split_cells(y: Array) -> dict[str, Array]:
    """The values of `filled_and_mask`, by their names in the graph."""
    return {_FILLED: np.nan_to_num(y), _MASK: np.isfinite(y).astype("float64")}


def _rebuild(blank: StateSpace, names: list[str], values: Any) -> StateSpace:
    return blank.with_arrays(dict(zip(names, values, strict=True)))


def _logp(
    blank: StateSpace, names: list[str], check: Check | None, y: Tensor, _: Tensor, *values: Tensor
) -> Tensor:
    # The gaps are read from the value itself, which `pm.observe` and `pm.do` may have replaced.
    if is_data(y):
        cells = extract_obs_data(y)
        if np.ma.is_masked(cells):
            raise InputError("the observations are a masked array. Mark their gaps with NaN.")
        if check:
            check(cells)
    return _rebuild(blank, names, values).log_likelihood(*filled_and_mask(y))


def _random(
    blank: StateSpace, names: list[str], cells: Array, *values: Array, rng: Any, size: Any
) -> Array:
    if size is not None and len(size):
        raise NotImplementedError("a state-space distribution draws one panel at a time")
    with np.errstate(all="ignore"):  # an explosive draw shows in its values
        _, y = _rebuild(blank, names, values).simulate(len(cells), rng)
    return np.where(np.isnan(cells), np.nan, y)


def _support_point(_variable: Tensor, _size: Tensor, cells: Tensor, *_values: Tensor) -> Tensor:
    return 0 * cells


def observe(
    name: str, system: StateSpace, y: Array, dims: tuple[str, str], *, check: Check | None = None
) -> Tensor:
    """Add data (date, series) to the current PyMC model, as a draw from `system`.

    NaN marks a missing cell, which is integrated out and not imputed. The data is the variable
    `NAME_values`, for `pm.set_data`, and predictive draws have NaN in its gaps. `check` may refuse
    the values that later take its place, by raising an error.
    """
    arrays, model = system.arrays(), pm.modelcontext(None)
    names = list(arrays)
    blank = system.with_arrays(dict.fromkeys(names))
    y = np.ascontiguousarray(np.where(np.isfinite(y), y, np.nan), "float64")
    cells = _Cells(type=pt.dmatrix, value=y, strict=False, name=model.name_for(f"{name}_values"))
    cells.tag.check = check
    for dim, length in zip(dims, cells.shape, strict=True):
        if dim not in model.dim_lengths:
            model.add_coord(dim, length=length)
    model.register_data_var(cells, dims=dims)
    shapes = (
        f"({','.join(f'{key}{axis}' for axis in range(array.ndim))})"
        for key, array in arrays.items()
    )
    return pm.CustomDist(
        name,
        cells,
        *arrays.values(),
        logp=partial(_logp, blank, names, check),
        random=partial(_random, blank, names),
        support_point=_support_point,
        signature=f"(t,p),{','.join(shapes)}->(t,p)",
        class_name=type(system).__name__,
        observed=cells,
        dims=dims,
    )
