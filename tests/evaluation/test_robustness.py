import numpy as np
import pandas as pd
import pytest
from samples import STORED_FIT, quick_fit, small_frame

import zoo
from zoo.api.robustness import Task, _within
from zoo.evaluation.robustness import ranges, refits, variants
from zoo.inference import fitting
from zoo.models import registry

PERIODS = {"autumn": "2007-09:2007-10", "winter": "2007-12:2008-01"}


def variants_of(model, choice, frame=None, **options):
    simulation = zoo.simulate(model, seed=3, periods=130) if frame is None else None
    panel = simulation.panel if simulation else zoo.read_panel(frame)
    fit = registry.build(model, panel, options)
    baseline = variants.Baseline(
        fit, zoo.priors(model), "3m", *panel.dates[[len(panel.dates) // 2] * 2]
    )
    return fit, {one.name: one for one in variants.variants_of(baseline, choice)}


@pytest.mark.parametrize("model", ["tvp-truthful", "cds-intensity", "spread-curve", "afns6"])
def test_every_variant_is_a_model_that_differs_from_the_fit(model):
    fit, found = variants_of(model, list(variants.CHOICES))
    assert len(found) >= (7 if model == "spread-curve" else 8)
    own = refits.Problem(fit, zoo.priors(model), refits.Settings(seed=1)).name("")
    names = {own}
    for variant in found.values():
        other = registry.build(variant.model, variant.panel, variant.options)
        names.add(refits.Problem(other, variant.priors, refits.Settings(seed=1)).name(""))
    assert len(names) == len(found) + 1


def test_the_riskiest_banks_are_those_with_the_highest_premia():
    fit, found = variants_of("cds-intensity", ["banks"])
    premia = fit.panel.frame.filter(like="cds:").mean()
    for kind in ("safest", "riskiest"):
        kept = found[f"without the 8 {kind} banks"].panel.frame.filter(like="cds:").mean()
        assert (kept.mean() < premia.mean()) == (kind == "riskiest")
    assert found["only the 8 safest banks as borrowers"].options["safest"] == 8
    assert len(found) == 3


def test_commercial_paper_leaves_when_term_bonds_are_the_reference():
    frame = small_frame("afns6")
    frame = frame.drop(columns=frame.filter(like="bond:fin_aa:").columns)
    frame["bond:fin_aa:3m"] = frame["interbank:3m"] - 0.1
    _, found = variants_of("afns6", ["reference"], frame)
    variant = found["FIN A bonds as the reference"]
    assert variant.options["reference"] == "fin_a"
    assert "bond:fin_aa:3m" not in variant.panel.frame


def test_a_monthly_spread_has_both_legs_from_the_same_weeks():
    dates = pd.date_range("2008-10-03", periods=9, freq="W-FRI")
    falling = np.arange(9.0, 0, -1)
    frame = pd.DataFrame(
        {"interbank:3m": falling + 1, "ois:3m": falling, "cds:a:1y": falling}, dates
    )
    frame.iloc[0, 1:] = np.nan
    means = variants.monthly_means(frame)
    np.testing.assert_array_equal(means["interbank:3m"] - means["ois:3m"], [np.nan, 1])
    assert means["cds:a:1y"].tolist() == [6.5, 2.5]


def test_the_sentences_give_the_range_and_the_choice_that_matters():
    rows = [
        ("the fit", "the fit", 60, "ok"),
        ("monthly averages", "frequency", 55, "ok"),
        ("5-year CDS premia", "cds-tenor", -4, "not trusted: negative premium"),
        ("priors twice as wide", "priors", 900, "did not converge"),
        ("without the safest bank", "banks", np.nan, "failed: no data"),
        ("benchmark", "benchmark", -500, "the spread less a premium"),
    ]
    table = pd.DataFrame(rows, columns=["variant", "choice", "mean", "verdict"])
    table = table.assign(period="p", component="liquidity", lower=58, upper=67)
    assert ranges.sentences(table, "liquidity", {"p": ("p",)}, 0.9) == [
        "Across 2 other choices (2 more failed or were not run), liquidity in “p” lies between "
        "\u22124 and 60 bp, against the fit's own 90% band of 58 to 67 bp.",
        "The choice that matters most is the CDS tenor: with 5-year CDS premia, liquidity in “p” "
        "is \u22124 bp and not 60 bp.",
    ]


@pytest.mark.xdist_group("tvp-misreporting")
def test_a_stopped_run_resumes_and_a_failed_variant_is_shown(cli, tmp_path, monkeypatch):
    fit = quick_fit("tvp-constant", small_frame(), draws=50, tune=60)
    fit.save(tmp_path / "fit.nc")
    sample, started = fitting.fit, []

    def faulty(graph, *rest, **more):
        started.append(graph)
        if len(started) == 2:
            raise KeyboardInterrupt
        if len(started) == 3:
            raise FloatingPointError("no finite start")
        return sample(graph, *rest, **more)

    monkeypatch.setattr(fitting, "fit", faulty)
    flags = ["--choice", "span", "--choice", "frequency", "--workers", 1, "--out", tmp_path]
    flags += [word for pair in PERIODS.items() for word in ("--period", "=".join(pair))]
    assert "will take roughly" in cli("robustness", tmp_path / "fit.nc", *flags).err
    done = cli("robustness", tmp_path / "fit.nc", *flags)
    assert (done.code, len(started)) == (0, 3)
    assert "2 other choices, of which 1 are already stored" in done.err
    assert "failed: no finite start" in done.out
    assert (tmp_path / "robustness.png").stat().st_size > 10_000

    table = pd.read_csv(tmp_path / "robustness.csv")
    assert ",".join(list(table)[:8]) == "variant,period,tenor,component,mean,lower,median,upper"
    assert set(table["choice"]) == {"the fit", "span", "frequency", "benchmark"}
    means = table.set_index(["variant", "period", "component"])["mean"]
    winter = fit.draws().sel(tenor="3m", date=slice("2007-12", "2008-01")).mean(["sample", "date"])
    assert means["the fit", "winter", "credit"] == pytest.approx(winter.sel(component="credit"))
    assert (
        0 < abs(means["every second date", "winter", "total"] - winter.sel(component="total")) < 5
    )
    premium = 100 * fit.panel.frame["2007-12":"2008-01"].filter(regex="cds:.*:6m").median(axis=1)
    plain = winter.sel(component="total") - premium.mean()
    assert means["benchmark", "winter", "liquidity"] == pytest.approx(plain)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--choice", "bank"], "banks"),
        (["--period", "a=1990"], "the sample has no date"),
        (["--minutes", -1], "Give 0 or more"),
    ],
)
def test_bad_input_is_refused_before_any_refit(cli, tmp_path, flags, message):
    done = cli("robustness", STORED_FIT, "--out", tmp_path, *flags)
    assert (done.code, message in done.err, list(tmp_path.iterdir())) == (2, True, [])


