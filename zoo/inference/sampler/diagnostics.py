"""The judge: a plain verdict on a fit, from ArviZ's diagnostics and the sampler's statistics."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from zoo.support.errors import InputError
from zoo.support.spelling import spelled

MAX_RHAT = 1.01
USABLE_RHAT = 1.05
"""For draws that serve one average, such as a score or an evidence, and not a band's edges."""
MIN_ESS = 400
MIN_BFMI = 0.3
MAX_WEIGHT_ERROR = 0.05
UNSTABLE = 10.0
"""An error in energy. A trajectory that is cut short may reach this where a long one diverges."""
_RETRIALS_FROM = 7
"""The first warm-up window that tries a kernel after one has failed."""
LATE_WINDOWS_FROM = 3
"""The warm-up windows from this one on have a map and a step that suit the posterior."""
_THIN_TAIL = 0.005
"""The share of the draws that may be unstable, if nothing in those windows was."""
_USUAL_PATHS, _FEWEST_PATHS = 1000, 50
"""In all, and for each chain."""
MODE = "mode"
"""Among the sampler's statistics, where the modes were sampled apart. The heaviest is 1."""
FEWEST_FOR_PSIS = 25
"""Draws in all. Its Pareto tail is a fifth of them, and needs five."""


@dataclass(frozen=True)
class Diagnostics:
    """The worst value of each check, and where it occurs. `str()` gives the verdict in words.

    `ok` covers the sampler, and so the bands. Pareto k concerns only LOO: see `loo_ok`.
    `doubts` are what the search for modes found against an answer that is `ok`.
    """

    rhat: float
    rhat_at: str
    ess_bulk: float
    ess_bulk_at: str
    ess_tail: float
    ess_tail_at: str
    divergences: int
    draws: int
    pareto_k: float
    pareto_k_limit: float
    high_k_dates: tuple[str, ...]
    dates: int
    tolerated_divergences: float = 0.0
    climbs: int = 0
    """Of the search for modes, of which `hits` reached the best answer from elsewhere."""
    hits: int = 0
    search_confirmed: bool = True
    other_answers: tuple[str, ...] = ()
    rival_readings: tuple[tuple[str, str, float], ...] = ()
    """Where a rival moves the answer's own readings: tenor, date (none for the average), and bp."""
    contested: bool = False
    """Whether a mode with another answer holds about as much of the posterior."""
    answer_without_chain: bool = False
    weights: tuple[float, ...] = ()
    """Of the modes, if they were sampled apart. R-hat and the ESS are then the worst within any."""
    weight_error: float = 0.0
    """The largest Monte Carlo error of a weight, or NaN if their evidence is not known."""
    light_modes: tuple[str, ...] = ()
    """How the chains fared in each of the last modes, which are too light to be judged."""
    bfmi: float | None = None
    """The lowest of any chain. Like the rest below, it is None if it was not measured."""
    unstable: int | None = None
    """Draws whose trajectory diverged, or had an error in energy of over 10."""
    unstable_in_warm_up: int | None = None
    """Such iterations in the late windows of warm-up."""
    unstable_in_retrials: int = 0
    """Those among them that came after a first kernel had failed, and been mended."""
    parts_rhat: float | None = None
    """The worst for each part's average, its latest value and its value at the spread's peak."""
    parts_ess: float | None = None
    paths: int | None = None
    """The draws that the parts have. The limits are those of 1000, and widen for fewer."""

    def __post_init__(self) -> None:
        for name in ("high_k_dates", "other_answers", "weights", "light_modes"):  # lists in JSON
            object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "rival_readings", tuple(map(tuple, self.rival_readings)))

    @property
    def weighty_modes(self) -> int:
        return max(len(self.weights), 1) - len(self.light_modes)

    @property
    def has_several_answers(self) -> bool:
        """Whether contending modes disagree, and neither their evidence nor chains that moved
        freely between them have weighed them."""
        is_weighed = (
            self.weight_error <= MAX_WEIGHT_ERROR if self.weights else self.rhat <= MAX_RHAT
        )
        return self.answer_without_chain or (self.contested and not is_weighed)

    @property
    def doubts(self) -> list[str]:
        doubts = []
        if self.other_answers:
            doubts.append("another mode of the posterior gives another answer")
        if not self.search_confirmed:
            doubts.append(
                "the search for modes has not confirmed its best"
                if self.climbs
                else "no search for other modes was made"
            )
        return doubts

    def _modes(self) -> list[str]:
        lines = []
        if self.climbs:
            found = f"{self.hits} of {self.climbs} climbs reached the best from elsewhere"
            lines.append(f"  {'ok  ' if self.search_confirmed else 'WARN'}  modes        {found}")
        elif not self.search_confirmed:
            lines.append("  WARN  modes        not searched for, as zoo.fit would have done")
        if not self.search_confirmed:
            lines.append("        A better one may have been missed. Check that other seeds agree.")
        if self.weights:
            lines += self._weights()
        mark = "FAIL" if self.has_several_answers else "WARN"
        lines += [f"  {mark}  rival        {sentence}" for sentence in self.other_answers]
        if self.other_answers:
            lines.append(
                "        The bands weigh them only roughly, and longer chains will not help."
                if self.has_several_answers
                else "        Another prior or sample could favour such a mode."
            )
            lines[-1] += " Report both answers."
        return lines

    def _weights(self) -> list[str]:
        listed = ", ".join(f"{weight:.2f}" for weight in self.weights)
        finding = f"weights      {listed} for {len(self.weights)} modes that were sampled apart"
        error = f"error {self.weight_error:.3f}, limit {MAX_WEIGHT_ERROR}"
        if self.weight_error <= MAX_WEIGHT_ERROR:
            light = enumerate(self.light_modes, self.weighty_modes + 1)
            return [
                f"  ok    {finding} ({error})",
                *(f"  note  mode {n}       is too light to be judged: {how}" for n, how in light),
            ]
        if np.isnan(self.weight_error):
            error = "by Laplace's approximation"
        return [
            f"  {'FAIL' if self.contested else 'WARN'}  {finding} ({error})",
            "        The draws are too few to weigh the modes by their evidence. Raise --draws.",
        ]

    def _checks(self) -> list[tuple[bool, str, str]]:
        longer = "Run longer chains, with --draws and --tune doubled"
        rhat_cure = (
            "R-hat needs at least 2 chains: use --chains 4."
            if np.isnan(self.rhat)
            else f"The chains disagree. {longer}. If they still do, the posterior may have several "
            f"modes: give {self.rhat_at.split('[')[0].split()[0]} a tighter prior."
        )
        smaller, share = "Raise --target-accept, or tighten the priors.", self.tolerated_divergences
        allowed = f"under {share:.1%} allowed, for the factors' floors" if share else "none allowed"
        return [
            (
                self.rhat <= MAX_RHAT,
                f"R-hat        {self.rhat:.3f} at {self.rhat_at} (limit {MAX_RHAT})",
                rhat_cure,
            ),
            (
                self.ess_bulk >= MIN_ESS,
                f"bulk ESS     {self.ess_bulk:.0f} at {self.ess_bulk_at} (at least {MIN_ESS})",
                f"Too few effective draws for means. {longer}.",
            ),
            (
                self.ess_tail >= MIN_ESS,
                f"tail ESS     {self.ess_tail:.0f} at {self.ess_tail_at} (at least {MIN_ESS})",
                f"Too few effective draws for the edges of bands. {longer}.",
            ),
            (
                self.divergences < max(1, share * self.draws),
                f"divergences  {self.divergences} in {self.draws} draws ({allowed})",
                f"Part of the posterior may be missed. {smaller}",
            ),
            *self._later_checks(longer, smaller),
        ]

    @property
    def _parts_limits(self) -> tuple[float, float]:
        share = min((self.paths or _USUAL_PATHS) / _USUAL_PATHS, 1)
        return 1 + (MAX_RHAT - 1) / share, MIN_ESS * share

    @property
    def parts_shortfall(self) -> float:
        """About how many times as many draws the parts need."""
        if self.parts_rhat is None or self.parts_ess is None:
            return 0.0
        rhat, ess = self._parts_limits
        return max((self.parts_rhat - 1) / (rhat - 1), ess / self.parts_ess)

    def _later_checks(self, longer: str, smaller: str) -> Iterator[tuple[bool, str, str]]:
        if self.parts_rhat is not None:
            rhat, ess = self._parts_limits
            yield (
                self.parts_shortfall <= 1,
                f"parts        R-hat {self.parts_rhat:.3f} and ESS {self.parts_ess:.0f} in "
                f"{self.paths} paths (limits {rhat:.3g} and {ess:.0f})",
                f"The chains have not settled on the split. {longer}.",
            )
        if self.bfmi is not None:
            yield (
                self.bfmi >= MIN_BFMI,
                f"BFMI         {self.bfmi:.2f} in the worst chain (at least {MIN_BFMI})",
                "The chains cannot reach the posterior's tails. Give the scales tighter priors.",
            )
        if self.unstable is not None and self.unstable_in_warm_up is not None:
            late, retried = self.unstable_in_warm_up, self.unstable_in_retrials
            yield (
                is_stable(self.unstable, late, retried, self.draws, self.tolerated_divergences),
                f"stability    {self.unstable} unstable draws, and {late} late in warm-up"
                + (f", {retried} of them in retrials" if retried else ""),
                f"The chains keep meeting a region that is too narrow for them. {smaller}",
            )

    @property
    def ok(self) -> bool:
        return all(passed for passed, _, _ in self._checks()) and not self.has_several_answers

    @property
    def cure(self) -> str:
        """What to do first about the first check that failed."""
        cures = (cure for passed, _, cure in self._checks() if not passed)
        return next(cures, "").partition(" If they still do")[0]

    @property
    def brief(self) -> str:
        """The verdict with only the lines that call for action."""
        return "\n".join(line for line in str(self).splitlines() if not line.startswith("  ok  "))

    @property
    def loo_ok(self) -> bool:
        return not self.high_k_dates

    def __str__(self) -> str:
        if self.has_several_answers:
            lines = ["FAILED: the posterior has several answers. Do not rely on these bands."]
        elif not self.ok:
            lines = ["FAILED: the sampler did not converge. Do not rely on these bands."]
        elif self.doubts:
            lines = [f"PASSED WITH DOUBTS: the sampler converged, but {' and '.join(self.doubts)}."]
        elif self.weighty_modes > 1:
            lines = [f"PASSED: the sampler converged in each of {self.weighty_modes} modes."]
        else:
            lines = ["PASSED: the sampler converged."]
        for passed, finding, cure in self._checks():
            lines.append(f"  {'ok  ' if passed else 'FAIL'}  {finding}")
            if not passed and (self.weights or not self.has_several_answers):
                lines.append(f"        {spelled(cure)}")
        lines += self._modes()
        if self.draws < FEWEST_FOR_PSIS:
            return "\n".join(
                [*lines, f"  WARN  Pareto k     needs {FEWEST_FOR_PSIS} draws at least"]
            )
        count = len(self.high_k_dates)
        lines.append(
            f"  {'ok  ' if self.loo_ok else 'WARN'}  Pareto k     {self.pareto_k:.2f} at most; "
            f"above {self.pareto_k_limit:.2f} on {count} of {self.dates} dates"
        )
        if not self.loo_ok:
            shown = ", ".join(self.high_k_dates[:5]) + (" and others" if count > 5 else "")
            lines.append(
                f"        LOO is unreliable, and likely too kind, on {shown}. Those dates move the "
                "posterior a lot: check them for data errors, and trust a comparison only if it "
                "holds without them. The bands are not affected."
            )
        return "\n".join(lines)


