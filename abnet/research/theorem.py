"""Theorem 1 of the paper, with its letters.

The paper only shows that its two norms exist. These are used: ||x||_A is the 2-norm of diag(sqrt(pi_r)) x, and
||x||_B that of diag(1 / sqrt(pi_c)) x. Variables have one row per agent.
"""

import numpy as np

from abnet.base.arrays import Array
from abnet.core.graphs.weights import Weights, stationary


def _spectral_norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2))


class Contraction:
    """Lemma 1, and the constants that depend on the weights alone."""

    def __init__(self, weights: Weights) -> None:
        a, b = weights
        self.n = n = len(a)
        self.pi_r = stationary(a.T)
        self.pi_c = stationary(b)
        self.a_infinity = np.outer(np.ones(n), self.pi_r)
        self.b_infinity = np.outer(self.pi_c, np.ones(n))
        self._r = np.sqrt(self.pi_r)[:, None]
        self._c = 1 / np.sqrt(self.pi_c)[:, None]
        self.sigma_a = _spectral_norm(self._r * (a - self.a_infinity) / self._r.T)
        self.sigma_b = _spectral_norm(self._c * (b - self.b_infinity) / self._c.T)
        self.g = 1 / float(self._r.min())
        self.m = float(self._r.max())
        self.h = 1 / float(self._c.min())
        self.l = float(self._c.max())
        self.overlap = float(self.pi_r @ self.pi_c)
        self.norm_a_infinity = _spectral_norm(self.a_infinity)
        self.norm_b_infinity = _spectral_norm(self.b_infinity)
        self.norm_off_consensus = _spectral_norm(np.eye(n) - self.a_infinity)
        self.norm_a_less_identity = _spectral_norm(a - np.eye(n))

    def norm_a(self, x: Array) -> float:
        return float(np.linalg.norm(self._r * x))

    def norm_b(self, x: Array) -> float:
        return float(np.linalg.norm(self._c * x))

    def t(self, x: Array, y: Array, optimum: Array) -> Array:
        consensus = self.a_infinity @ x
        distance = np.linalg.norm(consensus - optimum)
        return np.array([self.norm_a(x - consensus), distance, self.norm_b(y - self.b_infinity @ y)])


class Theorem:
    """For f_i that are all alpha-strongly convex and beta-smooth: t(k + 1) <= J(eta) t(k)."""

    def __init__(self, contraction: Contraction, alpha: float, beta: float) -> None:
        self._c = contraction
        self._alpha = alpha
        self._beta = beta
        self.step_bound = 1 / (contraction.n * beta * contraction.overlap)

    def _identity_less_j(self, eta: float) -> Array:
        """Return I - J. It is formed directly, since J's radius can be within 1e-16 of 1."""
        c = self._c
        alpha = self._alpha
        beta = self._beta
        a1 = c.m * c.g * beta * c.norm_off_consensus * c.norm_b_infinity
        a2 = c.m * beta * c.norm_off_consensus * c.norm_b_infinity
        a3 = c.m * c.h * c.norm_off_consensus
        a4 = c.n * beta * c.g * c.overlap
        a5 = c.h * c.norm_a_infinity
        a6 = c.g * c.sigma_b * c.l * beta * c.norm_a_less_identity
        a7 = c.g * c.sigma_b * c.l * beta**2 * c.norm_b_infinity
        a8 = c.sigma_b * c.l * beta**2 * c.norm_b_infinity
        a9 = c.h * c.sigma_b * c.l * beta
        theta = c.n * eta * c.overlap
        one_less_lambda = min(alpha * theta, 2 - beta * theta)
        return np.array(
            [
                [1 - c.sigma_a - a1 * eta, -a2 * eta, -a3 * eta],
                [-a4 * eta, one_less_lambda, -a5 * eta],
                [-a6 - a7 * eta, -a8 * eta, 1 - c.sigma_b - a9 * eta],
            ]
        )

    def j(self, eta: float) -> Array:
        return np.eye(3) - self._identity_less_j(eta)

    def gap(self, eta: float) -> float:
        """Return 1 less the spectral radius of J."""
        return 1 / float(abs(np.linalg.eigvals(np.linalg.inv(self._identity_less_j(eta)))).max())

    def certifies(self, eta: float) -> bool:
        """Return whether J's radius is below 1.

        As J is not negative, that holds exactly if the leading minors of I - J are positive.
        """
        matrix = self._identity_less_j(eta)
        return 0 < eta < self.step_bound and all(np.linalg.det(matrix[:k, :k]) > 0 for k in (1, 2, 3))

    def largest_step(self) -> float:
        """Return a step a thousandth short of the end of the open interval that the theorem certifies."""
        high = self.step_bound
        while high > 0 and not self.certifies(high / 2):
            high /= 2
        low = high / 2
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if self.certifies(middle) else (low, middle)
        return 0.999 * low
