"""Gradient tracking with doubly stochastic weights, Eq. (2) of the paper.

x+ = Wx - eta y
y+ = Wy + g(x+) - g(x)              y(0) = g(x(0))
"""

from typing import NamedTuple

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    y: Array
    g: Array
    wx: Array


def start(x: Array, node: Node) -> State:
    g = node.gradient(x)
    return State(x, g, g, x)


def send(state: State, node: Node) -> tuple[State, Array, Array]:
    return state, state.x, state.y


def receive(state: State, wx: Array, wy: Array, node: Node) -> State:
    x = wx - node.step(state.y)
    g = node.gradient(x)
    return State(x, wy + (g - state.g), g, wx)


def view(state: State) -> View:
    return View(state.x, state.y, state.wx)


GRADIENT_TRACKING = Method("gradient-tracking", start, send, receive, view, weights="doubly-stochastic")
