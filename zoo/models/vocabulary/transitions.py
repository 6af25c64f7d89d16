"""The laws of all states together, as the fields of a system, in the order of the states."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.models.parameters import Parameters, Tensor
from zoo.models.vocabulary.expression import Expression
from zoo.models.vocabulary.laws import Joint, Separate, days_per, steps
from zoo.pricing.square_root import Process, moments
from zoo.support.errors import InputError

_STATE_AXES = {
    "drift": 1,
    "transition": 2,
    "shock_covariance": 2,
    "initial_mean": 1,
    "initial_covariance": 2,
}


def _laws(p: Parameters, expressions: Sequence[Expression]) -> list[Any]:
    laws = list(dict.fromkeys(law for expression in expressions for law in expression.laws))
    counts = Counter(label for law in laws for label in law.labels)
    for label in (*p.coords["state"], *counts):
        if label not in p.coords["state"]:
            raise InputError(f"{p.model.name}: '{label}' is not among its states. Add it to them.")
        if counts[label] != 1:
            raise InputError(
                f"{p.model.name}: the state '{label}' has {counts[label]} laws of motion. Give it "
                "one, such as `random_walk`, in an equation or under `dynamics`."
            )
    return laws


def _side_by_side(laws: Sequence[Separate], order: Sequence[str]) -> Separate:
    labels = [label for law in laws for label in law.labels]
    positions = [labels.index(label) for label in order]

    def joined(values: Sequence[Tensor]) -> Tensor:
        pieces = [value * np.ones(len(law.labels)) for value, law in zip(values, laws, strict=True)]
        xp: Any = pt if any(isinstance(piece, pt.TensorVariable) for piece in pieces) else np
        whole = xp.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        return whole if labels == list(order) else whole[positions]

    def in_first_unit(law: Separate) -> Sequence[Tensor]:
        scale = days_per(laws[0].per) / days_per(law.per)
        return law.process if scale == 1 else [rate * scale for rate in law.process]

    return Separate(
        list(order),
        Process(*map(joined, zip(*map(in_first_unit, laws), strict=True))),
        laws[0].per,
        joined([law.initial_mean for law in laws]),
        joined([law.initial_variance for law in laws]),
        joined([-np.inf if law.floor is None else law.floor for law in laws]),
    )


def _as_joint(p: Parameters, law: Separate) -> Joint:
    eye, spans, x = np.eye(len(law.labels)), steps(p, law.per)[:, None], law.process
    if all(isinstance(rate, np.ndarray) and not rate.any() for rate in (x.drift, x.reversion)):
        drift, transition, variance = x.drift, eye, spans * x.variance  # which the filter exploits
    else:
        exact = moments(x, spans)
        drift, variance = exact["drift"], exact["variance"]
        transition = exact["persistence"][..., None] * eye
    moves = (drift, transition, variance[..., None] * eye, law.initial_mean)
    values = (*moves, law.initial_variance * eye)
    return Joint(law.labels, dict(zip(_STATE_AXES, values, strict=True)))


def _placed(law: Joint, field: str, order: list[str]) -> Tensor:
    """One field on all the states, and zero for those of other laws."""
    if law.labels == order:
        return law.moves[field]
    own = np.isin(order, law.labels)
    at = np.array([law.labels.index(label) if label in law.labels else 0 for label in order])
    if _STATE_AXES[field] == 1:
        return pt.as_tensor(law.moves[field])[..., at] * own
    return pt.as_tensor(law.moves[field])[..., at[:, None], at] * np.outer(own, own)


def _dates(p: Parameters) -> dict[str, Any]:
    step_index = p.data("step_index", p.model.panel.steps()[1])
    return {"n_states": len(p.coords["state"]), "step_index": step_index}


def gaussian_moves(p: Parameters, expressions: Sequence[Expression]) -> dict[str, Any]:
    """The transition fields of a linear or a quadratic system."""
    laws, order = _laws(p, expressions), list(p.coords["state"])
    blocks = [law for law in laws if isinstance(law, Joint)]
    if separate := [law for law in laws if isinstance(law, Separate)]:
        if any(law.floor is not None for law in separate):
            raise InputError(f"{p.model.name}: a square-root factor needs `priced`.")
        labels = [label for label in order if any(label in law.labels for law in separate)]
        blocks.append(_as_joint(p, _side_by_side(separate, labels)))
    placed = {field: [_placed(block, field, order) for block in blocks] for field in _STATE_AXES}
    return _dates(p) | {field: sum(parts[1:], parts[0]) for field, parts in placed.items()}


def square_root_moves(p: Parameters, expressions: Sequence[Expression]) -> dict[str, Any]:
    """The transition fields of an extended system."""
    laws = _laws(p, expressions)
    if any(isinstance(law, Joint) for law in laws):
        raise InputError(f"{p.model.name}: `priced` needs independent states, and not a block.")
    law = _side_by_side(laws, p.coords["state"])
    fields = {name: getattr(law, name) for name in ("initial_mean", "initial_variance", "floor")}
    return _dates(p) | fields | moments(law.process, steps(p, law.per)[:, None])
