"""A method of your own: x+ = A(x - eta y), y+ = By + g(x+) - g(x)."""

from typing import NamedTuple

import numpy as np

import abnet


class State(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    g: np.ndarray
    x_prev: np.ndarray


def start(x, node):
    g = node.gradient(x)
    return State(x, g, g, x)


def send(state, node):
    return state, state.x - node.step(state.y), state.y


def receive(state, mixed_by_a, mixed_by_b, node):
    g = node.gradient(mixed_by_a)
    return State(mixed_by_a, mixed_by_b + g - state.g, g, state.x)


PUSH_PULL = abnet.Method("push-pull", start, send, receive, lambda s: abnet.View(s.x, s.y, s.x_prev))

if __name__ == "__main__":
    sites = [(1, lambda x, centre=centre: x - centre) for centre in (1.0, 2.0, 6.0)]
    print(abnet.fit(sites, graph="ring", algorithm=PUSH_PULL))
