import shutil
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from samples import STORED_FIT

import zoo
from zoo.summaries.bands import to_table

STORED = sorted(STORED_FIT.parents[1].glob("format-*/*.nc"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_fits_of_every_released_format_give_the_same_results(path):
    fit = zoo.load(path)
    expected = pd.read_csv(path.with_suffix(".csv"), index_col="output")
    for output, row in expected.iterrows():
        found = to_table(fit.bands(output))[row.index].mean()
        assert found.tolist() == pytest.approx(row.tolist(), rel=1e-5), output
    assert fit.log_likelihood("cell").count() > 0
    assert fit.model in repr(fit)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in ("cds-intensity", "swap-spread")],
)
def test_square_root_fits_of_format_1_keep_the_filter_that_made_them(name):
    fit = zoo.load(STORED_FIT.with_name(f"{name}.nc"))
    assert "filter" not in fit.options
    assert fit._model.options.filter == "reset"
    stored = fit.tree["one_step_log_likelihood"]["y"].stack(sample=("chain", "draw")).T

    def terms(model):
        posterior = fit._posterior(model)
        y, numbers = posterior.y, posterior.numbers
        return list(posterior.map("", lambda draw: draw.system.one_step(y), numbers))

    other = fit._kind(fit.panel, fit._parsed_options({"filter": "moments"}))
    assert_allclose(terms(fit._model), stored, rtol=0, atol=1e-6)
    assert abs(terms(other) - stored.values).max() > 0.01


def test_a_fit_of_format_2_keeps_what_its_search_found():
    fit = zoo.load(STORED_FIT.parents[1] / "format-2" / "quadratic.nc")
    assert fit.tree.attrs["zoo_format"] == 2
    verdict = fit.diagnostics
    assert 0 < verdict.hits < verdict.climbs
    assert f"{verdict.hits} of {verdict.climbs} climbs" in str(verdict)
    [rival] = verdict.other_answers
    assert rival in str(verdict)


def test_a_fit_is_loaded_in_a_new_process_and_saved_over_itself(tmp_path):
    path = shutil.copy(STORED_FIT, tmp_path / "fit.nc")
    program = (
        "import sys, zoo; fit = zoo.load(sys.argv[1]); fit.save(sys.argv[1]); fit.decompose();"
        "assert 'pymc' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, path], check=True)
    assert zoo.load(path).tree.identical(zoo.load(STORED_FIT).tree)
    assert list(tmp_path.iterdir()) == [path]


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(zoo.InputError, match="no such file"):
        zoo.load(path)
    path.write_bytes(STORED_FIT.read_bytes()[:5000])
    with pytest.raises(zoo.InputError, match="damaged"):
        zoo.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(zoo.InputError, match="not a whole fit"):
        zoo.load(path)
    newer = zoo.load(STORED_FIT)
    newer.tree.attrs["zoo_format"] = 99
    newer.save(path)
    with pytest.raises(zoo.InputError, match=r"version 99.*Upgrade"):
        zoo.load(path)