def require_draws(tree: xr.DataTree) -> None:
    """Refuse a fit that is too short for anything that reweights its draws."""
    sizes = tree["posterior"].sizes
    if (count := sizes["chain"] * sizes["draw"]) < FEWEST_FOR_PSIS:
        raise InputError(
            f"checks and comparisons need {FEWEST_FOR_PSIS} draws at least, and this fit has "
            f"{count}. Fit again with more --draws."
        )


def psis_loo(tree: xr.DataTree) -> Any:
    """ArviZ's pointwise PSIS-LOO. Its warning about Pareto k is left to the zoo's own verdict."""
    import arviz as az

    require_draws(tree)
    terms = tree["log_likelihood"].to_dataset()["y"]
    is_constant = terms.max(["chain", "draw"]) == terms.min(["chain", "draw"])
    if is_constant.any() and not is_constant.all():
        # An outlier's term is the same in all draws. It needs no weights, but ArviZ needs a tail.
        ramp = terms.copy(data=np.linspace(0, 1e-8, terms.size).reshape(terms.shape))
        groups = {"log_likelihood": xr.Dataset({"y": terms + ramp * is_constant})}
        tree = xr.DataTree.from_dict(groups | {"posterior": tree["posterior"].to_dataset()})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Estimated shape parameter of Pareto")
        try:
            return az.loo(tree, pointwise=True)
        except ValueError as error:  # a stuck chain repeats one draw, which leaves no tail to fit
            raise InputError(
                f"leave-one-out failed on these draws ({error}). Fit again with longer chains."
            ) from error


