"""Hold the figures of docs/results.md to what the slow tests measure."""

import re
from pathlib import Path

import numpy as np

PAGE = " ".join((Path(__file__).parents[1] / "docs" / "results.md").read_text("utf-8").split())
NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)?(?![\w])")


def mismatch(anchor, measured, within, page=PAGE):
    """What is wrong with the numbers that follow `anchor` on the page, or None.

    `within` is the Monte Carlo error allowed, on top of the page's rounding.
    """
    measured = np.array(measured, float).ravel()
    if page.count(anchor) != 1:
        return f"'{anchor}' stands {page.count(anchor)} times; measured {measured.round(3)}"
    texts = NUMBER.findall(page.partition(anchor)[2])[: len(measured)]
    rounding = np.array([0.5 * 10.0 ** -len(text.partition(".")[2]) for text in texts])
    if not (abs(np.array(texts, float) - measured) <= rounding + np.array(within)).all():
        return f"'{anchor}' is followed by {texts}; measured {measured.round(3)}"
    return None
