"""EXTRA, for symmetric W.

    x+ = (I + W)x - (I + W)x_prev / 2 - eta (g(x) - g(x_prev))          x(1) = Wx(0) - eta g(x(0))

Summed over the rounds this is the form below, which holds no old step and so stays exact when the step changes.

    x+ = Wx - eta g(x) + c
    c+ = c + (Wx - x) / 2               c(0) = 0
"""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    g: Array
    c: Array
    descent: Array
    wx: Array


def start(x: Array, node: Node) -> State:
    return State(x, node.gradient(x), np.zeros_like(x), np.zeros_like(x), x)


def send(state: State, node: Node) -> tuple[State, Array, None]:
    return state, state.x, None


def receive(state: State, wx: Array, _: Array, node: Node) -> State:
    descent = node.step(state.g) - state.c
    x = wx - descent
    return State(x, node.gradient(x), state.c + (wx - state.x) / 2, descent, wx)


def view(state: State) -> View:
    return View(state.x, state.descent, state.wx)


EXTRA = Method("extra", start, send, receive, view, weights="symmetric")
