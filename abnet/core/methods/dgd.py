"""Distributed gradient descent with a falling step.

x+ = Wx - eta / sqrt(k) g(x)
"""

import math
from typing import NamedTuple

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    g: Array
    wx: Array


def start(x: Array, node: Node) -> State:
    return State(x, node.gradient(x), x)


def send(state: State, node: Node) -> tuple[State, Array, None]:
    return state, state.x, None


def receive(state: State, wx: Array, _: Array, node: Node) -> State:
    x = wx - node.step(state.g) / math.sqrt(node.round)
    return State(x, node.gradient(x), wx)


def view(state: State) -> View:
    return View(state.x, state.g, state.wx)


DGD = Method("dgd", start, send, receive, view, weights="doubly-stochastic")
