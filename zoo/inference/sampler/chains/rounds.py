"""Sample in rounds, until the draws are enough or plainly never will be."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from zoo.inference.sampler.chains.pooled import Chains, Drawn, Work
from zoo.inference.sampler.diagnostics import Mixing

MOST_DRAWS = 4000
"""Per chain."""
_GROWTH = (1.25, 2.0)
_WORTH_RETUNING = 1.5
_STRETCH = 500
"""The most iterations between two checkpoints."""
_RETUNINGS, _MOST_DOUBLINGS, _MOST_ACCEPT = 3, 3, 0.995
_SLOW, _VERY_SLOW = 8, 25
"""Draws for one effective draw. Beyond the first, longer trajectories pay for themselves. Beyond
the second, the coordinates were learnt too early."""


class Goal(NamedTuple):
    rhat: float
    ess: float
    minds_divergences: bool = False
    first: int = 0
    """Draws in all chains. Fewer rarely bring the largest of many R-hats within the limit."""
    most_steps: float = math.inf
    """Gradients in all draws, after which no further round begins."""

    def shortfall(self, found: Mixing) -> float:
        """About how many times as many draws it needs. R-hat's excess falls as their inverse."""
        excess = 0.0 if np.isnan(found.rhat) else (found.rhat - 1) / (self.rhat - 1)
        return max(excess, self.ess / np.nan_to_num(min(found.ess_bulk, found.ess_tail), nan=1.0))


FULL = Goal(1.009, 500, True, 1200)
"""Stricter than the verdict, since the best of several looks flatters."""
ROUGH = Goal(1.04, 100, False, 500)
"""For a refit, which serves averages."""
ONE_OF_MANY = ROUGH._replace(most_steps=30_000)
"""For a replicate of a calibration. A few awkward ones would take longer than all the rest."""


@dataclass
class Rounds:
    """The state of a run, after warm-up."""

    chains: Chains
    goal: Goal = FULL
    wanted: int = 0
    """Iterations of each chain, by the end of this round."""
    parts: list[Drawn] = field(default_factory=list)
    retunings: int = 0
    looks: int = 0
    gave_up: str = ""
    """Why, as a sentence."""

    def __post_init__(self) -> None:
        self.wanted = self._first

    @property
    def _first(self) -> int:
        settings = self.chains.settings
        if not settings.in_rounds:
            return settings.iterations
        return min(math.ceil(max(self.goal.first, settings.paths) / settings.chains), MOST_DRAWS)

    @property
    def done(self) -> int:
        return sum(part.points.shape[1] for part in self.parts)

    @property
    def _divergences(self) -> int:
        return sum(int(part.statistics["diverging"].sum()) for part in self.parts)

    def _diverges(self, tolerated: float) -> bool:
        """Too often for this round, however it goes on."""
        limit = max(1, tolerated * self.wanted * self.chains.settings.chains)
        return self.goal.minds_divergences and self._divergences >= limit

    def complete(self, work: Work, keep: Callable[[], None], tolerated: float = 0.0) -> Drawn:
        """Finish this round, unless it is sure to start again. `keep` is called whenever the run
        could be resumed, and `tolerated` is the share of draws that may diverge."""
        may_restart = self.chains.settings.in_rounds and self.retunings < _RETUNINGS
        while self.done < self.wanted and not (may_restart and self._diverges(tolerated)):
            self.parts.append(self.chains.draw(work, min(self.wanted - self.done, _STRETCH)))
            keep()
        return Drawn.joined(self.parts)

    def extend(self, shortfall: float) -> bool:
        """Plan a further round, unless even the longest chains would be far too short."""
        if sum(part.statistics["n_steps"].sum() for part in self.parts) > self.goal.most_steps:
            return False
        is_settled = self.done >= min(4 * self._first, MOST_DRAWS)
        if self.done >= MOST_DRAWS or (is_settled and self.done * shortfall > 3 * MOST_DRAWS):
            return False
        growth = float(np.clip(1.1 * shortfall, *_GROWTH))
        self.wanted = min(math.ceil(self.done * growth), MOST_DRAWS)
        return True

    def review(self, work: Work, found: Mixing, tolerated: float) -> str:
        """Plan the next round, and say why. Returns nothing if there is to be none."""
        chains, count = self.chains, self.done * self.chains.settings.chains
        diverges = self._diverges(tolerated)
        shortfall, slowness = self.goal.shortfall(found), count / max(found.ess_bulk, 1)
        state = f"After {self.done} draws a chain, {found}"
        self.looks += 1
        if shortfall <= 1 and not diverges:
            return ""
        if self.looks > 1 and len(chains.groups()) > 1:
            self.gave_up = (
                f"{state}. Sampling stopped there, because the chains stay in different modes, "
                "which longer chains would not cure."
            )
            return ""
        is_early = self.looks == 1 and slowness > _VERY_SLOW
        if self.retunings < _RETUNINGS and (diverges or is_early):
            if diverges:
                refused = 1 - chains.target_accept
                chains.target_accept = 1 - max(refused / 3, min(refused, 1 - _MOST_ACCEPT))
                state += f", and {self._divergences} diverged"
            chains.retune(work)
            self.parts, self.wanted, self.retunings = [], self._first, self.retunings + 1
            return f"{state}. Starting again from what they show."
        if slowness > _SLOW:
            chains.doublings = min(chains.doublings + 1, _MOST_DOUBLINGS)
        if shortfall <= 1:
            return ""
        if self.extend(shortfall):
            if shortfall > _WORTH_RETUNING:  # the draws so far stay: each round is a valid chain
                chains.retune(work)
            return f"{state}. Going on to {self.wanted}."
        self.gave_up = (
            f"{state}. Sampling stopped there, because {found.slowest} moves so slowly that a "
            f"chain would need about {float(f'{self.done * shortfall:.2g}'):,.0f} draws."
        )
        return ""
