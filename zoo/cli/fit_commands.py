"""Commands that list, simulate and fit models."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import zoo
from zoo.cli.asking import settle_doubts
from zoo.cli.common import (
    FAILED_DIAGNOSTICS,
    Assignments,
    Files,
    From,
    ModelName,
    Overlay,
    Periods,
    PriorsFile,
    Regress,
    Roles,
    Scheduler,
    Seed,
    Tenor,
    Title,
    To,
    TrustUnits,
    answer_first,
    app,
    check_out,
    emit,
    options_of,
    periods_of,
    print_answers,
    roles_of,
    say,
    with_hints,
)

Draws = Annotated[int | None, Option(help="Draws per chain. By default, as many as are needed.")]
Tune = Annotated[int | None, Option(help="Warm-up steps per chain. Mostly 250.")]
Chains = Annotated[int | None, Option(help="Default 4.")]
Cores = Annotated[int | None, Option(help="By default all.")]


@app.command()
@with_hints
def analyse(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Data files, joined by date.")],
    out: Annotated[Path, Option(help="The folder to write to.")],
    model: Annotated[
        list[str] | None, Option(help="Repeatable. By default all that the data support.")
    ] = None,
    roles: Roles = None,
    start: From = None,
    end: To = None,
    tenor: Tenor = None,
    period: Periods = None,
    title: Title = None,
    overlay: Overlay = None,
    regress: Regress = None,
    minutes: Annotated[
        float | None, Option(help="For refits under other choices. With --period, by default 6.")
    ] = None,
    assignments: Assignments = None,
    draws: Draws = None,
    tune: Tune = None,
    chains: Chains = None,
    seed: Annotated[int | None, Option(help="Random seed. Default 1.")] = None,
    cores: Cores = None,
    trust_units: TrustUnits = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only say what would be fitted, and write the study.")
    ] = False,
    **hints: Any,
) -> None:
    """Fit every model that your data support, and print the answer."""
    from zoo.api import analysis
    from zoo.api.results_folder import locked
    from zoo.api.study_run import REPORT
    from zoo.io.readers.hints import Hints

    sampler = {"draws": draws, "tune": tune, "chains": chains, "seed": seed, "cores": cores}
    options, said = options_of(assignments), roles_of(roles)
    chosen = options, start, end, tenor, trust_units, said
    asked = periods_of(period), title, overlay, regress, minutes
    request = analysis.Request(model or [], sampler, *chosen, *asked)
    tell = partial(print, flush=True) if dry_run else say
    with locked(out):
        planned = analysis.plan(files, out, request, Hints(**hints), settle_doubts, tell)
        if dry_run:
            analysis.write_study(planned, out)
            print(analysis.estimate(planned))
            say(f"Wrote {planned.study}.")
            return
        with answer_first():
            found = analysis.carry_out(planned, progress=True)
    say("")
    print_answers([found])
    say(f"Wrote the fits, tables and study to {out}. Start with {out / REPORT}.")
    has_failed = found.errors or not all(fit.diagnostics.ok for fit in found.fits.values())
    if has_failed or found.is_withheld:
        raise typer.Exit(FAILED_DIAGNOSTICS)


@app.command("list")
def list_models(model: Annotated[str | None, Argument(metavar="[MODEL]")] = None) -> None:
    """List the models, or one model's options and prior presets."""
    if model is None:
        emit(zoo.list_models(), None, "")
        return
    import pandas as pd

    from zoo.inference.priors import presets
    from zoo.models import registry
    from zoo.models.options import describe_options
    from zoo.report.terminal import print_table

    about = registry.describe(model)
    print(f"{model}: {about['summary'] or 'a model of your own'}.")
    for key in ("paper", "needs"):
        if about[key]:
            print(f"{key.capitalize()}: {about[key]}")
    print(f"Prior presets: {', '.join(presets(model)) or 'none'}\n")
    print_table(pd.DataFrame(describe_options(registry.model_class(model).Options)))


@app.command()
def demo(out: Annotated[Path, Option(help="The folder to write to.")] = Path("zoo-demo")) -> None:
    """Fit two models to bundled simulated data, and print a briefing."""
    from zoo.api.briefing import PAGE
    from zoo.api.showcase import demonstrate

    with answer_first():
        table, briefing = demonstrate(out, progress=True)
    print_answers([briefing])
    say(f"Wrote the fits, tables, figures and report to {out}. Start with {out / PAGE}.")
    if not table.attrs["converged"]:
        raise typer.Exit(FAILED_DIAGNOSTICS)