def _worst(statistic: xr.Dataset, sign: int) -> tuple[float, str]:
    """The largest of sign * statistic, NaN before any number, and its label."""
    found = []
    for name, array in statistic.items():
        position = np.unravel_index(np.argmax(sign * array.values), array.shape)
        cell = array[position]
        labels = ", ".join(str(cell[dim].item()).removesuffix(" 00:00:00") for dim in array.dims)
        found.append((float(cell), f"{name}[{labels}]" if labels else str(name)))
    return found[int(np.argmax([sign * value for value, _ in found]))]


class Mixing(NamedTuple):
    """The first fields of `Diagnostics`."""

    rhat: float
    rhat_at: str
    ess_bulk: float
    ess_bulk_at: str
    ess_tail: float
    ess_tail_at: str

    @property
    def slowest(self) -> str:
        return self.ess_bulk_at if self.ess_bulk <= self.ess_tail else self.ess_tail_at

    def __str__(self) -> str:
        return f"R-hat is {self.rhat:.3f} and the ESS {min(self.ess_bulk, self.ess_tail):.0f}"


def mixing(posterior: xr.Dataset) -> Mixing:
    import arviz as az

    # Where a user fixes priors, some entries of a derived quantity can be constants.
    varies = posterior.max(["chain", "draw"]) > posterior.min(["chain", "draw"])
    with np.errstate(invalid="ignore"):
        rhat = None if posterior.sizes["chain"] == 1 else az.rhat(posterior).where(varies, 1.0)
    return Mixing(
        *((np.nan, "every parameter") if rhat is None else _worst(rhat, 1)),
        *_worst(az.ess(posterior, method="bulk"), -1),
        *_worst(az.ess(posterior, method="tail", prob=(0.05, 0.95)), -1),
    )


