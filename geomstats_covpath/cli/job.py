"""One file's work, from its path to the content of its result files."""

import json
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from geomstats_covpath.analysis.findings import count_steps, examine
from geomstats_covpath.analysis.progress import working
from geomstats_covpath.analysis.settings import Settings
from geomstats_covpath.analysis.verdict import Summary
from geomstats_covpath.cli.messages import as_flag, explain
from geomstats_covpath.report.files import result_files
from geomstats_covpath.report.summary import SUMMARY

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
    load: Callable[[], Any] | None = None  # takes an excerpt, in place of the reader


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
    with _ONE_AT_A_TIME, working(count_steps(job.settings) + 1, progress) as begin:
        try:
            recording = job.load() if job.load else job.path
            findings = examine(recording, job.settings, begin, job.path)
            begin("Figures")
            return Outcome(job, result_files(findings, as_flag))
        except Exception as error:  # one file's failure must not end a cohort's run
            return Outcome(job, error=explain(error, job.name))
