"""From ordinary names to roles, and from files to a study that runs. All data is invented."""

import io
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.api.drafting import draft_study
from zoo.io.guessing.guesses import guess_series
from zoo.io.study.study_file import load_study
from zoo.models.needs import model_support

WEEKS = pd.date_range("2021-01-08", periods=30, freq="7D", name="date")


def series(level, dates=WEEKS):
    return pd.Series((level * (1 + 0.05 * np.sin(level + np.arange(len(dates))))).round(6), dates)


@pytest.fixture
def write(tmp_path):
    def file(name, levels, dates=WEEKS, above=""):
        frame = pd.DataFrame({column: series(level, dates) for column, level in levels.items()})
        if name.endswith(".xlsx"):
            frame.to_excel(tmp_path / name, sheet_name=above)
        else:
            (tmp_path / name).write_text(above + frame.to_csv(), "utf-8")
        return tmp_path / name

    return file


def clear(*files):
    return {g.column: g.series for g in guess_series(files) if not g.doubt}


@pytest.mark.parametrize(
    ("header", "level", "expected"),
    [
        ("euribor_3m", 2, "interbank:3m percent act360"),
        ("Nibor3m", 2, "interbank:3m percent act360"),
        ("OIS3m", 2, "ois:3m percent act360"),
        ("3-month BABs/NCDs", 2, "interbank:3m percent act365"),
        ("90-day bank bill rate", 2, "interbank:3m percent act365"),
        ("SONIA swap 6 months", 2, "ois:6m percent act365"),
        ("€STR OIS 1Y", 2, "ois:12m percent act360"),
        ("3-Monats-Euribor", 2, "interbank:3m percent act360"),
        ("Taux Euribor à 6 mois", 2, "interbank:6m percent act360"),
        ("GBPLIBOR3M", 2, "interbank:3m percent act365"),
        ("Three-month TIBOR (%)", 2, "interbank:3m percent act365"),
        ("JPY LIBOR O/N", 2, "interbank:1d percent act360"),
        ("usd3mlibor", 2, "interbank:3m percent act360"),
        ("3m bank bill swap rate", 2, "interbank:3m percent act365"),
        ("wibor_m3", 2, "interbank:3m percent act365"),
        ("STIBOR 1W, bp", 200, "interbank:1w bp act360"),
        ("Barclays USD LIBOR 3M", 2, "quote:barclays:3m percent act360"),
        ("LIBOR-OIS 3m", 35, "spread:3m bp "),
        ("Euribor minus EONIA swap, 12 months", 0.35, "spread:12m percent "),
        ("Credit Suisse 5Y CDS", 80, "cds:credit_suisse:5y bp "),
        ("CDS_Landesbank_1y", 0.008, "cds:landesbank:1y decimal "),
        ("EUR IRS 10Y", 2, "swap:10y percent annual"),
        ("GC repo 1 week", 2, "repo:1w percent act360"),
        ("Gilt zero-coupon 2.5 years", 2, "treasury:30m percent continuous"),
        ("Bundesanleihen Zinsstruktur 5J", 2, "treasury:5y percent annual"),
        ("国債10年", 2, "treasury_par:10y percent semiannual"),
        ("13-week T-bill, discount basis", 2, "treasury:3m percent discount"),
        ("AA financial zero yield, corporate, 2y", 2, "bond:fin_aa:2y percent continuous"),
        ("Liquidity stress index", 300, "proxy:liquidity percent "),
        ("iTraxx senior financials 5y", 90, "proxy:credit percent "),
    ],
)
def test_ordinary_names(write, header, level, expected):
    [guess] = guess_series([write("a.csv", {header: level})])
    assert not guess.doubt
    assert f"{guess.series} {guess.unit} {guess.convention}" == expected
    assert guess.reason


NO_RATES = (
    *("EURUSD", "EUR/USD 3M", "USD", "NOK 3M", "3M Co share price", "DAX", "Barclays share", "M3"),
    *("Credit Suisse", "Euribor 3m futures", "Euribor 3m forecast", "Euribor 3m volume", "Year"),
    *("FX swap 3m", "Inflation swap 5y", "swap spread 10y", "OIS-LIBOR 3m", "Euribor 3m - 6m"),
    *("SONIA", "30-day average SOFR", "Treasury 10y term premium", "Treasury Wine Estates 1y"),
    *("Mortgages linked to 3m Euribor", "excess liquidity", "credit growth", "Germany 5y CDS"),
    *("3x6 FRA Euribor", "Euribor 3m lag", "d.euribor3m.x", "TIPS real yield 10y", "BBSW 5y"),
)


@pytest.mark.parametrize("name", ["a.csv", "euribor_3m.csv"])
def test_what_is_no_such_rate_gets_no_role_even_at_a_rates_size(write, name):
    assert [header for header in NO_RATES if clear(write(name, {header: 1.2}))] == []


