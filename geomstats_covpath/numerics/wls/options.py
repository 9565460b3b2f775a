"""What the compiled solver is told, and what it reports. Numba is not needed here."""

from functools import cache
from typing import NamedTuple

import numpy as np

SEARCHES = ("quick", "default", "deep")

# Bounds meet, and a search is whole, to this relative accuracy.
CERTAINTY = 1e-10
# The bound on the strain's concavity holds while it is at most 2: up to this gap.
WIDEST_GAP = 4.798

SIGNS_A_ROUND = 8  # patterns that each round of the search for signs scores
MAX_SIGN_ROUNDS = 94
MAX_PATTERNS = 1 + SIGNS_A_ROUND * MAX_SIGN_ROUNDS

# How much a solve returns. Each level includes those before it.
VELOCITY, LINK, PROOF = range(3)
# What becomes of a hint: it is descended from, and a saddle is kept; it is descended
# from, and saddles are left; or it is the first start of a search.
POLISH, FOLLOW, TRY_FIRST = range(3)
# The columns of the table of numbers that it fills, one row a pair.
ENERGY, RESIDUAL, CONVERGED, N_ITER, LOWER_BOUND, N_COLUMNS = range(6)


class Budget(NamedTuple):
    """How hard to look."""

    n_probes: int  # aligned starts that may end the search, if all find one minimum
    sign_rounds: int  # of the search for signs
    n_aligned: int  # aligned starts that may be descended from
    n_revisions: int  # rounds of flipping signs in the best rotation so far
    n_scattered: int
    forecast_limit: float  # times the best value: no start forecast above it is tried


class SolverOptions(NamedTuple):
    """What a solve needs besides its points."""

    alpha: float
    tol: float
    max_iter: int
    search: str
    hint_use: int = FOLLOW


@cache
def budget_for(search: str, n: int) -> Budget:
    """Return the budget of one of the SEARCHES.

    Minima multiply as n grows. The numbers were set on random pairs and fMRI windows.
    """
    if search == "quick":
        return Budget(0, 1, 1, 0, 0, np.inf)
    rounds = 1 if n < 5 else 3 if n < 12 else min(n, 30)
    if search == "deep":
        return Budget(0, 3 * rounds + 4, 32, 8, 32, np.inf)
    # Small problems have few starts, and the forecasts for large ones are rough.
    forecast_limit = float(np.interp(n, [3, 4, 7, 24], [10.0, 2.0, 1.3, 1.8]))
    return Budget(0 if n < 12 else 3, rounds, 7 if n < 12 else 17, 4, 0, forecast_limit)
