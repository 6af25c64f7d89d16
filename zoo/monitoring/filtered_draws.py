"""Draws of the states given the data up to each date, for many linear systems at once.

A Kalman filter carries one draw along in place of its mean. Each date moves the draw with a random
shock, and then corrects it by the gain times the gap between the data and what the draw would have
measured, noise included. The result has the filtered distribution.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from zoo.monitoring.linear_view import Linear
from zoo.statespace.kernels.compiled import Array
from zoo.statespace.linear import covariance_root
from zoo.statespace.robust import RobustLinear


class _Batch:
    """Systems side by side along a first axis. The filter's state is theirs, followed by the
    errors where those persist. `normal` is (system, date, state + series)."""

    def __init__(self, views: Sequence[Linear], normal: Array) -> None:
        robust = [view for view in views if isinstance(view, RobustLinear)]
        papers = [view.paper if isinstance(view, RobustLinear) else view for view in views]
        self.first, self.n, self.persists = papers[0], papers[0].n_states, bool(robust)
        self.shocks, self.noises = np.split(normal, [self.n], axis=-1)
        stacks = zip(*(paper.stacks() for paper in papers), strict=True)
        self.d, self.Z, self.H, self.c, self.T, self.Q, self.a0, self.P0 = (
            np.array(stack, "float64") for stack in stacks
        )
        self.root = covariance_root(self.Q)
        indices = np.array([paper.indices(np.zeros(normal.shape[1])) for paper in papers])
        self.measurement, self.step = indices[:, 0], indices[:, 1]
        self.shock_scale = np.ones(self.shocks.shape)
        if robust:
            self.shock_scale = np.array([v.shock_scale[:, v.state_group] for v in robust])
            self.noise_scale = np.array([v.noise_scale[:, v.series_group] for v in robust])
            self.decay = np.array([v.decay[:, v.series_group] for v in robust])
            self.decay[:, 0] = 0

    @staticmethod
    def _on(stack: Array, index: Array) -> Array:
        return stack[:, 0] if stack.shape[1] == 1 else stack[np.arange(len(stack)), index]

    def transition(self, t: int) -> Array:
        return self._on(self.T, self.step[:, t])

    def impulse(self, t: int) -> tuple[Array, Array]:
        """A draw of what date t adds to the systems' own states, and its covariance."""
        if not t:
            return self.a0 + np.matvec(covariance_root(self.P0), self.shocks[:, 0]), self.P0
        c, Q, root = (self._on(stack, self.step[:, t]) for stack in (self.c, self.Q, self.root))
        scale = self.shock_scale[:, t]
        drawn = c + scale * np.matvec(root, self.shocks[:, t])
        return drawn, scale[:, None] * Q * scale[:, :, None]

    def noise(self, t: int) -> tuple[Array, Array]:
        """A draw of date t's errors, or of their innovations, and their variances."""
        variance = self._on(self.H, self.measurement[:, t])
        if self.persists:
            variance = variance * (1 - self.decay[:, t] ** 2) * self.noise_scale[:, t] ** 2
        return np.sqrt(variance) * self.noises[:, t], variance

    def moved(self, t: int, columns: Array) -> Array:
        """The filter's transition into date t, times these columns."""
        own = self.transition(t) @ columns[:, : self.n]
        if not self.persists:
            return own
        return np.concatenate([own, self.decay[:, t, :, None] * columns[:, self.n :]], axis=1)

    def equations(self, t: int, seen: Array) -> tuple[Array, Array]:
        """The intercepts of the series `seen`, and their loadings on the filter's state."""
        d, Z = (self._on(stack, self.measurement[:, t]) for stack in (self.d, self.Z))
        Z = self.first.on_every_state(Z)[:, seen]
        if self.persists:
            own = np.eye(d.shape[1])[seen]
            Z = np.concatenate([Z, np.broadcast_to(own, (len(Z), *own.shape))], axis=-1)
        return d[:, seen], Z


def filtered_draws(
    views: Sequence[Linear], y: Array, normal: Array, anchors: Array
) -> Iterator[Array]:
    """After each date, states (system, date, state) that are a joint draw given the data so far,
    on that date and on the dates numbered in `anchors`. The next date changes the array in place.

    `normal` holds standard normals (system, date, state + series).
    """
    batch = _Batch(views, normal)
    count, n = len(views), batch.n
    width = n + batch.persists * y.shape[1]
    diagonal, path = np.arange(width), np.zeros((count, len(y), n))
    z, P = np.zeros((count, width)), np.zeros((count, width, width))
    passed, cross = [], np.zeros((count, width, 0))  # anchors, and z's covariance with their states
    for t, row in enumerate(y):
        if t:
            z, cross = batch.moved(t, z[..., None])[..., 0], batch.moved(t, cross)
            P = batch.moved(t, batch.moved(t, P).mT)
        (shock, covariance), (error, variance) = batch.impulse(t), batch.noise(t)
        z[:, :n] += shock
        P[:, :n, :n] += covariance
        if batch.persists:
            z[:, n:] += error
            P[:, diagonal[n:], diagonal[n:]] += variance
        if t in anchors:
            passed.append(t)
            path[:, t], cross = z[:, :n], np.concatenate([cross, P[..., :n]], axis=-1)
        if len(seen := np.flatnonzero(np.isfinite(row))):
            d, Z = batch.equations(t, seen)
            gap, ZP = row[seen] - d - np.matvec(Z, z), Z @ P
            spread = ZP @ Z.mT
            if not batch.persists:
                gap -= error[:, seen]
                spread += variance[:, seen, None] * np.eye(len(seen))
            solved = np.linalg.solve(spread, np.concatenate([gap[..., None], ZP], axis=-1))
            weighted, gain, tied = solved[..., 0], solved[..., 1:].mT, Z @ cross
            z = z + np.vecmat(weighted, ZP)
            path[:, passed] += np.vecmat(weighted, tied).reshape(count, len(passed), n)
            P, cross = P - gain @ ZP, cross - gain @ tied
            P = (P + P.mT) / 2
        path[:, t] = z[:, :n]
        for later in range(t + 1, anchors.max(initial=0) + 1):
            moved = np.matvec(batch.transition(later), path[:, later - 1])
            path[:, later] = moved + batch.impulse(later)[0]
        yield path
