"""Turn the draws of an earlier posterior into draws of a later one, by importance sampling.

Points x were sampled from a known density q. Any linear map takes them to points z = c + A x with
the density q(x) / |A|. So the weights p(z) |A| / q(x) make those a sample of the new posterior p,
whatever the coordinates meant before. The map only decides how even the weights are: it turns the
waves of volatility, and then shifts and stretches the points by what the two densities' gradients
say. Pareto smoothing steadies the weights, and its k says whether they can be trusted.

A reweighted fit keeps the sampled points, and the next update starts from those again. So the
losses of a chain of updates are all in one set of weights, and none is forgotten.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from zoo.inference.paths import evenly_spaced
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.diagnostics import Diagnostics, Mixing
from zoo.inference.sampler.starts import stride
from zoo.monitoring import carrying
from zoo.statespace.kernels.compiled import Array

GROUP = "sampled_points"
"""Of a reweighted fit's file."""
_PROBES, _STEPS = 64, 20
_SAME_DENSITY = 1e-4
_EVEN_ENOUGH = 0.9
"""As a share of the draws that the weights leave. Beyond it no stretch is tried."""
_DRAWS_A_COORDINATE = 1.5
"""The fewest that a stretch is learnt from."""
_LEAST_PRECISION = 0.3
"""As a share of the old one. A lower estimate is mostly noise."""


def _evaluated(density: Density, points: Array, cores: int) -> tuple[Array, Array]:
    with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
        values, gradients = zip(*(pool.map if cores > 1 else map)(density, points), strict=True)
    return np.array(values), np.array(gradients)


def sampled_points(
    tree: xr.DataTree, density: Density, verdict: Diagnostics, cores: int
) -> xr.Dataset | None:
    """What later updates need of a sampled fit, whose own `density` this is. None if the fit's
    record of its log density is not what the model gives now."""
    points = density.unconstrain(tree["posterior"].to_dataset())
    recorded = tree["sample_stats"].to_dataset()["lp"].transpose("chain", "draw").values
    if not np.isfinite(points).all():
        return None
    values, gradients = _evaluated(density, points.reshape(recorded.size, -1), cores)
    if not np.median(abs(values - recorded.ravel())) < _SAME_DENSITY:
        return None
    dims = ("chain", "draw", "position")
    variables: dict[str, Any] = {
        "point": (dims, points),
        "lp": (dims[:2], recorded),
        "gradient": (dims, gradients.reshape(points.shape).astype("float32")),
    }
    if (waves := carrying.waves_of(density.graph)) is not None:
        variables["cosines"] = waves
    about = {key: getattr(verdict, key) for key in Mixing._fields}
    return xr.Dataset(
        variables, attrs=about | {"last_date": f"{density.graph.model.panel.dates[-1]:%Y-%m-%d}"}
    )


def smoothed(log_ratios: Array) -> tuple[Array, float]:
    """Weights that sum to one, and their Pareto k."""
    import arviz  # noqa: F401  (it adds the accessor)

    ratios = np.nan_to_num(log_ratios.ravel(), nan=-np.inf, neginf=-np.inf)
    if np.isfinite(ratios).mean() < 0.5:
        return np.full(log_ratios.shape, 1 / ratios.size), np.inf
    # Ties, as from a rejected step, would leave no tail to fit.
    ratios = (ratios - ratios.max()).clip(-500) + np.linspace(0, 1e-8, len(ratios))
    # ArviZ takes log-likelihoods that are to be left out, which are minus the log ratios.
    with np.errstate(all="ignore"):
        logs, k = xr.DataArray(-ratios, dims="sample").azstats.psislw(dim="sample")
    return softmax(logs.values).reshape(log_ratios.shape), float(np.nan_to_num(k, nan=np.inf))


def resampled(weights: Array, rng: np.random.Generator) -> Array:
    """For each chain (chain, draw), the draws to keep. They stay in order, with the repeats of one
    side by side, so that ArviZ's diagnostics see the repeats as autocorrelation."""
    count = weights.shape[1]
    marks = (np.arange(count) + rng.random((len(weights), 1))) / count
    shares = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True)
    return np.minimum(list(map(np.searchsorted, shares, marks)), count - 1)


