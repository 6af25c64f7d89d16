import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from zoo.statespace.kernels.linear import wide

SIZES = [17, 22]  # an odd last sweep, and blocks that overlap


@numba.njit
def inverse_and_product(size, matrix, other):
    inverse, product = np.full_like(matrix, np.nan), np.full_like(matrix, np.nan)
    wide.multiply(size, other, matrix, product)
    return wide.invert(size, matrix, inverse), inverse, product


@given(st.sampled_from(SIZES), st.integers(0, 999))
def test_wide_matrices_equal_numpys(n, seed):
    rng = np.random.default_rng(seed)
    root, other, scales = rng.normal(size=(n, 2 * n)), rng.normal(size=(n, n)), rng.normal(size=n)
    units = np.exp(5 * (scales[:, None] + scales))
    matrix = root @ root.T * units
    log_determinant, inverse, product = inverse_and_product((0,) * n, matrix, other)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
    assert_allclose(inverse * units, np.linalg.inv(root @ root.T), atol=1e-12)
    assert_allclose(product, other @ matrix, rtol=1e-9)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("value", [0.0, -1.0, np.nan, np.inf])
def test_a_wide_matrix_that_is_not_positive_definite_is_refused(n, value):
    for place in range(n):
        matrix = np.diag(np.where(np.arange(n) == place, value, 1.0))
        assert np.isnan(inverse_and_product((0,) * n, matrix, matrix)[0])
