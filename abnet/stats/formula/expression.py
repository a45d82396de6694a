"""Arithmetic on a column, held as a list in postfix order: `log(dose + 1)` is ["$dose", 1.0, "+", "log"]."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.base.text import Homonyms, column_key

Expression = Sequence[str | float]

TRANSFORMS = {"log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "sqrt": np.sqrt}
_UNARY = {**TRANSFORMS, "negative": np.negative}
_BINARY = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def of_column(name: str) -> tuple[str]:
    return (f"${name}",)


def columns_of(expression: Expression) -> list[str]:
    return list(dict.fromkeys(step[1:] for step in expression if isinstance(step, str) and step.startswith("$")))


def identity(expression: Expression, homonyms: Homonyms) -> tuple[str | float, ...]:
    """Return what tells two expressions apart. The spelling of a column's name does not, unless it has a homonym."""
    keys = {f"${name}": f"${column_key(name, homonyms)}" for name in columns_of(expression)}
    return tuple(keys.get(step, step) if isinstance(step, str) else step for step in expression)


def evaluate(expression: Expression, numbers_of: Callable[[str], Array]) -> Array:
    """Return the expression's value in each row, which is NaN or infinite where it is not defined."""
    stack: list[Array | float] = []
    with np.errstate(all="ignore"), suppress(KeyError, IndexError):
        for step in expression:
            if not isinstance(step, str):
                stack.append(step)
            elif step.startswith("$"):
                stack.append(numbers_of(step[1:]))
            elif step in _UNARY:
                stack.append(_UNARY[step](stack.pop()))
            else:
                stack.append(_BINARY[step](stack.pop(-2), stack.pop()))
        if len(stack) == 1 and isinstance(stack[0], np.ndarray):
            return stack[0]
    raise InputError("The design holds a term that abnet did not write.")
