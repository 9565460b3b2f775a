"""Run a command, and talk to the terminal."""

import argparse
import contextlib
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TextIO

from tqdm import tqdm

from geomstats_covpath.analysis.settings import PAPER_EPSILON
from geomstats_covpath.analysis.verdict import (
    COHORT_HEADER,
    MODEL_HEADER,
    Summary,
    cohort_row,
    describe_data,
    describe_test,
    model_rows,
)
from geomstats_covpath.cli.arguments import build_parser, settings_from
from geomstats_covpath.cli.cohort import Run, run_cohort, run_one
from geomstats_covpath.cli.job import explain
from geomstats_covpath.datasets import fmri
from geomstats_covpath.io.options import ReadOptions

_INTERRUPTED = 130


def execute(argv: Sequence[str] | None) -> int:
    """Parse the arguments, do the work, and turn a mistake into one line."""
    arguments = build_parser().parse_args(argv)
    try:
        return _run(arguments)
    except (ValueError, OSError) as error:
        _say(f"covpath: error: {explain(error)}", sys.stderr)
        return 1
    except KeyboardInterrupt:
        _say("covpath: interrupted. To go on, run it again with --resume.", sys.stderr)
        return _INTERRUPTED


def _run(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    if arguments.command == "demo":
        files = [fmri.FILE]
        settings = replace(
            settings,
            reading=ReadOptions(channels=fmri.DEFAULT_REGIONS),
            sampling_interval=fmri.SAMPLING_INTERVAL,
            paper=True,
            epsilons=(PAPER_EPSILON,),
        )
    else:
        files = arguments.files
    run = Run(
        settings,
        arguments.out,
        arguments.resume,
        arguments.overwrite,
        getattr(arguments, "jobs", None),
        getattr(arguments, "scheduler", None),
        lambda message: _say(message, sys.stderr),
    )
    failed = False
    if len(files) == 1:
        _print_recording(run_one(files[0], run))
    else:
        cohort, summaries = run_cohort(files, run)
        _print_table(COHORT_HEADER, [cohort_row(*item) for item in summaries.items()])
        _say(f"\n{cohort['verdict']}")
        failed = any("error" in summary for summary in summaries.values())
    _say(f"\nReport: {arguments.out / 'report.html'}")
    return int(failed)


def _print_recording(summary: Summary) -> None:
    _say(f"{summary['input']['name']}: {describe_data(summary)}\n")
    _print_table(MODEL_HEADER, model_rows(summary))
    _say(f"\n{describe_test(summary)}\n{summary['verdict']}")
    if summary["notes"]:
        _say("\nNotes:\n" + "\n".join(f"- {note}" for note in summary["notes"]))


def _print_table(header: list[str], rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *rest in (header, *rows):
        cells = [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
        _say("  ".join(cells))


def _say(text: str, stream: TextIO | None = None) -> None:
    """Print, whatever the terminal's encoding and the characters in a name."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    text = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
    with contextlib.suppress(BrokenPipeError):
        tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), stream)
