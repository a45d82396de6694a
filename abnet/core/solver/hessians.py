"""Linear algebra on a total Hessian. A vector stands for a diagonal matrix."""

import numpy as np

from abnet.base.arrays import Array

_FLOOR = 1e-15
"""An eigenvalue below this part of the greatest is the rounding of a zero."""
_WELL_CONDITIONED = 1e-10
"""Above this ratio of eigenvalues, Cholesky's factor keeps six digits, and is cheaper than eigenvectors."""
_BLOCK = 32
"""Below this size, halving a triangle again saves less than the calls cost."""
SINGULAR = 1e-13
"""A Hessian resolves no smaller ratio of its balanced eigenvalues."""
_FILLED = 1e-4
"""This curvature changes the others little, yet keeps a gradient's rounding from moving anything far."""


def norm(vector: Array) -> float:
    return float(np.linalg.norm(vector))


def diagonal_root(hessian: Array) -> Array:
    diagonal = hessian if hessian.ndim == 1 else np.diag(hessian)
    return np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1.0))


def balanced_spectrum(hessian: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors with the diagonal scaled to 1, so that units do not matter."""
    root = diagonal_root(hessian)
    values, vectors = np.linalg.eigh(hessian / np.outer(root, root))
    return values, vectors


def conjugate_directions(hessian: Array) -> tuple[Array, Array]:
    """Return the diagonal of V' H V in rising order, and columns V that make that matrix diagonal."""
    values, vectors = balanced_spectrum(hessian)
    return values, vectors / diagonal_root(hessian)[:, None]


def is_well_conditioned(hessian: Array, ratio: float) -> bool:
    """Return True if the Hessian, scaled to a unit diagonal, surely has a condition number below 1 / ratio.

    This saves an eigendecomposition. False proves nothing, as the test errs on the safe side.
    """
    root = diagonal_root(hessian)
    balanced = hessian / np.outer(root, root)
    return is_positive_definite(balanced - ratio * abs(balanced).sum(axis=0).max() * np.eye(len(root)))


def is_positive_definite(matrix: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix).trace()))
    except np.linalg.LinAlgError:
        return False


def _inverse_upper(upper: Array) -> Array:
    """Invert an upper triangle by halves, since NumPy has no solver that knows a triangle."""
    half = len(upper) // 2
    if half < _BLOCK:
        return np.linalg.inv(upper).astype(np.float64, copy=False)
    inverse = np.zeros(upper.shape)
    inverse[:half, :half] = _inverse_upper(upper[:half, :half])
    inverse[half:, half:] = _inverse_upper(upper[half:, half:])
    inverse[:half, half:] = -inverse[:half, :half] @ upper[:half, half:] @ inverse[half:, half:]
    return inverse


def inverse_factor(hessian: Array) -> Array:
    """Return F such that F F' is the inverse. A direction with no curvature at all gets that of a typical one."""
    if hessian.ndim == 1:
        return 1 / diagonal_root(hessian)
    if is_well_conditioned(hessian, _WELL_CONDITIONED):
        return _inverse_upper(np.linalg.cholesky(hessian).T.astype(np.float64))
    values, vectors = balanced_spectrum(hessian)
    values = np.where(values > _FLOOR * values[-1], values, 1.0)
    return vectors / np.sqrt(values) / diagonal_root(hessian)[:, None]


def filled(hessian: Array) -> Array:
    """Return the Hessian with a little curvature in the directions that have none."""
    if hessian.ndim == 1 or is_well_conditioned(hessian, SINGULAR):
        return hessian
    values, vectors = balanced_spectrum(hessian)
    null = vectors[:, values < SINGULAR * values[-1]] * diagonal_root(hessian)[:, None]
    return hessian + _FILLED * null @ null.T


def solve(factor: Array, gradient: Array) -> Array:
    return factor @ (gradient @ factor) if factor.ndim == 2 else factor**2 * gradient


def relative_spectrum(hessian: Array, factor: Array) -> Array:
    """Return the eigenvalues of P H, in rising order. All are 1 if P is the inverse of H."""
    if hessian.ndim == 1:
        return np.sort(hessian * factor**2)
    return np.linalg.eigvalsh(factor.T @ hessian @ factor).astype(np.float64)


def renewed_factor(hessian: Array, factor: Array, growth: float) -> Array:
    """Return the factor of the inverse of a new Hessian, except that P grows by at most `growth` in any direction."""
    if hessian.ndim == 1:
        return factor / np.sqrt(np.maximum(hessian * factor**2, 1 / growth))
    values, vectors = np.linalg.eigh(factor.T @ hessian @ factor)
    return factor @ (vectors / np.sqrt(np.maximum(values, 1 / growth)))


_SUSPECT = 4e-3
"""Separation is looked for once the Hessian has faded to this part of the first, as at odds of 1,000 to 1."""


def has_faded(hessian: Array, first_factor: Array) -> bool:
    if hessian.ndim == 1:
        return False
    return not is_positive_definite(first_factor.T @ hessian @ first_factor - _SUSPECT * np.eye(len(hessian)))
