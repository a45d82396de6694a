"""FROST: row-stochastic weights alone, and a step for each agent.

V+ = AV,  d = diag V                V(0) = I
x+ = Ax - eta_i z
z+ = Az + g(x+)/d+ - g(x)/d         z(0) = g(x(0))
"""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.methods.base import Method, Node, View


class State(NamedTuple):
    x: Array
    z: Array
    v: Array
    g_over_d: Array
    ax: Array


def start(x: Array, node: Node) -> State:
    g = node.gradient(x)
    return State(x, g, node.identity, g, x)


def send(state: State, node: Node) -> tuple[State, Array, None]:
    return state, np.concatenate([state.x, state.z, state.v], axis=-1), None


def receive(state: State, mixed: Array, _: Array, node: Node) -> State:
    """Take the step from the mixed x, z and V."""
    p = state.x.shape[-1]
    ax = mixed[..., :p]
    az = mixed[..., p : 2 * p]
    v = mixed[..., 2 * p :]
    x = ax - node.step(state.z)
    g_over_d = node.gradient(x) / (v * node.identity).sum(axis=-1, keepdims=True)
    return State(x, az + (g_over_d - state.g_over_d), v, g_over_d, ax)


def view(state: State) -> View:
    return View(state.x, state.z, state.ax)


FROST = Method("frost", start, send, receive, view, step_per_agent=True)
