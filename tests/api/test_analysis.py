import os
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from samples import quick_fit, small_frame

import zoo
from zoo.api import duration, modelling
from zoo.inference.sampler.diagnostics import Diagnostics
from zoo.io.readers import read_file
from zoo.io.study.study_file import load_study
from zoo.summaries.period_words import Row

pytestmark = [
    pytest.mark.xdist_group("tvp-misreporting"),
    pytest.mark.filterwarnings("ignore::zoo.ZooWarning"),
]
TVP = ["tvp-misreporting", "tvp-constant", "tvp-truthful"]
SPREADS = ["spread-curve", "quadratic", "affine-spread"]
PANELS = {
    "eur_cds": ["cds-intensity"],
    "eur_spreads": SPREADS,
    "eur_spreads_2020": SPREADS,
    "usd_afns": ["afns6", "afns6-regime", "afns3"],
    "usd_afns_ois": ["afns7", "afns6", "afns6-regime", "afns3"],
    "usd_cp_spreads_2019_2025": SPREADS,
    "usd_libor_panel": TVP,
    "usd_spreads_2020": SPREADS,
    "usd_swaps": ["swap-spread"],
    "usd_treasury_1995_2025": ["afns3"],
}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    small_frame().to_csv("panel.csv")


@cache
def fitted(model):
    return quick_fit(model, small_frame())


@pytest.fixture
def asked(monkeypatch):
    """The fits that a run asks for. It gets shared small ones, and tvp-constant breaks down."""
    fits, calls = {model: fitted(model) for model in (TVP[0], TVP[2])}, []

    def fit(model, _, *, seed, draws=None, **__):
        calls.append((model, seed, draws))
        if model not in fits:
            raise np.linalg.LinAlgError("<b>singular</b>")
        return zoo.Fit(fits[model].tree.copy())

    monkeypatch.setattr(modelling, "fit", fit)
    monkeypatch.setattr(duration, "seconds", lambda graph, _: -TVP.index(graph.model.name))
    monkeypatch.setattr(zoo.Fit, "with_options", lambda self, _: self)
    return calls


def test_one_command_answers_and_one_models_failure_does_not_stop_the_rest(cli, asked):
    done = cli("analyse", "panel.csv", "--out", "out", "--draws", 77)
    assert (done.code, asked) == (3, [(model, 1, 77) for model in reversed(TVP)])
    assert "no figure is given for the 3m liquidity part" in done.out.splitlines()[0]
    assert "Can it be trusted? No." in done.out
    assert "tvp-constant gave no result: LinAlgError: <b>singular</b>" in done.out
    assert "Not afns3: The data lacks treasury." in done.err
    stages = ["Without a model", "will take roughly", "Wrote", "Report:", "tvp-misreporting.nc"]
    assert sorted(stages, key=done.err.index) == stages
    assert Path("out/answer.txt").read_text().split() == done.out.split()
    assert "LinAlgError: &lt;b&gt;singular" in Path("out/report.html").read_text()
    table = pd.read_csv("out/answer.csv", index_col=["model", "reading"])
    own = zoo.load("out/tvp-truthful.nc").answer().table
    assert table.at[("tvp-truthful", "latest"), "mean"] == pytest.approx(own.at["latest", "mean"])
    assert set(pd.read_csv("out/comparison.csv")["model"]) == {TVP[0], TVP[2]}

    asked.clear()
    again = zoo.analyse("panel.csv", "out", models=["tvp-truthful", "tvp-constant"], draws=77)
    assert asked == [("tvp-constant", 1, 77)]
    assert (list(again.fits), list(again.errors)) == (["tvp-truthful"], ["tvp-constant"])


@pytest.mark.parametrize(("periods", "code"), [([], 3), (["--period", "autumn=2007-09"], 0)])
def test_the_exit_code_is_that_of_the_question_asked(periods, code, cli, asked, monkeypatch):
    monkeypatch.setattr(Diagnostics, "ok", True)
    monkeypatch.setattr(Row, "why_withheld", lambda *_: "")  # the sample's headline stays withheld
    flags = ["--model", "tvp-truthful", "--minutes", 0, *periods]
    assert cli("analyse", "panel.csv", "--out", "out", *flags).code == code


def test_a_figure_that_fails_loses_neither_the_answer_nor_the_report(cli, asked, monkeypatch):
    def broken(*_, **__):
        raise MemoryError("no room")

    monkeypatch.setattr(Figure, "savefig", broken)
    done = cli("analyse", "panel.csv", "--out", "out", "--model", "tvp-truthful")
    assert "Can it be trusted?" in done.out
    assert Path("out/answer.txt").read_text().split() == done.out.split()
    page = Path("out/report.html").read_text()
    assert ("Can it be trusted?" in page, "No figure: no room" in page) == (True, True)


