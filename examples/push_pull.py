"""A method of your own: x+ = A(x - eta y), y+ = By + g(x+) - g(x)."""

from typing import NamedTuple

from numpy import ndarray

import abnet


class State(NamedTuple):
    x: ndarray
    y: ndarray
    g: ndarray
    x_prev: ndarray


def start(x: ndarray, node: abnet.Node) -> State:
    g = node.gradient(x)
    return State(x, g, g, x)


def send(state: State, node: abnet.Node) -> tuple[State, ndarray, ndarray]:
    return state, state.x - node.step(state.y), state.y


def receive(state: State, mixed_by_a: ndarray, mixed_by_b: ndarray, node: abnet.Node) -> State:
    g = node.gradient(mixed_by_a)
    return State(mixed_by_a, mixed_by_b + g - state.g, g, state.x)


PUSH_PULL = abnet.Method("push-pull", start, send, receive, lambda s: abnet.View(s.x, s.y, s.x_prev))

if __name__ == "__main__":
    sites = [(1, lambda x, centre=centre: x - centre) for centre in (1.0, 2.0, 6.0)]
    print(abnet.fit(sites, graph="ring", algorithm=PUSH_PULL))
