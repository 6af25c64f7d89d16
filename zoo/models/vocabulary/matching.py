"""Give each observed series its own equation, with every label chosen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zoo.io.series import parse_series
from zoo.models.parameters import Parameters, Tensor
from zoo.models.vocabulary.expression import Expression, labelled
from zoo.models.vocabulary.gather import Sums
from zoo.models.vocabulary.terms import Term, every_cell
from zoo.support.errors import InputError

type Equations = Any
"""One expression for all series, or one for each start of their names, like `spread` or
`proxy:credit`. The longest start counts. A function of the `Series` may stand for an expression."""


def keys_by_series(p: Parameters, equations: Equations) -> list[str]:
    """Which of the equations each series follows."""
    names = [str(name) for name in p.coords["series"]]
    if not isinstance(equations, Mapping):
        return [""] * len(names)
    keys = []
    for name in names:
        if not (fitting := [key for key in equations if f"{name}:".startswith(f"{key}:")]):
            raise InputError(f"{p.model.name}: the series {name} has no equation. Give it one.")
        keys.append(max(fitting, key=len))
    if idle := [key for key in equations if key not in keys]:
        raise InputError(
            f"{p.model.name}: no series follows the equation '{idle[0]}'. The series are "
            f"{', '.join(names)}."
        )
    return keys


def by_series(p: Parameters, equations: Equations) -> list[Expression]:
    given = equations if isinstance(equations, Mapping) else {"": equations}
    given = {key: side if callable(side) else labelled(side) for key, side in given.items()}
    rows = []
    for i, key in enumerate(keys_by_series(p, equations)):
        series = parse_series(name := str(p.coords["series"][i]))
        labels = {"series": name}
        if series is not None:
            labels |= {"role": series.role, "name": series.name, "tenor": series.tenor}
        labels |= {dim: items[i] for dim, items in p.model.series_labels.items()}
        rows.append(
            labelled(given[key](series) if callable(given[key]) else given[key]).at(**labels)
        )
        require_scalar(rows[-1], f"{p.model.name}: the equation of {name}")
        _check_data(p, i, rows[-1])
    return rows


def require_scalar(row: Expression, what: str) -> None:
    for cell in every_cell(row.terms):
        if cell.free:
            raise InputError(
                f"{what} varies over '{cell.free[0]}'. Choose a label by `.at`, or give each "
                "series its own in the model's `series_labels`."
            )


def _check_data(p: Parameters, i: int, row: Expression) -> None:
    model = p.model
    dates, seen = model.observed.indexes["date"], np.isfinite(model.observed.values[:, i])
    place = f"{model.name}: the equation of {p.coords['series'][i]} has data"
    for cell in {cell for cell in every_cell(row.terms) if cell.table.dates is not None}:
        if not dates.equals(cell.table.dates):
            raise InputError(f"{place} on other dates than the panel's. Label it by `by_date`.")
        gaps = ~np.isfinite(cell.value)
        if (gaps & seen).any():
            raise InputError(
                f"{place} that is missing on {dates[gaps & seen][0]:%Y-%m-%d}, when that series is "
                "observed. Take it by `self.regressor`, which leaves such dates out."
            )
        if gaps.any() and not model.has_regressors:
            raise InputError(f"{place} with gaps. Set `has_regressors = True` in its class.")


def positions(term: Term, on: Sequence[str], most: int, what: str) -> list[int]:
    """Of a term's states, of which it may have `most`."""
    found = term.states()
    if term.calls() or len(found) > most:
        form = ("free of states", "linear in the states", "quadratic in the states")[most]
        raise InputError(f"{what} must be {form}, with no exp, log or division by a sum.")
    for label in found:
        if label not in on:
            raise InputError(f"{what} has '{label}', which is none of the states {', '.join(on)}.")
    return [on.index(label) for label in found]


def noise_variance(p: Parameters, noise: Equations) -> Tensor:
    deviation, what = Sums(len(p.coords["series"])), f"{p.model.name}: the noise"
    for i, row in enumerate(by_series(p, noise)):
        for term in row.terms:
            deviation.add(term, i, *positions(term, [], 0, what))
    return deviation.fixed(what) ** 2
