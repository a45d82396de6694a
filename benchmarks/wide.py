"""Objectives with many coefficients, a condition of 1e4 and no Hessian: gradients at a site, against pooled L-BFGS."""

import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.fft import dct, idct
from scipy.optimize import minimize

import abnet
from benchmarks.measure import report

AGENTS = 4


class Valley:
    """A quadratic whose axes mix all coordinates, or with `bend` a function whose curvature changes threefold."""

    def __init__(self, dimension: int, site: int, bend: float) -> None:
        random = np.random.default_rng(site)
        self.dimension, self.calls, self.bend = dimension, 0, bend
        self.heights = np.geomspace(1, 1e4, dimension) * random.uniform(0.5, 1.5, dimension)
        self.centre = np.random.default_rng(99).normal(size=dimension) + 0.3 * random.normal(size=dimension)

    def value(self, x: np.ndarray) -> float:
        u = dct(x, norm="ortho") - self.centre
        return self.heights @ (u * u / 2 + self.bend * np.logaddexp(u, -u))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self.calls += 1
        u = dct(x, norm="ortho") - self.centre
        return idct(self.heights * (u + self.bend * np.tanh(u)), norm="ortho")

    @staticmethod
    def optimum(sites: list["Valley"]) -> np.ndarray:
        u = np.zeros(sites[0].dimension)
        for _ in range(200):
            u -= sum(s.heights * (u - s.centre + s.bend * np.tanh(u - s.centre)) for s in sites) / sum(
                s.heights * (1 + s.bend) for s in sites
            )
        return idct(u, norm="ortho")


def _pooled(sites: list[Valley], error: Callable[[np.ndarray], float]) -> tuple[int, float]:
    """Gradients until it is within 1e-8, or until it can do no better."""

    def stop(intermediate_result) -> None:
        if error(intermediate_result.x) < 1e-8:
            raise StopIteration

    found = minimize(
        lambda x: (sum(s.value(x) for s in sites), sum(s.gradient(x) for s in sites)),
        np.zeros(sites[0].dimension),
        jac=True,
        method="L-BFGS-B",
        callback=stop,
        options={"ftol": 0, "gtol": 0, "maxiter": 10**5, "maxfun": 10**5},
    )
    return found.nfev, error(found.x)


def run(folder: Path, repeats: int) -> None:
    for dimension, bend in ((400, 0.0), (400, 2.0), (5000, 0.0), (10_000, 0.0))[: 4 if repeats > 1 else 3]:
        optimum = Valley.optimum(sites := [Valley(dimension, i, bend) for i in range(AGENTS)])

        def error(x: np.ndarray, optimum: np.ndarray = optimum) -> float:
            return np.linalg.norm(x - optimum) / np.linalg.norm(optimum)

        pooled, reached = _pooled(sites, error)
        lines = [
            f"{dimension} coefficients, {'bent' if bend else 'quadratic'}: L-BFGS {pooled} gradients to {reached:.0e}"
        ]
        for algorithm in ("ab", "tree", "newton"):
            sites = [Valley(dimension, i, bend) for i in range(AGENTS)]
            tracemalloc.start()
            result, peak = abnet.fit(sites, algorithm=algorithm), tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            lines.append(
                f"{algorithm}: {sites[0].calls} gradients, {sites[0].calls / pooled:.2f} times, to "
                f"{error(np.array(list(result.coefficients.values()))):.0e}; {peak / 1e6:.0f} MB. {result.message}"
            )
        report(*lines)