def test_sizes_that_leave_a_doubt(write):
    for header, level in (("euribor_3m", 96), ("euribor_3m", 0.03), ("UBS CDS 1y", 4)):
        assert not clear(write("a.csv", {header: level}))
    assert len(clear(write("a.csv", {"euribor_3m": 0.03, "euribor_12m": 0.4}))) == 2


def test_sheets_titles_labels_and_files_lend_what_a_name_lacks(write):
    years = {"1J": 1, "5J": 2}
    sheet = write("a.xlsx", years, above="Bund Nullkupon")
    assert clear(sheet) == {"1J": "treasury:1y", "5J": "treasury:5y"}
    assert clear(write("b.csv", years, above="CORRA swap rates\n"))["5J"] == "ois:5y"
    assert clear(write("cibor_6m.csv", {"Close": 2})) == {"Close": "interbank:6m"}
    labels = "Title,3-month BABs/NCDs,3-month OIS,Share index\nUnits,Per cent,Per cent,Index\n"
    coded = write("c.csv", {"XB90": 2, "XOIS3D": 1.9, "XSH01": 3}, above=labels)
    assert clear(coded) == {"XB90": "interbank:3m", "XOIS3D": "ois:3m"}
    assert not clear(write("d.xlsx", {"OIS 1y": 2}, above="forward curve"))
    assert not clear(write("libor_ois.csv", {"3m": 2}))
    assert not clear(write("bank_share_prices_and_cds_5y.csv", {"UBS": 20}))
    assert list(clear(write("libor_3m.csv", {"LIBOR 3m": 2, "Rate": 1.2}))) == ["LIBOR 3m"]


def test_long_tables_are_of_banks_only_if_something_says_so(write, tmp_path):
    def long(key, *labels):
        rows = [f"{day:%Y-%m-%d},{label},1.5" for day in WEEKS for label in labels]
        (tmp_path / "libor.csv").write_text("\n".join([f"date,{key},3M", *rows]))
        return list(clear(tmp_path / "libor.csv").values())

    assert long("Bank", "Bank of Ireland", "A", "Citigroup", "Fixing") == [
        *("quote:bank_of_ireland:3m", "quote:a:3m", "quote:citi:3m", "interbank:3m")
    ]
    assert long("place", "Atlantis", "Lemuria") == []
    canonical = write("cds.csv", {"cds:citigroup:1y": 1})
    long("Bank", "Citibank", "UBS")
    assert clear(canonical, tmp_path / "libor.csv")["Citibank:3M"] == "quote:citigroup:3m"


def test_markets_and_curves_are_not_mixed(write):
    pounds = write("a.csv", {"GBP LIBOR 3m": 2, "GBP LIBOR 6m": 2, "OIS 3m": 2})
    guesses = guess_series([pounds, write("b.csv", {"Euribor 1m": 2, "OIS 1m": 2})])
    assert [g.convention for g in guesses if not g.doubt] == ["act365"] * 3
    assert all("of EUR" in g.doubt for g in guesses[3:])
    other = write("c.csv", {"gbp_libor_3m": 3, "gbp_libor_1m": 3}, WEEKS[:9])
    assert list(clear(other, pounds)) == ["GBP LIBOR 3m", "GBP LIBOR 6m", "OIS 3m"]
    assert not clear(write("d.csv", {"ois 3m mid": 2, "ois 3m ask": 2.1}))
    months = pd.date_range("2020-01-01", periods=20, freq="MS")
    assert "OIS 6m" not in clear(pounds, write("e.csv", {"OIS 6m": 2}, months))


def test_a_code_for_missing_values_is_refused_with_its_flag(cli, tmp_path):
    values = series(2)
    values.iloc[4] = -99
    values.to_frame("ois 3m").to_csv(file := tmp_path / "a.csv")
    assert "--missing -99" in cli("init", file).err
    assert cli("init", file, "--missing", "-99", "--out", tmp_path / "s.toml").code == 0
    assert zoo.read_panel(tmp_path / "s.toml").frame["ois:3m"].count() == 29


PROXIES = {"credit risk": 1, "liquidity risk": 2}
STUDIES = [
    ({"euribor_3m": 2, "estr_ois_3m": 1.8, **PROXIES}, "quadratic"),
    ({"Nibor3m": 2, "OIS3m": 1.8, "DNB CDS 5y": 60, "Nordea CDS 5y": 50}, "cds-intensity"),
    ({"3-month BABs/NCDs": 2, "3-month OIS": 1.8, **PROXIES}, "quadratic"),
    ({"GBP LIBOR 6 months": 2, "SONIA swap 6 months": 1.8, **PROXIES}, "quadratic"),
    ({f"Bund Nullkupon {n}J": 1 + n / 10 for n in (1, 2, 5)}, "afns3"),
    ({"STIBOR-OIS 3M (bp)": 30, "STIBOR-OIS 6M (bp)": 40, **PROXIES}, "quadratic"),
    ({"Taux Euribor 3 mois": 2, "Swap Eonia 3 mois": 1.8, **PROXIES}, "quadratic"),
    ({f"JGB spot {n}年": 1 + n / 10 for n in (1, 5, 10)}, "afns3"),
    (
        {"UBS LIBOR 12M": 2, "HSBC LIBOR 12M": 2.1, "Fed funds OIS 1y": 1.8}
        | {"UBS 1y CDS": 50, "HSBC 1y CDS": 40},
        "tvp-misreporting",
    ),
    (
        {f"UST zero {t}": 2 for t in ("3m", "2y", "5y")}
        | {"USDLIBOR3M": 2.3, "AA financial commercial paper, 90 days": 2.2},
        "afns6",
    ),
]


