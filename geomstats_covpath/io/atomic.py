"""Write a file whole or not at all."""

import os
import uuid
from pathlib import Path


def write_atomically(file: Path, content: bytes, overwrite: bool) -> None:
    """Write `content` beside `file`, and only then give it that name."""
    taken = FileExistsError(f"{file} exists. Pass overwrite=True to replace it.")
    if not overwrite and file.exists():
        raise taken
    if not file.parent.is_dir():
        raise FileNotFoundError(f"The folder {file.parent} does not exist. Create it.")
    partial = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if overwrite:
            partial.replace(file)
        elif not _claim(partial, file):
            raise taken
    finally:
        partial.unlink(missing_ok=True)


def _claim(partial: Path, file: Path) -> bool:
    """Give `partial` the name `file`, unless another writer has just taken it."""
    try:
        file.hardlink_to(partial)
    except OSError:  # the name is taken, or the file system has no hard links
        if file.exists():
            return False
        partial.replace(file)
    return True
