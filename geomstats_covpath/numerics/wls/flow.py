"""The WLS geodesic ``exp(t spin) P^1/2 exp(t strain) P^1/2 exp(-t spin)``."""

from collections.abc import Callable

import numpy as np

from geomstats_covpath.numerics import affine
from geomstats_covpath.numerics.kernels import Kernel
from geomstats_covpath.numerics.linalg import (
    Array,
    Frame,
    commutator,
    compose,
    congruence,
    outer_pairs,
    skew,
    sym,
)
from geomstats_covpath.numerics.rotations import rotation_exp, rotation_exp_pullback


def alpha_of(epsilon: float) -> float:
    """Return the paper's ``alpha = (1 + epsilon) / (2 epsilon)``; 1/2 at infinity."""
    return 0.5 if np.isinf(epsilon) else (1 + epsilon) / (2 * epsilon)


def epsilon_of(alpha: float) -> float:
    """Invert `alpha_of`."""
    return np.inf if alpha == 0.5 else 1 / (2 * alpha - 1)


def wls_kernel(alpha: float) -> Kernel:
    """Return ``4 x y + 2 alpha (x - y)^2``."""
    return Kernel(b=4.0, c=2 * alpha)


def strain_and_spin(
    values: Array, momentum: Array, alpha: float
) -> tuple[Array, Array]:
    """Return a geodesic's two exponents. All is in the point's eigenbasis."""
    x, y = outer_pairs(values)
    momentum = sym(momentum)
    return 4 * np.sqrt(x * y) * momentum, 2 * alpha * (y - x) * momentum


def exponents(frame: Frame, tangent_vec: Array, alpha: float) -> tuple[Array, Array]:
    """Return `strain_and_spin` for a velocity given in the original coordinates."""
    momentum = frame.vector_in(tangent_vec) / wls_kernel(alpha)(frame.values)
    return strain_and_spin(frame.values, momentum, alpha)


def end_point(frame: Frame, strain: Array, spin: Array) -> Array:
    """Return where the geodesic is at time 1, in the original coordinates."""
    strains, basis = np.linalg.eigh(strain)
    stretched = np.sqrt(frame.values)[..., None] * basis
    return sym(compose(frame.basis @ rotation_exp(spin) @ stretched, np.exp(strains)))


def curve_velocity(
    frame: Frame, strain: Array, spin: Array, alpha: float
) -> tuple[Array, Array]:
    """Return the velocity and momentum of the curve with this strain and spin.

    At a solution either exponent gives the other, but only by magnifying its
    rounding errors. The curve's own velocity takes each where it is accurate.
    """
    x, y = outer_pairs(frame.values)
    local = np.sqrt(x * y) * strain + (y - x) * spin
    momentum = local / wls_kernel(alpha)(frame.values)
    return frame.vector_out(local), frame.covector_out(momentum)


def shoot(frame: Frame, momentum: Array, alpha: float) -> Array:
    """Return `end_point` for a momentum and any real alpha; it may overflow."""
    local = frame.covector_in(momentum)
    with np.errstate(over="ignore", invalid="ignore"):
        return end_point(frame, *strain_and_spin(frame.values, local, alpha))


def shoot_pullback(
    cotangent: Array, momentum: Array, point: Array, alpha: float
) -> tuple[Array, Array]:
    """Pull a gradient in the end point back to the momentum and the start."""
    frame = Frame.eigen(point)
    strain, spin = strain_and_spin(frame.values, frame.covector_in(momentum), alpha)
    end = end_point(frame, strain, spin)
    spin = congruence(frame.basis, spin)
    rotation = rotation_exp(spin)
    in_spin = -2 * alpha * rotation_exp_pullback(spin, 2 * cotangent @ end @ rotation)
    in_momentum, in_point = affine.shoot_pullback(
        congruence(rotation.mT, cotangent), 4 * momentum, point
    )
    return (
        sym(4 * in_momentum + commutator(point, in_spin)),
        sym(in_point + commutator(in_spin, momentum)),
    )


def aim_pullback(
    cotangent: Array,
    momentum: Array,
    rotation: Array,
    start: Array,
    end: Array,
    solve_newton: Callable[..., tuple[Array, Array]] | None,
) -> tuple[Array, Array, Array]:
    """Pull a gradient in the momentum back to both points; one leading axis.

    The rotation moves so as to keep the energy stationary, which takes one solve
    with its Hessian, unless nothing turns. The last result is that solve's relative
    residual.
    """
    turned = sym(congruence(rotation.mT, end))
    joint, strains = affine.joint_frame(start, turned)
    in_start, in_turned = affine.aim_pullback(cotangent / 4, joint, strains)
    residual = np.zeros(len(start))
    if solve_newton:
        force = skew(commutator(turned, in_turned))
        step, residual = solve_newton(start, end, rotation, force)
        response = -2 * step
        cotangent = cotangent + commutator(start, response)
        in_start, in_turned = affine.aim_pullback(cotangent / 4, joint, strains)
        in_start = in_start + commutator(response, momentum)
    return sym(in_start), sym(congruence(rotation, in_turned)), residual
