"""How states move between dates. Each function gives the states, which carry their law with them.

Every law holds for steps of any length. `per` is its unit of time: a week or a year.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.io.conventions import DAYS_A_YEAR
from zoo.models.parameters import Parameters, Tensor
from zoo.models.vocabulary.expression import Expression, labels_of, state, state_labels
from zoo.pricing.square_root import Process
from zoo.statespace.discretise import discretise
from zoo.support.errors import unknown

_DAYS_PER = {"week": 7.0, "year": DAYS_A_YEAR}


@dataclass(frozen=True, eq=False)
class Separate:
    """Of states that move independently. Each value is for all of them, or one for each."""

    labels: list[str]
    process: Process
    per: str
    initial_mean: Tensor
    initial_variance: Tensor
    floor: Tensor = None  # of a square-root factor


@dataclass(frozen=True, eq=False)
class Joint:
    """Of Gaussian states that move together. `moves` are those fields of a `LinearSystem`."""

    labels: list[str]
    moves: dict[str, Tensor]


def days_per(per: str) -> float:
    if per not in _DAYS_PER:
        raise unknown("unit of time", per, _DAYS_PER)
    return _DAYS_PER[per]


def steps(p: Parameters, per: str) -> Tensor:
    """The distinct gaps (step,) between the panel's dates, in weeks or in years."""
    return p.data(f"step_{per}s", p.model.panel.steps()[0] / days_per(per))


def _start(p: Parameters, priors: str | Sequence[str]) -> tuple[Any, Any]:
    if isinstance(priors, str):
        return p.normal(priors)
    means, variances = np.transpose([p.normal(name) for name in priors])
    return means, variances


def _separate(p: Parameters, name: str, over: str | None, *law: Any) -> Expression:
    labels = labels_of(p, over)
    return replace(state(name, **labels), laws=(Separate(state_labels(name, **labels), *law),))


def _joint(names: Sequence[str], **moves: Tensor) -> tuple[Expression, ...]:
    law = Joint(list(names), moves)
    return tuple(replace(state(name), laws=(law,)) for name in names)


def random_walk(
    p: Parameters,
    name: str,
    *,
    over: str | None = None,
    volatility: Tensor = None,
    start: str | None = None,
    per: str = "week",
) -> Expression:
    """dx = volatility dW, with one such state for each label of `over`.

    The volatility defaults to the parameter `sigma_NAME`. `start` names the Normal prior of the
    first date's value, and defaults to `NAME_start`.
    """
    if volatility is None:
        volatility = p(f"sigma_{name}", *labels_of(p, over))
    process = Process(0.0, 0.0, volatility**2, 0.0)
    return _separate(p, name, over, process, per, *p.normal(start or f"{name}_start"))


def constant(
    p: Parameters, name: str, *, over: str | None = None, start: str | None = None
) -> Expression:
    """A state that never moves: a coefficient that the filter integrates out."""
    return random_walk(p, name, over=over, volatility=0.0, start=start)


def mean_reverting(
    p: Parameters,
    name: str,
    *,
    half_life: Tensor,
    deviation: Tensor,
    mean: Tensor = 0.0,
    over: str | None = None,
    per: str = "week",
) -> Expression:
    """A state whose distance from `mean` halves in `half_life`, and which starts from its long-run
    law. `deviation` is that law's. Each may have one value for each label of `over`."""
    reversion = np.log(2) / half_life
    process = Process(reversion * mean, reversion, 2 * reversion * deviation**2, 0.0)
    return _separate(p, name, over, process, per, mean, deviation**2)


def square_root(
    p: Parameters,
    process: Process,
    *,
    start: str | Sequence[str],
    name: str = "",
    over: str | None = None,
    floor: Tensor = 0.0,
    per: str = "year",
) -> Expression:
    """dx = (drift - reversion x) dt + sqrt(variance + slope x) dW, above `floor`. For `priced`.

    The floor is where the variance vanishes. `start` names the Normal prior of the first date's
    value, or one for each state.
    """
    return _separate(p, name, over, process, per, *_start(p, start), floor)


def mean_reverting_block(
    p: Parameters,
    names: Sequence[str],
    *,
    K: Tensor,
    volatility: Tensor,
    start: str | Sequence[str],
    centre: Tensor = 0.0,
    drift: Tensor = 0.0,
    per: str = "year",
) -> tuple[Expression, ...]:
    """dx = (drift - K (x - centre)) dt + diag(volatility) dW, for states that pull on each other.

    Without a drift, `centre` is the long-run mean. K need not be stationary, so `start` names the
    Normal prior of the first date's distance from `centre`, or one for each state. `K`, `drift` and
    `volatility` may have a first axis of regimes, for `with_break`.
    """
    n, yearly = len(names), DAYS_A_YEAR / days_per(per)
    K = pt.specify_shape(pt.atleast_3d(K), (None, n, n))
    if yearly != 1:
        K, drift, volatility = K * yearly, drift * yearly, volatility * yearly**0.5
    at_zero, volatility = drift + (K * centre).sum(-1), pt.atleast_2d(volatility * np.ones(n))
    longest = p.model.panel.steps()[0].max() / DAYS_A_YEAR
    c, T, Q = discretise(K, at_zero, volatility, steps(p, "year"), longest)
    gap, variance = _start(p, start)
    return _joint(
        names,
        drift=c,
        transition=T,
        shock_covariance=Q,
        initial_mean=(centre + gap) * np.ones(n),
        initial_covariance=variance * np.eye(n),
    )


def stationary_block(
    names: Sequence[str], *, transition: Tensor, mean: Tensor, covariance: Tensor
) -> tuple[Expression, ...]:
    """A VAR(1) with this long-run mean and covariance, from which it starts.

    `transition` is (step, state, state), with one matrix for each of `steps`.
    """
    carried = transition[..., :, None, :, None] * transition[..., None, :, None, :] * covariance
    return _joint(
        names,
        drift=mean - (transition * mean).sum(-1),
        transition=transition,
        shock_covariance=covariance - carried.sum((-1, -2)),
        initial_mean=mean,
        initial_covariance=covariance,
    )


def link_matrix(names: Sequence[str], links: Sequence[str], values: Tensor) -> Tensor:
    """A matrix on these states that is zero but for `links`. The link `slope<-level` is the entry
    in the slope's row and the level's column."""
    rows, columns = np.transpose([[names.index(end) for end in link.split("<-")] for link in links])
    return pt.zeros((len(names), len(names)))[rows, columns].set(values)
