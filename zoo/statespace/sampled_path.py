"""The path of a Gaussian VAR as a PyMC variable, for likelihoods that no filter gives exactly."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from zoo.statespace.kernels.compiled import Array
from zoo.statespace.linear import LinearSystem
from zoo.statespace.op import Tensor


class _Anchored(Transform):
    """path = anchor + scale * u. Both are inputs of the variable, and move with parameters."""

    name = "anchored"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-2] + inputs[-1] * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(inputs[-1]).sum()


def _normal(errors: Tensor, covariances: Tensor, index: Tensor, n: int) -> Tensor:
    """The summed log density of errors (date, n), each with its version of the covariance.

    Eliminates one coordinate at a time, which for a few states compiles faster than Cholesky.
    """
    logp = 0.0
    for k in range(n):
        variance = covariances[:, k, k]
        logp -= (
            0.5 * (errors[:, k] ** 2 / variance[index] + pt.log(2 * np.pi * variance)[index]).sum()
        )
        gain = covariances[:, :, k] / variance[:, None]
        errors = errors - gain[index] * errors[:, k, None]
        covariances = covariances - gain[:, :, None] * covariances[:, None, k]
    return logp


def _logp(
    path: Tensor, c: Tensor, T: Tensor, Q: Tensor, a0: Tensor, P0: Tensor, step: Tensor, *_: Tensor
) -> Tensor:
    moves = step[1:]
    expected = pt.concatenate([a0[None], c[moves] + (T[moves] * path[:-1, None]).sum(-1)])
    index = pt.concatenate([[0], moves + 1])
    return _normal(path - expected, pt.concatenate([P0[None], Q]), index, a0.type.shape[0])


def _random(
    c: Array, T: Array, Q: Array, a0: Array, P0: Array, step: Array, *_: Array, rng: Any, size: Any
) -> Array:
    nothing = np.zeros(0)
    system = LinearSystem(
        n_states=len(a0),
        intercept=nothing,
        loadings=np.zeros((0, len(a0))),
        noise_variance=nothing,
        drift=c,
        transition=T,
        shock_covariance=Q,
        initial_mean=a0,
        initial_covariance=P0,
        step_index=step,
    )
    return system.simulate(len(step), rng)[0]


def continued_path(
    known: Array, rng: np.random.Generator, c: Array, T: Array, Q: Array, step: Array
) -> Array:
    """A path on all the dates of `step`, given its first ones."""
    ahead = _random(c, T, Q, known[-1], 0 * Q[0], step[len(known) - 1 :], rng=rng, size=None)
    return np.concatenate([known, ahead[1:]])


def _support_point(*inputs: Tensor) -> Tensor:
    return inputs[-2]


def sampled_path(name: str, system: LinearSystem, anchor: Tensor, scale: Tensor) -> Tensor:
    """The states (date, state) of a system whose transitions are stacks, under their own prior.

    `anchor` and `scale`, of that shape, guess the posterior mean and deviation from the parameters.
    They leave the posterior alone, and spare the sampler the ties between path and parameters.
    """
    c, T, Q, a0, P0 = system.stacks()[3:]
    return pm.CustomDist(
        name,
        *(c, T, Q, pt.specify_shape(a0, (system.n_states,)), P0, system.step_index, anchor, scale),
        logp=_logp,
        random=_random,
        support_point=_support_point,
        signature="(k,n),(k,n,n),(k,n,n),(n),(n,n),(t),(t,n),(t,n)->(t,n)",
        class_name="GaussianPath",
        default_transform=_Anchored(),
        dims=("date", "state"),
    )
