"""How a parameter is mapped to the real line for the sampler. The prior is unchanged."""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from zoo.models.base import Tensor


class Softplus(Transform):
    """value = knee * log(1 + exp(u)): logarithmic below the knee and linear above it.

    A volatility that may be zero has, in logs, a long flat tail on the left and a wall on the
    right. No one step size suits both, and the wall gives divergences. This removes the wall.
    """

    name = "softplus"

    def __init__(self, knee: float) -> None:
        self.knee = np.float64(knee)

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        return value / self.knee + pt.log1mexp(-value / self.knee)

    def backward(self, value: Tensor, *_: Tensor) -> Tensor:
        return self.knee * pt.softplus(value)

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        return np.log(self.knee) - pt.softplus(-value)


class PartlyCentred(Transform):
    """For a zero-mean normal whose deviation s is a parameter, and that the data measure with a
    standard error near one: value = u s / sqrt(1 + s^2).

    u then has a posterior deviation near one whatever s is, so there is no funnel at either end.
    """

    name = "partly_centred"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value * pt.sqrt(1 + inputs[-1] ** -2)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / pt.sqrt(1 + inputs[-1] ** -2)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return -0.5 * pt.log1p(inputs[-1] ** -2) * pt.ones_like(value)
