"""The instructions of a tape, and the kernel that carries them out."""

import math
from enum import IntEnum, auto

import numba
import numpy as np

from zoo.statespace.kernels.compiled import Array


class Code(IntEnum):
    """From ADD on they act element by element, and are named as PyTensor's scalar operations."""

    GATHER = auto()
    SUMS = auto()
    PRODUCT = auto()
    ADD = auto()
    SUB = auto()
    MUL = auto()
    TRUEDIV = auto()
    NEG = auto()
    SQR = auto()
    RECIPROCAL = auto()
    POW = auto()
    SQRT = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    ABS = auto()
    SIGN = auto()
    FLOOR = auto()
    TRUNC = auto()
    SIN = auto()
    COS = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ERF = auto()
    ERFC = auto()
    GAMMALN = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    LT = auto()
    LE = auto()
    GT = auto()
    GE = auto()
    EQ = auto()
    NEQ = auto()
    AND = auto()
    OR = auto()
    SWITCH = auto()
    CLIP = auto()


WIDTH = 9
"""An instruction is its code, how many numbers it writes, from which address, and six arguments.

- Element by element: the first address and the stride of up to three operands.
- GATHER: where the addresses to copy start in the table.
- SUMS: where the addresses of all terms start in the table, and where their counts for each sum do.
- PRODUCT: the first addresses of two matrices, and the rows, inner length and columns.
"""

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


@_compiled
def _scalar(code: int, x: float, y: float, z: float) -> float:
    if code == Code.SQR:
        return x * x
    if code == Code.RECIPROCAL:
        return 1 / x
    if code == Code.POW:
        return x * x if y == 2 else 1 / (x * x) if y == -2 else x if y == 1 else x**y
    if code == Code.SQRT:
        return math.sqrt(x)
    if code == Code.EXP:
        return math.exp(x)
    if code == Code.EXPM1:
        return math.expm1(x)
    if code == Code.LOG:
        return math.log(x)
    if code == Code.LOG1P:
        return math.log1p(x)
    if code == Code.SIGMOID:
        return 1 / (1 + math.exp(-x))
    if code == Code.SOFTPLUS:
        return (0.0 if x < 0 else x) + math.log1p(math.exp(-abs(x)))
    if code == Code.ABS:
        return abs(x)
    if code == Code.SIGN:
        return 1.0 if x > 0 else -1.0 if x < 0 else x
    if code == Code.FLOOR:
        return np.floor(x)
    if code == Code.TRUNC:
        return np.trunc(x)
    if code == Code.SIN:
        return math.sin(x)
    if code == Code.COS:
        return math.cos(x)
    if code == Code.SINH:
        return math.sinh(x)
    if code == Code.COSH:
        return math.cosh(x)
    if code == Code.TANH:
        return math.tanh(x)
    if code == Code.ERF:
        return math.erf(x)
    if code == Code.ERFC:
        return math.erfc(x)
    if code == Code.GAMMALN:
        return math.lgamma(x)
    if code == Code.MAXIMUM:
        return x if x > y or x != x else y
    if code == Code.MINIMUM:
        return x if x < y or x != x else y
    if code == Code.CLIP:
        return y if x < y else z if x > z else x
    if code == Code.LT:
        holds = x < y
    elif code == Code.LE:
        holds = x <= y
    elif code == Code.GT:
        holds = x > y
    elif code == Code.GE:
        holds = x >= y
    elif code == Code.EQ:
        holds = x == y
    elif code == Code.NEQ:
        holds = x != y
    elif code == Code.AND:
        holds = x != 0 and y != 0
    else:
        holds = x != 0 or y != 0
    return 1.0 if holds else 0.0


@_compiled
def execute(instructions: Array, table: Array, memory: Array) -> None:
    """`instructions` (instruction, WIDTH) and `table` are unsigned, which spares every access the
    test for a negative index."""
    for row in range(len(instructions)):
        code, count, out = (
            np.int64(instructions[row, 0]),
            instructions[row, 1],
            instructions[row, 2],
        )
        a, b, c = instructions[row, 3], instructions[row, 4], instructions[row, 5]
        d, e, f = instructions[row, 6], instructions[row, 7], instructions[row, 8]
        if code == Code.GATHER:
            for i in range(count):
                memory[out + i] = memory[table[a + i]]
        elif code == Code.SUMS:
            for i in range(count):
                total, terms = 0.0, table[b + i]
                for k in range(terms):
                    total += memory[table[a + k]]
                memory[out + i] = total
                a += terms
        elif code == Code.PRODUCT:
            rows, inner, columns = np.int64(c), np.int64(d), np.int64(e)
            np.dot(
                memory[a : a + c * d].reshape(rows, inner),
                memory[b : b + d * e].reshape(inner, columns),
                memory[out : out + count].reshape(rows, columns),
            )
        elif code == Code.ADD:
            for i in range(count):
                memory[out + i] = memory[a + i * b] + memory[c + i * d]
        elif code == Code.MUL:
            for i in range(count):
                memory[out + i] = memory[a + i * b] * memory[c + i * d]
        elif code == Code.SUB:
            for i in range(count):
                memory[out + i] = memory[a + i * b] - memory[c + i * d]
        elif code == Code.TRUEDIV:
            for i in range(count):
                memory[out + i] = memory[a + i * b] / memory[c + i * d]
        elif code == Code.NEG:
            for i in range(count):
                memory[out + i] = -memory[a + i * b]
        elif code == Code.SWITCH:
            for i in range(count):
                memory[out + i] = memory[c + i * d if memory[a + i * b] != 0 else e + i * f]
        else:  # the rarer ones, which share a loop
            for i in range(count):
                x, y, z = memory[a + i * b], memory[c + i * d], memory[e + i * f]
                memory[out + i] = _scalar(code, x, y, z)
