import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from zoo.statespace.kernels import rows

SEVEN = (0,) * 7  # made of vectors of 4, 2 and 1


@numba.njit
def exp_of_gathered(numbers, positions):
    found = np.empty(7)
    row = rows.exp(rows.gather(SEVEN, numbers, positions))
    rows.store(found, row)
    return found, rows.last(row)


@given(st.lists(st.floats(-708, 709), min_size=7, max_size=7), st.permutations(range(7)))
def test_a_rows_exponential_equals_numpys(numbers, positions):
    found, last = exp_of_gathered(np.array(numbers), np.array(positions, "uint32"))
    assert_allclose(found, np.exp(numbers)[positions], rtol=5e-16)
    assert last == found[-1]


def test_a_rows_exponential_keeps_what_is_impossible():
    numbers = np.array([np.nan, np.inf, 710, 1e300, -np.inf, -1e300, 0])
    found, _ = exp_of_gathered(numbers, np.arange(7, dtype="uint32"))
    assert_array_equal(found, [np.nan, np.inf, np.inf, np.inf, 0, 0, 1])
