"""The robust errors of a linear system. Their likelihood is exact, and the state keeps its size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.statespace import op
from zoo.statespace.kernels.compiled import Array, run
from zoo.statespace.kernels.persistent import persistent_score, persistent_terms
from zoo.statespace.kernels.persistent.persistent_terms import Results
from zoo.statespace.linear import LinearSystem
from zoo.statespace.op import Tensor
from zoo.statespace.robust.wrapper import Robust
from zoo.statespace.system import Terms

_ANY_SIZE = 1
_WANTS = ("one_step", "by_date", "by_cell", "errors")


@dataclass(frozen=True, kw_only=True)
class RobustLinear(Robust):
    paper: LinearSystem

    def filtered(self) -> "_Sweeps":
        return _Sweeps(self)

    def _by_date(self) -> list[Array]:
        """The paper's d, Z, H, c, T and Q, with one version a date."""
        indices = self.paper.indices(np.zeros(len(self.decay)))
        stacks = self.paper.stacks()[:6]
        return [stack[indices[i // 3] * (len(stack) > 1)] for i, stack in enumerate(stacks)]

    def noise_variance(self) -> Array:
        return self._by_date()[2]

    def shocked(self) -> LinearSystem:
        *_, drift, transition, shocks = self._by_date()
        scale = self.shock_scale[:, self.state_group]
        return replace(
            self.paper,
            drift=drift,
            transition=transition,
            shock_covariance=scale[:, None] * shocks * scale[:, :, None],
            step_index=np.arange(len(scale)),
        )

    def draw_blanks(self, y: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        drawn = self.filtered().results(y, "errors", rng=rng)
        return drawn.states, self.signal(drawn.states) + drawn.errors


@dataclass(frozen=True)
class _Sweeps:
    """Calls to the compiled sweeps."""

    system: RobustLinear

    def _arguments(self, xp: Any, y: Tensor, mask: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        s, paper = self.system, self.system.paper
        matrices = [*paper.stacks(), s.decay, s.noise_scale, s.shock_scale]
        groups = [group.astype("int64") for group in (s.series_group, s.state_group)]
        indices = paper.indices(xp.zeros(y.shape[:1], "int64"))
        cells = [array.astype("float64") for array in (y, mask)]
        return matrices, [*indices, paper.columns(), *groups, *cells]

    def log_likelihood(self, y: Tensor, mask: Tensor) -> Tensor:
        arguments = self._arguments(pt, pt.as_tensor(y), pt.as_tensor(mask))
        return op.log_likelihood(persistent_score.score, _ANY_SIZE, *arguments)

    def results(self, y: Array, *wanted: str, rng: np.random.Generator | None = None) -> Results:
        matrices, data = self._arguments(np, y, np.isfinite(y))
        shape = (len(y), self.system.n_states + y.shape[1])
        normal = np.empty((0, 0)) if rng is None else rng.standard_normal(shape)
        arrays = [*(np.asarray(matrix, "float64") for matrix in matrices), *data]
        flags = np.array([name in wanted for name in _WANTS])
        return Results(*run(persistent_terms.results, _ANY_SIZE, flags, normal, *arrays))

    def terms(self, y: Array) -> Terms:
        found = self.results(y, "one_step", "by_date")
        return Terms(found.one_step * np.isfinite(y).any(axis=1), found.by_date)

    def one_step(self, y: Array) -> Array:
        return self.results(y, "one_step").one_step * np.isfinite(y).any(axis=1)

    def cell_terms(self, y: Array) -> Array:
        found = self.results(y, "by_cell")
        return 0.5 * (np.log(found.precision / (2 * np.pi)) - found.pull**2 / found.precision)

    def true_cell_terms(self, y: Array, cells: Array) -> Array:
        return self.cell_terms(y)

    def deletion_residuals(self, y: Array) -> Array:
        found = self.results(y, "by_cell")
        return found.pull / np.sqrt(found.precision)

    def draw_states(self, y: Array, rng: np.random.Generator) -> Array:
        return self.results(y, rng=rng).states
