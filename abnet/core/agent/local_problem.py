"""An agent's own part of one problem: its objective and curvature, and its masked shares of the network's totals."""

from collections.abc import Callable
from functools import partial

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array, LastValue, finite
from abnet.base.errors import InputError
from abnet.base.fixed import STEEPEST, fits
from abnet.core.agent.history import History, RoundRecord
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.differences import any_direction, term_sizes
from abnet.core.objectives.objective import LocalFunction
from abnet.core.protocol.masking import Masks
from abnet.core.protocol.messages import Answer, Curvature, Probe, Remainder, Slopes
from abnet.core.protocol.totals import Layout, Totals

_LANCZOS_STEPS = 14
_SMALL_MATRIX = 200
"""Up to this many coefficients, multiplying two matrices or finding all the eigenvalues costs less than avoiding it."""
_WORTH_TESTING = 50
"""From this many coefficients, a Hessian costs far more than three gradients."""
_SAME = 1e-8


class Preconditioner:
    """The matrix P, held as its factor."""

    def __init__(self) -> None:
        self.factor: Array | None = None
        self.diagonal: Array | None = np.array(1.0)
        """P's entries, unless it is a whole matrix."""

    def renew(self, factor: Array | None) -> None:
        if factor is not None:
            self.factor = factor
            self.diagonal = factor**2 if factor.ndim == 1 else None

    def times(self, step_size: float) -> Callable[[Array], Array]:
        """Return the function eta P v."""
        if self.diagonal is not None:
            # Not the array's `__mul__`: NumPy would take a large array for a temporary, and overwrite it.
            return partial(np.multiply, np.asarray(step_size * self.diagonal))
        factor = self.factor
        assert factor is not None
        if len(factor) <= _SMALL_MATRIX:
            return (step_size * (factor @ factor.T)).dot
        return lambda v: factor @ (step_size * (v @ factor))


class LocalCurvature:
    """Measures an objective's curvature, and avoids forming the same Hessian twice."""

    def __init__(self, objective: LocalFunction) -> None:
        self.objective = objective
        self.gradient_at = LastValue(objective.gradient)
        """A line search starts at the last point that was probed, and the next probe is where that search ended."""
        self._hessian_at = LastValue(self._hessian)
        """The Hessian that went into a total is usually the next whose spectrum is asked for."""
        self._first: Array | None = None

    def forget(self) -> None:
        """Take note that the objective has changed."""
        self.gradient_at.forget()
        self._hessian_at.forget()

    def curvature(self, x: Array, kind: Curvature, basis: Array | None = None) -> Array:
        """Return the matrix or the diagonal that `kind` asks for, at x."""
        if basis is not None:
            return self.objective.hessian_in(x, basis)
        if kind == "scores":
            return self.objective.score_products(x)
        if kind == "information":
            return self.objective.information(x)
        if kind != "full":
            return self.objective.hessian_diagonal(x, kind == "diagonal") if kind else np.empty(0)
        return self._hessian_at(x)

    def _hessian(self, x: Array) -> Array:
        """Return the Hessian, which is the start's if two products show that it still holds.

        No later one may be reused, since a resumed run has not seen it.
        """
        if self._first is None:
            self._first = self.objective.hessian(x)
        elif len(x) < _WORTH_TESTING or not all(
            map(partial(_agrees, self._first, self.objective.hessian_product(x)), (2.0, 3.0))
        ):
            return self.objective.hessian(x)
        return self._first

    def spectrum(self, x: Array, preconditioner: Preconditioner, kind: Curvature) -> tuple[float, float, float]:
        """Return the least, mean and greatest eigenvalue of F' H F.

        Without a whole Hessian, the greatest alone is known.
        """
        factor = preconditioner.factor
        if kind != "full":
            product = self.objective.hessian_product(x)
            scale = 1.0 if factor is None else factor
            *_, greatest = _estimated_spectrum(lambda v: scale * product(scale * v), len(x))
            return 0.0, greatest, greatest
        hessian = self.curvature(x, kind)
        if factor is not None and len(x) > _SMALL_MATRIX:
            return _estimated_spectrum(lambda v: hessian @ (factor @ v) @ factor, len(x))
        values = np.linalg.eigvalsh(finite(hessian if factor is None else factor.T @ hessian @ factor))
        values = values.clip(0.0, 1e150)
        return values[0].item(), values.mean().item(), values[-1].item()

    def slopes(self, task: Slopes) -> Array:
        """Return the slopes, and the sizes of the terms that each was summed from."""
        found = np.empty((2, *task.distances.shape))
        for i, (axis, distances) in enumerate(zip(task.axes, task.distances, strict=True)):
            for j, distance in enumerate(distances):
                point = task.point + distance * axis
                gradient = self.gradient_at(point)
                if (abs(gradient) < STEEPEST).all():
                    found[:, i, j] = axis @ gradient, abs(axis) @ term_sizes(self.objective, point, gradient)
                else:
                    found[:, i, j] = np.sign(distance) * STEEPEST, 0
        return found.clip(-STEEPEST, STEEPEST)


