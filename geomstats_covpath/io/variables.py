"""Pick the data, their names and their times among a file's variables."""

from dataclasses import dataclass

import numpy as np

from geomstats_covpath.io.arrays import Variables
from geomstats_covpath.io.options import LAYOUTS, ReadOptions, listing, option
from geomstats_covpath.io.table import Table, select_channels, unique_names

_TIME_NAMES = ("times", "time", "t", "timestamps")
_INTERVAL_NAMES = ("tr", "dt", "sampling_interval", "repetitiontime")
_RATE_NAMES = ("fs", "sfreq", "srate", "fsample", "sampling_rate", "samplingfrequency")
_LABEL_HINTS = ("label", "name", "chan", "region", "roi", "column")


@dataclass(frozen=True)
class CovarianceStack:
    """Ready covariance matrices, shape=[n_times, n, n], and what the file adds."""

    covariances: np.ndarray
    channels: list[str]
    times: np.ndarray | None
    n_samples: np.ndarray | None


def choose_variable(variables: Variables, wanted: str | None) -> str:
    """Name the series, or failing that the stack of matrices, that a file holds."""
    described = listing(
        [
            f"{name} ({'pickled' if array.dtype == object else _size(array)})"
            for name, array in variables.items()
        ]
    )
    if wanted is not None:
        if wanted not in variables:
            raise ValueError(f"it has no variable {wanted!r}, only {described}.")
        return wanted
    if len(variables) == 1:
        return next(iter(variables))
    numeric = {name: a for name, a in variables.items() if a.dtype.kind in "fiuc"}
    series = [name for name, array in numeric.items() if _may_be_series(array)]
    stacks = [name for name, array in numeric.items() if _may_be_stack(array)]
    # A stack called "cov..." beside a series leaves the choice open.
    candidates = series + [s for s in stacks if not series or "cov" in s.lower()]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise ValueError(f"it has no table of numbers, only: {described or 'nothing'}.")
    raise ValueError(
        f"it has several variables: {described}. Choose one, as in "
        f"{option('variable', candidates[0])}."
    )


def table_from(variables: Variables, name: str, layout: str | None) -> Table:
    """Attach to a series the names and times that the other variables give."""
    array = variables[name]
    if array.dtype.names and array.ndim == 1 and "imag" not in array.dtype.names:
        columns = [_real(array[field], field) for field in array.dtype.names]
        return Table(np.column_stack(columns), list(array.dtype.names))
    values = _real(array, name)
    values = np.squeeze(values) if values.ndim > 2 else values
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(
            f"{name!r} has shape {array.shape}, and a series has two axes: time and "
            "channel. Save one recording a file."
        )
    table = Table(values.reshape(len(values), -1))
    n_rows, n_columns = table.values.shape
    if layout != LAYOUTS[1]:
        table.column_names = _labels(variables, n_columns)
    if layout != LAYOUTS[0] and table.column_names is None:
        table.row_names = _labels(variables, n_rows)
    return table


def layout_from_times(variables: Variables, table: Table) -> str | None:
    """Return the layout that a vector of times as long as one axis settles."""
    fits = [_vector(variables, _TIME_NAMES, n) is not None for n in table.values.shape]
    return LAYOUTS[fits[1]] if fits[0] != fits[1] else None


def attach_times(table: Table, variables: Variables) -> None:
    """Give a table with time down its rows the times that its file states."""
    n_samples = len(table.values)
    table.times = _vector(variables, _TIME_NAMES, n_samples)
    interval = _vector(variables, _INTERVAL_NAMES, 1)
    rate = _vector(variables, _RATE_NAMES, 1)
    if table.times is None and interval is not None and interval[0] > 0:
        table.times = np.arange(n_samples) * interval[0]
    elif table.times is None and rate is not None and rate[0] > 0:
        table.times, table.time_unit = np.arange(n_samples) / rate[0], "s"


def is_stack(array: np.ndarray) -> bool:
    """Say whether an array has the shape of several square matrices."""
    return array.ndim == 3 and bool(_stackings(array))


def stack_from(
    variables: Variables, name: str, options: ReadOptions
) -> CovarianceStack:
    """Read matrices stacked along the first axis or, as MATLAB does, the last."""
    stackings = _stackings(_real(variables[name], name))
    covariances = min(stackings, key=_asymmetry)
    n_times, n_channels, _ = covariances.shape
    channels = unique_names(_labels(variables, n_channels) or [""] * n_channels)
    if options.channels is not None:
        chosen = select_channels(channels, options.channels)
        covariances = covariances[:, chosen][:, :, chosen]
        channels = [channels[k] for k in chosen]
    times = _vector(variables, _TIME_NAMES, n_times)
    for other, array in variables.items():
        if times is None and other.lower() in _TIME_NAMES:
            raise ValueError(
                f"{name!r} holds {n_times} matrices, but {other!r} is not "
                f"{n_times} numbers (it is {_size(array)}). Give one time a matrix."
            )
    n_samples = _vector(variables, ("n_samples",), n_times)
    if n_samples is None and (count := _vector(variables, ("n_samples",), 1)):
        n_samples = np.repeat(count, n_times)
    return CovarianceStack(covariances, channels, times, n_samples)


def _size(array: np.ndarray) -> str:
    return "×".join(map(str, array.shape or (1,)))


def _real(array: np.ndarray, name: str) -> np.ndarray:
    if array.dtype.kind not in "fiub":
        kinds = {"O": "pickled objects", "c": "complex numbers", "V": "records"}
        raise ValueError(
            f"{name!r} holds {kinds.get(array.dtype.kind, 'text')}. Save it as an "
            "array of real numbers."
        )
    return array.astype(float)


def _asymmetry(matrices: np.ndarray) -> float:
    matrices = np.nan_to_num(matrices, posinf=0, neginf=0)
    difference = matrices - np.swapaxes(matrices, -1, -2)
    return float(abs(difference).max() / (abs(matrices).max() or 1))


def _stackings(array: np.ndarray) -> list[np.ndarray]:
    both = (array, np.moveaxis(array, -1, 0))
    return [stack for stack in both if stack.size and stack.shape[1] == stack.shape[2]]


def _may_be_stack(array: np.ndarray) -> bool:
    return is_stack(array) and min(map(_asymmetry, _stackings(array))) < 1e-4


def _may_be_series(array: np.ndarray) -> bool:
    if array.ndim != 2 or min(array.shape) < 2:
        return False
    return array.shape[0] != array.shape[1] or _asymmetry(array) > 1e-4


def _vector(
    variables: Variables, names: tuple[str, ...], length: int
) -> np.ndarray | None:
    """Find numbers of a given length under one of the usual names."""
    for name, array in variables.items():
        named = name.rpartition(".")[2].lower() in names
        if named and array.dtype.kind in "fiu" and array.size == length:
            return array.astype(float).ravel()
    return None


def _labels(variables: Variables, length: int) -> list[str] | None:
    """Find one name for each of `length` channels."""
    found = [
        (not any(hint in name.lower() for hint in _LABEL_HINTS), name)
        for name, array in variables.items()
        if array.dtype.kind in "US" and array.size == length > 1
    ]
    if not found:
        return None
    return [
        (label.decode(errors="replace") if isinstance(label, bytes) else label).strip()
        for label in variables[min(found)[1]].ravel().tolist()
    ]
