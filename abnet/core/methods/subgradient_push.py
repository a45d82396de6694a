"""Subgradient-push: a falling step with push-sum.

w = Bx,  v+ = Bv,  z = w / v+       v(0) = 1
x+ = w - eta / sqrt(k) g(z)
"""

import math
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    v: Array
    z: Array
    g: Array
    z_prev: Array


def start(x: Array, node: Node) -> State:
    return State(x, np.ones_like(x[..., :1]), x, node.gradient(x), x)


def send(state: State, node: Node) -> tuple[State, None, Array]:
    return state, None, np.concatenate([state.x, state.v], axis=-1)


def receive(state: State, _: Array, mixed: Array, node: Node) -> State:
    w = mixed[..., :-1]
    v = mixed[..., -1:]
    z = w / v
    g = node.gradient(z)
    return State(w - node.step(g) / math.sqrt(node.round), v, z, g, state.x / state.v)


def view(state: State) -> View:
    return View(state.z, state.g, state.z_prev)


SUBGRADIENT_PUSH = Method("subgradient-push", start, send, receive, view, time_varying=True)
