"""A user's model as it was written for the first release, whose stored file is never edited."""

import runpy

import numpy as np
import pytest
from samples import STORED_FIT, quick_fit
from scipy import stats

import zoo
from zoo.models import registry

pytestmark = pytest.mark.xdist_group("validation")  # which compiles the same shapes
RELEASED = runpy.run_path(str(STORED_FIT.with_name("local_level.py")))


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    zoo.register(RELEASED["LocalLevel"])
    zoo.register(RELEASED["WrongLevel"])


@pytest.mark.parametrize(("name", "noise_variance"), [("test-level", 0.04), ("test-wrong", 0.2)])
def test_its_likelihood_is_the_dense_gaussian(name, noise_variance):
    frame = RELEASED["spreads"]()
    model = zoo.build(name, frame)
    logp = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
    dates = np.repeat(np.arange(len(frame)), 2)
    covariance = 4 + 0.1**2 * np.minimum.outer(dates, dates) + noise_variance * np.eye(len(dates))
    expected = stats.multivariate_normal(cov=covariance).logpdf(frame.to_numpy().ravel())
    assert logp({"noise_log__": np.log(0.2), "sigma_log__": np.log(0.1)}) == pytest.approx(expected)


def test_it_is_fitted_scored_forecast_and_reported(tmp_path):
    frame = RELEASED["spreads"]()
    quick_fit("test-level", frame).save(tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    level = fit.decompose()["mean"].sel(component="liquidity", tenor="3m")
    assert abs(level - 100 * frame.mean(axis=1).to_numpy()).mean() < 10  # the noise, in bp
    assert np.isfinite(fit.loo().elpd)
    assert fit.forecast(2)["median"].notnull().all()
    zoo.write_report(fit, tmp_path / "report.html")
    assert "The answer" in (tmp_path / "report.html").read_text()
