"""The procedure: search, adapt, freeze, draw, judge. docs/sampler.md tells it in words.

Each stage is a function of the results before it and the seed. A fit that is resumed goes through
the same calls, and finds the results of some in `Job.finished`.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from zoo.inference import store
from zoo.inference.sampler import by_pymc, chains, stopping
from zoo.inference.sampler.adapt import Adapted, adapt
from zoo.inference.sampler.breaks import jumps
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.diagnostics import mixing
from zoo.inference.sampler.kernel import Drawn
from zoo.inference.sampler.modes import mixture
from zoo.inference.sampler.modes.mixture import Mixture, WithinMode
from zoo.inference.sampler.progress import Progress
from zoo.inference.sampler.search import Found, search
from zoo.inference.sampler.stopping import Goal
from zoo.statespace.kernels.compiled import Array


@dataclass(frozen=True)
class Job:
    """`earlier` is as for `search`. `keep` is called whenever `finished` has gained a result."""

    density: Density
    settings: Settings
    progress: Progress
    goal: Goal = stopping.FULL
    earlier: Array | None = None
    finished: dict[str, Any] = field(default_factory=dict)
    keep: Callable[[], None] = lambda: None
    seconds: dict[str, float] = field(default_factory=dict)

    def once[R](self, stage: str, which: object, compute: Callable[[], R]) -> R:
        if (name := f"{stage} {which}") not in self.finished:
            started = time.perf_counter()
            self.finished[name] = compute()
            self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - started
            self.keep()
        return self.finished[name]


class Sampled(NamedTuple):
    """The `mixture` has one mode, unless several were sampled apart."""

    found: Found
    mixture: Mixture


def _density(job: Job, found: Found, mode: int) -> Density:
    """With the outliers that the search settled, and within the mode's region."""
    density = job.density.with_data_of(job.density.graph)
    return density.within(partial(found.regions.log_share, mode)) if found.regions else density


def _target(job: Job, found: Found, mode: int) -> chains.Target:
    density, seed = _density(job, found, mode), (job.settings.seed, mode)
    if found.by_date:
        return jumps.target(found.by_date, density, seed)
    # The waves are many, and near normal already.
    return chains.Target(density, seed, ~density.is_wave, density.scatters())


def _label(words: str, found: Found, mode: int) -> str:
    return f"{words}, mode {mode + 1} of {len(found.starts)}" if found.regions else words


def _adapted(job: Job, found: Found, mode: int) -> Adapted:
    settings, label = job.settings, _label("Warming up", found, mode)
    tolerated = job.density.graph.model.tolerated_divergences

    def warm_up() -> Adapted:
        target, total = _target(job, found, mode), settings.chains * settings.tune
        with chains.working(settings.cores, job.progress, label, total) as workers:
            return adapt(target, found.starts[mode], settings, tolerated, workers)

    return job.once("adapt", mode, warm_up)


def _drawn(job: Job, found: Found, mode: int, length: int, known: int = 0) -> WithinMode:
    """The first `length` draws of the mode's chains, of which `known` were asked for before."""
    adapted, target, settings = _adapted(job, found, mode), _target(job, found, mode), job.settings
    total, parts = settings.chains * (length - known) * settings.thin, list[Drawn]()
    label, points = _label("Sampling", found, mode), adapted.points
    with chains.working(settings.cores, job.progress, label, total) as workers:
        for done in range(0, length, chains.STRETCH):
            arguments = target, adapted.kernel, points, done, length, settings.thin, workers
            parts.append(job.once("sample", (mode, done), partial(chains.draw, *arguments)))
            points = parts[-1].points[:, -1]
    drawn = Drawn.joined(parts)
    if found.by_date:
        drawn = jumps.as_points(found.by_date, job.density, drawn)
    if found.regions:  # `lp` is the posterior's log density, without the mode's share
        log_share = partial(found.regions.log_share, mode)
        shares = np.apply_along_axis(lambda point: log_share(point)[0], -1, drawn.points)
        drawn = Drawn(drawn.points, drawn.statistics | {"lp": drawn.statistics["lp"] - shares})
    return _labelled(_density(job, found, mode), drawn, adapted)


def _labelled(density: Density, drawn: Drawn, adapted: Adapted | None = None) -> WithinMode:
    raw = xr.Dataset({"unconstrained": (("chain", "draw", "position"), drawn.points)})
    with store.rescuing(xr.DataTree.from_dict({"posterior": raw}), density.graph.model.name):
        draws = density.constrain(drawn.points)
    return WithinMode(density, drawn, draws, mixing(draws), adapted)


def _longer(
    job: Job, found: Found, mode: int, now: WithinMode, shortfall: float, slowest: str
) -> WithinMode:
    """After a further round, or else with the reason why there is none."""
    length, first = now.drawn.length, stopping.first_length(job.settings, job.goal)
    state = f"After {length} draws a chain, {now.mixing}"
    reason = stopping.why_give_up(now.drawn, first, job.goal, shortfall, slowest)
    if now.adapted and not reason:
        tolerated = job.density.graph.model.tolerated_divergences
        reason = stopping.why_unstable(now.drawn, now.adapted.statistics, tolerated)
    if reason:
        return replace(now, gave_up=f"{state}. Sampling stopped there, because {reason}.")
    job.progress.say(f"{state}. Going on to {(wanted := stopping.next_length(length, shortfall))}.")
    return _drawn(job, found, mode, wanted, length)


def _until_enough(job: Job, found: Found, mode: int, now: WithinMode) -> WithinMode:
    while job.settings.in_rounds and not now.gave_up:
        if (shortfall := job.goal.shortfall(now.mixing)) <= 1:
            break
        now = _longer(job, found, mode, now, shortfall, now.mixing.slowest)
    return now


def sample(job: Job) -> Sampled:
    """Until the parameters have converged or cannot, or for the number of draws that was set."""
    settings, progress = job.settings, job.progress
    found = job.once("search", "", partial(search, job.density, settings, progress, job.earlier))
    if found.outlier_terms is not None:  # in a fit that is resumed, the graph lacks them
        job.density.graph.discount(found.outlier_terms)
    if settings.sampler == "pymc" and not found.by_date:
        density = _density(job, found, 0)
        by_it = partial(by_pymc.sample, density, found.starts[0].points, settings, progress)
        return Sampled(found, Mixture.of_one(_labelled(density, job.once("sample", "", by_it))))

    first, finish = stopping.first_length(settings, job.goal), partial(_until_enough, job, found)
    modes = [_drawn(job, found, mode, first) for mode in range(len(found.starts))]
    modes[0] = finish(0, modes[0])
    if not (found.regions and found.search):
        return Sampled(found, Mixture.of_one(modes[0]))

    def evidence(mode: int, own: WithinMode, most_error: float) -> Any:
        rng = np.random.default_rng([settings.seed, mode, len(modes)])
        estimate = partial(mixture.log_evidence, own, rng, settings.cores, most_error)
        with progress.waiting(_label("Weighing", found, mode)):
            return job.once("weigh", (mode, own.drawn.length, most_error), estimate)

    return Sampled(found, mixture.weighed(modes, -found.search.depths, evidence, finish))


def extended(job: Job, sampled: Sampled, shortfall: float) -> Sampled:
    """For the parts' sake, with about `shortfall` times as many draws in each mode that matters."""
    found, mix = sampled
    modes = list(mix.modes)
    for place, mode in enumerate(mix.order[: mix.weighty].tolist()):
        longer = _longer(job, found, mode, modes[place], shortfall, "the split")
        modes[place] = _until_enough(job, found, mode, longer)
    return Sampled(found, replace(mix, modes=modes))