def test_variants_beyond_the_time_are_listed_and_not_run():
    found = zoo.robustness(STORED_FIT, choices=["priors"], minutes=0.001, workers=1, progress=False)
    assert "No figure from priors twice as wide: not run, for lack of time." in str(found)
    assert found.ranges.empty


def test_a_variant_whose_dates_miss_every_period_is_not_fitted(monkeypatch):
    def thin_only(fit):
        yield fit.but("the last dates", fit.panel.frame.iloc[-8:])

    monkeypatch.setitem(variants.CHOICES, "span", ("the span", thin_only))
    monkeypatch.setattr(refits, "problem_of", None)
    first, *_, last = (f"{day:%Y-%m-%d}" for day in zoo.load(STORED_FIT).panel.dates[:3])
    found = zoo.robustness(STORED_FIT, {"early": (first, last)}, choices=["span"], progress=False)
    assert f"No figure from the last dates: {refits.UNCOVERED}." in str(found)


def test_a_short_budget_goes_to_the_reference_bonds_and_then_to_the_cheapest_of_each_choice():
    costs = {"a": ("priors", 1), "b": ("priors", 2), "c": ("span", 3), "d": ("reference", 6)}
    tasks = [Task(name, choice, seconds) for name, (choice, seconds) in costs.items()]
    assert [task.name for task in _within(tasks, 10) if task.result is None] == ["d", "a", "c"]
    assert [task.name for task in _within(tasks, 7) if task.result is None] == ["d", "a"]
