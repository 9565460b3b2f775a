"""What the geometry raises and warns."""

import inspect
import traceback
import warnings
from typing import Any

import numpy as np

from geomstats_covpath.numerics.linalg import Array


class ConvergenceError(RuntimeError):
    """An iteration stopped short of its tolerance.

    Parameters
    ----------
    message : str
    result : object, default=None
        All that was computed, kept as an attribute. For a log, this is the solver's
        result for the whole batch, with the pairs that did converge.

    See Also
    --------
    LogResult : What a failed log carries as its `result`.

    Examples
    --------
    >>> import numpy as np
    >>> import geomstats_covpath as cp
    >>> points = [np.diag([1, 9]), [[2, 1], [1, 1]], np.diag([50, 1])]
    >>> try:
    ...     cp.frechet_mean(cp.spd_space(2, "affine-invariant"), points, max_iter=1)
    ... except cp.ConvergenceError as error:
    ...     print(error.result is not None)
    True
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class ConeBoundaryWarning(UserWarning):
    """A geodesic was stopped before it left the positive-definite matrices.

    See Also
    --------
    BuresWassersteinMetric : The metric whose geodesics end in finite time.

    Examples
    --------
    >>> import numpy as np
    >>> import geomstats_covpath as cp
    >>> import warnings
    >>> metric = cp.spd_space(2, "bures-wasserstein").metric
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     end = metric.exp(-4 * np.eye(2), np.eye(2))
    >>> caught[0].category is cp.ConeBoundaryWarning
    True
    """


def listing(items: Any, limit: int = 8) -> str:
    """List the first few items, and count the rest."""
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(str, items[:limit])) + more


def locate(flagged: Array | np.bool) -> str:
    """Say which entries of a batch are flagged; nothing, if there is no batch."""
    if np.ndim(flagged) == 0:
        return ""
    return f" at batch index {listing(np.argwhere(flagged).tolist())}"


def is_called_from(module: str) -> bool:
    """Tell whether any function on the call stack belongs to this module."""
    frames = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_globals.get("__name__") == module for frame, _ in frames)


def warn_caller(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the nearest line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("geomstats_covpath"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
