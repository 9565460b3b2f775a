"""Turn what users pass into float64 matrices, or say what is wrong with it."""

import numbers
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from geomstats_covpath.geometry._boundary.backends import to_numpy
from geomstats_covpath.geometry.errors import locate
from geomstats_covpath.numerics.batches import batch_shape, map_stacks
from geomstats_covpath.numerics.definiteness import (
    SINGULAR_SHARE,
    TRACE_RANGE,
    is_usable,
)
from geomstats_covpath.numerics.linalg import (
    EPS,
    Array,
    norm,
    outer_pairs,
    sym,
    trace,
)

# Checks are light work: threads pay only beyond this many entries.
_LONG_STACK = 2**18


def real_array(value: Any, name: str) -> tuple[Array, float]:
    """Return `value` in float64, and the rounding unit of the type it came in."""
    if value is None:
        raise ValueError(f"{name} is required, but got None.")
    try:
        array = to_numpy(value)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} is not a rectangular array of real numbers. Check that its rows "
            "have one length and hold only numbers."
        ) from error
    if array.dtype.kind == "c":
        imaginary = array.imag != 0
        where = locate(imaginary.any(axis=(-2, -1))) if array.ndim > 2 else ""
        raise ValueError(
            f"{name} is complex{where if imaginary.any() else ''}, and only real "
            f"input is supported. Pass {name}.real if the imaginary part is rounding."
        )
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} has dtype {array.dtype}. Convert it to numbers.")
    rounding = float(np.finfo(array.dtype).eps) if array.dtype.kind == "f" else EPS
    return array.astype(np.float64, copy=False), max(rounding, EPS)


def check_matrices(value: Any, name: str, n: int | None) -> Array:
    """Return finite square matrices, shape=[..., n, n]; any size if `n` is None."""
    return _finite_matrices(value, name, n)[0]


def check_symmetric(
    value: Any, name: str, n: int | None, base_point: Array | None = None
) -> Array:
    """Return exactly symmetric matrices, given ones that are so up to rounding.

    A tangent vector may be a difference of points, and then carries their rounding:
    pass its `base_point`.
    """
    array, rounding = _finite_matrices(value, name, n)
    symmetric, lopsided = symmetrize(array, rounding)
    if lopsided.any() and base_point is not None and base_point.size:
        inherited = 16 * rounding * trace(base_point).max()
        gap = norm(array - symmetric)
        lopsided = lopsided & (gap > np.minimum(inherited, 1e-3 * norm(array)))
    if lopsided.any():
        _refuse_asymmetry(name, lopsided)
    return symmetric


def check_points(value: Any, name: str, n: int | None) -> Array:
    """Return symmetric positive-definite matrices that are safe to invert."""
    array, rounding = _finite_matrices(value, name, n)
    points, lopsided, usable = inspect_points(array, rounding)
    if lopsided.any():
        _refuse_asymmetry(name, lopsided)
    if not usable.all():
        _refuse_unusable(points, name, ~usable, singular_share(rounding))
    return points


def check_arguments(
    n: int | None, points: Mapping[str, Any], vectors: Mapping[str, Any] | None = None
) -> list[Array]:
    """Check named points, then named vectors at the first point; return them all."""
    checked = {}
    for name, value in points.items():
        checked[name] = check_points(value, name, n)
        n = checked[name].shape[-1]
    base_point = next(iter(checked.values()))
    for name, value in (vectors or {}).items():
        checked[name] = check_symmetric(value, name, n, base_point)
    check_broadcast(**checked)
    return list(checked.values())


def check_pair(n: int | None = None, **points: Any) -> list[Array]:
    """Check named points for a function that takes no batches."""
    checked = check_arguments(n, points)
    for name, point in zip(points, checked, strict=True):
        if point.ndim > 2:
            raise ValueError(
                f"{name} must be one matrix, but has shape {point.shape}. Make one "
                "call for each pair."
            )
    return checked


def check_broadcast(**stacks: Array) -> None:
    """Raise unless the leading axes of the named stacks broadcast."""
    try:
        batch_shape(*stacks.values())
    except ValueError:
        listed = ", ".join(f"{name} has {x.shape[:-2]}" for name, x in stacks.items())
        raise ValueError(
            f"The batch shapes do not broadcast: {listed}. Give them one length, or "
            "add an axis, as in a[:, None] against b, to get all combinations."
        ) from None


