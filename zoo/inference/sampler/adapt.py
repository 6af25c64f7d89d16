"""Warm-up: the only stage that learns. It ends with a frozen kernel for one mode's chains."""

import math
from typing import NamedTuple

import numpy as np

from zoo.inference.sampler import chains
from zoo.inference.sampler.chains import Target, Workers
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.diagnostics import LATE_WINDOWS_FROM, is_unstable
from zoo.inference.sampler.kernel import FULL_DEPTH, Drawn, Kernel
from zoo.inference.sampler.maps.affine import Affine
from zoo.inference.sampler.maps.bijector import Cloud, Map
from zoo.inference.sampler.maps.learning import learnt
from zoo.statespace.kernels.compiled import Array

_WINDOWS = (0.08, 0.16, 0.22, 0.26)
"""Shares of `tune`, after each of which the map is learnt again."""
_TUNING, _TRIALS = 0.1, (0.18, 0.5, 0.5, 0.5)
"""The shares that tune the step size before each trial of the kernel, and those of the trials."""
_REMEMBERED = 400
"""The most draws of a chain that a map is learnt from."""
_MOST_DENSE = 1500
_FIRST_STEP, _LEARNING_ACCEPT, _LEARNING_DEPTH, _MOST_ACCEPT = 0.2, 0.8, 6, 0.995
_BETWEEN_CHANGES, _CHANGES, _LARGEST_STEP = 12, (0.25, 1.6), 0.95
_MARGIN = 0.6
"""The share of the refusals allowed by `target_accept` that the step aims at. Dual averaging, for
which such targets are quoted, errs on the same side."""
_CUT, _CAUTIOUS_STEP = 0.6, 0.2
"""The next step after an unstable one is at most this share of it, and at most this long. The mean
acceptance hardly sees the tails, so tuning alone might keep the step."""
_SMOOTH = 3.0
"""An error in energy. Long steps that reach it in a short window will be unstable in a long run."""
_SLOW = 0.75
"""An autocorrelation from one draw to the next, at which seven draws make one effective draw."""
_MOVED = 2.0
"""In deviations. A map that was learnt further than this from the chains is out of date."""


class Start(NamedTuple):
    """Each chain's first point, and the axes of the Laplace approximation, if there is one.
    `earlier` are draws (chain, draw, coordinate) of a like posterior, which replace the windows."""

    points: Array
    axes: Array | None = None
    earlier: Array | None = None


class _Caution(NamedTuple):
    """What a tuned kernel must keep to."""

    accept: float
    largest_step: float = _LARGEST_STEP
    is_deep: bool = False


class Adapted(NamedTuple):
    """`statistics` (chain, iteration) are of all warm-up, with each iteration's `window`."""

    kernel: Kernel
    target_accept: float
    points: Array
    statistics: dict[str, Array]


def short_kernel(bijector: Map, largest_step: float, is_smooth: bool) -> Kernel:
    """For a posterior near a standard normal. NUTS would go on for over half an orbit, which ends
    opposite the start: dear, and no good for the edges of a band. These go 1.8 to 3.6 radians."""
    if largest_step >= 0.75 and is_smooth:  # three steps make a draw only if they go far
        return Kernel(bijector, min(largest_step, 2.8 / 3), 2)
    depth = int(np.clip(math.ceil(math.log2(1.8 / largest_step + 1)), 3, FULL_DEPTH))
    span = 2.8 if depth == 3 else 3.6
    return Kernel(bijector, min(largest_step, span / (2**depth - 1)), depth)


def _tuned(
    target: Target,
    kernel: Kernel,
    starts: Array,
    iterations: int,
    caution: _Caution,
    window: int,
    workers: Workers,
) -> tuple[Kernel, Drawn]:
    """Refusals grow as the square of the step, and the chains pool theirs. Dual averaging would
    spend most gradients on far too small steps."""
    step = min(kernel.step_size, caution.largest_step)
    refusals, squares, parts = 1e-12, 0.0, list[Drawn]()
    for stretch in np.array_split(range(iterations), math.ceil(iterations / _BETWEEN_CHANGES)):
        depth = min(math.ceil(math.log2(1.8 / step + 1)), _LEARNING_DEPTH)
        stream, trial = (0, window, len(parts)), Kernel(kernel.map, step, depth)
        parts.append(chains.run(target, trial, starts, len(stretch), stream, workers))
        refusals += 1 - parts[-1].statistics["acceptance_rate"].mean()
        starts, squares = parts[-1].points[:, -1], squares + step**2
        best = math.sqrt(_MARGIN * (1 - caution.accept) * squares / refusals)
        step = min(step * float(np.clip(best / step, *_CHANGES)), caution.largest_step)
    return kernel._replace(step_size=step), Drawn.joined(parts)


def _relearnt(target: Target, kernel: Kernel, points: Array, workers: Workers) -> Kernel:
    """From points (chain, draw, coordinate). Chains that have left the others are left out."""
    labels, size = chains.groups(points[..., : len(target.may_bend)]), len(target.may_bend)
    rows = points[labels == np.bincount(labels).argmax(), -_REMEMBERED:]
    rows = rows.reshape(-1, points.shape[-1])
    values, gradients = map(np.array, zip(*workers.map(target.density, rows), strict=True))
    cloud = Cloud(rows[:, :size], gradients).rows(np.isfinite(values))
    return kernel._replace(map=learnt(kernel.map, cloud, target.may_bend, target.scatters))


