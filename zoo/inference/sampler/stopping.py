"""When the draws are enough, or plainly never will be. This decides their number and no more."""

import math
from typing import NamedTuple

import numpy as np

from zoo.inference.sampler import chains
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.diagnostics import Mixing, is_stable, is_unstable, met_in_warm_up
from zoo.inference.sampler.kernel import Drawn
from zoo.statespace.kernels.compiled import Array

MOST_DRAWS = 4000
"""Per chain."""
_GROWTH = (1.2, 2.0)


class Goal(NamedTuple):
    rhat: float
    ess: float
    first: int = 0
    """Draws in all chains. Fewer rarely bring the largest of many R-hats within the limit."""
    most_steps: float = math.inf
    """Gradients in all draws, after which no further round begins."""

    def shortfall(self, found: Mixing) -> float:
        """About how many times as many draws it needs. R-hat's excess falls as their inverse."""
        excess = 0.0 if np.isnan(found.rhat) else (found.rhat - 1) / (self.rhat - 1)
        return max(excess, self.ess / np.nan_to_num(min(found.ess_bulk, found.ess_tail), nan=1.0))


FULL = Goal(1.009, 500, 1200)
"""Stricter than the verdict, since the best of several looks flatters."""
ROUGH = Goal(1.04, 100, 500)
"""For a refit, which serves averages."""
ONE_OF_MANY = ROUGH._replace(most_steps=30_000)
"""For a replicate of a calibration, or a variant. A few awkward ones would outlast the rest."""


def _whole_stretches(draws: float) -> int:
    return min(math.ceil(draws / chains.STRETCH) * chains.STRETCH, MOST_DRAWS)


def first_length(settings: Settings, goal: Goal) -> int:
    if not settings.in_rounds:
        return settings.draws
    return _whole_stretches(max(goal.first, settings.paths) / settings.chains)


def next_length(length: int, shortfall: float) -> int:
    return _whole_stretches(length * float(np.clip(1.1 * shortfall, *_GROWTH)))


def why_give_up(drawn: Drawn, first: int, goal: Goal, shortfall: float, slowest: str) -> str:
    """Nothing, if chains that fall short by this factor should go on."""
    if drawn.length > first and chains.groups(drawn.points).any():
        return "the chains stay in different modes, which longer chains would not cure"
    needed = drawn.length * shortfall
    is_hopeless = drawn.length >= 4 * first and needed > 3 * MOST_DRAWS
    is_too_dear = drawn.statistics["n_steps"].sum() > goal.most_steps
    if is_hopeless or is_too_dear or drawn.length >= MOST_DRAWS:
        about = float(f"{needed:.2g}")
        return f"{slowest} moves so slowly that a chain would need about {about:,.0f} draws"
    return ""


def why_unstable(drawn: Drawn, warm_up: dict[str, Array], tolerated: float) -> str:
    """Nothing, unless the line `stability` would fail even after the most draws, all stable."""
    count, most = int(is_unstable(drawn.statistics).sum()), len(drawn.points) * MOST_DRAWS
    if is_stable(count, *met_in_warm_up(warm_up), most, tolerated):
        return ""
    return "the chains keep meeting a region that is too narrow for them"
