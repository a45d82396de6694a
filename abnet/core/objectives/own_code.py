"""Calling a user's own functions, and checking what they return."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import ObjectiveError

_PASSING = (ConnectionError, TimeoutError, InterruptedError)
_WAITS_S = (0.1, 0.4, 1.5)
"""A function that asks a device or a server is tried again after each of these waits."""


class OwnFunction:
    """One member of an objective. It gets copies and its value is copied, since it may change or reuse either."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name = name
        self._function = function
        self.is_single_precision = False
        """Whether it has returned floats of fewer than 64 bits."""

    def call(self, first: Array | int, *others: float) -> None:
        try:
            self._with_retries(first, *others)
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error

    def values(self, x: Array, *others: float, shape: tuple[int, ...] | None = None) -> Array:
        """Return its value in this shape, or else as a vector of any length. An overflow counts as infinite."""
        try:
            given = self._with_retries(x, *others)
            returned = np.asarray(given.toarray() if hasattr(given, "toarray") else given)  # SciPy's sparse matrices.
            value = np.array(returned, dtype=np.float64)
        except (OverflowError, FloatingPointError):
            return np.full(shape or 1, np.inf)
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error
        self.is_single_precision |= returned.dtype.kind == "f" and returned.itemsize < value.itemsize
        shape = shape or (value.size,)
        if value.shape == shape:
            return value
        is_one_row = shape[0] == 1 and value.size == shape[-1]
        if not is_one_row:
            raise ObjectiveError(f"Its objective's {self._name} returned an array of shape {value.shape}, not {shape}.")
        return value.reshape(shape)

    def _with_retries(self, first: Array | int, *others: float) -> Any:
        waits_s = iter(_WAITS_S)
        while True:
            try:
                return self._function(first if isinstance(first, int) else first.copy(), *others)
            except _PASSING:
                wait_s = next(waits_s, None)
                if wait_s is None:
                    raise
                time.sleep(wait_s)

    def _failure(self, error: BaseException) -> ObjectiveError:
        fact = f"Its objective's {self._name} raised {type(error).__name__}: {error}"
        if isinstance(error, _PASSING):
            return ObjectiveError(
                f"{fact}. It was tried {1 + len(_WAITS_S)} times. On a network, resume the run later."
            )
        return ObjectiveError(fact)
