"""The small field of diffusion tensors that comes with the package."""

from pathlib import Path

import numpy as np

from geomstats_covpath.numerics.linalg import Array

FILE = Path(__file__).parent / "data" / "dipy_tensors.npy"


def load_tensors() -> Array:
    """Load the diffusion tensors of a cube of brain, 10 voxels of 2 mm a side.

    They were fitted by weighted least squares to ``small_64D`` (64 directions,
    b = 1000 s/mm²), an example volume of `DIPY <https://dipy.org>`_ 1.12.1, whose BSD
    3-clause licence is installed beside them. No eigenvalue was clipped, so 28 of the
    tensors are indefinite, as happens in real fits.

    Returns
    -------
    field : array of float32, shape=[10, 10, 10, 3, 3]
        In µm²/ms. The axes of the tensors are those of the grid.

    See Also
    --------
    geomstats_covpath.interpolate_field : Resample the field.
    geomstats_covpath.visualization.plot_field : Draw a slice of it.

    Examples
    --------
    >>> import numpy as np
    >>> import geomstats_covpath as cp
    >>> field = cp.datasets.load_tensors()
    >>> print(field.shape, np.sum(np.linalg.eigvalsh(field)[..., 0] <= 0))
    (10, 10, 10, 3, 3) 28
    """
    return np.load(FILE)
