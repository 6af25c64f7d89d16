"""Straighten what no single coordinate shows: a ridge that curves, or a funnel.

Along one direction, the hub h, the posterior changes its shape. A twist lets every other direction
follow it, in place and in width:

    x = y exp(widening t) + shift . (1, t, t^2, t^3),    t = 2 asinh(h / 2)

The log density's gradients are about linear in these numbers, so a regression finds them. Like the
bends, twists change only the sampler's efficiency.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from zoo.inference.sampler.chains import twisting
from zoo.inference.sampler.chains.bends import Bends
from zoo.inference.sampler.chains.nuts import LogDensity
from zoo.inference.sampler.frame import Frame
from zoo.statespace.kernels.compiled import Array, entry

_MOST_TWISTS, _HUBS_TRIED, _DAMPINGS = 4, 3, (1.0, 0.6)
_MOST_DIRECTIONS, _DRAWS_A_DIRECTION = 100, 6
_LEAST_GAIN, _NEGLIGIBLE = 0.03, 0.2
"""A twist must remove this share of the misfit, and this much, in draws that did not shape it."""
_RIDGE, _MOST_WIDENING = 1e-4, 2.0

type Cloud = tuple[Array, Array]
"""Positions (draw, direction), and the log density's gradients there."""


def _powers(hub: Array) -> tuple[Array, Array]:
    """The powers of t and their slopes in the hub, each (draw, power)."""
    t, pace = 2 * np.arcsinh(hub / 2), (1 + hub * hub / 4) ** -0.5
    changes = [0 * t, pace, 2 * t * pace, 3 * t * t * pace]
    return np.array([1 + 0 * t, t, t * t, t * t * t]).T, np.array(changes).T


def _misfit(cloud: Cloud) -> float:
    """Like Fisher's divergence from a standard normal, but less swayed by a few draws at a wall."""
    return float(np.linalg.norm(cloud[0] + cloud[1], axis=1).mean() ** 2)


def _by_misfit(cloud: Cloud) -> Array:
    """Directions as columns, with the least normal first."""
    return np.linalg.eigh(np.cov((cloud[0] + cloud[1]).T))[1][:, ::-1]


class Twist(NamedTuple):
    """The formula, in directions of which the hub is the first."""

    turn: Array  # a rotation, with the directions as columns
    widening: Array  # (direction,), and zero for the hub
    shift: Array  # (power, direction), likewise

    @classmethod
    def regressed(cls, cloud: Cloud, turn: Array) -> "Twist":
        """With the first column of `turn` as its hub. Rates within their noise are dropped."""
        x, slopes = cloud[0] @ turn, cloud[1] @ turn
        powers = _powers(x[:, 0])[0]
        t, rest, slopes = powers[:, 1:2], x[:, 1:], slopes[:, 1:]
        regressors = np.c_[t * rest, rest, powers]
        moments = regressors.T @ regressors + _RIDGE * np.eye(regressors.shape[1])
        found = np.linalg.solve(moments, regressors.T @ (rest + slopes))
        errors, free = rest + slopes - regressors @ found, len(x) - regressors.shape[1]
        noise, rates = (errors**2).sum(axis=0) / free**2 / t.var(), found[: rest.shape[1]]
        rates = (rates + rates.T) / 4
        rates *= (1 - (noise[:, None] + noise) / 8 / (rates**2).clip(1e-100)).clip(0)
        widening, directions = np.linalg.eigh(rates)
        widening = widening.clip(-_MOST_WIDENING, _MOST_WIDENING)
        centres = rest @ directions + slopes @ directions * np.exp(2 * t * widening)
        shift = np.insert(np.linalg.lstsq(powers, centres)[0], 0, 0.0, axis=1)
        return cls(np.c_[turn[:, 0], turn[:, 1:] @ directions], np.r_[0.0, widening], shift)

    def damped(self, share: float) -> "Twist":
        return Twist(self.turn, share * self.widening, share * self.shift)

    def _pull(self, changes: Array, gap: Array, slopes: Array) -> Array:
        """What the hub's slope gains as the rest follow it. `gap` is x less its shift."""
        widened = (gap * slopes + 1) @ self.widening
        return np.vecdot(changes, slopes @ self.shift.T) + changes[:, 1] * widened

    def inward(self, cloud: Cloud) -> Cloud:
        x, slopes = cloud[0] @ self.turn, cloud[1] @ self.turn
        powers, changes = _powers(x[:, 0])
        width, gap = np.exp(powers[:, 1:2] * self.widening), x - powers @ self.shift
        slopes[:, 0] += self._pull(changes, gap, slopes)
        return gap / width, slopes * width

    def outward(self, cloud: Cloud) -> tuple[Cloud, Array]:
        """Also the log of the volume's growth."""
        powers, changes = _powers(cloud[0][:, 0])
        width = np.exp(powers[:, 1:2] * self.widening)
        gap, slopes = cloud[0] * width, cloud[1] / width
        slopes[:, 0] -= self._pull(changes, gap, slopes)
        x = gap + powers @ self.shift
        return (x @ self.turn.T, slopes @ self.turn.T), np.log(width).sum(axis=1)


