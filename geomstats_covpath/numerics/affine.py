"""The affine-invariant geodesic between two points, and its derivatives.

Each formula is diagonal in the frame where the start is the identity and the end is
``diag(exp(strains))``. The WLS metric builds on these.
"""

import numpy as np

from geomstats_covpath.numerics.linalg import (
    SQUARING_LIMIT,
    Array,
    Frame,
    any_true,
    congruence,
    eigh,
    eigvalsh,
    exp_divided_differences,
    outer_pairs,
)


def is_wide(least: Array, greatest: Array) -> Array:
    """Tell where eigenvalues of a whitened difference keep too few digits of 1 + x."""
    return (1 + least) * SQUARING_LIMIT < 1 + abs(greatest)


def relative_spectrum(
    inverse_factor: Array, start: Array, end: Array, with_basis: bool
) -> tuple[Array, Array]:
    """Diagonalise ``log(L^-1 end L^-T)``, where ``L L' = start``.

    Returns the eigenvalues and, if asked, the eigenvectors. Whitening the difference
    keeps close points exact. Where the spectrum is wide, the singular values of
    Cholesky factors keep the digits that any product of the two would lose.
    """
    change = congruence(inverse_factor, end - start)
    if with_basis:
        excess, basis = eigh(change)
    else:
        excess, basis = eigvalsh(change), change
    wide = is_wide(excess[..., 0], excess[..., -1])
    if not any_true(wide):
        return np.log1p(excess), basis
    excess[wide] = 0
    strains = np.log1p(excess)
    inverse_factor, end = np.broadcast_arrays(inverse_factor, end)
    relative = inverse_factor[wide] @ np.linalg.cholesky(end[wide])
    if with_basis:
        basis[wide], singular, _ = np.linalg.svd(relative)
    else:
        singular = np.linalg.svdvals(relative)
    strains[wide] = 2 * np.log(singular)
    return strains, basis


def joint_frame(start: Array, end: Array) -> tuple[Frame, Array]:
    """Return the frame that diagonalises both points, and the strains."""
    frame = Frame.cholesky(start)
    strains, basis = relative_spectrum(frame.inverse, start, end, with_basis=True)
    return frame.turned(basis), strains


def shoot_pullback(
    cotangent: Array, momentum: Array, point: Array
) -> tuple[Array, Array]:
    """Pull a gradient in ``exp(P y) P`` back to the momentum y and the point P."""
    frame = Frame.cholesky(point)
    strains, basis = eigh(frame.covector_in(momentum))
    frame = frame.turned(basis)
    local = frame.covector_in(cotangent)
    slopes = exp_divided_differences(strains)
    x, y = outer_pairs(strains)
    in_point = (slopes * (x + y) + np.exp(x) + np.exp(y)) / 2 * local
    return frame.vector_out(slopes * local), frame.covector_out(in_point)


def aim_pullback(cotangent: Array, frame: Frame, strains: Array) -> tuple[Array, Array]:
    """Pull a gradient in the momentum ``log(P^-1 Q) P^-1`` back to P and Q."""
    local = frame.vector_in(cotangent)
    slopes = 1 / exp_divided_differences(strains)
    x, y = outer_pairs(strains)
    in_start = -(slopes * (np.exp(x) + np.exp(y)) + x + y) / 2 * local
    return frame.covector_out(in_start), frame.covector_out(slopes * local)
