"""Where the chains start."""

import numpy as np

from zoo.errors import InputError
from zoo.inference.density import Density
from zoo.statespace.compiled import Array

_ATTEMPTS = 100


def scattered(density: Density, rng: np.random.Generator) -> Array:
    """A point of finite density, up to 1 from the centre in every unconstrained direction."""
    for width in np.linspace(1, 0, _ATTEMPTS):
        point = density.centre + rng.uniform(-width, width, density.centre.shape)
        if np.isfinite(density(point)[0]):
            return point
    raise InputError(
        "the data is impossible at the centre of the priors and around it, so sampling cannot "
        "start. Check the units of the data, and any prior that you fixed or made very tight."
    )
