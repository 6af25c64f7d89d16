"""Power-scaling must tell a prior's pull from the noise of the draws."""

import numpy as np
import xarray as xr

from zoo.evaluation.sensitivity import SENSITIVE, by_chance, power_scaled


def test_chance_is_not_taken_for_a_priors_pull():
    rng = np.random.default_rng(0)
    unrelated, pulled = rng.normal(size=(1000, 100)), rng.normal(size=1000)
    log_prior = 5 * rng.normal(size=1000) - pulled  # as wide as that of fifty parameters
    draws = xr.Dataset({"unrelated": (("sample", "n"), unrelated), "pulled": ("sample", pulled)})
    found, chance = power_scaled(draws, log_prior), by_chance(draws, log_prior)
    assert (found["unrelated"] > SENSITIVE).mean() > 0.3
    assert (found["unrelated"] > chance["unrelated"]).mean() < 0.12
    assert found["pulled"] > max(chance["pulled"], SENSITIVE)
