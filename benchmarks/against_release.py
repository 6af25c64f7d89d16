"""Whole fits beside an earlier release's, as ratios on one machine. See docs/speed.md.

    python benchmarks/against_release.py OLD/bin/python [--seeds 3] [--keep FOLDER] [CASE ...]

OLD is an environment that has the earlier release. A case is MODEL, for a simulated panel of its
paper's size, or MODEL=PANEL.csv. The case `cold` times the first start of afns6, and `demo` the
first `zoo demo`. A whole run takes many hours: with --keep it goes on where it stopped, and with
--only two terminals can share it. Needs Linux or macOS.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import psutil
import xarray as xr

import zoo

PANEL_SEED = 2
GIGABYTE = 1e9 if sys.platform == "darwin" else 1e9 / 1024
"""In the units of `ru_maxrss`."""


class Run(NamedTuple):
    """Processor time is what other work on the machine leaves alone."""

    seconds: float
    peak_gigabytes: float = 0.0
    megabytes: float = 0.0
    converged: bool = True
    divergences: int = 0


def _environment(folder: Path, *, is_cold: bool) -> dict[str, str]:
    caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": str(folder)}
    return os.environ | {"ZOO_CACHE": str(folder)} | (caches if is_cold else {})


def run(python: str, *arguments: object, out: Path | None = None, is_cold: bool = False) -> Run:
    """From an empty folder, so that neither release finds the other's source, or a checkpoint."""
    command = [python, "-m", "zoo", *map(str, arguments), *([f"--out={out}"] if out else [])]
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as said:
        environment = _environment(Path(scratch), is_cold=is_cold)
        process = subprocess.Popen(command, cwd=scratch, env=environment, stdout=said, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        if (code := os.waitstatus_to_exitcode(status)) not in (0, 3):
            said.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{said.read()}")
    found = Run(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / GIGABYTE, converged=code == 0)
    if not out:
        return found
    with xr.open_dataset(out, group="sample_stats") as statistics:
        divergences = int(statistics["diverging"].sum())
    return found._replace(megabytes=out.stat().st_size / 1e6, divergences=divergences)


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


@dataclass(frozen=True)
class Side:
    """A release with one kind of errors. Its runs and fits are kept in `folder`."""

    python: str
    flags: tuple[str, ...]
    folder: Path
    may_run: bool

    def _kept(self, name: str, measure: Callable[[], Run]) -> list[Run]:
        record = self.folder / f"{name}.json"
        if self.may_run and not record.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            record.write_text(json.dumps(measure()._asdict()))
        return [Run(**json.loads(record.read_text()))] if record.exists() else []

    def _fit(self, case: str, name: str, *flags: str) -> Run:
        model, _, file = case.partition("=")
        panel = Path(file).absolute() if file else self.folder / f"{model}.csv"
        if not file:
            zoo.simulate(model, seed=PANEL_SEED).save(panel)
        (out := self.folder / f"{name}.nc").unlink(missing_ok=True)
        return run(self.python, "fit", model, panel, *self.flags, *flags, out=out)

    def runs(self, case: str, seeds: int) -> list[Run]:
        """Fits have default settings, and come after a short one that compiles the model."""
        if case == "cold":
            return self._kept(case, partial(first_start, self.python, *self.flags))
        if case == "demo":
            return self._kept(case, partial(run, self.python, "demo", is_cold=True))
        stem, found = label(case).replace(" ", "-").replace(",", ""), []
        self._kept(f"{stem}-short", partial(self._fit, case, "short", "--tune=10", "--draws=10"))
        for seed in range(1, seeds + 1):
            name = f"{stem}-{seed}"
            found += self._kept(name, partial(self._fit, case, name, f"--seed={seed}"))
        return found


def label(case: str) -> str:
    model, _, file = case.partition("=")
    return f"{model}, {Path(file).stem}" if file else model


def row(name: str, old: list[Run], new: list[Run]) -> dict[str, str]:
    """A pair of figures is the earlier release's and then this one's."""

    def both(describe: Callable[[list[Run]], str]) -> str:
        return ", ".join(map(describe, (old, new)))

    then, now = (fmean(run.seconds for run in runs) for runs in (old, new))
    of_fits = {
        "converged": both(lambda runs: f"{sum(run.converged for run in runs)} of {len(runs)}"),
        "divergences": both(lambda runs: str(sum(run.divergences for run in runs))),
        "file, MB": both(lambda runs: f"{fmean(run.megabytes for run in runs):.0f}"),
        "peak, GB": both(lambda runs: f"{max(run.peak_gigabytes for run in runs):.2f}"),
    }
    times = {"earlier, s": f"{then:.0f}", "now, s": f"{now:.0f}", "ratio": f"{then / now:.1f}"}
    return {"case": name} | times | (of_fits if new[0].megabytes else dict.fromkeys(of_fits, ""))


def main(given: argparse.Namespace, folder: Path) -> None:
    def side(name: str, python: str, *flags: str) -> Side:
        return Side(python, flags, folder / name, name in (given.only or [name]))

    earlier = side("earlier", str(Path(given.python).absolute()))
    paper = side("paper", sys.executable, "--set=errors=paper")
    default = side("default", sys.executable)
    with_papers = [name for name in zoo.list_models().index if name != "spread-curve"]
    is_first = True
    for case in given.cases or ["cold", "demo", *with_papers]:
        old, new = earlier.runs(case, given.seeds), {"": paper.runs(case, given.seeds)}
        if case not in ("cold", "demo"):
            new[", default errors"] = default.runs(case, given.seeds)
        for cells in (
            row(label(case) + key, old, runs) for key, runs in new.items() if old and runs
        ):
            if is_first:
                print(f"| {' | '.join(cells)} |\n{'|---' * len(cells)}|")
            print(f"| {' | '.join(cells.values())} |", flush=True)
            is_first = False


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="The interpreter that has the earlier release.")
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="For the times and the fits.")
    parser.add_argument(
        "--only",
        action="append",
        choices=["earlier", "paper", "default"],
        help="Run only the earlier release, or this one with the paper's or the default errors.",
    )
    arguments = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(arguments, (arguments.keep or Path(temporary)).absolute())
