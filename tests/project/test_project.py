import ast
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def declared(*extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    optional = [line for extra in extras for line in project["optional-dependencies"][extra]]
    requirements = map(Requirement, project["dependencies"] + optional)
    return {canonicalize_name(requirement.name): requirement for requirement in requirements}


def imported(path):
    """Top-level modules, and the engines that pandas and xarray import by name."""
    text = path.read_text()
    yield from re.findall(r'engine="(\w+)"', text)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


@pytest.mark.parametrize(
    ("folder", "extras"),
    [
        ("zoo", ["dask"]),
        ("notebooks", ["notebooks"]),
        ("docs", ["docs"]),
        ("tests", ["dask", "notebooks", "dev"]),
    ],
)
def test_every_import_is_declared(folder, extras):
    paths, providers = list((ROOT / folder).rglob("*.py")), metadata.packages_distributions()
    own = {"zoo", *(path.stem for path in paths if folder != "zoo"), *sys.stdlib_module_names}
    known = set(declared(*extras))
    missing = {
        module: path.name
        for path in paths
        for module in set(imported(path)) - own
        if not known & set(map(canonicalize_name, providers.get(module, [module])))
    }
    assert not missing


def test_the_declared_versions_are_the_tested_ones_and_have_lfo_cv():
    requirements = declared()
    for name, requirement in requirements.items():
        assert requirement.specifier.contains(metadata.version(name), prereleases=True), name
    assert "1.3.2" not in requirements["arviz-stats"].specifier
