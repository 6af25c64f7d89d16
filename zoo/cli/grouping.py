"""The list of commands in `zoo --help`, by task."""

from typing import Any

from typer.core import TyperGroup

from zoo.support.errors import InputError

GROUPS = {
    "Start here": ("analyse", "demo"),
    "Prepare data": ("data", "init", "fetch", "simulate"),
    "Fit": ("list", "priors", "fit", "run"),
    "Read a fit": (
        *("summary", "report", "plot", "decompose", "shares", "variance", "events"),
        *("periods", "regress", "outputs", "bands", "outliers"),
    ),
    "Compare and check": ("compare", "check", "robustness", "calibrate"),
    "Monitor": ("update", "forecast", "responses"),
}
_WHOLE_SENTENCE = 200
"""In characters. A longer line is wrapped, and not cut off."""


class ByTask(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if any(argument.split("=")[0] == "--load" for argument in args):
            raise InputError(
                f"--load comes before the command: `zoo --load FILE.py {args[0]} ...`."
            )
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in GROUPS.items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(_WHOLE_SENTENCE))
                for name in names
            ]
            with formatter.section(title):
                formatter.write_dl(rows)
