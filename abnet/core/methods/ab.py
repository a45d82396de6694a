"""AB, Eq. (1) of Xin and Khan (2018).

    x+ = Ax - eta y
    y+ = B(y + g(x+) - g(x))            y(0) = g(x(0))

An agent computes x+ from the Ax of the round before, so one message carries both x+ and its share of y+.

With a preconditioner and an automatic step, three momentum terms are added, with s = y - g:

    x+ gains  heavy (x - x_prev) + mixed (Ax - Ax_prev)
    y+ gains  B(surplus (s - s_prev))

The s_i sum to zero, so the y_i still sum to the gradients (Lemma 2).

With an L1 term or bounds, eta y becomes the proximal step of `penalty.py`.
"""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    """An agent's x, y and gradient g, the mixed estimate Ax, and the earlier values that momentum needs."""

    x: Array
    y: Array
    g: Array
    ax: Array
    x_prev: Array
    ax_prev: Array
    s_prev: Array


def start(x: Array, node: Node) -> State:
    g = node.gradient(x)
    ax = x if node.mixed_start is None else node.mixed_start
    return State(x, g, g, ax, x, ax, np.zeros_like(x))


def send(state: State, node: Node) -> tuple[State, Array, Array]:
    """Take a step, and return the new x for A to mix and the corrected y for B to mix."""
    x, y, g, ax, x_prev, ax_prev, s_prev = state
    if node.momentum is None:
        x_next = ax - node.step_from(ax, y)
        g_next = node.gradient(x_next)
        return State(x_next, y, g_next, ax, x, ax, s_prev), x_next, y + (g_next - g)
    heavy, mixed, surplus = node.momentum
    x_next = ax - node.step_from(ax, y) + heavy * (x - x_prev) + mixed * (ax - ax_prev)
    g_next = node.gradient(x_next)
    s = y - g
    return State(x_next, y, g_next, ax, x, ax, s), x_next, y + (g_next - g) + surplus * (s - s_prev)


def receive(state: State, ax: Array, y: Array, node: Node) -> State:
    return State(state.x, y, state.g, ax, state.x_prev, state.ax_prev, state.s_prev)


def view(state: State) -> View:
    return View(state.x, state.y, state.ax)


AB = Method(
    "ab",
    start,
    send,
    receive,
    view,
    step_per_agent=True,
    momentum_terms=3,
    time_varying=True,
    takes_penalty=True,
    takes_trees=True,
)
