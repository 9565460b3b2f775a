"""Analyse a recording in one call."""

import html
import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from geomstats_covpath.analysis.findings import Findings, count_steps, examine
from geomstats_covpath.analysis.progress import working
from geomstats_covpath.analysis.settings import Settings
from geomstats_covpath.notes import Note, as_keyword, note_of
from geomstats_covpath.report.folder import read_summary, refusal, write_results
from geomstats_covpath.report.summary import PAGE, summarize, to_json
from geomstats_covpath.report.text import recording_text


class AnalysisResult:
    """What `analyze` found."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        comparison = findings.comparison
        self.verdict = findings.judgement["verdict"]
        self.outcome = findings.judgement["outcome"]
        self.p_value = comparison.stationarity["p_value"]
        self.table = pd.DataFrame(comparison.scores.values(), [*comparison.scores])
        self.table.index.name = "model"
        self.models = comparison.models
        self.bands = comparison.bands
        self.windows = findings.data.windows
        self.notes = findings.notes

    @property
    def summary(self) -> dict[str, Any]:
        return json.loads(to_json(summarize(self._findings)))

    @cached_property
    def _files(self) -> dict[str, bytes]:
        # Matplotlib is slow to import, and most callers of this package never draw.
        from geomstats_covpath.report.files import result_files

        with working(1, progress=False):
            return result_files(self._findings, as_keyword)

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the output folder of ``covpath fit``, and return its report's path.

        Parameters
        ----------
        folder : str or path-like
            It is made if need be. Files that have no result's name are left alone.
        overwrite : bool, default=False
            Whether to replace an earlier result, or other files of the same names.
        """
        folder = Path(folder)
        if not overwrite and read_summary(folder):
            raise FileExistsError(refusal(f"{folder} holds an earlier result."))
        write_results(folder, self._files, overwrite)
        return folder / PAGE

    def __repr__(self) -> str:
        return recording_text(self.summary)

    def _repr_html_(self) -> str:
        # A frame keeps the page's style and script away from the notebook's.
        page = html.escape(self._files[PAGE].decode())
        style = "width: 100%; height: 48rem; border: 0"
        return (
            f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'
        )


def analyze(
    recording: Any, *, progress: bool = True, **settings: Any
) -> AnalysisResult:
    """Find out whether, when and how the covariance of a recording changes."""
    checked = Settings.of(**settings)
    with working(count_steps(checked), progress) as begin:
        try:
            return AnalysisResult(examine(recording, checked, begin))
        except ValueError as error:
            name = (
                recording if isinstance(recording, str | os.PathLike) else "recording"
            )
            raise ValueError(Note(f"{name}: ", note_of(error))) from error
