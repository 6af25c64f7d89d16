"""A user's model on the command line: from a file, and from an installed package."""

import shutil
import sys
from pathlib import Path

import pytest
from joblib.externals.loky import ProcessPoolExecutor
from local_level import LocalLevel, spreads

import zoo
from zoo.models import registry

CODE = """
import zoo
from local_level import LocalLevel


@zoo.register
class Mine(LocalLevel):
    name = "mine"
    priors_file = "mine.toml"
"""


@pytest.fixture
def code(tmp_path, monkeypatch):
    """In another folder than the user's, with its priors beside it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("models").mkdir()
    shutil.copy(LocalLevel.priors_file, "models/mine.toml")
    Path("models/my_model.py").write_text(CODE)
    return Path("models/my_model.py")


def test_a_loaded_model_is_fitted_and_its_fit_runs_no_code(cli, code):
    spreads().to_csv("panel.csv")
    command = ["fit", "mine", "panel.csv", "--draws", 50, "--tune", 50, "--chains", 1, "--cores", 1]
    assert "zoo --load FILE.py" in cli(*command, "--out", "fit.nc").err
    assert "would overwrite" in cli("--load", code, *command, "--out", code).err
    assert "Wrote fit.nc" in cli("--load", code, *command, "--out", "fit.nc").err
    assert cli("--load", code, "forecast", "fit.nc", "--horizon", 2).code == 0

    registry._registered.clear()
    assert cli("decompose", "fit.nc").code == 0
    assert "needs the code of the model 'mine'" in cli("outputs", "fit.nc").err
    assert "mine" not in registry.names()


def test_load_after_the_command_is_told_its_place(cli, code):
    for flag in (["--load", code], [f"--load={code}"]):
        done = cli("list", *flag)
        assert (done.code, "`zoo --load FILE.py list ...`" in done.err) == (2, True), done.err


def test_another_process_gets_the_class_without_its_file(code):
    registry.load_file(code)
    kind = registry.model_class("mine")
    code.unlink()
    with ProcessPoolExecutor(1) as pool:
        name, has_priors = pool.submit(lambda: (kind.name, kind.priors_file.exists())).result()
    assert (name, has_priors) == ("mine", True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "no such file"),
        ("x = 1", "registers no model"),
        ("x = 1\ny = z", "my_model.py, line 2: NameError"),
        ("def f(:", "SyntaxError"),
    ],
)
def test_a_faulty_file_is_refused(cli, code, text, message):
    if text is None:
        code.unlink()
    else:
        code.write_text(text)
    done = cli("--load", code, "list")
    assert (done.code, message in done.err) == (2, True), done.err


def test_installed_models_are_known_and_a_broken_one_spoils_no_other(cli, code, monkeypatch):
    (about := code.with_name("my_package-1.dist-info")).mkdir()
    (about / "METADATA").write_text("Name: my-package\nVersion: 1\n")
    entries = "[liquidity_zoo.models]\nbroken = absent_module:Model\nmine = my_model:Mine\n"
    (about / "entry_points.txt").write_text(entries)
    monkeypatch.syspath_prepend(code.parent.resolve())
    registry._waiting.cache_clear()
    try:
        done = cli("list")
        assert "mine" in done.out
        assert "absent_module:Model could not be loaded" in done.err
        assert "sigma" in zoo.priors("mine")
    finally:
        sys.modules.pop("my_model", None)
