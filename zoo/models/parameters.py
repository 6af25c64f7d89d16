"""The `p` that a model's equations are written with."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from zoo.statespace.linear import LinearSystem

type Tensor = Any


class Parameters(Protocol):
    """A model's handle on the PyMC graph that is being built."""

    @property
    def model(self) -> Any:
        """The model whose graph this is."""

    @property
    def coords(self) -> Mapping[str, Any]:
        """The labels of every dimension: the model's `coords`, with `date` and `series`."""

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

    def break_place(self, dates: Any) -> Tensor:
        """A sampled number whose whole part counts which of these dates, by number, a break has."""

    def restrict(self, name: str, value: Tensor) -> None:
        """Give a function of parameters and states the prior of this name, as a further factor."""

    def derive(self, name: str, value: Tensor, *dims: str) -> Tensor:
        """Store a function of the parameters in the posterior."""

    def keep(self, name: str, value: Tensor, *dims: str) -> Tensor:
        """Store a function of the parameters with the paths, for components and outputs."""
