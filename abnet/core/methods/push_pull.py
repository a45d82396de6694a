"""Push-Pull, of Pu, Shi, Xu and Nedic (2021). It takes its step before the mixing, where AB takes it after.

x+ = A(x - eta y)
y+ = By + g(x+) - g(x)              y(0) = g(x(0))
"""

from typing import NamedTuple

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    y: Array
    g: Array
    x_prev: Array


def start(x: Array, node: Node) -> State:
    g = node.gradient(x)
    return State(x, g, g, x)


def send(state: State, node: Node) -> tuple[State, Array, Array]:
    return state, state.x - node.step(state.y), state.y


def receive(state: State, x: Array, by: Array, node: Node) -> State:
    g = node.gradient(x)
    return State(x, by + (g - state.g), g, state.x)


def view(state: State) -> View:
    return View(state.x, state.y, state.x_prev)


PUSH_PULL = Method("push-pull", start, send, receive, view, step_per_agent=True, time_varying=True, takes_trees=True)
