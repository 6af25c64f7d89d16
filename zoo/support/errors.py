"""The error and the warning that users see."""

import traceback
from collections.abc import Iterable
from difflib import get_close_matches

from zoo.support.spelling import spelled


class InputError(ValueError):
    """Data, priors or options that cannot be used. The message names the place, cause and cure."""

    def __str__(self) -> str:
        return spelled(super().__str__())


class ZooWarning(UserWarning):
    """A result was produced, but there is a reason not to rely on it."""

    def __str__(self) -> str:
        return spelled(super().__str__())


class VerdictWarning(ZooWarning):
    """A fit's own verdict, which a command prints after the answer instead."""


def unknown(kind: str, name: str, known: Iterable[str], place: str = "") -> InputError:
    """The error for a name that is not among the known ones, suggesting the nearest."""
    choices = list(known)
    nearest = get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    suggestion = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listing = f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
    return InputError(
        f"{place}{': ' if place else ''}unknown {kind} '{name}'.{suggestion} {listing}"
    )


def in_users_code(error: Exception, file: str) -> str:
    """What was raised, after the last line of this file that it came through."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    place = f"{file}, line {lines[-1]}" if lines else file
    return f"{place}: {type(error).__name__}: {error}"
