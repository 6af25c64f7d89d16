"""Time, peak memory and file size of `zoo fit` on simulated data of each paper's size.

    python benchmarks/paper_size.py [MODEL ...]

Each fit runs in its own process with default settings. Needs Linux or macOS.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import zoo

SEED = 1


def measure(model: str, folder: Path) -> dict[str, object]:
    panel, out = folder / "panel.csv", folder / "fit.nc"
    simulation = zoo.simulate(model, seed=SEED)
    simulation.save(panel)
    command = [sys.executable, "-m", "zoo", "fit", model, panel, "--out", out, "--seed", str(SEED)]
    command += [f"--set={key}={value}" for key, value in simulation.options.items()]
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, _, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    fit = zoo.load(out)
    return {
        "model": model,
        "size": " x ".join(map(str, fit.tree["observed_data"]["y"].shape)),
        "converged": fit.diagnostics.ok,
        "seconds": seconds,
        **json.loads(fit.tree.attrs["seconds"]),
        "peak_mb": usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
        "file_mb": out.stat().st_size / 1e6,
    }


if __name__ == "__main__":
    rows = []
    for name in sys.argv[1:] or zoo.list_models().index:
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(measure(name, Path(scratch)))
    print(pd.DataFrame(rows).round(0).to_string(index=False))