def is_unstable(statistics: Mapping[str, Any]) -> np.ndarray:
    return np.asarray(statistics["diverging"] | (abs(statistics["max_energy_error"]) > UNSTABLE))


def met_in_warm_up(warm_up: Mapping[str, Any]) -> tuple[int, int]:
    """The unstable trajectories in the late windows, and in the retrials among them."""
    windows = warm_up["window"][is_unstable(warm_up)]
    return int((windows >= LATE_WINDOWS_FROM).sum()), int((windows >= _RETRIALS_FROM).sum())


def is_stable(
    in_draws: int, in_warm_up: int, in_retrials: int, draws: int, tolerated: float
) -> bool:
    """The verdict's line `stability`, from counts of unstable trajectories and the share that the
    model tolerates. A region that a mended kernel could not pass is still there, even if the draws
    never came near it. One that the bolder steps of warm-up never met is only a thin tail."""
    if in_draws + in_retrials <= 1:  # a stray
        return True
    share = tolerated if in_warm_up else max(tolerated, _THIN_TAIL)
    return max(in_draws, in_retrials) <= share * draws


def of_trajectories(
    draws: Sequence[Mapping[Any, Any]], warm_ups: Sequence[Mapping[str, Any]] = ()
) -> dict[str, Any]:
    """Fields of `Diagnostics`, from the sampler's statistics (chain, draw) in each mode."""
    import arviz as az

    found: dict[str, Any] = {
        "divergences": sum(int(own["diverging"].sum()) for own in draws),
        "draws": sum(own["diverging"].size for own in draws),
    }
    if "energy" in draws[0]:
        found["bfmi"] = min(float(az.bfmi(np.asarray(own["energy"])).min()) for own in draws)
    if warm_ups:
        found["unstable"] = sum(int(is_unstable(own).sum()) for own in draws)
        met = [met_in_warm_up(own) for own in warm_ups]
        found["unstable_in_warm_up"] = sum(late for late, _ in met)
        found["unstable_in_retrials"] = sum(in_retrials for _, in_retrials in met)
    return found


