"""Load the variables of NumPy and MATLAB files, without ever unpickling."""

import math
import zipfile
from pathlib import Path

import numpy as np

from geomstats_covpath.io._containers.matlab import Named, load_matlab, matlab_version
from geomstats_covpath.io.options import Refusal, check_bytes, check_values

Variables = dict[str, np.ndarray]


def load_variables(path: Path) -> Variables | None:
    """Return a file's arrays of numbers and of text by name; None for a text file."""
    with path.open("rb") as file:
        head = file.read(520)
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        kind, loader = "NumPy", _load_npy
    elif head.startswith(b"PK\x03\x04") or suffix == ".npz":
        kind, loader = "NumPy .npz", _load_npz
    elif matlab_version(head) or suffix == ".mat" and b"\0" in head:
        kind, loader = "MATLAB", load_matlab
    else:
        return None  # FSL's design.mat and MATLAB's `save -ascii` end here too
    try:
        return dict(loader(path))
    except Refusal:
        raise
    except Exception as error:  # the parsers raise a dozen kinds on damaged files
        raise ValueError(
            f"it cannot be read as a {kind} file ({type(error).__name__}: {error}). "
            "Save it again, with plain arrays of numbers."
        ) from error


def _load_npy(path: Path) -> Named:
    mapped = np.lib.format.open_memmap(path, mode="r")
    check_values(mapped.size * len(mapped.dtype.names or [0]))
    yield "array", np.load(path, allow_pickle=False)


def _load_npz(path: Path) -> Named:
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
        if not members:
            raise Refusal(
                "it is an archive, not a table. Unpack it, or if it is a workbook, "
                "give it its suffix."
            )
        headers = [_header(archive, member) for member in members]
        check_values(sum(math.prod(s) * len(d.names or [0]) for s, d in headers))
        check_bytes(sum(member.file_size for member in members))
        for member, (_, dtype) in zip(members, headers, strict=True):
            array = np.empty(0, object)  # what is pickled is listed, but never loaded
            if not dtype.hasobject:
                with archive.open(member) as file:
                    array = np.lib.format.read_array(file, allow_pickle=False)
            yield member.filename.removesuffix(".npy"), array


def _header(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo
) -> tuple[tuple[int, ...], np.dtype]:
    with archive.open(member) as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return shape, dtype