def _agrees(hessian: Array, product: Callable[[Array], Array], power: float) -> bool:
    v = np.cos(np.arange(len(hessian)) ** power)
    return bool((abs(product(v) - hessian @ v) <= _SAME * (abs(hessian) @ abs(v))).all())


def _estimated_spectrum(product: Callable[[Array], Array], dimension: int) -> tuple[float, float, float]:
    """Estimate the least, mean and greatest eigenvalue by Lanczos' method. The mean is that along its first vector."""
    v = any_direction(dimension)
    before = np.zeros(dimension)
    length = 0.0
    v = v / np.linalg.norm(v)
    tridiagonal = np.zeros((_LANCZOS_STEPS + 1,) * 2)
    for k in range(_LANCZOS_STEPS):
        w = product(v) - length * before
        tridiagonal[k, k] = along = w @ v
        w = w - along * v
        tridiagonal[k + 1, k] = length = float(np.linalg.norm(w))
        if not 1e-8 * abs(along) < length < 1e150:
            break
        before = v
        v = w / length
    found = np.nan_to_num(tridiagonal[: k + 1, : k + 1], posinf=0, neginf=0)
    values = np.linalg.eigvalsh(found).clip(0.0, 1e150)
    return values[0].item(), found[0, 0].clip(values[0], values[-1]).item(), values[-1].item()


class LocalProblem:
    """Computes and masks this agent's parts of the totals. Each takes the mask of a `nonce`, and at most the next."""

    def __init__(
        self,
        objective: LocalFunction,
        coordinates: Coordinates,
        origin: Array,
        masks: Masks,
        advance: Callable[[int], None] | None,
    ) -> None:
        if origin.shape != (objective.dimension,):
            raise InputError("The starting point does not fit the design.")
        self.objective = objective
        self.coordinates = coordinates
        self.origin = origin
        self.curvature = LocalCurvature(objective)
        self.history = History(coordinates)
        self.first_gradient = self.curvature.gradient_at(origin)
        self.last_probed = origin, self.first_gradient
        """The last point at which it added to the totals, with its own gradient there."""
        self._advance = advance
        self._masks = masks
        self._remainder: tuple[Layout, Array] | None = None

    @property
    def moves(self) -> bool:
        return self._advance is not None

    def advance(self, round: int) -> None:
        """Take the objective to a round, if it moves."""
        if self._advance:
            self._advance(round)
            self.curvature.forget()

    def end_round_at_probe(self, round: int) -> None:
        """End a round of a method on totals. x is then the point that was last probed, and y its own gradient there."""
        x, gradient = self.last_probed
        self.history.add(RoundRecord(round, x, gradient, gradient))

    def share(self, task: Probe | Slopes | Remainder, nonce: int) -> Answer:
        match task:
            case Probe():
                return self.share_at(task, nonce)
            case Slopes():
                return Answer(share=self._masks.hide(self.curvature.slopes(task).ravel(), nonce))
            case Remainder():
                return self._rest(task.bounds, nonce)

    def share_at(self, probe: Probe, nonce: int, has_point: bool = False) -> Answer:
        """Return this agent's share of the totals at a point, or of their first step if they are long."""
        objective = self.objective
        x = probe.point
        layout = Layout(len(x), probe.curvature, self.coordinates.is_standard, has_point)
        if layout.is_matrix and len(x) > limits.DENSE_DIMENSION:
            raise InputError(f"A whole Hessian is over the limit of {limits.DENSE_DIMENSION} coefficients.")
        against = 0 if probe.direction is None else objective.rows_against(probe.direction)
        gradient = self.curvature.gradient_at(x)
        self.last_probed = x, gradient
        curvature = self.curvature.curvature(x, probe.curvature, probe.basis)
        first, second = layout.split(
            Totals(x if has_point else np.empty(0), gradient, curvature, objective.deviance(x), against)
        )
        if not (fits(first) and fits(second)):
            return Answer(overflowed=True)
        self._remainder = (layout, second) if layout.is_long else None
        answer = Answer(share=self._masks.hide(first, nonce))
        if probe.bounds is not None:
            answer.fractions = self._masks.hide_fractions(second / layout.units(probe.bounds), nonce + 1)
        return answer

    def _rest(self, bounds: Array, nonce: int) -> Answer:
        if self._remainder is None:
            raise InputError("It was asked for the rest of a total that has none.")
        layout, values = self._remainder
        self._remainder = None
        return Answer(fractions=self._masks.hide_fractions(values / layout.units(bounds), nonce))
