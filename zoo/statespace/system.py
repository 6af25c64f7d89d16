"""What every kind of state-space system offers, and its PyMC distribution."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.statespace.kernels.compiled import Array
from zoo.statespace.op import Tensor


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


def _rebuild(blank: StateSpace, names: list[str], values: Any) -> StateSpace:
    return blank.with_arrays(dict(zip(names, values, strict=True)))


def _logp(blank: StateSpace, names: list[str], y: Tensor, mask: Tensor, *values: Tensor) -> Tensor:
    return _rebuild(blank, names, values).log_likelihood(y, mask)


def _random(
    blank: StateSpace, names: list[str], mask: Array, *values: Array, rng: Any, size: Any
) -> Array:
    if size is not None and len(size):
        raise NotImplementedError("a state-space distribution draws one panel at a time")
    with np.errstate(all="ignore"):  # an explosive draw shows in its values
        _, y = _rebuild(blank, names, values).simulate(len(mask), rng)
    return np.where(mask != 0, y, np.nan)


def _support_point(_variable: Tensor, _size: Tensor, mask: Tensor, *_values: Tensor) -> Tensor:
    return pt.zeros_like(mask, dtype="float64")


def observe(name: str, system: StateSpace, y: Array, dims: tuple[str, str]) -> Tensor:
    """Add data (date, series) to the current PyMC model, as a draw from `system`.

    NaN marks a missing cell. PyMC would impute those, so it gets zeros and a mask; predictive
    draws have NaN there again.
    """
    y, arrays = np.ascontiguousarray(y), system.arrays()
    names = list(arrays)
    blank = system.with_arrays(dict.fromkeys(names))
    mask = pm.Data(f"{name}_mask", np.isfinite(y).astype("float64"), dims=dims)
    shapes = (
        f"({','.join(f'{key}{axis}' for axis in range(array.ndim))})"
        for key, array in arrays.items()
    )
    return pm.CustomDist(
        name,
        mask,
        *arrays.values(),
        logp=partial(_logp, blank, names),
        random=partial(_random, blank, names),
        support_point=_support_point,
        signature=f"(t,p),{','.join(shapes)}->(t,p)",
        class_name=type(system).__name__,
        observed=pm.Data(f"{name}_filled", np.nan_to_num(y), dims=dims),
        dims=dims,
    )
