"""D-DGD: a falling step with surplus consensus.

    x+ = Ax + eps y - eta / sqrt(k) g(x)
    y+ = x - Ax + By - eps y            y(0) = 0

eps must leave 1 as the only eigenvalue of [[A, eps I], [I - A, B - eps I]] on or outside the unit circle. Of the
built-in graphs the directed ring allows the least, 16 / n^3 at n = 48, so eps is 10 / n^3 and at most 0.1.
"""

import math
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    y: Array
    g: Array
    ax: Array


def start(x: Array, node: Node) -> State:
    return State(x, np.zeros_like(x), node.gradient(x), x)


def send(state: State, node: Node) -> tuple[State, Array, Array]:
    return state, state.x, state.y


def receive(state: State, ax: Array, by: Array, node: Node) -> State:
    eps = min(0.1, 10 / node.identity.shape[-1] ** 3)
    x = ax + eps * state.y - node.step(state.g) / math.sqrt(node.round)
    return State(x, state.x - ax + by - eps * state.y, node.gradient(x), ax)


def view(state: State) -> View:
    return View(state.x, state.g, state.ax)


D_DGD = Method("d-dgd", start, send, receive, view)
