"""Simulate a panel from a model's scenario, keeping the truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from zoo.errors import InputError
from zoo.inference import paths
from zoo.inference.graph import Evaluator, Graph
from zoo.inference.priors import load_priors
from zoo.io import simulated
from zoo.io.files import PathLike, write_text
from zoo.io.panel import Panel
from zoo.io.read import read
from zoo.models import registry
from zoo.models.options import option_values, parse_options

DECIMALS = 5
"""Of a simulated cell in percent: a five-hundredth of the noise floor."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated panel and the truth behind it.

    `parameters` has the true parameters, `states` is (date, state), and `components` is
    (date, tenor, component) in basis points. `options` are those the model was simulated with.
    """

    model: str
    seed: int
    options: dict[str, Any]
    panel: Panel
    parameters: xr.Dataset
    states: xr.DataArray
    components: xr.DataArray

    def save(self, path: PathLike) -> None:
        """Write the canonical CSV, and beside it the label that marks it as simulated."""
        text = self.panel.to_csv()
        write_text(path, text)
        truth = {str(name): values.values.tolist() for name, values in self.parameters.items()}
        details = {"model": self.model, "seed": self.seed, "options": self.options}
        simulated.write_label(path, text, details | {"parameters": truth})


def simulate(name: str, seed: int, periods: int | None, options: Mapping[str, Any]) -> Simulation:
    model_class, rng = registry.model_class(name), np.random.default_rng(seed)
    try:
        scenario = model_class.scenario(periods or model_class.default_periods, rng)
    except NotImplementedError:
        raise InputError(f"{name} cannot be simulated. Give its class a `scenario`.") from None
    settings = parse_options(model_class.Options, {**scenario.options, **options}, name)
    source = f"a simulation of {name}"
    layout = Panel(read(scenario.panel).frame, source, simulated=True)
    model = model_class(layout, settings)
    graph = Graph(model, load_priors(name))

    truth = {}
    for key in graph.sampled:
        try:
            truth[key] = np.broadcast_to(scenario.parameters[key], graph.parameters[key].type.shape)
        except (KeyError, ValueError):
            raise InputError(
                f"{name}: its scenario has no true '{key}' for these options. Use the defaults."
            ) from None
    system, kept = Evaluator(graph, compiled=False)(truth)
    states, cells = system.starting_at(scenario.first_state).simulate(len(layout.dates), rng)

    columns = model.to_columns(model.observed.copy(data=cells)).round(DECIMALS).to_pandas()
    frame = layout.frame.copy()
    frame[columns.columns] = columns.where(frame[columns.columns].notna())
    panel = Panel(frame, source, simulated=True)
    drawn = paths.stack_paths(graph, [{"states": states, **kept, **truth}])
    parts = paths.components(model_class(panel, settings), drawn)["parts"]
    true = drawn.squeeze("sample", drop=True)
    return Simulation(
        name,
        seed,
        option_values(settings),
        panel,
        true[list(truth)],
        true["states"],
        parts.squeeze("sample", drop=True),
    )
