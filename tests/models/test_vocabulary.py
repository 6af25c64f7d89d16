"""Equations in the vocabulary, against the dense Gaussian that they describe."""

import re
from pathlib import Path

import local_level
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from zoo.models import registry
from zoo.models import vocabulary as v
from zoo.models.base import Model

DAYS = np.array([0, 7, 14, 17, 38, 45, 46, 60])
WEEKS, NOISE, SIGMA = DAYS / 7, 0.2, 0.3
APART = abs(np.subtract.outer(WEEKS, WEEKS))
VALUES = np.random.default_rng(0).uniform(0.5, 1.5, (len(DAYS), 3))
FRAME = pd.DataFrame(
    VALUES,
    pd.Timestamp("2020-01-03") + pd.to_timedelta(DAYS, "D"),
    ["spread:3m", "spread:6m", "cds:a:1y"],
)
START = """
[level_start]
distribution = "Normal"
mu = 0.5
sigma = 2.0
unit = "percent"
meaning = "The first level"
reason = "Wide"
"""


@pytest.fixture
def build(monkeypatch, tmp_path):
    """The PyMC model of two spreads, whose system is `equations(p, cds)`."""
    monkeypatch.setattr(registry, "_registered", {})
    priors = tmp_path / "priors.toml"
    priors.write_text(Path(local_level.LocalLevel.priors_file).read_text() + START)

    def built(equations, states=("level",), frame=FRAME):
        @zoo.register
        class Written(Model):
            name, spread, priors_file = "written", "a spread", priors

            def __init__(self, panel, options):
                super().__init__(panel, options)
                self.observe(panel.series("spread"), states=states)
                self.cds = self.regressor(panel.series("cds")[0])

            def system(self, p):
                return equations(p, self.cds)

            def components(self, paths):
                return {}

        return zoo.build("written", frame)

    return built


def assert_gaussian(model, mean, covariance, y=VALUES[:, :2]):
    """`mean` and `covariance` are of the signal, whose cells are ordered date by date."""
    seen = np.isfinite(y).ravel()
    covariance = (covariance + NOISE**2 * np.eye(y.size))[np.ix_(seen, seen)]
    law = stats.multivariate_normal((mean * np.ones(y.shape)).ravel()[seen], covariance)
    logp = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
    found = logp({"noise_log__": np.log(NOISE), "sigma_log__": np.log(SIGMA)})
    assert found == pytest.approx(law.logpdf(y.ravel()[seen]), rel=1e-9)


def walk(p, **more):
    return v.random_walk(p, "level", volatility=p("sigma"), **more)


def test_each_tenor_has_its_own_walk_and_a_date_without_the_regressor_is_left_out(build):
    def equations(p, cds):
        return v.measured(p, walk(p, over="tenor") * cds, noise=p("noise"))

    frame, y, cds = FRAME.copy(), VALUES[:, :2].copy(), VALUES[:, 2]
    frame.iloc[3, 2] = y[3] = np.nan
    own = np.outer(cds, cds) * (4 + SIGMA**2 * np.minimum.outer(WEEKS, WEEKS))
    model = build(equations, {"level": "tenor"}, frame)
    assert_gaussian(model, 0.5 * cds[:, None], np.kron(own, np.eye(2)), y)


@pytest.mark.parametrize(("per", "half_life"), [("week", 3.0), ("year", 3 * 7 / 365.25)])
def test_a_gap_halves_in_the_half_life_over_steps_of_any_length(build, per, half_life):
    def equations(p, cds):
        level = v.mean_reverting(
            p, "level", mean=0.4, half_life=half_life, deviation=p("sigma"), per=per
        )
        return v.measured(p, level + 0.6 * v.labelled(cds), noise=p("noise"))

    shared = np.kron(SIGMA**2 * 0.5 ** (APART / 3), np.ones((2, 2)))
    assert_gaussian(build(equations), 0.4 + 0.6 * VALUES[:, 2:], shared)


def test_a_block_and_a_constant_move_side_by_side_in_the_order_of_the_states(build):
    def equations(p, _):
        fast, slow = v.mean_reverting_block(
            p,
            ["fast", "slow"],
            K=np.diag([0.5, 0.1]),
            volatility=p("sigma"),
            start="level_start",
            per="week",
        )
        signal = {"spread": v.constant(p, "level") + slow, "spread:6m": 2 * fast}
        return v.measured(p, signal, noise=p("noise"))

    def covariance(k):
        from_start = np.exp(-k * np.add.outer(WEEKS, WEEKS))
        return 4 * from_start + SIGMA**2 / (2 * k) * (np.exp(-k * APART) - from_start)

    mean = np.c_[0.5 + 0.5 * np.exp(-0.1 * WEEKS), np.exp(-0.5 * WEEKS)]
    short, long = 4 + covariance(0.1), 4 * covariance(0.5)
    both = np.kron(short, np.diag([1, 0])) + np.kron(long, np.diag([0, 1]))
    assert_gaussian(build(equations, ["slow", "level", "fast"]), mean, both)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (lambda p, _: v.state("level"), "the state 'level' has 0 laws of motion"),
        (lambda p, _: walk(p) + walk(p), "the state 'level' has 2 laws of motion"),
        (lambda p, _: walk(p) + v.state("other"), "'other', which is none of the states level"),
        (lambda p, _: walk(p) ** 2, "must be linear in the states"),
        (lambda p, _: walk(p, over="bank"), "'bank' has no labels"),
        (lambda p, _: walk(p, per="month"), "month"),
        (lambda p, _: {"spread:3m": walk(p)}, "the series spread:6m has no equation"),
        (lambda p, _: {"spread": walk(p), "ois": 0}, "no series follows the equation 'ois'"),
        (lambda p, _: walk(p) * np.ones(2), "Label each axis"),
        (lambda p, _: walk(p) * v.labelled([1], tenor=["3m"]), "a value for the tenor '6m'"),
        (lambda p, _: walk(p) * v.labelled([1], bank=["a"]), "varies over 'bank'"),
        (lambda p, cds: walk(p) * cds[1:], "on other dates than the panel's"),
        (lambda p, cds: walk(p) * cds.shift(date=1), "missing on 2020-01-03"),
    ],
)
def test_a_mistaken_equation_is_refused(build, signal, message):
    with pytest.raises(zoo.InputError, match=re.escape(message)):
        build(lambda p, cds: v.measured(p, signal(p, cds), noise=p("noise")))
