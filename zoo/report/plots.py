"""Figures of bands and stacked components. Each draws exactly the summary that it is given."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.io.panel import Panel
from zoo.io.series import tenor_years
from zoo.report.annotations import Annotations, annotate, plain
from zoo.report.cells import flags, on_base
from zoo.report.marks import marks_of, on_dates
from zoo.support.errors import InputError, unknown
from zoo.support.files import PathLike, write_bytes

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = {
    "liquidity": "#0072B2",
    "credit": "#D55E00",
    "misreporting": "#009E73",
    "convenience": "#CC79A7",
    "swap_specific": "#009E73",
    "expected_loss": "#D55E00",
    "risk_premium": "#E69F00",
    "interaction": "#E69F00",
    "constant": "#56B4E9",
    "expectations": "#56B4E9",
    "term_premium": "#E69F00",
    "other": "#009E73",
    "residual": "#999999",
    "total": "#000000",
    "stacked": "#000000",
}
# Tol's muted palette, equally safe, so that a component's colour never means anything else.
_SPARE_COLOURS = ("#332288", "#44AA99", "#882255", "#999933", "#AA4499", "#88CCEE", "#117733")
_WITHIN_PANEL = ("component", "line")
_PARTS = ("components", "credit", "liquidity", "other", "constant")
_LETTERS_AN_INCH = 14
FORMATS = (".png", ".svg", ".pdf")


def colour_of(component: str, position: int) -> str:
    return COLOURS.get(component, _SPARE_COLOURS[position % len(_SPARE_COLOURS)])


def select(summary: xr.Dataset, dim: str, labels: Sequence[str]) -> xr.Dataset:
    if dim not in summary.dims:
        raise InputError(f"'{summary.attrs['output']}' has no {dim}. Leave that choice out.")
    known = summary[dim].values.tolist()
    for label in labels:
        if label not in known:
            raise unknown(dim, label, known)
    return summary.sel({dim: list(labels)})


def _along(summary: xr.Dataset) -> str:
    """The horizontal dimension: dates, or else the tenors of a term structure."""
    for dim in ("date", "tenor"):
        if dim in summary.dims:
            return dim
    raise InputError(f"'{summary.attrs['output']}' has no dates or tenors to plot. Print it.")


def _x(piece: xr.Dataset) -> np.ndarray:
    if _along(piece) == "date":
        return piece["date"].values
    return np.array([12 * tenor_years(tenor) for tenor in piece["tenor"].values])


def _date_ticks(axis: Axes) -> None:
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
    axis.xaxis.set_major_locator(locator)
    axis.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def style_axis(axis: Axes, title: str, unit: str, along: str = "date") -> None:
    axis.set_title(plain(title), loc="left")
    axis.set_ylabel({"bp": "basis points"}.get(unit, unit))
    if along == "date":
        _date_ticks(axis)
    elif along == "tenor":
        axis.set_xlabel("tenor in months")
    axis.spines[["top", "right"]].set_visible(False)
    axis.grid(axis="y", color="#E5E5E5")
    axis.set_axisbelow(True)


def _panels(summary: xr.Dataset, ax: Axes | None) -> tuple[Figure, list[tuple[Axes, xr.Dataset]]]:
    """One Axes for each tenor, bank or other label besides the component."""
    along = _along(summary)
    dims = [dim for dim in summary["median"].dims if dim not in (along, *_WITHIN_PANEL)]
    positions = np.ndindex(*(summary.sizes[dim] for dim in dims))
    pieces = [summary.isel(dict(zip(dims, position, strict=True))) for position in positions]
    if ax is not None:
        if len(pieces) > 1:
            raise InputError(f"one Axes holds one panel, not {len(pieces)}. Choose a {dims[0]}.")
        figure, axes = ax.get_figure(root=True), [ax]
    else:
        import matplotlib.pyplot as plt

        columns = min(len(pieces), 1 if len(pieces) < 4 else 2 if len(pieces) < 9 else 4)
        rows = -(-len(pieces) // columns)
        size = {1: (8, 1.4 + 2.5 * rows), 2: (11, 1.4 + 2.3 * rows), 4: (12, 1.2 + 1.8 * rows)}[
            columns
        ]
        figure = plt.figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(pieces))]
    assert figure is not None
    for axis, piece in zip(axes, pieces, strict=True):
        title = ", ".join(str(piece[dim].item()) for dim in dims)
        style_axis(axis, title, summary.attrs["unit"], along)
    return figure, list(zip(axes, pieces, strict=True))


def _title(labels: Mapping[Any, Any], what: str) -> str:
    if market := labels.get("market"):
        return f"{market[0].upper()}{market[1:]}: {what} ({labels['model']})"
    return f"{labels['model']}: {what}"


def _finish(
    figure: Figure,
    axes: Sequence[Axes],
    summary: xr.Dataset,
    what: str,
    own: bool,
    annotations: Annotations | None = None,
) -> Figure:
    """Annotations, title and legend. Any title carries the warnings, since figures travel on their
    own. A figure that is not our `own` has the title on its Axes."""
    annotations, first, earlier = annotations or Annotations(), axes[0], set(figure.axes)
    title = _title(summary.attrs, what) if annotations.title is None else annotations.title
    warnings = f"\n[{', '.join(found)}]" if (found := flags(summary.attrs)) else ""
    if summary.attrs.get("output") in _PARTS and (base := on_base(summary.attrs)):
        warnings = f"\n{base}{warnings}"
    if summary.attrs["model"] == "comparison" and (caveat := summary.attrs.get("caveat")):
        warnings = f"\n{caveat}{warnings}"
    if own:
        figure.suptitle(plain(title) + warnings, wrap=True)
    else:
        title = ", ".join(filter(None, [plain(title), first.get_title("left")]))
        first.set_title(title + warnings, loc="left")
    annotate(axes, annotations)
    entries: dict[str, Any] = {}
    for axis in [*axes, *(twin for twin in figure.axes if twin not in earlier)]:
        entries |= {name: art for art, name in zip(*axis.get_legend_handles_labels(), strict=True)}
    handles, labels = list(entries.values()), list(entries)
    if own:
        longest = max((len(line) for label in labels for line in label.splitlines()), default=0)
        fitting = int(figure.get_figwidth() * _LETTERS_AN_INCH / (6 + longest))
        columns = max(min(len(labels), fitting, 5), 1)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    else:
        first.legend(handles, labels, edgecolor="none")
    return figure


def _by_component(piece: xr.Dataset) -> dict[str, xr.Dataset]:
    for dim in _WITHIN_PANEL:
        if dim in piece.dims:
            return {str(name): piece.sel({dim: name}) for name in piece[dim].values}
    return {piece.attrs["output"]: piece}


def _observed(axis: Axes, total: xr.Dataset) -> None:
    axis.plot(_x(total), total["median"], color=COLOURS["total"], lw=0.9, label="observed")


def _veil(axis: Axes, piece: xr.Dataset, veiled: np.ndarray, label: str, hatch: str) -> None:
    days = mdates.date2num(piece["date"].values)
    edges = np.r_[days[0], (days[1:] + days[:-1]) / 2, days[-1]]
    runs = edges[np.flatnonzero(np.diff(np.r_[0, veiled, 0]))].reshape(-1, 2)
    style: dict[str, Any] = {"facecolor": "#FFFFFFB0", "edgecolor": "#AAAAAA", "hatch": hatch}
    for number, (start, end) in enumerate(runs):
        axis.axvspan(start, end, lw=0, zorder=3, label=None if number else label, **style)


def _marks_in(piece: xr.Dataset) -> list[dict[str, Any]]:
    tenor = piece["tenor"].item() if "tenor" in piece.coords and not piece["tenor"].ndim else ""
    own = [mark for mark in marks_of(piece.attrs) if not tenor or mark["tenor"] in ("", tenor)]
    return [mark for mark in own if mark.get("model", "stacked") == "stacked"]


def _unidentified(piece: xr.Dataset) -> np.ndarray:
    if "identified" in piece.coords:
        return ~piece["identified"].values
    return np.zeros(piece.sizes["date"], bool)


def _hatch(axis: Axes, piece: xr.Dataset) -> None:
    """Veil the dates that are not identified, and those on which no part can be trusted."""
    if "date" not in piece.dims:
        return
    unknown = _unidentified(piece)
    _veil(axis, piece, unknown, "not identified", "///")
    withheld = [on_dates(m, piece["date"].values) for m in _marks_in(piece) if not m["components"]]
    if withheld:
        _veil(axis, piece, np.any(withheld, axis=0) & ~unknown, "not trusted", "xxx")


def _legend_entry(piece: xr.Dataset, name: str) -> str:
    """With the mark of a part that is withheld by itself."""
    own = [mark["mark"] for mark in _marks_in(piece) if name in mark["components"]]
    return plain(f"{name} ({own[0]})" if own else name)


def plot_bands(
    summary: xr.Dataset, ax: Axes | None = None, annotations: Annotations | None = None
) -> Figure:
    """Posterior medians with their bands."""
    figure, panels = _panels(summary, ax)
    for axis, piece in panels:
        for position, (name, band) in enumerate(_by_component(piece).items()):
            if name == "total":
                _observed(axis, band)
                continue
            colour, x = colour_of(name, position), _x(band)
            axis.fill_between(x, band["lower"], band["upper"], color=colour, alpha=0.22, lw=0)
            axis.plot(x, band["median"], color=colour, lw=1.4, label=_legend_entry(piece, name))
        if summary.attrs["output"] == "effect":
            axis.axhline(0, color=COLOURS["total"], lw=0.8)
        _hatch(axis, piece)
    what = f"{summary.attrs['title']}, median and {100 * summary.attrs['prob']:g}% band"
    return _finish(figure, [axis for axis, _ in panels], summary, what, ax is None, annotations)


def plot_fits(summaries: Mapping[str, xr.Dataset], annotations: Annotations) -> Figure:
    """One band over time from each fit, by its name. Doubtful dates have only a dotted line."""
    first = next(iter(summaries.values()))
    figure, [(axis, _)] = _panels(first, None)
    part = first["component"].item() if "component" in first.coords else ""
    for position, (name, band) in enumerate(summaries.items()):
        doubtful, x = _unidentified(band), _x(band)
        for mark in _marks_in(band):
            if part in (mark["components"] or [part]):
                doubtful = doubtful | on_dates(mark, x)
        colour, sound = colour_of("", position), band.where(xr.DataArray(~doubtful, dims="date"))
        said = [
            *flags(band.attrs),
            on_base(band.attrs),
            "dotted: not trusted" if doubtful.any() else "",
        ]
        label = "\n".join(filter(None, [f" {plain(name)}", *said]))
        axis.fill_between(x, sound["lower"], sound["upper"], color=colour, alpha=0.22, lw=0)
        axis.plot(x, band["median"], color=colour, lw=0.8, ls=":")
        axis.plot(x, sound["median"], color=colour, lw=1.4, label=label)
    tenor = first["tenor"].item() if "tenor" in first.coords else ""
    subject = " ".join(filter(None, [tenor, part.replace("_", " ") or first.attrs["title"]]))
    markets = dict.fromkeys(band.attrs["market"] for band in summaries.values())
    labels = {
        "model": f"{len(summaries)} fits",
        "market": " and ".join(filter(None, markets)),
        "simulated": any(band.attrs["simulated"] for band in summaries.values()),
    }
    what = f"{subject}, medians and {100 * first.attrs['prob']:g}% bands"
    return _finish(figure, [axis], xr.Dataset(attrs=labels), what, True, annotations)


def plot_stack(
    summary: xr.Dataset, ax: Axes | None = None, annotations: Annotations | None = None
) -> Figure:
    """Posterior means, which add up: positive parts above zero and negative parts below."""
    if "component" not in summary.dims:
        raise InputError(f"'{summary.attrs['output']}' has no components to stack. Plot its bands.")
    figure, panels = _panels(summary, ax)
    for axis, piece in panels:
        above = below = np.zeros(len(_x(piece)))
        for position, (name, band) in enumerate(_by_component(piece).items()):
            if name == "total":
                _observed(axis, band)
                continue
            mean, x = band["mean"].values, _x(band)
            style: dict[str, Any] = {"color": colour_of(name, position), "alpha": 0.8, "lw": 0}
            label = _legend_entry(piece, name)
            axis.fill_between(x, above, above + mean.clip(min=0), label=label, **style)
            axis.fill_between(x, below, below + mean.clip(max=0), **style)
            above, below = above + mean.clip(min=0), below + mean.clip(max=0)
        _hatch(axis, piece)
    what = f"{summary.attrs['title']}, posterior means"
    return _finish(figure, [axis for axis, _ in panels], summary, what, ax is None, annotations)


def plot_difference(
    difference: pd.DataFrame, best: str, labels: dict[str, Any], ax: Axes | None = None
) -> Figure:
    """Cumulated scores (date, model) against the best model's. A falling line is losing to it."""
    about = {"model": "comparison", "unit": "log predictive density", **labels}
    curves = xr.DataArray(difference, dims=("date", "line")).to_dataset(name="median")
    figure, [(axis, _)] = _panels(curves.assign_attrs(about), ax)
    axis.axhline(0, color=COLOURS["total"], lw=0.9, label=plain(best))
    for position, (name, values) in enumerate(difference.items()):
        axis.plot(values.index, values, color=colour_of(str(name), position), label=plain(name))
    what = "cumulative score minus the best model's"
    return _finish(figure, [axis], curves.assign_attrs(about), what, ax is None)


