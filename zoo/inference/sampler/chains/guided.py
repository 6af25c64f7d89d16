"""Chains that trust their coordinates, and so need far fewer gradients."""

import math
from typing import Any

import numpy as np

from zoo.inference.sampler.chains.pooled import Chains, Work
from zoo.inference.sampler.density import Density

_STRETCH = 12
"""Iterations between two changes of the step size."""
_CAUTION = 0.6
"""The share of the refusals allowed by `target_accept` that the step aims at. Dual averaging, for
which such targets are quoted, errs on the same side."""
_CHANGES, _LARGEST_STEP = (0.25, 1.6), 0.95
_STUCK = 0.5
"""A chain that refuses this share of its moves is in a place of its own."""
_THREE_STEPS_FROM, _ONE_OF_SEVEN = 0.75, 0.4
"""Three steps make a draw only if they go far, since every draw also costs its scores and space."""


class GuidedChains(Chains):
    """Their coordinates may twist. Each step follows a standard normal exactly, so only what is
    left of the posterior's own shape limits its size (Shahbaba, Lan, Johnson and Neal, 2014)."""

    def _shapes(self, density: Density) -> dict[str, Any]:
        return {"may_twist": True, "scatters": density.scatters()}

    def _trajectory(self, step: float, *, is_warming: bool) -> tuple[float, dict[str, Any]]:
        if not is_warming and step < _THREE_STEPS_FROM:
            step = min(step, _ONE_OF_SEVEN)
        step, options = super()._trajectory(step, is_warming=is_warming)
        return step, options | {"exact_normal_trajectory": True}

    def _adapt(self, work: Work, iterations: int, accept: float, **_: Any) -> None:
        """In short stretches, as dual averaging would spend most gradients on far too small steps.
        Refusals grow as the square of the step, and chains that share coordinates pool theirs."""
        chains, wanted = self._chains, (1 - accept) * _CAUTION
        shares = np.array([[a.coordinates is b.coordinates for a in chains] for b in chains])
        refusals, squares = np.zeros((2, len(chains)))
        for stretch in np.array_split(np.arange(iterations), math.ceil(iterations / _STRETCH)):
            found = self._run(work, len(stretch), None, is_warming=True).statistics
            refused = 1 - found["acceptance_rate"].mean(axis=1)
            steps, is_free = np.array([chain.step for chain in chains]), refused <= _STUCK
            refusals, squares = refusals + refused * is_free, squares + steps**2 * is_free
            pooled = (shares @ squares) / (shares @ refusals).clip(1e-12)
            best = np.sqrt(wanted * np.where(is_free, pooled, steps**2 / refused.clip(_STUCK)))
            for chain, change in zip(chains, (best / steps).clip(*_CHANGES), strict=True):
                chain.step = min(float(chain.step * change), _LARGEST_STEP)
