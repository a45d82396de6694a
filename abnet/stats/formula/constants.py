"""The part of the grammar that gives a function its constant arguments."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from abnet.base import limits
from abnet.stats.data.numbers import number_label
from abnet.stats.formula.arithmetic import Arithmetic
from abnet.stats.formula.tokens import Tokens

_TRUTHS = {"TRUE": True, "T": True, "FALSE": False, "F": False}
_T = TypeVar("_T")


class Constant(NamedTuple):
    value: Any
    text: str
    """As R would print it."""


class Constants:
    """Parses a constant. Each method has the name of its kind of argument."""

    def __init__(self, tokens: Tokens, arithmetic: Arithmetic) -> None:
        self._tokens = tokens
        self._number = arithmetic.constant

    def level(self) -> Constant:
        """Parse a level in quotes, or as in R a position without them."""
        token = self._tokens.peek()
        if token.kind == "text":
            return Constant(self._tokens.take().text[1:-1], token.text)
        if token.kind == "number" and re.fullmatch(r"[1-9]\d{0,2}", token.text):
            return Constant(int(self._tokens.take().text), token.text)
        raise self._tokens.unexpected('a level in quotes, as in ref = "II"')

    def levels(self) -> Constant:
        """Parse the levels of a category: texts or numbers in `c()`, or a range such as 1:4."""
        if self._tokens.peek(1).is_sign(":"):
            first = self._whole(0)
            self._tokens.take()
            last = self._whole(0)
            labels = [str(level) for level in (range(first, last + 1) if first <= last else range(first, last - 1, -1))]
        else:
            labels = self._vector(self._label)
        return Constant(tuple(labels), "")

    def _label(self) -> str:
        if self._tokens.peek().kind == "text":
            return self._tokens.take().text[1:-1]
        return number_label(self._number())

    def count(self) -> Constant:
        value = self._whole(1)
        return Constant(value, str(value))

    def _whole(self, least: int) -> int:
        token = self._tokens.peek()
        value = self._number()
        if not (value.is_integer() and least <= value <= limits.LEVELS):
            raise self._tokens.error(f"Give a whole number from {least} to {limits.LEVELS}.", token)
        return int(value)

    def numbers(self) -> Constant:
        is_vector = self._tokens.calls("c")
        values = self._vector(self._number)
        text = ", ".join(map(number_label, values))
        return Constant(values, f"c({text})" if is_vector else text)

    def truth(self) -> Constant:
        token = self._tokens.peek()
        if token.kind != "name" or token.text not in _TRUTHS:
            raise self._tokens.unexpected("a truth value, TRUE or FALSE")
        return Constant(_TRUTHS[self._tokens.take().text], token.text)

    def _vector(self, element: Callable[[], _T]) -> list[_T]:
        if not self._tokens.calls("c"):
            return [element()]
        self._tokens.take()
        with self._tokens.bracket():
            elements = [element()]
            while self._tokens.accept(","):
                elements.append(element())
        return elements
