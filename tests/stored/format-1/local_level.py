"""A model small enough for brute force, and a deliberately wrong copy of it."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from zoo.models.base import Model
from zoo.statespace.linear import LinearSystem


def spreads(outlier=0.0, dates=24):
    rng = np.random.default_rng(0)
    values = (
        1 + 0.1 * rng.normal(size=(dates, 1)).cumsum(axis=0) + 0.1 * rng.normal(size=(dates, 2))
    )
    values[10, 0] += outlier
    return pd.DataFrame(
        values, pd.date_range("2020-01-03", periods=dates, freq="7D"), ["spread:3m", "spread:6m"]
    )


class LocalLevel(Model):
    name = "test-level"
    spread = "interbank minus OIS"
    priors_file = Path(__file__).with_suffix(".toml")

    def __init__(self, panel, options):
        super().__init__(panel, options)
        series = panel.require("spread", "a spread")
        self.used = [str(s) for s in series]
        self.observed = self.by_date(panel.values(series), series=self.used)
        self.total = self.by_date(panel.values(series), tenor=[s.tenor for s in series])
        self.coords = {"state": ["level"]}

    def system(self, p):
        count = len(self.used)
        return LinearSystem(
            n_states=1,
            intercept=np.zeros(count),
            loadings=np.ones((count, 1)),
            noise_variance=p("noise") ** 2 * np.ones(count),
            drift=np.zeros(1),
            transition=np.eye(1),
            shock_covariance=p("sigma") ** 2 * np.eye(1),
            initial_mean=np.zeros(1),
            initial_covariance=pt.eye(1) * 4,
        )

    def components(self, paths):
        return {"liquidity": paths["states"].sel(state="level", drop=True)}


@dataclass(frozen=True, kw_only=True)
class DeviationForVariance(LinearSystem):
    def log_likelihood(self, y, mask):
        mistaken = replace(self, noise_variance=self.noise_variance**0.5)
        return LinearSystem.log_likelihood(mistaken, y, mask)


class WrongLevel(LocalLevel):
    name = "test-wrong"

    def system(self, p):
        right = super().system(p)
        return DeviationForVariance(**{f.name: getattr(right, f.name) for f in fields(right)})
