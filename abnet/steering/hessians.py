"""Linear algebra on a total Hessian. A vector stands for a diagonal matrix."""

import numpy as np

from abnet.base.arrays import Array

_FLOOR = 1e-15
_WELL_CONDITIONED = 1e-10
_BLOCK = 32
SINGULAR = 1e-13
"""Of the balanced eigenvalues' ratio: the least that a Hessian resolves."""
_FILLED = 1e-4
"""Small enough to change the others little, and large enough that a gradient's rounding moves nothing far."""


def norm(vector: Array) -> float:
    return float(np.linalg.norm(vector))


def diagonal_root(hessian: Array) -> Array:
    diagonal = hessian if hessian.ndim == 1 else np.diag(hessian)
    return np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1.0))


def balanced_spectrum(hessian: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors once the diagonal is scaled to 1, so that the columns' units do not matter."""
    root = diagonal_root(hessian)
    values, vectors = np.linalg.eigh(hessian / np.outer(root, root))
    return values, vectors


def conjugate_directions(hessian: Array) -> tuple[Array, Array]:
    """Columns V with V' H V diagonal, and that diagonal in rising order."""
    values, vectors = balanced_spectrum(hessian)
    return values, vectors / diagonal_root(hessian)[:, None]


def exceeds(hessian: Array, ratio: float) -> bool:
    """True only if the least balanced eigenvalue is above this part of the greatest. It is cheap."""
    root = diagonal_root(hessian)
    balanced = hessian / np.outer(root, root)
    return is_positive_definite(balanced - ratio * abs(balanced).sum(axis=0).max() * np.eye(len(root)))


def is_positive_definite(matrix: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix).trace()))
    except np.linalg.LinAlgError:
        return False


def _inverse_upper(upper: Array) -> Array:
    """By halves, since NumPy has no solver that knows a triangle."""
    if (half := len(upper) // 2) < _BLOCK:
        return np.linalg.inv(upper).astype(np.float64, copy=False)
    inverse = np.zeros(upper.shape)
    inverse[:half, :half], inverse[half:, half:] = (
        _inverse_upper(upper[:half, :half]),
        _inverse_upper(upper[half:, half:]),
    )
    inverse[:half, half:] = -inverse[:half, :half] @ upper[:half, half:] @ inverse[half:, half:]
    return inverse


def inverse_factor(hessian: Array) -> Array:
    """F such that F F' is the inverse. A direction with no curvature at all gets that of a typical one."""
    if hessian.ndim == 1:
        return 1 / diagonal_root(hessian)
    if exceeds(hessian, _WELL_CONDITIONED):
        return _inverse_upper(np.linalg.cholesky(hessian).T.astype(np.float64))
    values, vectors = balanced_spectrum(hessian)
    values = np.where(values > _FLOOR * values[-1], values, 1.0)
    return vectors / np.sqrt(values) / diagonal_root(hessian)[:, None]


def filled(hessian: Array) -> Array:
    """With a little curvature in the directions that have none."""
    if hessian.ndim == 1 or exceeds(hessian, SINGULAR):
        return hessian
    values, vectors = balanced_spectrum(hessian)
    null = vectors[:, values < SINGULAR * values[-1]] * diagonal_root(hessian)[:, None]
    return hessian + _FILLED * null @ null.T


def solve(factor: Array, gradient: Array) -> Array:
    return factor @ (gradient @ factor) if factor.ndim == 2 else factor**2 * gradient


def relative_spectrum(hessian: Array, factor: Array) -> Array:
    """The eigenvalues of P H, in rising order. All are 1 if P is the inverse of H."""
    if hessian.ndim == 1:
        return np.sort(hessian * factor**2)
    return np.linalg.eigvalsh(factor.T @ hessian @ factor).astype(np.float64)


def renewed_factor(hessian: Array, factor: Array, growth: float) -> Array:
    """The factor of the inverse of a new Hessian, except that P grows by at most `growth` in any direction."""
    if hessian.ndim == 1:
        return factor / np.sqrt(np.maximum(hessian * factor**2, 1 / growth))
    values, vectors = np.linalg.eigh(factor.T @ hessian @ factor)
    return factor @ (vectors / np.sqrt(np.maximum(values, 1 / growth)))
