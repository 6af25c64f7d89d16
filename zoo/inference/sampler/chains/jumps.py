"""Sample a posterior that has a break's date among its parameters.

Each iteration is a step of NUTS for the present date, and then Metropolis jumps to other dates,
which keep the position in the dates' charts. Between distant dates that is seldom accepted, so one
further jump glides: the density turns from one date's into the other's while the position follows
(Nilmeier, Crooks, Minh and Chodera, 2011). The charts only guide the jumps: every one is accepted
or refused by the true density, so the dates are weighed by their exact evidence.
"""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from zoo.inference.sampler.chains import nuts
from zoo.inference.sampler.chains.pooled import Chains, Drawn, Work
from zoo.inference.sampler.charts import Chart, episodes
from zoo.inference.sampler.defaults import Settings
from zoo.inference.sampler.density import Density
from zoo.inference.sampler.starts import Start
from zoo.statespace.kernels.compiled import Array

_JUMPS, _FLATTENING, _ANYWHERE = 4, 0.6, 0.1
"""Dates are proposed by a power of their rough mass, which may be wrong, and some at random."""
_GLIDE_FLATTENING, _MOST_GLIDE_STEPS = 0.75, 64
_GLIDE_TIME = 2 * math.pi
"""One orbit of a standard normal, in which a steady drift of its centre does no work."""
_SETTLING = 2
"""Stretches without jumps. Near a peak, where the chains start, every jump would be easy."""
_TUNING = 40
"""Iterations that tune the step size, at the start of a window of warm-up. They make no jumps."""


def glide(
    old: nuts.LogDensity, new: nuts.LogDensity, position: Array, momentum: Array, step: float
) -> tuple[Array, float]:
    """Leapfrog steps under a log density that goes evenly from `old` to `new`. Returns the last
    position, and the fall in energy. The way back with the opposite momentum retraces them."""
    count = min(math.ceil(_GLIDE_TIME / step), _MOST_GLIDE_STEPS)
    value, slope = old(position)
    energy, momentum = momentum @ momentum / 2 - value, momentum + step / 2 * slope
    for share in np.arange(1, count) / count:
        position = position + step * momentum
        (before, one), (after, other) = old(position), new(position)
        if not np.isfinite(before + after):
            return position, -np.inf
        momentum = momentum + step * ((1 - share) * one + share * other)
    value, slope = new(position := position + step * momentum)
    momentum = momentum + step / 2 * slope
    return position, energy - (momentum @ momentum / 2 - value)


class JumpingChains(Chains):
    """Their points are positions in the charts. Each starts in its own episode, so that R-hat sees
    any that cannot leave."""

    def __init__(
        self, density: Density, charts: list[Chart], axes: Array, settings: Settings
    ) -> None:
        masses = np.array([chart.log_mass for chart in charts])
        self._charts, rng = charts, np.random.default_rng(settings.seed)
        self._chances = (1 - _ANYWHERE) * softmax(_FLATTENING * masses) + _ANYWHERE / len(charts)
        self._glide_chances = softmax(_GLIDE_FLATTENING * masses).clip(1e-300)
        firsts = itertools.cycle(episodes(masses, settings.chains))
        self._dates, starts = list(itertools.islice(firsts, settings.chains)), []
        for date in self._dates:
            position = axes @ (0.3 * rng.standard_normal(len(axes)))
            while not np.isfinite(charts[date].density(density, position)[0]):
                position /= 2
            starts.append(Start(position, axes))
        super().__init__(starts, settings)

    def _waves(self, density: Density) -> Array:
        others, size = self._charts[0].others, len(density.centre) - 1
        return np.r_[density.is_wave[others], np.zeros(size - len(others), bool)]

    def _jump(self, target: Any, date: int, found: nuts.Stretch, rng: np.random.Generator) -> int:
        """The date where the jumps end. `found` is a step of NUTS, which is moved there."""
        known = {date: (found.statistics["lp"][0], found.slopes[0])}
        for _ in range(_JUMPS * (len(self._charts) > 1)):
            others = self._chances * (np.arange(len(self._charts)) != date)
            new = int(rng.choice(len(others), p=others / others.sum()))
            if new not in known:
                known[new] = target(new)(found.positions[0])
            chances = self._chances[[date, new]]
            now, then = np.log(chances * (1 - chances))
            if known[new][0] - then - known[date][0] + now > -rng.exponential():
                date = new
        found.statistics["lp"][0], found.slopes[0] = known[date]
        return date

    def _glide(self, target: Any, date: int, found: nuts.Stretch, rng: np.random.Generator) -> int:
        """Like `_jump`. The present date may be proposed too, so the likeliest costs little."""
        new = int(rng.choice(len(self._charts), p=self._glide_chances))
        if new == date:
            return date
        start, step = found.positions[0], found.statistics["step_size"][0]
        end, fall = glide(target(date), target(new), start, rng.standard_normal(len(start)), step)
        now, then = np.log(self._glide_chances[[date, new]])
        if not fall + now - then > -rng.exponential():
            return date
        found.positions[0], (found.statistics["lp"][0], found.slopes[0]) = end, target(new)(end)
        return new

    def _move(
        self,
        work: Work,
        number: int,
        start: Array,
        iterations: int,
        rng: np.random.Generator,
        step: float,
        accept: float | None,
        **options: Any,
    ) -> nuts.Stretch:
        def target(date: int) -> nuts.LogDensity:
            density = partial(self._charts[date].density, work.checked)
            return self._chains[number].coordinates.seen(density)

        date, parts, dates = self._dates[number], [], []
        if accept:
            tuned = iterations if self._stretches <= _SETTLING else min(iterations, _TUNING)
            parts = [nuts.run(target(date), start, tuned, rng, work.tick, step, accept, **options)]
            start, step, dates = parts[0].positions[-1], parts[0].step, [date] * tuned
        while len(dates) < iterations:
            parts.append(nuts.run(target(date), start, 1, rng, work.tick, step, **options))
            date = self._glide(target, self._jump(target, date, parts[-1], rng), parts[-1], rng)
            start = parts[-1].positions[0]
            dates.append(date)
        self._dates[number] = date
        positions, slopes, found, _ = zip(*parts, strict=True)
        statistics = {key: np.concatenate([own[key] for own in found]) for key in found[0]}
        statistics["place"] = dates + rng.random(iterations)
        return nuts.Stretch(np.concatenate(positions), np.concatenate(slopes), statistics, step)

    def draw(self, work: Work, iterations: int) -> Drawn:
        positions, statistics = super().draw(work, iterations)
        places = statistics.pop("place")
        points = np.empty((*places.shape, len(work.density.centre)))
        for at in np.ndindex(places.shape):
            chart = self._charts[int(places[at])]
            points[at] = np.where(work.density.is_date, places[at], chart.point(positions[at]))
            statistics["lp"][at] -= chart.log_volume
        return Drawn(points, statistics)
