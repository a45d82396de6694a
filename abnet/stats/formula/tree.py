"""A parsed formula, and the terms that it expands to by R's rules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from abnet.base import limits
from abnet.base.errors import InputError
from abnet.base.text import Homonyms, column_key, homonyms_among
from abnet.stats.bases import Basis
from abnet.stats.formula.expression import columns_of, identity, of_column

SITE = ".site"
_Terms = dict[frozenset[int], None]
"""Terms as the keys of a dict, which keeps their order. A term is a set of variables."""
_MOST_PRODUCTS = 50 * limits.FORMULA_TERMS
"""Many products of two sets of terms may be the same term, but not so many as to bring more within the limit."""
_TOO_MANY = f"The formula expands to over {limits.FORMULA_TERMS:,} interactions, which is the limit."


@dataclass(frozen=True)
class Variable:
    """A column, or a function of one."""

    name: str = field(compare=False)
    expression: tuple[str | float, ...] = field(compare=False)
    is_factor: bool = False
    """Whether the formula makes it a category. Text is one anyway."""
    reference: str | int | None = None
    """A level, or as in R a position from 1."""
    levels: tuple[str, ...] | None = None
    """In the order that the formula gives them."""
    basis: Basis | None = None
    """What makes columns of the expression's value."""
    homonyms: Homonyms = field(default=frozenset(), compare=False)
    identity: tuple[str | float, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "identity", identity(self.expression, self.homonyms))

    @classmethod
    def of(cls, column: str, is_factor: bool = False) -> "Variable":
        return cls(column, of_column(column), is_factor)

    @property
    def columns(self) -> list[str]:
        return columns_of(self.expression)

    @property
    def is_bare_column(self) -> bool:
        return len(self.expression) == 1 and self.basis is None

    def knowing(self, homonyms: Homonyms) -> "Variable":
        return replace(self, homonyms=homonyms) if homonyms else self


class Operation(NamedTuple):
    """Operands joined from left to right. There is one operator for each but the first."""

    operators: str
    operands: tuple["Branch", ...]


class Power(NamedTuple):
    """Some terms, with their interactions up to an order."""

    base: "Branch"
    order: int


Leaf = Variable | Literal["."]
Branch = Leaf | Operation | Power
NO_TERMS = Operation("", ())
Effect = tuple[Variable, ...]
"""A main effect, or an interaction."""


@dataclass(frozen=True)
class Formula:
    """A formula as it was written. `effects` expands its right side."""

    response: tuple[Variable, ...] = ()
    form: Literal["single", "cbind", "Surv"] = "single"
    predictors: Branch = NO_TERMS
    intercept: bool = True
    offsets: tuple[Variable, ...] = ()
    strata: tuple[Variable, ...] = ()
    group: Variable | None = None
    """The column whose groups have a random intercept."""
    categorical: frozenset[str] = frozenset()
    """The columns that are categories if `.` brings them in."""
    homonyms: Homonyms = frozenset()

    @classmethod
    def of_columns(cls, target: str | None, features: list[str] | None, categorical: list[str]) -> "Formula":
        """Return `target ~ features`. With a target and no features, every other column is one."""
        homonyms = homonyms_among(features or ())
        factors = {column_key(name, homonyms) for name in categorical}
        variables = tuple(Variable.of(name.strip(), column_key(name, homonyms) in factors) for name in features or ())
        return cls(
            response=(Variable.of(target),) if target else (),
            predictors="." if features is None and target else Operation("+" * len(variables), variables),
            categorical=frozenset(categorical),
        )

    def knowing(self, homonyms: Homonyms) -> "Formula":
        """Return the formula as it reads on a file with these homonyms. An offset that is written twice counts once."""
        return replace(
            self.with_leaves(lambda leaf: leaf.knowing(homonyms) if isinstance(leaf, Variable) else leaf),
            response=tuple(variable.knowing(homonyms) for variable in self.response),
            offsets=tuple(dict.fromkeys(variable.knowing(homonyms) for variable in self.offsets)),
            homonyms=homonyms,
        )

    def with_leaves(self, change: Callable[[Leaf], Branch]) -> "Formula":
        """Return the formula with each variable and dot on its right side changed."""
        return replace(self, predictors=_changed(self.predictors, change))

    @property
    def has_dot(self) -> bool:
        return "." in _leaves(self.predictors)

    @property
    def named(self) -> list[Variable]:
        """Return every variable on the right that is written out, also one that is taken away."""
        return [leaf for leaf in _leaves(self.predictors) if isinstance(leaf, Variable)]

    def effects(self, others: Sequence[str] = ()) -> list[Effect]:
        """Return the main effects, then the pairs, and so on. `others` are the columns that `.` stands for."""
        factors = {column_key(name, self.homonyms) for name in self.categorical}
        dot = [Variable.of(name, column_key(name, self.homonyms) in factors).knowing(self.homonyms) for name in others]
        leaves = (v for leaf in _leaves(self.predictors) for v in ([leaf] if isinstance(leaf, Variable) else dot))
        order = {variable: i for i, variable in enumerate(dict.fromkeys(leaves))}
        variables = list(order)
        terms = sorted(_expanded(self.predictors, order, dot), key=len)
        return [tuple(variables[i] for i in sorted(term)) for term in terms]


def variables_of(effects: Sequence[Effect]) -> list[Variable]:
    return list(dict.fromkeys(variable for effect in effects for variable in effect))


def is_one_variable(node: Branch) -> bool:
    leaves = set(_leaves(node))
    return len(leaves) == 1 and "." not in leaves


def _leaves(node: Branch) -> list[Leaf]:
    if isinstance(node, Power):
        return _leaves(node.base)
    return [leaf for operand in node.operands for leaf in _leaves(operand)] if isinstance(node, Operation) else [node]


def _changed(node: Branch, change: Callable[[Leaf], Branch]) -> Branch:
    if isinstance(node, Power):
        return node._replace(base=_changed(node.base, change))
    if isinstance(node, Operation):
        return node._replace(operands=tuple(_changed(operand, change) for operand in node.operands))
    return change(node)


def _expanded(node: Branch, order: dict[Variable, int], dot: list[Variable]) -> _Terms:
    if isinstance(node, Power):
        terms = base = _expanded(node.base, order, dot)
        for _ in range(node.order - 1):
            terms = _within_limit(_products(base, terms))
        return terms
    if not isinstance(node, Operation):
        return {frozenset([order[variable]]): None for variable in ([node] if isinstance(node, Variable) else dot)}
    terms = {}
    for operator, operand in zip("+" + node.operators, node.operands, strict=False):
        right = _expanded(operand, order, dot)
        if operator == "+":
            terms |= right
        elif operator == "-":
            for term in right:
                terms.pop(term, None)
        elif operator == "/":
            terms = _within_limit(terms | _products({frozenset[int]().union(*terms): None}, right))
        else:
            products = _products(terms, right)
            terms = _within_limit(products if operator == ":" else terms | right | products)
    return _within_limit(terms)


def _products(left: _Terms, right: _Terms) -> _Terms:
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise InputError(_TOO_MANY)
    return {one | other: None for one in left for other in right}


def _within_limit(terms: _Terms) -> _Terms:
    if len(terms) > limits.FORMULA_TERMS and sum(len(term) > 1 for term in terms) > limits.FORMULA_TERMS:
        raise InputError(_TOO_MANY)
    return terms
