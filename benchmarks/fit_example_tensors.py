"""Rebuild the tensors behind `datasets.load_tensors` from DIPY's example volume.

pip install dipy
python benchmarks/fit_example_tensors.py
"""

import nibabel
import numpy as np
from dipy.core.gradients import gradient_table
from dipy.data import get_fnames
from dipy.io.gradients import read_bvals_bvecs
from dipy.reconst import dti

from geomstats_covpath.datasets.tensors import FILE

image, *tables = get_fnames(name="small_64D")
b_values, directions = read_bvals_bvecs(*tables)
design = dti.design_matrix(gradient_table(b_values, bvecs=directions))
signal = np.maximum(nibabel.load(image).get_fdata(), dti.MIN_POSITIVE_SIGNAL)
# The raw coefficients, because TensorModel would clip negative eigenvalues.
entries, _ = dti.wls_fit_tensor(design, signal, return_lower_triangular=True)
np.save(FILE, np.float32(1e3 * dti.from_lower_triangular(entries[..., :6])))
