"""The grammar. Nothing else is a formula.

formula  = response "~" sum
response = variable | "cbind(" amount "," amount ")" | "Surv(" amount "," [amount ","] variable ")"
sum      = ["-"] part {("+" | "-") part}
part     = "0" | "1" | "(1 |" column ")" | "offset(" amount ")" | "strata(" variable {"," variable} ")" | cross
cross    = inter {("*" | "/") inter}        inter = atom {":" atom}
atom     = ("." | "(" sum ")") ["^" count] | variable
variable = column | call | a function of `functions.py`, with its arguments by position or by name
call     = ("I" | "log" | "log2" | "log10" | "log1p" | "sqrt") "(" amount ")"
amount   = arithmetic on columns and constants, with + - * /, whole powers, brackets and calls
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from abnet.base import limits
from abnet.base.errors import listed
from abnet.stats.formula.arithmetic import ALONE, Amount, Arithmetic
from abnet.stats.formula.constants import Constants
from abnet.stats.formula.expression import columns_of
from abnet.stats.formula.functions import FUNCTIONS
from abnet.stats.formula.tokens import Token, Tokens
from abnet.stats.formula.tree import NO_TERMS, Branch, Formula, Operation, Power, Variable, is_one_variable


@lru_cache(maxsize=16)
def parse_formula(text: str) -> Formula:
    formula = _Parser(Tokens(text)).formula()
    formula.effects()  # Too large an expansion is refused now.
    return formula


class _Parser:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._arithmetic = Arithmetic(tokens)
        self._constants = Constants(tokens, self._arithmetic)
        self._formula = Formula()

    def formula(self) -> Formula:
        self._response()
        self._tokens.expect("~")
        predictors = self._sum(is_top=True)
        if self._tokens.peek().kind != "end":
            raise self._tokens.unexpected("one of + - : * /")
        return replace(self._formula, predictors=predictors)

    def _response(self) -> None:
        tokens = self._tokens
        first = tokens.peek()
        if tokens.calls("Surv"):
            # As in R, the second of two arguments is the event.
            given, _ = self._arguments(tokens.take(), {"time": "amount", "time2": "status", "event": "status"}, 1)
            if len(given) < 2:
                raise tokens.error("Surv() takes a time and an event, or a start, a stop and an event.", first)
            self._formula = Formula(tuple(given[name] for name in ("time", "time2", "event") if name in given), "Surv")
        elif tokens.calls("cbind"):
            given, _ = self._arguments(tokens.take(), {"successes": "amount", "failures": "amount"}, required=2)
            self._formula = Formula((given["successes"], given["failures"]), "cbind")
        else:
            self._formula = Formula((self._variable(),))
        if any(variable.basis for variable in self._formula.response):
            raise tokens.error("scale(), poly() and ns() stand only on the right of ~.", first)

    def _sum(self, is_top: bool = False) -> Branch:
        tokens = self._tokens
        operators = ""
        operands: list[Branch] = [NO_TERMS]
        sign = tokens.accept("+", "-") or "+"
        while True:
            token = tokens.peek()
            if is_top and token.kind == "number" and token.text in ("0", "1"):
                self._formula = replace(self._formula, intercept=(tokens.take().text == "1") == (sign == "+"))
            elif is_top and sign == "+" and tokens.opens_bracket_with("|"):
                self._random_intercept()
            elif is_top and sign == "+" and tokens.calls(*ALONE):
                self._special()
            else:
                operators += sign
                operands.append(self._chain("*/", self._interaction))
            found = tokens.accept("+", "-")
            if not found:
                return Operation(operators, tuple(operands))
            sign = "-" if found == "+" and tokens.accept("-") else found

    def _special(self) -> None:
        tokens = self._tokens
        formula = self._formula
        is_offset = tokens.take().text == "offset"
        with tokens.bracket():
            found = [self._quantity() if is_offset else self._variable()]
            while not is_offset and tokens.accept(","):
                found.append(self._variable())
        are_columns = all(variable.is_bare_column for variable in found)
        if tokens.peek().is_sign("*", ":", "/") or not (is_offset or are_columns):
            raise tokens.error("offset() and strata() stand alone, and strata() takes plain columns.")
        if is_offset:
            self._formula = replace(formula, offsets=(*formula.offsets, *found))
        else:
            self._formula = replace(formula, strata=(*formula.strata, *found))

    def _random_intercept(self) -> None:
        tokens = self._tokens
        if self._formula.group:
            raise tokens.error("Crossed and nested random effects are not supported. Keep one (1 | g).")
        with tokens.bracket():
            if not (tokens.peek().text == "1" and tokens.peek(1).is_sign("|")):
                raise tokens.error("Random slopes are not supported. Write (1 | g), for a random intercept.")
            tokens.take()
            tokens.take()
            group = self._variable()
            if tokens.peek().is_sign("/", ":", "+", "*") or not group.is_bare_column:
                raise tokens.error(
                    "Crossed and nested random effects are not supported. The group is one plain column."
                )
        self._formula = replace(self._formula, group=Variable.of(group.name, is_factor=True))

    def _chain(self, signs: str, operand: Callable[[], Branch]) -> Branch:
        operators = ""
        operands = [operand()]
        while sign := self._tokens.accept(*signs):
            operators += sign
            operands.append(operand())
        return Operation(operators, tuple(operands)) if operators else operands[0]

    def _interaction(self) -> Branch:
        return self._chain(":", self._atom)

    def _atom(self) -> Branch:
        tokens = self._tokens
        terms: Branch = "."
        if tokens.peek().is_sign("("):
            with tokens.bracket():
                terms = self._sum()
        elif tokens.peek().is_dot:
            tokens.take()
        else:
            return self._variable()
        # R would read (age)^2 as age, which nobody means, so the power is left to be refused.
        if is_one_variable(terms) or not tokens.accept("^"):
            return terms
        order = self._constants.count().value
        if order > limits.POWER:
            raise tokens.error(f"The order of interactions is over the limit of {limits.POWER}.")
        return Power(terms, order)

    def _variable(self) -> Variable:
        tokens = self._tokens
        first = tokens.peek()
        if not tokens.calls(*FUNCTIONS):
            return self._checked(self._arithmetic.column_or_call(), first)
        function = FUNCTIONS[tokens.take().text]
        given, text = self._arguments(first, function.arguments, function.required)
        try:
            variable = function.build(given)
        except ValueError as error:
            raise tokens.error(str(error), first) from None
        return self._named(variable, text, first) if variable.basis else variable

    def _arguments(self, function: Token, kinds: Mapping[str, str], required: int) -> tuple[dict[str, Any], str]:
        """Parse a call's arguments, and return them with the call as R would print it.

        One without a name takes the first that is still free, as in R.
        """
        tokens = self._tokens
        given: dict[str, Any] = {}
        texts = []
        used_columns = f"{function.text}() takes {listed(kinds)}."
        with tokens.bracket():
            while not given or tokens.accept(","):
                keyword = tokens.keyword()
                free = [name for name in kinds if name not in given and (keyword is None or keyword.text == name)]
                if not free:
                    raise tokens.error(used_columns, keyword)
                given[free[0]], text = self._argument(function, kinds[free[0]])
                texts.append(f"{keyword.text} = {text}" if keyword else text)
        if not given.keys() >= set(list(kinds)[:required]):
            raise tokens.error(used_columns, function)
        return given, f"{function.text}({', '.join(texts)})"

    def _argument(self, function: Token, kind: str) -> tuple[Any, str]:
        if kind == "amount" or (kind == "status" and not self._tokens.calls(*FUNCTIONS)):
            variable = self._quantity()
        elif kind in ("column", "status"):
            variable = self._variable()
            if not variable.is_bare_column:
                raise self._tokens.error(f"{function.text}() takes a plain column.", function)
        else:
            return getattr(self._constants, kind)()
        return variable, variable.name

    def _quantity(self) -> Variable:
        first = self._tokens.peek()
        return self._checked(self._arithmetic.sum(), first)

    def _checked(self, amount: Amount, first: Token) -> Variable:
        columns = columns_of(amount.steps)
        if not columns:
            raise self._tokens.error("A function needs a column, and not only constants.", first)
        name = columns[0] if len(amount.steps) == 1 else amount.text
        return self._named(Variable(name, amount.steps), name, first)

    def _named(self, variable: Variable, name: str, first: Token) -> Variable:
        if len(name) > limits.LABEL_CHARS:
            raise self._tokens.error(f"A term is over the limit of {limits.LABEL_CHARS} characters.", first)
        return replace(variable, name=name)
