import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import zoo
from zoo.summaries import tables
from zoo.summaries.bands import bands

DATES = pd.date_range("2020-01-03", periods=4, freq="7D")


def labelled(**parts):
    """Draws (sample, date) of each component."""
    values = np.stack([np.atleast_2d(part) for part in parts.values()], axis=-1).astype(float)
    coords = {"date": DATES, "component": list(parts)}
    return xr.DataArray(values, coords, ("sample", "date", "component"), attrs={"unit": "bp"})


def test_bands_are_equal_tailed():
    draws = xr.DataArray(stats.expon.ppf(np.linspace(0, 1, 100001)[1:-1]), dims="sample")
    found = bands(draws, 0.8)
    assert_allclose(found.to_dataarray(), [1, *stats.expon.ppf([0.1, 0.5, 0.9])], atol=1e-3)
    with pytest.raises(zoo.InputError, match="between 0 and 1"):
        bands(draws, 90)


def test_shares_are_of_the_true_spread_on_the_dates_observed():
    draws = labelled(
        liquidity=[10, 30, 20, 999],
        credit=[30, 10, 60, np.nan],
        bias=[-5, -5, -5, np.nan],
        total=[35, 35, 75, np.nan],
    )
    table = tables.shares(draws, ["bias"], 0.9)["median"].sel(component="liquidity")
    assert_allclose(table, [20, 100 * 60 / 160, 100 * (0.25 + 0.75 + 0.25) / 3])


@given(st.integers(0, 10**6))
def test_variance_rows_are_the_covariance_matrix(seed):
    first, second = np.random.default_rng(seed).normal(size=(2, 4))
    table = tables.variance(labelled(a=first, b=second, total=first + second), 0.9)["mean"]
    matrix = np.cov(first, second, ddof=0)
    expected = [matrix[0, 0], matrix[1, 1], 2 * matrix[0, 1], matrix.sum()]
    assert_allclose(table.sel(component=["a", "b", "covariance", "total"]), expected, atol=1e-12)


def test_events_use_joint_draws():
    """The level is all but unknown, and yet the change is known well."""
    changes = np.array([-1.0, 2.0, 3.0, 4.0])
    level = np.array([[0], [1000], [-1000], [500]])
    draws = labelled(a=level + np.outer(changes, [0, 0, 1, 1]))
    table = tables.events(draws, {"shock": ("2020-01-12", "2020-01-20")}, 0.9).squeeze()
    assert (table["start"], table["end"]) == (DATES[1], DATES[2])
    assert_allclose([table[key] for key in ("mean", "prob_up", "prob_down")], [2, 0.75, 0.25])
    assert table["percentile"] == pytest.approx(100 * 2.5 / 3)


@pytest.mark.parametrize(
    ("window", "message"),
    [
        (("2019-12-01", "2020-01-10"), "not within the sample"),
        (("2020-01-10", "2020-03-01"), "not within the sample"),
        (("2020-01-17", "2020-01-10"), "start first"),
        (("2020-01-11", "2020-01-12"), "wider window"),
        (("10/01/2020", "2020-01-17"), "YYYY-MM-DD"),
    ],
)
def test_bad_windows_are_refused(window, message):
    with pytest.raises(zoo.InputError, match=f"event 'x'.*{message}"):
        tables.events(labelled(a=[1, 2, 3, 4]), {"x": window}, 0.9)
