"""The `zoo` command. Results go to standard output, progress and warnings to standard error."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import zoo
from zoo.errors import InputError, ZooWarning

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

BAD_INPUT, FAILED_DIAGNOSTICS = 2, 3

app = typer.Typer(
    help="Split interbank and swap spreads into credit and liquidity premia, with credible bands.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ModelName = Annotated[str, Argument(metavar="MODEL", help="A model from `zoo list`.")]
Files = Annotated[list[Path], Argument(metavar="FILE...", help="Panels, joined by date.")]
FitFile = Annotated[Path, Argument(metavar="FIT", help="A file written by `zoo fit`.")]
Out = Annotated[Path | None, Option(help="Write a CSV file instead of printing.")]
Prob = Annotated[float, Option(help="Probability inside the equal-tailed band.")]
Of = Annotated[str, Option(help="An output from `zoo outputs FIT`.")]
Seed = Annotated[int | None, Option(help="Random seed. By default a new one, which is recorded.")]
PriorsFile = Annotated[
    str | None, Option(metavar="FILE", help="TOML overrides, or a preset's name.")
]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="An option from `zoo list MODEL`.")
]
TrustUnits = Annotated[
    bool, Option("--trust-units", help="Skip the check that data is in percent.")
]


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def _pairs(assignments: list[str] | None, flag: str, form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for assignment in assignments or []:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"{flag} {assignment}: write it as {flag} {form}.")
        if pairs.setdefault(key, value) != value:
            raise InputError(f"{flag} gives '{key}' twice. Keep one.")
    return pairs


def _options(assignments: list[str] | None) -> dict[str, str]:
    return _pairs(assignments, "--set", "KEY=VALUE")


def _check_out(out: Path | None, *inputs: Path) -> None:
    """Before any work: the output can be written, and is not one of the inputs."""
    from zoo.io.files import check_writable

    if out is None:
        return
    if any(out.exists() and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out}: --out would overwrite this input. Choose another name.")
    check_writable(out)


def _open(path: Path, out: Path | None = None, assignments: list[str] | None = None) -> "zoo.Fit":
    _check_out(out, path)
    result = zoo.load(path)
    if result.tree.attrs["simulated"]:
        _say(f"Note: {path} is a fit to simulated data.")
    if not result.diagnostics.ok:
        _say(f"Warning: {path} FAILED its diagnostics. See `zoo summary {path}`.")
    return result.with_options(_options(assignments)) if assignments else result


def _emit(result: "pd.DataFrame | xr.Dataset", out: Path | None, title: str | None = None) -> None:
    """To a CSV file, or else printed: as a table if it has a title, and as CSV if not."""
    import xarray as xr

    from zoo.analysis.bands import to_table
    from zoo.io.files import csv_text, write_text
    from zoo.report.terminal import print_table

    table = to_table(result) if isinstance(result, xr.Dataset) else result.reset_index()
    if out is not None:
        write_text(out, csv_text(table))
        _say(f"Wrote {out}.")
    elif title is None:
        sys.stdout.write(csv_text(table))
    else:
        print_table(table, f"{title} (simulated data)" if result.attrs.get("simulated") else title)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"liquidity-zoo {zoo.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command("list")
def list_models(model: Annotated[str | None, Argument(metavar="[MODEL]")] = None) -> None:
    """List the models, or one model's options and prior presets."""
    if model is None:
        _emit(zoo.list_models(), None, "")
        return
    import pandas as pd

    from zoo.inference.priors import presets
    from zoo.models import registry
    from zoo.models.options import describe_options
    from zoo.report.terminal import print_table

    about = registry.describe(model)
    print(f"{model}: {about['summary']}.\nPaper: {about['paper']}\nNeeds: {about['needs']}")
    print(f"Prior presets: {', '.join(presets(model)) or 'none'}\n")
    print_table(pd.DataFrame(describe_options(registry.model_class(model).Options)))


