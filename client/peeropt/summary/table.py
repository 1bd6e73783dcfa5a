"""The table of coefficients, as a value, as text and as CSV."""

import csv
import io
import math
from dataclasses import astuple, dataclass, fields
from typing import Self

import numpy as np

from peeropt.summary.terms import Term, Terms
from peeropt_core.errors import unknown
from peeropt_core.formatting import aligned, csv_cell, printable
from peeropt_core.models.fitted import LinearModel

_NOTES = {
    "aliased": "Aliased terms are combinations of each other, so the data cannot tell their "
    "effects apart. A formula leaves out a reference level of each category.",
    "separated": "The fit improves without end as the separated terms grow, so their estimates "
    "are arbitrary. Remove them, merge rare levels, or set problem.l2.",
    "saturated": "The model fits every row exactly, so the noise cannot be measured.",
}
_MAX_NAME = 40


@dataclass(frozen=True, kw_only=True)
class CoefficientTable:
    """What `Result.summary()` returns. Print it, or index it by a term's name.

    The figures from `errors` on are None where the fit has none: all of them for a fit with a
    penalty or a constraint, or one that did not converge.
    """

    terms: tuple[Term, ...]
    ratio: str | None = None  # what exp(estimate) is called, such as "odds ratio"
    left_out: int = 0  # terms of the model that are not listed
    errors: str | None = None  # "classical" or "robust"
    rows: int | None = None
    events: int | None = None
    residual_freedom: int | None = None
    deviance: float | None = None
    null_deviance: float | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    dispersion: float | None = None  # where it is estimated; the statistic is then t, not z

    @classmethod
    def of(cls, model: LinearModel, most: int | None = None) -> Self:
        """Of more than `most` coefficients, it lists those with the largest effects."""
        terms = Terms(model)
        whole = most is None or len(terms.coef) <= most
        entries = np.arange(len(terms.coef)) if whole else terms.strongest(most or 0)
        names = [field.name for field in fields(cls)]
        figures = names[names.index("errors") :] if model.inference else []
        return cls(
            terms=(*terms.of_intercepts(), *terms.of_features(entries)),
            ratio=model.response.ratio,
            left_out=len(terms.coef) - len(entries),
            **{name: getattr(model.inference, name) for name in figures},
        )

    def __getitem__(self, name: str) -> Term:
        for term in self.terms:
            if term.term == name:
                return term
        raise unknown("term", name, [term.term for term in self.terms])

    def to_csv(self) -> str:
        """The text of coefficients.csv. It has the column `note` only if some term needs it."""
        columns = [field.name for field in fields(Term)]
        width = len(columns) - (not any(term.note for term in self.terms))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(columns[:width])
        writer.writerows(map(csv_cell, astuple(term)[:width]) for term in self.terms)
        return text.getvalue()

    def __repr__(self) -> str:
        headings = ["term", "estimate"]
        if self.errors:
            headings += ["std error", "z" if self.dispersion is None else "t", "p"]
        headings += [self.ratio] if self.ratio else []
        headings += ["95% interval"] if self.errors else []
        lines = aligned([headings, *map(self._cells, self.terms)], words=1)
        footer = self.footnotes()
        return "\n".join([*lines, *([""] if footer else []), *footer])

    def _cells(self, term: Term) -> list[str]:
        name = printable(term.term).replace("\n", r"\n")
        name = name if len(name) <= _MAX_NAME else name[: _MAX_NAME - 1] + "…"
        cells = [name, f"{term.estimate:.6g}"]
        if self.errors and term.std_error is None:
            cells += [term.note or "", "", ""]
        elif self.errors:
            cells += [f"{term.std_error:.6g}", f"{term.statistic:.2f}", p_value(term)]
        if self.ratio:
            cells.append("" if term.note else self.effect(term.estimate))
        return [*cells, self.interval(term)] if self.errors else cells

    def effect(self, value: float) -> str:
        """A value on the scale of the score, shown as a ratio where there is one."""
        if self.ratio:
            value = math.exp(value) if value < 700 else math.inf
        return f"{value:.4g}"

    def interval(self, term: Term) -> str:
        if term.lower is None or term.upper is None:
            return ""
        return f"{self.effect(term.lower)} to {self.effect(term.upper)}"

    def footnotes(self) -> list[str]:
        """The lines under the table."""
        lines = []
        if self.left_out:
            lines.append(
                f"These have the largest effects per standard deviation; {self.left_out:,} more "
                "are not shown."
            )
        if self.errors:
            events = "" if self.events is None else f", {self.events:,} events"
            lines.append(f"{self.rows:,} rows{events}; {self.errors} standard errors")
        figures = {
            "deviance": self.deviance,
            "null deviance": self.null_deviance,
            "log partial likelihood": None if self.events is None else self.log_likelihood,
            "dispersion": self.dispersion,
            "AIC": self.aic,
        }
        if known := [f"{name} {val:.9g}" for name, val in figures.items() if val is not None]:
            lines.append(", ".join(known))
        notes = {term.note for term in self.terms}
        return [*lines, *(text for note, text in _NOTES.items() if note in notes)]


def p_value(term: Term) -> str:
    if term.p_value is None:
        return ""
    return f"{term.p_value:.2g}" if term.p_value >= 1e-16 else "<1e-16"
