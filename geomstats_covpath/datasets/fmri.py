"""The resting-state fMRI recording that comes with the package."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

FILE = Path(__file__).parent / "data" / "nitime_fmri.csv"
SAMPLING_INTERVAL = 1.89  # seconds, as in nitime's own examples
CREDIT = "Data: the example fMRI recording of nitime (nipy.org/nitime), BSD 3-clause."
NUISANCE_SIGNALS = ["WM", "Vent", "Brain"]
DEFAULT_REGIONS = ("LCau", "LPut", "LThal", "LFpol", "LAng", "LSupraM", "LMTG")


def load_fmri(regions: str | Sequence[str] = DEFAULT_REGIONS) -> pd.DataFrame:
    """Load 250 volumes of one person's fMRI, averaged within brain regions.

    The recording is the example data of `nitime <https://nipy.org/nitime/>`_
    0.12.1, under the BSD 3-clause licence that is installed beside it. Volumes are
    1.89 s apart.

    Parameters
    ----------
    regions : sequence of str, or "all", optional
        Regions to return, in this order. The default is seven regions of the left
        hemisphere, LCau to LMTG; ``"all"`` gives all 28.

    Returns
    -------
    series : pandas.DataFrame, shape=[250, n_regions]
        One row a volume, one named column a region.

    See Also
    --------
    load_gestures : A recording whose covariance clearly changes.
    geomstats_covpath.window_covariances : Cuts it into windows.

    Examples
    --------
    >>> from geomstats_covpath.datasets import load_fmri
    >>> load_fmri().shape, load_fmri("all").shape
    ((250, 7), (250, 28))
    """
    series = pd.read_csv(FILE).drop(columns=NUISANCE_SIGNALS)
    if isinstance(regions, str):
        regions = list(series.columns) if regions == "all" else [regions]
    unknown = [region for region in regions if region not in series.columns]
    if unknown:
        raise ValueError(
            f"regions: {unknown} are not in the recording. "
            f'Pass "all", or choose from {", ".join(series.columns)}.'
        )
    return series[list(regions)]
