"""Find models by name. A priors file announces each built-in model, so listing imports none."""

import runpy
import sys
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from zoo.io.panel import Panel
from zoo.models.base import Model
from zoo.models.options import parse_options
from zoo.support.errors import InputError, ZooWarning, in_users_code, unknown
from zoo.support.files import bundled, read_toml
from zoo.support.spelling import shows_flags

ENTRY_POINTS = "liquidity_zoo.models"
"""The group under which an installed package names its models' classes."""

_registered: dict[str, type[Model]] = {}


@cache
def _built_in() -> dict[str, dict[str, Any]]:
    files = sorted(bundled("priors").glob("*.toml"), key=lambda file: file.stem)
    return {file.stem: read_toml(file)["model"] for file in files}


def register[M: type[Model]](model: M) -> M:
    """Make a model of your own known by its `name`. Works as a class decorator."""
    if model.name in _built_in():
        raise InputError(f"'{model.name}' is a built-in model. Give yours another name.")
    if model.priors_file is None:
        raise InputError(f"{model.name}: set `priors_file` to the path of its priors TOML.")
    _registered[model.name] = model
    return model


def load_file(path: Path) -> None:
    """Run a user's file, which registers its models.

    No module is left behind, so a worker process is sent the classes themselves, and not a name.
    """
    if not path.is_file():
        raise InputError(f"--load {path}: there is no such file. Give the model's Python file.")
    before, folder = dict(_registered), path.resolve().parent
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # for the modules beside it
    try:
        runpy.run_path(str(path))
    except Exception as error:
        raise InputError(in_users_code(error, str(path))) from error
    added = [model for name, model in _registered.items() if model is not before.get(name)]
    if not added:
        raise InputError(f"{path}: it registers no model. Put @zoo.register above the class.")
    for model in added:
        _find_priors(model, folder)


def _find_priors(model: type[Model], folder: Path) -> None:
    """A relative path is from the folder of the model's code, if the file is there."""
    if (beside := folder / str(model.priors_file)).is_file():
        model.priors_file = beside


@cache
def _waiting() -> list[EntryPoint]:
    return list(entry_points(group=ENTRY_POINTS))


def _register_installed() -> None:
    """All of them, so that what is imported never depends on a name in a fit or a study."""
    while _waiting():
        entry = _waiting().pop(0)  # first, since its module may ask for the names itself
        try:
            model = entry.load()
            if model.name not in _registered:
                register(model)
            _find_priors(model, Path(str(import_module(entry.module).__file__)).parent)
        except Exception as error:  # the other models still work
            message = f"the installed model {entry.value} could not be loaded: {error}"
            warnings.warn(message, ZooWarning, stacklevel=2)


def names() -> list[str]:
    _register_installed()
    return [*_built_in(), *_registered]


def is_built_in(name: str) -> bool:
    return name in _built_in()


def how_to_add() -> str:
    if shows_flags():
        return "For a model of your own, give its file first: `zoo --load FILE.py ...`."
    return "For a model of your own, pass its class to zoo.register."


def check_known(name: str) -> None:
    if name not in names():
        raise InputError(f"{unknown('model', name, names())} {how_to_add()}")


def priors_path(name: str) -> Path:
    check_known(name)
    own = _registered[name].priors_file if name in _registered else None
    return Path(own or bundled("priors") / f"{name}.toml")


def needs(name: str) -> list[list[str]]:
    """What a panel must have. Each need lists the roles, or starts of names, that can meet it."""
    given = read_toml(priors_path(name)).get("model", {}).get("needs", [])
    return given if isinstance(given, list) else []  # words are only for `describe` to show


def describe(name: str) -> dict[str, str]:
    header = read_toml(priors_path(name)).get("model", {})
    about = {"model": name} | {key: header.get(key, "") for key in ("summary", "needs", "paper")}
    if not isinstance(about["needs"], str):
        words = {"spread": "spread (or interbank and ois)"}
        about["needs"] = ", ".join(" or ".join(words.get(r, r) for r in n) for n in needs(name))
    return about


def family(name: str) -> str:
    """A model of one's own is a family by itself."""
    return _built_in()[name]["class"].split(":")[0] if name in _built_in() else name


def model_class(name: str) -> type[Model]:
    check_known(name)
    if name in _registered:
        return _registered[name]
    family_name, attribute = _built_in()[name]["class"].split(":")
    return getattr(import_module(f"zoo.models.{family_name}"), attribute)


def build(name: str, panel: Panel, options: Mapping[str, Any]) -> Model:
    """The model of this name on a panel. `options` are as a user or a stored fit gives them."""
    kind = model_class(name)
    model = kind(panel, parse_options(kind.Options, options, name))
    if not (model.observed.ndim and model.total.ndim and "state" in model.coords):
        raise InputError(
            f"{name}: its `__init__` took no data. Call `self.observe` there, or set `observed`, "
            "`total`, `used` and `coords` with the labels of `state`."
        )
    return model
