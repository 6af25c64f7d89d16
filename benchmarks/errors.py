"""What a gradient costs with robust errors, over its cost with the paper's. See docs/speed.md.

python benchmarks/errors.py [MODEL[=PANEL.csv] ...]
"""

import sys
import time
from functools import partial

import numpy as np
from common import SEED
from threadpoolctl import threadpool_limits
from timing import in_turns

import zoo
from zoo.api.modelling import graph_of
from zoo.inference.sampler.density import Density


def measure(name: str, file: str) -> str:
    """Without a file, on a simulated panel of the paper's size."""
    panel = zoo.read_panel(file) if file else zoo.simulate(name, seed=SEED).panel
    calls = []
    for errors in ("paper", "robust"):
        density = Density(graph := graph_of(name, panel, None, {"errors": errors}, False))
        if not np.isfinite(density(density.centre)[0]):
            raise ValueError(f"{name} with errors={errors} would be timed on an early exit")
        calls.append(partial(density, density.centre))
    with threadpool_limits(1):
        paper, robust = in_turns(*calls, rounds=5, clock=time.process_time)
    size = " x ".join(map(str, graph.model.observed.shape))
    return f"| `{name}` | {size} | {paper:.2f} | {robust:.2f} | {robust / paper:.1f} |"


if __name__ == "__main__":
    print("| model | dates x series | paper, ms | robust, ms | ratio |\n|---|---|---|---|---|")
    for argument in sys.argv[1:] or zoo.list_models().index:
        print(measure(*argument.partition("=")[::2]), flush=True)