@pytest.mark.parametrize(("levels", "model"), STUDIES)
def test_a_draft_needs_no_edit(cli, write, tmp_path, levels, model):
    study = tmp_path / "study.toml"
    assert cli("init", write("a.csv", levels | {"EURUSD": 1.1}), "--out", study).code == 0
    panel = zoo.read_panel(study)
    assert model in [fit.model for fit in load_study(study).fits]
    [support] = model_support(panel, [model])
    assert sorted(support.used) == sorted(panel.frame)
    assert len(support.used) == len(levels)


def test_a_drafts_values_span_and_yearly_files(write, tmp_path):
    rates = {"BBSW 3m": 2, "OIS 3m": 1.8}
    files = [write("2020.csv", rates, WEEKS[:15]), write("2021.csv", rates, WEEKS[15:])]
    files.append(write("cds.csv", {"ANZ CDS 1y": 40, "NAB CDS 1y": 50}, WEEKS[5:]))
    draft = draft_study(guess_series(files), study := tmp_path / "study.toml")
    study.write_text(draft.text)
    frame = zoo.read_panel(study).frame
    assert frame.index.equals(WEEKS[5:])
    assert "end" not in tomllib.loads(draft.text)["sample"]
    np.testing.assert_allclose(frame["interbank:3m"][-15:], series(2)[:15] * 360 / 365)
    np.testing.assert_allclose(frame["cds:anz:1y"], series(40)[:25] / 100)


def test_a_draft_names_what_is_missing(write, tmp_path):
    def missing(*files):
        draft = draft_study(guess_series(files), tmp_path / "study.toml")
        assert "cannot run yet" in draft.text
        return draft.missing

    assert "No series is clear" in missing(write("a.csv", {'a "b"\\ {x}': 1}))
    assert "at least 3 Treasury tenors" in missing(write("a.csv", {"gilt spot 5y": 2}))
    assert "lacks cds" in missing(write("a.csv", {"UBS LIBOR 3m": 2, "OIS 3m": 1.8}))


def test_what_each_model_lacks():
    columns = {"interbank:3m": 2, "ois:3m": 1.8, "cds:a:1y": 0.5, "cds:b:1y": 0.6}
    frame = pd.DataFrame({name: series(level) for name, level in columns.items()})
    support = {one.model: one for one in model_support(zoo.read_panel(frame))}
    assert (support["cds-intensity"].lacks, support["cds-intensity"].end) == ("", WEEKS[-1])
    assert support["quadratic"].missing == ("proxy:credit", "proxy:liquidity")
    assert support["tvp-truthful"].lacks == "The data lacks quote."
    frame.iloc[10:, :2] = frame.iloc[:20, 2:] = np.nan
    assert "common span" in model_support(zoo.read_panel(frame), ["cds-intensity"])[0].lacks


def test_a_terminal_is_asked_about_doubts(cli, write, tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    files = [write("a.csv", {"1m": 200, "3m": 210}), write("b.csv", {"cip": 1, "SOFR 3m": 2})]
    monkeypatch.setattr(sys, "stdin", Terminal("y\nnonsense\nois:3m\nois bp\ny\n\n"))
    monkeypatch.setattr(sys, "stderr", asked := Terminal())
    cli("init", *files, "--out", tmp_path / "study.toml")
    for said in ("needs its role", "'nonsense' is no role", "all one series"):
        assert said in asked.getvalue()
    frame = zoo.read_panel(tmp_path / "study.toml").frame
    assert list(frame) == ["ois:1m", "ois:3m", "proxy:liquidity"]
    np.testing.assert_allclose(frame["ois:1m"], series(200) / 100)


def test_real_share_prices_and_term_premia_get_no_role(shared):
    assert list(clear(shared("exports/datastream_euribor3m_banks.xlsx")).values()) == [
        "interbank:3m"
    ]
    assert not clear(shared("reference/acm_monthly.csv"))


def test_a_second_proxy_is_offered_under_a_name_of_its_own(write):
    file = write("a.csv", {"Liquidity stress index": 300, "Liquidity risk indicator": 3})
    first, second = guess_series([file])
    assert (first.series, first.doubt) == ("proxy:liquidity", "")
    assert "spread-curve can take this one too" in second.doubt
    assert second.confirmed("yes").series == "proxy:liquidity:liquidity_risk_indicator"
