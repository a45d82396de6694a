"""Newton's method on masked totals. The coordinator takes the steps, so an agent only holds the answer."""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, View


class State(NamedTuple):
    x: Array


NEWTON = Method(
    "newton",
    start=lambda x, node: State(x),
    send=lambda state, node: (state, None, None),
    receive=lambda state, mixed_by_a, mixed_by_b, node: state,
    view=lambda state: View(state.x, np.zeros_like(state.x), state.x),
)
