"""Result folders: whether one is finished and current, and how it is written.

``summary.json`` is written last and lists the other files, so a folder without it is
unfinished. A marker file tells such a folder from one that holds somebody's own work.
"""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from geomstats_covpath.analysis.settings import (
    FORMAT_VERSION,
    PROGRAM,
    Settings,
    own_version,
)
from geomstats_covpath.analysis.verdict import Summary
from geomstats_covpath.io.atomic import write_atomically
from geomstats_covpath.io.options import check_bytes

SUMMARY = "summary.json"
_ALWAYS_WRITTEN = [SUMMARY, "report.html", "covariances.csv", "system_matrices.csv"]
_MARKER = ".covpath-unfinished"


def digest(file: Path) -> str:
    """Return the SHA-256 of an input file."""
    check_bytes(file.stat().st_size)
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_summary(folder: Path) -> Summary | None:
    """Return a folder's summary, if it has one that this program wrote."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        ours = summary["program"] == PROGRAM and isinstance(summary["files"], list)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return summary if ours else None


def difference(summary: Summary, sha256: str, settings: Settings) -> str | None:
    """Say what a stored result was made from that differs from this run."""
    if "input" not in summary:
        return "a cohort"
    if summary["input"]["sha256"] != sha256:
        return "other input"
    if summary["settings"] != settings.as_json():
        return "other settings"
    made_by = summary["format_version"], summary["versions"][PROGRAM]
    return None if made_by == (FORMAT_VERSION, own_version()) else "another release"


def is_complete(folder: Path, summary: Summary) -> bool:
    """Say whether every file that a summary lists is still there."""
    return all((folder / name).is_file() for name in summary["files"])


def _foreign_files(folder: Path, names: Sequence[str]) -> list[str]:
    """Return those of `names` that exist in a folder, but not as our results."""
    ours = _own_files(folder)
    return [name for name in names if name not in ours and (folder / name).exists()]


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse, before any work, a folder in which results would replace other files."""
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(
            f"{folder} is a file, where a folder of results belongs. Move it."
        )
    if not overwrite and (taken := _foreign_files(folder, _ALWAYS_WRITTEN)):
        raise FileExistsError(_in_the_way(folder / taken[0]))


def write_results(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    """Replace a folder's results, so that an interruption leaves it unfinished."""
    if not overwrite and (taken := _foreign_files(folder, list(files))):
        raise FileExistsError(_in_the_way(folder / taken[0]))
    folder.mkdir(parents=True, exist_ok=True)
    old = _own_files(folder)
    marker = folder / _MARKER
    write_atomically(marker, json.dumps(sorted({*old, *files})).encode(), True)
    for name in sorted(old, key=lambda name: name != SUMMARY):
        (folder / name).unlink(missing_ok=True)
    for name in sorted(files, key=lambda name: name == SUMMARY):
        write_atomically(folder / name, files[name], True)
    marker.unlink()


def _in_the_way(file: Path) -> str:
    """Explain that a file would be lost."""
    return (
        f"{file} exists and is no result of covpath. Choose another --out, or pass "
        "--overwrite to replace it."
    )


def _own_files(folder: Path) -> set[str]:
    summary = read_summary(folder)
    names: list[Any] = [] if summary is None else [SUMMARY, *summary["files"]]
    if (folder / _MARKER).is_file():
        names += json.loads((folder / _MARKER).read_bytes())
    # These get deleted: an edited list must not reach outside the folder.
    return {name for name in names if re.fullmatch(r"\w[\w.-]*", str(name))}


def folder_names(files: Sequence[Path], out: Path) -> list[str]:
    """Give each file of a cohort its own folder, the same one on every run."""
    stored = {
        folder.name: summary["input"]["path"]
        for folder in (sorted(out.iterdir()) if out.is_dir() else [])
        if "input" in (summary := read_summary(folder) or {})
    }
    known = {path: name for name, path in stored.items()}
    # The folder of an input that has since moved is free for its successor.
    taken = {name.casefold() for name, path in stored.items() if Path(path).exists()}
    taken |= {SUMMARY, "cohort.csv", "report.html"}
    choices = {file: _choices(file) for file in files}
    counts = Counter(
        name.casefold() for names in choices.values() for name in set(names)
    )
    names = []
    for file in files:
        name = known.get(str(file)) or next(
            choice
            for choice in choices[file]
            if counts[choice.casefold()] == 1 and choice.casefold() not in taken
        )
        taken.add(name.casefold())
        names.append(name)
    return names


def _choices(file: Path) -> list[str]:
    """List ever more telling names: with parent folders, the suffix, a checksum."""
    stem = Path(file.name.removesuffix(".gz")).stem
    parents = file.parent.parts[1:]
    names = [
        "_".join([*parents[len(parents) - k :], stem])
        for k in range(min(len(parents), 4) + 1)
    ]
    checksum = hashlib.sha256(bytes(file)).hexdigest()[:10]
    names += [file.name.replace(".", "_"), f"{stem}_{checksum}"]
    return [re.sub(r"[^\w.+-]", "_", name)[-120:].lstrip(".") or "_" for name in names]
