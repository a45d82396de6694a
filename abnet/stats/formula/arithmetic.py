"""The part of the grammar that is arithmetic on columns and constants."""

import math
from collections.abc import Callable
from typing import NamedTuple

from abnet.base import limits
from abnet.base.errors import quoted, suggestion
from abnet.base.text import clean, key
from abnet.stats.data.numbers import number_label
from abnet.stats.formula.expression import TRANSFORMS, of_column
from abnet.stats.formula.functions import FUNCTIONS
from abnet.stats.formula.tokens import Tokens

_INSTEAD = {
    "cluster": "Use --cluster.",
    "ln": "Write log.",
    "ordered": "Write factor(x, levels = c(...)).",
    "frailty": "A random intercept, (1 | g), is for linear, logistic and poisson models.",
    **dict.fromkeys(["bs", "rcs", "s", "pspline"], "For a spline, write ns(x, df = 4)."),
}
ALONE = ("offset", "strata")
ON_THE_LEFT = ("cbind", "Surv")


class Amount(NamedTuple):
    text: str
    """As R would print it."""
    steps: tuple[str | float, ...]


class Arithmetic:
    """Parses an amount, with R's precedence."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def sum(self) -> Amount:
        return self._joined("+-", self._product)

    def _product(self) -> Amount:
        return self._joined("*/", self._signed)

    def _joined(self, signs: str, operand: Callable[[], Amount]) -> Amount:
        text, steps = operand()
        while sign := self._tokens.accept(*signs):
            right = operand()
            text += f"/{right.text}" if sign == "/" else f" {sign} {right.text}"
            steps = (*steps, *right.steps, sign)
        return Amount(text, steps)

    def _signed(self) -> Amount:
        tokens = self._tokens
        sign = tokens.accept("-", "+")
        text, steps = self._operand()
        if tokens.accept("^"):
            first = tokens.peek()
            power = self.constant()
            if not (power.is_integer() and 0 < abs(power) <= limits.POWER):
                raise tokens.error(f"A power is a whole number up to {limits.POWER}. For a root, use sqrt().", first)
            text = f"{text}^{power:g}"
            steps = (*steps, power, "^")
        return Amount(f"-{text}", (*steps, "negative")) if sign == "-" else Amount(text, steps)

    def constant(self) -> float:
        """Parse a number, which may have a minus sign or brackets."""
        tokens = self._tokens
        if tokens.peek().is_sign("("):
            with tokens.bracket():
                return self.constant()
        sign = -1 if tokens.accept("-") else 1
        token = tokens.peek()
        value = float(token.text.removesuffix("L")) if token.kind == "number" else math.nan
        if not math.isfinite(value):
            raise tokens.unexpected("a number")
        tokens.take()
        return sign * value

    def _operand(self) -> Amount:
        if self._tokens.peek().kind == "number":
            value = self.constant()
            return Amount(number_label(value), (value,))
        if self._tokens.peek().is_sign("("):
            with self._tokens.bracket():
                inner = self.sum()
            return Amount(f"({inner.text})", inner.steps)
        return self.column_or_call()

    def column_or_call(self) -> Amount:
        """Parse a column's name, `I(...)` or a transform."""
        tokens = self._tokens
        token = tokens.peek()
        if token.kind not in ("name", "quoted") or not key(token.text) or token.is_dot:
            raise tokens.unexpected("a column or a function")
        tokens.take()
        if token.kind == "quoted" or not tokens.peek().is_sign("("):
            text = token.text if token.kind == "name" else f"`{token.text}`"
            return Amount(text, of_column(clean(token.text)))
        if token.text not in (*TRANSFORMS, "I"):
            raise tokens.error(_misplaced(token.text), token)
        with tokens.bracket():
            inner = self.sum()
        steps = inner.steps if token.text == "I" else (*inner.steps, token.text)
        return Amount(f"{token.text}({inner.text})", steps)


def _misplaced(function: str) -> str:
    if function in ALONE:
        return f"{function}() stands only as a term of its own."
    if function in ON_THE_LEFT:
        return f"{function}() stands only on the left of ~."
    if function in FUNCTIONS:
        return f"{function}() stands only outside any other function."
    advice = _INSTEAD.get(function) or suggestion(function, [*TRANSFORMS, "I", *FUNCTIONS, *ALONE, *ON_THE_LEFT])
    return f"There is no function {quoted(function)}. {advice}"
