"""The `zoo` command. Results go to standard output, progress and warnings to standard error."""

import io
import sys
import warnings
from typing import Annotated, Any

import typer
from typer import Option

import zoo
from zoo.cli import (  # noqa: F401  (they add commands)
    check_commands,
    data_commands,
    fit_commands,
    result_commands,
    routine_commands,
)
from zoo.cli.common import BAD_INPUT, app, say
from zoo.support.errors import InputError, ZooWarning


def _version(wanted: bool) -> None:
    if wanted:
        print(f"liquidity-zoo {zoo.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


def _carry_any_text() -> None:
    """A pipe gets UTF-8, as the zoo's files do. A terminal gets escapes for what it cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def main(arguments: list[str] | None = None) -> None:
    _carry_any_text()
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, ZooWarning):
            say(f"Warning: {message}")
        else:
            usual(message, category, *rest, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ZooWarning)
        warnings.showwarning = show
        try:
            app(arguments, prog_name="zoo")
        except InputError as error:
            say(f"Error: {error}")
            sys.exit(BAD_INPUT)