class Weighted(NamedTuple):
    points: Array  # (chain, draw, position)
    log_density: Array
    weights: Array
    pareto_k: float

    @property
    def limit(self) -> float:
        """For k, as in ArviZ."""
        return min(1 - 1 / np.log10(self.weights.size), 0.7)

    def effective(self, before: float) -> float:
        """Effective draws, of which the chains had `before`: the variance that unequal weights
        add to a mean comes on top of the chains' own."""
        count = self.weights.size
        return 1 / (1 / min(before, count) + (self.weights**2).sum() - 1 / count)


def _shift(
    density: Density, scatter: Array, slopes: Array, start: Array, root: Array, cores: int
) -> Array:
    """The centre at which the new density's mean slope on a few points is what the old one's was.

    Over all draws both would be zero. On a few, their errors nearly cancel.
    """
    probes, slope = evenly_spaced(scatter, _PROBES), evenly_spaced(slopes, _PROBES).mean(axis=0)

    def height(centre: Array) -> tuple[float, Array]:
        values, gradients = _evaluated(density, probes + centre, cores)
        return float(values.mean() - slope @ centre), gradients.mean(axis=0) - slope

    mean_density: Any = height
    return stride(mean_density, start, root, _STEPS)[0]


def _stretch(scatter: Array, gained: Array, root: Array) -> Array:
    """The matrix that suits the scatter to the new curvature. `gained` is by how much each point's
    gradient has changed, and `root` is a square root of the points' covariance."""
    white = np.linalg.solve(root, scatter.T).T
    change = np.linalg.lstsq(np.c_[white, np.ones(len(white))], gained @ root)[0][:-1]
    precisions, axes = np.linalg.eigh(np.eye(len(root)) - (change + change.T) / 2)
    return root @ (axes * precisions.clip(_LEAST_PRECISION) ** -0.5) @ axes.T @ np.linalg.inv(root)


def weigh(density: Density, sampled: xr.Dataset, guess: Array, cores: int) -> Weighted:
    """`guess` is a point near the mean of the new `density`."""
    before, turn = sampled["lp"].values, carrying.rotation(sampled.get("cosines"), density)
    rows, slopes = (
        sampled[key].values.reshape(before.size, -1) @ turn.T for key in ("point", "gradient")
    )
    scatter = rows - rows.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scatter.T)))
    root = axes * variances.clip(1e-12 * variances.max()) ** 0.5

    def weighted(points: Array, log_jacobian: Array) -> tuple[Weighted, Array]:
        values, gradients = _evaluated(density, points, cores)
        weights = smoothed((values + log_jacobian).reshape(before.shape) - before)
        return Weighted(
            points.reshape(*before.shape, -1), values.reshape(before.shape), *weights
        ), gradients

    centre, log_jacobian = _shift(density, scatter, slopes, guess, root, cores), np.zeros(len(rows))
    shifted, gradients = weighted(centre + scatter, log_jacobian)
    is_even = shifted.effective(len(rows)) > _EVEN_ENOUGH * len(rows)
    if is_even or len(rows) < 2 * _DRAWS_A_COORDINATE * (len(root) + 1):
        return shifted
    # Each half of the draws is stretched by what the other half says. A map that was fitted to the
    # same draws would make their weights look more even than they are.
    is_early = np.indices(before.shape)[1].ravel() < before.shape[1] / 2
    stretched = np.empty(scatter.shape)
    for own in (is_early, ~is_early):
        others = ~own & np.isfinite(shifted.log_density.ravel())
        matrix = _stretch(scatter[others], (gradients - slopes)[others], root)
        stretched[own], log_jacobian[own] = scatter[own] @ matrix.T, np.linalg.slogdet(matrix)[1]
    both = shifted, weighted(centre + stretched, log_jacobian)[0]
    return max(both, key=lambda found: (found.pareto_k <= found.limit, found.effective(len(rows))))
