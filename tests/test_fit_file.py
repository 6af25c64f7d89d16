import shutil
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from samples import STORED_FIT

import zoo
from zoo.analysis.bands import to_table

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
