"""The command's flags."""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from geomstats_covpath.analysis.settings import CHECKS, KEYWORDS, Expected, count
from geomstats_covpath.cli.messages import explain
from geomstats_covpath.geometry.space import METRICS
from geomstats_covpath.io.options import LAYOUTS
from geomstats_covpath.io.series import read_times
from geomstats_covpath.report.summary import own_version

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"covpath: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``covpath``."""
    parser = _Parser(
        prog="covpath",
        description="Fit paths to covariance matrices that change over time.",
    )
    parser.add_argument("--version", action="version", version=own_version())
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser(
        "demo",
        help="analyse an example recording",
        description="Analyse an example recording.",
    )
    demo.add_argument(
        "example",
        nargs="?",
        choices=["fmri", "emg"],
        default="fmri",
        help="fmri: the paper's recipe on seven regions of the bundled fMRI (default); "
        "emg: the default analysis on geomstats' recording of hand gestures",
    )
    _add_output(demo)
    fit = commands.add_parser(
        "fit",
        help="analyse one recording, or a cohort",
        description="Test whether the covariance of a recording changes, fit a path "
        "in each geometry, and compare them with a constant on held-out windows.",
    )
    fit.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a series (text, .xlsx, .npy, .npz, .mat, or what MNE reads: EDF, FIF, "
        "...), or covariances",
    )
    _add_output(fit)
    _add_windows(fit.add_argument_group("windows").add_argument)
    _add_cleaning(fit.add_argument_group("cleaning").add_argument)
    _add_models(fit.add_argument_group("models").add_argument)
    _add_reading(fit.add_argument_group("reading a file").add_argument)
    add = fit.add_argument_group("cohorts").add_argument
    add(
        "--jobs",
        type=_parsed(_jobs, _literal),
        metavar="N",
        help="files at a time; -1 for every core",
    )
    add("--scheduler", metavar="ADDRESS", help="work on this Dask cluster")
    return parser


def keywords_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that shape a result, as keywords of `analyze`."""
    return {key: value for key, value in vars(arguments).items() if key in KEYWORDS}


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="folder for the results")
    add(
        "--resume",
        action="store_true",
        help="replace only the results whose input or settings have changed",
    )
    add("--overwrite", action="store_true", help="replace all results")
    add("--pdf", action="store_true", help="also write each figure as PDF")
    add(
        "--threshold",
        type=_one("threshold"),
        metavar="RATE",
        help="smallest entry of A_t that is drawn as an arrow",
    )
    add(
        "--seed",
        type=_one("seed"),
        metavar="N",
        help="seed of the surrogates and the bootstrap (default 0)",
    )


def _add_windows(add: Callable[..., Any]) -> None:
    add(
        "--channels",
        type=_list("channels", str),
        metavar="A,B,C..F",
        help="names, numbers from 1, or ranges of either (default: every signal)",
    )
    add(
        "--windows",
        dest="n_windows",
        type=_one("n_windows"),
        metavar="N",
        help="number of equal windows (default 10)",
    )
    add(
        "--window-length",
        dest="length",
        type=_one("length"),
        metavar="SAMPLES",
        help="samples in a window, in place of --windows",
    )
    add(
        "--window-step",
        dest="step",
        type=_one("step"),
        metavar="SAMPLES",
        help="samples between starts of windows (default: their length)",
    )
    add(
        "--sampling-interval",
        "--tr",
        type=_one("sampling_interval"),
        metavar="SECONDS",
        help="time between samples (default: the file's, or else count samples)",
    )
    add(
        "--shrinkage",
        type=_one("shrinkage"),
        metavar="HOW",
        help="ledoit-wolf, oas, or a share from 0 to 1 (default: none)",
    )
    add(
        "--rank",
        type=_one("rank"),
        metavar="N",
        help="fit N principal components, or 'all' (default: all of up to 20 "
        "channels, 10 of more)",
    )
    add(
        "--no-standardize",
        dest="standardize",
        action="store_false",
        help="keep the channels' units, instead of z-scoring each",
    )


def _add_cleaning(add: Callable[..., Any]) -> None:
    add(
        "--band",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="keep these frequencies, in Hz; 0 or inf leaves an end open (default: "
        "from 1 Hz up, if drift holds most of a channel's variance)",
    )
    add(
        "--notch",
        type=_one("notch"),
        metavar="HZ",
        help="remove mains hum and its harmonics (default: 50 or 60, if it holds most "
        "of a channel's variance)",
    )
    add(
        "--no-filter",
        dest="filter",
        action="store_false",
        help="keep drift and hum, however large",
    )


def _add_models(add: Callable[..., Any]) -> None:
    add(
        "--metrics",
        type=_list("metrics"),
        metavar="LIST",
        help=f"any of {','.join(METRICS)} (default: all)",
    )
    add(
        "--epsilon",
        dest="epsilons",
        type=_list("epsilons"),
        metavar="LIST",
        help="epsilon of wls, or several to choose from (default: from 0 to 100)",
    )
    add(
        "--no-adaptive",
        dest="adaptive",
        action="store_false",
        help="leave out the adaptive model, with its change points and timeline",
    )
    add(
        "--smooth",
        action="store_true",
        help="also fit a piecewise-geodesic path in each geometry",
    )
    add(
        "--paper",
        action="store_true",
        help="the paper's recipe: no penalty, and epsilon 20",
    )
    add(
        "--bands",
        type=_one("bands"),
        nargs="?",
        const=199,
        metavar="N",
        help="bootstrap bands for the featured path, from N refits (199 if not given; "
        "default: from a few, if it beats the constant and they are cheap)",
    )
    add("--no-bands", dest="bands", action="store_const", const=0, help="no bands")


def _add_reading(add: Callable[..., Any]) -> None:
    add(
        "--variable",
        metavar="NAME",
        help="the variable of a .npz or .mat file, or a sheet or section",
    )
    add("--layout", choices=LAYOUTS, help="what the rows and columns are")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether there is a row of names",
    )
    add(
        "--separator",
        type=lambda text: _SEPARATORS.get(text, text),
        metavar="CHAR",
        help="a character, 'tab' or 'space'",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--encoding", metavar="NAME", help="code page of a text file, as in cp1251")
    add(
        "--keep-rows",
        action="store_true",
        help="keep last rows that look like summaries, or like an unfinished line",
    )
    add(
        "--events",
        metavar="FILE",
        help="events for the timeline: BIDS' events.tsv, in seconds, or MNE's -eve.fif",
    )
    add(
        "--times",
        type=_times,
        metavar="FILE",
        help="file with one time for each matrix of a stack",
    )


def _literal(text: str) -> int | float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _parsed(check: Callable[[Any], Any], parse: Callable[[str], Any]) -> Any:
    """Return an argparse type, which refuses what `analyze` would refuse."""

    def convert(text: str) -> Any:
        try:
            return check(parse(text))
        except Expected as wanted:
            message = f"expected {wanted}, but got {text!r}"
            raise argparse.ArgumentTypeError(message) from None

    return convert


def _one(setting: str) -> Any:
    return _parsed(CHECKS[setting], _literal)


def _list(setting: str, parse: Callable[[str], Any] = _literal) -> Any:
    return _parsed(
        CHECKS[setting], lambda text: [parse(s.strip()) for s in text.split(",")]
    )


def _jobs(value: Any) -> int:
    return -1 if value == -1 else count(1)(value)


def _times(file: str) -> tuple[float, ...]:
    try:
        return tuple(read_times(Path(file)).tolist())
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(explain(error, file)) from error
