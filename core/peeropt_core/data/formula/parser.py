"""From a formula's text to its terms, by recursive descent.

formula      [variable] "~" sum
sum          ["-"] product (("+" | "-") product)*      where 1 and 0 stand for the intercept
product      interaction ("*" interaction)*
interaction  group (":" group)*
group        variable | "(" sum ")" ["^" number]
variable     "C(" name ["," reference] ")" | number_variable
number_variable   name | function "(" power ")" | "I(" power ")"
power        number_variable ["^" number]
"""

import math
import re
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from msgspec.structs import replace

from peeropt_core.data.categories import name_key, quote
from peeropt_core.data.formula.terms import FUNCTIONS, Formula, Variable
from peeropt_core.errors import InputError, unknown

MAX_LENGTH = 20_000
MAX_TERMS = 2000
_MAX_DEPTH = 20  # of brackets
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?![\w.]))|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<mark>\*\*|\S))"""
)
_ELSEWHERE = {
    "offset": "Name the column in data.offset or, for its logarithm, in data.exposure.",
    "Surv": "Put the time alone before the ~, and name the other column in data.event.",
    "poly": "Write each power, as in x + I(x^2).",
}

# While parsing, a term is a set of places in the list of variables met so far.
_Terms: TypeAlias = list[frozenset[int]]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


@lru_cache(maxsize=16)
def parse_formula(text: str) -> Formula:
    """Raises InputError, naming the place, for anything outside the grammar."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"data.formula is longer than {MAX_LENGTH:,} characters, the limit.")
    return _Parser(text).formula()


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [_token(found) for found in _TOKEN.finditer(text.rstrip())]
        self._tokens.append(_Token("end", "", len(text)))
        self._at = self._depth = 0
        self._variables: list[Variable] = []
        self._intercept = True

    def formula(self) -> Formula:
        if not any(token[:2] == ("mark", "~") for token in self._tokens):
            raise InputError('data.formula has no ~. Write it as "target ~ a + b".')
        target = None if self._sees("~") else self._variable()
        self._expect("~")
        terms = sorted(self._sum(), key=len)
        if self._next.kind != "end":
            raise self._unexpected("+, -, : or *")
        variables = self._variables
        formula = Formula(
            target and replace(target, categorical=False),
            tuple(tuple(variables[at] for at in sorted(term)) for term in terms),
            self._intercept,
        )
        if not terms:
            raise InputError("data.formula has no term after its ~. Name at least one column.")
        if target and name_key(target.column) in map(name_key, formula.columns):
            raise InputError(f"data.formula has {quote(target.column)} on both sides of its ~.")
        return formula

    def _sum(self) -> _Terms:
        terms: _Terms = []
        sign = self._take("+", "-") or "+"
        while sign:
            if self._next[:2] in (("number", "0"), ("number", "1")) and not self._depth:
                self._intercept = (self._advance().text == "1") == (sign == "+")
            elif sign == "+":
                terms = _distinct(terms + self._product())
            else:
                removed = self._product()
                terms = [term for term in terms if term not in removed]
            sign = self._take("+", "-")
        return terms

    def _product(self) -> _Terms:
        terms = self._interaction()
        while self._take("*"):
            others = self._interaction()
            terms = _distinct(terms + others + _crossed(terms, others))
        return terms

    def _interaction(self) -> _Terms:
        terms = self._group()
        while self._take(":"):
            terms = _crossed(terms, self._group())
        return terms

    def _group(self) -> _Terms:
        if self._sees("("):
            self._open()
            terms = base = self._sum()
            self._close()
        else:
            terms = base = [frozenset([self._place(self._variable())])]
        if not self._take("^", "**"):
            return terms
        if len(base) == 1:  # R would drop the exponent without a word
            raise InputError("In data.formula a power is written inside I(), as in I(x^2).")
        if self._next.kind != "number" or not self._next.text.strip("0").isdecimal():
            raise self._unexpected("a whole number above 0")
        for _ in range(int(min(float(self._advance().text), len(base))) - 1):
            terms = _crossed(terms, base)
        return terms

    def _variable(self) -> Variable:
        if not (self._calls("C") or self._calls("factor")):
            return self._number_variable()
        self._advance()
        self._open()
        column = self._name()
        reference = self._reference() if self._take(",") else None
        self._close()
        return Variable(column, categorical=True, reference=reference)

    def _reference(self) -> str:
        """ref = LEVEL, or Treatment(LEVEL) as statsmodels' users write it."""
        if self._calls("Treatment"):
            self._advance()
            self._open()
            level = self._reference()
            self._close()
            return level
        if self._next[:2] in (("name", "ref"), ("name", "reference")):
            self._advance()
            self._expect("=")
        if self._next.kind == "text":
            return self._advance().text[1:-1]
        sign = self._take("-")
        if self._next.kind != "number":
            raise self._unexpected("a level, as in C(x, ref = 'low') or C(x, ref = 4),")
        return sign + self._advance().text

    def _number_variable(self) -> Variable:
        name = self._name()
        if not self._sees("("):
            return Variable(name)
        if name in _ELSEWHERE:
            raise InputError(f"data.formula has no function {name}(). {_ELSEWHERE[name]}")
        if name in ("C", "factor"):
            raise InputError(f"In data.formula {name}() gives categories, which take no function.")
        if name != "I" and name not in FUNCTIONS:
            raise unknown("data.formula function", name, ["C", "I", *FUNCTIONS])
        self._open()
        inner = self._number_variable()
        power = (self._exponent(),) if self._take("^", "**") else ()
        self._close()
        return replace(inner, steps=(*inner.steps, *power, *([] if name == "I" else [name])))

    def _exponent(self) -> float:
        sign = self._take("-")
        if self._next.kind != "number" or not 0 < float(self._next.text) < math.inf:
            raise self._unexpected("an exponent other than 0")
        return float(sign + self._advance().text)

    def _name(self) -> str:
        if self._sees("."):
            raise InputError(
                "data.formula cannot have a dot for all other columns. Name them, or give no "
                "formula and leave the unwanted ones out with data.exclude."
            )
        if self._next.kind not in ("name", "quoted"):
            raise self._unexpected("a column's name")
        return self._advance().text

    def _place(self, variable: Variable) -> int:
        for at, known in enumerate(self._variables):
            if known.key == variable.key:
                if len({known.reference, variable.reference} - {None}) > 1:
                    raise InputError(f"data.formula gives {known.label} two reference levels.")
                self._variables[at] = variable if known.reference is None else known
                return at
        self._variables.append(variable)
        return len(self._variables) - 1

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _advance(self) -> _Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _sees(self, *marks: str) -> bool:
        return self._next.kind == "mark" and self._next.text in marks

    def _calls(self, name: str) -> bool:
        return self._next[:2] == ("name", name) and self._tokens[self._at + 1].text == "("

    def _take(self, *marks: str) -> str:
        return self._advance().text if self._sees(*marks) else ""

    def _expect(self, mark: str) -> None:
        if not self._take(mark):
            raise self._unexpected(mark)

    def _open(self) -> None:
        self._expect("(")
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise InputError(f"data.formula has more than {_MAX_DEPTH} brackets inside each other.")

    def _close(self) -> None:
        self._expect(")")
        self._depth -= 1

    def _unexpected(self, wanted: str) -> InputError:
        rest = self._text[self._next.start :].strip()
        if not rest:
            return InputError(f"data.formula ends where {wanted} should follow.")
        return InputError(
            f"data.formula has {quote(rest)} where {wanted} should be. A formula takes "
            "+ - : * and functions of one column. Put a name with spaces or signs in `backticks`."
        )


def _token(found: re.Match[str]) -> _Token:
    kind = found.lastgroup or ""
    return _Token(kind, found[kind], found.start())


def _distinct(terms: _Terms) -> _Terms:
    terms = list(dict.fromkeys(terms))
    if len(terms) > MAX_TERMS:
        raise InputError(f"data.formula has more than {MAX_TERMS:,} terms, the limit.")
    return terms


def _crossed(left: _Terms, right: _Terms) -> _Terms:
    terms: _Terms = []
    for term in left:
        terms = _distinct(terms + [term | other for other in right])
    return terms