def check_times(value: Any, name: str = "t") -> Array:
    """Return finite times as a vector; a scalar gives a vector of length 1."""
    times = np.atleast_1d(real_array(value, name)[0])
    if times.ndim != 1:
        raise ValueError(
            f"{name} must be a number or a vector, but has shape {times.shape}. "
            "Flatten it."
        )
    if not np.isfinite(times).all():
        raise ValueError(
            f"{name} is NaN or infinite{locate(~np.isfinite(times))}. Drop those times."
        )
    return times


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Return a whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, but got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but got {value}.")
    return int(value)


def check_random_state(random_state: Any) -> np.random.Generator:
    """Return a generator for a seed, a generator or None."""
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be a whole number from 0, a numpy.random.Generator or "
            f"None, but got {random_state!r}."
        ) from None


def check_jobs(n_jobs: Any) -> int:
    """Return a count of workers in joblib's convention, where None means 1."""
    if n_jobs is None:
        return 1
    if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    return int(n_jobs)


def check_positive(value: Any, name: str) -> float:
    """Return a finite number above zero."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive finite number, but got {value!r}.")
    return float(value)


def singular_share(rounding: float) -> float:
    """Return the share of the trace under which an eigenvalue is mere rounding."""
    return max(SINGULAR_SHARE, 2 * rounding)


def symmetrize(array: Array, rounding: float) -> tuple[Array, Array]:
    """Return the symmetric parts, and which matrices lose more than rounding."""
    symmetric = sym(array)
    with np.errstate(over="ignore"):
        lopsided = norm(array - symmetric) > _asymmetry_limit(rounding) * norm(array)
    return symmetric, lopsided


def inspect_points(array: Array, rounding: float) -> tuple[Array, Array, Array]:
    """Return finite matrices symmetrised, which are asymmetric, which are usable."""

    def inspect(chunk: Array) -> tuple[Array, Array, Array]:
        points = sym(chunk)
        gap = chunk - points
        with np.errstate(over="ignore"):
            lopsided = norm(gap) > 4 * rounding * np.abs(trace(chunk))
        if lopsided.any():
            # Each entry against its own two channels, which may be faint ones.
            spread = np.sqrt(np.abs(np.diagonal(points, axis1=-2, axis2=-1)))
            allowed = _asymmetry_limit(rounding) * np.multiply(*outer_pairs(spread))
            lopsided &= (np.abs(gap) > allowed).any(axis=(-2, -1))
        return points, lopsided, is_usable(points, singular_share(rounding))

    return map_stacks(inspect, array, n_jobs=-1 if array.size > _LONG_STACK else 1)


def _asymmetry_limit(rounding: float) -> float:
    return max(1e-8, 100 * rounding)


def _finite_matrices(value: Any, name: str, n: int | None) -> tuple[Array, float]:
    array, rounding = real_array(value, name)
    size = n or (array.shape[-1] if array.ndim else 0)
    if size == 0 or array.shape[-2:] != (size, size):
        side = n or "n"
        raise ValueError(
            f"{name} must have shape [..., {side}, {side}], but has {array.shape}. Put "
            "the matrices in the last two axes, and use a space of their size."
        )
    if not np.isfinite(array).all():
        flagged = ~np.isfinite(array).all(axis=(-2, -1))
        raise ValueError(
            f"{name} has NaN or infinite entries{locate(flagged)}. Drop those "
            "matrices, or the missing samples that they were estimated from."
        )
    return array, rounding


def _refuse_asymmetry(name: str, flagged: Array) -> NoReturn:
    raise ValueError(
        f"{name} is not symmetric{locate(flagged)}. If that is only noise, "
        "symmetrize it: (M + M.T) / 2."
    )


def _refuse_unusable(
    points: Array, name: str, flagged: Array, share: float
) -> NoReturn:
    values = np.linalg.eigvalsh(points)
    least, size = values[..., 0], np.abs(values).sum(axis=-1)

    def describe(these: Array) -> str:
        first = values[these][0]
        return f"{locate(these)} (eigenvalues {first[0]:.3g} to {first[-1]:.3g})"

    indefinite = flagged & (least < -100 * share * size)
    if indefinite.any():
        raise ValueError(
            f"{name} is not positive definite{describe(indefinite)}. A covariance has "
            "no negative eigenvalue: check how it was estimated, or repair it with "
            "space.projection."
        )
    singular = flagged & (least <= 2 * share * size)
    if singular.any():
        raise ValueError(
            f"{name} is numerically singular{describe(singular)}, so not positive "
            "definite. Average-referenced or dead channels and too few samples cause "
            "this: use shrinkage or rank reduction (window_covariances offers both). "
            "If the channels differ in units, rescale them."
        )
    raise ValueError(
        f"{name} has a trace outside {TRACE_RANGE}{describe(flagged)}, where float64 "
        "overflows. Rescale the data."
    )
