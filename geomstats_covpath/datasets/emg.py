"""An excerpt of the EMG recording that comes with geomstats."""

from pathlib import Path

import geomstats
import numpy as np
import pandas as pd

FILE = Path(geomstats.__file__).parent / "datasets" / "data" / "emg" / "emg.csv"
CREDIT = (
    "Data: the first two rounds of gestures in the example EMG recording of geomstats "
    "(geomstats.github.io), MIT licence."
)
_N_ROWS = 60_889  # the first two rounds of five gestures
_SECONDS = 250.0  # by the file's clock, which starts anew with each round


def load_gestures() -> pd.DataFrame:
    """Load 250 s of eight EMG channels, in which a hand changes gesture every 25 s.

    These are the first two rounds of rest, rock, paper, scissors and ok in
    ``geomstats.datasets.utils.load_emg``, which is installed with geomstats.

    Returns
    -------
    recording : pandas.DataFrame, shape=[60889, 9]
        The channels "c0" to "c7", and the cue in "gesture". The index is the time in
        seconds, on an even clock.

    See Also
    --------
    load_fmri : A recording that hardly changes.
    geomstats_covpath.analyze : Takes it as it is.

    Examples
    --------
    >>> from geomstats_covpath.datasets import load_gestures
    >>> load_gestures()["gesture"].unique().tolist()
    ['rest', 'rock', 'paper', 'scissors', 'ok']
    """
    rows = pd.read_csv(FILE, nrows=_N_ROWS).drop(columns=["time", "exp"])
    rows.index = pd.Index(np.arange(_N_ROWS) * (_SECONDS / _N_ROWS), name="time (s)")
    return rows.rename(columns={"label": "gesture"})
