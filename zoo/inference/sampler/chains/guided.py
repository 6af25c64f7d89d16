"""Chains that trust their coordinates, and so need far fewer gradients."""

import math
from typing import Any

import numpy as np

from zoo.inference.sampler.chains.pooled import Chains, Work

_STRETCH = 12
"""Iterations between two changes of the step size."""
_CAUTION = 0.6
"""The share of the refusals allowed by `target_accept` that the step aims at. Dual averaging, for
which such targets are quoted, errs on the same side."""
_CHANGES, _STUCK = (0.25, 1.6), 0.5
_LARGEST_STEP, _FEW_STEPS_FROM = 0.95, 0.75
"""Three steps make a draw only if they go far, since every draw also costs its scores and space."""


class GuidedChains(Chains):
    """Their coordinates may twist. Each step follows a standard normal exactly, so only what is
    left of the posterior's own shape limits its size (Shahbaba, Lan, Johnson and Neal, 2014)."""

    _may_twist = True

    def _trajectory(self, step: float, *, is_warming: bool) -> tuple[float, dict[str, Any]]:
        if not is_warming and step < _FEW_STEPS_FROM:
            step = min(step, 0.45)
        step, options = super()._trajectory(step, is_warming=is_warming)
        return step, options | {"exact_normal_trajectory": True}

    def _adapt(self, work: Work, iterations: int, accept: float, **options: Any) -> None:
        """In short stretches, as dual averaging would spend most gradients on far too small steps.
        Refusals grow as the square of the step, and chains that share coordinates pool theirs."""
        if not all(chain.is_oriented for chain in self._chains):
            super()._adapt(work, iterations, accept, **options)
            return
        wanted, count = (1 - accept) * _CAUTION, math.ceil(iterations / _STRETCH)
        for number, numbers in enumerate(np.array_split(np.arange(iterations), count)):
            found = self._run(work, len(numbers), None, is_warming=True).statistics
            refused = 1 - found["acceptance_rate"].mean(axis=1)
            steps = np.array([self._trajectory(c.step, is_warming=True)[0] for c in self._chains])
            for own, chain in enumerate(self._chains):
                alike = [other.coordinates is chain.coordinates for other in self._chains]
                pooled = [own] if refused[own] > _STUCK else alike & (refused <= _STUCK)
                best = (np.mean(refused[pooled] / steps[pooled] ** 2) / wanted + 1e-12) ** -0.5
                change = float(np.clip(best / chain.step, *_CHANGES))
                weight = 1.0 if refused[own] > _STUCK else max(1 / (number + 1), 0.3)
                chain.step = min(chain.step * change**weight, _LARGEST_STEP)
