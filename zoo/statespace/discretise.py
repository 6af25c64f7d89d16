"""The exact transition of a linear diffusion over given time steps."""

import math

import pytensor.tensor as pt

from zoo.statespace.op import Tensor

_LONGEST_DIRECT_STEP = 0.25


def discretise(
    K: Tensor, drift: Tensor, volatility: Tensor, steps: Tensor, longest: float
) -> tuple[Tensor, Tensor, Tensor]:
    """c, T and Q of dx = (drift - K x) dt + diag(volatility) dW, by Van Loan's block exponential.

    K is (regime, n, n), and `drift` and `volatility` are (regime, n). The results are stacks with
    one version per step within each regime. `longest` is the largest of `steps`. K may be singular
    or explosive.
    """
    n = K.type.shape[-1]
    block = pt.zeros((K.shape[0], 2 * n + 1, 2 * n + 1))
    block = block[:, :n, :n].set(-K)
    block = block[:, :n, n : 2 * n].set(pt.eye(n) * volatility[:, None, :] ** 2)
    block = block[:, n : 2 * n, n : 2 * n].set(K.mT)
    block = block[:, :n, 2 * n].set(drift)
    # The block holds both exp(-Kt) and exp(K't), which cancel badly over a long gap in the data.
    doublings = max(0, math.ceil(math.log2(longest / _LONGEST_DIRECT_STEP)))
    scaled = block[:, None] * (steps / 2**doublings)[:, None, None]
    exponential = pt.linalg.expm(scaled.reshape((-1, 2 * n + 1, 2 * n + 1)))
    T, c = exponential[:, :n, :n], exponential[:, :n, 2 * n]
    Q = _product(exponential[:, :n, n : 2 * n], T.mT)
    for _ in range(doublings):
        c, T, Q = c + (T * c[:, None]).sum(-1), _product(T, T), Q + _product(_product(T, Q), T.mT)
    return c, T, (Q + Q.mT) / 2


def _product(left: Tensor, right: Tensor) -> Tensor:
    """Stacked matrix products, in a form that compiles faster than `@`."""
    return (left[..., None] * right[:, None]).sum(-2)
