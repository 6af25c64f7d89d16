import re
import shutil
import subprocess
from html import unescape

import openpyxl
import pandas as pd
import pytest
from samples import STORED_FIT, small_frame

import zoo
from zoo.api.briefing import Question, briefing_of
from zoo.inference.sampler.diagnostics import Diagnostics

HOSTILE = "=1+1 <b>$x_1$</b>"
STORED = sorted(STORED_FIT.parent.glob("*.nc")) + sorted(STORED_FIT.parents[1].glob("*/robust*.nc"))


def trusted(path, monkeypatch):
    """The stored fits are too short to pass."""
    monkeypatch.setattr(Diagnostics, "ok", True)
    fit = zoo.load(path)
    fit.tree.attrs.pop("verdict", None)
    return zoo.Fit(fit.tree)


def halves(fit):
    dates, middle = fit.panel.dates, len(fit.panel.dates) // 2
    return {"first": (dates[0], dates[middle - 1]), "second": (dates[middle], dates[-1])}


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_every_model_is_told_in_plain_words(path, monkeypatch):
    fit = trusted(path, monkeypatch)
    briefing = briefing_of(fit, Question(halves(fit)))
    cells = [part for row in briefing.cells for cell in row for part in cell]
    text = " ".join([str(briefing), *briefing.header, *cells, briefing.chart.caption])
    assert briefing.chart.address
    assert len(briefing.cells) == 3
    assert not re.search(r"--|`|_|\bnan\b|\w:\w|Error", text)
    with_units = r"\d+(%| bp| dates|-month|-year)|\d+ (to|and) \S+ bp|(\d+ \w{3} |\()\d{4}"
    assert not re.search(r"\d", re.sub(with_units, "", text)), text


def test_its_figures_are_those_of_the_draws(monkeypatch):
    fit = trusted(STORED_FIT, monkeypatch)
    fit._findings, periods = [], halves(fit)
    draws = fit.draws().where(fit.identified()).sel(tenor="3m")
    first, second = (
        draws.sel(date=slice(*own)).mean("date").to_pandas() for own in periods.values()
    )
    briefing = briefing_of(fit, Question(periods))
    low, high = first["liquidity"].quantile([0.05, 0.95])
    wanted = (
        f"In “first” the 3-month spread averaged {first['total'].mean():.0f} bp. Liquidity was "
        f"{first['liquidity'].mean():.0f} bp ({low:.0f} to {high:.0f} bp)"
    )
    assert briefing.answer[0].startswith(wanted.replace("(-", "(\u2212"))
    assert not briefing.is_withheld
    change = (second - first)["total"].mean()
    assert f"{'rose' if change > 0 else 'fell'} by {abs(change):.0f} bp" in briefing.answer[2]


def test_a_fit_that_did_not_converge_gives_no_split():
    briefing = briefing_of(zoo.load(STORED_FIT), Question())
    assert briefing.answer[0].endswith("since the estimation did not settle on one answer.")
    assert briefing.cells[0][2] == ("no figure", "")
    assert briefing.is_withheld


@pytest.fixture
def saved(tmp_path, monkeypatch):
    fit = trusted(STORED_FIT, monkeypatch)
    dates = fit.panel.dates
    names = [HOSTILE, *(f"the period that is number {word}" for word in "BCDEF")]
    periods = {name: (dates[2 * i], dates[2 * i + 1]) for i, name in enumerate(names)}
    outside = pd.DataFrame({HOSTILE: (pd.RangeIndex(len(dates)) ** 2) % 7 * 1.0}, dates)
    briefing = briefing_of(fit, Question(periods, title=HOSTILE, overlay=outside, regress=outside))
    briefing.save(tmp_path / "b.html", tmp_path / "b.xlsx")
    return tmp_path


def test_labels_stay_text_in_the_page_and_the_workbook(saved):
    page = (saved / "b.html").read_text("utf-8")
    assert "<b>" not in page
    assert unescape(page).count(HOSTILE) >= 4
    book = openpyxl.load_workbook(saved / "b.xlsx")
    assert book.sheetnames == ["briefing", "periods", "bands", "regressions"]
    assert book["periods"]["A2"].value == HOSTILE
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_a_full_briefing_prints_on_two_pages(saved):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    flags = ["--headless", "--no-sandbox", f"--print-to-pdf={saved / 'b.pdf'}"]
    subprocess.run([chromium, *flags, saved / "b.html"], check=True, capture_output=True)
    assert len(re.findall(rb"/Type\s*/Page\b", (saved / "b.pdf").read_bytes())) <= 2


@pytest.mark.xdist_group("tvp-misreporting")
def test_one_command_writes_the_briefing_and_a_study_that_repeats_it(cli, tmp_path):
    frame = small_frame()
    frame.to_csv(tmp_path / "panel.csv")
    frame["ois:3m"].rename("loans").to_csv(loans := tmp_path / "loans.csv")
    flags = ["--period", "autumn=2007-09:2007-10", "--overlay", loans, "--regress", loans]
    flags += ["--model", "tvp-constant", "--set", "errors=paper", "--minutes", 0.12, "--cores", 1]
    flags += ["--draws", 50, "--tune", 60, "--chains", 2, "--out", out := tmp_path / "out"]
    done = cli("analyse", tmp_path / "panel.csv", *flags)
    assert "In “autumn” the 3-month spread averaged" in done.out, done.err
    assert openpyxl.load_workbook(out / "briefing.xlsx").sheetnames[-2:] == [
        "robustness",
        "regressions",
    ]
    assert 'autumn = "2007-09-01:2007-10-31"' in (out / "study.toml").read_text()
    report = (out / "report.html").read_text("utf-8")
    assert report.index("In “autumn”") < report.index("Appendix</h1>") < report.index("The answer")
    assert (out / "robustness.png").exists()
