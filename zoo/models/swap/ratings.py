"""The generator of rating migrations, from a file or from an option's text."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from zoo.support.errors import InputError
from zoo.support.files import bundled, read_text, read_toml

ESTIMATES = "feldhutter_lando_2007.toml"
_FORM = "Give one row per rating, best first and without default, as in aaa,-0.1,0.1"


class Generator(NamedTuple):
    """`rates[i, j]` is the yearly intensity of a move from rating i to rating j."""

    ratings: list[str]
    rates: np.ndarray

    def __str__(self) -> str:
        rows = zip(self.ratings, self.rates.tolist(), strict=True)
        return "/".join(",".join([rating, *map(repr, row)]) for rating, row in rows)


def read_generator(given: str) -> Generator:
    """`paper`, a CSV file, or such a file's lines joined by slashes."""
    if given.lower() == "paper":
        table = read_toml(bundled("data") / ESTIMATES)["generator"]
        return _checked(list(table), np.array(list(table.values())), "Table II")
    is_text = "," in given and not Path(given[:200]).is_file()
    place = "option 'generator'" if is_text else given
    lines = given.split("/") if is_text else read_text(given).splitlines()
    rows = [[cell.strip() for cell in line.split(",")] for line in lines if line.strip(" ,")]
    ratings = [row[0].lower() for row in rows]
    if rows and [cell.lower() for cell in rows[0][1:]] == ratings[1:]:
        rows, ratings = rows[1:], ratings[1:]  # a header
    try:
        rates = np.array([[float(cell) for cell in row[1:]] for row in rows])
    except ValueError:
        raise InputError(f"{place}: this is no table of numbers. {_FORM}.") from None
    if rates.shape != (len(set(ratings)),) * 2 or len(rates) < 2 or "/" in "".join(ratings):
        raise InputError(f"{place}: this is no square table of two or more ratings. {_FORM}.")
    return _checked(ratings, rates, place)


def _checked(ratings: list[str], rates: np.ndarray, place: str) -> Generator:
    moves = rates * (1 - np.eye(len(rates)))
    for rating, row, away in zip(ratings, rates, moves, strict=True):
        if not (away.min() >= 0 and abs(row.sum()) < 1e-3):
            raise InputError(
                f"{place}, row '{rating}': its entries sum to {row.sum():.4g}. Give intensities "
                "per year, not probabilities: none negative, but the diagonal, which is minus the "
                "sum of the others."
            )
    exact = moves - np.diag(moves.sum(axis=1))
    if np.abs(np.linalg.eigvals(exact).imag).max() > 1e-9:
        raise InputError(
            f"{place}: the generator has complex eigenvalues, which eq. 5 cannot price. Merge the "
            "ratings that have few transitions."
        )
    return Generator(ratings, exact)