def _first_kernel(start: Start, size: int, settings: Settings) -> Kernel:
    axes = np.ones(size) if start.axes is None else np.linalg.norm(start.axes, axis=1)
    if start.earlier is not None:
        axes = start.earlier.std(axis=(0, 1)).clip(1e-12)
    if settings.adaptation != "diag" and size <= _MOST_DENSE:
        axes = np.diag(axes) if start.axes is None else start.axes
    return Kernel(Map((Affine.of(start.points[0, :size], axes),)), _FIRST_STEP, _LEARNING_DEPTH)


def _windows(
    target: Target, kernel: Kernel, start: Start, settings: Settings, workers: Workers
) -> tuple[Kernel, list[Drawn], Array]:
    """Also the draws that are fit to learn from."""
    accept, points, windows = min(settings.target_accept, _LEARNING_ACCEPT), start.points, []
    # Without a Laplace approximation, nutpie's own adaptation must first find the posterior.
    is_afar = start.axes is None
    by_nutpie = LATE_WINDOWS_FROM if is_afar else 1
    for number, share in enumerate(_WINDOWS):
        length = max(round(share * settings.tune), 2)
        if number < by_nutpie:  # the step may be wrong by any factor
            own = {"adaptation": "diag"} if is_afar else {}
            first = kernel._replace(max_depth=FULL_DEPTH if is_afar else _LEARNING_DEPTH - 1)
            stream = (0, number)
            drawn = chains.run(
                target, first, points, length, stream, workers, target_accept=accept, **own
            )
            usable = drawn.points[:, length // (2 if is_afar else 5) :]
        else:
            kernel, drawn = _tuned(
                target, kernel, points, length, _Caution(accept), number, workers
            )
            usable = np.concatenate([usable, drawn.points], axis=1) if number > 1 else drawn.points
        windows.append(drawn)
        kernel, points = _relearnt(target, kernel, usable, workers), drawn.points[:, -1]
    return kernel, windows, usable


def _mixes_slowly(points: Array) -> bool:
    jumps = (np.diff(points, axis=1) ** 2).mean(axis=(0, 1))
    return bool((jumps < 2 * (1 - _SLOW) * points.var(axis=(0, 1))).any())


def _has_moved(learnt_from: Array, points: Array) -> bool:
    earlier = learnt_from[..., : points.shape[-1]]
    gaps = abs(points.mean(axis=(0, 1)) - earlier.mean(axis=(0, 1)))
    return bool((gaps > _MOVED * earlier.std(axis=(0, 1))).any())


def _tried(
    target: Target,
    kernel: Kernel,
    starts: Array,
    lengths: tuple[int, int],
    caution: _Caution,
    window: int,
    workers: Workers,
) -> tuple[Kernel, list[Drawn]]:
    """Two windows of these `lengths`: one tunes the step, and one runs the kernel frozen."""
    kernel, tuned = _tuned(target, kernel, starts, lengths[0], caution, window, workers)
    is_smooth = float(abs(tuned.statistics["max_energy_error"]).max()) < _SMOOTH
    kernel = short_kernel(kernel.map, kernel.step_size, is_smooth)
    if caution.is_deep:
        kernel = kernel._replace(max_depth=FULL_DEPTH)
    starts, stream = tuned.points[:, -1], (0, window + 1)
    return kernel, [tuned, chains.run(target, kernel, starts, lengths[1], stream, workers)]


def adapt(
    target: Target, start: Start, settings: Settings, tolerated: float, workers: Workers
) -> Adapted:
    """Learn the map, tune the step, and try the kernel. One that has been unstable in over the
    share `tolerated` of its iterations gets a smaller step and the full depth, and one that mixes
    slowly gets the full depth. Then, or if the chains have moved on, the map is learnt again for a
    longer trial."""
    size, caution = len(target.may_bend), _Caution(settings.target_accept)
    kernel, windows = _first_kernel(start, size, settings), list[Drawn]()
    if (usable := start.earlier) is None:
        kernel, windows, usable = _windows(target, kernel, start, settings, workers)
    else:
        kernel = _relearnt(target, kernel, usable, workers)
    first = len(_WINDOWS) - len(windows)  # so that a window's number says what it was for
    for trial, share in enumerate(_TRIALS, 1):
        points = windows[-1].points[:, -1] if windows else start.points
        lengths = max(round(_TUNING * settings.tune), 2), max(round(share * settings.tune), 2)
        window = first + len(windows)
        kernel, both = _tried(target, kernel, points, lengths, caution, window, workers)
        windows, tried = windows + both, both[-1].points[..., :size]
        # The first kernel also answers for the late windows that led to it.
        suspect = windows[max(LATE_WINDOWS_FROM - first, 0) :] if trial == 1 else both[1:]
        statistics = Drawn.joined(suspect).statistics
        unstable, slow = is_unstable(statistics).mean() > tolerated, _mixes_slowly(tried)
        has_moved = _has_moved(usable, tried)
        can_improve = unstable or has_moved or (slow and not caution.is_deep)
        if trial == len(_TRIALS) or not can_improve or chains.groups(tried).any():
            break
        if unstable:
            # Short trees with small steps would stay out of a narrow region, and look converged.
            accept = max(caution.accept, min(1 - (1 - caution.accept) / 4, _MOST_ACCEPT))
            caution = _Caution(accept, min(_CUT * kernel.step_size, _CAUTIOUS_STEP), is_deep=True)
        if has_moved:
            usable = both[-1].points
        else:
            usable = np.concatenate([usable, Drawn.joined(both).points], axis=1)
            caution = caution._replace(is_deep=caution.is_deep or slow)
        kernel = _relearnt(target, kernel, usable, workers)
    points, statistics = Drawn.joined(windows)
    numbers = first + np.repeat(np.arange(len(windows)), [each.length for each in windows])
    statistics["window"] = np.tile(numbers, (len(points), 1))
    return Adapted(kernel, caution.accept, points[:, -1], statistics)
