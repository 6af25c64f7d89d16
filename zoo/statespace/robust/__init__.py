"""Any system with errors that persist, volatilities that drift, and outliers discounted."""

from zoo.statespace.extended import ExtendedSystem
from zoo.statespace.linear import LinearSystem
from zoo.statespace.quadratic import SecondOrder
from zoo.statespace.robust.error_states import RobustExtended, RobustSecondOrder
from zoo.statespace.robust.persistent import RobustLinear
from zoo.statespace.robust.wrapper import Robust
from zoo.statespace.system import StateSpace

_KINDS: dict[type[StateSpace], type[Robust]] = {
    LinearSystem: RobustLinear,
    SecondOrder: RobustSecondOrder,
    ExtendedSystem: RobustExtended,
}


def robust_kind(paper: StateSpace) -> type[Robust] | None:
    """The class that wraps this system. A subclass with a likelihood of its own has none."""
    for base, kind in _KINDS.items():
        if isinstance(paper, base) and type(paper).log_likelihood is base.log_likelihood:
            return kind
    return None
