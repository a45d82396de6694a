"""Linear algebra on a total Hessian. A vector stands for a diagonal matrix."""

import numpy as np

from abnet.base.records import Array

_FLOOR = 1e-15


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


def inverse_factor(hessian: Array) -> Array:
    """F such that F F' is the inverse. A direction with no curvature at all gets that of a typical one."""
    if hessian.ndim == 1:
        return 1 / diagonal_root(hessian)
    values, vectors = balanced_spectrum(hessian)
    values = np.where(values > _FLOOR * values[-1], values, 1.0)
    return vectors / np.sqrt(values) / diagonal_root(hessian)[:, None]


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
