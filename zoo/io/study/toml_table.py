"""Typed access to a table of a user's TOML file, with errors that name the place."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any

from zoo.io.readers.dates import parse_date
from zoo.support.errors import InputError, unknown

type Window = tuple[dt.date, dt.date]

_IN_WORDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}
_IN_WORDS |= {list: "a list in brackets", dict: "a table"}


class Table:
    """Keys and choices ignore letter case. A key that is not `allowed` is refused as a typo."""

    def __init__(self, values: Any, place: str, allowed: Iterable[str]) -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"{place}: this must be a table, of lines like key = value.")
        self.place, self._values = place, dict[str, Any]()
        for key, value in values.items():
            name = key.strip().lower().replace("-", "_")
            if name not in (allowed := tuple(allowed)):
                raise unknown("key", key, allowed, place)
            if self._values.setdefault(name, value) != value:
                raise InputError(f"{place}: '{name}' is given twice. Keep one.")

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def error(self, cause_and_cure: str) -> InputError:
        return InputError(f"{self.place}: {cause_and_cure}")

    def get(self, key: str, *kinds: type, default: Any = None) -> Any:
        """With no `kinds`, any value will do."""
        value = self._values.get(key, default)
        if kinds and key in self and type(value) not in kinds:
            raise self.error(
                f"{key} is {value!r}. Give {' or '.join(_IN_WORDS[k] for k in kinds)}."
            )
        return value.strip() if isinstance(value, str) else value

    def texts(self, key: str) -> list[str]:
        """One text, or a list of them."""
        value = self.get(key, str, list, default=[])
        values = [value] if isinstance(value, str) else value
        if not all(isinstance(item, str) for item in values):
            raise self.error(f"{key} is {value!r}. Put each entry in quotes.")
        return [item.strip() for item in values]

    def choice(self, key: str, choices: Iterable[str], default: str = "") -> str:
        value = self.get(key, str, default=default).lower()
        if key in self and value not in (choices := tuple(choices)):
            raise unknown(key, value, choices, self.place)
        return value

    def date(self, key: str) -> dt.date | None:
        try:
            return parse_date(self._values[key]) if key in self else None
        except ValueError as error:
            raise self.error(f"{key}: {error}.") from None

    def window(self, name: str, value: Any) -> Window:
        try:
            start, end = map(parse_date, value)
            if start <= end:
                return start, end
        except (TypeError, ValueError):
            pass
        raise self.error(f"'{name}' needs a start and a later end, as in [2008-09-12, 2008-10-10].")
