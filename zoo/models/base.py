"""What a model defines. Everything else in the zoo is generic."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from zoo.io.panel import Panel

if TYPE_CHECKING:
    from zoo.statespace.linear import LinearSystem
    from zoo.statespace.system import StateSpace

type Tensor = Any

BASIS_POINTS = 100.0
"""Per percent. Models work in percent and report in basis points."""


class Parameters(Protocol):
    """A model's handle on the PyMC graph that is being built."""

    def __call__(self, name: str, *dims: str, knee: float | None = None) -> Tensor:
        """The parameter with this name in the priors file, one value per label of `dims`.

        A half-normal parameter that the data may pin near zero samples best with `knee` set to
        about its posterior's width there. It does not change the posterior.
        """

    def pooled(self, name: str, mean: Tensor, sd: Tensor, *dims: str) -> Tensor:
        """Normal parameters whose mean and deviation are other parameters, not in the file."""

    def normal(self, name: str) -> tuple[Tensor, Tensor]:
        """Mean and variance of a Normal prior that the filter integrates out."""

    def data(self, name: str, values: ArrayLike) -> Tensor:
        """Data as an input, so that compiled code is reused when only the data changes."""

    def path(self, system: "LinearSystem", anchor: Tensor, scale: Tensor) -> Tensor:
        """Sample the states themselves, given a guess at their posterior mean and deviation."""

    def restrict(self, name: str, value: Tensor) -> None:
        """Give a function of parameters and states the prior of this name, as a further factor."""

    def derive(self, name: str, value: Tensor, *dims: str) -> Tensor:
        """Store a function of the parameters in the posterior."""

    def keep(self, name: str, value: Tensor, *dims: str) -> Tensor:
        """Store a function of the parameters with the paths, for components and outputs."""


@dataclass(frozen=True)
class Output:
    """A quantity that a model computes from paths, and that the zoo puts bands on."""

    compute: Callable[..., xr.DataArray]
    unit: str
    has_mean: bool

    @property
    def meaning(self) -> str:
        return (self.compute.__doc__ or "").strip().splitlines()[0]


def output(unit: str, *, has_mean: bool = True) -> Callable[[Callable[..., xr.DataArray]], Output]:
    """Mark a method `f(self, paths)` as an output. Its docstring's first line describes it.

    Set `has_mean=False` for a ratio whose posterior has no mean: only quantiles are reported.
    """
    return lambda compute: Output(compute, unit, has_mean)


@dataclass(frozen=True)
class Scenario:
    """What `zoo simulate` starts from. The observed cells of `panel` are placeholders."""

    panel: pd.DataFrame
    parameters: dict[str, ArrayLike]
    first_state: NDArray[np.float64]
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class NoOptions:
    """For a model that has none."""


