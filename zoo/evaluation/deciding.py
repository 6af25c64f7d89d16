"""The sentence that ends a comparison: which model the data favour, or that they cannot say."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.evaluation.comparison import SMALL_LEAD, Lead, lead_of, units_of

STRONG = 3.0
"""A log Bayes factor that Kass and Raftery (1995) call strong."""
_ERRORS = 2.0


class Factor(NamedTuple):
    """A log Bayes factor, its Monte Carlo error, and its values under narrower and wider priors."""

    value: float
    mcse: float
    widths: tuple[float, ...]


class Pair(NamedTuple):
    """One model against its `rival`. A measure that was not computed is None."""

    rival: str
    lead: Lead | None
    factor: Factor | None

    @property
    def by_score(self) -> int:
        """1 if the model wins, -1 if its rival does, and 0 if this measure cannot say."""
        lead = self.lead
        if lead is None or not lead.is_settled:
            return 0
        least = max(_ERRORS * np.hypot(lead.error, np.nan_to_num(lead.mcse)), SMALL_LEAD)
        return int(np.sign(lead.value)) if abs(lead.value) > least else 0

    @property
    def by_evidence(self) -> int:
        """Likewise. The sign must hold under the other widths of the priors, where it is known."""
        factor = self.factor
        if factor is None or any(other * factor.value <= 0 for other in factor.widths):
            return 0
        least = max(_ERRORS * factor.mcse, STRONG)
        return int(np.sign(factor.value)) if abs(factor.value) > least else 0


def _factor(evidence: pd.DataFrame | None, model: str, rival: str) -> Factor | None:
    if evidence is None or not {model, rival} <= set(evidence.dropna(subset="log_bf").index):
        return None
    pair = evidence.loc[[model, rival]]
    value, *widths = (pair[f"log_bf{end}"].diff(-1).iloc[0] for end in ("", "_narrow", "_wide"))
    return Factor(value, float(np.hypot(*pair["mcse"])), tuple(filter(np.isfinite, widths)))


def pairs_of(
    model: str, names: Sequence[str], pointwise: xr.Dataset | None, evidence: pd.DataFrame | None
) -> list[Pair]:
    """`model` against each of the other `names`."""
    return [
        Pair(
            rival,
            None if pointwise is None else lead_of(pointwise, model, rival),
            _factor(evidence, model, rival),
        )
        for rival in names
        if rival != model
    ]


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 10 else f"{value:.1f}"


def _with_figures(pair: Pair, lead_name: str) -> str:
    figures = []
    if factor := pair.factor:
        figures.append(f"log Bayes factor {_number(factor.value)}")
        if factor.widths:
            low, high = (_number(pick([factor.value, *factor.widths])) for pick in (min, max))
            figures[0] += f", and {low} to {high} across the priors' widths" if low != high else ""
    if (lead := pair.lead) and lead.is_settled:
        figures.append(f"{lead_name} {_number(lead.value)}, standard error {_number(lead.error)}")
    return f"{pair.rival} ({'; '.join(figures)})" if figures else pair.rival


def _clause(pair: Pair) -> str:
    """With places for the `model`, its `rivals` of this kind, and the `task` that was scored."""
    score, evidence = pair.by_score, pair.by_evidence
    if score * evidence < 0:
        return (
            "these data cannot choose between {model} and {rivals}, since the evidence favours one "
            "and {task} the other"
        )
    if score + evidence < 0:
        return "{model} does worse than {rivals}"
    if score and evidence:
        return "both the evidence and {task} favour {model} over {rivals}"
    if score:
        doubt = ", though the evidence cannot choose" if pair.factor else ""
        return "{model} is better at {task} than {rivals}" + doubt
    if evidence:
        doubt = ""
        if pair.lead and pair.lead.is_settled:
            doubt = ", though {task} shows no clear winner"
        elif pair.lead:
            doubt = ", while the scores for {task} are too unreliable to rank them"
        return "the evidence favours {model} over {rivals}" + doubt
    if pair.lead and not pair.lead.is_settled:
        return "unreliable scores leave the order of {model} and {rivals} open"
    return "these data cannot tell {model} from {rivals}"


def _why_they_differ(model: str, pair: Pair) -> str:
    """Empty unless both measures are known, and do not come to the same verdict."""
    if not (pair.lead and pair.factor) or pair.by_score == pair.by_evidence:
        return ""
    opening, sign = f"For {model} against {pair.rival},", pair.by_evidence
    if not pair.lead.is_settled:
        return f"{opening} LOO has unreliable scores, which the evidence does not depend on."
    if sign and sign * pair.lead.value >= abs(pair.factor.value) / 2:
        return (
            f"{opening} both measures find a lead. The Bayes factor takes this sample as given, "
            "while LOO's error asks whether the lead would recur in another, and it is too uneven "
            "over the dates to say."
        )
    if sign and not pair.by_score:
        return (
            f"{opening} the evidence sees what LOO does not. LOO fills each date from both its "
            "neighbours, which hides a difference that lasts, while the evidence predicts each "
            "date from the earlier ones alone."
        )
    return (
        f"{opening} the measures ask different things. LOO fills each date from both sides, with "
        "the parameters already learnt, while the evidence predicts it from the earlier dates "
        "alone, and so also charges for the width of the priors."
    )


def conclusion(
    names: Sequence[str],
    pointwise: xr.Dataset | None,
    evidence: pd.DataFrame | None,
    *,
    unconverged: Sequence[str] = (),
    simulated: bool = False,
    is_forecast: bool = False,
) -> tuple[list[str], str]:
    """Why the two measures differ where they do, and one sentence. `names` are best first."""
    if len(names) < 2:
        return [], ""
    if unconverged:
        failed = " and ".join(unconverged)
        return [], f"These fits cannot say which model is better, as {failed} did not converge."
    model, pairs = names[0], pairs_of(names[0], names, pointwise, evidence)
    if winners := [pair for pair in pairs if pair.by_evidence < 0 and not pair.by_score]:
        model = min(winners, key=lambda pair: pair.factor.value if pair.factor else 0).rival
        pairs = pairs_of(model, names, pointwise, evidence)
    task, lead_name = "forecasting", "lead"
    if pointwise is not None and not is_forecast:
        task, lead_name = f"predicting left-out {units_of(pointwise)}", "LOO lead"
    alike = defaultdict[str, list[str]](list)
    for pair in pairs:
        alike[_clause(pair)].append(_with_figures(pair, lead_name))
    clauses = [
        c.format(model=model, rivals=" and ".join(own), task=task) for c, own in alike.items()
    ]
    opening = "On this simulated sample" if simulated else "On this sample"
    reasons = [text for pair in pairs if (text := _why_they_differ(model, pair))]
    return reasons, f"{opening}, {'; and '.join(clauses)}."
