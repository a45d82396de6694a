"""One car of a platoon. It plans five seconds ahead, and must stay 5 m behind the car in front."""

import cvxpy as cp

import abnet

STEPS = 10
STEP_S = 0.5
GAP_M = 5.0


def car(number: int, cars: int, wanted_speed: float) -> abnet.Subproblem:
    """Return the car's problem. Where it is and how fast it goes are parameters that only the car itself can set."""
    now = cp.Parameter(2, name="now")
    speed_limit = cp.Parameter(name="speed_limit", value=30.0)
    place = cp.Variable(STEPS + 1, name="place")
    speed = cp.Variable(STEPS + 1, name="speed")
    push = cp.Variable(STEPS, name="push")
    motion = [place[0] == now[0], speed[0] == now[1], cp.diff(place) == STEP_S * speed[:-1]]
    motion += [cp.diff(speed) == STEP_S * push, cp.abs(push) <= 2]
    speeding = cp.sum(cp.pos(speed - speed_limit))
    cost = cp.sum_squares(speed - wanted_speed) + cp.sum_squares(push) + 100 * speeding
    # The next place follows from the present speed, so only the later ones can be planned.
    gaps = {}
    if number > 0:
        gaps[f"gap {number}"] = place[2:] + GAP_M
    if number < cars - 1:
        gaps[f"gap {number + 1}"] = -place[2:]
    return abnet.Subproblem(cp.Problem(cp.Minimize(cost), motion), limit=gaps, inputs=["speed_limit"])
