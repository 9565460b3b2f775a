"""Everything that a result depends on, apart from its input."""

import json
import math
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

from geomstats_covpath.io.options import ReadOptions

METRICS = {
    "bures-wasserstein": "Bures-Wasserstein",
    "affine-invariant": "Affine-invariant",
    "wls": "WLS",
}
PAPER_EPSILON = 20.0
FORMAT_VERSION = 1
PROGRAM = "geomstats-covpath"


@dataclass(frozen=True)
class Settings:
    """The flags of ``covpath fit`` that shape a result; `--help` explains each."""

    reading: ReadOptions = ReadOptions()
    times: tuple[float, ...] | None = None
    sampling_interval: float | None = None
    n_windows: int | None = None
    length: int | None = None
    step: int | None = None
    standardize: bool = True
    shrinkage: str | float | None = None
    rank: int | str | None = None
    metrics: tuple[str, ...] = tuple(METRICS)
    epsilons: tuple[float, ...] | None = None
    smooth: bool = False
    paper: bool = False
    bands: int | None = None
    threshold: float | None = None
    pdf: bool = False
    seed: int = 0

    def as_json(self) -> dict[str, Any]:
        """Return the settings as they read back from ``summary.json``."""
        return json.loads(to_json(asdict(self)))


def own_version() -> str:
    """Return this package's version."""
    return version(PROGRAM)


def to_json(value: Any) -> str:
    """Write strict JSON, in which an infinite number has to be the text "inf"."""

    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: strict(member) for key, member in item.items()}
        if isinstance(item, list | tuple):
            return [strict(member) for member in item]
        return (
            str(item) if isinstance(item, float) and not math.isfinite(item) else item
        )

    return json.dumps(strict(value), indent=2) + "\n"
