"""Commands that read fits."""

from pathlib import Path
from typing import Annotated

from typer import Option

from zoo.commands.common import (
    Assignments,
    FitFile,
    Of,
    Out,
    Prob,
    app,
    emit,
    open_fit,
    pairs,
    say,
)


@app.command()
def summary(file: FitFile, prob: Prob = 0.9, out: Out = None) -> None:
    """Print a fit's verdict, notes and parameters."""
    result = open_fit(file, out)
    table = result.summary(prob)
    print(result, *(f"Note: {note}" for note in result.notes), sep="\n")
    emit(table, out, "")


@app.command()
def outputs(file: FitFile) -> None:
    """List what --of takes for this fit."""
    emit(open_fit(file).outputs(), None, "")


@app.command()
def decompose(file: FitFile, prob: Prob = 0.9, out: Out = None) -> None:
    """Bands of the spread's components, in basis points, as CSV."""
    emit(open_fit(file, out).decompose(prob), out)


@app.command()
def bands(
    file: FitFile, of: Of, prob: Prob = 0.9, out: Out = None, assignments: Assignments = None
) -> None:
    """Bands of any output, as CSV."""
    result = open_fit(file, out, assignments).bands(of, prob=prob)
    say(f"Unit: {result.attrs['unit']}.")
    emit(result, out)


@app.command()
def shares(file: FitFile, of: Of = "components", prob: Prob = 0.9, out: Out = None) -> None:
    """Each component's average level and share of the spread."""
    emit(
        open_fit(file, out).shares(of, prob=prob), out, f"Levels and shares, {100 * prob:g}% bands"
    )


@app.command()
def variance(file: FitFile, of: Of = "components", prob: Prob = 0.9, out: Out = None) -> None:
    """The spread's variance over time, by component."""
    table = open_fit(file, out).variance(of, prob=prob)
    emit(table, out, f"Variance in {table.attrs['unit']}, {100 * prob:g}% bands")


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
    for name, window in pairs(event, "--event", "NAME=START:END").items():
        start, _, end = window.partition(":")
        windows[name] = (start, end)
    table = open_fit(file, out, assignments).events(windows or None, of, prob=prob)
    emit(table, out, f"Changes ({table.attrs['unit']}), {100 * prob:g}% bands")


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
    result = open_fit(file, out, assignments).forecast(horizon, of, prob=prob)
    say(f"Unit: {result.attrs['unit']}.")
    if result["median"].isnull().any():
        say("Note: empty cells depend on future data, such as CDS premia, that is not modelled.")
    emit(result, out)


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

    result = open_fit(file, out, assignments)
    figure = (
        result.plot_stack(of, tenor=tenor)
        if stack
        else result.plot_bands(of, prob=prob, tenor=tenor)
    )
    save(figure, out)
    say(f"Wrote {out}.")
