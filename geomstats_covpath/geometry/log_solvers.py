"""Solvers for the WLS logarithm, with geomstats' ``LogSolver`` interface."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.numerics.geodesic import LogSolver

from geomstats_covpath.geometry._boundary.backends import ArrayKind, deliver, to_numpy
from geomstats_covpath.geometry._boundary.validation import (
    check_arguments,
    check_count,
    check_jobs,
    check_pair,
    check_positive,
)
from geomstats_covpath.geometry.errors import ConvergenceError, locate
from geomstats_covpath.numerics.batches import map_stacks, take
from geomstats_covpath.numerics.linalg import Array, sym
from geomstats_covpath.numerics.wls import shooting
from geomstats_covpath.numerics.wls.multistart import SEARCHES, budget_for
from geomstats_covpath.numerics.wls.shooting import Solution


@dataclass(frozen=True)
class LogResult:
    """A geodesic for each pair of points, and how far it can be trusted.

    Attributes
    ----------
    tangent_vec : array-like, shape=[..., n, n]
        The initial velocity: the logarithm.
    costate : array-like, shape=[..., n, n]
        The paper's initial costate, also the gradient of `squared_dist` in the base
        point.
    squared_dist : array-like, shape=[...]
        The geodesic's squared length: an upper bound on the squared distance.
    residual : array-like, shape=[...]
        How far ``exp(tangent_vec)`` lands from the target, in the Frobenius norm,
        relative to the target's.
    converged : array-like of bool, shape=[...]
        Whether `residual` is within the tolerance.
    n_iter : array-like of int, shape=[...]
        Newton steps, over all starts.
    lower_bound : array-like, shape=[...]
        No path has a smaller *squared* length. Equals `squared_dist` if certified.
    certified : array-like of bool, shape=[...]
        Whether the geodesic is proved to be a shortest one.
    """

    tangent_vec: Any
    costate: Any
    squared_dist: Any
    residual: Any
    converged: Any
    n_iter: Any
    lower_bound: Any
    certified: Any


def as_result(found: Solution, name: str, *arguments: Any) -> LogResult:
    """Return the public view of a solution, in the backend of the `arguments`."""
    kind = ArrayKind.of(*arguments)
    return LogResult(
        deliver(name, found.tangent_vec, arguments),
        deliver(name, -2 * found.start_momentum, arguments),
        deliver(name, found.squared_dist, arguments),
        *map(kind.convert, found[5:]),
    )


class WLSLogSolver(LogSolver):
    """What the solvers share: their metric, the checks, and failing loudly."""

    n_jobs = 1

    def __init__(self, space: Any, tol: float) -> None:
        super().__init__(solves_bvp=False)
        self.tol = check_positive(tol, "tol")
        self._metric = getattr(space, "metric", space)
        if space is not None and not hasattr(self._metric, "alpha"):
            raise ValueError(
                "space must be equipped with a WLSMetric; the other metrics' logs have "
                "closed forms. Use spd_space(n, 'wls', epsilon=...)."
            )

    @abstractmethod
    def _solve_chunk(
        self, start: Array, end: Array, hint: Array | None = None
    ) -> Solution:
        """Solve stacks with one leading axis. A hint is a nearby pair's rotation."""

    @property
    def _alpha(self) -> float:
        return self._bound_metric.alpha

    @property
    def _bound_metric(self) -> Any:
        if self._metric is None:
            raise ValueError(
                "This solver has no metric yet. Pass the space when you make it, or "
                "assign it to a WLS metric's log_solver."
            )
        return self._metric

    def _solve(self, start: Array, end: Array, hint: Array | None = None) -> Solution:
        stacks = (start, end) if hint is None else (start, end, hint)
        return map_stacks(self._solve_chunk, *stacks, n_jobs=self.n_jobs)

    def _check(self, point: Any, base_point: Any, **vectors: Any) -> list[Array]:
        """Return the base point, the target, and then the vectors."""
        points = {"base_point": base_point, "point": point}
        return check_arguments(self._bound_metric._n, points, vectors)

    def _require(self, found: Solution, where: str | None = None) -> Solution:
        failed = ~found.converged
        if failed.any():
            raise ConvergenceError(
                f"The WLS log did not converge{where or locate(failed)}: the end point "
                f"is missed by up to {np.max(found.residual[failed]):.1e}, relative, "
                f"against tol = {self.tol:g}. Assign a ShootingLogSolver with a larger "
                "max_iter or tol to metric.log_solver, or shrink ill-conditioned "
                "matrices. This error's result attribute holds what was computed.",
                as_result(found, "log", found.tangent_vec),
            )
        return found

    def log(self, point: Any, base_point: Any) -> Any:
        """Return the initial velocity of the geodesic, shape=[..., n, n].

        Raises a `ConvergenceError` if any pair's geodesic misses its target.
        """
        found = self._require(self._solve(*self._check(point, base_point)))
        return deliver("log_solver.log", found.tangent_vec, (point, base_point))


