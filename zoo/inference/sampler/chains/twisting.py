"""The layers of `twists.py` for one position, compiled, since every gradient passes through them.

Layers come innermost first. `maps` (layer + 1, direction, direction) holds the linear map before
each and that after the last, and `bends` (layer, 4) each hub's centre, width, skew and tail. A name
ending in `_T` is a transposed copy, with which a product needs no sums across a row.
"""

import math

import numpy as np

from zoo.statespace.kernels.compiled import Array, Size, kernel, loop


@loop
def _add_product(out: Array, vector: Array, matrix: Array) -> None:
    """out += vector @ matrix."""
    for i in range(len(vector)):
        weight, row = vector[i], matrix[i]
        for j in range(len(out)):
            out[j] += weight * row[j]


@kernel
def outward(
    _: Size,
    position: Array,
    basis: Array,
    basis_T: Array,
    maps_T: Array,
    centres: Array,
    bends: Array,
    widening: Array,
    shift: Array,
) -> tuple[Array, float, Array]:
    """The twisted position, the log of the volume's growth, and what `backward` needs: by layer,
    each direction's slope in its own entry, in the hub's, and the growth's slope in the latter."""
    layers, size = centres.shape
    first, growth, kept = np.zeros(size), 0.0, np.zeros((layers, 3, size))
    _add_product(first, position, basis)
    x = first
    for n in range(layers):
        y, (centre, width, skew, tail) = centres[n].copy(), bends[n]
        _add_product(y, x, maps_T[n])
        root, angle = math.sqrt(1.0 + y[0] * y[0]), (math.asinh(y[0]) + skew) / tail
        hub, stretch = centre + width * math.sinh(angle), width * math.cosh(angle) / (tail * root)
        t, pace = 2.0 * math.asinh(hub / 2.0), stretch / math.sqrt(1.0 + hub * hub / 4.0)
        change, b = math.tanh(angle) / (tail * root) - y[0] / (root * root), shift[n]
        for j in range(1, size):
            rate = widening[n, j]
            kept[n, 0, j] = math.exp(t * rate)
            gap = y[j] * kept[n, 0, j]
            y[j] = gap + b[0, j] + t * (b[1, j] + t * (b[2, j] + t * b[3, j]))
            kept[n, 1, j] = pace * (rate * gap + b[1, j] + t * (2.0 * b[2, j] + 3.0 * t * b[3, j]))
            growth, change = growth + t * rate, change + pace * rate
        y[0], kept[n, 1, 0], kept[n, 2, 0] = hub, stretch, change
        x, growth = y, growth + math.log(stretch)
    moved = np.zeros(size)
    _add_product(moved, x, maps_T[layers])
    return _replaced(position, first, moved, basis_T), growth, kept


@kernel
def _replaced(whole: Array, old: Array, new: Array, basis_T: Array) -> Array:
    """`whole`, with its part within the basis changed. Overwrites `new`."""
    for j in range(len(new)):
        new[j] -= old[j]
    result = whole.copy()
    _add_product(result, new, basis_T)
    return result


@kernel
def backward(
    _: Size, slope: Array, kept: Array, basis: Array, basis_T: Array, maps: Array
) -> Array:
    """From a log density's slope at the twisted position to that of the position's own."""
    layers, size = len(kept), basis.shape[1]
    first, inner = np.zeros(size), np.zeros(size)
    _add_product(first, slope, basis)
    _add_product(inner, first, maps[layers])
    for n in range(layers - 1, -1, -1):
        in_hub = kept[n, 2, 0]
        for j in range(size):
            in_hub += inner[j] * kept[n, 1, j]
            inner[j] *= kept[n, 0, j]
        inner[0], before = in_hub, np.zeros(size)
        _add_product(before, inner, maps[n])
        inner = before
    return _replaced(slope, first, inner, basis_T)
