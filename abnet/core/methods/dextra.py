"""DEXTRA: EXTRA with push-sum. It converges for steps in an interval; smaller ones diverge too.

    v+ = Bv,  z = x / v                 v(0) = 1
    x+ = (I + B)x - (I + B)x_prev / 2 - eta (g(z) - g(z_prev))          x(1) = Bx(0) - eta g(z(0))

As for EXTRA, the code uses the summed form: x+ = Bx - eta g(z) + c, with c+ = c + (Bx - x) / 2 and c(0) = 0.
"""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    v: Array
    g: Array
    c: Array
    descent: Array
    bx: Array


def start(x: Array, node: Node) -> State:
    return State(x, np.ones_like(x[..., :1]), node.gradient(x), np.zeros_like(x), np.zeros_like(x), x)


def send(state: State, node: Node) -> tuple[State, None, Array]:
    return state, None, np.concatenate([state.x, state.v], axis=-1)


def receive(state: State, _: Array, mixed: Array, node: Node) -> State:
    bx = mixed[..., :-1]
    v = mixed[..., -1:]
    descent = node.step(state.g) - state.c
    x = bx - descent
    return State(x, v, node.gradient(x / v), state.c + (bx - state.x) / 2, descent, bx)


def view(state: State) -> View:
    return View(state.x / state.v, state.descent, state.bx / state.v)


DEXTRA = Method("dextra", start, send, receive, view, has_least_step=True)
