"""The methods of `Fit` that put its headline into words, and say whether to trust it."""

from contextlib import suppress
from typing import TYPE_CHECKING

import xarray as xr

from zoo.api.methods.records import COMPONENTS, Records
from zoo.io.series import main_tenor, tenor_years
from zoo.models import identification
from zoo.models.base import Model
from zoo.summaries import answer as answers
from zoo.summaries import sense
from zoo.summaries.bands import check_prob
from zoo.summaries.prior_share import scores_of
from zoo.support.errors import InputError, unknown

if TYPE_CHECKING:
    pass


class Answering(Records):
    def _headline(self) -> str:
        return self._kind.headline_among(
            self.tree[COMPONENTS].to_dataset()["component"].values.tolist()
        )

    def _split(self, tenor: str | None = None) -> sense.Split:
        stored = self.tree[COMPONENTS].to_dataset()
        total = stored["total"].where(
            self.identified() & stored["parts"][0].notnull().all("component")
        )
        known = total.dropna("tenor", how="all")["tenor"].values.tolist()
        if not known:
            reasons = "; ".join(identification.in_words(self._lacking))
            raise InputError(f"this fit identifies no split, as there is {reasons}. Add such data.")
        tenor = main_tenor(known) if tenor is None else spelled_as_in(stored, tenor)
        if tenor not in known:
            raise unknown("tenor with an identified split", tenor, known)
        base, unidentified = self.tree.attrs.get("base_period", ""), self._unidentified()
        whole = sense.whole_of(self.tree.attrs["spread"])
        headline = self._headline()
        return sense.Split(stored["parts"], total, headline, tenor, base, unidentified, whole)

    def _findings(self, split: sense.Split) -> list[sense.Finding]:
        found = sense.findings(split, scores_of(self.tree, self.priors), self._kind)
        if self._kind.reservations is Model.reservations:  # the answer then needs no model's code
            return found
        return found + [sense.Finding(*own, False) for own in self._model.reservations().items()]

    def _doubts(self) -> str:
        """What a program must be warned of: the sampler's faults, and a senseless headline."""
        verdict = self.diagnostics
        lines = [verdict.brief] if verdict.doubts or not verdict.ok else []
        with suppress(InputError):  # it has no split to check
            lines += [f"Sense check: {f.text}" for f in self._findings(self._split()) if f.is_grave]
        return "\n".join(lines)

    def answer(self, prob: float = 0.9, *, tenor: str | None = None) -> answers.Answer:
        """The headline part's latest value, peak and average, and whether to trust them.

        Print it. The `tenor` is by default the nearest to 3 months, or to 10 years on a long curve.
        """
        check_prob(prob)
        split = self._split(tenor)
        return answers.of_split(
            split,
            self._findings(split),
            self.diagnostics,
            prob,
            spread=self.tree.attrs["spread"],
            distortions=self._record("distortions"),
            gaps=identification.in_words(self._lacking.sel(tenor=[split.tenor])),
            labels=self._labels(),
        )

    def _in_words(self, prob: float = 0.9) -> str:
        """The answer, and then what was fitted."""
        try:
            text = str(self.answer(prob))
        except InputError as error:  # a fit should print, whatever it holds
            text = f"There is no answer: {error}"
        return f"{text}\n\nFit of {self.model} to {self.panel!r}"


def spelled_as_in(summary: xr.Dataset, tenor: str) -> str:
    """`1y` finds `12m`. Anything else comes back as given, for the caller to refuse."""
    known = summary["tenor"].values.tolist() if "tenor" in summary.dims else []
    try:
        return next(label for label in known if tenor_years(label) == tenor_years(tenor))
    except (StopIteration, ValueError):
        return tenor