@app.command()
def demo(out: Annotated[Path, Option(help="The folder to write to.")] = Path("zoo-demo")) -> None:
    """Fit two models to bundled simulated data, compare them and draw the bands."""
    table = zoo.demo(out)
    _emit(table, None, "Leave-one-date-out comparison, best first")
    _say(f"Wrote the fits, tables and figures to {out}. Start with {out / 'bands.png'}.")
    if not table.attrs["converged"]:
        raise typer.Exit(FAILED_DIAGNOSTICS)


@app.command()
def data(files: Files, trust_units: TrustUnits = False) -> None:
    """Print the parsed panel as canonical CSV."""
    panel = zoo.read_panel(files, trust_units=trust_units)
    _say(repr(panel).strip("<>"))
    sys.stdout.write(panel.to_csv())


@app.command("priors")
def show_priors(model: ModelName, priors: PriorsFile = None) -> None:
    """Print a model's priors as TOML, ready to edit and pass to --priors."""
    sys.stdout.write(zoo.priors(model, priors).to_toml())


@app.command()
def simulate(
    model: ModelName,
    out: Annotated[Path, Option(help="The CSV file to write.")],
    seed: Seed = None,
    periods: Annotated[int | None, Option(help="Weeks. By default the paper's.")] = None,
    assignments: Assignments = None,
    truth: Annotated[Path | None, Option(help="Also write the true components here.")] = None,
) -> None:
    """Simulate a panel from a model."""
    _check_out(out)
    _check_out(truth)
    if truth is not None and truth.resolve() == out.resolve():
        raise InputError(f"{out}: --out and --truth name one file. Choose two names.")
    options = _options(assignments)
    simulation = zoo.simulate(model, seed=seed, periods=periods, options=options)
    simulation.save(out)
    _say(f"Wrote simulated data to {out}, with seed {simulation.seed}.")
    if truth is not None:
        _emit(simulation.components.to_dataset(name="simulated_truth"), truth)


@app.command()
def fit(
    model: ModelName,
    files: Files,
    out: Annotated[Path, Option(help="The fit file to write.")],
    priors: PriorsFile = None,
    assignments: Assignments = None,
    draws: Annotated[int | None, Option(help="Draws per chain. Mostly 1000.")] = None,
    tune: Annotated[int | None, Option(help="Warm-up steps per chain. Mostly 600.")] = None,
    chains: Annotated[int | None, Option(help="Default 4.")] = None,
    seed: Seed = None,
    paths: Annotated[int | None, Option(help="State paths behind the bands. Default 1000.")] = None,
    target_accept: Annotated[float | None, Option(help="Raise it against divergences.")] = None,
    sampler: Annotated[str | None, Option(help="nutpie (default) or pymc.")] = None,
    cores: Annotated[int | None, Option(help="By default all.")] = None,
    trust_units: TrustUnits = False,
) -> None:
    """Sample a model's posterior and save it. Exits 3 if it fails its diagnostics."""
    _check_out(out, *files, *([Path(priors)] if priors else []))
    result = zoo.fit(
        model,
        files,
        priors=priors,
        options=_options(assignments),
        draws=draws,
        tune=tune,
        chains=chains,
        seed=seed,
        paths=paths,
        target_accept=target_accept,
        sampler=sampler,
        cores=cores,
        trust_units=trust_units,
    )
    result.save(out)
    _say(f"Wrote {out}.")
    levels = result.shares().sel(measure="level", drop=True)
    verdict = "passed" if result.diagnostics.ok else "FAILED"
    _emit(levels, None, f"Average components in bp, with 90% bands; diagnostics {verdict}")
    if not result.diagnostics.ok:
        raise typer.Exit(FAILED_DIAGNOSTICS)


@app.command()
def summary(file: FitFile, prob: Prob = 0.9, out: Out = None) -> None:
    """Print a fit's verdict, notes and parameters."""
    result = _open(file, out)
    table = result.summary(prob)
    print(result, *(f"Note: {note}" for note in result.notes), sep="\n")
    _emit(table, out, "")


@app.command()
def outputs(file: FitFile) -> None:
    """List what --of takes for this fit."""
    _emit(_open(file).outputs(), None, "")


