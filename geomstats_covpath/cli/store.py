"""The store of finished results: whether one is current, and which folder is its."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from geomstats_covpath.analysis.settings import Settings
from geomstats_covpath.analysis.verdict import Summary
from geomstats_covpath.report.folder import read_summary
from geomstats_covpath.report.summary import (
    FORMAT_VERSION,
    PROGRAM,
    SUMMARY,
    own_version,
    stored_settings,
)


def difference(summary: Summary, sha256: str, settings: Settings) -> str | None:
    """Say what a stored result was made from that differs from this run."""
    if "input" not in summary:
        return "a cohort"
    if summary["input"]["sha256"] != sha256:
        return "other input"
    if summary["settings"].keys() != stored_settings(settings).keys():
        return "another release"
    if summary["settings"] != stored_settings(settings):
        return "other settings"
    made_by = summary["format_version"], summary["versions"][PROGRAM]
    return None if made_by == (FORMAT_VERSION, own_version()) else "another release"


def is_complete(folder: Path, summary: Summary) -> bool:
    """Say whether every file that a summary lists is still there."""
    return all((folder / name).is_file() for name in summary["files"])


def folder_names(files: Sequence[Path], out: Path) -> list[str]:
    """Give each file of a cohort its own folder, the same one on every run."""
    stored = {
        folder.name: summary["input"]["path"]
        for folder in (sorted(out.iterdir()) if out.is_dir() else [])
        if "input" in (summary := read_summary(folder) or {})
    }
    known = {path: name for name, path in stored.items()}
    # The folder of an input that has since moved is free for its successor.
    taken = {
        name.casefold()
        for name, path in stored.items()
        if not path or Path(path).exists()
    }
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
