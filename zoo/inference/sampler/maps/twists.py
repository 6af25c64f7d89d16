"""Straighten what no single coordinate shows: a ridge that curves, or a funnel.

Along one direction, the hub h, the posterior changes its shape. A twist lets every other direction
follow it, in place and in width:

    x = y exp(widening t) + shift . (1, t, ..., t^4),    t = 2 asinh(h / 2)

The log density's gradients are about linear in these numbers, so a regression finds them.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from zoo.inference.sampler.maps.affine import Affine
from zoo.inference.sampler.maps.bijector import Cloud, Map, Pullback
from zoo.statespace.kernels.compiled import Array

_MOST_TWISTS, _HUBS_TRIED, _DAMPINGS = 4, 3, (1.0, 0.6)
_MOST_DIRECTIONS, _DRAWS_A_DIRECTION = 100, 6
_LEAST_GAIN, _NEGLIGIBLE = 0.03, 0.2
"""A twist must remove this share of the misfit, and this much, in draws that did not shape it."""
_RIDGE, _MOST_WIDENING = 1e-4, 2.0
_POWERS = np.arange(5)
"""Up to the fourth, without which a polynomial in t cannot follow a parabola in h to its tails."""


def _t(points: Array) -> Array:
    return 2 * np.arcsinh(points[..., :1] / 2)


def _misfit(cloud: Cloud) -> float:
    """Like Fisher's divergence from a standard normal, but less swayed by a few draws at a wall."""
    return float(np.linalg.norm(np.add(*cloud), axis=1).mean() ** 2)


def _by_misfit(cloud: Cloud) -> Array:
    """Directions as columns, with the least normal first."""
    return np.linalg.eigh(np.cov(np.add(*cloud).T))[1][:, ::-1]


class Twist(NamedTuple):
    """The formula, with the hub as the first coordinate, and then a rotation."""

    turn: Array  # with the directions as columns
    widening: Array  # (direction,), and zero for the hub
    shift: Array  # (power, direction), likewise

    def forward(self, z: Array) -> tuple[Array, Array, Pullback]:
        t, total = _t(z), self.widening.sum()
        powers, width = t**_POWERS, np.exp(t * self.widening)
        gap = z * width

        def pullback(gradient: Array) -> Array:
            turned = gradient @ self.turn
            shifted = np.vecdot(_POWERS[1:] * powers[..., :-1], turned @ self.shift[1:].T)
            in_t, pulled = shifted + (gap * turned) @ self.widening + total, turned * width
            pulled[..., 0] += in_t / np.sqrt(1 + z[..., 0] ** 2 / 4)
            return pulled

        return (gap + powers @ self.shift) @ self.turn.T, t[..., 0] * total, pullback

    def inverse(self, x: Array) -> Array:
        t = _t(turned := x @ self.turn)
        return (turned - t**_POWERS @ self.shift) / np.exp(t * self.widening)

    @classmethod
    def regressed(cls, cloud: Cloud, turn: Array, damping: float) -> "Twist":
        """With the first column of `turn` as its hub. Rates within their noise are dropped."""
        x, gradients = cloud.points @ turn, (cloud.gradients @ turn)[:, 1:]
        t, rest = _t(x), x[:, 1:]
        regressors = np.c_[t * rest, rest, t**_POWERS]
        moments = regressors.T @ regressors + _RIDGE * np.eye(regressors.shape[1])
        found = np.linalg.solve(moments, regressors.T @ (rest + gradients))
        errors, free = rest + gradients - regressors @ found, len(x) - regressors.shape[1]
        noise, rates = (errors**2).sum(axis=0) / free**2 / t.var(), found[: rest.shape[1]]
        rates = (rates + rates.T) / 4
        rates *= (1 - (noise[:, None] + noise) / 8 / (rates**2).clip(1e-100)).clip(0)
        widening, directions = np.linalg.eigh(rates)
        widening = widening.clip(-_MOST_WIDENING, _MOST_WIDENING)
        centres = rest @ directions + gradients @ directions * np.exp(2 * t * widening)
        shift = np.insert(np.linalg.lstsq(t**_POWERS, centres)[0], 0, 0.0, axis=1)
        turn = np.c_[turn[:, 0], turn[:, 1:] @ directions]
        return cls(turn, damping * np.r_[0.0, widening], damping * shift)


def _layer(twist: Twist, cloud: Cloud) -> Map:
    """The twist, with the affine map that it leaves wanting. Its hub is not bent again, since the
    bends of several layers would multiply."""
    return Map((Affine.shrunk(cloud.through(twist), _RIDGE), twist))


def _best_layer(cloud: Cloud) -> Map | None:
    cut = len(cloud.points) // 4
    unseen, seen = cloud.rows(slice(cut)), cloud.rows(slice(cut, None))
    directions = _by_misfit(seen)
    tried = [
        (Twist.regressed(seen, np.roll(directions, -hub, axis=1), damping), damping)
        for hub in range(min(_HUBS_TRIED, len(directions)))
        for damping in _DAMPINGS
    ]
    twist, damping = min(tried, key=lambda pair: _misfit(seen.through(pair[0])))
    before = _misfit(unseen.through(Affine.shrunk(seen, _RIDGE)))
    gain = before - _misfit(unseen.through(_layer(twist, seen)))
    if not gain > max(_LEAST_GAIN * before, _NEGLIGIBLE):
        return None
    layer = _layer(Twist.regressed(cloud, twist.turn, damping), cloud)
    return layer if _misfit(cloud.through(layer)) < _misfit(cloud) else None


class Twists(NamedTuple):
    """Layers of twists that act within the orthonormal columns of `basis`."""

    basis: Array
    layers: Map

    def forward(self, z: Array) -> tuple[Array, Any, Pullback]:
        twisted, log_det, own_pullback = self.layers.forward(within := z @ self.basis)

        def pullback(gradient: Array) -> Array:
            own = gradient @ self.basis
            return gradient + (own_pullback(own) - own) @ self.basis.T

        return z + (twisted - within) @ self.basis.T, log_det, pullback

    def inverse(self, x: Array) -> Array:
        within = x @ self.basis
        return x + (self.layers.inverse(within) - within) @ self.basis.T

    @classmethod
    def fitted(cls, cloud: Cloud) -> "Twists | None":
        """From draws that are as near a standard normal as an affine map can bring them."""
        distinct = len(np.unique(cloud.points[:, 0]))
        size = min(cloud.points.shape[1], _MOST_DIRECTIONS, distinct // _DRAWS_A_DIRECTION)
        if size < 2:
            return None
        basis, layers = _by_misfit(cloud)[:, :size].copy(), list[Map]()
        cloud = Cloud(cloud.points @ basis, cloud.gradients @ basis)
        # Draws from far outside the posterior can make the numbers overflow.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            while len(layers) < _MOST_TWISTS and (layer := _best_layer(cloud)):
                cloud, layers = cloud.through(layer), [layer, *layers]
        return cls(basis, Map(tuple(layers))) if layers else None