@app.command()
def decompose(file: FitFile, prob: Prob = 0.9, out: Out = None) -> None:
    """Bands of the spread's components, in basis points, as CSV."""
    _emit(_open(file, out).decompose(prob), out)


@app.command()
def bands(
    file: FitFile, of: Of, prob: Prob = 0.9, out: Out = None, assignments: Assignments = None
) -> None:
    """Bands of any output, as CSV."""
    result = _open(file, out, assignments).bands(of, prob=prob)
    _say(f"Unit: {result.attrs['unit']}.")
    _emit(result, out)


@app.command()
def shares(file: FitFile, of: Of = "components", prob: Prob = 0.9, out: Out = None) -> None:
    """Each component's average level and share of the spread."""
    _emit(_open(file, out).shares(of, prob=prob), out, f"Levels and shares, {100 * prob:g}% bands")


@app.command()
def variance(file: FitFile, of: Of = "components", prob: Prob = 0.9, out: Out = None) -> None:
    """The spread's variance over time, by component."""
    table = _open(file, out).variance(of, prob=prob)
    _emit(table, out, f"Variance in {table.attrs['unit']}, {100 * prob:g}% bands")


@app.command()
def events(
    file: FitFile,
    event: Annotated[
        list[str] | None, Option(metavar="NAME=START:END", help="Repeatable. Default: the paper's.")
    ] = None,
    of: Of = "components",
    prob: Prob = 0.9,
    out: Out = None,
    assignments: Assignments = None,
) -> None:
    """Changes over event windows, with the probability of each sign."""
    windows = {}
    for name, window in _pairs(event, "--event", "NAME=START:END").items():
        start, _, end = window.partition(":")
        windows[name] = (start, end)
    table = _open(file, out, assignments).events(windows or None, of, prob=prob)
    _emit(table, out, f"Changes ({table.attrs['unit']}), {100 * prob:g}% bands")


@app.command()
def forecast(
    file: FitFile,
    horizon: Annotated[int, Option(help="How many dates ahead, at the panel's usual step.")],
    of: Annotated[str, Option(help="An output, or series for the panel's own.")] = "components",
    prob: Prob = 0.9,
    out: Out = None,
    assignments: Assignments = None,
) -> None:
    """Bands for the dates after the sample, as CSV."""
    result = _open(file, out, assignments).forecast(horizon, of, prob=prob)
    _say(f"Unit: {result.attrs['unit']}.")
    if result["median"].isnull().any():
        _say("Note: empty cells depend on future data, such as CDS premia, that is not modelled.")
    _emit(result, out)


@app.command()
def plot(
    file: FitFile,
    out: Annotated[Path, Option(help="A PNG, SVG or PDF file.")],
    of: Of = "components",
    stack: Annotated[bool, Option("--stack", help="Stack the components' means.")] = False,
    tenor: Annotated[str | None, Option(help="One tenor. By default all.")] = None,
    prob: Prob = 0.9,
    assignments: Assignments = None,
) -> None:
    """Draw bands, or stacked components."""
    from zoo.report.plots import save

    result = _open(file, out, assignments)
    figure = (
        result.plot_stack(of, tenor=tenor)
        if stack
        else result.plot_bands(of, prob=prob, tenor=tenor)
    )
    save(figure, out)
    _say(f"Wrote {out}.")


@app.command()
def compare(files: Annotated[list[Path], Argument(metavar="FIT...")], out: Out = None) -> None:
    """Compare fits of the same data by leave-one-date-out cross-validation."""
    _check_out(out, *files)
    table = zoo.compare(files)
    if out is not None:
        _emit(table, out)
    _emit(table, None, "Leave-one-date-out comparison, best first")


def main(arguments: list[str] | None = None) -> None:
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, ZooWarning):
            _say(f"Warning: {message}")
        else:
            usual(message, category, *rest, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ZooWarning)
        warnings.showwarning = show
        try:
            app(arguments, prog_name="zoo")
        except InputError as error:
            _say(f"Error: {error}")
            sys.exit(BAD_INPUT)
