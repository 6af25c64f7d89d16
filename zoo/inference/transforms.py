"""How a scale parameter is mapped to the real line for the sampler. The prior is unchanged."""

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