def test_each_file_is_parsed_once_and_the_flags_go_into_the_study(cli, monkeypatch):
    parsed, read_grids = [], read_file.read_grids
    monkeypatch.setattr(read_file, "read_grids", lambda *a: parsed.append(a) or read_grids(*a))
    monkeypatch.setattr(duration, "seconds", lambda *_: 1.0)
    flags = "--from 2007-10 --to 2007 --tenor 1y --set errors=paper --cores 1 --trust-units"
    done = cli("analyse", "panel.csv", "--out", "out", "--dry-run", *flags.split())
    assert (done.code, len(parsed), "the 12m spread less" in done.out) == (0, 1, True)
    study = load_study("out/study.toml")
    assert (str(study.sample.start), str(study.sample.end)) == ("2007-10-05", "2007-12-28")
    assert (study.tenor, study.trust_units) == ("1y", True)
    assert (study.fits[0].shared_options, study.fits[0].sampler["cores"]) == (
        {"errors": "paper"},
        1,
    )


def test_the_benchmark_is_given_where_no_model_can_be_fitted(cli):
    small_frame().filter(regex="ois|quote").to_csv("quotes.csv")
    done = cli("analyse", "quotes.csv", "--out", "out")
    assert (done.code, "Without a model, the 3m spread over OIS averages" in done.err) == (2, True)


def test_it_is_an_error_if_every_model_fails(asked):
    with pytest.raises(zoo.InputError, match=r"no model could be fitted.*singular"):
        zoo.analyse("panel.csv", "out", models="tvp-constant")


def test_the_study_repeats_the_data_and_settings_and_edits_are_kept(monkeypatch):
    planned = zoo.analyse(small_frame(), "out", seed=5, chains=2, dry_run=True)
    assert (planned.models, planned.fits) == (TVP, {})
    panel = zoo.read_panel(planned.study)
    assert panel.simulated
    pd.testing.assert_frame_equal(panel.frame, zoo.read_panel("panel.csv").frame, check_like=True)
    assert tomllib.loads(planned.study.read_text())["sampler"] == {"seed": 5, "chains": 2}
    monkeypatch.setattr(duration, "gradient_seconds", lambda _: 1e-3)
    assert zoo.analyse("panel.csv", "out", dry_run=True).seconds > planned.seconds
    planned.study.write_text(edited := planned.study.read_text().replace("seed = 1", "seed = 2"))
    with pytest.raises(zoo.InputError, match="has edits of yours"):
        zoo.analyse("panel.csv", "out", dry_run=True)
    assert planned.study.read_text() == edited


def test_it_says_what_it_guessed_and_left_out(cli):
    frame = small_frame("afns6").rename(columns={"treasury:10y": "SVENY10"}).assign(mystery=1.0)
    frame.loc[frame.index[-12:], frame.filter(like="bond").columns] = np.nan
    frame.to_csv("rates.csv")
    done = cli("analyse", "rates.csv", "--out", "out", "--dry-run")
    assert done.code == 0
    for words in ("'SVENY10' as treasury:10y", "'mystery' is left out", "12 dates are left out"):
        assert words in done.out
    assert "Not afns7: The data lacks repo or ois." in done.out
    assert [path.name for path in Path("out").iterdir()] == ["study.toml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("panel.csv --model afns6", "lacks treasury, bond and interbank"),
        ("panel.csv --model tvp-truthfull", "Did you mean 'tvp-truthful'"),
        ("panel.csv --draws 3", "draws is 3"),
        ("panel.csv --from 2031", "no date lies within"),
        ("panel.csv --to autumn", "Give a year"),
        ("panel.csv --tenor 5y", "unknown tenor"),
        ("panel.csv --set nose=common", "Did you mean 'noise'"),
        ("absent.csv", "absent.csv: cannot be read"),
        ("study.toml", "Use `zoo run study.toml`"),
        ("out/answer.csv", "would overwrite"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, arguments, message):
    done = cli("analyse", *arguments.split(), "--out", "out")
    assert (done.code, done.out, message in done.err) == (2, "", True)
    assert not list(Path().glob("out/*"))


def test_durations_in_words():
    found = [duration.in_words(seconds) for seconds in (5, 400, 2000, 20_000)]
    assert found == ["1 minute", "7 minutes", "35 minutes", "6 hours"]


@pytest.mark.parametrize("name", PANELS)
def test_the_real_panels_need_no_flag(shared, name):
    path = shared(f"panels/{name}.csv")
    planned = zoo.analyse(path, "out", dry_run=True)
    assert sorted(planned.models) == sorted(PANELS[name])
    taken = zoo.read_panel(planned.study).frame
    given = zoo.read_panel(path).frame.loc[taken.index]
    pd.testing.assert_frame_equal(taken, given, check_like=True)
