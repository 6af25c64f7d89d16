"""From data files to an answer: draft a study of every model that they support, and run it."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.api import duration, study_run
from zoo.api.conclusions import Conclusion
from zoo.api.drafting import Draft, draft_study
from zoo.api.export import save_table
from zoo.api.result import Fit
from zoo.api.validation import labels_of
from zoo.inference.sampler.progress import Progress
from zoo.io.guessing.guess import Guess
from zoo.io.guessing.guesses import guess_series
from zoo.io.read import Data, read
from zoo.io.readers.hints import Hints
from zoo.io.simulated import write_panel
from zoo.io.study.draft import toml_lines
from zoo.models import registry
from zoo.models.options import parse_options
from zoo.summaries.bands import labelled
from zoo.support.errors import InputError, unknown
from zoo.support.files import PathLike, check_writable, read_text, write_text

STUDY, DATA, ANSWER, READINGS = "study.toml", "analysed-data.csv", "answer.txt", "answer.csv"
SEED = 1
"""By default, so that the same command resumes."""
_SHOWN_COLUMNS = 12


@dataclass(frozen=True, eq=False)
class Analysis:
    """What `zoo.analyse` found. `str()` gives the `conclusions`, and then the `remarks`.

    `models` are those that the data support, and `lacking` says what each other one lacks. They
    are expected to take `seconds`. `fits` holds those that were fitted, and `errors` says why any
    other was not. `study` is the file that repeats it all.
    """

    study: Path
    models: list[str]
    lacking: dict[str, str]
    seconds: float
    remarks: list[str]
    fits: dict[str, Fit] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    conclusions: list[Conclusion] = field(default_factory=list)

    def __str__(self) -> str:
        return "\n\n".join([*map(str, self.conclusions), "\n".join(self.remarks)])

    __repr__ = __str__


def _files(data: Data, folder: Path, hints: Hints) -> list[Path]:
    """Data in memory is written out, since a study can only name files."""
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not sources:
        raise InputError("no data was given. Pass a file, a DataFrame or an xarray object.")
    files = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
    for file in files:
        if file.suffix.lower() == ".toml":
            raise InputError(f"{file}: this is a study, and not data. Use `zoo run {file}`.")
        if file.resolve() in {(folder / name).resolve() for name in (DATA, ANSWER, READINGS)}:
            raise InputError(f"{file}: the analysis would overwrite this input. Use another --out.")
    if others := [source for source in sources if not isinstance(source, str | os.PathLike)]:
        write_panel(folder / DATA, read(others, hints))
        files.append(folder / DATA)
    return files


def _signed(text: str) -> str:
    digest = sha256("\n".join(text.splitlines()).encode()).hexdigest()[:12]
    return f"# Written by `zoo analyse`, which will not replace it once edited ({digest}).\n{text}"


def _write_study(path: Path, text: str) -> None:
    if path.exists():
        lines = read_text(path).splitlines()
        if _signed("\n".join([*lines[1:], ""])).splitlines() != lines:
            raise InputError(
                f"{path}: this study has edits of yours. Run it with `zoo run {path} --out "
                f"{path.parent}`, or delete it to start afresh."
            )
    write_text(path, _signed(text))


def _on_columns(guesses: Sequence[Guess]) -> list[str]:
    """What was guessed, and what was left out. Columns that name their series need no word."""
    read_as = [
        f"'{g.column}' as {g.series}" for g in guesses if not g.doubt and g.column != g.series
    ]
    left = [str(guess) for guess in guesses if guess.doubt]
    for found in (read_as, left):
        if (more := len(found) - _SHOWN_COLUMNS) > 0:
            found[_SHOWN_COLUMNS:] = [f"{more} more columns, which {STUDY} lists"]
    left = [line if line.endswith(".") else f"Also left out: {line}." for line in left]
    return [f"Check these guesses: it reads {', '.join(read_as)}."] * bool(read_as) + left


def _on_models(draft: Draft, lacking: dict[str, str]) -> list[str]:
    assert draft.panel is not None
    first, last = draft.panel.dates[[0, -1]].strftime("%Y-%m-%d")
    lines = [f"The data support {', '.join(draft.models)}, from {first} to {last}."]
    if draft.dates_left_out:
        lines[0] += (
            f" Outside that span, {draft.dates_left_out} dates are left out, since "
            f"{draft.models[0]} lacks some series on them."
        )
    by_reason = defaultdict[str, list[str]](list)
    for model, reason in lacking.items():
        by_reason[reason].append(model)
    return lines + [f"Not {', '.join(models)}: {reason}" for reason, models in by_reason.items()]


def _seconds(draft: Draft, sampler: dict[str, Any]) -> float:
    assert draft.panel is not None
    kinds = map(registry.model_class, draft.models)
    built = (kind(draft.panel, parse_options(kind.Options, {}, kind.name)) for kind in kinds)
    return sum(duration.seconds(model, sampler) for model in built)


def plan(
    data: Data,
    folder: Path,
    models: Sequence[str],
    sampler: dict[str, Any],
    hints: Hints,
    settle: Callable[[list[Guess]], list[Guess]] = list,
) -> Analysis:
    """Write the study. `settle` may put the doubtful guesses to the user."""
    from zoo.inference.sampler.defaults import Settings

    wanted = list(dict.fromkeys(name.lower() for name in models))
    for name in wanted:
        if name not in registry.names():
            raise unknown("model", name, registry.names())
    sampler = {"seed": SEED} | {key: value for key, value in sampler.items() if value is not None}
    checked = Settings(**sampler)
    sampler = {key: getattr(checked, key) for key in sampler}
    check_writable(path := folder / STUDY)
    files = _files(data, folder, hints)
    guesses = settle(guess_series(files, hints))
    draft = draft_study(guesses, path, hints, among=wanted or registry.names())
    if draft.missing:
        raise InputError(
            f"{', '.join(map(str, files))}: no model can be fitted. {draft.missing} "
            "`zoo list` says what each model needs, and `zoo init` drafts a study in which you "
            "name the columns."
        )
    _write_study(path, "\n".join([draft.text, "[sampler]", *toml_lines(sampler), ""]))
    lacking = {
        one.model: one.lacks or f"It needs other dates. Analyse it alone, with --model {one.model}."
        for one in draft.support
        if one.model not in draft.models
    }
    remarks = [*_on_columns(guesses), *_on_models(draft, lacking)]
    return Analysis(path, draft.models, lacking, _seconds(draft, sampler), remarks)


def estimate(planned: Analysis) -> str:
    return (
        f"Fitting will take roughly {duration.in_words(planned.seconds)}, less any fits that are "
        "already finished. If it is interrupted, the same command resumes."
    )


def carry_out(planned: Analysis, progress: bool) -> Analysis:
    folder = planned.study.parent
    Progress(progress).say("\n".join([*planned.remarks, estimate(planned)]))
    for stale in (ANSWER, READINGS):
        (folder / stale).unlink(missing_ok=True)
    done = study_run.carry_out(
        planned.study, folder, progress=progress, keep_going=True, remarks=planned.remarks
    )
    found = replace(planned, **done._asdict())
    table = pd.concat([conclusion.table for conclusion in found.conclusions])
    save_table(labelled(table, labels_of(found.fits)), folder / READINGS)
    write_text(folder / ANSWER, f"{found}\n")
    return found


def analyse(
    data: Data,
    out: PathLike,
    *,
    models: str | Sequence[str] = (),
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    dry_run: bool = False,
    progress: bool = True,
    **hints: Any,
) -> Analysis:
    """Fit, check and compare every model that the data support, or those of them in `models`.

    Print the result for the answer. Writes `report.html`, the tables, the fits and `study.toml`
    into `out`. Finished fits are kept, and one model's failure does not stop the rest. `dry_run`
    only writes the study. The `seed` is 1 by default, and `hints` are those of `read_panel`.
    """
    sampler = {"draws": draws, "tune": tune, "chains": chains, "seed": seed}
    wanted = [models] if isinstance(models, str) else models
    planned = plan(data, Path(out), wanted, sampler, Hints(**hints))
    return planned if dry_run else carry_out(planned, progress)
