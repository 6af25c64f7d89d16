"""The tape against PyTensor's own evaluation through NumPy."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zoo.inference.functions import Compiled, fast_function, record_function
from zoo.inference.tape.machine import Code
from zoo.inference.tape.recording import UnsupportedError

RNG = np.random.default_rng(0)
X = pt.tensor("x", shape=(3, 4))
AT = RNG.standard_normal((3, 4))
WEIGHTS = RNG.standard_normal((4, 2))
ROWS = np.array([2, 0, 2, 2])
PAIRS = {"add", "sub", "mul", "truediv", "pow", "maximum", "minimum"}
PAIRS |= {"lt", "le", "gt", "ge", "eq", "neq"}


def scalar_case(name):
    other = X[::-1]
    if name in PAIRS:
        return getattr(pt, "true_div" if name == "truediv" else name)(X, other)
    special = {
        "and": lambda: (X > 0) & (other < 1),
        "or": lambda: (X > 0) | (other < -1),
        "switch": lambda: pt.switch(X > 0, other, 2.0),
        "clip": lambda: pt.clip(X, -0.5, abs(other)),
    }
    return special[name]() if name in special else getattr(pt, name)(X)


def test_every_instruction_matches_numpy_at_awkward_values():
    names = [code.name.lower() for code in Code if code >= Code.ADD]
    outputs = [scalar_case(name) for name in names]
    tape = record_function({X: AT}, outputs)
    assert not tape._recording.assembler.calls
    reference = pytensor.function([X], outputs, mode="FAST_COMPILE")
    awkward = np.array([[0, 800, -800, np.nan], [1, -1, 2, 1e-20], [0, np.inf, -np.inf, 0.5]])
    for x in (RNG.standard_normal((3, 4)), awkward):
        with np.errstate(all="ignore"):
            expected = reference(x)
        for name, ours, theirs in zip(names, tape(x), expected, strict=True):
            known = np.isfinite(x) if name == "gammaln" else slice(None)
            np.testing.assert_allclose(ours[known], theirs[known], rtol=1e-12, err_msg=name)


STEPS = {
    "transposed": lambda x: x.T.reshape((3, 4)),
    "rows": lambda x: x[ROWS[:3]],
    "repeated increments": lambda x: x[ROWS].inc(x[::-1][ROWS] * 2),
    "set": lambda x: x[1:, ::2].set(x[0, 1]),
    "among zeros": lambda x: pt.zeros((3, 4))[1].inc(x[2]) + pt.eye(3, 4) * x,
    "joined": lambda x: pt.concatenate([x[:, 1:], pt.ones((3, 1))], axis=1),
    "stacked": lambda x: x + pt.stack([x[0, 0], 0.0, x[2, 1], 1.5]),
    "product": lambda x: x @ WEIGHTS @ WEIGHTS.T + (x @ x[0])[:, None],
    "batched product": lambda x: (x.reshape((3, 2, 2)) @ x[0].reshape((2, 2))).reshape((3, 4)),
    "sums": lambda x: x * x.sum(0) - x.mean(1, keepdims=True),
    "extremes": lambda x: x - x.max(0) + x.prod(1, keepdims=True) * pt.all(x > -2),
    "diagonal": lambda x: pt.diag(pt.diagonal(x[:, :3])) @ x,
    "whole numbers": lambda x: x * (3 * x).astype("int64") + x.astype("bool"),
    "running sum": lambda x: x.cumsum(1),
    "exponential": lambda x: pt.linalg.expm(x[:, :3]) @ x,
    "solved": lambda x: pt.linalg.solve(x @ x.T + pt.eye(3), x),
    "special function": lambda x: pt.arctan(x),
}


def agree(names, seed):
    x = X
    for name in names:
        x = pt.tanh(STEPS[name](x))
    value = (x * AT).sum()
    outputs = [x, pt.grad(value, X)]
    point = np.random.default_rng(seed).standard_normal((3, 4))
    expected = pytensor.function([X], outputs, mode="FAST_COMPILE")(point)
    for ours, theirs in zip(record_function({X: AT}, outputs)(point), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.parametrize("name", STEPS)
def test_a_step_and_its_gradient_hold_away_from_where_they_were_recorded(name):
    agree([name], 1)


@given(st.lists(st.sampled_from(list(STEPS)), min_size=2, max_size=3), st.integers(0, 99))
def test_so_do_chains_of_steps(names, seed):
    agree(names, seed)


def test_other_data_is_followed_whether_values_indices_or_shapes_change():
    weights, rows = pytensor.shared(np.zeros(3), "weights"), pytensor.shared(ROWS[:3], "rows")
    tape = record_function({X: AT}, [(X[rows].sum(1) * weights + weights**2).sum()])
    for new, picked in ([[1, 2, 3], ROWS[:3]], [[1, 0, 3], [1, 1, 0]], [[4, 5], [0, 1]]):
        new, picked = np.array(new, float), np.array(picked)
        other = tape.with_data({"weights": new, "rows": picked})
        assert other(AT)[0] == pytest.approx(AT[picked].sum(1) @ new + new @ new)
        assert (other._recording is tape._recording) == np.array_equal(picked, ROWS[:3])
    assert tape(AT)[0] == 0


def test_threads_do_not_share_a_memory():
    x = pt.tensor(shape=(20_000,))
    tape = record_function({x: np.zeros(20_000)}, [pt.sin(x).sum()])
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda level: tape(np.full(20_000, level))[0], range(100)))
    np.testing.assert_allclose(found, 20_000 * np.sin(np.arange(100)))


def test_a_shape_that_the_parameters_move_is_compiled_instead():
    x = pt.tensor(shape=(3,))
    outputs = [x[x > 0].sum()]
    with pytest.raises(UnsupportedError):
        record_function({x: np.ones(3)}, outputs)
    function = fast_function({x: np.ones(3)}, outputs)
    assert isinstance(function, Compiled)
    assert function(np.array([1.0, -2.0, 4.0]))[0] == 5
