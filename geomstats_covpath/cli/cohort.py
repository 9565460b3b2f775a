"""Decide which files need work, hand it out, and store what comes back."""

import contextlib
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import joblib
from tqdm import tqdm

from geomstats_covpath.analysis.findings import absolute
from geomstats_covpath.analysis.settings import Settings
from geomstats_covpath.analysis.verdict import Summary
from geomstats_covpath.cli import store
from geomstats_covpath.cli.job import Job, Outcome, run_job
from geomstats_covpath.cli.messages import explain
from geomstats_covpath.io.series import file_digest
from geomstats_covpath.report.folder import check_free, read_summary, write_results
from geomstats_covpath.report.page import cohort_report
from geomstats_covpath.report.summary import (
    FORMAT_VERSION,
    PROGRAM,
    SUMMARY,
    stored_settings,
    to_json,
)
from geomstats_covpath.report.tables import cohort_csv

_COHORT_FILES = ["cohort.csv", "report.html"]
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Run:
    """What to compute, and where and how."""

    settings: Settings
    out: Path
    resume: bool
    overwrite: bool
    n_jobs: int | None
    scheduler: str | None
    tell: Callable[[str], None]


def run_one(file: Path, run: Run, load: Callable[[], Any] | None = None) -> Summary:
    """Analyse one file into the output folder itself."""
    _check_writable(run.out)
    job = replace(_job(file, run), load=load)
    if stored := _reusable(job, run.out, run):
        run.tell(f"The results in {run.out} are up to date.")
        return stored
    [outcome] = _work([job], run) if run.scheduler else [run_job(job, progress=True)]
    if outcome.error:
        raise ValueError(outcome.error)
    return _keep(outcome, run.out, run)


def run_cohort(files: Sequence[Path], run: Run) -> tuple[Summary, dict[str, Summary]]:
    """Analyse each file into its own folder. Return the cohort's summary, and each."""
    _check_writable(run.out)
    check_free(run.out, run.overwrite)
    if not run.overwrite and "input" in (read_summary(run.out) or {}):
        raise FileExistsError(
            f"{run.out} holds the results of a single recording. Choose another --out, "
            "or pass --overwrite."
        )
    typed = {absolute(file): file for file in files}
    names = dict(zip(typed, store.folder_names(list(typed), run.out), strict=True))
    summaries: dict[Path, Summary] = {}

    def fail(path: Path, message: str) -> None:
        summaries[path] = {"input": {"path": str(path)}, "error": message}
        run.tell(f"covpath: error: {message}")

    jobs = []
    for path, file in typed.items():
        try:
            job = _job(file, run)
        except ValueError as error:
            fail(path, str(error))
            continue
        if stored := _reusable(job, run.out / names[path], run):
            summaries[path] = stored
        else:
            jobs.append(job)
    if n_kept := sum("error" not in summary for summary in summaries.values()):
        run.tell(f"Up to date, and kept: {n_kept} of {len(typed)} recordings.")
    with tqdm(total=len(jobs), unit="file", disable=None, leave=False) as bar:
        for outcome in _work(jobs, run):
            path = outcome.job.path
            if outcome.error:
                fail(path, outcome.error)
            else:
                summaries[path] = _keep(outcome, run.out / names[path], run)
                for note in summaries[path]["dropped"]["notes"]:
                    run.tell(f"{outcome.job.name}: {note}")
            bar.update()
    by_name = {names[path]: summaries[path] for path in typed}
    return _write_cohort(by_name, run), by_name


def _check_writable(out: Path) -> None:
    """Fail now, rather than after the work, if the results cannot be written."""
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"--out: {nearest} is not a folder that can be written to.")


def _job(file: Path, run: Run) -> Job:
    if file.is_dir():
        raise ValueError(f"{file} is a folder. Name its files, as in {file / '*.tsv'}.")
    try:
        return Job(absolute(file), str(file), file_digest(file), run.settings)
    except (OSError, ValueError) as error:
        raise ValueError(explain(error, str(file))) from error


def _reusable(job: Job, folder: Path, run: Run) -> Summary | None:
    """Return a stored result that needs no work; raise if one may not be replaced."""
    check_free(folder, run.overwrite)
    stored = read_summary(folder)
    if stored is None or run.overwrite and not run.resume:
        return None
    difference = store.difference(stored, job.sha256, job.settings)
    if difference is None:
        return stored if store.is_complete(folder, stored) else None
    if run.resume:
        return None
    raise FileExistsError(
        f"{folder} holds results from {difference}. Pass --resume to redo what has "
        "changed, --overwrite to redo everything, or another --out."
    )


def _keep(outcome: Outcome, folder: Path, run: Run) -> Summary:
    write_results(folder, outcome.files, run.overwrite)
    return outcome.summary


def _work(jobs: list[Job], run: Run) -> Iterator[Outcome]:
    """Yield each outcome as it is finished, so that an interruption loses little."""
    if not jobs:
        return
    try:
        with _backend(run, len(jobs)):
            parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1)
            yield from parallel(joblib.delayed(run_job)(job) for job in jobs)
    except BrokenExecutor as error:
        raise OSError(
            "A worker was killed, perhaps for lack of memory. Finished results are "
            "kept: run the command again with fewer --jobs."
        ) from error


@contextlib.contextmanager
def _backend(run: Run, n_files: int) -> Iterator[None]:
    if run.scheduler is None:
        n_jobs = min(joblib.effective_n_jobs(run.n_jobs or 1), n_files)
        with joblib.parallel_config("loky", n_jobs=n_jobs):
            yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: run `pip install 'dask[distributed]'`."
        ) from None
    try:
        client = Client(run.scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"--scheduler: no Dask scheduler answers at {run.scheduler} ({error})."
        ) from error
    with client, joblib.parallel_config("dask", n_jobs=run.n_jobs or -1, client=client):
        yield


def _write_cohort(summaries: dict[str, Summary], run: Run) -> Summary:
    outcomes = Counter(s.get("outcome", "failed") for s in summaries.values())
    counts = "; ".join(f"{outcome}: {n}" for outcome, n in outcomes.most_common())
    shown = ["input", "error", "stationarity", "models", "best_model", "outcome"]
    shown += ["change_points"]
    cohort = {
        "format_version": FORMAT_VERSION,
        "program": PROGRAM,
        "verdict": f"Outcomes of {len(summaries)} recordings. {counts.capitalize()}.",
        "settings": stored_settings(run.settings),
        "recordings": {
            name: {key: summary[key] for key in shown if key in summary}
            for name, summary in summaries.items()
        },
        "files": _COHORT_FILES,
    }
    files = {
        "cohort.csv": cohort_csv(summaries),
        "report.html": cohort_report(cohort, summaries).encode(errors="replace"),
        SUMMARY: to_json(cohort).encode(),
    }
    write_results(run.out, files, run.overwrite)
    return cohort