def plot_coverage(panel: Panel) -> Figure:
    """Which series has a value on which date."""
    import matplotlib.pyplot as plt

    frame, row_height = panel.frame, min(0.16, 11 / panel.frame.shape[1])
    figure, axis = plt.subplots(figsize=(9, 1 + row_height * frame.shape[1]), layout="constrained")
    days = mdates.date2num(panel.dates)
    edges = np.r_[2 * days[0] - days[1], days]  # a value stands for the period that it ends
    for row, has_value in enumerate(frame.notna().to_numpy().T):
        runs = edges[np.flatnonzero(np.diff(np.r_[0, has_value, 0]))].reshape(-1, 2)
        axis.broken_barh([(a, b - a) for a, b in runs], (row - 0.4, 0.8), color="#555555", lw=0)
    axis.set_yticks(range(frame.shape[1]), list(map(plain, frame)), fontsize=52 * row_height)
    axis.set_ylim(frame.shape[1] - 0.5, -0.5)
    axis.spines[["top", "right"]].set_visible(False)
    _date_ticks(axis)
    axis.set_title(
        "data coverage [SIMULATED DATA]" if panel.simulated else "data coverage", loc="left"
    )
    return figure


def check_format(path: PathLike) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: unknown figure format. End the name in {', '.join(FORMATS)}.")


def save(figure: Figure, path: PathLike) -> None:
    check_format(path)
    with rc_context({"pdf.fonttype": 42}):  # TrueType, since publishers refuse Type 3 fonts
        figure.savefig(content := io.BytesIO(), format=Path(path).suffix[1:].lower(), dpi=130)
    write_bytes(path, content.getvalue())