class Layer(NamedTuple):
    """From within: a linear map, a bend of the hub, and a twist."""

    frame: Frame
    bend: Bends
    twist: Twist

    @classmethod
    def around(cls, twist: Twist, cloud: Cloud) -> "Layer":
        y, slopes = twist.inward(cloud)
        bend = Bends.fitted(y, slopes, np.array([0]))
        y[:, :1], slopes[:, :1] = bend.inward(y[:, :1], slopes[:, :1])
        return cls(Frame.shrunk(y, slopes, _RIDGE), bend, twist)

    @classmethod
    def best(cls, cloud: Cloud) -> "Layer | None":
        cut = len(cloud[0]) // 4
        unseen, seen = (cloud[0][:cut], cloud[1][:cut]), (cloud[0][cut:], cloud[1][cut:])
        directions = _by_misfit(seen)
        hubs = range(min(_HUBS_TRIED, len(directions)))
        twists = [Twist.regressed(seen, np.roll(directions, -hub, axis=1)) for hub in hubs]
        twist, share = min(
            ((twist, share) for twist in twists for share in _DAMPINGS),
            key=lambda pair: _misfit(pair[0].damped(pair[1]).inward(seen)),
        )
        plain = Frame.shrunk(*seen, _RIDGE)
        before = _misfit((plain.inward(unseen[0]), unseen[1] @ plain.axes))
        gain = before - _misfit(cls.around(twist.damped(share), seen).inward(unseen))
        if not gain > max(_LEAST_GAIN * before, _NEGLIGIBLE):
            return None
        return cls.around(Twist.regressed(cloud, twist.turn).damped(share), cloud)

    def inward(self, cloud: Cloud) -> Cloud:
        y, slopes = self.twist.inward(cloud)
        y[:, :1], slopes[:, :1] = self.bend.inward(y[:, :1], slopes[:, :1])
        return self.frame.inward(y), slopes @ self.frame.axes

    def outward(self, cloud: Cloud) -> tuple[Cloud, Array]:
        y, slopes = self.frame.outward(cloud[0]), np.linalg.solve(self.frame.axes.T, cloud[1].T).T
        y[:, 0], stretch, change = self.bend.outward(y[:, 0])
        slopes[:, 0] = (slopes[:, 0] - change) / stretch
        cloud, growth = self.twist.outward((y, slopes))
        return cloud, growth + np.log(stretch)


class Twists(NamedTuple):
    """Layers, the outermost first, that act within the orthonormal columns of `basis`."""

    basis: Array
    layers: tuple[Layer, ...]

    @classmethod
    def fitted(cls, positions: Array, slopes: Array) -> "Twists | None":
        """From draws that are as near a standard normal as a linear map can bring them."""
        distinct = len(np.unique(positions[:, 0]))
        size = min(positions.shape[1], _MOST_DIRECTIONS, distinct // _DRAWS_A_DIRECTION)
        if size < 2:
            return None
        basis = _by_misfit((positions, slopes))[:, :size].copy()
        cloud, layers = (positions @ basis, slopes @ basis), list[Layer]()
        # Draws from far outside the posterior can make the numbers overflow.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            while len(layers) < _MOST_TWISTS and (layer := Layer.best(cloud)):
                before, cloud = _misfit(cloud), layer.inward(cloud)
                if not _misfit(cloud) < before:
                    break
                layers.append(layer)
        return cls(basis, tuple(layers)) if layers else None

    def _with(self, whole: Array, part: Array) -> Array:
        return whole + (part.reshape(*whole.shape[:-1], -1) - whole @ self.basis) @ self.basis.T

    def inward(self, position: Array, slope: Array) -> Cloud:
        cloud = np.atleast_2d(position @ self.basis), np.atleast_2d(slope @ self.basis)
        for layer in self.layers:
            cloud = layer.inward(cloud)
        return self._with(position, cloud[0]), self._with(slope, cloud[1])

    def outward(self, position: Array, slope: Array) -> tuple[Array, Array, Array]:
        """The inverse of `inward`, and what `seen` adds to the log density."""
        cloud = np.atleast_2d(position @ self.basis), np.atleast_2d(slope @ self.basis)
        added = np.zeros(position.shape[:-1])
        for layer in self.layers[::-1]:
            cloud, growth = layer.outward(cloud)
            added += growth.reshape(added.shape)
        return self._with(position, cloud[0]), self._with(slope, cloud[1]), added

    def seen(self, density: LogDensity) -> LogDensity:
        frames, bends, twists = zip(*self.layers[::-1], strict=True)
        turns, widening, shift = map(np.array, zip(*twists, strict=True))
        centres, axes = map(np.array, zip(*frames, strict=True))
        maps = np.array([axes[0], *(axes[1:] @ turns[:-1]), turns[-1]])
        bases, numbers = (self.basis, self.basis.T.copy()), np.array([b[1:] for b in bends])[..., 0]
        fixed = (*bases, maps.mT.copy(), centres, numbers, widening, shift)
        outward = entry(twisting.outward, 1, (centres[0], *fixed))
        backward = entry(twisting.backward, 1, (centres[0], shift, *bases, maps))

        def within(position: Array) -> tuple[float, Array]:
            twisted, growth, kept = outward(position, *fixed)
            if not (math.isfinite(growth) and np.isfinite(twisted).all()):
                return -np.inf, np.zeros_like(position)  # far out on a trajectory that diverges
            value, slope = density(twisted)
            if value == -np.inf:
                return value, slope
            return value + growth, backward(slope, kept, *bases, maps)

        return within
