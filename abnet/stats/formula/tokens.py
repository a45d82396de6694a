"""A formula's words and signs, and errors that point at one of them."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from abnet.base import limits
from abnet.base.errors import InputError, printable, quoted

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?(?![\w.]))
    |(?P<name>(?:[^\W\d]|\.)[\w.\u0300-\u036f]*)|`(?P<quoted>[^`]+)`|(?P<text>"[^"]*"|'[^']*')
    |(?P<sign>\*\*|[=!<>]=|%\w*%|[\w.]+|\S))""",
    re.VERBOSE,
)
_NO_FILTERS = (
    "Comparisons and row filters are not allowed. For such a predictor, add a 0/1 column to the file. To say which "
    "value of the target is the event, use --positive."
)
_HINTS = {
    "^": "Write a power as I(x^2), and interactions up to an order as (a + b + c)^2.",
    "%in%": "Write nesting as a/b.",
    "|": "A random intercept is a term of its own, as in y ~ x + (1 | g).",
    "`": "A name in backticks must be closed, and cannot be empty.",
    '"': "A quote is never closed.",
    **dict.fromkeys(["==", "!=", "<", ">", "<=", ">=", "[", "!", "&"], _NO_FILTERS),
}


class Token(NamedTuple):
    kind: str
    text: str
    end: int

    def is_sign(self, *signs: str) -> bool:
        return self.kind == "sign" and self.text in signs

    @property
    def is_dot(self) -> bool:
        return self.kind == "name" and self.text == "."

    @property
    def spelling(self) -> str:
        if self.kind == "text":
            return json.dumps(self.text[1:-1], ensure_ascii=False)
        return f"`{self.text}`" if self.kind == "quoted" and not self.text.isidentifier() else self.text


class Tokens:
    """A cursor over the tokens of a formula."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.FORMULA_CHARS:
            raise InputError(f"The formula is over the limit of {limits.FORMULA_CHARS:,} characters.")
        self._text = text
        self._at = 0
        self._depth = 0
        found = ((str(match.lastgroup), match) for match in _TOKEN.finditer(text.rstrip()))
        self._tokens = [Token(kind, "^" if m[kind] == "**" else m[kind], m.end()) for kind, m in found]
        self._tokens += [Token("end", "", len(text))]

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def canonical(self) -> str:
        """Return the formula with one space between tokens, and with one way to quote."""
        return " ".join(token.spelling for token in self._tokens if token.kind != "end")

    def take(self) -> Token:
        token = self.peek()
        self._at += token.kind != "end"
        return token

    def accept(self, *signs: str) -> str | None:
        return self.take().text if self.peek().is_sign(*signs) else None

    def keyword(self) -> Token | None:
        """Take the `name =` in front of an argument, if there is one, and return the name."""
        if not (self.peek().kind == "name" and self.peek(1).is_sign("=")):
            return None
        name = self.take()
        self.take()
        return name

    def calls(self, *functions: str) -> bool:
        """Return whether a call of one of these functions comes next."""
        return self.peek().kind == "name" and self.peek().text in functions and self.peek(1).is_sign("(")

    def opens_bracket_with(self, sign: str) -> bool:
        """Return whether a bracket comes next that holds this sign, and not only within further brackets."""
        depth = 0
        for token in self._tokens[self._at :] if self.peek().is_sign("(") else ():
            depth += token.is_sign("(") - token.is_sign(")")
            if depth == 0 or (depth == 1 and token.is_sign(sign)):
                return depth == 1
        return False

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.unexpected(f'"{sign}"')

    @contextmanager
    def bracket(self) -> Iterator[None]:
        """Expect an opening bracket before the block and a closing one after it."""
        self.expect("(")
        self._depth += 1
        if self._depth > limits.FORMULA_DEPTH:
            raise self.error(f"Brackets are nested deeper than the limit of {limits.FORMULA_DEPTH}.")
        yield
        self._depth -= 1
        self.expect(")")

    def unexpected(self, wanted: str) -> InputError:
        """Return an error that says what was wanted in place of the next token, with a hint if there is one."""
        token = self.peek()
        hint = _HINTS.get(token.text, "") if token.kind == "sign" else ""
        if not hint and token.text[:1].isalnum() and not wanted.startswith("a "):
            hint = "Join terms with +, and put a name with spaces in backticks."
        found = "the end" if token.kind == "end" else quoted(token.text)
        return self.error(f"Expected {wanted}, but found {found}. {hint}".strip())

    def error(self, problem_found: str, token: Token | None = None) -> InputError:
        token = token or self.peek()
        shown = self._text[: token.end]
        if len(shown) > 40:
            shown = f"...{shown[-40:]}"
        return InputError(
            f"At character {token.end - len(token.text) + 1}, {printable(shown)} <- here. {problem_found}"
        )
