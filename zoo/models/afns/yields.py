"""The posterior's yields, from which the AFNS models' components and outputs are made."""

import numpy as np
import xarray as xr
from scipy.linalg import expm

from zoo.io.series import tenor_years
from zoo.models.afns.data import AfnsData
from zoo.models.afns.regimes import Regime, model_yields
from zoo.models.vocabulary import by_draw


def regime_draws(paths: xr.Dataset, period: int) -> Regime:
    """With a first axis of draws."""
    return Regime(*(paths[f"regime_{name}"].values[:, period] for name in Regime._fields))


class AfnsYields(AfnsData):
    def yields_under(
        self, paths: xr.Dataset, period: int, curves: list[str], years: np.ndarray
    ) -> np.ndarray:
        """Model yields (sample, date, series) in percent, for pairs of a curve and a tenor."""
        regime, weights = regime_draws(paths, period), paths["weights"].values
        intercept, loadings = model_yields(self.curves, regime, weights, curves, years, np)
        return intercept[:, None] + paths["states"].values @ loadings.mT

    def yields(self, paths: xr.Dataset, curves: list[str], years: np.ndarray) -> np.ndarray:
        """`yields_under` the regime that holds on each date."""
        return self.yields_under(paths, 0, curves, years)

    def by_tenor(self, paths: xr.Dataset, values: np.ndarray) -> xr.DataArray:
        return by_draw(paths, values, tenor=self.total["tenor"].values.tolist())

    @property
    def tenor_years(self) -> np.ndarray:
        return np.array([tenor_years(tenor) for tenor in self.total["tenor"].values])

    def curve(self, paths: xr.Dataset, name: str) -> xr.DataArray:
        """One curve's model yields at the tenors of the spread."""
        years = self.tenor_years
        return self.by_tenor(paths, self.yields(paths, [name] * len(years), years))

    def expected_short_rate(self, paths: xr.Dataset) -> xr.DataArray:
        """The real-world mean of level plus slope, from each date to the end of each tenor."""
        K, n = paths["regime_K"].values[:, 0], len(self.factors)
        # The state (x, 1, integral of the short rate) follows one linear equation.
        generator = np.zeros((len(K), n + 2, n + 2))
        generator[:, :n, :n] = -K
        generator[:, :n, n] = paths["regime_drift"].values[:, 0] + K @ self.typical
        generator[:, -1, :n] = self.curves.unit("level", "slope")
        years = self.tenor_years
        average = expm(generator[:, None] * years[:, None, None])[..., -1, :] / years[:, None]
        expected = average[:, None, :, n] + paths["states"].values @ average[..., :n].mT
        return self.by_tenor(paths, expected)