def of_parts(tree: xr.DataTree) -> dict[str, Any]:
    """Fields of `Diagnostics`. There are none if some chain has too few paths to tell."""
    fitted, of_chain = tree["components"].to_dataset(), np.asarray(tree["paths/of_chain"])
    peak = int(np.argmax(fitted["total"].fillna(0).sum("tenor").values))
    parts = fitted["parts"].fillna(0).sum("tenor", skipna=False)
    chosen = [parts.mean("date"), parts.isel(date=-1), parts.isel(date=peak)]
    values = np.concatenate([part.values for part in chosen], axis=1)
    values = values[:, np.ptp(values, axis=0) > 0]
    chains = [values[of_chain == chain] for chain in np.unique(of_chain)]
    if (length := min(map(len, chains))) < _FEWEST_PATHS or len(chains) < 2 or not values.size:
        return {}
    alike = np.array([own[np.linspace(0, len(own) - 1, length).astype(int)] for own in chains])
    labels = {"quantity": np.arange(values.shape[1])}
    found = mixing(xr.Dataset({"parts": (("chain", "draw", "quantity"), alike)}, labels))
    ess = min(found.ess_bulk, found.ess_tail)
    return {"parts_rhat": found.rhat, "parts_ess": ess, "paths": length * len(chains)}


def diagnose(tree: xr.DataTree, found: Mixing, **fields: Any) -> Diagnostics:
    """`found` is of the parameters, and `fields` are what the sampler and the search add."""
    try:
        loo = psis_loo(tree)
        k, limit = loo.pareto_k.fillna(np.inf), loo.good_k
    except InputError:
        k, limit = xr.full_like(tree["log_likelihood"].to_dataset()["date"], np.inf, float), 0.0
    high = k.sortby(-k).where(lambda k: k > limit, drop=True)
    return Diagnostics(
        **found._asdict(),
        pareto_k=float(k.max()),
        pareto_k_limit=float(limit),
        high_k_dates=tuple(np.datetime_as_string(high["date"].values, "D").tolist()),
        dates=k.size,
        **of_parts(tree),
        **fields,
    )
