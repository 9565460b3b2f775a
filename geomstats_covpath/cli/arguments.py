"""The command's flags."""

import argparse
import math
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from geomstats_covpath.analysis.settings import (
    METRICS,
    PAPER_EPSILON,
    Settings,
    own_version,
)
from geomstats_covpath.cli.job import explain
from geomstats_covpath.io.options import LAYOUTS, ReadOptions
from geomstats_covpath.io.series import read_times

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SHORT_METRICS = {"bw": "bures-wasserstein", "ai": "affine-invariant"}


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
        help="run the paper's recipe on the bundled fMRI recording",
        description="Run `covpath fit --paper` on seven regions of the bundled fMRI.",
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
        help="a series (CSV, TSV, text, .1D, .npy, .npz, .mat), or covariances",
    )
    _add_output(fit)
    _add_windows(fit.add_argument_group("windows").add_argument)
    _add_models(fit.add_argument_group("models").add_argument)
    _add_reading(fit.add_argument_group("reading a file").add_argument)
    add = fit.add_argument_group("cohorts").add_argument
    add("--jobs", type=_jobs, metavar="N", help="files at a time; -1 for every core")
    add("--scheduler", metavar="ADDRESS", help="work on this Dask cluster")
    return parser


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Collect the flags that shape a result; raise if they contradict each other."""
    given = {key: value for key, value in vars(arguments).items() if value is not None}
    if "n_windows" in given and "length" in given:
        raise ValueError(
            "--windows and --window-length both set the windows. Drop one."
        )
    if "step" in given and "length" not in given:
        raise ValueError("--window-step needs --window-length.")
    if "epsilons" in given and "wls" not in given.get("metrics", METRICS):
        raise ValueError("--epsilon belongs to wls. Add that to --metrics.")
    if "times" in given and "sampling_interval" in given:
        raise ValueError(
            "--times and --sampling-interval both set the times. Drop one."
        )
    if "metrics" in given:  # their order must not change colours, or count as a change
        given["metrics"] = tuple(name for name in METRICS if name in given["metrics"])
    if given.get("paper"):
        epsilon, *more = given.setdefault("epsilons", (PAPER_EPSILON,))
        if more or epsilon == 0:
            raise ValueError("--paper takes one --epsilon, which must not be 0.")

    def pick(kind: type) -> dict[str, Any]:
        return {f.name: given[f.name] for f in fields(kind) if f.name in given}

    return Settings(reading=ReadOptions(**pick(ReadOptions)), **pick(Settings))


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
        type=_number(0),
        metavar="RATE",
        help="smallest entry of A_t that is drawn as an arrow",
    )
    add(
        "--seed",
        type=_count(0),
        metavar="N",
        help="seed of the surrogates and the bootstrap (default 0)",
    )


def _add_windows(add: Callable[..., Any]) -> None:
    add(
        "--channels",
        type=_list(str),
        metavar="A,B,C..F",
        help="names, numbers from 1, or ranges of either (default: all)",
    )
    add(
        "--windows",
        dest="n_windows",
        type=_count(4),
        metavar="N",
        help="number of equal windows (default 10)",
    )
    add(
        "--window-length",
        dest="length",
        type=_count(2),
        metavar="SAMPLES",
        help="samples in a window, in place of --windows",
    )
    add(
        "--window-step",
        dest="step",
        type=_count(1),
        metavar="SAMPLES",
        help="samples between starts of windows (default: their length)",
    )
    add(
        "--sampling-interval",
        "--tr",
        type=_number(0, above=True),
        metavar="SECONDS",
        help="time between samples (default: the file's, or else count samples)",
    )
    add(
        "--shrinkage",
        type=_shrinkage,
        metavar="HOW",
        help="ledoit-wolf, oas, or a share from 0 to 1 (default: none)",
    )
    add(
        "--rank",
        type=_rank,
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


def _add_models(add: Callable[..., Any]) -> None:
    add(
        "--metrics",
        type=_list(_metric),
        metavar="LIST",
        help=f"any of {','.join(METRICS)} (default: all)",
    )
    add(
        "--epsilon",
        dest="epsilons",
        type=_list(_epsilon),
        metavar="LIST",
        help="epsilon of wls, or several to choose from (default: from 0 to 100)",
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
        type=_count(19),
        nargs="?",
        const=199,
        metavar="N",
        help="bootstrap bands for the featured path, from N refits (199 if not given; "
        "default: from a few, if it beats the constant and they are cheap)",
    )
    add("--no-bands", dest="bands", action="store_const", const=0, help="no bands")


def _add_reading(add: Callable[..., Any]) -> None:
    add("--variable", metavar="NAME", help="the variable in a .npz or .mat file")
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
        "--times",
        type=_times,
        metavar="FILE",
        help="file with one time for each matrix of a stack",
    )


def _refuse(expected: str, text: str) -> NoReturn:
    raise argparse.ArgumentTypeError(f"expected {expected}, but got {text!r}")


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _count(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            _refuse(f"a whole number of at least {least}", text)
        return int(text)

    return convert


def _number(least: float, above: bool = False) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if not least <= _float(text) < math.inf or above and _float(text) == least:
            _refuse(f"a number {'above' if above else 'of at least'} {least:g}", text)
        return float(text)

    return convert


def _list(convert: Callable[[str], Any]) -> Callable[[str], tuple]:
    return lambda text: tuple(
        dict.fromkeys(convert(s.strip()) for s in text.split(","))
    )


def _metric(text: str) -> str:
    name = _SHORT_METRICS.get(text.lower(), text.lower())
    return name if name in METRICS else _refuse(f"one of {', '.join(METRICS)}", text)


def _epsilon(text: str) -> float:
    if not (_float(text) >= 0 or -math.inf < _float(text) <= -1):
        _refuse("0 or more, inf, or -1 or less", text)
    return float(text)


def _shrinkage(text: str) -> str | float | None:
    if text.lower() in ("ledoit-wolf", "oas", "none"):
        return None if text.lower() == "none" else text.lower()
    if not 0 <= _float(text) <= 1:
        _refuse("ledoit-wolf, oas, or a share from 0 to 1", text)
    return float(text)


def _rank(text: str) -> int | str:
    return text if text == "all" else _count(1)(text)


def _jobs(text: str) -> int:
    return -1 if text == "-1" else _count(1)(text)


def _times(file: str) -> tuple[float, ...]:
    try:
        return tuple(read_times(Path(file)).tolist())
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(explain(error, file)) from error
