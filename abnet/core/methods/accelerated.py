"""AB with momentum: heavy-ball (ABm; Xin and Khan, 2019) and Nesterov's (ABN; Xin, Jakovetic and Khan, 2019).

ABm:  x+ = Ax - eta y + beta (x - x_prev)               x_prev(0) = x(0)
ABN:  u+ = Ax - eta y,  x+ = u+ + beta (u+ - u)         u(0) = x(0)
both: y+ = By + g(x+) - g(x)                            y(0) = g(x(0))
"""

from typing import NamedTuple

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    y: Array
    g: Array
    ax: Array
    earlier: Array
    """x_prev for ABm, and u for ABN."""


def start(x: Array, node: Node) -> State:
    g = node.gradient(x)
    return State(x, g, g, x, x)


def send(state: State, node: Node) -> tuple[State, Array, Array]:
    return state, state.x, state.y


def receive_heavy_ball(state: State, ax: Array, by: Array, node: Node) -> State:
    (beta,) = node.momentum or [0.0]
    x = ax - node.step(state.y) + beta * (state.x - state.earlier)
    g = node.gradient(x)
    return State(x, by + (g - state.g), g, ax, state.x)


def receive_nesterov(state: State, ax: Array, by: Array, node: Node) -> State:
    (beta,) = node.momentum or [0.0]
    u = ax - node.step(state.y)
    x = u + beta * (u - state.earlier)
    g = node.gradient(x)
    return State(x, by + (g - state.g), g, ax, u)


def view(state: State) -> View:
    return View(state.x, state.y, state.ax)


ABM = Method(
    "abm",
    start,
    send,
    receive_heavy_ball,
    view,
    step_per_agent=True,
    momentum_terms=1,
    time_varying=True,
    takes_trees=True,
    takes_momentum=True,
)
ABN = ABM._replace(name="abn", receive=receive_nesterov)
