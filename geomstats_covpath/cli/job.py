"""One recording's work, from its file to the content of its result files."""

import json
import platform
import re
import threading
import traceback
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import matplotlib
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from geomstats_covpath.analysis.data import Data
from geomstats_covpath.analysis.models import Analysis, analyse, model_names
from geomstats_covpath.analysis.notes import noting
from geomstats_covpath.analysis.preparation import prepare
from geomstats_covpath.analysis.settings import (
    FORMAT_VERSION,
    PROGRAM,
    Settings,
    to_json,
)
from geomstats_covpath.analysis.verdict import Summary, advice, judge
from geomstats_covpath.cli.store import SUMMARY
from geomstats_covpath.datasets import fmri
from geomstats_covpath.io.paths import path_to_bytes
from geomstats_covpath.io.series import read_recording
from geomstats_covpath.report import tables
from geomstats_covpath.report.figures import draw
from geomstats_covpath.report.page import recording_report

_LIBRARIES = (
    PROGRAM,
    "geomstats",
    "numpy",
    "scipy",
    "scikit-learn",
    "pandas",
    "matplotlib",
)
# Warning filters, BLAS threads and Matplotlib's state belong to the whole process,
# and a Dask worker may run several threads.
_ONE_AT_A_TIME = threading.Lock()
# tqdm's own lock is a semaphore, which an interrupted worker would leak.
tqdm.set_lock(threading.RLock())


@dataclass(frozen=True)
class Job:
    """A file to analyse; `name` is its path as the user typed it."""

    path: Path
    name: str
    sha256: str
    settings: Settings


@dataclass(frozen=True)
class Outcome:
    """A job's result files by name, or why there are none."""

    job: Job
    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None

    @property
    def summary(self) -> Summary:
        """The content of ``summary.json``."""
        return json.loads(self.files[SUMMARY])


def run_job(job: Job, progress: bool = False) -> Outcome:
    """Do a job. It writes nothing, so a worker needs only to read the input."""
    n_steps = len(model_names(job.settings)) + (job.settings.bands != 0) + 3
    with (
        _ONE_AT_A_TIME,
        # One BLAS thread: the same sums, and so the same results, on every worker.
        threadpool_limits(1),
        tqdm(
            total=n_steps,
            desc="Reading",
            bar_format="{bar:20} {n}/{total} [{elapsed}] {desc}",
            disable=None if progress else True,
            leave=False,
        ) as bar,
    ):

        def begin(step: str) -> None:
            bar.update()
            bar.set_description_str(step)

        try:
            data = _prepare(job)
            analysis = analyse(data, job.settings, begin)
            begin("Figures")
            return Outcome(job, _result_files(job, data, analysis))
        except Exception as error:  # one file's failure must not end a cohort's run
            return Outcome(job, error=explain(error, job.name))


def explain(error: Exception, name: str | None = None) -> str:
    """Put an error into one line, which starts with the file that it is about."""
    if isinstance(error, OSError) and error.strerror:
        name, message = name or error.filename, f"{error.strerror}."
    elif isinstance(error, MemoryError):
        message = "there is not enough memory. Use fewer channels, windows or --jobs."
    elif isinstance(error, ValueError | OSError):
        message = str(error)
    else:
        origin = traceback.extract_tb(error.__traceback__)[-1]
        message = (
            f"a fault in the program, at {Path(origin.filename).name} line "
            f"{origin.lineno}: {type(error).__name__}: {error}"
        )
    return re.sub(r"\s*\n\s*", " ", f"{name}: {message}" if name else message)


def _prepare(job: Job) -> Data:
    warned: list[str] = []
    with noting(warned):
        data = prepare(read_recording(job.path, job.settings.reading), job.settings)
    data.dropped["notes"] += warned
    return data


def _result_files(job: Job, data: Data, analysis: Analysis) -> dict[str, bytes]:
    judgement = judge(analysis.scores, analysis.stationarity["p_value"])
    notes = data.dropped["notes"] + analysis.notes
    notes += advice(judgement["outcome"], analysis.scores)
    if job.path == fmri.FILE.resolve():
        notes.append(fmri.CREDIT)
    with noting(notes), matplotlib.rc_context({"pdf.fonttype": 42}):
        pictures = draw(data, analysis, job.settings)

    files = {
        f"{name}.npz": path_to_bytes(path) for name, path in analysis.paths.items()
    }
    files |= _tables(data, analysis)
    for picture in pictures:
        files[f"{picture.name}.png"] = picture.png
        if picture.pdf:
            files[f"{picture.name}.pdf"] = picture.pdf
    summary = {
        "format_version": FORMAT_VERSION,
        "program": PROGRAM,
        **judgement,
        "models": analysis.scores,
        "stationarity": analysis.stationarity,
        "featured_model": analysis.featured,
        "bands": analysis.bands
        and {
            "level": analysis.bands.level,
            "n_resamples": analysis.n_refits,
            "block_length": analysis.bands.block_length,
        },
        "notes": notes,
        "input": {"name": job.path.name, "path": str(job.path), "sha256": job.sha256},
        "data": {
            "channels": data.channels,
            "n_components": None if data.components is None else len(data.components),
            "times": data.times.tolist(),
            "time_unit": data.time_unit,
            "n_samples": None,
            **data.about_series,
        },
        "dropped": data.dropped,
        "settings": job.settings.as_json(),
        "seed": job.settings.seed,
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        "files": sorted([*files, "report.html"]),
    }
    files[SUMMARY] = to_json(summary).encode()
    report = recording_report(json.loads(files[SUMMARY]), pictures)
    return files | {"report.html": report.encode(errors="replace")}


def _tables(data: Data, analysis: Analysis) -> dict[str, bytes]:
    paths = {name: data.shown_path(path) for name, path in analysis.paths.items()}
    covariances = {"observed": {"value": data.shown(data.covariances)}}
    covariances |= {name: {"value": path(data.times)} for name, path in paths.items()}
    systems = {
        name: {"value": path.system_matrix(data.times)} for name, path in paths.items()
    }
    if analysis.bands and analysis.featured:
        rows = analysis.bands.times.searchsorted(data.times)
        for table, band in (
            (covariances, analysis.bands.covariance),
            (systems, analysis.bands.system_matrix),
        ):
            table[analysis.featured] |= {
                "lower": band.lower[rows],
                "upper": band.upper[rows],
            }
    where = data.times, data.shown_names
    files = {
        "covariances.csv": tables.matrices_csv(covariances, *where, ("row", "column")),
        "system_matrices.csv": tables.matrices_csv(
            systems, *where, ("target", "source")
        ),
    }
    if data.components is not None:
        files["components.csv"] = tables.components_csv(
            data.components, data.component_names, data.channels
        )
    return files
