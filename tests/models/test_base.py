"""What `Model` gives every model: its record, its options and its outputs."""

import json
import operator
from dataclasses import dataclass

import numpy as np
import pytest
from local_level import LocalLevel, spreads
from samples import small_frame

import zoo
from zoo.inference.tasks.fingerprint import of_inputs
from zoo.models import registry
from zoo.models.base import Model, changed, output
from zoo.models.options import option, option_values, parse_options


@pytest.fixture(autouse=True)
def _no_own_models(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@dataclass(frozen=True)
class Unset:
    cap: float | None = None
    lags: "int | None" = None
    side: str | None = option(None, "Side.", "bid", "ask")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, Unset()),
        ({"cap": "None"}, Unset()),
        ({"cap": "2.5", "lags": "3", "side": "ASK"}, Unset(2.5, 3, "ask")),
    ],
)
def test_an_option_may_default_to_none_and_comes_back_from_a_file(given, expected):
    options = parse_options(Unset, given, "mine")
    assert repr(options) == repr(expected)
    assert parse_options(Unset, json.loads(json.dumps(option_values(options))), "mine") == expected


def test_such_an_option_is_checked_by_its_annotation():
    with pytest.raises(zoo.InputError, match=r"option 'lags': cannot use '1\.5'.*whole number"):
        parse_options(Unset, {"lags": "1.5"}, "mine")


def test_an_output_is_a_method_or_a_function_of_the_record_and_needs_no_docstring():
    @output("percent")
    def widest_spread(record, paths):
        return record.total.max()

    class Mine(LocalLevel):
        record_outputs = (widest_spread,)

        @output("percent")
        def doubled(self, paths):
            """Twice the widest."""
            return 2 * widest_spread(self.record, paths)

    zoo.register(Mine)
    model = registry.build(Mine.name, zoo.read_panel(spreads()), {})
    found = {out.meaning: float(out.compute(model, None)) for out in model.outputs().values()}
    widest = spreads().max(axis=None)
    assert found == {"widest spread": widest, "Twice the widest.": 2 * widest}


def test_a_model_that_takes_no_data_is_told_so():
    class Mine(LocalLevel):
        __init__ = Model.__init__

    zoo.register(Mine)
    with pytest.raises(zoo.InputError, match=r"test-level: its `__init__` took no data.*observe"):
        zoo.build(Mine.name, spreads())


@pytest.mark.parametrize("combined", [operator.mul, operator.add, lambda p, data: data / p])
def test_data_combined_with_a_bare_parameter_is_told_the_line_and_the_cure(combined):
    class Mine(LocalLevel):
        def system(self, p):
            return combined(p("noise"), self.total)

    zoo.register(Mine)
    with pytest.raises(zoo.InputError, match=r"test_base.py, line \d+: .*`parameter\(p, NAME\) "):
        zoo.build(Mine.name, spreads())


@pytest.mark.parametrize("name", ["tvp-misreporting", "spread-curve", "cds-intensity", "afns6"])
def test_blanking_and_simulating_make_new_records(name):
    panel, priors = zoo.read_panel(small_frame(name)), zoo.priors(name)
    model = registry.build(name, panel, {})
    before, cells = of_inputs(model, priors), model.observed.values
    others = [
        model.copy_with(np.full(cells.shape, np.nan)),
        model.simulated_as(cells[:, ::-1]),
        changed(model, sample_length=10),
    ]
    model.for_blanks(), model.knowing(20)
    assert len({before, *(of_inputs(other, priors) for other in others)}) == 4
    assert of_inputs(model, priors) == before == of_inputs(registry.build(name, panel, {}), priors)


def test_needs_are_lists_that_the_listing_puts_in_words():
    assert registry.needs("spread-curve")[1] == ["proxy:credit", "cds"]
    words = "spread (or interbank and ois), proxy:credit or cds, proxy:liquidity"
    assert zoo.list_models().loc["spread-curve", "needs"] == words
