"""Whole fits beside an earlier release's, as ratios in one run. See docs/speed.md.

    python benchmarks/against_release.py OLD/bin/python [--seeds 3] [CASE ...]

OLD is an environment that has the earlier release. A case is MODEL, for a simulated panel of its
paper's size, or MODEL=PANEL.csv. The case `cold` times the first start of afns6, and `demo` the
first `zoo demo`. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import psutil

import zoo

PANEL_SEED = 2
PAPER = "--set=errors=paper"


class Run(NamedTuple):
    """Processor time is what other work on the machine leaves alone."""

    seconds: float
    megabytes: float = 0.0
    converged: bool = True


def _environment(folder: Path, *, is_cold: bool) -> dict[str, str]:
    caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": str(folder)}
    return os.environ | {"ZOO_CACHE": str(folder)} | (caches if is_cold else {})


def run(python: str, folder: Path, *arguments: object, is_cold: bool = False) -> Run:
    """From `folder`, so that neither release finds the other's source in the working directory."""
    command, out = [python, "-m", "zoo", *map(str, arguments)], folder / "fit.nc"
    out.unlink(missing_ok=True)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        command, cwd=folder, env=_environment(folder, is_cold=is_cold), **quiet
    )
    _, status, usage = os.wait4(process.pid, 0)
    if (code := os.waitstatus_to_exitcode(status)) not in (0, 3):
        raise subprocess.CalledProcessError(code, command)
    size = out.stat().st_size / 1e6 if out.exists() else 0.0
    return Run(usage.ru_utime + usage.ru_stime, size, code == 0)


def first_start(python: str, *flags: str) -> Run:
    """From the launch, with nothing compiled, until the search for modes begins."""
    with tempfile.TemporaryDirectory() as scratch:
        zoo.simulate("afns6", seed=PANEL_SEED).save(panel := Path(scratch) / "panel.csv")
        command = [python, "-m", "zoo", "fit", "afns6", panel, "--out", "fit.nc", *flags]
        environment = _environment(Path(scratch), is_cold=True)
        with subprocess.Popen(
            command, cwd=scratch, env=environment, stderr=subprocess.PIPE, text=True
        ) as process:
            next(line for line in process.stderr or () if line.startswith("Searching"))
            seconds = sum(psutil.Process(process.pid).cpu_times()[:4])
            process.kill()
    return Run(seconds)


def first_demo(python: str) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        return run(python, Path(scratch), "demo", is_cold=True)


def fits(python: str, case: str, seeds: int, *flags: str) -> list[Run]:
    """With default settings, after a short fit that compiles the model."""
    model, _, file = case.partition("=")
    with tempfile.TemporaryDirectory() as scratch:
        folder, options = Path(scratch), {}
        panel = Path(file).absolute() if file else folder / "panel.csv"
        if not file:
            simulation = zoo.simulate(model, seed=PANEL_SEED)
            simulation.save(panel)
            options = {key: value for key, value in simulation.options.items() if key != "errors"}
        command = ["fit", model, panel, "--out", "fit.nc", *flags]
        command += [f"--set={key}={value}" for key, value in options.items()]
        run(python, folder, *command, "--tune=10", "--draws=10")
        return [run(python, folder, *command, f"--seed={seed + 1}") for seed in range(seeds)]


def row(label: str, old: list[Run], new: list[Run]) -> str:
    (then, size_then), (now, size_now) = (
        [sum(values) / len(runs) for values in list(zip(*runs, strict=True))[:2]]
        for runs in (old, new)
    )
    converged = ", ".join(f"{sum(r.converged for r in runs)} of {len(runs)}" for runs in (old, new))
    converged *= label != "cold"  # which stops before it samples
    sizes = f"{size_then:.0f}, {size_now:.0f}" if size_now else ""
    return f"| {label} | {then:.0f} | {now:.0f} | {then / now:.1f} | {sizes} | {converged} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="The interpreter that has the earlier release.")
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--robust", action="store_true", help="Time the default errors too.")
    given = parser.parse_intermixed_args()
    earlier, ours = str(Path(given.python).absolute()), sys.executable
    print("| case | earlier, s | now, s | times as fast | files, MB | converged |")
    print("|---" * 6 + "|")
    with_papers = [name for name in zoo.list_models().index if name != "spread-curve"]
    for case in given.cases or ["cold", "demo", *with_papers]:
        if case == "cold":
            print(row(case, [first_start(earlier)], [first_start(ours, PAPER)]), flush=True)
        elif case == "demo":
            print(row(case, [first_demo(earlier)], [first_demo(ours)]), flush=True)
        else:
            before = fits(earlier, case, given.seeds)
            print(row(case, before, fits(ours, case, given.seeds, PAPER)), flush=True)
            if given.robust:
                print(row(f"{case}, default", before, fits(ours, case, given.seeds)), flush=True)
