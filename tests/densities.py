"""Log densities and gradients at fixed points, so that a rewrite cannot change a model unseen.

`python tests/densities.py` stores them anew: only for a change that is meant to alter a posterior.
"""

import json
import zlib
from pathlib import Path

import numpy as np
import pytensor

import zoo

STORED = Path(__file__).parent / "stored" / "densities.json"


def at_fixed_points(model):
    """For each of five points, the log density and its gradient by variable."""
    names = [value.name for value in model.value_vars]
    logp = model.logp()
    outputs = [logp, *pytensor.grad(logp, model.value_vars)]
    function = pytensor.function(model.value_vars, outputs, mode="FAST_COMPILE")
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        centre = model.initial_point(random_seed=0)
    found = []
    for number in range(5):
        point = []
        for name in names:
            rng = np.random.default_rng([number, zlib.crc32(name.encode())])
            point.append(centre[name] + 0.05 * rng.standard_normal(centre[name].shape))
        values = (np.ravel(value).tolist() for value in function(*point))
        found.append(dict(zip(["log density", *names], values, strict=True)))
    return found


def largest_error(found, expected):
    """Relative to the log density, and to the gradient's largest entry."""
    errors = []
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.keys() == theirs.keys()
        ours, theirs = (np.concatenate([row[key] for key in theirs]) for row in (ours, theirs))
        errors += [ours[0] / theirs[0] - 1, abs(ours - theirs)[1:].max() / abs(theirs[1:]).max()]
    return np.abs(errors).max()


if __name__ == "__main__":
    from samples import small_frame, small_simulation

    lines = []
    for name in zoo.list_models().index:
        model = zoo.build(name, small_frame(name), options=small_simulation(name).options)
        lines.append(f'"{name}": {json.dumps(at_fixed_points(model), allow_nan=False)}')
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