@app.command("priors")
def show_priors(model: ModelName, priors: PriorsFile = None) -> None:
    """Print a model's priors as TOML, ready to edit and pass to --priors."""
    sys.stdout.write(zoo.priors(model, priors).to_toml())


@app.command()
def simulate(
    model: ModelName,
    out: Annotated[Path, Option(help="The CSV or .xlsx file to write.")],
    seed: Seed = None,
    periods: Annotated[int | None, Option(help="Weeks. By default the paper's.")] = None,
    assignments: Assignments = None,
    truth: Annotated[Path | None, Option(help="Also write the true components here.")] = None,
) -> None:
    """Simulate a panel from a model."""
    from zoo.io.simulated import label_path

    check_out([out, truth], assignments=assignments)
    check_out([label_path(out), truth] if truth else [])
    options = options_of(assignments)
    simulation = zoo.simulate(model, seed=seed, periods=periods, options=options)
    simulation.save(out)
    say(f"Wrote simulated data to {out}, with seed {simulation.seed}.")
    if truth is not None:
        table = simulation.components.to_dataset(name="simulated_truth")
        emit(table.assign_attrs(simulated=1), truth)


@app.command()
@with_hints
def fit(
    model: ModelName,
    files: Files,
    out: Annotated[Path, Option(help="The fit file to write.")],
    priors: PriorsFile = None,
    assignments: Assignments = None,
    draws: Draws = None,
    tune: Tune = None,
    chains: Chains = None,
    seed: Seed = None,
    paths: Annotated[int | None, Option(help="State paths behind the bands. Default 1000.")] = None,
    target_accept: Annotated[float | None, Option(help="Raise it against divergences.")] = None,
    sampler: Annotated[str | None, Option(help="nutpie (default) or pymc.")] = None,
    cores: Cores = None,
    start: From = None,
    end: To = None,
    trust_units: TrustUnits = False,
    **hints: Any,
) -> None:
    """Sample a model's posterior and save it. Exits 3 if its headline is withheld."""
    from zoo.inference import store
    from zoo.inference.sampler.checkpoint import until_saved

    check_out([out], *files, priors, assignments=assignments)
    with answer_first(), until_saved():
        result = zoo.fit(
            model,
            zoo.read_panel(files, trust_units=True, **hints),
            priors=priors,
            options=options_of(assignments),
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            paths=paths,
            target_accept=target_accept,
            sampler=sampler,
            cores=cores,
            start=start,
            end=end,
            trust_units=trust_units,
        )
        with store.rescuing(result.tree, model):
            result.save(out)
    say(f"Wrote {out}.")
    print_answers([answer := result.answer()])
    _print_levels(result, "Average")
    if (brief := result.diagnostics.brief).count("\n"):  # some line calls for action
        say(f"\n{brief}")
    if answer.trust == "no":
        raise typer.Exit(FAILED_DIAGNOSTICS)


@app.command()
def run(
    study: Annotated[Path, Argument(help="A study file, or a name from `zoo init --list`.")],
    out: Annotated[Path, Option(help="The folder to write to.")],
    data: Annotated[Path | None, Option(help="The data's folder. By default the study's.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit every model of a study, compare them and write the tables. Finished fits are kept."""
    import pandas as pd

    from zoo.api.study_run import COMPARISON, REPORT, run_study

    fits, conclusions, _ = run_study(study, out, data, scheduler, progress=True)
    print_answers(conclusions)
    for name, result in fits.items():
        _print_levels(result, f"{name}: average")
    if (out / COMPARISON).exists():
        table = pd.read_csv(out / COMPARISON, index_col=0, encoding="utf-8")
        table.attrs["simulated"] = any(result.panel.simulated for result in fits.values())
        emit(table, None, "Leave-one-date-out comparison, best first")
    say(f"Wrote the fits, tables and figures to {out}. Start with {out / REPORT}.")
    is_withheld = any(conclusion.trust == "no" for conclusion in conclusions)
    if is_withheld or not all(result.diagnostics.ok for result in fits.values()):
        raise typer.Exit(FAILED_DIAGNOSTICS)


def _print_levels(result: "zoo.Fit", start: str) -> None:
    levels = result.shares().sel(measure="level", drop=True)
    passed = "passed WITH DOUBTS" if result.diagnostics.doubts else "passed"
    verdict = passed if result.diagnostics.ok else "FAILED"
    emit(levels, None, f"{start} components in bp, with 90% bands; diagnostics {verdict}")
