"""What `spread-curve` reports besides its components."""

from typing import ClassVar

import pandas as pd
import xarray as xr

from zoo.models.base import BASIS_POINTS, output
from zoo.models.curve.data import FACTORS, PRICED, CurveData
from zoo.models.curve.momentum import overstatement

LEAST_CERTAINTY = 0.975
"""That a factor raises the spread. An unrelated proxy should reach it about once in forty times."""
MOST_OVERSTATEMENT = 1.25
"""Chance alone seldom gives more in a sample of two years."""


class CurveOutputs(CurveData):
    featured = ("factor_paths", "pass_through")
    advice: ClassVar[dict[str, str]] = {
        "offsetting parts": "Check that the proxies and any CDS premia are those of this market's "
        "borrowers, or choose a calmer base period (--set base=START:END).",
    }

    def unidentified_parts(self, paths: xr.Dataset) -> dict[str, str]:
        found, wider = {}, overstatement(pd.DataFrame(self.total.to_pandas()))
        for factor, priced in zip(FACTORS, PRICED, strict=True):
            effect = paths["loadings"].sel(driver=priced).mean("tenor")
            rises = float((effect.mean() + wider * (effect - effect.mean()) > 0).mean())
            gauges = " and ".join(self.gauges_of(factor))
            if rises <= 1 - LEAST_CERTAINTY:
                found[factor] = (
                    f"The spread moves against {gauges}, and no premium does that. Check the sign: "
                    "more must mean more stress."
                )
            elif rises < LEAST_CERTAINTY:
                found[factor] = (
                    f"The spread does not clearly move with {gauges}: the chance that it does is "
                    f"{rises:.1%}, and {LEAST_CERTAINTY:.1%} is needed. Any {factor} premium is "
                    "then in `other`. Try a proxy of this market, or a sample with more stress."
                )
        return found

    def reservations(self) -> dict[str, str]:
        if (wider := overstatement(pd.DataFrame(self.total.to_pandas()))) <= MOST_OVERSTATEMENT:
            return {}
        return {
            "momentum": "The spread's moves carry on for weeks, so an unrelated proxy can seem to "
            f"move with it, and the bands may need to be {wider:.1f} times as wide. Check the "
            "answer with another proxy."
        }

    def at_turns(self, paths: xr.Dataset) -> xr.DataArray:
        """In percent, against the calendar's average."""
        return (paths["turn_premium"] * self.turns).sum("turn")

    @output("standard deviations")
    def factor_paths(self, paths: xr.Dataset) -> xr.DataArray:
        """The credit and liquidity factors, in standard deviations of their proxies."""
        return paths["states"].sel(state=list(FACTORS)).rename(state="factor")

    @output("bp")
    def pass_through(self, paths: xr.Dataset) -> xr.DataArray:
        """What a factor adds to each tenor when it rises by a standard deviation of its proxies."""
        loadings = paths["loadings"].sel(driver=list(PRICED)).rename(driver="factor")
        return BASIS_POINTS * loadings.assign_coords(factor=list(FACTORS))

    @output("bp")
    def turn_effects(self, paths: xr.Dataset) -> xr.DataArray:
        """What the ends of quarters and years add to each tenor, against the calendar's average."""
        return BASIS_POINTS * self.at_turns(paths)
