"""One stress proxy from several series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zoo.io.panel import Panel
from zoo.support.errors import InputError, unknown


def first_component(panel: Panel, falling: Sequence[str]) -> pd.Series:
    """Of the standardised series, with those that are `falling` turned over. See its public form,
    `zoo.principal_component`."""
    frame = panel.frame
    for name in falling:
        if name not in frame:
            raise unknown("column", name, frame.columns, panel.source)
    if constant := [name for name in frame.columns if not frame[name].std() > 0]:
        raise InputError(f"{panel.place(constant[0])}: it does not vary. Leave it out.")
    scores = (frame - frame.mean()) / frame.std() * np.where(frame.columns.isin(falling), -1, 1)
    correlation = scores.corr(min_periods=3)
    if correlation.isna().any(axis=None):
        first, second = frame.columns[np.argwhere(correlation.isna())[0]]
        raise InputError(
            f"{panel.source}: '{first}' and '{second}' share too few dates for a correlation. "
            "Put them on the same dates, or leave one out."
        )
    values, vectors = np.linalg.eigh(correlation)
    loadings = pd.Series(vectors[:, -1] * np.sign(vectors[:, -1].sum()), frame.columns)
    if abs(vectors[:, -1].sum()) < 0.1:
        raise InputError(
            f"{panel.source}: the series move against each other, so the direction of stress is "
            "unclear. Name those that fall with stress in `falling`."
        )
    component = (scores * loadings).sum(axis=1, min_count=1) / (scores.notna() * loadings**2).sum(
        axis=1
    )
    proxy = (component - component.mean()) / component.std()
    proxy.attrs = {"loadings": loadings.to_dict(), "explained": values[-1] / len(values)}
    return proxy
