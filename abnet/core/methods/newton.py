"""Newton's method on masked totals. For `newton` the coordinator takes the steps, and for `tree` the lead agent does.

Both are `solver/newton`. They have no update of their own, so an agent's state only holds the answer.
"""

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
TREE = NEWTON._replace(name="tree", time_varying=True)
ON_TOTALS = (NEWTON, TREE)
