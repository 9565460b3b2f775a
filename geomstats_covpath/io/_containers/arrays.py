"""Load the variables of NumPy and MATLAB files, without ever unpickling."""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from geomstats_covpath.io.options import check_bytes, check_values

Variables = dict[str, np.ndarray]
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def load_variables(path: Path) -> Variables | None:
    """Return a file's arrays of numbers and of text by name; None for a text file."""
    with path.open("rb") as file:
        head = file.read(520)
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        kind, loader = "NumPy", _load_npy
    elif head.startswith(b"PK\x03\x04") or suffix == ".npz":
        kind, loader = "NumPy .npz", _load_npz
    elif head[512:] == _HDF5_SIGNATURE:
        kind, loader = "MATLAB v7.3", _load_hdf5
    elif head[124:128] in (b"\0\1IM", b"\1\0MI") or suffix == ".mat" and b"\0" in head:
        kind, loader = "MATLAB", _load_mat
    else:
        return None  # FSL's design.mat and MATLAB's `save -ascii` end here too
    try:
        return dict(loader(path))
    except _Refusal as refusal:
        raise ValueError(str(refusal)) from None
    except Exception as error:  # the parsers raise a dozen kinds on damaged files
        raise ValueError(
            f"it cannot be read as a {kind} file ({type(error).__name__}: {error}). "
            "Save it again, with plain arrays of numbers."
        ) from error


class _Refusal(Exception):
    """The file is sound, but is not read; the message says why."""


def _check_size(n_values: int = 0, n_bytes: int = 0) -> None:
    try:
        check_values(n_values)
        check_bytes(n_bytes)
    except ValueError as error:
        raise _Refusal(error) from None


def _load_npy(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    mapped = np.lib.format.open_memmap(path, mode="r")
    _check_size(mapped.size)
    yield "array", np.array(mapped)


def _load_npz(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
        if not members:
            raise _Refusal(
                "it is a spreadsheet or an archive, not a table. Export the channels' "
                "time series as CSV or TSV."
            )
        _check_size(n_bytes=sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as file:
                if b"'|O'" in file.read(128):
                    array = np.empty(0, object)  # pickled: listed, but never loaded
                else:
                    file.seek(0)
                    array = np.lib.format.read_array(file, allow_pickle=False)
            yield member.filename.removesuffix(".npy"), array


def _load_mat(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    with path.open("rb") as file:
        _check_size(sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)))
        file.seek(0)
        content = scipy.io.loadmat(file, simplify_cells=True)
    for name, value in content.items():
        if not name.startswith("__"):
            yield from _flatten(name, value)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Name a struct's fields and a cell array's matrices as MATLAB would."""
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _flatten(f"{name}.{key}", member)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        cells = value if isinstance(value, list) else list(np.ravel(value))
        if all(isinstance(cell, str) for cell in cells):
            yield name, np.array(cells, str)
        elif all(isinstance(cell, dict) and "labels" in cell for cell in cells):
            # EEGLAB keeps each channel's name in a struct of its own.
            yield from _flatten(f"{name}.labels", [cell["labels"] for cell in cells])
        else:
            for k, cell in enumerate(cells, start=1):
                yield from _flatten(f"{name}{{{k}}}", cell)
    else:
        yield name, np.asarray(value)


def _load_hdf5(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    try:
        import h5py
    except ImportError:
        raise _Refusal(
            "MATLAB v7.3 files need h5py: run `pip install h5py`, or save the file "
            "with -v7."
        ) from None

    def text(dataset: Any) -> list[str]:
        return ["".join(map(chr, row)) for row in np.atleast_2d(dataset[()].T)]

    def holds(dataset: Any, matlab_class: bytes) -> bool:
        return bool(dataset.attrs.get("MATLAB_class") == matlab_class)

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        datasets = {
            name.replace("/", "."): file[name]
            for name in names
            if isinstance(file[name], h5py.Dataset) and not name.startswith("#")
        }
        _check_size(sum(dataset.size for dataset in datasets.values()))
        for name, dataset in datasets.items():
            if holds(dataset, b"char"):
                yield name, np.array(text(dataset))
            elif holds(dataset, b"cell") and dataset.dtype == object:
                cells = [file[reference] for reference in dataset[()].ravel()]
                if all(holds(cell, b"char") for cell in cells):
                    yield name, np.array([text(cell)[0] for cell in cells])
            else:
                # HDF5 lists MATLAB's axes in reverse.
                yield name, np.squeeze(dataset[()].T)
