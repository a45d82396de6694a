"""ADD-OPT and Push-DIGing: gradient tracking with push-sum.

x+ = Bx - eta y                     Push-DIGing: x+ = B(x - eta y)
v+ = Bv,  z = x / v                 v(0) = 1
y+ = By + g(z+) - g(z)              y(0) = g(z(0))
"""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    y: Array
    v: Array
    g: Array
    bx: Array


def start(x: Array, node: Node) -> State:
    g = node.gradient(x)
    return State(x, g, np.ones_like(x[..., :1]), g, x)


def send(state: State, node: Node) -> tuple[State, None, Array]:
    return state, None, np.concatenate([state.x, state.y, state.v], axis=-1)


def receive(state: State, _: Array, mixed: Array, node: Node) -> State:
    """Take ADD-OPT's step from the mixed x, y and v."""
    p = state.x.shape[-1]
    bx = mixed[..., :p]
    by = mixed[..., p:-1]
    v = mixed[..., -1:]
    x = bx - node.step(state.y)
    g = node.gradient(x / v)
    return State(x, by + (g - state.g), v, g, bx)


def send_stepped(state: State, node: Node) -> tuple[State, None, Array]:
    return state, None, np.concatenate([state.x - node.step(state.y), state.y, state.v], axis=-1)


def receive_stepped(state: State, _: Array, mixed: Array, node: Node) -> State:
    p = state.x.shape[-1]
    x = mixed[..., :p]
    by = mixed[..., p:-1]
    v = mixed[..., -1:]
    g = node.gradient(x / v)
    return State(x, by + (g - state.g), v, g, state.x / state.v * v)


def view(state: State) -> View:
    return View(state.x / state.v, state.y, state.bx / state.v)


ADD_OPT = Method("add-opt", start, send, receive, view, time_varying=True)
PUSH_DIGING = Method("push-diging", start, send_stepped, receive_stepped, view, time_varying=True)