class ShootingLogSolver(WLSLogSolver):
    """Find the shortest WLS geodesic by minimising over rotations.

    A Newton trust-region method descends from the starts that may still win, leaves
    saddles, and stops early where a proof of minimality applies. An answer counts
    only if shooting it hits the target. Results are deterministic, and do not depend
    on the order of the two points or on the other pairs in a batch.

    Parameters
    ----------
    space : SPDMatrices with a WLSMetric, optional
        Not needed if the solver is assigned to ``metric.log_solver``.
    search : {"quick", "default", "deep"}
        "quick" descends from one start. "deep" tries up to about a hundred.
    tol : float, default=1e-10
        The relative error allowed at the end point. It is relaxed to what rounding
        the velocity causes: about 1e-15 times the larger condition number.
    max_iter : int, default=200
        The limit on Newton steps from each start.
    n_jobs : int, default=-1
        Threads for long batches; -1 uses every core.
    """

    def __init__(
        self,
        space: Any = None,
        *,
        search: str = "default",
        tol: float = 1e-10,
        max_iter: int = 200,
        n_jobs: int = -1,
    ) -> None:
        super().__init__(space, tol)
        self.search, self.max_iter, self.n_jobs = search, max_iter, check_jobs(n_jobs)
        self._settings(search, alpha=0.0, n=1)  # so that a bad setting fails here

    def _settings(self, search: str, alpha: float, n: int) -> shooting.SolverOptions:
        if search not in SEARCHES:
            raise ValueError(f"search must be one of {list(SEARCHES)}, not {search!r}.")
        return shooting.SolverOptions(
            alpha,
            budget_for(search, n),
            check_positive(self.tol, "tol"),
            check_count(self.max_iter, "max_iter", least=0),
        )

    def _solve_chunk(
        self, start: Array, end: Array, hint: Array | None = None
    ) -> Solution:
        search = self.search if hint is None else "quick"
        settings = self._settings(search, self._alpha, start.shape[-1])
        return shooting.solve(settings, start, end, hint)

    def solve(
        self, point: Any, base_point: Any, initial_tangent_vec: Any = None
    ) -> LogResult:
        """Solve for the geodesics, and report failures instead of raising.

        Parameters
        ----------
        point, base_point : array-like, shape=[..., n, n]
        initial_tangent_vec : array-like, shape=[..., n, n], optional
            A guess at the answer. It is tried first; with ``search="quick"``, alone.

        Returns
        -------
        result : LogResult
        """
        if initial_tangent_vec is None:
            found = self._solve(*self._check(point, base_point))
        else:
            start, end, guess = self._check(
                point, base_point, initial_tangent_vec=initial_tangent_vec
            )
            settings = self._settings(self.search, self._alpha, start.shape[-1])

            def on_chunk(start: Array, end: Array, guess: Array) -> Solution:
                warm = shooting.rotation_of(guess, start, settings.alpha)
                return shooting.solve(settings, start, end, warm)

            found = map_stacks(on_chunk, start, end, guess, n_jobs=self.n_jobs)
        return as_result(found, "log_solver.solve", point, base_point)

    def solutions(self, point: Any, base_point: Any) -> list[LogResult]:
        """List the distinct geodesics that a deep search finds, shortest first.

        Parameters
        ----------
        point, base_point : array-like, shape=[n, n]
            One pair. It may have further geodesics, in particular saddles and ones
            that turn a plane by more than a half turn.

        Returns
        -------
        results : list of LogResult
        """
        n = self._bound_metric._n
        start, end = check_pair(n, base_point=base_point, point=point)
        settings = self._settings("deep", self._alpha, n)
        found = shooting.all_solutions(settings, start[None], end[None])
        return [
            as_result(take(found, row), "log_solver.solutions", point, base_point)
            for row in range(len(found.residual))
        ]


class _ForeignSolver(WLSLogSolver):
    """Another package's solver, whose answers are held to a loose tolerance only."""

    def __init__(self, metric: Any, solver: Any) -> None:
        super().__init__(metric, tol=1e-3)
        self._solver = solver

    def _solve_chunk(
        self, start: Array, end: Array, hint: Array | None = None
    ) -> Solution:
        start, end = (stack.copy() for stack in np.broadcast_arrays(start, end))
        pairs = zip(map(gs.array, end), map(gs.array, start), strict=True)
        velocities = [to_numpy(self._solver.log(*pair)) for pair in pairs]
        vectors = np.reshape(velocities, start.shape)
        return shooting.judge_velocity(start, end, sym(vectors), self._alpha, self.tol)


def adopt_solver(solver: Any, metric: Any) -> tuple[Any, WLSLogSolver]:
    """Tie a solver to a metric. Return it, and what the geometry should call."""
    if not isinstance(solver, WLSLogSolver):
        if not isinstance(solver, LogSolver):
            raise ValueError(
                f"log_solver must be a geomstats LogSolver, but got {solver!r}. Use "
                "ShootingLogSolver(...) or ContinuationLogSolver(...)."
            )
        return solver, _ForeignSolver(metric, solver)
    if solver._metric not in (None, metric):
        solver = copy.copy(solver)  # it goes on serving its first metric
    solver._metric = metric
    return solver, solver
