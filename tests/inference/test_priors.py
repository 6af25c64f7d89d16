import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from samples import STORED_FIT, small_frame
from scipy import integrate, stats

import zoo
from zoo.inference.priors import FAMILIES
from zoo.inference.transforms import Softplus

MODEL = "tvp-misreporting"


def test_an_override_changes_only_what_it_names(tmp_path):
    (tmp_path / "mine.toml").write_text("[sigma_phi]\nsigma = 0.05\n")
    defaults, changed = zoo.priors(MODEL), zoo.priors(MODEL, tmp_path / "mine.toml")
    assert str(changed["sigma_phi"]) == "HalfNormal(sigma=0.05)"
    assert changed["sigma_phi"].reason == "Set by the user"
    assert [name for name in defaults if defaults[name] != changed[name]] == ["sigma_phi"]


@pytest.mark.parametrize("overrides", [None, "king-lewis"])
def test_printed_priors_read_back(tmp_path, overrides):
    priors = zoo.priors(MODEL, overrides)
    (tmp_path / "all.toml").write_text(priors.to_toml())
    assert zoo.priors(MODEL, tmp_path / "all.toml") == priors


def test_a_stored_priors_file_still_opens():
    priors = zoo.priors(MODEL, STORED_FIT.with_name("priors.toml"))
    assert str(priors["noise"]) == "0.005 + HalfNormal(sigma=0.25)"
    assert str(priors["sigma_beta2"]) == "sqrt(InverseGamma(alpha=3, beta=0.001))"
    assert str(priors["sigma_phi"]) == "Fixed(value=0.02)"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sigma_fi": {"sigma": 1}}, "Did you mean 'sigma_phi'"),
        ({"noise": {"sigmaa": 1}}, "Did you mean 'sigma'"),
        ({"noise": {"distribution": "HalfNormol"}}, "Did you mean 'HalfNormal'"),
        ({"noise": {"distribution": "Gamma", "alpha": 2}}, "Gamma needs beta"),
        ({"noise": {"sigma": -1}}, "Make it positive"),
        ({"noise": {"sigma": "1"}}, "without quotes"),
        ({"noise": 0.1}, "a prior is a table"),
        ({"sigma_phi": {"distribution": "Normal", "mu": 0, "sigma": 1}}, "lies between 0 and inf"),
        ({"sigma_phi": {"distribution": "Uniform", "lower": 2, "upper": 1}}, "not below upper"),
        ({"phi_start": {"distribution": "HalfNormal", "sigma": 1}}, "must be Normal"),
        ("king-louis", "Did you mean 'king-lewis'"),
        ("absent.toml", "cannot be read"),
    ],
)
def test_bad_priors_are_refused(overrides, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.priors(MODEL, overrides)


def test_the_preset_puts_the_papers_inverse_gamma_on_variances():
    model = zoo.build("tvp-truthful", small_frame(), priors="king-lewis")
    logp = pm.logp(model["sigma_phi_variance"], 0.01).eval(mode="FAST_COMPILE")
    assert logp == pytest.approx(stats.invgamma(0.5, scale=0.5e-4).logpdf(0.01))
    scale = model["sigma_phi"].eval({model["sigma_phi_variance"]: 0.01}, mode="FAST_COMPILE")
    assert scale == pytest.approx(0.1)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "Fixed"])
def test_each_family_has_the_support_that_pymc_gives_it(name):
    family = FAMILIES[name]
    arguments = {key: 0.0 if key == "lower" else 2.0 for key in family.required}
    density = pm.logp(getattr(pm, name).dist(**arguments), np.array([-0.1, 0.5]))
    below_zero, inside = density.eval(mode="FAST_COMPILE")
    assert np.isfinite(inside)
    assert np.isfinite(below_zero) == (family.lowest < 0 and name != "Uniform")


def test_the_softplus_transform_preserves_the_prior():
    transform, grid = Softplus(knee=0.025), np.linspace(-40, 100, 20001)
    value = transform.backward(pt.as_tensor(grid))
    scale, log_jacobian, back = (
        tensor.eval(mode="FAST_COMPILE")
        for tensor in (value, transform.log_jac_det(pt.as_tensor(grid)), transform.forward(value))
    )
    density = stats.halfnorm(scale=0.25).pdf(scale) * np.exp(log_jacobian)
    assert integrate.simpson(density, x=grid) == pytest.approx(1)
    assert integrate.simpson(density * scale**2, x=grid) == pytest.approx(0.25**2)
    np.testing.assert_allclose(back, grid, atol=1e-9)
