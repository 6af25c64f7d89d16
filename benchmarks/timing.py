"""What the zoo's and the peers' scripts share. It imports neither."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

Clock = Callable[[], float]


def milliseconds(
    call: Callable[[], Any], seconds: float = 1.0, clock: Clock = time.perf_counter
) -> float:
    """The median time of a call, after one that may compile."""
    call()
    times: list[float] = []
    while len(times) < 5 or sum(times) < seconds:
        started = clock()
        call()
        times.append(clock() - started)
    return 1000 * float(np.median(times))


def in_turns(
    *calls: Callable[[], Any], rounds: int = 9, clock: Clock = time.perf_counter
) -> list[float]:
    """Each call's time in milliseconds. They take turns, since a machine's speed drifts."""
    times = [[milliseconds(call, 0.3, clock) for call in calls] for _ in range(rounds)]
    return np.median(times, axis=0).tolist()
