"""The paper's parametric families of paths, each with its cost on system matrices.

A member is given by its first point and an n x n *generator*. Any generator is
allowed, so a family holds the metric's geodesics and more.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geomstats_covpath.geometry.paths import FlowPath
from geomstats_covpath.numerics.linalg import Array, Frame, inner, skew, sym


class PathFamily(ABC):
    """Paths with ``T(s) = exp(s spin) F(s drift)``, linear in a generator.

    ``F`` is the matrix exponential, or ``I + s drift`` if the family is `linear`.
    """

    linear: ClassVar[bool] = False

    @abstractmethod
    def cost(self, system_matrix: Array, point: Array) -> Array:
        """Return ``f(A)`` at a point."""

    @abstractmethod
    def geodesic_generator(self, momentum: Array, point: Array) -> Array:
        """Return the generator of the geodesic with this momentum (lowered velocity)."""

    def spin_and_drift(self, generator: Array) -> tuple[Array, Array]:
        """Split a generator into the exponents of ``T``; they sum to ``A_0``."""
        return np.zeros_like(generator), generator

    def action_rate(self, generator: Array, point: Array) -> Array:
        """Return ``f(A_t)``, which is constant along each member."""
        return self.cost(generator, point)

    def path(
        self, point: Array, generator: Array, interval: tuple[float, float]
    ) -> FlowPath:
        """Return the member that leaves `point` at the start of `interval`."""
        frame = Frame.cholesky(point)
        spin, drift = self.spin_and_drift(generator)
        rate = self.action_rate(generator, point)
        drift = frame.inverse @ drift @ frame.basis
        return FlowPath(frame.basis, drift, spin, rate, self.linear, interval)


@dataclass(frozen=True, eq=False)
class TransportFamily(PathFamily):
    """``T = I + s A_0``, at the cost ``tr(W A P A')``. The generator is ``A_0``."""

    weight: Array | None = None
    linear: ClassVar[bool] = True

    def cost(self, system_matrix: Array, point: Array) -> Array:
        weighted = system_matrix if self.weight is None else self.weight @ system_matrix
        return inner(weighted, system_matrix @ point)

    def geodesic_generator(self, momentum: Array, point: Array) -> Array:
        if self.weight is None:
            return 2 * momentum
        return 2 * np.linalg.solve(self.weight, momentum)


@dataclass(frozen=True)
class TimeInvariantFamily(PathFamily):
    """``T = exp(s A)``, at the cost ``4 tr(P^-1 A P A')``. The generator is ``A``."""

    def cost(self, system_matrix: Array, point: Array) -> Array:
        frame = Frame.cholesky(point)
        whitened = frame.inverse @ system_matrix @ frame.basis
        return 4 * inner(whitened, whitened)

    def geodesic_generator(self, momentum: Array, point: Array) -> Array:
        return point @ momentum / 2


@dataclass(frozen=True)
class RotatingFamily(PathFamily):
    """``T = exp((1 + eps) A_a s) exp((A_s - eps A_a) s)``, for any eps, 0 included.

    The cost is ``|A_s|^2 + eps |A_a|^2``. The generator's symmetric part is ``A_s``.
    Its skew part is the larger of ``A_a`` and the spin ``(1 + eps) A_a``, since the
    first vanishes at eps = inf and the second at eps = -1.
    """

    epsilon: float

    @property
    def _shares(self) -> tuple[float, float]:
        """The spin and ``A_a`` as multiples of the generator's skew part."""
        ratio = 1 + self.epsilon
        return (ratio, 1.0) if abs(ratio) < 1 else (1.0, 1 / ratio)

    def cost(self, system_matrix: Array, point: Array) -> Array:
        stretch, turn = sym(system_matrix), skew(system_matrix)
        stretching, turning = inner(stretch, stretch), inner(turn, turn)
        if np.isinf(self.epsilon):  # any turning beyond rounding costs infinitely much
            return np.where(turning > 1e-16 * stretching, np.inf, stretching)
        return stretching + self.epsilon * turning

    def geodesic_generator(self, momentum: Array, point: Array) -> Array:
        product = 2 * point @ momentum
        ratio = 1 + self.epsilon
        weight = 1 / self.epsilon if abs(ratio) < 1 else 1 + 1 / self.epsilon
        return sym(product) - weight * skew(product)

    def spin_and_drift(self, generator: Array) -> tuple[Array, Array]:
        spin_share, skew_share = self._shares
        turn = skew(generator)
        return spin_share * turn, sym(generator) + (skew_share - spin_share) * turn

    def action_rate(self, generator: Array, point: Array) -> Array:
        return self.cost(sym(generator) + self._shares[1] * skew(generator), point)
