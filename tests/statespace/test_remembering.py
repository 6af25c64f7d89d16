"""The extended filter that remembers errors, against the dense Gaussian and errors as states."""

from dataclasses import replace

import numpy as np
import pytest
import test_extended_filter as extended
from gaussian import Dense, robust
from hypothesis import given, settings
from hypothesis import strategies as st
from test_robust_errors import (
    DATES,
    SERIES,
    check_gradients,
    flat_extended,
    value_and_gradient,
    without,
)

from zoo.statespace.extended import ExtendedSystem
from zoo.statespace.robust import error_states, remembering
from zoo.statespace.robust.persistent import RobustLinear

pytestmark = pytest.mark.xdist_group("filters")


@pytest.fixture(autouse=True, scope="module")
def _even_for_few_series():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(error_states, "FEWEST_SLOTS", -99)
        yield


def gapped(y, rng, share):
    y = np.where(rng.random(y.shape) < share, np.nan, y)
    y[rng.random(DATES) < 0.15] = np.nan
    return y


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([0.0, 0.2, 0.6]))
def test_without_curvature_it_is_the_dense_law_whatever_the_gaps(seed, share):
    (paper, linear, _), rng = flat_extended(), np.random.default_rng(seed)
    system = robust(rng, paper)
    twin = RobustLinear(**vars(system) | {"paper": linear})
    dense, y = Dense.robust(twin, DATES), gapped(twin.simulate(DATES, rng)[1], rng, share)
    assert system.one_step(y).sum() == pytest.approx(dense.logp(y), abs=1e-9)
    # A second pass stops early, once the rest can be estimated.
    left_out = [dense.logp(y) - dense.logp(without(y, t)) for t in range(DATES)]
    np.testing.assert_allclose(system.terms(y).leave_one_out, left_out, atol=4e-3)
    if remembering.slots_needed(np.isfinite(y), np.ones(SERIES, bool)) < remembering.FEWEST_SLOTS:
        cells = np.argwhere(np.isfinite(y))
        left_out = [dense.logp(y) - dense.logp(without(y, *cell)) for cell in cells]
        np.testing.assert_allclose(system.filtered().left_out(y, cells), left_out, atol=4e-3)


@pytest.mark.parametrize(("resets", "share"), [(False, 0.0), (False, 0.45), (True, 0.3)])
def test_it_is_the_filter_with_errors_as_states_and_has_its_own_gradient(
    resets, share, monkeypatch
):
    paper, rng = extended.random_system(linear=False)[0], np.random.default_rng(3)
    system = robust(rng, replace(paper, resets=resets))
    y = gapped(system.simulate(DATES, rng)[1], rng, share)
    y[: int(share > 0.4)] = np.nan
    monkeypatch.setattr(error_states, "WHITE_SHARE", 1e-12)
    as_states, _ = ExtendedSystem._filter_without(system.filtered(), y, np.empty((0, 2), int))
    np.testing.assert_allclose(system.one_step(y), as_states, atol=1e-7)

    names = [f"paper_{name}" for name in extended.DIFFERENTIABLE]
    names += ["decay", "noise_scale", "shock_scale"]
    value, gradients = value_and_gradient(system, y, names)
    assert value == pytest.approx(as_states.sum())
    check_gradients(system, gradients, lambda moved: moved.one_step(y).sum(), rng, 1e-5)


def test_the_state_has_room_for_the_series_that_are_blank_together():
    paper, _ = extended.random_system(linear=False)
    system, rng = robust(np.random.default_rng(0), paper), np.random.default_rng(1)
    y = system.simulate(DATES, rng)[1]
    y[5, :4] = np.nan
    assert remembering.slots_needed(np.isfinite(y), np.ones(SERIES, bool)) == 4
    assert remembering.slots_needed(np.isfinite(y), np.arange(SERIES) < 4) == 0
    assert [remembering._sizes(6, 5, slots)[0] for slots in (0, 4, 5, 12, 13)] == [
        16,
        16,
        24,
        24,
        32,
    ]
