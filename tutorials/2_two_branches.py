# %% [markdown]
"""
Two shortest paths: the paper's first example
=============================================

To get from ``diag(1, 2)`` to ``diag(2, 1)``, one can squeeze one axis and stretch the
other, or make a quarter turn either way. WLS chooses by ε, the price of turning. This
tutorial redraws the two figures of Ning's first example, and finds where the choice
flips.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

import geomstats_covpath as cp
from geomstats_covpath.visualization import plot_ellipses

start, end = np.diag([1.0, 2.0]), np.diag([2.0, 1.0])

# %% [markdown]
# Free turning
# ------------
#
# At ε = 0 any odd number of quarter turns costs nothing, so there is no metric. The
# paths still exist.

# %%
for path in cp.rotation_paths(start, end, n_paths=4):
    quarters = path.system_matrix(0)[0, 1, 0] / (np.pi / 2)
    print(f"{quarters:+.0f} quarter turns, action {path.action():g}")

# %% [markdown]
# The paths at three prices
# -------------------------
#
# ``solutions`` lists the geodesics that a deep search finds, shortest first. The two
# shortest are mirror images: they share the diagonal, and differ in the sign of the
# covariance.

# %%
times = np.linspace(0, 1, 101)
figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), sharey=True, layout="constrained")
for ax, epsilon in zip(axes, [0.001, 0.05, 0.12], strict=True):
    metric = cp.spd_space(2, "wls", epsilon=epsilon).metric
    found = metric.log_solver.solutions(end, start)
    lengths = ", ".join(f"{result.squared_dist:.7f}" for result in found)
    print(f"ε = {epsilon}: squared lengths {lengths}")
    mirrors = sorted(found[:2], key=lambda result: -result.costate[0, 1])
    for result, dashes in zip(mirrors, ["-", "--"], strict=True):
        points = metric.geodesic(start, initial_tangent_vec=result.tangent_vec)(times)
        ax.plot(times, points[:, 0, 1], dashes, color="#D55E00")
    ax.plot(times, points[:, 0, 0], color="#0072B2")
    ax.plot(times, points[:, 1, 1], "-.", color="#009E73")
    ax.set(title=f"ε = {epsilon}", xlabel="t")
labels = ["$P_{12}$, one branch", "$P_{12}$, the other", "$P_{11}$", "$P_{22}$"]
figure.legend(ax.lines, labels, loc="outside right center", frameon=False)

# %% [markdown]
# Tracing the branches
# --------------------
#
# As in the paper, start at ε = 0.001 from two guesses at the costate, and raise ε.
# ``trace_branch`` stops where a branch ends, and says why.

# %%
epsilons = np.linspace(0.001, 0.2, 400)
guess = 1e-3 * np.pi * np.array([[0, 1], [1, 0]])

figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
for sign, dashes in [(1, "-"), (-1, "--")]:
    branch = cp.trace_branch(end, start, epsilons, initial_costate=sign * guess)
    (merge,) = branch.events
    turning = (branch.system_matrix - branch.system_matrix.mT)[:, 0, 1] / 2
    ax.plot([*branch.epsilons, merge.epsilon], [*turning, 0], dashes, color="#D55E00")
    print(f"Guess {sign:+}: a {merge.kind} at ε = {merge.epsilon:.7f}")
ax.plot([0, merge.epsilon], [0, 0], ":", color="#0072B2", label="diagonal, a saddle")
ax.plot([merge.epsilon, 0.2], [0, 0], color="#0072B2", label="diagonal, shortest")
ax.set(xlabel="ε", ylabel="Entry (1, 2) of the skew part of A")
ax.legend(frameon=False)

threshold = np.log(2) / (6 - np.log(2))
print(f"ln 2 / (6 - ln 2) = {threshold:.7f}; the paper says around 0.13.")

# %% [markdown]
# A geodesic need not be the shortest path
# ----------------------------------------
#
# The diagonal path solves the paper's shooting equation at every ε. Continuation from
# the affine-invariant solution stays on it, also below the threshold. The default
# solver leaves it, and for 2 × 2 matrices it proves that nothing is shorter.

# %%
space = cp.spd_space(2, "wls", epsilon=0.02)
results = {
    "Continuation": cp.ContinuationLogSolver(space).solve(end, start),
    "Shooting": space.metric.log_solver.solve(end, start),
}
plot_ellipses(
    {
        name: space.metric.geodesic(start, initial_tangent_vec=result.tangent_vec)
        for name, result in results.items()
    }
)
for name, result in results.items():
    print(f"{name}: misses by {result.residual:.0e}, certified: {result.certified}")
ratio = np.sqrt(results["Continuation"].squared_dist / results["Shooting"].squared_dist)
print(f"Both arrive, but the diagonal path is {ratio:.2f} times as long.")
plt.show()