class Model(ABC):
    """One model applied to one panel.

    `__init__` takes what it needs from the panel and sets:

    - `observed`: the cells that the likelihood covers, (date, series), NaN where missing.
    - `total`: the observed spread that the components add up to, (date, tenor), in percent.
    - `coords`: labels of `state` and of the parameters' dimensions.
    - `used`: the panel columns it took. The user is told about the rest.

    Methods that take `paths` get a Dataset of draws along `sample`: every parameter, everything
    kept, and `states` (sample, date, state).
    """

    name: ClassVar[str]
    spread: ClassVar[str]
    """What `total` is, in words."""
    Options: ClassVar[type[Any]] = NoOptions
    """A dataclass of what `--set` may change."""
    priors_file: ClassVar[Path | None] = None
    """For a model outside the package; built-in models use `priors/NAME.toml`."""
    distortions: ClassVar[tuple[str, ...]] = ()
    """Components that are no part of the true spread, and so of no share's denominator."""
    default_periods: ClassVar[int] = 260
    start_searches: ClassVar[int] = 0
    """If the posterior can have several modes: the least number of searches for them."""
    known_modes: ClassVar[tuple[dict[str, dict[str, float] | float], ...]] = ()
    """Rough values, by parameter and label, of modes that few scattered starts would reach."""
    tolerated_divergences: ClassVar[float] = 0.0
    """As a share of draws. Only for a likelihood with a sharp bend, like a factor's floor."""
    has_regressors: ClassVar[bool] = False
    """Whether the observed series depend on other data, so that they cannot be forecast."""
    events: ClassVar[dict[str, tuple[str, str]]] = {}
    """The paper's event windows, as start and end."""
    headline: ClassVar[str] = "liquidity"
    """The component that the report, checks and calibration lead with."""
    watched: ClassVar[tuple[str, ...]] = ()
    """Outputs whose averages `zoo check` should test too, since the split rests on them."""
    featured: ClassVar[tuple[str, ...]] = ()
    """Outputs that the report draws."""
    condition: str = ""
    """A property that draws must have to enter the bands, as tested by `admits`."""

    observed: xr.DataArray
    total: xr.DataArray
    coords: dict[str, Sequence[str]]
    used: list[str]

    def __init__(self, panel: Panel, options: Any) -> None:
        self.panel, self.options = panel, options
        self.notes: list[str] = []

    @abstractmethod
    def system(self, p: Parameters) -> "StateSpace":
        """The state-space system, as PyTensor expressions of the parameters."""

    def restrictions(self, p: Parameters, system: Any, y: Tensor, mask: Tensor) -> None:  # noqa: B027
        """Add priors on the path by `p.restrict`. `y` and `mask` are the filter's data."""

    @abstractmethod
    def components(self, paths: xr.Dataset) -> dict[str, xr.DataArray]:
        """The parts of the spread in percent, each broadcastable to (sample, date, tenor)."""

    def sampler_settings(self) -> dict[str, Any]:
        """Defaults, such as `draws` or `target_accept`, that suit this posterior."""
        return {}

    def pilot(self) -> "Model | None":
        """A cheaper model with the same parameters, whose modes start this one's chains."""
        return None

    def admits(self, kept: dict[str, NDArray[np.float64]]) -> bool:
        """Whether a draw with these kept quantities meets the `condition`."""
        return True

    def findings(self, paths: xr.Dataset) -> list[str]:
        """Notes about the posterior that every reader of the fit should see."""
        return []

    @classmethod
    def scenario(cls, periods: int, rng: np.random.Generator) -> Scenario:
        """True parameters and a panel's layout, for `zoo simulate`."""
        raise NotImplementedError

    def to_columns(self, observed: xr.DataArray) -> xr.DataArray:
        """Simulated cells as panel columns: the inverse of how `observed` was made."""
        return observed

    def copy_with(self, cells: ArrayLike) -> Self:
        """With other values or gaps in `observed`, and all that came from the panel as it is."""
        other = copy(self)
        other.observed = self.observed.copy(data=np.asarray(cells))
        return other

    def simulated_as(self, cells: ArrayLike) -> Self:
        """`copy_with` cells that the system drew. Redo here whatever its drawing redoes."""
        return self.copy_with(cells)

    def knowing(self, n_dates: int) -> Self:
        """With any scale or prior that comes from the data taken from the first dates alone."""
        return self

    def side_columns(self, states: NDArray[Any], rng: np.random.Generator) -> dict[str, Any]:
        """Simulated columns that only outputs use, from the true states (date, state)."""
        return {}

    @classmethod
    def headline_among(cls, components: Sequence[str]) -> str:
        """`headline`, or the first component for a model that has none of that name."""
        return cls.headline if cls.headline in components else components[0]

    @classmethod
    def outputs(cls) -> dict[str, Output]:
        names = dict.fromkeys(name for base in reversed(cls.__mro__) for name in vars(base))
        return {
            name: found for name in names if isinstance(found := getattr(cls, name, None), Output)
        }

    def by_date(self, values: ArrayLike, **labels: Sequence[Any]) -> xr.DataArray:
        """Label an array whose first axis is the panel's dates."""
        coords = {name: np.array([str(item) for item in items]) for name, items in labels.items()}
        return xr.DataArray(values, {"date": self.panel.dates, **coords}, ("date", *coords))


def stack_components(parts: dict[str, xr.DataArray]) -> xr.DataArray:
    """Named parts as one array with a last dimension `component`."""
    arrays = [part.reset_coords(drop=True) for part in parts.values()]
    stacked = xr.concat(xr.broadcast(*arrays), "component", join="exact")
    return stacked.assign_coords(component=list(parts)).transpose(..., "component")
