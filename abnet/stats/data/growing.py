"""An array that is filled a chunk at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class GrowingArray:
    """Writes each chunk straight into its place. Joining the chunks at the end would hold every value twice."""

    def __init__(self, dtype: type[np.generic], blank: float) -> None:
        self._values: NDArray[Any] = np.empty(0, dtype)
        self._blank = blank
        self._size = 0
        self.expected = 0
        """About how long it will be. Memory that is never written costs nothing."""

    def put(self, start: int, values: NDArray[Any]) -> None:
        """Write some values from `start` on. Any rows that were skipped are blank."""
        end = start + len(values)
        if end > len(self._values):
            larger = np.empty(max(end, self.expected, 2 * len(self._values)), self._values.dtype)
            larger[: self._size] = self._values[: self._size]
            self._values = larger
        self._values[self._size : start] = self._blank
        self._values[start:end] = values
        self._size = end

    def up_to(self, rows: int) -> NDArray[Any]:
        self.put(rows, self._values[:0])
        return self._values[:rows]
