# %% [markdown]
"""
Does the covariance move? The paper's second example
====================================================

The paper fits its three families of paths to ten windows of resting-state fMRI. This
tutorial repeats that recipe, and then asks whether the fits have learnt anything.

The paper's recording is a Human Connectome Project run. It needs registration and is
not included, so the numbers here differ from the paper's. If you hold such data,
average the run into the seven Yeo networks, one column each, and run
``covpath fit run.tsv --paper --out results``.

The data here are seven regions of the example recording of nitime (BSD licence).
"""

# %%
import warnings

import matplotlib.pyplot as plt
from sklearn.model_selection import KFold

import geomstats_covpath as cp
from geomstats_covpath.datasets import load_fmri
from geomstats_covpath.visualization import plot_entries, plot_snapshots

windows = cp.window_covariances(load_fmri(), n_windows=10, sampling_interval=1.89)
data = windows.times, windows.covariances
spaces = {
    "Bures-Wasserstein": cp.spd_space(7, "bures-wasserstein"),
    "Affine-invariant": cp.spd_space(7, "affine-invariant"),
    "WLS": cp.spd_space(7, "wls", epsilon=20.0),
}
print(windows)

# %% [markdown]
# The paper's fit
# ---------------
#
# Each fit has a free first covariance and a free system matrix: 77 numbers. Read any
# warnings: they tell of a path that wiggles faster than ten windows can show.

# %%
fits = {
    name: cp.CovariancePathRegression(space).fit(*data)
    for name, space in spaces.items()
}
print(f"{'Constant':18} error {fits['WLS'].constant_error_:.4f}")
for name, fit in fits.items():
    print(f"{name:18} error {fit.normalized_error_:.4f}")

paths = {name: fit.path_ for name, fit in fits.items()}
plot_entries(paths, *data, channels=windows.channels, time_label="Time (s)")

# %% [markdown]
# Below the WLS path's covariances is its system matrix, as a network. It is one of
# many flows with these covariances, so its arrows are no evidence of causation.

# %%
plot_snapshots(paths["WLS"], channels=windows.channels, time_unit="s")

# %% [markdown]
# Windows that the fit has not seen
# ---------------------------------
#
# A flexible curve lowers the error on noise too. So leave out two windows at a time,
# and predict them. ``CovariancePathRegressionCV`` does that with a penalty on the
# path's action. It keeps the constant unless some path clearly beats it.

# %%
folds = list(KFold(5, shuffle=True, random_state=0).split(windows.times))


def held_out_error(model):
    error = 0
    for train, test in folds:
        model.fit(windows.times[train], windows.covariances[train])
        miss = model.predict(windows.times[test]) - windows.covariances[test]
        error += (miss**2).sum()
    return error


ratios = {}
for name, space in spaces.items():
    with warnings.catch_warnings(action="ignore"):  # the same warnings as above
        unpenalised = held_out_error(cp.CovariancePathRegression(space))
    constant = held_out_error(cp.CovariancePathRegression(space, penalty=float("inf")))
    chosen = cp.CovariancePathRegressionCV(space).fit(*data)
    ratios[name] = chosen.held_out_error_ / chosen.constant_held_out_error_
    print(
        f"{name:18} held-out error over the constant's: "
        f"{unpenalised / constant:.2f} for the paper's fit, "
        f"{ratios[name]:.2f} cross-validated (penalty {chosen.penalty_:g})"
    )

# %% [markdown]
# Is there any change to explain?
# -------------------------------
#
# Short windows of an autocorrelated series differ by chance alone. The stationarity
# test compares the recording with surrogates that keep its spectra but cannot change.

# %%
p_value = cp.stationarity_test(windows, random_state=0).p_value
changes, gains = p_value < 0.05, min(ratios.values()) < 0.95
print(
    f"p = {p_value:.3f}: the windows differ", "more" if changes else "no more", end=" "
)
print("than a stationary Gaussian series would make them.")
print(
    "A" if gains else "No", "path predicts new windows clearly better than a constant."
)
plt.show()
