"""Numbers, dates and doubts in words for a reader who knows no model and no command."""

import pandas as pd

from zoo.summaries.findings import NEGATIVE_PREMIUM, NOT_IDENTIFIED, SAMPLER, Finding

_PARTS = {
    "swap_specific": "the swap-specific part",
    "other": "the unmeasured part",
    "residual": "the unexplained rest",
    "interaction": "the interaction of credit and liquidity",
    "constant": "the constant part",
    "term_premium": "the term premium",
    "expectations": "the expected short rate",
}
_DOUBTS = {
    SAMPLER: "the estimation did not settle on one answer",
    NOT_IDENTIFIED: "the data cannot tell the parts apart",
    "negative credit": "the model puts credit below zero on some dates, so the rest is overstated",
    NEGATIVE_PREMIUM: "the banks' CDS premia exceed the whole spread on some dates, so lenders "
    "cannot always have charged them in full",
    "no credit": "the model finds no link to credit risk",
    "residual": "the parts leave much of the spread unexplained on some dates",
    "offsetting parts": "large parts cancel each other on some dates",
    "mostly unmeasured": "the proxies account for under half of the change on some dates",
    "mostly the prior": "the split rests more on prior beliefs than on the data",
    "search": "a better fit of the model may have been missed",
    "several modes": "the data allow more than one split",
    "rival mode": "the data allow more than one split",
    "stress": "in a crisis the split is less certain than its bands say",
    "hold-out test": "the bands proved too narrow for dates that were held back",
    "halves test": "two halves of the banks give different answers",
    "distant bonds": "the reference bonds are far longer than the loan",
    "precedent": "a shift as large had happened before the event, which need not be the cause",
    "momentum": "an unrelated proxy could seem to move with this spread",
    "lower bound": "the model does not know the lower bound on interest rates",
}


def whole(value: float) -> str:
    """To the nearest unit, with a true minus sign."""
    return f"{round(value):d}".replace("-", "\u2212")


def bp(value: float) -> str:
    return f"{whole(value)} bp"


def between(lower: float, upper: float, word: str = "to") -> str:
    return f"{whole(lower)} {word} {bp(upper)}"


def counted_as(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def part_in_words(component: str) -> str:
    return _PARTS.get(component, component.replace("_", " "))


def day(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%b %Y}"


def doubt(finding: Finding) -> str:
    """A clause. The finding's own text may name parameters and flags."""
    return _DOUBTS.get(finding.check, "a further check, which the appendix gives, asks for care")
